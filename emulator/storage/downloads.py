"""A `--out` folder. A file in it is replaced only if it is just as `join` wrote it.

The list of those is in the cache folder, so `--out` has nothing but the files. Where the file system allows, each
also bears a mark, which outlasts the cache folder.
"""

import json
import logging
import os
import stat
from contextlib import suppress
from pathlib import Path

from blake3 import blake3

from emulator.errors import RunError
from emulator.storage.files import refusal_of_name, remove_partial_files, replace_file, whole_or_nothing, writing_to
from emulator.storage.stamps import Stamp, digest_at, stamp_at
from emulator.wire.inventory import FileVersion

log = logging.getLogger("emulator.user")

NAME, FORMAT = "ccemu-fetched.jsonl", 1
_MARK = "user.ccemu.identity"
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
        self._tidied: set[Path] = set()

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
        name, target = file.name, self._out / file.name
        if refusal := refusal_of_name(self._out, name):
            raise InTheWayError(refusal)
        if not os.path.lexists(target):
            nearest = next(each for each in target.parents if os.path.lexists(each))
            if not nearest.is_dir():
                raise InTheWayError(f"{nearest} is not a folder; move it or choose another --out")
            return False
        digest = self._digest_of(name)
        if digest == file.digest:
            return True
        listed, mark = self._ours.get((self._known_as, name), []), _mark_of(target)
        is_ours = digest and (digest.hex() in listed or mark == file._replace(digest=digest).identity.encode())
        if not is_ours or target.is_symlink():
            cause = (
                "has been changed since join wrote it"
                if listed or mark
                else "exists with other content, and join did not write it"
            )
            raise InTheWayError(f"{target} {cause}, so it is left as it is; move it or choose another --out")
        return False

    def write(self, name: str, data: memoryview) -> Path:
        file, target = FileVersion(name, len(data), blake3(data).digest()), self._out / name
        if self.has(file):
            return target
        if target.parent not in self._tidied:
            self._tidied.add(target.parent)
            remove_partial_files(target.parent, _SECONDS_ABANDONED)
        with whole_or_nothing(target.parent, target) as partial, writing_to(target):
            partial.write(data)
            with suppress(OSError):
                os.fchmod(partial.fileno(), stat.S_IMODE(target.stat().st_mode))
            with suppress(OSError, AttributeError):
                os.setxattr(partial.fileno(), _MARK, file.identity.encode())
            self.has(file)  # The user may have put a file there meanwhile.
            # Until the new one is in its place, a kill may leave either.
            self._note(name, [file.digest, *filter(None, [self._digest_of(name)])])
        self._note(name, [file.digest])
        return target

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

    def _note(self, name: str, digests: list[bytes]) -> None:
        own = [each.hex() for each in digests]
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
