"""The layouts that `best` chose from in version 0.1.0, so that a server can go on with the caches of those days."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product

from emulator.formulas.corner import Corner
from emulator.formulas.envelope import Share, between
from emulator.plan.designs.corners import runnable_corners

_SCHEMES = ("gbc", "yma", "man", "ag", "gomez")


def name_of(corner: Corner) -> str:
    return f"{corner.name} {corner.memory / corner.files}"


def layouts_with(pieces: Sequence[int], files: int, users: int, memory: Fraction) -> Iterator[list[Share]]:
    corners = runnable_corners(_SCHEMES, files, users)
    for chosen in product(*([each for each in corners if each.pieces == count] for count in pieces)):
        if shares := _shared(chosen, memory):
            yield shares


def layout_named(names: Sequence[str], files: int, users: int, memory: Fraction) -> list[Share] | None:
    by_name = {name_of(each): each for each in runnable_corners(_SCHEMES, files, users)}
    return _shared([by_name[name] for name in names], memory) if by_name.keys() >= set(names) else None


def _shared(corners: Sequence[Corner], memory: Fraction) -> list[Share] | None:
    match corners:
        case [only] if only.memory == memory:
            return [Share(only, Fraction(1))]
        case [low, high] if low.memory < memory < high.memory:
            return between(corners, memory)
    return None
