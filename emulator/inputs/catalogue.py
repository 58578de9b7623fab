"""The library's names and sizes, known before any file is read or generated."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from emulator.errors import InputError, some_of
from emulator.inputs.scenario import MOST_FILES

# Every folder that ccemu has written to has this file.
OUTPUT_JOURNAL = ".ccemu-written"
_SYSTEM_FILES = {"thumbs.db", "desktop.ini", "__macosx"}
_HOST = re.compile(r"^(?:(?:[\w-]+\.)+[a-zA-Z]{2,}|(?:\d+\.){3}\d+)(?::\d+)?/")
_ESCAPE = re.compile(r'\\x([0-9a-fA-F]{2})|\\(?=")')
_URL_START = re.compile(r"^(?:\w+://[^/]*)?(?:\.?[/\\])*")


class Catalogue(NamedTuple):
    """Without a `folder`, the files are random bytes from the seed."""

    names: Sequence[str]
    sizes: Sequence[int]
    folder: Path | None = None


def generated(sizes: Sequence[int]) -> Catalogue:
    return Catalogue([f"file-{number}" for number in range(1, len(sizes) + 1)], sizes)


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in _SYSTEM_FILES


def from_folder(path: str, notes: list[str], most: int = MOST_FILES) -> Catalogue:
    """List every file under the folder, in name order. A name is the path from the folder."""
    skipped: list[str] = []
    try:
        sizes = {name: status.st_size for name, status in files_in(Path(path), skipped, _reraise, most)}
    except OSError as error:
        raise InputError(
            f"library: cannot read the folder {error.filename} ({error.strerror}); give a folder of files"
        ) from None
    if not sizes:
        raise InputError(f"library: {path} has no files, hidden ones aside; give a folder of files")
    if skipped:
        notes.append(f"Skipped {len(skipped)} hidden or special entries in the library: {some_of(sorted(skipped), 5)}")
    names = in_name_order(sizes)
    return Catalogue(names, [sizes[name] for name in names], Path(path))


def in_name_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (unicodedata.normalize("NFC", name), name))


def files_in(
    folder: Path, skipped: list[str], on_error: Callable[[OSError], None], most: int = MOST_FILES
) -> Iterator[tuple[str, os.stat_result]]:
    """`on_error` is told of each folder that cannot be read. A file that vanishes meanwhile is left out."""
    count, unread = 0, [""]
    while unread:
        prefix = unread.pop()
        try:
            for entry in list(os.scandir(folder / prefix)):
                name = prefix + entry.name
                if is_hidden(entry.name):
                    skipped.append(name)
                elif entry.is_dir(follow_symlinks=False):
                    unread.append(name + "/")
                elif entry.is_file():
                    count += 1
                    with suppress(FileNotFoundError):
                        yield name, entry.stat()
                else:
                    skipped.append(name)
        except OSError as error:
            on_error(error)
        if count > most:
            raise InputError(f"library: {folder} has over {most:,} files; give a smaller folder")


def _reraise(error: OSError) -> None:
    raise error


def find_names(ids: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return each id's position among the names, or -1. A log may write `a b.mp4` as `/a%20b.mp4`, or as a URL.

    If no id is a name, the library may lie further down on the server, so a folder that ids start with is left off.
    """
    by_name = {unicodedata.normalize("NFC", name): file for file, name in enumerate(names)}
    spellings = [[each] if each in by_name else _paths_of(each) for each in ids]

    def found_under(folder: str) -> list[int]:
        files = ((by_name.get(path.removeprefix(folder), -1) for path in own) for own in spellings)
        return [next((file for file in own if file >= 0), -1) for own in files]

    found = found_under("")
    if any(file >= 0 for file in found):
        return found
    paths = (path for own in spellings for path in own)
    folders = Counter(
        path[: slash.end()] for path in paths for slash in re.finditer("/", path) if path[slash.end() :] in by_name
    )
    return found_under(folders.most_common(1)[0][0]) if folders else found


def _paths_of(url: str) -> list[str]:
    r"""The names that it could stand for, the likeliest first.

    Apache and nginx write odd bytes as \xhh, IIS writes a space as +, and S3 encodes its keys twice.

    >>> _paths_of(r"example.org/caf\xc3\xa9+1")[:4]
    ['example.org/café+1', 'café+1', 'example.org/café 1', 'café 1']
    """
    path = _URL_START.sub("", url, count=1)
    if not path.isascii() or "%" in path or "\\" in path or "+" in path:
        encoded = _ESCAPE.sub(lambda escape: f"%{escape[1]}" if escape[1] else "", path)
        paths = [_unquoted(each) for each in (encoded, encoded.replace("+", " "), _unquoted(encoded), path)]
        paths = [each.replace("\\", "/") for each in paths]
    else:
        paths = [path]
    # A host stands before the path where the log has several.
    has_host = not url.startswith("/") and "://" not in url
    return list(dict.fromkeys(own for each in paths for own in (each, _HOST.sub("", each) if has_host else each)))


def _unquoted(path: str) -> str:
    data = unquote_to_bytes(path.encode(errors="surrogatepass"))
    try:
        return unicodedata.normalize("NFC", data.decode())
    except UnicodeError:
        return data.decode("cp1252", "replace")
