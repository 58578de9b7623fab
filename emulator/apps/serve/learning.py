"""What `online` has learned, by names and identities, so that it outlasts an edition and a restart."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from emulator.coding.slices import SALTS, WHOLE
from emulator.coding.update import ShareOrders
from emulator.inputs.scenario import Scenario
from emulator.plan.prepare import prepare_server
from emulator.schemes.online.scheme import Online
from emulator.server.library import Library

NAME = "learned.json"
# Every edition replays this many requests, which takes a second or two.
MOST_REQUESTS = 1 << 16


class _PastRequest(NamedTuple):
    at: float
    place: int
    name: str


class _Order(NamedTuple):
    audience: int
    identity: str
    slices: int
    salt: int


@dataclass
class Learned:
    """A file's popularity goes by its name. What caches hold of it goes by its identity, so a change drops that."""

    requests: deque[_PastRequest] = field(default_factory=lambda: deque(maxlen=MOST_REQUESTS))
    holdings: list[_Order] = field(default_factory=list)

    @classmethod
    def parse(cls, fields: dict[str, Any]) -> Self:
        requests = [_PastRequest(float(at), int(place), str(name)) for at, place, name in fields["requests"]]
        holdings = [
            _Order(int(whose), str(file), int(slices), int(salt)) for whose, file, slices, salt in fields["holdings"]
        ]
        is_sound = all(0 <= each.at < 1e12 and 0 <= each.place < 1 << 30 for each in requests) and all(
            0 <= each.audience < 1 << 31 and 0 < each.slices <= WHOLE and 0 <= each.salt < SALTS for each in holdings
        )
        if not is_sound:
            raise ValueError("a number is out of range")
        return cls(deque(requests, MOST_REQUESTS), holdings)

    def fields(self) -> dict[str, Any]:
        return {"requests": list(self.requests), "holdings": self.holdings}

    def note_request(self, place: int, name: str) -> None:
        self.requests.append(_PastRequest(round(time.time(), 3), place, name))

    def note_holdings(self, scheme: Online, library: Library) -> None:
        rows = zip(*(column.tolist() for column in scheme.holdings()), strict=True)
        self.holdings = [_Order(audience, library.identities[file], *share) for audience, file, *share in rows]

    def teach(self, scheme: Online, library: Library) -> int:
        """Replay what was learned into a new scheme, and return how many requests are for this library's files."""
        by_name = {label.name: file for file, label in enumerate(library.labels)}
        by_identity = {identity: file for file, identity in enumerate(library.identities)}
        requests = [(at, place, by_name[name]) for at, place, name in self.requests if name in by_name]
        orders = [(whose, by_identity[file], *share) for whose, file, *share in self.holdings if file in by_identity]
        if requests:
            times, places, files = map(np.array, zip(*requests, strict=True))
            holdings = ShareOrders(*np.array(orders, np.int64).reshape(-1, 4).T.copy())
            # The wall clock may have been set back.
            scheme.resume(np.maximum.accumulate(times) - times[0], places, files, holdings)
        return len(requests)


def precompile_learning() -> None:
    """Load the kernels that `online` first needs when it retunes, or goes on from an earlier edition."""
    scheme = prepare_server(Scenario(scheme="online", files=8, users=2, file_size=640)).setup.design.build()
    assert isinstance(scheme, Online)
    requests = np.arange(200)
    scheme.resume(requests / 10, requests % 2, requests**2 % 8, ShareOrders(*np.array([[0], [0], [4], [0]])))
    scheme.holdings()
    scheme.contents(scheme.laid_out[0])
    scheme.deliver(scheme.laid_out, requests[:2])
