"""A round from several antennas: what each sends, and the one mix of that which reaches a user."""

import threading
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from emulator.coding.erasure import PRODUCTS
from emulator.coding.rows import Plan
from emulator.coding.xor import weigh_rows
from emulator.kernels.arrays import Array
from emulator.kernels.threads import address
from emulator.wire.bulk import DELIVERY, Delivery

MOST_ANTENNAS = 255


def channel_of(user: int, antennas: int) -> Array:
    """Return a user's gain from each antenna. They are the powers of its own element, so any L users' are independent.

    >>> channel_of(1, antennas=4).tolist()
    [1, 2, 4, 8]
    """
    gains = np.ones(antennas, np.uint8)
    for antenna in range(1, antennas):
        gains[antenna] = PRODUCTS[gains[antenna - 1], element_of(user)]
    return gains


def element_of(user: Any) -> Any:
    """Return the user's own element of GF(256). It takes an array too."""
    return user + 1


def as_heard(plan: Plan, gains: Array) -> Plan:
    """Return the plan with each term's weight for a user who has these `gains` from the antennas."""
    return plan if plan.beams is None else plan.weighted(np.bitwise_xor.reduce(PRODUCTS[plan.beams, gains], axis=1))


class Signals:
    """The body has each antenna's signal in turn. The head, and a layer without beams, go out on the first alone."""

    def __init__(self, head: list[Any], body: memoryview) -> None:
        _, *usual, antennas, beams = head
        if type(antennas) is not int or not 1 <= antennas <= MOST_ANTENNAS or len(body) % antennas:
            raise ValueError("the signals do not match the antennas")
        self.antennas, self._signals = antennas, np.frombuffer(body, np.uint8).reshape(antennas, -1)
        self.first = Delivery([DELIVERY, *usual], body[: len(body) // antennas])
        self._plans = [
            plan if own is None else replace(plan, beams=_inflated(own, len(plan.xors.terms), antennas))
            for plan, own in zip(self.first.plans, beams, strict=True)
        ]

    def heard_with(self, gains: Array) -> Delivery:
        return _Heard(self, gains)

    def mixed(self, gains: Array) -> tuple[list[Plan], memoryview]:
        """Return the plans with each term's gain for this user, and the sum of the signals that reaches it."""
        length, mix = self._signals.shape[1], np.empty(self._signals.shape[1], np.uint8)
        sources = self._signals.ctypes.data + length * np.arange(self.antennas)
        ends, lengths = np.array([0, self.antennas]), np.full(self.antennas, length)
        weigh_rows(ends, sources, lengths, gains, np.array([0, length]), address(mix))
        return [as_heard(plan, gains) for plan in self._plans], mix.data


class _Heard(Delivery):
    """The signals are mixed only when their user decodes, so that K mixes are never held at once."""

    def __init__(self, signals: Signals, gains: Array) -> None:
        vars(self).update(vars(signals.first), _layers={}, _lock=threading.Lock())
        self._signals, self._gains = signals, gains

    def _packets(self) -> tuple[list[Plan], memoryview]:
        return self._signals.mixed(self._gains)


def _inflated(packed: bytes, terms: int, antennas: int) -> Array:
    try:
        weights = zlib.decompressobj().decompress(packed, terms * antennas + 1)
    except zlib.error as error:
        raise ValueError("the beams do not inflate") from error
    return np.frombuffer(weights, np.uint8).reshape(terms, antennas)
