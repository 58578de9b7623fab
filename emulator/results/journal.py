"""`events.jsonl`: a server's record, a line for each event as it happens. The report can be made again from it."""

import json
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from emulator.cache_id import NONE, CacheId
from emulator.errors import InputError
from emulator.inputs.catalogue import Catalogue
from emulator.inputs.scenario import Scenario
from emulator.links.meter import Meter
from emulator.plan.designs.base import Inherited
from emulator.plan.revisions import Revision
from emulator.plan.setup import Prepared
from emulator.request_table import Status
from emulator.server.ledger import Asked, Closed, Joined, Ledger, LedgerEvent
from emulator.version import __version__
from emulator.wire.inventory import Sampling

NAME, FORMAT = "events.jsonl", 1
_EVENTS = {kind.__name__.lower(): kind for kind in get_args(LedgerEvent)}
_TOTALS = ("placement", "uplink", "control")


class Journal:
    def __init__(self, write: Callable[[bytes], None]) -> None:
        self._write, self._lock = write, threading.RLock()
        self._totals: dict[str, int] = {}
        self._bursts = 0

    def start(self, prepared: Prepared, head_start: int) -> None:
        """Write the starting line. It may come again, for as long as no one has joined."""
        (names, sizes, _), inherited = prepared.setup.catalogue, prepared.setup.design.inputs.inherited
        fields: dict[str, Any] = {
            "scenario": prepared.scenario.to_dict(),
            "names": names,
            "sizes": sizes,
            "notes": prepared.notes,
        }
        if inherited and inherited.sampling:
            fields |= {
                "cut": inherited.sampling[:2],
                "corners": inherited.corners,
                "salts": inherited.sampling.salts.tolist(),
            }
        self._line("started", format=FORMAT, version=__version__, **fields, head_start=head_start)

    def revision(self, at: float, revision: Revision) -> None:
        self._line("revised", at=at, **revision._asdict())

    def event(self, event: LedgerEvent) -> None:
        fields = event._asdict()
        if isinstance(event, Asked):
            fields["ticket"] = fields.pop("cache").wire_id
        elif isinstance(event, Closed):
            fields["status"] = event.status.word
        self._line(type(event).__name__.lower(), **fields)

    def traffic(self, at: float, meter: Meter) -> None:
        """Write what the capture does not tell: when the link was in use, and the traffic to and from single users."""
        with self._lock:
            totals, bursts = {name: getattr(meter, name) for name in _TOTALS}, meter.bursts.data[self._bursts :]
            if totals != self._totals or bursts:
                self._totals, self._bursts = totals, self._bursts + len(bursts)
                self._line("traffic", at=at, **totals, bursts=bursts)

    def end(self, at: float) -> None:
        self._line("stopped", at=at)

    def _line(self, event: str, **fields: Any) -> None:
        with self._lock:
            self._write(json.dumps({"event": event, **fields}).encode() + b"\n")


class Started(NamedTuple):
    """`head_start` is how many requests of earlier runs the scheme had learned from."""

    scenario: Scenario
    catalogue: Catalogue
    notes: list[str]
    inherited: Inherited
    head_start: int


class Recorded(NamedTuple):
    """`meter` lacks the broadcast, which is in the capture."""

    start: Started
    revisions: list[Revision]
    ledger: Ledger
    meter: Meter
    seconds: float
    stopped: bool


def read_journal(path: Path) -> Recorded:
    """A last line that a kill cut short is left out."""
    ledger, meter, seconds, stopped, number = Ledger(), Meter(), 0.0, False, 1
    places: dict[int, int | None] = {}
    try:
        with path.open("rb") as file:
            first = json.loads(file.readline())
            if first["format"] != FORMAT:
                raise InputError(f"report: {path} has format {first['format']}, and this ccemu reads format {FORMAT}")
            start, revisions = _stored_start(first), []
            for line in file:
                number += 1
                if not line.endswith(b"\n"):
                    break
                fields = json.loads(line)
                event, seconds = fields.pop("event"), max(seconds, fields.get("at", 0.0))
                if event == "traffic":
                    meter.placement, meter.uplink, meter.control = (int(fields[name]) for name in _TOTALS)
                    meter.bursts += map(tuple, fields["bursts"])
                elif event == "started":
                    start = _stored_start(fields)
                elif event == "revised":
                    revisions.append(Revision(*(list(fields[name]) for name in Revision._fields)))
                elif event == "stopped":
                    stopped = True
                else:
                    ledger.record(_stored_event(event, fields, places))
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"report: cannot read {path} ({error.strerror}); give the --out folder of ccemu serve"
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise InputError(
            f"report: {path}, line {number}: this is no event of ccemu serve; the file is damaged"
        ) from None
    return Recorded(start, revisions, ledger, meter, seconds, stopped)


def _stored_start(fields: dict[str, Any]) -> Started:
    files, (pieces, width) = Catalogue(fields["names"], fields["sizes"]), fields.get("cut", (0, 0))
    salts = np.array(fields.get("salts", range(len(files.names))), np.int64).reshape(len(files.names))
    inherited = Inherited(Sampling(int(pieces), int(width), salts), fields.get("corners", ()))
    return Started(Scenario(**fields["scenario"]), files, fields["notes"], inherited, fields.get("head_start", 0))


def _stored_event(name: str, fields: dict[str, Any], places: dict[int, int | None]) -> LedgerEvent:
    """A request's `ticket` is its cache's wire id. `places` has the place of each peer that has joined so far."""
    kind = _EVENTS[name]
    if kind is Joined:
        places[fields["peer"]] = fields["place"]
    elif kind is Asked:
        place, wire_id = places[fields["peer"]], fields.pop("ticket")
        fields["cache"] = CacheId(NONE if place is None else place, NONE if wire_id == place else wire_id)
    elif kind is Closed:
        fields["status"] = Status[fields["status"].upper()]
    event: LedgerEvent = kind(**fields)
    return event
