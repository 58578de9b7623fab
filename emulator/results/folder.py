"""Output folders. Nothing that ccemu did not write is ever replaced or removed."""

import json
import logging
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from xxhash import xxh3_128

from emulator.errors import InputError
from emulator.inputs.catalogue import OUTPUT_JOURNAL
from emulator.storage import files
from emulator.storage.files import Bytes

log = logging.getLogger("emulator.output")

FORMAT = 1
_STAGING = ".ccemu-staging"
# This stands in place of a hash, for a file that grows while the server runs.
_GROWING = "growing"


class OutputFolder:
    """A journal lists each file written, with its hash. A file that no longer matches is the user's."""

    def __init__(self, path: str | Path, kind: str) -> None:
        self.path, self._kind = Path(path), kind
        self.is_partial = False

    def claim(self, names: Iterable[str]) -> None:
        """Make sure that these names are free or ours, before any work is done."""
        written = self._written()
        for name in names if self.path.exists() else ():
            target = self.path / name
            blocker = next((each for each in (target, *target.parents) if os.path.lexists(each)), None)
            taken = not _is_ours(target, written.get(name)) if blocker == target else blocker and not blocker.is_dir()
            if taken:
                raise InputError(
                    f"out: {blocker} is not as ccemu wrote it, and would be lost; move it or choose another --out"
                )
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with (self.path / OUTPUT_JOURNAL).open("a") as journal:
                # The empty line closes an entry that a kill cut short.
                journal.write("\n" if journal.tell() else self._heading())
        except OSError as error:
            raise InputError(f"out: cannot write to {self.path} ({error.strerror}); choose another --out") from None
        files.remove_partial_files(self.path)

    @contextmanager
    def replacing(self, mark: str) -> Iterator["OutputFolder"]:
        """Give a folder to write a run into. Earlier results that have the file `mark` go only once the block ends
        well.

        If the block sets the folder's `is_partial`, they stay, and the new ones go into a subfolder.
        """
        written, staged = self._written(), OutputFolder(self.path / _STAGING, self._kind)
        shutil.rmtree(staged.path, ignore_errors=True)
        if any(_GROWING in hashes for hashes in written.values()):
            self.set_aside()
        if not _is_ours(self.path / mark, written.get(mark)):
            self._remove(self._written(), keeping={})
            yield self
            return
        staged.claim([])
        try:
            yield staged
            if staged.is_partial:
                staged.path = staged.path.rename(self._free_subfolder("partial"))
                log.warning("The earlier results stay in %s. The partial ones are in %s.", self.path, staged.path)
            else:
                self._remove(written, keeping=staged._move_into(self))
        finally:
            shutil.rmtree(self.path / _STAGING, ignore_errors=True)

    def set_aside(self) -> Path | None:
        """Move earlier results, if there are any, into a subfolder of their own."""
        written = self._written()
        if not any(_is_ours(self.path / name, hashes) for name, hashes in written.items()):
            return None
        earlier = OutputFolder(self._free_subfolder("earlier"), self._kind)
        earlier.claim([])
        self._move_into(earlier)
        self._remove(written, keeping={})
        return earlier.path

    def write(self, name: str, data: Bytes | str) -> None:
        with self.stream(name) as write:
            write(data.encode(errors="replace") if isinstance(data, str) else data)

    @contextmanager
    def stream(self, name: str) -> Iterator[Callable[[Bytes], None]]:
        """The file appears, whole, when the block ends well."""
        if sys.getfilesystemencoding() == "ascii":  # Python then spells a name's other bytes with surrogates.
            name = os.fsdecode(name.encode(errors="surrogateescape"))
        digest, target = xxh3_128(), self.path / name
        with files.whole_or_nothing(self.path, target) as file:

            def write(data: Bytes) -> None:
                digest.update(data)
                with files.writing_to(target):
                    file.write(data)

            yield write
            self._note([(name, digest.hexdigest())])

    @contextmanager
    def growing(self, name: str) -> Iterator[Callable[[Bytes], None]]:
        """Each write is in the file at once, so a kill loses nothing."""
        target = self.path / name
        self._note([(name, _GROWING)])
        with files.writing_to(target):
            file = target.open("wb", buffering=0)

        def write(data: Bytes) -> None:
            rest = memoryview(data)
            with files.writing_to(target):
                while len(rest):
                    rest = rest[file.write(rest) :]

        with file:
            yield write
        files.sync_path(target)

    def _free_subfolder(self, stem: str) -> Path:
        return next(path for number in count(1) if not os.path.lexists(path := self.path / f"{stem}-{number}"))

    def _note(self, entries: Iterable[tuple[str, str]]) -> None:
        with files.writing_to(self.path / OUTPUT_JOURNAL), (self.path / OUTPUT_JOURNAL).open("a") as journal:
            journal.write("".join(json.dumps(entry) + "\n" for entry in entries))

    def _move_into(self, other: "OutputFolder") -> dict[str, set[str]]:
        """The other journal lists each file before the file is there, so a kill leaves nothing that looks foreign."""
        ours = {
            n: hashes
            for n, hashes in self._written().items()
            if files.is_inside(self.path, n) and _is_ours(self.path / n, hashes)
        }
        other._note((name, digest) for name, hashes in ours.items() for digest in hashes)
        for name in ours:
            (other.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).replace(other.path / name)
        return ours

    def _remove(self, written: dict[str, set[str]], keeping: dict[str, set[str]]) -> None:
        """Remove the earlier files, so that the folder never mixes two runs."""
        for name in written.keys() - keeping.keys():
            if files.is_inside(self.path, name):
                if _is_ours(self.path / name, written[name]):
                    (self.path / name).unlink()
                with suppress(OSError):
                    for parent in Path(name).parents[:-1]:
                        (self.path / parent).rmdir()
        entries = "".join(json.dumps([name, digest]) + "\n" for name, hashes in keeping.items() for digest in hashes)
        files.replace_file(self.path / OUTPUT_JOURNAL, (self._heading() + entries).encode())

    def _heading(self) -> str:
        return json.dumps({"format": FORMAT, "kind": self._kind}) + "\n"

    def _written(self) -> dict[str, set[str]]:
        written: dict[str, set[str]] = {}
        journal = self.path / OUTPUT_JOURNAL
        for line in journal.read_text(errors="replace").splitlines() if journal.is_file() else ():
            try:
                entry = json.loads(line)
            except ValueError:
                continue
            match entry:
                case [str(name), str(digest)]:
                    written.setdefault(name, set()).add(digest)
                case {"kind": kind} if kind != self._kind:
                    raise InputError(f"out: {self.path} holds the results of ccemu {kind}; choose another --out")
        return written


def _is_ours(path: Path, hashes: set[str] | None) -> bool:
    if not hashes or not path.is_file() or path.is_symlink():
        return False
    return _GROWING in hashes or files.file_hash(path) in hashes
