"""Placement delivery arrays as people type or paste them: delimited text, or LaTeX rows."""

import re
from collections.abc import Iterator

import numpy as np

from emulator.coding.rows import Array
from emulator.errors import InputError, shown
from emulator.inputs.text import read_text
from emulator.schemes.pda import STAR

MOST_BYTES = 32 << 20
_STARS = {"*", "∗", "⋆", "★", "＊", r"\ast", r"\star"}
_LATEX_TRIMMINGS = re.compile(
    r"\\(?:hline|cline\{.*?\}|(?:top|mid|bottom)rule|math(?:bf|rm)|text(?:bf)?|bm|[,;! ])|[${}~]"
)
_LATEX_BODY = re.compile(
    r"\\begin\{((?:array|tabular)|\w*matrix)\}(?:(?<=[yr]\})\s*\{(?:[^{}]|\{[^{}]*\})*\})?(.*?)\\end\{\1\}", re.DOTALL
)


def read_array(path: str, notes: list[str]) -> Array:
    """The cells, with `STAR` for a star."""
    text = read_text("scheme", path, MOST_BYTES, notes)
    rows: list[list[int]] = []
    for line, cells in _latex_rows(text) if "&" in text or "\\\\" in text else _delimited_rows(text):
        parsed = [_cell(cell) for cell in cells]
        if not rows and not _looks_like_data(cells, parsed):
            notes.append(f"Line {line} of {path} was taken as a title or header.")
            continue
        if None in parsed:
            column = parsed.index(None)
            raise InputError(
                f"scheme: {path}, line {line}: the cell in row {len(rows) + 1}, column {column + 1} is "
                f"{shown(cells[column])}; write * or a whole number, and no row labels"
            )
        if rows and len(cells) != len(rows[0]):
            raise InputError(
                f"scheme: {path}, line {line}: row {len(rows) + 1} has {len(cells)} cells and row 1 has "
                f"{len(rows[0])}; give every row a cell for each user"
            )
        rows.append([cell for cell in parsed if cell is not None])
    if not rows:
        raise InputError(f"scheme: {path} holds no array; write a row for each piece, of * and whole numbers")
    return np.array(rows, np.int64)


def _looks_like_data(cells: list[str], parsed: list[int | None]) -> bool:
    """A first row with a typo must get its error, and not be skipped as a title."""
    return STAR in parsed or 2 * parsed.count(None) < len(cells) or (parsed[0] is not None and len(cells) == 2)


def _cell(text: str) -> int | None:
    if text in _STARS:
        return STAR
    number = re.fullmatch(r"(\d{1,15})(?:\.0+)?", text)
    return int(number[1]) if number else None


def _delimited_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        bare = re.sub(r"""["'\[\]()$]""", "", line.partition("#")[0]).strip().strip(",;|").strip()
        if bare.strip(",;|-: \t") and not bare.lower().startswith("sep="):
            yield number, re.split(r" *[,;|]\s*| *\t *|\s+", bare.rstrip(",; \t"))


def _latex_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    text = re.sub(r"(?m)(?<!\\)%.*", "", text)
    body = _LATEX_BODY.search(text)
    line, rows = (text.count("\n", 0, body.start(2)) + 1, body[2]) if body else (1, text)
    for row in re.split(r"\\\\(?:\[.*?\])?" if "\\\\" in rows else r"(?<=\n)", rows):
        bare = _LATEX_TRIMMINGS.sub("", row)
        if bare.strip():
            yield (line + bare[: len(bare) - len(bare.lstrip())].count("\n"), [c.strip() for c in bare.split("&")])
        line += row.count("\n")
