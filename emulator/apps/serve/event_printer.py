"""A line on a server's terminal for each event."""

import logging
from collections.abc import Sequence

from emulator.apps.serve.edition_maker import Edition
from emulator.cache_id import NONE, CacheId
from emulator.errors import counted, some_of
from emulator.plan.designs.base import SchemeDesign
from emulator.server.ledger import Asked, Closed, Joined, Ledger, LedgerEvent, Named, Played, Served
from emulator.server.placement import sampling_of
from emulator.wire.parts import part_name

log = logging.getLogger("emulator.server")


class EventPrinter:
    """An `EventPrinter` keeps the list of file `names`, which may grow."""

    def __init__(self, ledger: Ledger, names: Sequence[str], design: SchemeDesign) -> None:
        self._ledger, self._names, self._design = ledger, names, design
        self._users: dict[int, str] = {}

    def tell(self, event: LedgerEvent) -> None:
        if isinstance(event, Played):
            return
        log.warning("%9.2f s  %s", event.at, self._words(event))
        if isinstance(event, Joined) and event.sharers and event.place is not None and not self._is_meant(event):
            log.warning(
                "warning: %d users are on place %d, so their requests cannot be coded together; "
                "give each its own --user, raise users, or ask for shared places with caches",
                event.sharers + 1,
                event.place + 1,
            )

    def _is_meant(self, joined: Joined) -> bool:
        """Under `online`, a user who comes back to its place most likely asks beside its own follower."""
        return self._design.shared or (self._design.formula.learns and joined.refill is not None)

    def _words(self, event: Joined | Named | Asked | Served | Closed) -> str:
        if isinstance(event, Joined):
            user = self._users[event.peer] = f"connection {event.peer + 1}"
            place = "" if event.place is None else f" at place {event.place + 1}"
            return f"{user} joined{place}, and {_what_it_gets(event)} cache of {event.cache_bytes:,} bytes"
        if isinstance(event, Named):
            earlier, self._users[event.peer] = self._users[event.peer], event.name
            return f"{earlier} is {event.name}"
        if isinstance(event, Asked):
            return f"{self._users[event.peer]} requests {part_name(self._names[event.file], event.part)}"
        if isinstance(event, Closed):
            table, row = self._ledger.requests, event.serial
            peer, name = table.peer[row], part_name(self._names[table.file[row]], table.part[row])
            reason = f", {event.reason}" if event.reason else ""
            return f"{self._users[peer]}, {name}: {event.status.word}{reason}"
        return (
            f"round {self._ledger.rounds}: {counted(sum(event.packets), 'packet')}, "
            f"completing {counted(len(event.serials), 'request')}"
        )


def _what_it_gets(joined: Joined) -> str:
    if joined.refill == joined.cache_bytes > 0:
        return "gets all of its"
    if joined.refill:
        return f"gets {joined.refill:,} bytes for its"
    return "kept its" if joined.kept else "gets a"


def tell_change(now: float, earlier: Edition, later: Edition) -> None:
    old, new = (dict(each.library.labels) for each in (earlier, later))
    kinds = {
        "added": [name for name in new if name not in old],
        "changed": [name for name in new if old.get(name, new[name]) != new[name]],
        "removed": [name for name in old if name not in new],
    }
    if not any(kinds.values()):
        return
    parts = [f"{kind} {some_of(names)}" for kind, names in kinds.items() if names]
    log.warning("%9.2f s  the library now has %s: %s", now, counted(len(new), "file"), "; ".join(parts))
    if cause := _cause_of_a_full_refill(earlier, later):
        log.warning("warning: %s, so caches may need a full refill", cause)


def _cause_of_a_full_refill(earlier: Edition, later: Edition) -> str | None:
    old, new = (sampling_of(each.scheme) for each in (earlier, later))
    if old and new:
        is_recut = old[:2] != new[:2] and not later.prepared.setup.design.inputs.pieces
        return "the library has outgrown the size of its pieces" if is_recut else None
    designs = [each.prepared.setup.design for each in (earlier, later)]
    if not designs[1].centralized:
        return None
    if any(len(entries.combinations()) for entries in later.scheme.contents(CacheId(0, NONE))):
        return "this centralized layout codes across files"
    old_layers, new_layers = ([(layer.name, layer.share, layer.pieces) for layer in each.layers] for each in designs)
    is_plain = all(pieces == 1 for _, _, pieces in old_layers + new_layers)
    return "this centralized layout has changed with the library" if old_layers != new_layers and not is_plain else None
