"""A `--out` folder. A file in it is replaced or removed only if it is just as `join` wrote it.

The list of those is in the cache folder, so `--out` has nothing but the files. Where the file system allows, each
also bears a mark, which outlasts the cache folder.
"""

import json
import logging
import os
import stat
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from blake3 import blake3

from emulator.errors import RunError
from emulator.storage.files import (
    FileGroup,
    is_partial,
    refusal_of_name,
    remove_partial_files,
    replace_file,
    sync_path,
    writing_to,
)
from emulator.storage.stamps import Stamp, digest_at, stamp_at
from emulator.wire.inventory import Attributes, FileVersion

log = logging.getLogger("emulator.user")

NAME, FORMAT = "ccemu-fetched.jsonl", 1
_MARK = "user.ccemu.identity"
# In the list, this follows the digests of a file that is executable in the library.
_EXECUTABLE = "x"
_HEADING = json.dumps({"format": FORMAT})
# The list is written anew once it has this many lines that no longer count.
_MOST_STALE = 1000
# A partial file that has not grown for so long is that of a killed process.
_SECONDS_ABANDONED = 600


class InTheWayError(Exception):
    """A file cannot be written without loss. The message says why."""


class Downloads:
    def __init__(self, out: Path, cache_folder: Path) -> None:
        self._out, self._list = out, cache_folder / NAME
        # The path is relative to the cache folder, so that the two may move together.
        self._known_as = os.path.relpath(out.resolve(), cache_folder.resolve())
        self._ours: dict[tuple[str, str], list[str]] = {}
        self._digests: dict[str, tuple[Stamp, bytes | None]] = {}
        self._written_in: set[Path] = set()
        self._blocked: dict[str, FileVersion] = {}
        self._group = FileGroup()
        # The library's files have these, by name.
        self.attributes: Mapping[str, Attributes] = {}

    def read_list(self, may_rewrite: bool) -> None:
        lines = self._list.read_text(errors="replace").splitlines() if self._list.is_file() else []
        self._ours = {}
        for line in lines:
            with suppress(ValueError):
                match json.loads(line):
                    case [str(folder), str(name), *digests]:
                        self._ours[folder, name] = digests
                    case {"format": version} if version != FORMAT:
                        raise RunError(f"{self._list} has format {version}, and this ccemu reads format {FORMAT}")
        if may_rewrite and sum(map(bool, lines)) > len(self._ours) + _MOST_STALE:
            entries = (json.dumps([*where, *digests]) for where, digests in self._ours.items())
            replace_file(self._list, "\n".join([_HEADING, *entries]).encode())

    def has(self, file: FileVersion) -> bool:
        """Say whether this very version is there. If it is not and may not be written, raise InTheWayError."""
        self._blocked.pop(file.name, None)
        try:
            if refusal := refusal_of_name(self._out, file.name):
                raise InTheWayError(refusal)
            if self._digest_of(file.name) == file.digest:
                return True
            for name in self._in_the_way_of(file.name):
                self._check_is_ours(name, file.name)
        except InTheWayError:
            self._blocked[file.name] = file
            raise
        return False

    def freed(self) -> list[str]:
        """Return the names that something was in the way of, and is no longer."""
        names = list(self._blocked)
        for file in list(self._blocked.values()):
            with suppress(InTheWayError):
                self.has(file)
        return [name for name in names if name not in self._blocked]

    def write(self, name: str, data: memoryview) -> None:
        """The file has its name by the next `finish` at the latest."""
        file, target = FileVersion(name, len(data), blake3(data).digest()), self._out / name
        if self.has(file):
            log.warning("verified %s", target)
            return
        if target.is_dir() or not target.parent.is_dir():
            self._clear_the_way(name)
        if target.parent not in self._written_in:
            self._written_in.add(target.parent)
            remove_partial_files(target.parent, _SECONDS_ABANDONED)

        def check_the_way() -> None:
            try:
                if stamp_at(target) != stamp:  # Someone has written there while the file waited in its group.
                    self.has(file)
            except InTheWayError as error:
                raise RunError(str(error)) from None

        def note_its_arrival() -> None:
            self._note(name, [file.digest], flags)
            log.warning("verified %s", target)

        with self._group.writing(target.parent, target, note_its_arrival, check_the_way) as partial, writing_to(target):
            partial.write(data)
            partial.flush()
            with suppress(OSError, AttributeError):
                os.setxattr(partial.fileno(), _MARK, file.identity.encode())
            with suppress(OSError):
                os.fchmod(partial.fileno(), stat.S_IMODE(target.stat().st_mode))
            flags = self._give_attributes(name, partial.fileno())
            stamp = stamp_at(target)
            self.has(file)  # The user may have put a file there meanwhile.
            # Until the new one is in its place, a kill may leave either.
            self._note(name, [file.digest, *filter(None, [self._digest_of(name)])], flags)

    def finish(self) -> None:
        self._group.finish()

    def update_attributes(self, file: FileVersion) -> None:
        """Give a file that is up to date the library's attributes, if `join` wrote it."""
        if file.name in self.attributes and self._is_ours(file.name):
            self._note(file.name, [file.digest], self._give_attributes(file.name, self._out / file.name))

    def sync(self) -> None:
        """Make the names of the files that were written outlast a power cut. Their bytes already do."""
        for path in (*self._written_in, self._list) if self._written_in else ():
            sync_path(path)

    def _give_attributes(self, name: str, file: Path | int) -> list[str]:
        """Return the flags for the list. The mode follows only a change in the library, so the user's own stays."""
        was_executable = _EXECUTABLE in self._ours.get((self._known_as, name), ())
        if name not in self.attributes:
            return [_EXECUTABLE] * was_executable
        (written_ns, is_executable), status = self.attributes[name], os.stat(file)
        is_new, mode = not (self._out / name).exists(), stat.S_IMODE(status.st_mode)
        with suppress(OSError):  # Some file systems have no modes.
            if is_executable != was_executable or (is_executable and is_new):
                os.chmod(file, mode | (mode & 0o444) >> 2 if is_executable else mode & ~0o111)
        with suppress(OSError, OverflowError):
            if status.st_mtime_ns != written_ns:
                os.utime(file, ns=(time.time_ns(), written_ns))
        return [_EXECUTABLE] * is_executable

    def _in_the_way_of(self, name: str) -> list[str]:
        """Name what would have to go: an earlier version, a file where a folder belongs, or all files of a folder."""
        target = self._out / name
        if target.is_dir() and not target.is_symlink():
            within = [
                path for path in target.rglob("*") if (path.is_symlink() or not path.is_dir()) and not is_partial(path)
            ]
            was_ours = any(folder == self._known_as and each.startswith(f"{name}/") for folder, each in self._ours)
            return [path.relative_to(self._out).as_posix() for path in within] or [name] * (not was_ours)
        nearest = next(each for each in (target, *target.parents) if os.path.lexists(each))
        if nearest != target and nearest.is_dir():
            return []
        if nearest == self._out or not nearest.is_relative_to(self._out):
            raise InTheWayError(f"{nearest} is not a folder; move it or choose another --out")
        return [nearest.relative_to(self._out).as_posix()]

    def _clear_the_way(self, name: str) -> None:
        """Remove `join`'s own earlier files, where the library's file has become a folder, or the reverse."""
        with writing_to(self._out / name):
            for earlier in self._in_the_way_of(name):
                self._check_is_ours(earlier, name)
                (self._out / earlier).unlink()
            for folder, _, _ in os.walk(self._out / name, topdown=False):
                remove_partial_files(Path(folder))
                os.rmdir(folder)

    def _is_ours(self, name: str) -> bool:
        if (self._out / name).is_symlink() or not (digest := self._digest_of(name)):
            return False
        is_listed = digest.hex() in self._ours.get((self._known_as, name), ())
        return is_listed or _mark_of(self._out / name) == FileVersion(name, 0, digest).identity.encode()

    def _check_is_ours(self, name: str, wanted: str) -> None:
        if self._is_ours(name):
            return
        path, cause = self._out / name, "exists with other content, and join did not write it"
        if (self._known_as, name) in self._ours or _mark_of(path):
            cause = "has been changed since join wrote it"
        elif name != wanted:
            cause = "is not a folder" if wanted.startswith(f"{name}/") else "is in a folder of that name"
            cause += ", and join did not write it"
        raise InTheWayError(f"{path} {cause}, so it is left as it is; move it or choose another --out")

    def _digest_of(self, name: str) -> bytes | None:
        target = self._out / name
        if not target.is_file() or (stamp := stamp_at(target)) is None:
            return None
        if name not in self._digests or self._digests[name][0] != stamp:
            try:
                self._digests[name] = stamp, digest_at(target, stamp)
            except OSError as error:
                raise InTheWayError(f"cannot read {target} ({error.strerror}), so it is left as it is") from None
        return self._digests[name][1]

    def _note(self, name: str, digests: list[bytes], flags: list[str]) -> None:
        own = [*(each.hex() for each in digests), *flags]
        if own != self._ours.get((self._known_as, name)) and os.access(self._list.parent, os.W_OK):
            self._ours[self._known_as, name] = own
            with writing_to(self._list), self._list.open("a") as listed:
                # An entry starts its line, and so closes one that a kill cut short.
                listed.write(f"{'' if listed.tell() else _HEADING}\n{json.dumps([self._known_as, name, *own])}")


def _mark_of(path: Path) -> bytes | None:
    try:
        return os.getxattr(path, _MARK)
    except (OSError, AttributeError):  # Only Linux has the function.
        return None
