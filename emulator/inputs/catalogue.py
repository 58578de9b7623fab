"""The library's names and sizes, known before any file is read or generated."""

import os
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from emulator.errors import InputError
from emulator.inputs.scenario import MOST_FILES

_SYSTEM_FILES = {"thumbs.db", "desktop.ini", "__macosx"}
_MOST_NAMED = 5


class Catalogue(NamedTuple):
    """Without a `folder`, the files are random bytes from the seed."""

    names: Sequence[str]
    sizes: Sequence[int]
    folder: Path | None = None


def generated(files: int, file_size: int) -> Catalogue:
    return Catalogue([f"file-{number}" for number in range(1, files + 1)], [file_size] * files)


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
