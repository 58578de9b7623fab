"""A table with a name and a number in each row, perhaps among further columns: of popularity, or of titles' lengths."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from emulator.errors import InputError, shown
from emulator.inputs.text import read_text

MOST_BYTES = 128 << 20
_ROWS_SEARCHED = 50
_PLAIN = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,2})?"
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?P<mark>[.,'’_\s])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")
_NUMBER = re.compile(rf"{_PLAIN}|{_IN_THOUSANDS.pattern}")
_TWO_WAYS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
# These headings are in the order in which they are believed.
_COUNT_NAMES = "count request hit view play download weight popularity frequency freq probability share n total"
_FILE_NAMES = "name file filename path url uri key object id fileid item title"
# Without one of these marks between cells, a name may have spaces in it, and the count is the last word or the first.
_MARKS = ("\t", ";", ",", "|")
_LAST_WORD, _FIRST_WORD, _WORDS = "last word", "first word", "words"


class TableKind(NamedTuple):
    """The scenario's `key` names such a table. `headings` are those of its values, and `names` those of its names."""

    key: str
    noun: str
    example: str
    headings: str
    names: str
    is_value: Callable[[str], object]


_COUNTS = TableKind("popularity", "count", "a.mp4,1200", _COUNT_NAMES, _FILE_NAMES, _NUMBER.fullmatch)


class _CountRow(NamedTuple):
    kind: TableKind
    number: int
    line: str
    cells: list[str]

    def is_number(self, place: int) -> bool:
        return place < len(self.cells) and bool(self.kind.is_value(self.cells[place]))

    @property
    def is_data(self) -> bool:
        return len(self.cells) > 1 and any(map(self.is_number, range(len(self.cells))))


def read_counts(path: str, notes: list[str]) -> list[tuple[str, float]]:
    _, names, cells = read_cells(path, _COUNTS, notes)
    if not any(counts := _numbers(path, cells, notes)):
        raise InputError(f"popularity: {path} holds no counts; write a name and a count in each row, as a.mp4,1200")
    return list(zip(names, counts, strict=True))


def read_cells(path: str, kind: TableKind, notes: list[str]) -> tuple[str, list[str], list[str]]:
    """Return the values' heading, the names and the values.

    The value may come first, as from `uniq -c`, if no name is a number or the header says so.
    """
    lines = [
        (number, line)
        for number, line in enumerate(read_text(kind.key, path, MOST_BYTES, notes).split("\n"), 1)
        if line.strip(" \t,;") and not line.startswith("#")
    ]
    delimiter = _delimiter(kind, [line for _, line in lines[:_ROWS_SEARCHED]])
    rows = [_CountRow(kind, number, line, _cells(line, delimiter)) for number, line in lines]
    start = next((at for at, row in enumerate(rows) if row.is_data), len(rows))
    above, rows = rows[:start], rows[start:]

    def no_count(row: _CountRow) -> InputError:
        return InputError(
            f"{kind.key}: {path}, line {row.number}: {shown(row.line.strip())} is not a name and a {kind.noun}; "
            f"write them as {kind.example}"
        )

    # Only one line above the counts may have two cells: the header.
    headers = [row for row in above if len(row.cells) > 1 and not row.line.lower().startswith("sep=")]
    if len(headers) > 1 and delimiter in _MARKS:
        raise no_count(headers[1])
    notes += [f"Line {row.number} of {path} was taken as a title or header." for row in above]
    header = headers[-1].cells if headers else []
    name_at, count_at = _places(path, header, rows[:_ROWS_SEARCHED], notes) if rows else (0, 1)
    if broken := next((row for row in rows if not (row.is_number(count_at) and any(row.cells[name_at:][:1]))), None):
        raise no_count(broken)
    if delimiter == ",":
        _check_commas(path, header, rows, count_at)
    names = [unicodedata.normalize("NFC", row.cells[name_at]) for row in rows]
    return "".join(header[count_at : count_at + 1]), names, [row.cells[count_at] for row in rows]


def _delimiter(kind: TableKind, top: list[str]) -> str:
    def fitting(delimiter: str) -> int:
        rows = [_CountRow(kind, 0, line, _cells(line, delimiter)) for line in top]
        return sum(row.is_data and (delimiter != _LAST_WORD or row.is_number(1)) for row in rows)

    widths = {len(line.split()) for line in top}
    has_header = len(top) > 1 and not _CountRow(kind, 0, "", top[0].split()).is_data
    by_spaces = [_WORDS] if has_header and len(widths) == 1 and min(widths) > 2 else []
    return max((*_MARKS, *by_spaces, _LAST_WORD, _FIRST_WORD), key=fitting)


