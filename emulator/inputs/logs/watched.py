"""What part of its title each row of a viewing export has watched. A row with a bad cell is broken."""

import re
from collections.abc import Sequence

import numpy as np

from emulator.errors import shown
from emulator.inputs.logs.columns import unit_in
from emulator.inputs.logs.durations import seconds_in
from emulator.inputs.logs.roles import NOTHING
from emulator.inputs.logs.source import LogRows, Reader, per_cell
from emulator.inputs.logs.times import TimeError, TimeParser
from emulator.kernels.arrays import Array

_ONE_COMMA = re.compile(r"\s*[1-9]\d{0,2},\d{3}\s*")
_WHAT = {"watched": "time watched", "paused": "time paused", "position": "position"}
_BROKEN = -np.inf


def with_stretches(rows: LogRows, reader: Reader, parser: TimeParser | None) -> LogRows:
    """The rows' times are numbers already. A viewing that does not say for how long gets NaN."""
    if rows.watched is rows.stops is rows.positions is None:
        return rows
    watched = _seconds(rows, reader, "watched", rows.watched, np.nan)
    if rows.stops is not None and parser:
        spans, paused = _until_the_stop(rows, reader, parser), _seconds(rows, reader, "paused", rows.paused, 0.0)
        watched = np.where((spans < 0) | (paused < 0), _BROKEN, np.maximum(spans - np.maximum(paused, 0), 0))
    stretches = np.column_stack([watched, _seconds(rows, reader, "position", rows.positions, 0.0)])
    return rows._replace(stretches=stretches).only(np.asarray(~(stretches < 0).any(axis=1)))


def _seconds(rows: LogRows, reader: Reader, role: str, written: Sequence[str] | None, if_empty: float) -> Array:
    if written is None:
        return np.full(len(rows.files), if_empty)
    given, named = reader.source.options.watched_unit, unit_in(reader.columns[role])
    unit = (given or named) if role == "watched" else (named or given)

    def read(cell: str) -> float:
        seconds = if_empty if cell.strip() in NOTHING else seconds_in(cell.strip(), unit)
        return _BROKEN if seconds is None else seconds

    seconds = np.array(per_cell(written, read))
    for at in np.flatnonzero(seconds < 0).tolist():
        words = f"the {_WHAT[role]} {shown(written[at])} is no length of time"
        reader.source.broken(rows.lines[at], words, "write seconds, or H:MM:SS")
    if odd := [line for line, cell in zip(rows.lines, written, strict=True) if _ONE_COMMA.fullmatch(cell)]:
        reader.source.odd(odd[0], f"rows have a {_WHAT[role]} such as 1,500, which was read as 1500", len(odd))
    return seconds


def _until_the_stop(rows: LogRows, reader: Reader, parser: TimeParser) -> Array:
    """A viewing that was still going on when the export was made has no stop, or 0."""
    assert rows.stops is not None
    stops, starts, spans = rows.stops, np.asarray(rows.times), np.full(len(rows.files), np.nan)
    ended = [at for at, cell in enumerate(stops) if cell.strip() not in NOTHING and cell.strip() != "0"]
    fix = "fix it, or add stop=none to trace_columns"
    try:
        spans[ended] = (parser.seconds([stops[at] for at in ended]) - starts[ended]).round(6) if ended else 0
    except TimeError as error:
        at = ended[error.position]
        reader.source.broken(rows.lines[at], f"the stop {shown(stops[at])} is not written as the starts are", fix)
        return np.full(len(spans), _BROKEN)
    for at in np.flatnonzero(spans < 0).tolist():
        reader.source.broken(rows.lines[at], f"the stop {shown(stops[at])} is before the start", fix)
    return spans
