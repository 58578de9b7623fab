"""Cells that spaces part. Only a plain space or a tab does, and never a no-break space within a title."""

import re

_CELL = re.compile(r'"((?:[^"]|"")*+)"|(\d{4}-\d\d-\d\d \d\d?:\d\d\S*(?: [AP]M\b)?|\S+)', re.ASCII)
_WORD = re.compile(r'"((?:[^"]|"")*+)"|(\S+)', re.ASCII)
_ONE_SPACE = re.compile(r'(?:^| )(?:"((?:[^"]|"")*+)"|([^ ]*))')
UNCLEAR = "a cell may be empty, and the spaces do not show which", "write - in each empty cell"


def spaced_cells(line: str, width: int, header: str = "", joins_dates: bool = True) -> list[str] | None:
    """Return a line's cells, or None if it is short of `width` and the gap that stands for a cell cannot be told.

    With `joins_dates`, a date and its time are one cell, unless the header has a name for each.

    >>> spaced_cells("1  a", 3), spaced_cells("1        a", 3, header="at user  file"), spaced_cells("1    a", 3)
    (['1', '', 'a'], ['1', '', 'a'], None)
    """
    if line.isascii() and '"' not in line and len(cells := line.split()) == width:
        return cells
    for pattern in (_WORD, _CELL)[: 1 + joins_dates]:
        if len(cells := [quoted or bare for quoted, bare in pattern.findall(line)]) == width:
            return cells
    if len(cells) == 1 and not line.isascii() and " " not in line:  # A table from a web page may have no other spaces.
        return line.split() if not width or len(line.split()) == width else cells
    if len(cells) > width or not (line.startswith(" ") or "  " in line.rstrip()):
        return cells
    joined = re.sub(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d?:\d\d)", "\0", line)
    for each in (line, line.rstrip(), joined, joined.rstrip())[: 2 + 2 * joins_dates]:
        if len(exact := [(quoted or bare).replace("\0", " ") for quoted, bare in _ONE_SPACE.findall(each)]) == width:
            return exact
    return _under(header, line, width)


def _under(header: str, line: str, width: int) -> list[str] | None:
    """In a table whose columns are lined up, each cell stands under its own name, and under no other."""
    names, cells = [each.span() for each in _WORD.finditer(header)], [""] * width
    for cell in _CELL.finditer(line):
        above = [at for at, (start, end) in enumerate(names) if start < cell.end() and cell.start() < end]
        if len(names) != width or len(above) != 1 or cells[above[0]]:
            return None
        cells[above[0]] = cell[1] or cell[2]
    return cells