def _cells(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, without the empty ones at its end."""
    if delimiter not in _MARKS:
        cells = line.rsplit(None, 1) if delimiter == _LAST_WORD else line.split(None, -1 if delimiter == _WORDS else 1)
        return [cell.strip() for cell in cells]
    try:
        cells = [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True), [])
        ]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _places(path: str, header: list[str], top: list[_CountRow], notes: list[str]) -> tuple[int, int]:
    filled = Counter(place for row in top for place, cell in enumerate(row.cells) if cell)
    places = [place for place in sorted(filled) if 2 * filled[place] > len(top)] or [0, 1]
    numbers = [place for place in places if 2 * sum(row.is_number(place) for row in top) > len(top)] or places[-1:]
    key, noun, _, headings, names, _ = top[0].kind
    count_at = _headed(header, headings, numbers)
    others = [place for place in places if place != count_at] or [0]
    name_at = _headed(header, names, others)
    if name_at is None:
        name_at = next((place for place in others if place not in numbers), others[0])
    if count_at is not None:
        return name_at, count_at
    # A number before the name may be its rank.
    numbers = [place for place in numbers if place > name_at] or [place for place in numbers if place != name_at]
    if len(numbers) > 1 and len(header) > max(numbers):
        both = " and ".join(shown(header[place]) for place in numbers)
        raise InputError(f"{key}: {path}: {both} could each hold the {noun}s; head the right column {noun}")
    if len(numbers) > 1:
        notes.append(
            f"The {noun}s in {path} were taken from column {numbers[0] + 1}. A header can name another {noun}."
        )
    return name_at, numbers[0] if numbers else name_at + 1


def _headed(header: list[str], names: str, among: list[int]) -> int | None:
    """A heading that is one of the names goes before one that only has it as a word, such as `view_count`."""
    words = {place: re.findall(r"[A-Z]?[a-z]+|[A-Z]+", header[place]) for place in among if place < len(header)}
    words = {place: [word.lower().removesuffix("s") for word in own] for place, own in words.items()}
    whole = (place for name in names.split() for place, own in words.items() if "".join(own) == name)
    in_part = (place for name in names.split()[:6] for place, own in words.items() if name in own)
    return next(whole, next(in_part, None))


def _check_commas(path: str, header: list[str], rows: list[_CountRow], count_at: int) -> None:
    """Between commas, 1,200 without quotes comes apart into two cells."""
    width = len(header) or min(len(row.cells) for row in rows)
    apart = [row for row in rows if _TWO_WAYS.fullmatch(",".join(row.cells[count_at : count_at + 2]))]
    apart = [row for row in apart if len(row.cells) > count_at + 1 and "." not in row.cells[count_at]]
    for row in apart:
        if len(row.cells) > width or (not header and len(apart) == len(rows)):
            raise InputError(
                f"{row.kind.key}: {path}, line {row.number}: {shown(','.join(row.cells[count_at:]))} could be one "
                f"{row.kind.noun} or several columns; leave the thousands comma out, or give each column a heading"
            )


def _numbers(path: str, texts: list[str], notes: list[str]) -> list[float]:
    """1.200 and 1,200 can be read in two ways. They have thousands marks, unless another count shows a decimal one."""
    clear = [text for text in texts if not _TWO_WAYS.fullmatch(text)]
    decimal_marks = set(filter(None, map(_decimal_mark, clear)))

    def number(text: str) -> float:
        two_ways = _TWO_WAYS.fullmatch(text)
        mark = (two_ways[1] if two_ways[1] in decimal_marks else None) if two_ways else _decimal_mark(text)
        whole, _, fraction = text.rpartition(mark) if mark else (text, "", "")
        return float(re.sub(r"[.,'’_\s]", "", whole) + (f".{fraction}" if mark else ""))

    if doubtful := next(filter(_TWO_WAYS.fullmatch, texts), None):
        other = "with a thousands mark" if doubtful[-4] in decimal_marks else "as a decimal fraction"
        notes.append(
            f"In {path}, counts such as {doubtful} were read as {number(doubtful):g}, and not {other}. "
            "Write them as whole numbers if that is wrong."
        )
    if float("inf") in (numbers := list(map(number, texts))):
        raise InputError(f"popularity: {path} has a count too large to hold; write them as {_COUNTS.example}")
    return numbers


def _decimal_mark(text: str) -> str | None:
    grouped = _IN_THOUSANDS.fullmatch(text)
    marks = [mark for mark in ".," if mark in text and not (grouped and mark == grouped["mark"])]
    return marks[0] if marks else None
