"""A packet goes at the speed of the slowest user that it serves.

So the k slowest users' packets are as many as any k users need, and each further user adds its own. For
`man` with speeds c(0) ≤ c(1) ≤ ..., that is Σ C(K-1-k, t) / c(k), over C(K, t).

>>> from emulator.formulas.schemes.man import ManCorner
>>> airtime([Fraction(1, 4), 1, 1, 1], ManCorner(files=4, users=4, order=1).rate_of_some)
Fraction(15, 4)
"""

from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction


def airtime(speeds: Sequence[Fraction | float], used_by: Callable[[int], Fraction | None]) -> Fraction | None:
    """Return the airtime for files of one unit and demands that all differ, or None where a formula is lacking."""
    total, sent, served = Fraction(0), Fraction(0), 0
    for speed, users in sorted(Counter(speeds).items()):
        served += users
        if (rate := used_by(served)) is None:
            return None
        total, sent = total + (rate - sent) / Fraction(speed), rate
    return total
