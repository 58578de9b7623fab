"""A user or a mirror that sends. The server says what; the bytes come from its own cache and what it heard."""

from collections.abc import Sequence

import numpy as np

from emulator.coding.coded import Coded, with_sentinel
from emulator.coding.decoder import UndecodableError, decode
from emulator.coding.encoder import Pieces, encode
from emulator.coding.rows import Plan
from emulator.coding.xor import xor_rows
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.threads import address
from emulator.wire import framing
from emulator.wire.bulk import Cache, Delivery
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.messages import SendOrder
from emulator.wire.packing import unpack_from_peer


class OrderError(ProtocolError):
    """An order is for something that its sender cannot make."""


def carry_out(order: SendOrder, cache: Cache | None, heard: Delivery | None) -> Frame:
    plans, bodies = Delivery(framing.unpack(order.head), memoryview(b"")).plans, []
    for layer, (plan, copied) in enumerate(zip(plans, order.copied, strict=True)):
        if copied is not None and heard is not None:
            bodies.append(_copy_of(heard, *map(unpack_from_peer, copied)))
        elif copied is None and cache is not None:
            bodies.append(_computed(plan, cache.layers[layer], [heard.layers(cache.grids)[layer]] if heard else []))
        else:
            raise OrderError("asks for bytes that the sender neither holds nor heard")
    return framing.around(order.head, sum(map(len, bodies)), lambda body: np.copyto(body, np.concatenate(bodies)))


def _copy_of(heard: Delivery, starts: Array, lengths: Array) -> Array:
    body = np.frombuffer(heard.body, np.uint8)
    if len(starts) != len(lengths) or ((starts < 0) | (lengths < 0) | (starts + lengths > len(body))).any():
        raise OrderError("asks for packets that the sender did not hear")
    copy = np.empty(lengths.sum(), np.uint8)
    xor_rows(np.arange(len(starts) + 1), body.ctypes.data + starts, lengths, offsets(lengths), address(copy))
    return copy


def _computed(plan: Plan, cache: Coded, heard: Sequence[Coded]) -> Array:
    """Encode the plan's packets. Any file of which the sender needs a piece that it lacks is decoded first."""
    grid, held = cache.grid, with_sentinel(cache.as_cache[0])
    needed = np.append(plan.xors.terms, plan.mixes.inputs.terms) if plan.mixes else plan.xors.terms
    files = np.unique(needed[held.terms[held.terms.searchsorted(needed)] != needed] // grid.pieces)
    starts, bases = offsets(grid.sizes[files]), np.zeros(len(grid.sizes), np.int64)
    decoded = np.empty(starts[-1], np.uint8)
    bases[files] = address(decoded) + starts[:-1]
    for position, file in enumerate(files.tolist()):
        try:
            decode(cache, heard, file, decoded[starts[position] : starts[position + 1]])
        except UndecodableError:
            raise OrderError(f"asks for a piece of file {file + 1} that the sender neither holds nor heard") from None

    def fetch(terms: Array) -> Pieces:
        entries, (addresses, lengths) = held.terms.searchsorted(terms), grid.locate(terms, bases)
        return Pieces(np.where(held.terms[entries] == terms, held.addresses[entries], addresses), lengths, decoded)

    bounds = grid.bounds(plan)
    packets = np.empty(bounds[-1], np.uint8)
    encode(plan, fetch, bounds, address(packets))
    return packets


class Mirror:
    """A mirror carries out an order once it has heard the round that the order names. Orders come first."""

    def __init__(self, cache: Cache | None) -> None:
        self._cache, self._orders = cache, dict[int | None, SendOrder]()

    def receive(self, message: SendOrder | Delivery) -> Frame | None:
        if isinstance(message, SendOrder):
            self._orders[message.after] = message
        elif order := self._orders.pop(message.round, None):
            return carry_out(order, self._cache, message)
        return None
