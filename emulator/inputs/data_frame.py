"""A request log that is given as a data frame. It is copied into compressed blocks of text cells."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

MARK = b"\0ccemu data frame\0"
_ROWS_AT_ONCE = 1 << 14


class HeldLog(str):
    """A `HeldLog` stands in for a path. It holds `MARK`, the columns' names, and then blocks of rows by column."""

    packed: list[bytes]

    def blocks(self) -> Iterator[bytes]:
        import zstandard

        return map(zstandard.decompress, self.packed)


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and (hasattr(value, "iloc") or hasattr(value, "to_pandas"))


def held_log(frame: Any) -> HeldLog:
    """An index counts as columns if it has names, or holds times."""
    import msgpack
    import zstandard
    from xxhash import xxh3_64

    frame = frame if hasattr(frame, "iloc") else _as_pandas(frame)
    if not len(frame) or not len(frame.columns):
        raise ValueError("is empty; give a data frame with a time and a file in each row")
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(len(names))]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        title = "time" if name is None and index.dtype.kind in "mM" else name
        if title is not None and str(title) not in names:
            names, columns = [*names, str(title)], [*columns, index.to_series()]
    blocks = [MARK + msgpack.packb(names, unicode_errors="replace")]
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        cells = [_texts(column.iloc[first : first + _ROWS_AT_ONCE]) for column in columns]
        blocks.append(msgpack.packb(cells, unicode_errors="replace"))
    log = HeldLog(f"data frame {xxh3_64(b''.join(blocks)).hexdigest()[:8]}")
    log.packed = [bytes(memoryview(zstandard.compress(block, 1))) for block in blocks]
    return log


def _as_pandas(table: Any) -> Any:
    """Whole numbers beside a null would become floats, in which large ids lose digits and merge."""
    table = table.to_arrow() if hasattr(table, "to_arrow") else table
    is_arrow = type(table).__module__.startswith("pyarrow")
    return table.to_pandas(integer_object_nulls=True) if is_arrow else table.to_pandas()


def _texts(column: Any) -> list[str]:
    if getattr(column.dtype, "tz", None):
        column = column.dt.tz_convert(None)
    values = column.astype(str) if column.dtype.kind == "M" else column
    return ["" if is_missing else cell_text(value) for value, is_missing in zip(values, column.isna(), strict=True)]


def cell_text(value: Any) -> str:
    """pandas keeps whole numbers as floats where some are missing."""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return "" if value != value else f"{value:.0f}" if value.is_integer() else repr(float(value))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
