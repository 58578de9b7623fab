"""The list of log formats."""

from emulator.inputs.logs.formats import lines
from emulator.inputs.logs.formats.access_log import AccessLog
from emulator.inputs.logs.formats.delimited import Delimited
from emulator.inputs.logs.formats.held import HeldTable
from emulator.inputs.logs.formats.ids import Ids
from emulator.inputs.logs.formats.json_objects import JsonAfterText, JsonObjects
from emulator.inputs.logs.formats.parquet import Parquet
from emulator.inputs.logs.formats.records import Lcs, OracleGeneral
from emulator.inputs.logs.formats.w3c import W3c
from emulator.inputs.logs.source import Reader, Source

# The first format that suits a log's start reads it.
FORMATS: dict[str, type[Reader]] = {
    "lcs": Lcs,
    "parquet": Parquet,
    "oraclegeneral": OracleGeneral,
    "jsonl": JsonObjects,
    "json": JsonObjects,
    "w3c": W3c,
    "lancache": lines.LanCache,
    "apache": AccessLog,
    "nginx": AccessLog,
    "s3": lines.S3,
    "elb": lines.LoadBalancer,
    "haproxy": lines.HaProxy,
    "squid": lines.Squid,
    "ids": Ids,
    "csv": Delimited,
}
_LAST: list[type[Reader]] = [JsonAfterText, Ids, Delimited]
_TRIED: list[type[Reader]] = [HeldTable, *dict.fromkeys(kind for kind in FORMATS.values() if kind not in _LAST), *_LAST]


def reader_for(source: Source, earlier: Reader | None) -> Reader | None:
    """Choose a part's reader, or None if it has only blank lines and banners, as just after a log's rotation.

    A part with one line, perhaps half written, is best told by the reader of an `earlier` part.
    """
    given = lines.OwnFormat if source.options.log_format else FORMATS.get(source.options.format or "")
    for kind in [given] if given else _TRIED:
        if kind.is_text and source.is_empty:
            break
        if not (given or kind.suits(source)):
            continue
        is_in_lines = isinstance(earlier, lines.LineReader | JsonObjects) and earlier.is_server_log
        if earlier and is_in_lines and kind in (Ids, Delimited, type(earlier)) and "\n" not in source.opening:
            reader = type(earlier)(source)
            reader.is_server_log = True
            return reader
        return kind(source)
    return None
