"""Making editions: one at the start, and one whenever the library has changed and settled."""

import logging
import threading
import time
from collections import deque
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from emulator.apps.serve import lineage
from emulator.apps.serve.lineage import Lineage
from emulator.control import Progress
from emulator.errors import OUT_OF_MEMORY, InputError, RunError, some_of
from emulator.inputs import values
from emulator.inputs.catalogue import Catalogue
from emulator.inputs.scenario import Scenario
from emulator.plan.footprint import check_memory
from emulator.plan.prepare import prepare_server
from emulator.plan.setup import Prepared
from emulator.schemes.base import BuiltScheme
from emulator.server.library import Library
from emulator.server.placement import sampling_of
from emulator.server.server import fingerprint_of
from emulator.storage.library.in_memory import load_library
from emulator.storage.library.on_disk import DiskLibrary, Hashed
from emulator.storage.library.watching import LibraryWatcher
from emulator.storage.server_state import StateFolder
from emulator.wire.inventory import Proposal

log = logging.getLogger("emulator.server")

# An edition waits for the whole library to be still, but no longer than this many times what one file must be.
_MOST_SETTLINGS = 2
_SECONDS_BETWEEN_TRIES = 5.0


class Edition(NamedTuple):
    prepared: Prepared
    library: Library
    scheme: BuiltScheme


