"""Writing files so that each appears whole or not at all, even after a power cut. A failure names its path."""

import errno
import os
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from xxhash import xxh3_128

from emulator.errors import InputError, RunError, shown

_PARTIAL = ".ccemu-partial-"
_FILES_IN_A_GROUP, _BYTES_IN_A_GROUP, _SYNCS_AT_ONCE = 64, 1 << 20, 16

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
    try:
        os.fsencode(name)
    except UnicodeError:
        return f"the name {shown(name)} cannot be written in this locale's encoding; set PYTHONUTF8=1"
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


def is_partial(path: Path) -> bool:
    return path.name.startswith(_PARTIAL)


def remove_partial_files(folder: Path, seconds_old: float | None = None) -> None:
    for partial in folder.glob(_PARTIAL + "*"):
        with suppress(FileNotFoundError):
            status = partial.stat()  # One that is nearly done may already have the time of the library's file.
            if seconds_old is None or max(status.st_mtime, status.st_atime) < time.time() - seconds_old:
                partial.unlink()


def replace_file(target: Path, data: Bytes) -> None:
    with whole_or_nothing(target.parent, target) as file, writing_to(target):
        file.write(data)
    sync_path(target.parent)


def replace_unsynced(target: str, data: bytearray) -> None:
    """After a kill the file is whole or absent, but not after a power cut. A folder may have only one such writer."""
    partial = f"{target.rpartition('/')[0]}/{_PARTIAL}unsynced"
    with writing_to(target):
        with open(partial, "wb") as file:
            file.write(data)
        os.replace(partial, target)


def sync(descriptor: int) -> None:
    """Wait until what was written would outlast a power cut, where the file system can tell."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


def sync_path(path: Path) -> None:
    """To sync a folder makes its names last. If that fails, a power cut can only bring back an earlier, whole file."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def writing_to(target: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {target} ({error.strerror})") from None


class _Partial(NamedTuple):
    file: BinaryIO
    path: Path
    target: Path
    then: Callable[[], None]
    check: Callable[[], None]

    def discard(self) -> None:
        with suppress(OSError):
            self.file.close()
        self.path.unlink(missing_ok=True)


class FileGroup:
    """The files of a group get their names when it is finished, or full. Leaving its `with` block finishes it.

    A disk syncs many files in little more time than one, if it is asked for them all at once.
    """

    def __init__(self) -> None:
        self._waiting: list[_Partial] = []
        self._size = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.finish()

    @contextmanager
    def writing(
        self,
        workplace: Path,
        target: Path,
        then: Callable[[], None] = lambda: None,
        check: Callable[[], None] = lambda: None,
    ) -> Iterator[BinaryIO]:
        """`check` is called just before the file gets its name, and `then` just after.

        Wrap each write in `writing_to`: other errors of the block pass through as they are.
        """
        path = workplace / (_PARTIAL + secrets.token_hex(8))
        with writing_to(target):
            if not target.parent.is_dir():
                target.parent.mkdir(parents=True, exist_ok=True)
            partial = _Partial(path.open("xb"), path, target, then, check)
        try:
            yield partial.file
            with writing_to(target):
                partial.file.flush()
        except BaseException:
            partial.discard()
            raise
        self._waiting.append(partial)
        self._size += partial.file.tell()
        if len(self._waiting) == _FILES_IN_A_GROUP or self._size >= _BYTES_IN_A_GROUP:
            self.finish()

    def finish(self) -> None:
        """The bytes are synced first, or else a name could reach the disk before them."""
        waiting, self._waiting, self._size = deque(self._waiting), [], 0
        try:
            list((_syncing_threads().map if len(waiting) > 1 else map)(_sync_partial, waiting))
            while waiting:
                waiting[0].check()
                with writing_to(waiting[0].target):
                    waiting[0].file.close()
                    waiting[0].path.replace(waiting[0].target)
                waiting.popleft().then()
        finally:
            for each in waiting:
                each.discard()


@cache
def _syncing_threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_SYNCS_AT_ONCE)


def _sync_partial(partial: _Partial) -> None:
    with writing_to(partial.target):
        sync(partial.file.fileno())


@contextmanager
def whole_or_nothing(workplace: Path, target: Path) -> Iterator[BinaryIO]:
    with FileGroup() as group, group.writing(workplace, target) as file:
        yield file
