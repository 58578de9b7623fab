"""What a run costs, worked out before any of it is spent."""

from collections.abc import Sequence
from fractions import Fraction
from math import log10

from emulator.errors import InputError
from emulator.theory import envelope
from emulator.theory.corner import MOST_PIECES, Corner, Cost
from emulator.theory.envelope import Share
from emulator.theory.formulas.uncoded import ends
from emulator.theory.sharing import corner_formula

MOST_PACKETS = 8_000_000
MOST_TERMS = 100_000_000
# `best` counts less padding than this as none, so that it picks the envelope's corners where they fit.
_SLIGHT_PADDING = 1.005
_DIGITS_SHOWN = 15


def excess(spent: Cost, files: int, users: int) -> str | None:
    """The first limit that is passed, in words."""
    for count, most, what in (
        (spent.pieces, MOST_PIECES, "pieces per file"),
        (spent.packets, MOST_PACKETS, "packets"),
        (spent.terms, MOST_TERMS, "terms in its packets"),
        (spent.pieces * files, MOST_TERMS, "pieces in the library"),
        (spent.cache_terms * users, MOST_TERMS, "terms in all caches"),
    ):
        if count > most:
            pieces = "" if what == "pieces per file" else f"{_pieces(spent.pieces)} per file and "
            return f"{pieces}{_count(count)} {what}, over the limit of {most:,}"
    return None


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**_DIGITS_SHOWN else f"about 10^{log10(number):.0f}"


def _pieces(number: int) -> str:
    return "1 piece" if number == 1 else f"{_count(number)} pieces"


def _corner_excess(corner: Corner) -> str | None:
    # A huge count is slow to work out, and only its power of ten is shown.
    pieces = corner.pieces if corner.log_pieces <= _DIGITS_SHOWN else 10 ** round(corner.log_pieces)
    spent = corner.cost if pieces <= MOST_PIECES else Cost(pieces, 0, 0, 0)
    return excess(spent, corner.files, corner.users)


def _runs(corner: Corner) -> bool:
    return _corner_excess(corner) is None


def runnable(names: Sequence[str], files: int, users: int) -> list[Corner]:
    """The named schemes' corners that are within the limits."""
    formulas = [formula for formula in map(corner_formula, names) if files <= users or not formula.needs_many_users]
    found = ends(files, users) + [corner for formula in formulas for corner in formula.small_corners(files, users)]
    return [corner for corner in dict.fromkeys(found) if _runs(corner)]


def best(files: int, users: int, memory: Fraction, file_size: int) -> list[Share]:
    """The corner, or pair of corners, that sends least for files of this size."""
    if shares := _best_that_runs(files, users, memory, file_size):
        return shares
    passed = _corner_excess(ends(files, users)[-1])
    raise InputError(
        f"users: no centralized scheme runs at N = {files:,}, K = {users:,} and M = {memory}, since even plain "
        f"caches need {passed}; lower users or files"
    )


def _best_that_runs(files: int, users: int, memory: Fraction, file_size: int) -> list[Share] | None:
    candidates = runnable(["gbc", "yma", "man", "ag", "gomez"], files, users)
    options = [[Share(corner, Fraction(1))] for corner in candidates if corner.memory == memory]
    lower, upper = [c for c in candidates if c.memory < memory], [c for c in candidates if c.memory > memory]
    options += [envelope.between([low, high], memory) for low in lower for high in upper]

    def merit(shares: list[Share]) -> tuple[Fraction, int]:
        formula = sum((fraction * corner.worst_rate for corner, fraction in shares), Fraction(0))
        padded = _padded_payload(shares, max(file_size, 1)) / max(file_size, 1)
        return formula if padded <= formula * _SLIGHT_PADDING else padded, sum(c.pieces for c, _ in shares)

    return min(options, key=merit, default=None)


def _padded_payload(shares: list[Share], size: int) -> Fraction:
    """As `Centralized` cuts a file: whole pieces for the upper corner, and the rest, padded, for the lower."""
    low, (high, fraction) = shares[0].corner, shares[-1]
    upper = size * fraction // high.pieces * high.pieces if len(shares) == 2 else 0
    return upper * high.worst_rate + -(-(size - upper) // low.pieces) * low.pieces * low.worst_rate


def check(scheme: str, shares: Sequence[Share], memory: Fraction, file_size: int) -> None:
    """Refuse a point beyond the limits, and name the nearest ones that run."""
    for corner, _ in shares:
        if (passed := _corner_excess(corner)) is None:
            continue
        files, users = corner.files, corner.users
        own = runnable(scheme.split("+"), files, users)
        nearest = min(own, key=lambda each: abs(each.memory - memory))
        rival = _best_that_runs(files, users, memory, file_size)
        other = "lower users or files"
        if rival:
            other = f"scheme = best at this memory (rate {float(envelope.shared_rate(rival, min(files, users))):.4g})"
        raise InputError(
            f"memory: {scheme} at M = {memory} uses {corner.name}, which needs {passed}; "
            f"the nearest that runs is memory = {nearest.memory} ({_pieces(nearest.pieces)}), or {other}"
        )
