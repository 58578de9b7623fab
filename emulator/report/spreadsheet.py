"""CSV in which no cell is a spreadsheet formula."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from emulator.report.units import printable


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    return out.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, int | float | None):
        return value
    text = printable(",".join(map(str, value)) if isinstance(value, list) else value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
