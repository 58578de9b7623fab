"""The published rates, written out the slow and obvious way. Nothing here comes from `emulator.theory`."""

from fractions import Fraction
from math import comb


def choose(n, k):
    return comb(n, k) if n >= 0 else 0


def packets(scheme, k, t, e):
    """At level t, for the schemes that cache by t-sets."""
    if scheme == "man":
        return min(choose(k, t + 1), e * choose(k - 1, t))
    if scheme == "wtp":
        return min(choose(k, t + 1), choose(k - 1, t) + (e - 1) * choose(k - 2, t))
    return choose(k, t + 1) - choose(k - e, t + 1)


def corners(scheme, n, k, e):
    """{M: (pieces, rate)} at the scheme's own corner points."""
    found = {}
    if scheme in ("man", "wtp", "yma"):
        for t in range(1, k):
            found[Fraction(t * n, k)] = comb(k, t), Fraction(packets(scheme, k, t, e), comb(k, t))
    if scheme == "gomez":
        for g in range(1, n + 1):
            saved = Fraction(e * (e + 1), k * (g + 1)) * Fraction(comb(e - 1, g - 1), comb(n - 1, g - 1))
            found[Fraction(n, k * g)] = k * comb(n - 1, g - 1), e - saved
    if scheme == "cfl":
        found[Fraction(1, k)] = k, n * (1 - Fraction(1, k)) if e == n else e
    if scheme == "ag":
        found[Fraction(n - 1, k)] = 2 * k, 1 if e == 1 else e * (1 - Fraction(e, 2 * k))
    if scheme == "gbc":
        found[Fraction(n, k)] = k, e - Fraction(e * (e + 1), 2 * k)
    return found | {Fraction(0): (1, e), Fraction(n): (1, 0)}


def decentralized(scheme, n, k, m, e):
    q = Fraction(m) / n

    def count(t):
        if scheme == "dec-man" or (scheme == "gbd" and t >= 2):
            return comb(k, t + 1)
        return packets("wtp" if scheme == "dec-wtp" else "yma", k, t, e)

    return min(sum(count(t) * q**t * (1 - q) ** (k - t) for t in range(k)), e * (1 - q))


def theorem_2(n, k, m):
    q = Fraction(m) / n
    bracket = (k - n - 2) * (1 + Fraction(k - n - 1, 2) * q) + 1 / q
    return (1 - q) * min(1 / q - bracket * (1 - q) ** (k - 2), n)


def envelope(points, m):
    """The lowest chord over m."""
    return min(
        r1 if m1 == m2 else r1 + (r2 - r1) * (m - m1) / Fraction(m2 - m1)
        for m1, r1 in points
        for m2, r2 in points
        if m1 <= m <= m2
    )


def cut_set(n, k, m):
    return max(0, *(s - s * m / Fraction(n // s) for s in range(1, min(n, k) + 1)))


def stc(n, k, m):
    found = [0]
    for s in range(1, k + 1):
        for rounds in range(1, -(-n // s) + 1):
            rest = max(n - rounds * s, 0)
            mu = min(-(-rest // rounds), k - s)
            found.append((n - s * m - Fraction(mu * rest, s + mu) - max(n - k * rounds, 0)) / rounds)
    return max(found)


def yma_bound(n, k, m):
    points = [
        (Fraction(n - level + 1, s), Fraction(s - 1, 2) + Fraction(level * (level - 1), 2 * s))
        for s in range(1, min(n, k) + 1)
        for level in range(1, s + 1)
    ]
    return envelope([(0, min(n, k)), *points], m)
