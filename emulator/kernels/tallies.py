"""A small count for each of 1,024 bits, kept as one `Lanes` for each binary digit, so that all are added to at once.

A tally counts in halves, up to 63. Its last digit stays set once a count has passed that.
"""

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper
from emulator.kernels.lanes import Lanes, in_all, is_empty, largest, load

Tally = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
# A tally starts from so many stored digits.
STORED_DIGITS = 5
FAR = 1 << 30


@helper
def tally_from(digits: Array, at: int) -> Tally:
    """`digits` has a row of words for each digit, the halves first."""
    row, none = digits.shape[1], in_all(0)
    halves, ones, twos = load(digits, at), load(digits, at + row), load(digits, at + 2 * row)
    return halves, ones, twos, load(digits, at + 3 * row), load(digits, at + 4 * row), none, none


@helper
def with_both(tally: Tally, first: Lanes, second: Lanes) -> Tally:
    """Add one for each set bit of `first`, and of `second`."""
    halves, ones, twos, fours, eights, sixteens, beyond = tally
    ones, carry = ones ^ first ^ second, (ones & first) | ((ones ^ first) & second)
    twos, carry = twos ^ carry, twos & carry
    fours, carry = fours ^ carry, fours & carry
    eights, carry = eights ^ carry, eights & carry
    return halves, ones, twos, fours, eights, sixteens ^ carry, beyond | (sixteens & carry)


@helper
def at_least(tally: Tally, least: int) -> Lanes:
    """Mark the counts of at least so many halves, and those that have run over."""
    halves, ones, twos, fours, eights, sixteens, beyond = tally
    # Those are the counts that carry when 64 - least is added.
    added = 64 - min(max(least, 1), 64)
    carry = _carry(twos, added >> 2, _carry(ones, added >> 1, _carry(halves, added, in_all(-(least < 1)))))
    return beyond | _carry(sixteens, added >> 5, _carry(eights, added >> 4, _carry(fours, added >> 3, carry)))


@helper
def _carry(digit: Lanes, added: int, carry: Lanes) -> Lanes:
    return (digit & carry) | ((digit | carry) & in_all(-(added & 1)))


@helper
def highest(tally: Tally, among: Lanes) -> int:
    """Return the highest marked count, in halves. It is `FAR` or more if one has run over, and -`FAR` with none."""
    halves, ones, twos, fours, eights, sixteens, beyond = tally
    # Each lane finds its own highest first, since a step across the lanes takes long.
    found = among, is_empty(among) & in_all(-FAR)
    found = _next(fours, 8, _next(eights, 16, _next(sixteens, 32, found)))
    found = _next(halves, 1, _next(ones, 2, _next(twos, 4, found)))
    return int(largest(found[1] | (in_all(FAR) & (is_empty(among & beyond) ^ in_all(-1)))))


@helper
def _next(digit: Lanes, value: int, so_far: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """Take the highest count's next digit, and keep the marks of the counts that have it too."""
    among, tops = so_far
    lacks = is_empty(among & digit)
    return among & (digit | lacks), tops | (in_all(value) & (lacks ^ in_all(-1)))
