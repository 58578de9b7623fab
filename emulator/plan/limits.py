"""What a run costs, worked out before any of it is spent."""

from math import log10

from emulator.formulas.corner import MOST_PIECES, Corner, Cost

MOST_PACKETS = 8_000_000
MOST_TERMS = 100_000_000
_DIGITS_SHOWN = 15


def excess(spent: Cost, files: int, users: int) -> str | None:
    for count, most, what in (
        (spent.pieces, MOST_PIECES, "pieces per file"),
        (spent.packets, MOST_PACKETS, "packets"),
        (spent.terms, MOST_TERMS, "terms in its packets"),
        (spent.pieces * files, MOST_TERMS, "pieces in the library"),
        (spent.cache_terms * users, MOST_TERMS, "terms in all caches"),
    ):
        if count > most:
            pieces = "" if what == "pieces per file" else f"{pieces_text(spent.pieces)} per file and "
            return f"{pieces}{_count(count)} {what}, over the limit of {most:,}"
    return None


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**_DIGITS_SHOWN else f"about 10^{log10(number):.0f}"


def pieces_text(number: int) -> str:
    return "1 piece" if number == 1 else f"{_count(number)} pieces"


def corner_excess(corner: Corner) -> str | None:
    # A huge count is slow to work out, and only its power of ten is shown.
    pieces = corner.pieces if corner.log_pieces <= _DIGITS_SHOWN else 10 ** round(corner.log_pieces)
    spent = corner.cost if pieces <= MOST_PIECES else Cost(pieces, 0, 0, 0)
    return excess(spent, corner.files, corner.users)
