"""A popularity table in a file: a name and a count in each row."""

import csv
import re
import unicodedata

from emulator.errors import InputError, shown
from emulator.inputs.text import read_text

MOST_BYTES = 128 << 20
_COUNT = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?")


def read_counts(path: str, notes: list[str]) -> list[tuple[str, float]]:
    """Lines above the first count are a title or header."""
    lines = read_text("popularity", path, MOST_BYTES, notes).split("\n")
    delimiter = max("\t;,| ", key=lambda each: sum(_row(line, each) is not None for line in lines[:50]))
    table = []
    for number, line in enumerate(lines, 1):
        if row := _row(line, delimiter):
            table.append(row)
        elif line.strip(" \t,;") and not line.startswith("#") and (table or re.search(r"[\t;,|]\s*-?\d", line)):
            raise InputError(
                f"popularity: {path}, line {number}: {shown(line.strip())} is not a name and a count; "
                "write them as a.mp4,1200"
            )
    if not any(count for _, count in table):
        raise InputError(f"popularity: {path} holds no counts; write a name and a count in each row, as a.mp4,1200")
    return table


def _row(line: str, delimiter: str) -> tuple[str, float] | None:
    try:
        cells = line.rsplit(None, 1) if delimiter == " " else next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:
        return None
    match [cell.strip() for cell in cells if cell.strip()]:
        case [name, count] if _COUNT.fullmatch(count):
            return unicodedata.normalize("NFC", name), float(count)
    return None
