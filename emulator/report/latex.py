"""Tables for a paper. They need only `booktabs`, and compile with pdflatex whatever the names in them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from emulator.report import comparison_table
from emulator.report.units import printable, short_fraction
from emulator.report.wording import BOUND, short_titles, sweep_standing, system_text

if TYPE_CHECKING:
    from emulator.studies.comparison import ComparisonFields
    from emulator.studies.tables import SweepTables
    from emulator.theory.findings import CheckFields

_SIGNS = (
    {sign: "\\" + sign for sign in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", '"': r"\texttt{\char34}"}
    # These would be read as part of the line break before them, or joined with their neighbours.
    | {sign: f"{{{sign}}}" for sign in "[*`'"}
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}", "ı": r"\i{}"}
    | {
        "×": r"$\times$",
        "–": r"\textendash{}",
        "—": r"\textemdash{}",
        "…": r"\ldots{}",
        "λ": r"$\lambda$",
        "Λ": r"$\Lambda$",
    }
)
# This maps each combining character to its TeX accent.
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
# TeX calls these letters as Unicode does.
_GREEK = "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
# A longer table comes in parts, each of which fits a page.
_MOST_ROWS = 40
_NONE = "--"
_LEGEND = (
    "A rate is the payload, in files. The saving counts headers too, and is over the best cache without coding. "
    "± is a 95% interval."
)
# A saving that was not earned gets the footnote of its standing.
_FOOTNOTES = {
    "serves fewer": (r"$^\dagger$", "It delivers fewer requests than its rival."),
    "exceeds M": (r"$^\ddagger$", "Its caches hold more than $M$."),
    "stalls more": (r"$^\S$", "Its viewers stall more than its rival's."),
    "needs segment": (r"$^\P$", "The log has segments of video, and the rival for those was not counted."),
    "not by coding": (r"$^\ast$", "It would do as well without coding."),
}


def as_text(text: object) -> str:
    r"""A character that the standard fonts lack is given by its number.

    >>> print(as_text("50% & Gündüz 日"))
    50\% \& G\"{u}nd\"{u}z {[}U+65E5]
    """
    return re.sub("-(?=-)", "-{}", "".join(map(_character, unicodedata.normalize("NFC", printable(text)))))


def _character(character: str) -> str:
    base, marks = (parts := unicodedata.normalize("NFD", character))[0], parts[1:]
    if character in _SIGNS or character.isascii():
        return _SIGNS.get(character, character)
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1]
        return rf"$\{name.lower() if character.islower() else name.title()}$"
    if base.isascii() and base.isalpha() and marks in _ACCENTS:
        return rf"\{_ACCENTS[marks]}{{{base}}}"
    return f"{{[}}U+{ord(character):04X}]"


def array_latex(rows: Sequence[Sequence[str]]) -> str:
    body = " \\\\\n".join(" & ".join(row) for row in rows).replace("*", r"\ast")
    return f"\\[\n\\left(\\begin{{array}}{{{'c' * len(rows[0])}}}\n{body}\n\\end{{array}}\\right)\n\\]\n"


def comparison_latex(comparison: "ComparisonFields") -> str:
    """Typeset the ranking, with the best of the counted rivals."""
    rows = comparison_table.rows(comparison, most_counted=1)
    (measure, scale), titles = comparison_table.measure(comparison, rows), short_titles([row.name for row in rows])
    # Where requests come over time, a rate would only say how long the log is.
    size = next((row["wire"] / row["rate"] for row in comparison.ranking if row["rate"] and not comparison.load), None)
    lines = [
        [
            as_text(title),
            *([_figure(row.figures.get("payload", row.figures["wire"]) / size, None, 3)] if size else []),
            _figure(row.sent / scale, row.margin / scale, 2),
            _advantage(row.figures, row.figures.get("standing")),
            _figure(row.figures.get("pieces"), None, 0),
        ]
        for row, title in zip(rows, titles, strict=True)
    ]
    headings = ["Scheme", *(["Rate"] if size else []), measure, r"Saving (\%)", "Pieces"]
    return _table(headings, lines, 1, [comparison.verdict, _LEGEND, *comparison_table.method(comparison)])


def sweep_latex(result: "SweepTables") -> str:
    good = [row for row in result.summary if row["runs_ok"]]
    columns = {"Rate": "measured", "Formula": "theory", "Mirror": "mirror_rate"}
    columns |= {"Bound": "lower_bound"} if "memory" in result.axes else {}
    columns |= {"Airtime (s)": "airtime"} if any(row["by_airtime"] for row in good) else {}
    columns = {title: key for title, key in columns.items() if any(row[key] is not None for row in good)}
    points = [short_titles([_listed(row[key]) for row in result.summary]) for key in result.axes]
    lines = [
        [
            *(as_text(values[number]) for values in points),
            *(_figure(row[key], row.get(f"{key}_ci95"), 3) for key in columns.values()),
            _advantage(row, sweep_standing(result, row)) if row["runs_ok"] else row["status"],
        ]
        for number, row in enumerate(result.summary)
    ]
    symbols = {"files": "$N$", "users": "$K$", "memory": "$M$"}
    axes = [symbols.get(key) or as_text(key.replace("_", " ").capitalize()) for key in result.axes]
    return _table(
        [*axes, *columns, r"Saving (\%)"], lines, len(axes), [_LEGEND, *[BOUND] * ("Bound" in columns), *result.notes]
    )


def check_latex(found: "CheckFields") -> str:
    """Typeset the worst and the mean rate side by side, as exact fractions where those are short."""
    from emulator.report import check_text

    tables, cells = check_text.blocks(found), dict[str, list[str]]()
    for column, own in enumerate(tables.values()):
        for position, (label, rate, remark) in enumerate(own):
            exact = short_fraction(rate) if found.exhaustive or position else ""
            cell = f"${exact}$" if exact else _figure(float(rate), None, 4)
            note = remark if position else (found.worst, found.average)[column].optimality
            cells.setdefault(label, [_NONE] * len(tables))[column] = cell + f" ({as_text(note)})" * bool(note)
    lines = [[as_text(label), *own] for label, own in cells.items()]
    remarks = [system_text(found.scenario), check_text.verdict(found), *check_text.warnings(found), *found.notes]
    return _table(["Rate", *tables], lines, 1, remarks)


def _listed(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _figure(value: float | None, margin: float | None, digits: int) -> str:
    if value is None:
        return _NONE
    text = f"{value:z,.{digits}f}" + (rf" \pm {margin:,.{digits}f}" if margin and round(margin, digits) else "")
    return f"${text.replace(',', '{,}')}$"


def _advantage(figures: dict[str, Any], standing: str | None) -> str:
    """A saving that was not earned says so."""
    if figures.get("advantage") is None:
        return _NONE
    saving = _figure(100 * figures["advantage"], 100 * (figures["advantage_ci95"] or 0), 1)
    return saving + _FOOTNOTES[standing][0] if standing in _FOOTNOTES else saving


def _table(headings: list[str], lines: list[list[str]], texts: int, remarks: list[str]) -> str:
    """The first `texts` columns are text, and the others figures."""
    comments = ["Needs \\usepackage{booktabs}.", *remarks]
    text = "".join(
        f"% {printable(each).replace('±', '+-').encode('ascii', 'backslashreplace').decode()}\n" for each in comments
    )
    footnotes = "".join(
        f"\\multicolumn{{{len(headings)}}}{{@{{}}l}}{{{mark}{words}}} \\\\\n"
        for mark, words in _FOOTNOTES.values()
        if any(mark in cell for line in lines for cell in line)
    )
    parts = [
        f"\\begin{{tabular}}{{@{{}}{'l' * texts}{'r' * (len(headings) - texts)}@{{}}}}\n\\toprule\n"
        + f"{' & '.join(headings)} \\\\\n\\midrule\n"
        + "".join(f"{' & '.join(line)} \\\\\n" for line in lines[first : first + _MOST_ROWS])
        + f"\\bottomrule\n{footnotes}\\end{{tabular}}\n"
        for first in range(0, max(1, len(lines)), _MOST_ROWS)
    ]
    return text + "\n".join(parts)
