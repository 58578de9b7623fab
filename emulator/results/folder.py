"""Output folders. Nothing that ccemu did not write is ever replaced or removed."""

import json
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from xxhash import xxh3_128

from emulator.errors import InputError, RunError, shown

FORMAT = 1
_JOURNAL = ".ccemu-written"
_PARTIAL = ".ccemu-partial-"

Bytes = bytes | memoryview


class OutputFolder:
    """A journal lists each file written, with its hash. A file that no longer matches is the user's."""

    def __init__(self, path: str | Path, kind: str) -> None:
        self.path, self._kind = Path(path), kind

    def claim(self, names: Iterable[str]) -> None:
        """Make sure that these names are free or ours, before any work is done."""
        written = self._written()
        for name in names if self.path.exists() else ():
            target = self.path / name
            blocker = next((each for each in (target, *target.parents) if os.path.lexists(each)), None)
            taken = not _is_ours(target, written.get(name)) if blocker == target else blocker and not blocker.is_dir()
            if taken:
                raise InputError(
                    f"out: {blocker} is not as ccemu wrote it, and would be lost; move it or choose another --out"
                )
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with (self.path / _JOURNAL).open("a") as journal:
                # The empty line closes an entry that a kill cut short.
                journal.write("\n" if journal.tell() else self._heading())
        except OSError as error:
            raise InputError(f"out: cannot write to {self.path} ({error.strerror}); choose another --out") from None
        remove_partial_files(self.path)

    def clear(self) -> None:
        """Remove what an earlier run wrote, so that the folder never mixes two."""
        for name, hashes in self._written().items():
            target = self.path / name
            if _is_inside(self.path, name) and _is_ours(target, hashes):
                target.unlink()
                with suppress(OSError):
                    for parent in Path(name).parents[:-1]:
                        (self.path / parent).rmdir()
        (self.path / _JOURNAL).write_text(self._heading())

    def write(self, name: str, data: Bytes | str) -> None:
        with self.stream(name) as write:
            write(data.encode(errors="replace") if isinstance(data, str) else data)

    @contextmanager
    def stream(self, name: str) -> Iterator[Callable[[Bytes], None]]:
        """The file appears, whole, when the block ends well."""
        digest = xxh3_128()
        with _whole_or_nothing(self.path, self.path / name) as file:

            def write(data: Bytes) -> None:
                digest.update(data)
                file.write(data)

            yield write
            with (self.path / _JOURNAL).open("a") as journal:
                journal.write(json.dumps([name, digest.hexdigest()]) + "\n")

    def _heading(self) -> str:
        return json.dumps({"format": FORMAT, "kind": self._kind}) + "\n"

    def _written(self) -> dict[str, set[str]]:
        written: dict[str, set[str]] = {}
        journal = self.path / _JOURNAL
        for line in journal.read_text(errors="replace").splitlines() if journal.is_file() else ():
            try:
                entry = json.loads(line)
            except ValueError:
                continue
            match entry:
                case [str(name), str(digest)]:
                    written.setdefault(name, set()).add(digest)
                case {"kind": kind} if kind != self._kind:
                    raise InputError(f"out: {self.path} holds the results of ccemu {kind}; choose another --out")
        return written


def _is_ours(path: Path, hashes: set[str] | None) -> bool:
    return bool(hashes) and path.is_file() and not path.is_symlink() and file_hash(path) in (hashes or ())


def file_hash(path: Path) -> str:
    digest = xxh3_128()
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()


def _is_inside(folder: Path, name: str) -> bool:
    if "\0" in name or any(part in ("", ".", "..") for part in name.split("/")):
        return False
    return (folder / name).resolve().is_relative_to(folder.resolve())


def save_decoded(folder: Path, name: str, data: Bytes) -> Path:
    """Write a verified file under the name that the server gave it, which may not leave the folder."""
    if not _is_inside(folder, name):
        raise RunError(f"the name {shown(name)} would leave {folder}, so the file was not written")
    target = folder / name
    if not os.path.lexists(target):
        replace_file(target, data)
    elif not target.is_file() or file_hash(target) != xxh3_128(data).hexdigest():
        raise InputError(f"out: {target} exists with other content; move it or choose another --out")
    return target


def remove_partial_files(folder: Path) -> None:
    """What a killed process was writing."""
    for partial in folder.glob(_PARTIAL + "*"):
        partial.unlink(missing_ok=True)


def replace_file(target: Path, data: Bytes) -> None:
    with _whole_or_nothing(target.parent, target) as file:
        file.write(data)


@contextmanager
def _whole_or_nothing(workplace: Path, target: Path) -> Iterator[BinaryIO]:
    partial = workplace / (_PARTIAL + secrets.token_hex(8))
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with partial.open("xb") as file:
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
