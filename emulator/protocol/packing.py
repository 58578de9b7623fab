"""Integer arrays and plans in a frame's head. They are packed tight, since headers count as traffic."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from emulator.coding.rows import Array, Mixes, Plan, Rows, offsets

MOST_INTEGERS = 1 << 28
_LISTED, _PROGRESSION, _DEFLATED = range(3)
_FEW = 12
_RAW_DEFLATE = -15


def pack_integers(listed: Array | Sequence[int], stride: int = 1) -> list[Any]:
    """`stride` is the distance at which values tend to be alike."""
    if len(listed) <= _FEW:
        return [_LISTED, *map(int, listed)]
    values = np.asarray(listed, np.int64)
    step = int(values[1] - values[0])
    if (values[1:] - values[:-1] == step).all():
        return [_PROGRESSION, len(values), int(values[0]), step]
    changes = values.astype(np.int64)
    changes[stride:] -= values[:-stride]
    folded = ((changes << 1) ^ (changes >> 63)).astype("<u8")
    width = max(1, -(-int(folded.max()).bit_length() // 8))
    planes = folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes()
    return [_DEFLATED, len(values), stride, width, zlib.compress(planes, 2, _RAW_DEFLATE)]


def unpack_integers(packed: Any) -> Array:
    match packed:
        case [0, *values] if all(type(value) is int for value in values):
            return np.array(values, np.int64)
        case [1, int(count), int(first), int(step)] if 0 <= count <= MOST_INTEGERS:
            return np.arange(count) * step + first
        case [2, int(count), int(stride), int(width), bytes(data)] if (
            0 < stride <= count <= MOST_INTEGERS and 0 < width <= 8
        ):
            return _inflate(count, stride, width, data)
    raise ValueError("an array is malformed")


def _inflate(count: int, stride: int, width: int, data: bytes) -> Array:
    try:
        planes = zlib.decompressobj(_RAW_DEFLATE).decompress(data, count * width)
    except zlib.error as error:
        raise ValueError("an array does not inflate") from error
    spread = np.zeros((-(-count // stride) * stride, 8), np.uint8)
    spread[:count, :width] = np.frombuffer(planes, np.uint8).reshape(width, count).T
    folded = spread.view("<u8").ravel()
    changes = (folded >> np.uint64(1)).astype(np.int64) ^ -(folded & np.uint64(1)).astype(np.int64)
    return np.cumsum(changes.reshape(-1, stride), axis=0).ravel()[:count]


def pack_plan(plan: Plan) -> list[Any]:
    packed = _pack_rows(plan.xors)
    if mixes := plan.mixes:
        packed += [*_pack_rows(mixes.inputs), pack_integers(mixes.sizes), pack_integers(mixes.known)]
    return packed


def unpack_plan(packed: Any) -> Plan:
    xors = _unpack_rows(*packed[:2])
    if len(packed) == 2:
        return Plan(xors)
    inputs = _unpack_rows(*packed[2:4])
    sizes, known = map(unpack_integers, packed[4:])
    if len(sizes) != len(known) or not _fill(sizes, len(inputs)) or ((known < 0) | (known > sizes)).any():
        raise ValueError("the generations do not match their inputs")
    return Plan(xors, Mixes(inputs, sizes, known))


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
    """Whether runs of these lengths cover exactly `total` things. Seen as unsigned, a negative one is huge."""
    return bool(counts.sum() == total and counts.view(np.uint64).max(initial=0) <= total)
