"""A popularity table in a file: a name and a count in each row."""

import csv
import re
import unicodedata

from emulator.errors import InputError, shown
from emulator.inputs.text import read_text

MOST_BYTES = 128 << 20
_COUNT = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?")


def read_counts(path: str, notes: list[str]) -> list[tuple[str, float]]:
    """The count may come first, as from `uniq -c`, if no name is a number or the header says so."""
    lines = [
        (n, line)
        for n, line in enumerate(read_text("popularity", path, MOST_BYTES, notes).split("\n"), 1)
        if line.strip(" \t,;") and not line.startswith("#")
    ]
    top = [line for _, line in lines[:50]]
    readings = [(delimiter, count_first) for count_first in (False, True) for delimiter in "\t;,| "]
    delimiter, count_first = max(readings, key=lambda reading: sum(_row(line, *reading) is not None for line in top))
    count_first |= (
        bool(top) and re.match(r'(?i)\W*(counts?|requests|hits|views|weight)"?\s*[\t;,|]', top[0]) is not None
    )
    table: list[tuple[str, float]] = []
    above = 0
    for number, line in lines:
        if row := _row(line, delimiter, count_first):
            table.append(row)
            continue
        # Only one line above the counts may have two cells: the header.
        above += delimiter != " " and delimiter in line.strip(delimiter) and not line.lower().startswith("sep=")
        if table or above > 1:
            raise InputError(
                f"popularity: {path}, line {number}: {shown(line.strip())} is not a name and a count; "
                "write them as a.mp4,1200"
            )
        notes.append(f"Line {number} of {path} was taken as a title or header.")
    if not any(count for _, count in table):
        raise InputError(f"popularity: {path} holds no counts; write a name and a count in each row, as a.mp4,1200")
    return table


def _row(line: str, delimiter: str, count_first: bool) -> tuple[str, float] | None:
    try:
        spaced = line.split(None, 1) if count_first else line.rsplit(None, 1)
        cells = spaced if delimiter == " " else next(csv.reader([line], delimiter=delimiter, strict=True), [])
    except csv.Error:
        return None
    match [cell.strip() for cell in cells if cell.strip()][:: -1 if count_first else 1]:
        case [name, count] if _COUNT.fullmatch(count):
            return unicodedata.normalize("NFC", name), float(count)
    return None
