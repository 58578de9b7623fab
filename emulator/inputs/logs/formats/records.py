"""libCacheSim's binary traces: oracleGeneral, and lcs in its versions 1 to 8."""

import struct
from collections.abc import Iterator

import numpy as np

from emulator.errors import InputError
from emulator.inputs.logs.losses import NOT_A_READ
from emulator.inputs.logs.source import LogRows, Reader, Source

_START, _NEXT = [("time", "<u4"), ("id", "<u8")], [("next", "<i8")]
_OP_AND_TENANT = [("op", "u1"), ("tenant", "u1", 3)]
_THIRD = [*_START, ("size", "<i8"), *_OP_AND_TENANT, ("ttl", "<u4"), *_NEXT]
_VERSIONS = {
    1: np.dtype([*_START, ("size", "<u4"), *_NEXT]),
    2: np.dtype([*_START, ("size", "<u4"), *_OP_AND_TENANT, *_NEXT]),
    3: np.dtype(_THIRD),
    **{4 + power: np.dtype([*_THIRD, ("features", "<u4", (1 << power,))]) for power in range(5)},
}
_MAGIC, _HEADER_BYTES = struct.pack("<Q", 0x123456789ABCDEF0), 8192
# These are set to decr, write and update. The others are get, gets and read, or say that the trace has no operations.
_WRITES = [*range(3, 12), 13, 14]


class OracleGeneral(Reader):
    title = "oracleGeneral records"
    unit = "s"
    has_sizes = True
    is_text = False
    _record = _VERSIONS[1]

    @classmethod
    def suits(cls, source: Source) -> bool:
        """A record ends with the position of its id's next request, or a mark for none. No text looks like that."""
        start = source.part.start
        following = np.frombuffer(start, cls._record, len(start) // cls._record.itemsize)["next"]
        plausible = ((following >= -2) & (following < 1 << 40)) | (following == np.iinfo(np.int64).max)
        return bool(len(following) and plausible.all() and following.any() | bool(start[:48].strip(b"\0")))

    def rows(self) -> Iterator[LogRows]:
        return self._records(0, None)

    def _records(self, skipped: int, promised: int | None) -> Iterator[LogRows]:
        source, size, rest, done = self.source, self._record.itemsize, b"", 0
        by_tenant = source.options.columns.get("user", "").lower() == "tenant" and bool(self.could_hold_users())
        self.columns = {"time": "seconds", "file": "id"} | ({"size": "size"} if source.options.with_sizes else {})
        self.columns |= {"user": "tenant"} if by_tenant else {}
        for block in source.part.blocks:
            data, skipped = rest + block[skipped:], 0
            records = np.frombuffer(data, self._record, len(data) // size)
            rest, numbers, done = data[records.nbytes :], range(done + 1, done + 1 + len(records)), done + len(records)
            tenants = (records["tenant"] @ [1, 1 << 8, 1 << 16]).astype(str).tolist() if by_tenant else None
            rows = LogRows(numbers, records["time"], tenants, records["id"].tolist(), records["size"])
            if "op" in (self._record.names or ()):
                rows = rows.only(~np.isin(records["op"], _WRITES))
                source.leave_out(NOT_A_READ, len(records) - len(rows.files))
            yield rows
        if not source.shared.cut_short and (rest or promised not in (None, done)):
            fault = f"it has {len(rest)} of {size} bytes" if rest else f"the header counts {promised:,} records"
            raise InputError(
                f"trace: {source.path}, record {done + 1}: {fault}; the file is cut short, so fetch it again"
            )


class Lcs(OracleGeneral):
    title = "libCacheSim's lcs records"

    @classmethod
    def suits(cls, source: Source) -> bool:
        return source.part.start.startswith(_MAGIC)

    def rows(self) -> Iterator[LogRows]:
        header = self.source.part.start[:_HEADER_BYTES]
        version, _, count = struct.unpack_from("<8xQqq", header.ljust(32))
        if len(header) < _HEADER_BYTES or not header.endswith(_MAGIC) or version not in _VERSIONS:
            raise InputError(
                f"trace: {self.source.path} is cut or damaged, or an lcs file of none of the versions 1 to "
                f"{max(_VERSIONS)}; fetch it again, or convert it to oracleGeneral"
            )
        self._record = _VERSIONS[version]
        return self._records(_HEADER_BYTES, count or None)

    def could_hold_users(self) -> list[str]:
        return ["tenant"] if "tenant" in (self._record.names or ()) else []
