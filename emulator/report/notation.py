"""Caches, packets and decoding in the paper's notation, as text for the terminal and the page."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count, repeat

from emulator.errors import counted
from emulator.report.units import printable
from emulator.server.ledger import ANY_PIECES, Derivation, Explanation, PacketLine

_WIDEST, _MOST_TERMS_REPEATED = 60, 3


def combination(line: PacketLine) -> str:
    """⊥{2} marks a term that antennas beam past user 2."""
    if line.terms and line.terms[0][1] == ANY_PIECES:
        return "combinations of " + ", ".join(f"W[{file}]" for file, _ in line.terms)
    beams = [f"⊥{{{','.join(map(str, users))}}}" if users else "" for users in line.passed] or repeat("")
    return _sum((_piece(term) + beam for term, beam in zip(line.terms, beams, strict=False)), line.weights)


def derivation(found: Derivation, user: int, cache: Sequence[PacketLine]) -> str:
    """Packets go by their numbers, and so do long cache entries. The others are written out."""
    held = [_entry(cache[number - 1], f"Z{user}[{number}]") for number in found.entries]
    if not (sources := [f"X{number}" for number in found.packets] + held):
        return f"{_piece(found.piece)} cannot be decoded"
    return _piece(found.piece) + (
        f" = {_sum(sources, found.weights)}" if found.weights else f" from {', '.join(sources)}"
    )


def decoding(user: int, cache: Sequence[PacketLine], derivations: Sequence[Derivation]) -> list[str]:
    """Return a user's derivations, after the long cache entries that they name."""
    used = sorted({number for each in derivations for number in each.entries if _is_long(cache[number - 1])})
    named = [f"Z{user}[{number}] = {combination(cache[number - 1])}" for number in used]
    return named + [derivation(each, user, cache) for each in derivations]


def layer_lines(explanation: Explanation, demands: Sequence[int]) -> Iterator[str]:
    yield "\nCaches"
    for title, lines in explanation.nodes:
        yield f"  {title} = " + (", ".join(map(combination, lines)) or "nothing")
    if explanation.nodes:
        yield "\nWhat each user has at hand"
    for user, lines in enumerate(explanation.caches, 1):
        if any(map(_is_long, lines)):
            yield from (f"  Z{user}[{number}] = {combination(line)}" for number, line in enumerate(lines, 1))
        else:
            yield f"  Z{user} = " + (", ".join(map(combination, lines)) or "nothing")
    numbers = count(1)
    for title, lines in explanation.parts:
        if lines:
            yield f"\n{title} ({counted(sum(line.packets for line in lines), 'packet')})"
        named = [f"X{next(numbers)} = {combination(line)}" for line in lines]
        width = min(_WIDEST, max(map(len, named), default=0))
        for name, line in zip(named, lines, strict=True):
            packets = f"{line.packets:,} packets, " * (line.packets > 1)
            users = f", for user{'s' * (len(line.serves) > 1)} {', '.join(map(str, line.serves))}" * bool(line.serves)
            yield f"  {name:{width}}   {packets}{line.size:,} bytes{users}"
    for user, (file, cache, own) in enumerate(
        zip(demands, explanation.caches, explanation.derivations, strict=True), 1
    ):
        yield f"\nUser {user} wants W[{file}]" + ", and lacks nothing" * (not own)
        yield from (f"  {derivation(each, user, cache)}" for each in own)


def _is_long(entry: PacketLine) -> bool:
    return len(entry.terms) > _MOST_TERMS_REPEATED


def _entry(line: PacketLine, name: str) -> str:
    return name if _is_long(line) else combination(line) if len(line.terms) == 1 else f"({combination(line)})"


def _piece(term: tuple[int, str]) -> str:
    return printable(f"W[{term[0]},{term[1]}]")


def _sum(terms: Iterable[str], weights: Sequence[int]) -> str:
    return " ⊕ ".join(
        term if weight == 1 else f"{weight}·{term}" for term, weight in zip(terms, weights or repeat(1), strict=False)
    )
