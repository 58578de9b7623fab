"""The geometry of a run's network: who has a cache, who reads it, who sends, and each link's load."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.bit_rates import ALL_OTHERS, bit_rate_text, is_by_name, speeds_in
from emulator.errors import counted
from emulator.formulas.networks.base import Network
from emulator.formulas.networks.registry import network_of
from emulator.plan.speeds import is_by_cache
from emulator.report.facts import link_load
from emulator.results.result import LinkFigures, Result

WIDTH, BOX_HEIGHT = 800, 36
_MOST_USERS, _MOST_CACHES, _MOST_MIRRORS, _MOST_BEHIND = 10, 10, 3, 3
_ROW, _THICKEST = 104, 9


class Box(NamedTuple):
    """`x` is its middle, and `y` its top."""

    kind: str
    title: str
    detail: str
    x: float
    y: float
    width: float = 72


class Wire(NamedTuple):
    """A `Wire` is a link, or with no `width` a free read. Its label starts at `x` and `y`, unless it `ends_there`."""

    path: str
    width: float = 0
    label: str = ""
    x: float = 0
    y: float = 0
    ends_there: bool = False


class NetworkMap(NamedTuple):
    boxes: list[Box]
    wires: list[Wire]
    # This names what is too many to draw.
    left_out: str

    @property
    def height(self) -> float:
        return max(box.y for box in self.boxes) + BOX_HEIGHT + 4


def network_map(result: Result) -> NetworkMap | None:
    if not (result.links and result.requests):
        return None
    scenario = result.scenario
    network = network_of(scenario.network, scenario.users, scenario.caches, scenario.mirror_memory)
    drawing = _Drawing(result, network)
    if network.behind_mirrors:
        drawing.through_mirrors()
    elif network.kind == "d2d":
        drawing.among_users()
    else:
        drawing.from_the_server()
    return NetworkMap(drawing.boxes, drawing.wires, ", ".join(drawing.left_out))


class _Drawing:
    def __init__(self, result: Result, network: Network) -> None:
        self._result, self._network, self._links = result, network, {link.name: link for link in result.links}
        self.boxes, self.wires, self.left_out = list[Box](), list[Wire](), list[str]()
        users, firsts = np.unique(result.requests.table.user, return_index=True)
        self._place_of = dict(zip(users.tolist(), result.requests.table.place[firsts].tolist(), strict=True))
        self._first_request_of = dict(zip(users.tolist(), firsts.tolist(), strict=True))

    def from_the_server(self) -> None:
        users = self._some(list(self._place_of), _MOST_USERS, "user")
        has_nodes = self._network.kind in ("ring", "subsets") or self._result.scenario.caches is not None
        boxes = self._users(users, 1, "" if has_nodes else "own cache")
        antennas = counted(self._network.size, "antenna") if self._network.kind == "antennas" else ""
        self._broadcast(self._server(antennas), boxes, self._links["server"])
        if has_nodes:
            reads = [[self._place_of[u]] if self._network.is_single else self._network.reads(u) for u in users]
            shown = self._some(
                sorted({cache for own in reads for cache in own}), _MOST_CACHES, "cache", "that they read"
            )
            caches = dict(zip(shown, self._row("cache", shown, 1.75, ""), strict=True))
            self.wires += [
                Wire(f"M{box.x} {box.y + BOX_HEIGHT} L{caches[cache].x} {caches[cache].y}")
                for box, own in zip(boxes, reads, strict=True)
                for cache in own
                if cache in caches
            ]

    def among_users(self) -> None:
        users = self._some(range(self._network.users), _MOST_USERS, "user")
        self._server("placement only")
        boxes, bus = self._users(users, 1.2, "own cache"), 0.6 * _ROW
        together = f"all users: R = {float(self._result.rate.measured or 0):.4g}"
        self.wires.append(Wire(f"M{boxes[0].x} {bus} H{boxes[-1].x}", _THICKEST / 2, together, boxes[0].x, bus - 8))
        for user, box in zip(users, boxes, strict=True):
            link = self._links[f"user-{user + 1}"]
            label = f"{float(link.rate or 0):.3g}"
            self.wires.append(Wire(f"M{box.x} {box.y} V{bus}", self._width(link), label, box.x + 8, box.y - 20))

    def through_mirrors(self) -> None:
        behind = self._network.behind_mirrors
        shown = self._some(range(len(behind)), _MOST_MIRRORS, "mirror")
        each = len(self._some(behind[0], _MOST_BEHIND, "user", "of each mirror"))
        mirrors = self._row(
            "mirror", shown, 1, "forwards" if self._result.scenario.mirror_memory is None else "own cache"
        )
        users = self._users([user for mirror in shown for user in behind[mirror][:each]], 2, "own cache")
        self._broadcast(self._server(""), mirrors, self._links["server"])
        for mirror, box in zip(shown, mirrors, strict=True):
            self._broadcast(box, users[mirror * each : (mirror + 1) * each], self._links[f"mirror-{mirror + 1}"])

    def _some(self, numbers: Sequence[int], most: int, kind: str, which: str = "") -> Sequence[int]:
        if len(numbers) > most:
            self.left_out.append(f"{counted(len(numbers) - most, f'more {kind}')} {which}".strip())
        return numbers[:most]

    def _server(self, detail: str) -> Box:
        self.boxes.append(Box("server", "server", detail, WIDTH / 2, 2, 120))
        return self.boxes[-1]

    def _users(self, users: Sequence[int], row: float, detail: str) -> list[Box]:
        boxes = self._row("user", users, row, detail)
        if self._result.by_airtime:
            speeds = map(bit_rate_text, map(self._speed_of, users))
            boxes = [box._replace(detail=speed) for box, speed in zip(boxes, speeds, strict=True)]
            self.boxes[-len(boxes) :] = boxes
        return boxes

    def _speed_of(self, user: int) -> float:
        scenario, listed = self._result.scenario, speeds_in(self._result.scenario.bandwidth)
        if isinstance(scenario.bandwidth, tuple) and is_by_name(scenario.bandwidth):
            by_name, name = dict(scenario.bandwidth), self._result.requests[self._first_request_of[user]].user_id
            return float(by_name.get(name) or by_name[ALL_OTHERS])
        return listed[self._place_of[user] if is_by_cache(scenario) else user]

    def _row(self, kind: str, numbers: Sequence[int], row: float, detail: str) -> list[Box]:
        step = WIDTH / len(numbers)
        boxes = [
            Box(kind, f"{kind} {n + 1}", detail, round((i + 0.5) * step, 1), row * _ROW) for i, n in enumerate(numbers)
        ]
        self.boxes += boxes
        return boxes

    def _broadcast(self, sender: Box, hearers: Sequence[Box], link: LinkFigures) -> None:
        bus, left, right = hearers[0].y - 22, min(sender.x, hearers[0].x), max(sender.x, hearers[-1].x)
        path = f"M{sender.x} {sender.y + BOX_HEIGHT} V{bus} M{left} {bus} H{right}"
        path += "".join(f" M{box.x} {bus} V{box.y}" for box in hearers)
        beside = sender.x + (10 if sender.x <= WIDTH / 2 else -10)
        self.wires.append(Wire(path, self._width(link), link_load(link), beside, bus - 16, beside < sender.x))

    def _width(self, link: LinkFigures) -> float:
        return round(1 + (_THICKEST - 1) / 2 * link.bytes / max(1, *(each.bytes for each in self._links.values())), 2)
