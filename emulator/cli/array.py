"""`ccemu array`: check an array without running it, or print the best built-in one."""

import json
import sys
from argparse import Namespace
from fractions import Fraction
from typing import Any

from emulator.cli.options import parsed
from emulator.errors import InputError, counted
from emulator.formulas.names import cache_size
from emulator.formulas.networks.antennas import MOST_USERS
from emulator.inputs import values
from emulator.inputs.array_file import read_array
from emulator.inputs.scenario import Scenario
from emulator.plan.networks import shape_of
from emulator.report.latex import array_latex
from emulator.report.units import printable
from emulator.schemes.pda import Pda
from emulator.studies.arrays import ArrayFigures, best_built_in, coding_gain, rivals_of

FORMAT = 1
USUAL_PIECES = 1024
_MOST_SHOWN = 10
_SYSTEM_KEYS = ("users", "memory", "files", "max_pieces")


def show_array(arguments: Namespace) -> int:
    antennas = parsed("antennas", arguments.antennas, values.whole(1, MOST_USERS))
    given = Scenario(**{key: getattr(arguments, key) for key in _SYSTEM_KEYS})
    if arguments.file is None:
        _print_best(given, antennas, "json" if arguments.json else arguments.format or "csv")
    elif any(map(given.gives, _SYSTEM_KEYS)) or arguments.format:
        raise InputError(
            "array: give either a file to check, or -K and -M for a built-in array; see ccemu array --help"
        )
    else:
        _check(values.text(arguments.file.removeprefix("pda:") or "."), antennas, arguments.json)
    return 0


def _check(path: str, antennas: int, as_json: bool) -> None:
    notes: list[str] = []
    try:
        own = ArrayFigures.of(path, shape_of(Pda(1, read_array(path, notes, antennas))))
    except InputError as error:
        raise InputError(f"array: {str(error).removeprefix('scheme: ')}") from None
    rivals = [(each, "ties" if each.costs() == own.costs() else "beats") for each in rivals_of(own, antennas)]
    if as_json:
        built_in = [_fields(each) | {"standing": standing} for each, standing in rivals]
        print(json.dumps({"format": FORMAT, **_fields(own), "built_in": built_in, "notes": notes}, indent=2))
        return
    print(printable(f"{path} is a valid array{f' for {antennas} antennas' * (antennas > 1)}: {_in_words(own)}"))
    if rivals:
        print(f"\n{'Built-in':<10}{'rate':>10}{'pieces':>10}{'M/N':>10}")
    else:
        print("\nNo built-in array beats or ties it: each has a higher rate, more pieces or a larger cache.")
    for each, standing in rivals[:_MOST_SHOWN]:
        print(
            f"{standing + ' it':<10}{float(each.rate):>10.4f}{each.pieces:>10,}{float(each.share):>10.4f}  {each.name}"
        )
    if len(rivals) > _MOST_SHOWN:
        print(f"and {len(rivals) - _MOST_SHOWN:,} more; --json lists them all")
    for note in notes:
        print(printable(note))


def _print_best(given: Scenario, antennas: int, form: str) -> None:
    if not given.gives("users") or given.memory is None or isinstance(given.memory, tuple):
        raise InputError("array: give a file to check, or -K and one -M for a built-in array; see ccemu array --help")
    files = given.files if given.gives("files") else given.users
    share = cache_size(given.memory, None, files, given.users) / files
    figures, array = best_built_in(given.users, share, given.max_pieces or USUAL_PIECES, antennas)
    csv = array.to_csv()
    rows = [line.split(",") for line in csv.split()]
    if form == "json":
        cells = [[int(cell) if cell.isdecimal() else cell for cell in row] for row in rows]
        print(json.dumps({"format": FORMAT, **_fields(figures), "cells": cells}))
        return
    print(csv if form == "csv" else array_latex(rows), end="")
    unused = f" It leaves part of M/N = {share} unused." * (figures.share < share)
    print(f"{figures.name}: {_in_words(figures)}{unused}", file=sys.stderr)


def _fields(figures: ArrayFigures) -> dict[str, Any]:
    shape = figures.shape
    exact = {"share": figures.share, "rate": figures.rate, "gain": coding_gain(shape) if shape else None}
    return {
        "name": figures.name,
        **(shape._asdict() if shape else {"pieces": figures.pieces}),
        **{key: None if value is None else float(value) for key, value in exact.items()},
        "exact": {key: None if value is None else str(value) for key, value in exact.items()},
    }


def _in_words(figures: ArrayFigures) -> str:
    assert figures.shape is not None
    (users, pieces, stars, symbols), gain = figures.shape, coding_gain(figures.shape)
    counts = f"{counted(users, 'user')}, {counted(pieces, 'piece')}, {counted(stars, 'star')} in a column"
    return (
        f"{counts} and {counted(symbols, 'symbol')}. At M/N = {figures.share}, its rate is {_number(figures.rate)}"
        + ("." if gain is None else f" and its coding gain {_number(gain)}.")
    )


def _number(value: Fraction) -> str:
    return str(value) if value.denominator == 1 else f"{value} = {float(value):.4g}"
