"""From a batch of rows as the log writes them to its times and sizes. A row with one that cannot be read is broken."""

import re

import numpy as np

from emulator.errors import shown
from emulator.inputs.logs.gathering import LARGEST_FILE
from emulator.inputs.logs.roles import NOTHING
from emulator.inputs.logs.source import LogRows, Reader, per_cell
from emulator.inputs.logs.times import TimeError, TimeParser

# A point is no thousands mark here, since this is also how a program prints 512.
_TWO_WAYS = re.compile(r"\s*[1-9]\d{0,2}\.000\s*")
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,'\s])\d{3}(?:\1\d{3})*")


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
        sizes = np.array(per_cell(written, _size), np.int64)
        if doubtful := set(filter(_TWO_WAYS.fullmatch, set(written))):
            lines = [line for line, text in zip(rows.lines, written, strict=True) if text in doubtful]
            reader.source.odd(lines[0], "rows have a size such as 512.000, which was read as 512 bytes", len(lines))
    readable = (sizes >= 0) & (sizes <= LARGEST_FILE)
    for at in np.flatnonzero(~readable).tolist():
        reader.source.broken(
            rows.lines[at],
            f"the size {shown(str(written[at]))} is no whole number of bytes up to 1 TiB",
            "write it in plain digits, or give file_size a number of bytes",
        )
    return rows._replace(sizes=sizes).only(readable)


def _size(text: str) -> int:
    if (text := text.strip()) in NOTHING:
        return 0
    number = re.fullmatch(r"\+?(\d{1,13})(?:\.0*)?", re.sub(r"\D", "", text) if _IN_THOUSANDS.fullmatch(text) else text)
    return int(number[1]) if number else -1


def with_times(rows: LogRows, reader: Reader, parser: TimeParser) -> LogRows:
    while rows.times is not None and len(rows.files):
        try:
            seconds = parser.seconds(rows.times)
            return rows._replace(times=seconds if rows.days is None else seconds + 86400 * rows.days)
        except TimeError as error:
            words, _, fix = f"the time {shown(str(rows.times[error.position]).strip())} {error}".rpartition("; ")
            reader.source.broken(rows.lines[error.position], words or fix, fix if words else "fix or remove the row")
            if not reader.is_server_log:
                break
            rows = rows.only(np.arange(len(rows.files)) != error.position)
    return rows.only(np.zeros(len(rows.files), bool))
