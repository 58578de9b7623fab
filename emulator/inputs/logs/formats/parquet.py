"""Parquet, through pyarrow, which is an optional extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import cache
from typing import Any
from urllib.parse import unquote

from emulator.errors import InputError
from emulator.inputs.compressed import damaged
from emulator.inputs.data_frame import cell_text
from emulator.inputs.logs.columns import candidates, plain
from emulator.inputs.logs.formats.json_objects import text_of
from emulator.inputs.logs.roles import Cells
from emulator.inputs.logs.source import ROWS_AT_ONCE, LogRows, Source
from emulator.inputs.logs.table import TableReader

# A row can be stored in no bytes at all, so it counts towards the limit as the shortest record of other formats.
_BYTES_OF_A_ROW = 24
_NULL = "__HIVE_DEFAULT_PARTITION__"


class Parquet(TableReader):
    title = "Parquet"
    is_text = False

    @classmethod
    def suits(cls, source: Source) -> bool:
        return source.part.start.startswith(b"PAR1") and b"\0" in source.part.start

    def rows(self) -> Iterator[LogRows]:
        source, done = self.source, 0
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError:
            raise InputError(
                f"trace: {source.path} is a Parquet file, which needs pyarrow; run pip install pyarrow, "
                "or install ccemu with its extra parquet"
            ) from None
        with source.part.seekable() as file, self._faults():
            stored = pyarrow.parquet.ParquetFile(file, page_checksum_verification=True, buffer_size=1 << 20)
            count = stored.metadata.num_rows
            unpacked = sum(stored.metadata.row_group(at).total_byte_size for at in range(stored.num_row_groups))
            row_bytes = max(_BYTES_OF_A_ROW, unpacked // max(1, count))
            source.shared.unpacking.expect(count * row_bytes)
            names = _flat(stored.schema_arrow.empty_table()).column_names
            partition = _partition(source, names)
            self.use([*names, *partition], 1)
            for batch in stored.iter_batches(ROWS_AT_ONCE, use_threads=False):
                source.shared.unpacking.spend(len(batch) * row_bytes)
                table = _flat(pyarrow.Table.from_batches([batch]))
                for name, value in partition.items():
                    table = table.append_column(name, pyarrow.repeat(value, len(table)))
                yield self.take(range(done + 1, done + 1 + len(batch)), _cells_of(table))
                done += len(batch)
        if done != count:
            raise damaged("trace", source.path, "Parquet")

    @contextmanager
    def _faults(self) -> Iterator[None]:
        import pyarrow

        try:
            yield
        except InputError:
            raise
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError):
            raise damaged("trace", self.source.path, "Parquet") from None


def _partition(source: Source, names: list[str]) -> dict[str, str]:
    """Return the columns that stand in the names of folders, such as `user=ann/`, and not in the file.

    A folder's day or month does not displace the file's own times.
    """
    folders = (step.partition("=") for step in source.path.split("/")[:-1] if "=" in step[1:])
    found = {unquote(name): "" if value == _NULL else unquote(value) for name, _, value in folders}
    own = set(map(plain, names))
    has_times = bool(candidates(names, "time"))

    def is_new(name: str) -> bool:
        displaces = has_times and candidates([name], "time") and not (plain(name) == "date" and "time" in own)
        return plain(name) not in own and not displaces

    return {name: value for name, value in found.items() if is_new(name)}


def _flat(table: Any) -> Any:
    while (flatter := table.flatten()).column_names != table.column_names:
        table = flatter
    return table


def _cells_of(table: Any) -> Cells:
    import pyarrow

    @cache
    def column(place: int) -> list[str]:
        values = table.column(place)
        if pyarrow.types.is_timestamp(values.type):  # A timestamp is stored in UTC, whatever zone it names.
            values = values.cast(pyarrow.timestamp(values.type.unit)).cast(pyarrow.string())
        if pyarrow.types.is_duration(values.type):
            values = values.cast(pyarrow.duration("us"), safe=False)
        return list(map(_text, values.to_pylist()))

    return column


def _text(value: Any) -> str:
    return cell_text(value) if isinstance(value, timedelta | float | bytes) else text_of(value)
