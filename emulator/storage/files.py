"""Writing single files so that each appears whole or not at all, and a failure names its path."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from xxhash import xxh3_128

from emulator.errors import InputError, RunError, shown

_PARTIAL = ".ccemu-partial-"

Bytes = bytes | memoryview


def file_hash(path: Path) -> str:
    digest = xxh3_128()
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()


def is_inside(folder: Path, name: str) -> bool:
    if "\0" in name or any(part in ("", ".", "..") for part in name.split("/")):
        return False
    return Path(os.path.realpath(folder / name)).is_relative_to(os.path.realpath(folder))


def refusal_of_name(folder: Path, name: str) -> str | None:
    return (
        None if is_inside(folder, name) else f"the name {shown(name)} would leave {folder}, so the file was not written"
    )


def save_decoded(folder: Path, name: str, data: Bytes) -> Path:
    """Write a verified file under the name that the server gave it, which may not leave the folder."""
    if refusal := refusal_of_name(folder, name):
        raise RunError(refusal)
    target = folder / name
    if not os.path.lexists(target):
        replace_file(target, data)
    elif not target.is_file() or file_hash(target) != xxh3_128(data).hexdigest():
        raise InputError(f"out: {target} exists with other content; move it or choose another --out")
    return target


def remove_partial_files(folder: Path, seconds_old: float | None = None) -> None:
    for partial in folder.glob(_PARTIAL + "*"):
        with suppress(FileNotFoundError):
            if seconds_old is None or partial.stat().st_mtime < time.time() - seconds_old:
                partial.unlink()


def replace_file(target: Path, data: Bytes) -> None:
    with whole_or_nothing(target.parent, target) as file, writing_to(target):
        file.write(data)


@contextmanager
def writing_to(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {target} ({error.strerror})") from None


@contextmanager
def whole_or_nothing(workplace: Path, target: Path) -> Iterator[BinaryIO]:
    """Wrap each write in `writing_to`: other errors of the block pass through as they are."""
    partial = workplace / (_PARTIAL + secrets.token_hex(8))
    with writing_to(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("xb")
    try:
        yield file
        with writing_to(target):
            file.close()
            partial.replace(target)
    finally:
        with suppress(OSError):
            file.close()
        partial.unlink(missing_ok=True)
