"""What a sweep's input files and classes hold, so that results of different ones are never mixed."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from xxhash import xxh3_128

from emulator.inputs import catalogue, values
from emulator.inputs.compressed import BLOCK
from emulator.inputs.logs import paths
from emulator.inputs.logs.pipes import Pipes
from emulator.inputs.logs.reading import MOST_BYTES
from emulator.inputs.own_array import DeliveryArray, in_a_file, source_of
from emulator.inputs.scenario import plain
from emulator.inputs.scenario_file import names_a_path
from emulator.inputs.segment_names import is_playlist
from emulator.inputs.titles import MOST_SEGMENT_FILES
from emulator.plan.seeds import derived
from emulator.storage.files import file_hash


def names_files(key: str, value: Any) -> bool:
    return names_a_path(key, value) or (key == "scheme" and in_a_file(value) is not None)


def is_piped(key: str, value: Any) -> bool:
    with suppress(ValueError):
        return key == "trace" and any(map(paths.is_pipe, paths.entries(values.paths(value))))
    return False


def content(key: str, value: Any, pipes: Pipes | None = None, for_viewers: bool = False) -> Any:
    """Return the value, or a hash of the files or the class that it names. Hashes are stored, so may never change.

    A library `for_viewers` may have terabytes, and only its names, sizes and playlists bear on any figure.
    """
    if isinstance(value, type):
        return f"{value.__name__} {derived(0, [_code(vars(kind)) for kind in value.__mro__[:-3]]):x}"
    if isinstance(value, DeliveryArray):
        return f"{value.label} {xxh3_128(repr(value.rows).encode(errors='backslashreplace')).hexdigest()}"
    if names_files(key, value):
        with suppress(OSError, ValueError):  # The runs will say what is wrong with it.
            if key == "trace":
                return _hash_of_log(values.paths(value), pipes or Pipes())
            path = Path(source_of(value) if key == "scheme" else value).expanduser()
            if key != "library" or path.is_file():
                return _hash(path)
            if for_viewers:
                names, sizes, _ = catalogue.from_folder(str(path), [], MOST_SEGMENT_FILES)
                return f"{derived(0, [names, sizes, [_hash(path / name) for name in names if is_playlist(name)]]):x}"
            return (
                f"{derived(0, [(name, _hash(path / name)) for name in catalogue.from_folder(str(path), []).names]):x}"
            )
    return plain(value)


def _hash_of_log(trace: paths.Trace, pipes: Pipes) -> str:
    """A pipe may have no end, but no run reads beyond the limit."""

    def hash_of(path: str) -> str:
        if not paths.is_pipe(path):
            return _hash(Path(path))
        digest = xxh3_128()
        for block in islice(pipes.blocks(path), MOST_BYTES // BLOCK + 2):
            digest.update(block)
        return digest.hexdigest()

    hashes = [hash_of(path) for path, _ in paths.log_files(trace, [])]
    return hashes[0] if len(hashes) == 1 else f"{derived(0, hashes):x}"


def _hash(path: Path) -> str:
    """Every run checks its inputs, so a file is read again only if it has been touched."""
    status = path.stat()
    return _hash_of_version(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=1 << 20)
def _hash_of_version(path: Path, *_: int) -> str:
    return file_hash(path)


def _code(value: Any) -> Any:
    """Describe a class's own bytecode and constants, without the addresses and line numbers that vary."""
    if isinstance(value, Mapping):
        return [(name, _code(item)) for name, item in value.items() if callable(item) or not name.startswith("_")]
    code = getattr(value, "__code__", value)
    if hasattr(code, "co_code"):
        return code.co_code, code.co_names, [_code(constant) for constant in code.co_consts]
    return value if isinstance(value, int | float | str | None) else type(value).__name__
