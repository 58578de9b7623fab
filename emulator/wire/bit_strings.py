"""Numbers, and columns of them, in a string of bits. No number is negative.

The bits lie in 64-bit words, the lowest first, and `at` is a position among them. Writing to no words only moves the
position. Reading past the last word but one gives the position FAILED, and so does all reading from there.
"""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper, inner, int64
from emulator.kernels.machine import bit_length, lowest_one

FAILED = -1
# A column lists each value, or each run of equal values, or each run of values that rise by one.
_EQUAL_RUNS, _RISING_RUNS, _EACH = range(3)
_FORM_BITS, _WIDTH_BITS, _LONGEST = 2, 6, 62


@helper
def _put(words: Array, at: int, value: int, width: int) -> int:
    if len(words):
        shift = np.uint64(at & 63)
        words[at >> 6] |= np.uint64(value) << shift
        words[(at >> 6) + 1] |= np.uint64(value) >> np.uint64(1) >> (np.uint64(63) - shift)
    return at + width


@helper
def _peek(words: Array, at: int) -> np.uint64:
    shift = np.uint64(at & 63)
    return np.uint64(words[at >> 6] >> shift | words[(at >> 6) + 1] << np.uint64(1) << (np.uint64(63) - shift))


@helper
def _get(words: Array, at: int, width: int) -> tuple[int, int]:
    if at == FAILED or (at >> 6) + 1 >= len(words):
        return 0, FAILED
    return int64(_peek(words, at) & ((np.uint64(1) << np.uint64(width)) - np.uint64(1))), at + width


@helper
def put_number(words: Array, at: int, number: int) -> int:
    """Write Elias's gamma code of `number + 1`: n zeros, a one, and its n lower bits."""
    lower = bit_length(np.uint64(number + 1)) - 1
    return _put(words, _put(words, at + lower, 1, 1), number + 1 - (1 << lower), lower)


@helper
def _number_bits(number: int) -> int:
    return int(2 * bit_length(np.uint64(number + 1)) - 1)


@helper
def get_number(words: Array, at: int) -> tuple[int, int]:
    lower = 64 if at == FAILED or (at >> 6) + 1 >= len(words) else lowest_one(_peek(words, at))
    if lower >= _LONGEST:
        return 0, FAILED
    rest, at = _get(words, at + lower + 1, lower)
    return (1 << lower) + rest - 1, at


@inner
def put_column(words: Array, at: int, values: Array) -> int:
    """Write a column in whichever of the three forms is shortest."""
    at = put_number(words, at, len(values))
    if not len(values):
        return at
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    width = bit_length(np.uint64(high - low))
    form, least = _EACH, len(values) * width
    for step in (_EQUAL_RUNS, _RISING_RUNS):
        size = _bits_in_runs(values, step, width, least)
        if size < least:
            form, least = step, size
    at = _put(words, put_number(words, at, low), form | width << _FORM_BITS, _FORM_BITS + _WIDTH_BITS)
    if not len(words):
        return int(at + least)
    first = 0
    while first < len(values):
        at, end = _put(words, at, values[first] - low, width), first + 1
        if form != _EACH:
            end = _end_of_run(values, first, form)
            at = put_number(words, at, end - first - 1)
        first = end
    return at


@helper
def _bits_in_runs(values: Array, step: int, width: int, to_beat: int) -> int:
    """Return the bits that the values take as runs, or `to_beat` if there are too many runs to do better."""
    runs = 1
    for i in range(1, len(values)):
        runs += values[i] != values[i - 1] + step
    if runs * (width + 1) >= to_beat:
        return to_beat
    size = first = 0
    while first < len(values):
        end = _end_of_run(values, first, step)
        size, first = size + width + _number_bits(end - first - 1), end
    return size


@helper
def _end_of_run(values: Array, first: int, step: int) -> int:
    end = first + 1
    while end < len(values) and values[end] == values[end - 1] + step:
        end += 1
    return end


@inner
def get_column(words: Array, at: int, room: Array) -> tuple[int, int]:
    """Read a column into the start of `room`, and return its length and the position after it."""
    count, at = get_number(words, at)
    if not count:
        return 0, at
    low, at = get_number(words, at)
    form_and_width, at = _get(words, at, _FORM_BITS + _WIDTH_BITS)
    form, width, filled = form_and_width & ((1 << _FORM_BITS) - 1), form_and_width >> _FORM_BITS, 0
    if count > len(room) or form > _EACH or width >= _LONGEST:
        return 0, FAILED
    while filled < count:
        (first, at), more = _get(words, at, width), 0
        if form != _EACH:
            more, at = get_number(words, at)
        if at == FAILED or more >= count - filled:
            return 0, FAILED
        for i in range(more + 1):
            room[filled + i] = low + first + i * form
        filled += more + 1
    return count, at
