"""Parquet, through pyarrow, which is an optional extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import cache
from typing import Any

from emulator.errors import InputError
from emulator.inputs.compressed import damaged
from emulator.inputs.data_frame import cell_text
from emulator.inputs.logs.formats.json_objects import text_of
from emulator.inputs.logs.roles import Cells
from emulator.inputs.logs.source import ROWS_AT_ONCE, LogRows, Source
from emulator.inputs.logs.table import TableReader

# A row can be stored in no bytes at all, so it counts towards the limit as the shortest record of other formats.
_BYTES_OF_A_ROW = 24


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
            self.use(_flat(stored.schema_arrow.empty_table()).column_names, 1)
            for batch in stored.iter_batches(ROWS_AT_ONCE, use_threads=False):
                source.shared.unpacking.spend(len(batch) * row_bytes)
                table = _flat(pyarrow.Table.from_batches([batch]))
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
