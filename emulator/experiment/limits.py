"""What a run costs, worked out before any of it is spent."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil, comb, log10
from typing import NamedTuple

from emulator.errors import InputError
from emulator.experiment.scenario import MOST_PIECES
from emulator.theory import sharing
from emulator.theory.corners import BY_SUBSETS, Corner, corners, ends
from emulator.theory.sharing import Share

MOST_PACKETS = 8_000_000
MOST_TERMS = 100_000_000
# `best` counts less padding than this as none, so that it picks the envelope's corners where they fit.
_SLIGHT_PADDING = 1.005
_DIGITS_SHOWN = 15


class Cost(NamedTuple):
    """Worst-case counts: pieces per file, packets, the terms in them, and the terms in one cache."""

    pieces: int
    packets: int
    terms: int
    cache_terms: int


def cost(corner: Corner) -> Cost:
    pieces, order = corner.pieces, corner.order
    packets, entries = ceil(corner.worst_rate * pieces), ceil(corner.memory * pieces)
    if corner.construction in BY_SUBSETS:
        mixes_files = corner.construction == "man" and packets < comb(corner.users, order + 1)
        terms = min(corner.files, corner.users) * pieces if mixes_files else packets * (order + 1)
        return Cost(pieces, packets, max(terms, pieces * order), entries)
    return Cost(pieces, packets, 2 * packets, entries * (2 if corner.construction == "ag" else order or 1))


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
    spent = cost(corner) if pieces <= MOST_PIECES else Cost(pieces, 0, 0, 0)
    return excess(spent, corner.files, corner.users)


def _runs(corner: Corner) -> bool:
    return _corner_excess(corner) is None


def runnable(names: Sequence[str], files: int, users: int) -> list[Corner]:
    """The named schemes' corners that are within the limits."""
    # Piece counts are binomial, so only orders near either end can be small.
    reach = MOST_PIECES.bit_length()
    levels = {
        t for t in (*range(reach), *range(users - reach, users)) if 0 < t < users and comb(users, t) <= MOST_PIECES
    }
    found = ends(files, users)
    for name in names:
        if name == "gomez":
            orders = {g for g in (*range(reach), *range(files - reach, files + 1)) if 0 < g <= files}
            found += [Corner("cfl" if g == files else name, files, users, g) for g in sorted(orders)]
        elif name in BY_SUBSETS:
            found += [Corner(name, files, users, t) for t in sorted(levels)]
        else:
            found += [c for c in corners(name, files, users) if c.construction != "man" or c.order in levels]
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
    names = ["yma", "man"] + (["ag", "gomez"] if files <= users else [])
    candidates = [Corner("gbc", files, users)] if users > 1 else []
    candidates = [*filter(_runs, candidates), *runnable(names, files, users)]
    options = [[Share(corner, Fraction(1))] for corner in candidates if corner.memory == memory]
    lower, upper = [c for c in candidates if c.memory < memory], [c for c in candidates if c.memory > memory]
    options += [sharing.between([low, high], memory) for low in lower for high in upper]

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
        names = [name if name != "gbc" else "cfl" if files <= users else "uncoded" for name in scheme.split("+")]
        own = runnable(names, files, users) + [c for c in [Corner("gbc", files, users)] if "gbc" in scheme and _runs(c)]
        nearest = min(own, key=lambda each: abs(each.memory - memory))
        rival = _best_that_runs(files, users, memory, file_size)
        other = "lower users or files"
        if rival:
            other = f"scheme = best at this memory (rate {float(sharing.shared_rate(rival, min(files, users))):.4g})"
        raise InputError(
            f"memory: {scheme} at M = {memory} uses {corner.name}, which needs {passed}; "
            f"the nearest that runs is memory = {nearest.memory} ({_pieces(nearest.pieces)}), or {other}"
        )
