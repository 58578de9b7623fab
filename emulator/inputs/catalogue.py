"""The library's names and sizes, known before any file is read or generated."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from emulator.errors import InputError
from emulator.inputs.scenario import MOST_FILES

_SYSTEM_FILES = {"thumbs.db", "desktop.ini", "__macosx"}
_MOST_NAMED = 5
_URL_START = re.compile(r"^(?:\w+://[^/]*)?(?:\.?[/\\])*")


class Catalogue(NamedTuple):
    """Without a `folder`, the files are random bytes from the seed."""

    names: Sequence[str]
    sizes: Sequence[int]
    folder: Path | None = None


def generated(sizes: Sequence[int]) -> Catalogue:
    return Catalogue([f"file-{number}" for number in range(1, len(sizes) + 1)], sizes)


def from_folder(path: str, notes: list[str]) -> Catalogue:
    """Every file under the folder, in name order. A name is the path from the folder."""
    folder = Path(path)
    sizes: dict[str, int] = {}
    skipped, unread = [], [""]
    try:
        while unread:
            prefix = unread.pop()
            for entry in list(os.scandir(folder / prefix)):
                name = prefix + entry.name
                if entry.name.startswith(".") or entry.name.lower() in _SYSTEM_FILES:
                    skipped.append(name)
                elif entry.is_dir(follow_symlinks=False):
                    unread.append(name + "/")
                elif entry.is_file():
                    sizes[name] = entry.stat().st_size
                else:
                    skipped.append(name)
            if len(sizes) > MOST_FILES:
                raise InputError(f"library: {path} has over {MOST_FILES:,} files; give a smaller folder")
    except OSError as error:
        raise InputError(
            f"library: cannot read the folder {error.filename} ({error.strerror}); give a folder of files"
        ) from None
    if not sizes:
        raise InputError(f"library: {path} has no files, hidden ones aside; give a folder of files")
    if skipped:
        listed = ", ".join(sorted(skipped)[:_MOST_NAMED]) + (", ..." if len(skipped) > _MOST_NAMED else "")
        notes.append(f"Skipped {len(skipped)} hidden or special entries in the library: {listed}")
    names = sorted(sizes, key=lambda name: (unicodedata.normalize("NFC", name), name))
    return Catalogue(names, [sizes[name] for name in names], folder)


def find_names(ids: Sequence[str], names: Sequence[str]) -> list[int]:
    """Each id's position among the names, or -1. A log may write `a b.mp4` as `/a%20b.mp4`, or as a whole URL.

    If no id is a name, the library may lie further down on the server, so a folder that ids start with is left off.
    """
    by_name = {unicodedata.normalize("NFC", name): file for file, name in enumerate(names)}
    paths = [unicodedata.normalize("NFC", unquote(_URL_START.sub("", each))).replace("\\", "/") for each in ids]
    found = [by_name.get(each, by_name.get(path, -1)) for each, path in zip(ids, paths, strict=True)]
    if any(file >= 0 for file in found):
        return found
    folders = Counter(
        path[: slash.end()] for path in paths for slash in re.finditer("/", path) if path[slash.end() :] in by_name
    )
    for folder, _ in folders.most_common(1):
        return [by_name.get(path.removeprefix(folder), -1) for path in paths]
    return found
