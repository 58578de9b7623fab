"""From a batch of rows as the log writes them to its numbers. A row with a bad one is broken."""

import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from emulator.errors import shown
from emulator.inputs.logs.gathering import LARGEST_FILE
from emulator.inputs.logs.roles import NOTHING
from emulator.inputs.logs.source import ROWS_AT_ONCE, LogRows, Reader, per_cell
from emulator.inputs.logs.times import TimeError, TimeParser

# A point is no thousands mark here, since this is also how a program prints 512.
_TWO_WAYS = re.compile(r"\s*[1-9]\d{0,2}\.000\s*")
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,'\s])\d{3}(?:\1\d{3})*")
_SCIENTIFIC = re.compile(r"\d(?:[.,](\d{1,20}))?[eE]\+?(\d\d?)")
# Towards the limit on a log's size, each further request of a row counts as a line of this length.
_BYTES_OF_A_REQUEST = 100


def one_for_each_request(rows: LogRows, reader: Reader) -> Iterator[LogRows]:
    """Repeat each row that stands for several requests, a batch at a time."""
    if (written := rows.counts) is None:
        yield rows
        return
    counts = np.array(per_cell(written, lambda cell: 1 if cell.strip() in NOTHING else _whole(cell)), np.int64)
    for at in np.flatnonzero(counts < 0).tolist():
        words = f"the count {shown(written[at])} is no whole number of requests"
        reader.source.broken(rows.lines[at], words, "fix it, or add count=none to trace_columns")
    reader.source.leave_out("stand for no request", int((counts == 0).sum()))
    if several := np.flatnonzero(counts > 1).tolist():
        reader.source.odd(rows.lines[several[0]], "rows each stand for several requests at one time", len(several))
    ends = np.cumsum(np.maximum(counts, 0))
    for first in range(0, int(ends.max(initial=0)), ROWS_AT_ONCE):
        own = ends.searchsorted(np.arange(first, min(first + ROWS_AT_ONCE, ends[-1])), "right")
        reader.source.shared.unpacking.spend(_BYTES_OF_A_REQUEST * int((np.diff(own) == 0).sum()))
        yield rows.at(own)


def with_files(rows: LogRows, reader: Reader) -> LogRows:
    if not isinstance(rows.files[0], str) or all(map(str.strip, set(rows.files))):
        return rows
    kept = np.array([bool(file.strip()) for file in rows.files])
    for at in np.flatnonzero(~kept).tolist():
        reader.source.broken(rows.lines[at], "the file is empty", "fill it in, or remove the row")
    return rows.only(kept)


def with_sizes(rows: LogRows, reader: Reader) -> LogRows:
    if (written := rows.sizes) is None:
        return rows
    if isinstance(written, np.ndarray):
        sizes = written.astype(np.int64)
    else:
        sizes = np.array(per_cell(written, lambda cell: _whole(cell, reader.size_unit)), np.int64)
        for is_odd, words in (
            (_TWO_WAYS.fullmatch, "rows have a size such as 512.000, which was read as 512 bytes"),
            (_is_shortened, "rows have a size such as 1.2E+06, which a spreadsheet may have rounded"),
        ):
            if reader.size_unit == 1 and (
                odd := set(filter(is_odd, {cell for cell in set(written) if not cell.isdecimal()}))
            ):
                lines = [line for line, text in zip(rows.lines, written, strict=True) if text in odd]
                reader.source.odd(lines[0], words, len(lines))
    readable = (sizes >= 0) & (sizes <= LARGEST_FILE)
    for at in np.flatnonzero(~readable).tolist():
        reader.source.broken(
            rows.lines[at],
            f"the size {shown(str(written[at]))} is no whole number of bytes up to 1 TiB",
            "write it in plain digits, or give file_size a number of bytes",
        )
    return rows._replace(sizes=sizes).only(readable)


def _whole(text: str, unit: int = 1) -> int:
    """Return a number of these units, or -1 if that is no whole number. Only a unit above 1 may have a fraction."""
    if len(text) < 10 and text.isdecimal():
        return int(text) * unit
    if (text := text.strip()) in NOTHING:
        return 0
    text = re.sub(r"\D", "", text) if _IN_THOUSANDS.fullmatch(text) else text
    if not (re.fullmatch(r"\+?\d{1,13}(?:[.,]\d{0,20})?", text) or _SCIENTIFIC.fullmatch(text)):
        return -1
    number = Decimal(text.replace(",", ".")) * unit
    return round(number) if number <= 2 * LARGEST_FILE and (unit > 1 or number == round(number)) else -1


def _is_shortened(text: str) -> bool:
    number = _SCIENTIFIC.fullmatch(text.strip())
    return number is not None and len(number[1] or "") < int(number[2])


def with_times(rows: LogRows, reader: Reader, parser: TimeParser) -> LogRows:
    while rows.times is not None and len(rows.files):
        try:
            seconds = parser.seconds(rows.times)
            seconds = seconds if rows.days is None else seconds + 86400 * rows.days
            return rows._replace(times=seconds if rows.durations is None else (seconds - rows.durations).round(6))
        except TimeError as error:
            words, _, fix = f"the time {shown(str(rows.times[error.position]).strip())} {error}".rpartition("; ")
            reader.source.broken(rows.lines[error.position], words or fix, fix if words else "fix or remove the row")
            if not reader.is_server_log:
                break
            rows = rows.only(np.arange(len(rows.files)) != error.position)
    return rows.only(np.zeros(len(rows.files), bool))
