"""One ledger for all the editions of a run. Each version of a file has a number of its own in it."""

from collections.abc import Callable
from itertools import count

from emulator.apps.serve.edition_maker import Edition
from emulator.errors import counted
from emulator.plan.revisions import Revision, is_comparable, spanning
from emulator.plan.setup import Prepared
from emulator.results.journal import Journal
from emulator.schemes.cache_history import CacheHistory, thinned
from emulator.server.ledger import Asked, Closed, Joined, Ledger, LedgerEvent, Served


class RunRecord:
    def __init__(self) -> None:
        self.ledger, self.names = Ledger(), list[str]()
        self._journal: Journal | None = None
        self._revisions: list[Revision] = []
        # This has the number of each of the latest edition's files, by identity.
        self._numbers: dict[str, int] = {}
        self._has_users = False

    @property
    def prepared(self) -> Prepared:
        return spanning(self._first, self._revisions)

    @property
    def is_comparable(self) -> bool:
        return is_comparable(self._revisions, self._head_start)

    def keep_in(self, journal: Journal) -> None:
        self._journal = journal
        journal.start(self._first, self._head_start)

    def begin(self, edition: Edition, head_start: int, now: float) -> Callable[[LedgerEvent], None]:
        """Return the observer for the edition's own ledger. Until someone has joined, the record starts anew."""
        if self._has_users:
            self._revise(edition, now)
        else:
            self._start(edition, head_start)
        numbers, first_serial = list(self._numbers.values()), len(self.ledger.requests)

        def observer(event: LedgerEvent) -> None:
            if isinstance(event, Asked):
                event = event._replace(file=numbers[event.file])
            elif isinstance(event, Closed):
                event = event._replace(serial=first_serial + event.serial)
            elif isinstance(event, Served):
                event = event._replace(serials=[first_serial + serial for serial in event.serials])
            self._has_users |= isinstance(event, Joined)
            self.ledger.record(event)

        return observer

    def add_cache_history(self, later: CacheHistory | None) -> None:
        """Add the cache history of an edition that has served its last round."""
        if (earlier := self.ledger.cache_history) and later:
            # An edition's clock stands at 0 until its first request.
            since = max((each.at for each in earlier.room), default=0.0)
            later = later._replace(
                room=thinned(earlier.room + [each._replace(at=max(each.at, since)) for each in later.room]),
                largest_cache=max(earlier.largest_cache, later.largest_cache),
                best_uncoded=earlier.best_uncoded + later.best_uncoded,
                saved_by_xors=earlier.saved_by_xors + later.saved_by_xors,
            )
        self.ledger.cache_history = later

    def _start(self, edition: Edition, head_start: int) -> None:
        self._first, self._head_start = edition.prepared, head_start
        if head_start:
            note = (
                f"It went on from {counted(head_start, 'request')} of earlier runs, which the rivals have not seen. "
                "So there is no verdict."
            )
            self._first = self._first._replace(notes=[*self._first.notes, note])
        self.names[:] = edition.prepared.setup.catalogue.names
        self._numbers = {identity: number for number, identity in enumerate(edition.library.identities)}
        if self._journal:
            self._journal.start(self._first, head_start)

    def _revise(self, edition: Edition, now: float) -> None:
        library, design, old = edition.library, edition.prepared.setup.design, self._numbers
        new = [each for each, identity in zip(library.versions, library.identities, strict=True) if identity not in old]
        unused = count(len(self.names))
        self._numbers = {
            identity: old[identity] if identity in old else next(unused) for identity in library.identities
        }
        removed = [number for identity, number in old.items() if identity not in self._numbers]
        if new or removed:
            names, sizes = [each.name for each in new], [each.size for each in new]
            self.names += names
            self._revisions.append(
                Revision(names, sizes, removed, design.budgets.tolist(), list(map(str, design.shares)))
            )
            if self._journal:
                self._journal.revision(now, self._revisions[-1])
