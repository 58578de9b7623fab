"""Cutting text into tables of cells: delimited or Markdown rows, LaTeX, or a Python, numpy or MATLAB literal."""

import re
from collections.abc import Iterable, Iterator

# A row is its line number and its cells.
Row = tuple[int, list[str]]

_LATEX_TRIMMINGS = re.compile(
    r"\\(?:hline|cline\{.*?\}|(?:top|mid|bottom)rule|math(?:bf|rm)|text(?:bf)?|bm|left|right|[,;! ])|[$~]|(?<!\\)[{}]"
)
_LATEX_BODY = re.compile(
    r"\\begin\{((?:array|tabular)|\w*matrix)\}(?:(?<=[yr]\})\s*\{(?:[^{}]|\{[^{}]*\})*\})?(.*?)\\end\{\1\}", re.DOTALL
)
# A comma or a space inside brackets or quotes is part of its cell, as in (1,2).
_GROUP = re.compile(r"""\([^()\n]*\)|\{[^{}\n]*\}|'[^'\n]*'|"[^"\n]*(?:")""")
_HIDDEN = str.maketrans(", ;", "\ue000\ue001\ue002")
_SHOWN = str.maketrans("\ue000\ue001\ue002", ", ;", "\"'$`")


def tables_in(text: str) -> list[list[Row]]:
    """Tables are apart if they have their own brackets or environments, or if blank lines part groups of rows."""
    text = text.replace("−", "-")
    tables: Iterable[list[Row]]
    if "&" in text or "\\\\" in text:
        tables = _latex_tables(re.sub(r"(?m)(?<!\\)%.*", "", text))
    else:
        text = re.sub(r"(?m)(?:#|(?<!\S)%).*", "", text)
        tables = _literal_tables(text) if re.search(r"\[\s*\[|\[[^\]]*[;\n]", text) else _delimited_tables(text)
    return [table for table in tables if table]


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip(" " if delimiter == "\t" else None)
    if re.fullmatch(r"\([^()]*\),?|\[[^\[\]]*\],?", line):  # The whole row is in brackets.
        line = line.rstrip(",")[1:-1]
    hidden = _GROUP.sub(lambda group: group[0].translate(_HIDDEN), line)
    if "|" in hidden:
        cells = re.split(r"\|", hidden.strip().removeprefix("|").removesuffix("|"))
        # A single bar among spaces only sets the labels off.
        cells = hidden.replace("|", " ").split() if hidden.count("|") == 1 and len(hidden.split()) > 3 else cells
    else:
        cells = hidden.split(delimiter) if delimiter in hidden else hidden.split()
    return [_tidy(cell.translate(_SHOWN)) for cell in cells]


def _tidy(cell: str) -> str:
    """Remove Markdown's bold, and the spaces inside a symbol such as (1, 2)."""
    cell = re.sub(r"^\*\*(.+)\*\*$", r"\1", cell.strip())
    return re.sub(r"\s*,\s*", ",", cell)


def _delimiter(text: str) -> str:
    bare = _GROUP.sub("", text) if re.search(r"[^\s(){}]", _GROUP.sub("", text).replace(",", "")) else text
    last = [line for line in bare.split("\n") if line.strip(" ,;\t")][-1:] or [""]
    return next((mark for mark in ("\t", ";", ",") if mark in last[0].rstrip().rstrip(";")), ",")


def _delimited_tables(text: str) -> list[list[Row]]:
    tables: list[list[Row]] = [[]]
    delimiter = _delimiter(text)
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip(",; \t"):
            tables.append([])
        elif not re.fullmatch(r"[-|:+= \t]*(--|==|-\|)[-|:+= \t]*|(?i:sep)=.*|\s*```.*", line):
            tables[-1].append((number, _cells(line if delimiter == ";" else line.rstrip("; "), delimiter)))
    return tables


def _literal_tables(text: str) -> Iterator[list[Row]]:
    depth = start = 0
    for bracket in re.finditer(r"[\[\]]", text):
        start = bracket.end() if depth == 0 else start
        depth = max(0, depth + (1 if bracket[0] == "[" else -1))
        if depth == 0:
            body, line = text[start : bracket.start()], text.count("\n", 0, start) + 1
            rows = re.finditer(r"(?<=\[)[^\[\]]*(?=\])" if "[" in body else r"(?:\.\.\.\s*\n|[^;\n])+", body)
            bare = (
                (row.start(), re.sub(r"\.\.\.|\s+|np\.", lambda m: " " * (m[0] != "np."), row[0]).strip(" ,"))
                for row in rows
            )
            yield [(line + body.count("\n", 0, at), _cells(cells, ",")) for at, cells in bare if cells]


def _latex_tables(text: str) -> Iterator[list[Row]]:
    bodies = [(text.count("\n", 0, body.start(2)) + 1, body[2]) for body in _LATEX_BODY.finditer(text)]
    for line, body in bodies or [(1, text)]:
        table = []
        for row in re.split(r"\\\\(?:\[.*?\])?" if "\\\\" in body else r"(?<=\n)", body):
            bare = _LATEX_TRIMMINGS.sub("", row).replace("\\{", "{").replace("\\}", "}")
            if bare.strip():
                table.append(
                    (line + bare[: len(bare) - len(bare.lstrip())].count("\n"), [_tidy(c) for c in bare.split("&")])
                )
            line += row.count("\n")
        yield table