class EditionMaker:
    """`look` runs in a thread of its own. It leaves in `news` the next edition, or why there can be none.

    It is the server's `LayoutAdopter` too: until it knows of some cache, it takes the first one's layout.
    """

    def __init__(
        self, scenario: Scenario, planned: Prepared, state: StateFolder, settle: float, progress: Progress
    ) -> None:
        self._scenario, self._state, self._lock = scenario, state, threading.Lock()
        self.news: deque[Edition | str] = deque(maxlen=1)
        setup = planned.setup
        self.watcher = LibraryWatcher(setup.catalogue.folder, settle) if setup.catalogue.folder else None
        # These are the files as they were at the latest edition, including those that it had to leave out.
        self._considered: dict[str, Hashed] = {}
        self._differs_since: float | None = None
        self._trouble: str | None = None
        if self.watcher:
            self.watcher.start(progress)
            self._considered = dict(self.watcher.settled)
            library: Library = DiskLibrary(self.watcher.folder, self._considered)
            library.changing = sorted(self.watcher.restless)
        else:
            library = load_library(setup.catalogue, setup.seed, progress)
        progress("getting ready", 0, 0)
        stored = state.read(lineage.NAME, Lineage.parse)
        self._lineage = stored if stored and stored.knows_any_of(library) else Lineage.first(library)
        self.latest = self._edition(library, self._lineage)
        self.latest.prepared.notes[:] = planned.notes
        is_random = sampling_of(self.latest.scheme) is not None
        self._takes_proposals = self._lineage is not stored if is_random else scenario.scheme == "best"
        self._go_by(self.latest)

    def takes_proposals(self) -> bool:
        return self._takes_proposals

    def keep_layout(self) -> None:
        if self._takes_proposals:
            self._takes_proposals = False
            self._save()

    def adopt(self, proposal: Proposal) -> bool:
        with self._lock, suppress(InputError):
            prepared, library, scheme = self.latest
            if not self.news and (theirs := lineage.proposed(proposal, prepared.setup.design, library)):
                edition = self._edition(library, theirs)
                if fingerprint_of(library, edition.scheme) != fingerprint_of(library, scheme):
                    log.warning("the first cache to come has an earlier layout, which the server takes on")
                    self._takes_proposals, self._lineage = False, theirs
                    self._go_by(edition)
                    self.news.append(edition)
                    return True
        return False

    def look(self) -> None:
        if self.watcher:
            try:
                self._hash_suspects(self.watcher)
                self.watcher.look()
                with self._lock:
                    self._consider(self.watcher, time.monotonic())
            except (InputError, RunError) as error:
                self._give_up(str(error))

    def _hash_suspects(self, watcher: LibraryWatcher) -> None:
        """Users wait for a suspect until the next edition, so there is one whether it has changed or not."""
        library = self.latest.library
        assert isinstance(library, DiskLibrary)
        if suspects := library.suspects - library.hashed_again:
            watcher.hash_again(suspects)
            library.hashed_again |= suspects
            library.is_doubted = True

    def _consider(self, watcher: LibraryWatcher, now: float) -> None:
        settled, library = dict(watcher.settled), self.latest.library
        differing = {name for name, _ in settled.items() ^ self._considered.items()}
        if (changing := sorted(differing | watcher.restless.keys())) != library.changing:
            library.changing = changing
        assert isinstance(library, DiskLibrary)
        is_needed = differing or self._trouble or library.is_spoiled or library.is_doubted
        # While all files are changing, users had better wait than be turned away.
        if not is_needed or (watcher.restless and not settled):
            self._differs_since = None
            return
        since = self._differs_since = self._differs_since or now
        is_still = not watcher.restless and now >= watcher.stirred_at + watcher.settle
        if differing:
            is_due = is_still or now >= since + _MOST_SETTLINGS * watcher.settle
        else:
            is_due = now >= since + _SECONDS_BETWEEN_TRIES
        if is_due or (library.is_spoiled and not self._trouble):
            self._considered, self._differs_since = settled, None
            edition = self._next_edition(watcher, settled)
            edition.library.changing, self._trouble = sorted(watcher.restless), None
            self._go_by(edition)
            self.news.append(edition)

    def _next_edition(self, watcher: LibraryWatcher, files: dict[str, Hashed]) -> Edition:
        """If the scheme cannot take all these files, it goes on with those that it had."""

        def edition_of(own: dict[str, Hashed]) -> Edition:
            try:
                return self._edition(DiskLibrary(watcher.folder, own), self._lineage)
            except MemoryError:
                raise RunError(OUT_OF_MEMORY) from None

        try:
            return edition_of(files)
        except (InputError, RunError) as error:
            served = dict(self.latest.library.labels)
            same_names = {name: each for name, each in files.items() if name in served}
            same_files = {name: each for name, each in same_names.items() if each.digest == served[name]}
            for fewer in (same_names, same_files):
                with suppress(InputError, RunError):
                    edition = edition_of(fewer)
                    log.warning("warning: left out %s, since then: %s", some_of(sorted(files.keys() - fewer)), error)
                    return edition
            raise

    def _edition(self, library: Library, own: Lineage) -> Edition:
        folder = self.watcher.folder if self.watcher else None
        if not library.labels:
            raise InputError(f"library: {folder} has no files that are at rest")
        files = Catalogue([label.name for label in library.labels], library.sizes.tolist(), folder)
        scenario = _within(self._scenario, len(files.names), sum(files.sizes))
        prepared = prepare_server(scenario, files, own.inherited_by(library))
        check_memory(prepared.setup, None, "udp", 0)
        return Edition(prepared, library, prepared.setup.design.build())

    def _go_by(self, edition: Edition) -> None:
        self.latest = edition
        if sampling := sampling_of(edition.scheme):
            if self._scenario.pieces:  # A cut that was asked for lasts only as long as it is asked for.
                sampling = sampling._replace(pieces=0, width=0)
            self._lineage = self._lineage.continued(sampling, edition.library)
        if not self._takes_proposals:
            self._save()

    def _save(self) -> None:
        if sampling_of(self.latest.scheme):
            self._state.write(lineage.NAME, self._lineage.fields())

    def _give_up(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            self.news.append(trouble)


def _within(scenario: Scenario, files: int, size: int) -> Scenario:
    """A cache that has become larger than the library holds all of it."""

    def at_most_all(memory: values.CacheSize) -> values.CacheSize:
        if isinstance(memory, Fraction):
            return min(memory, Fraction(files))
        is_too_large = memory.endswith(values.IN_BYTES) and int(memory.removesuffix(values.IN_BYTES)) > size
        return "100%" if is_too_large else memory

    if scenario.memory is None:
        return scenario
    listed = isinstance(scenario.memory, tuple)
    return scenario.replace(memory=tuple(map(at_most_all, scenario.memory)) if listed else at_most_all(scenario.memory))
