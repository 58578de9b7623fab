"""Looking through a library's folder for changes. It polls, which works on network file systems too."""

import logging
import time
from pathlib import Path

from emulator.control import Progress, no_progress
from emulator.errors import InputError
from emulator.inputs.catalogue import files_in
from emulator.kernels import threads
from emulator.storage.library.on_disk import Hashed
from emulator.storage.stamps import Stamp, digest_at
from emulator.wire.parts import LARGEST_WHOLE, PartHasher

log = logging.getLogger("emulator.server")

# Hashing the whole library again takes at most one part in so many of the time.
_TIME_OVER_HASHING = 10


class LibraryWatcher:
    """A file is `restless` until it has stayed the same for `settle` seconds and been hashed. Then it is `settled`."""

    def __init__(self, folder: Path, settle: float) -> None:
        self.folder, self.settle, self.is_stopped = folder, settle, False
        self.settled: dict[str, Hashed] = {}
        # This has each file's stamp, and the time since which it has had that stamp.
        self.restless: dict[str, tuple[Stamp, float]] = {}
        self._unreadable: dict[str, Stamp] = {}
        self._unreadable_folders: set[str] = set()
        self.stirred_at = self.seconds_to_look = 0.0  # The library was last seen to change at `stirred_at`.
        self._next_hashing_of_all = 0.0

    def start(self, progress: Progress) -> None:
        """Wait for the files that were written just now. Raises InputError for one that cannot be read."""
        stamps, now = self._stamps(), time.monotonic()
        ages = {name: max(0.0, time.time() - stamp.changed_ns / 1e9) for name, stamp in stamps.items()}
        self.restless = {name: (stamp, now - ages[name]) for name, stamp in stamps.items()}
        time.sleep(max(0.0, self.settle - min(ages.values(), default=self.settle)))
        while True:
            if errors := self._look(progress, in_threads=True):
                raise InputError(f"library: {errors[0]}; fix or remove it")
            if self.settled or not self.restless:
                return
            progress("waiting for the library to settle", 0, 0)
            time.sleep(self.settle / 4)

    def look(self) -> None:
        """Look in this thread alone, since a running server's other threads are for its rounds."""
        for error in self._look(no_progress, in_threads=False):
            log.warning("library: %s, so it is left out", error)

    def hash_again(self, suspects: set[str]) -> None:
        """Find the files that have changed though their stamps have not. They are restless from now on.

        If the suspects are as they were, a file that was coded with them may not be, so now and then all are hashed.
        """
        began = time.monotonic()
        changed = list(filter(self._has_changed, suspects & self.settled.keys()))
        if not changed and suspects <= self.settled.keys() and began >= self._next_hashing_of_all:
            changed = list(filter(self._has_changed, self.settled.keys() - suspects))
            self._next_hashing_of_all = began + _TIME_OVER_HASHING * (time.monotonic() - began)
        for name in changed:
            self.stirred_at = time.monotonic()
            self.restless[name] = self.settled.pop(name).stamp, self.stirred_at

    def _has_changed(self, name: str) -> bool:
        stamp, digest, _ = self.settled[name]
        try:
            return digest_at(self.folder / name, stamp, lambda: not self.is_stopped) != digest
        except OSError:
            return True

    def _look(self, progress: Progress, in_threads: bool) -> list[str]:
        """Return what is wrong with the files that have just turned out to be unreadable."""
        began, stamps = time.monotonic(), self._stamps()
        now = time.monotonic()
        settled = {name: each for name, each in self.settled.items() if stamps.get(name) == each.stamp}
        self._unreadable = {name: stamp for name, stamp in self._unreadable.items() if stamps.get(name) == stamp}
        restless = {}
        for name in stamps.keys() - settled.keys() - self._unreadable.keys():
            stamp, since = self.restless.get(name, (None, now))
            restless[name] = stamps[name], since if stamp == stamps[name] else now
        if len(settled) < len(self.settled) or restless != self.restless:
            self.stirred_at = now
        self.settled, self.restless, self.seconds_to_look = settled, restless, now - began
        ripe = [name for name, (_, since) in restless.items() if now >= since + self.settle]
        return self._hash(ripe, progress, in_threads)

    def _stamps(self) -> dict[str, Stamp]:
        errors: list[OSError] = []
        stamps = {name: Stamp.of(status) for name, status in files_in(self.folder, [], errors.append)}
        folders = {
            f"{error.filename} ({error.strerror})" for error in errors if not isinstance(error, FileNotFoundError)
        }
        for folder in folders - self._unreadable_folders:
            log.warning("library: cannot read the folder %s, so its files are left out", folder)
        self._unreadable_folders = folders
        return stamps

    def _hash(self, names: list[str], progress: Progress, in_threads: bool) -> list[str]:
        errors: list[str] = []
        done: list[str] = []

        def take_in(name: str) -> None:
            stamp = self.restless[name][0]
            parts = PartHasher() if stamp.size > LARGEST_WHOLE else None
            try:
                if digest := digest_at(self.folder / name, stamp, lambda: not self.is_stopped, parts):
                    self.settled[name] = Hashed(stamp, digest, b"".join(parts.digests) if parts else b"")
                    del self.restless[name]
            except FileNotFoundError:
                pass  # The next look finds it gone.
            except OSError as error:
                self._unreadable[name] = self.restless.pop(name)[0]
                errors.append(f"cannot read {self.folder / name} ({error.strerror})")
            done.append(name)
            progress("reading the library", len(done), len(names))

        count = 4 * threads.thread_count()
        spans = [names[first::count] for first in range(count)]
        is_large = sum(self.restless[name][0].size for name in names) >= threads.WORTH_A_THREAD
        threads.parallel_map(lambda span: list(map(take_in, span)), spans, in_threads and is_large)
        return errors
