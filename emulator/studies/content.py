"""What a sweep's input files and classes hold, so that results of different ones are never mixed."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.inputs import catalogue
from emulator.inputs.scenario import plain
from emulator.inputs.scenario_file import names_a_path
from emulator.plan.seeds import derived
from emulator.results.files import file_hash


def names_files(key: str, value: Any) -> bool:
    return names_a_path(key, value) or (key == "scheme" and str(value).startswith("pda:"))


def content(key: str, value: Any) -> Any:
    """The value, or a hash of the files or the class that it names. These are stored, and so may never change."""
    if isinstance(value, type):
        return f"{value.__name__} {derived(0, [_code(vars(kind)) for kind in value.__mro__[:-3]]):x}"
    if names_files(key, value):
        with suppress(OSError, InputError):  # the runs will say what is wrong with it
            path = Path(str(value).removeprefix("pda:")).expanduser()
            if key != "library":
                return _hash(path)
            return (
                f"{derived(0, [(name, _hash(path / name)) for name in catalogue.from_folder(str(path), []).names]):x}"
            )
    return plain(value)


def _hash(path: Path) -> str:
    """Every run checks its inputs, so a file is read again only if it has been touched."""
    status = path.stat()
    return _hash_of_version(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=1 << 20)
def _hash_of_version(path: Path, *_: int) -> str:
    return file_hash(path)


def _code(value: Any) -> Any:
    """A class's own instructions and constants, without the addresses and line numbers that differ between runs."""
    if isinstance(value, Mapping):
        return [(name, _code(item)) for name, item in value.items() if callable(item) or not name.startswith("_")]
    code = getattr(value, "__code__", value)
    if hasattr(code, "co_code"):
        return code.co_code, code.co_names, [_code(constant) for constant in code.co_consts]
    return value if isinstance(value, int | float | str | None) else type(value).__name__
