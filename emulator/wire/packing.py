"""Integer arrays and plans in a frame's head. They are compressed, since headers count as traffic."""

import zlib
from typing import Any

import numpy as np

from emulator.coding.rows import Mixes, Plan, Rows
from emulator.coding.update import CacheStart, ShareOrders, Update, Versioning
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.jit import helper, kernel, vectorized
from emulator.wire.framing import malformed_as_error

MOST_INTEGERS, _MOST_IN_A_MESSAGE = 1 << 28, 1 << 25
_LISTED, _PROGRESSION, _DEFLATED = range(3)
_FEW = 12
_RAW_DEFLATE = -15


def pack_integers(listed: Array, stride: int = 1) -> list[Any]:
    """Pack integers as a list, a progression or deflated changes. Values `stride` apart should be alike."""
    if len(listed) <= _FEW:
        return [_LISTED, *map(int, listed.tolist())]
    values = np.ascontiguousarray(listed, np.int64)
    is_progression, planes = _to_planes(values, stride)
    if is_progression:
        return [_PROGRESSION, len(values), int(values[0]), int(values[1] - values[0])]
    return [_DEFLATED, len(values), stride, len(planes), zlib.compress(planes.data, 2, _RAW_DEFLATE)]


@helper
def _folded(values: Array, i: int, stride: int) -> np.uint64:
    """Return a value less the one `stride` before it, with the sign in the lowest bit (zigzag coding)."""
    change = values[i] - values[i - stride] if i >= stride else values[i]
    return np.uint64((change << 1) ^ (change >> 63))


@vectorized
def _to_planes(values: Array, stride: int) -> tuple[bool, Array]:
    """Return whether the values are a progression, and if not, a row b with byte b of each folded change."""
    is_progression, used_bits = True, np.uint64(0)
    for i in range(len(values)):
        is_progression &= i == 0 or values[i] - values[i - 1] == values[1] - values[0]
        used_bits |= _folded(values, i, stride)
    width = 0 if is_progression else 1
    while 0 < width < 8 and used_bits >> np.uint64(8 * width):
        width += 1
    planes = np.empty((width, len(values)), np.uint8)
    for byte in range(width):
        for i in range(len(values)):
            planes[byte, i] = _folded(values, i, stride) >> np.uint64(8 * byte)
    return is_progression, planes


@kernel
def _from_planes(planes: Array, count: int, stride: int) -> Array:
    values = np.empty(count, np.int64)
    for i in range(count):
        folded = np.uint64(0)
        for byte in range(len(planes) // count):
            folded |= np.uint64(planes[byte * count + i]) << np.uint64(8 * byte)
        values[i] = np.int64(folded >> np.uint64(1)) ^ -np.int64(folded & np.uint64(1))
        if i >= stride:
            values[i] += values[i - stride]
    return values


def unpack_integers(packed: Any, most: int = MOST_INTEGERS) -> Array:
    match packed:
        case [0, *values] if all(type(value) is int for value in values):
            return np.array(values, np.int64)
        case [1, int(count), int(first), int(step)] if 0 <= count <= most:
            return np.arange(count) * step + first
        case [2, int(count), int(stride), int(width), bytes(data)] if 0 < stride <= count <= most and 0 < width <= 8:
            return _inflate(count, stride, width, data)
    raise ValueError("an array is malformed")


def unpack_from_peer(packed: Any) -> Array:
    with malformed_as_error():
        return unpack_integers(packed, _MOST_IN_A_MESSAGE)


def _inflate(count: int, stride: int, width: int, data: bytes) -> Array:
    try:
        planes = zlib.decompressobj(_RAW_DEFLATE).decompress(data, count * width)
    except zlib.error as error:
        raise ValueError("an array does not inflate") from error
    if len(planes) != count * width:
        raise ValueError("an array is cut short")
    return _from_planes(np.frombuffer(planes, np.uint8), count, stride)


def pack_plan(plan: Plan) -> list[Any]:
    packed = _pack_rows(plan.xors)
    if mixes := plan.mixes:
        packed += [*_pack_rows(mixes.inputs), pack_integers(mixes.sizes), pack_integers(mixes.known)]
    return packed if plan.xors.weights is None else [*packed, pack_integers(plan.xors.weights)]


def unpack_plan(packed: Any) -> Plan:
    xors = _unpack_rows(*packed[:2])
    if len(packed) % 2:
        weights, packed = unpack_integers(packed[-1]), packed[:-1]
        if len(weights) != len(xors.terms) or ((weights < 1) | (weights > 255)).any():
            raise ValueError("the weights do not match their terms")
        xors.weights = weights.astype(np.uint8)
    if len(packed) == 2:
        return Plan(xors)
    inputs = _unpack_rows(*packed[2:4])
    sizes, known = map(unpack_integers, packed[4:])
    if len(sizes) != len(known) or not _fill(sizes, len(inputs)) or ((known < 0) | (known > sizes)).any():
        raise ValueError("the generations do not match their inputs")
    return Plan(xors, Mixes(inputs, sizes, known))


def pack_versioning(versioning: Versioning) -> list[Any]:
    return [versioning.needs, *(_pack_update(versioning.update) if versioning.update else [])]


def unpack_versioning(packed: Any) -> Versioning:
    match packed:
        case [int(needs), *update]:
            return Versioning(needs, _unpack_update(*update) if update else None)
    raise ValueError("a round's version is malformed")


def pack_start(start: CacheStart) -> list[Any]:
    return [*start[:-1], *_pack_update(start.update)]


def unpack_start(packed: Any) -> CacheStart:
    match packed:
        case [int(place), int(kind), int(budget), int(seed), *update] if min(place, seed) >= 0:
            return CacheStart(place, kind, budget, seed, _unpack_update(*update))
    raise ValueError("a cache's start is malformed")


def _pack_update(update: Update) -> list[Any]:
    return [update.version, *map(pack_integers, update.orders)]


def _unpack_update(version: Any, *columns: Any) -> Update:
    orders = ShareOrders(*map(unpack_integers, columns))
    if type(version) is not int or len(set(map(len, orders))) != 1:
        raise ValueError("an update is malformed")
    return Update(version, orders)


def _pack_rows(rows: Rows) -> list[Any]:
    counts = rows.counts
    even = len(rows) > 0 and len(rows.terms) == counts[0] * len(rows) > 0
    return [pack_integers(counts), pack_integers(rows.terms, int(counts[0]) if even else 1)]


def _unpack_rows(packed_counts: Any, packed_terms: Any) -> Rows:
    counts, terms = unpack_integers(packed_counts), unpack_integers(packed_terms)
    if not _fill(counts, len(terms)):
        raise ValueError("the rows do not match their terms")
    return Rows(offsets(counts), terms)


def _fill(counts: Array, total: int) -> bool:
    """Say whether runs of these lengths cover exactly `total` things. Seen as unsigned, a negative length is huge."""
    return bool(counts.sum() == total and counts.view(np.uint64).max(initial=0) <= total)
