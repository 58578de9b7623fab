"""Placement delivery arrays as people type or paste them: which cells are labels, and which are stars."""

import re
from collections.abc import Iterator

import numpy as np

from emulator.errors import InputError, shown
from emulator.inputs.array_text import Row, tables_in
from emulator.inputs.own_array import DeliveryArray, source_of
from emulator.inputs.text import read_text
from emulator.kernels.arrays import Array
from emulator.schemes.pda import STAR, Pda

MOST_BYTES = 32 << 20
_STARS = {"*", "∗", "⋆", "★", "＊", r"\ast", r"\star", r"\*"}
# These may stand for a star in an array that has none.
_STAND_INS = ("-1", "", "x", "X", "×", r"\times", "-", ".", "None", "nan", "NaN", "<NA>", "0")


def read_array(path: str, notes: list[str], antennas: int = 1) -> Array:
    """Return the cells of the one valid array that the file can be read as, with `STAR` for a star."""
    tables = tables_in(read_text("scheme", path, MOST_BYTES, notes))
    arrays = [table for table in tables if any(_is_data(cells) for _, cells in table)]
    if not arrays:
        raise InputError(f"scheme: {path} holds no array; write a row for each piece, of * and whole numbers")
    rows = [row for table in tables for row in table]
    readings = list(_readings(rows))
    valid = [(cells, remarks) for cells, remarks in readings if _is_valid(cells, antennas)]
    apart = (
        len(arrays) > 1
        and sum(any(_is_valid(cells, antennas) for cells, _ in _readings(each)) for each in arrays if len(each) > 1) > 1
    )
    if apart or (len(arrays) > 1 and not valid and all(len(each) > 1 for each in arrays)):
        count = "two" if len(arrays) == 2 else len(arrays)
        starts = " and ".join(str(table[0][0]) for table in arrays[:4])
        raise InputError(f"scheme: {path} holds {count} arrays, at lines {starts}; keep one in each file")
    if valid:
        return _the_only(valid, path, notes)
    raise InputError(f"scheme: {path}{_diagnosis([body for body, _ in _bodies(rows)], readings, antennas)}")


def own_cells(scheme: object, notes: list[str], antennas: int) -> Array:
    """Rows that are held in memory have no labels to look for."""
    if not isinstance(scheme, DeliveryArray):
        return read_array(source_of(scheme), notes, antennas)
    rows = [(number, list(cells)) for number, cells in enumerate(scheme.rows, 1)]
    readings = list(_readings_of(rows, []))
    if valid := [(cells, remarks) for cells, remarks in readings if _is_valid(cells, antennas)]:
        return _the_only(valid, scheme.label, notes)
    raise InputError(f"scheme: {scheme.label}{_diagnosis([rows], readings, antennas)}")


def _the_only(valid: list[tuple[Array, list[str]]], path: str, notes: list[str]) -> Array:
    if len({remarks[-1] for cells, remarks in valid if cells.shape == valid[0][0].shape}) > 1:
        raise InputError(f"scheme: {path} is a valid array with either of two symbols for a star; write its stars as *")
    notes += [remark.format(path=path) for remark in valid[0][1] if remark]
    return valid[0][0]


def _is_valid(cells: Array, antennas: int) -> bool:
    return not Pda(1, np.ascontiguousarray(cells)).faults(antennas)


def _is_data(cells: list[str]) -> bool:
    """Tell data from a title or a header. A first row with a typo must get its error, and not be skipped."""
    plain = sum(cell in _STARS or cell in _STAND_INS or _number(cell) is not None or _is_short(cell) for cell in cells)
    return bool(_STARS.intersection(cells)) or (2 * plain > len(cells) and any(cells))


def _is_short(cell: str) -> bool:
    return len(cell) == 1 or re.fullmatch(r"[({][\w,;. ]*[)}]|\d+(,\d+)+", cell) is not None


def _number(cell: str) -> int | None:
    number = re.fullmatch(r"(-?\d{1,15})(?:\.0*)?", cell)
    return int(number[1]) if number else None


def _bodies(rows: list[Row]) -> Iterator[tuple[list[Row], list[str]]]:
    """Yield the rows without a title, and without or with labels for users and pieces. The plainest comes first."""
    titles = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), 0)
    for skipped in dict.fromkeys((titles, titles + 1, 0)):
        above, body = rows[:skipped], rows[skipped:]
        if not body or (above and _STARS.intersection(above[-1][1])):
            continue
        if skipped > titles and not _are_labels([cell for cell in above[-1][1] if cell], corner=True):
            continue
        remarks = [f"Line {line} of {{path}} was taken as a title or header." for line, _ in above]
        yield body, remarks
        if all(len(cells) > 1 for _, cells in body) and _are_labels([cells[0] for _, cells in body], corner=False):
            yield (
                [(line, cells[1:]) for line, cells in body],
                [*remarks, "The first column of {path} was taken as labels."],
            )


