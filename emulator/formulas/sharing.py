"""From a centralized scheme's name to the corners that serve a cache size."""

from bisect import bisect_left
from fractions import Fraction
from math import gcd

from emulator.errors import InputError
from emulator.formulas.corner import Corner
from emulator.formulas.envelope import Share, between, hull, on_envelope, on_line
from emulator.formulas.formula import Chooser, CornerFormula
from emulator.formulas.registry import formula_of
from emulator.formulas.schemes.uncoded import ends


def split(scheme: str, files: int, users: int, memory: Fraction, max_pieces: int | None = None) -> list[Share]:
    """One name shares memory between neighbouring corners, and `a+b` on the lower convex envelope."""
    if isinstance(formula := formula_of(scheme), Chooser):
        if max_pieces is None:
            return formula.unlimited(files, users, memory)
        from emulator.formulas.choice import least_rate

        return least_rate(formula, files, users, memory, max_pieces)
    if "+" not in scheme:
        return between(corners(scheme, files, users, near=memory), memory)
    return on_envelope([corner for name in scheme.split("+") for corner in corners(name, files, users)], memory)


def corner_formula(scheme: str) -> CornerFormula:
    formula = formula_of(scheme)
    assert isinstance(formula, CornerFormula)
    return formula


def corners(scheme: str, files: int, users: int, near: Fraction | None = None) -> list[Corner]:
    """List a scheme's corners by rising memory. With `near`, some far from that memory are left out."""
    formula = corner_formula(scheme)
    if formula.needs_many_users and files > users:
        raise InputError(
            f"scheme: {scheme} needs at least as many users as files, but N = {files} and K = {users}; "
            "raise users, or use gbc, yma or best"
        )
    # Later entries win where two share a memory: the plain ends, then the scheme's own construction.
    by_memory = {float(each.memory): each for each in [*formula.corners(files, users, near), *ends(files, users)]}
    return [by_memory[memory] for memory in sorted(by_memory)]


def prior(files: int, users: int, memory: Fraction) -> Fraction:
    """Return the paper's R_b, the best curve known before GBC."""
    n, k = files, users
    known = corners("man", n, k) + (corners("cfl", n, k) if n <= k else [])
    points = [(corner.memory, corner.worst_rate) for corner in known]
    if 4 <= n < k <= 3 * n / 2 and gcd(n, k) > 1:
        points.append((Fraction(n - 1, k), Fraction(n, k) + Fraction(k, 2) - 1))
    lowest = [points[i] for i in hull(points)]
    above = max(1, bisect_left(lowest, memory, key=lambda point: point[0]))
    return on_line(lowest[above - 1], lowest[above], memory)
