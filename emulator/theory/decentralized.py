"""Rates of the decentralized schemes for endless files.

Each is min(Σ count(t)·q^t·(1-q)^(K-t), e(1-q)). The sums are taken in closed form where one exists.
"""

from fractions import Fraction
from math import comb


def rate(scheme: str, users: int, share: Fraction, distinct: int) -> Fraction:
    """`share` is q = M/N. `adaptive` is set beside Theorem 2, which is `gbd`'s rate."""
    q, k, e = share, users, distinct
    if q in (0, 1):
        return e * (1 - q)
    coded = (1 - q) / q * (1 - (1 - q) ** (e if scheme == "dec-yma" else k))
    if scheme in ("gbd", "adaptive"):
        coded -= (k - e) * (1 - q) ** k + comb(k - e, 2) * q * (1 - q) ** (k - 1)
    if scheme == "dec-wtp":
        coded -= _wtp_saving(k, q, e)
    return min(coded, e * (1 - q))


def _wtp_saving(k: int, q: Fraction, e: int) -> Fraction:
    """What `wtp` saves on `man`: C(K-1,t+1) - (e-1)·C(K-2,t) packets at each level t where that is positive."""
    held, missed = q.numerator, q.denominator - q.numerator
    total, weight, t = 0, 1, 0  # weight is C(K-2,t)·held^t
    while t <= k - 2 and (e - 1) * (t + 1) < k - 1:
        total = total * missed + weight * (k - 1) // (t + 1) - (e - 1) * weight
        weight = weight * (k - 2 - t) // (t + 1) * held
        t += 1
    return Fraction(total * missed ** (k - t + 1), q.denominator**k)