def _are_labels(cells: list[str], corner: bool) -> bool:
    """Labels all differ, and are either words or a count from 0 or 1. A row of them may start with a corner word."""
    if not cells or len(set(cells)) < len(cells) or _STARS.intersection(cells) or "" in cells:
        return False
    numbers = [_number(cell) for cell in cells]
    numbers = numbers[1:] if corner and numbers[0] is None else numbers
    counts: list[object] = [list(range(first, first + len(numbers))) for first in (0, 1)]
    return (
        numbers in counts
        or sum(number is None for number in numbers) == len(numbers)
        or all(len(cell) > 1 for cell in cells)
    )


def _readings(rows: list[Row]) -> Iterator[tuple[Array, list[str]]]:
    """Yield each way to read the rows as stars and symbols, with remarks of which the last names the star."""
    for body, remarks in _bodies(rows):
        yield from _readings_of(body, remarks)


def _readings_of(body: list[Row], remarks: list[str]) -> Iterator[tuple[Array, list[str]]]:
    if len({len(cells) for _, cells in body}) > 1 or _ends_empty(body):
        return
    cells = [[str(n) if (n := _number(cell)) is not None else cell for cell in own] for _, own in body]
    found = {cell for own in cells for cell in own}
    for stars in [_STARS] if found & _STARS else [*({each} for each in _STAND_INS if each in found), set()]:
        symbols = found - stars
        if _are_alike(symbols) and (stars or not (found & set(_STAND_INS) - {"0"})):
            numbers = {symbol: int(symbol) if symbol.isdecimal() else i for i, symbol in enumerate(sorted(symbols), 1)}
            star = (
                f"{shown(min(stars)) if min(stars) else 'An empty cell'} in {{path}} was taken as a star."
                if stars and stars is not _STARS
                else ""
            )
            yield np.array([[numbers.get(cell, STAR) for cell in own] for own in cells], np.int64), [*remarks, star]


def _ends_empty(body: list[Row]) -> bool:
    """An empty last column may be a missing user, or the lines may only end in a delimiter."""
    return not any(cells[-1] for _, cells in body)


def _are_alike(symbols: set[str]) -> bool:
    """Symbols must all be whole numbers, or none: one word among numbers is a typo."""
    return "" not in symbols and "-1" not in symbols and len({symbol.isdecimal() for symbol in symbols}) <= 1


def _diagnosis(bodies: list[list[Row]], readings: list[tuple[Array, list[str]]], antennas: int) -> str:
    """Return the rest of the error that starts "scheme: PATH", for rows that give no valid array."""
    # Words down the side are labels, whatever else is wrong.
    body = (
        bodies[1]
        if len(bodies) > 1 and len(bodies[1]) == len(bodies[0]) and _number(bodies[0][0][1][0]) is None
        else bodies[0]
    )
    for row, (line, cells) in enumerate(body, 1):
        if len(cells) != len(body[0][1]):
            return (
                f", line {line}: row {row} has {len(cells)} cells and row 1 has "
                f"{len(body[0][1])}; give every row a cell for each user"
            )
    if _ends_empty(body):
        return (
            f", line {body[0][0]} on: the last column is empty; fill it in, or remove the delimiter that ends each line"
        )
    invalid = " is no valid placement delivery array" + (f" for {antennas} antennas" if antennas > 1 else "")
    transposed = "its transpose is; give each user a column, and each piece a row"
    is_transposed = any(_is_valid(cells.T, antennas) for cells, _ in readings)
    if is_transposed and antennas == 1:
        return f"{invalid}, but {transposed}"
    if readings:  # With antennas, a transpose is often valid by chance.
        faults = "; ".join(Pda(1, readings[0][0]).faults(antennas))
        return f"{invalid}: {faults}{f'. But {transposed}' * is_transposed}"
    odd = (
        (line, row, column, cell)
        for row, (line, cells) in enumerate(body, 1)
        for column, cell in enumerate(cells, 1)
        if cell not in _STARS and not str(_number(cell)).isdecimal()
    )
    line, row, column, cell = next(odd, (body[0][0], 1, 1, body[0][1][0]))
    return (
        f", line {line}: the cell in row {row}, column {column} is {shown(cell)}; write * or a symbol like the others"
    )
