"""The files that `trace` names: a file, a folder, a pattern, standard input, or a list of those."""

import glob
import os
import re
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path

from emulator.errors import InputError, some_of
from emulator.inputs.catalogue import OUTPUT_JOURNAL, is_hidden
from emulator.inputs.compressed import unreadable
from emulator.inputs.data_frame import HeldLog
from emulator.inputs.values import STANDARD_INPUT

Trace = str | Sequence[str]

_NO_LOG = re.compile(
    r"(?:read_?me|licen[cs]e|copying|(?:md5|sha\d*)sums?|_success|(?:_common)?_metadata|elbaccesslogtestfile)(?:\.\w+)?"
    r"|.*\.(?:md|pdf|html?|md5|sha\d*|sig|asc|pid)"
    r"|(?:.*[-_.])?errors?[._]log(?:[-_.].*)?"
)
_ROTATED = re.compile(r"(.*[._](?:log|json|jsonl))(?:\.(\d{1,4})|[-._](\d{4}.*?))?(?:\.(?:gz|bz2|xz|zst))?")


def entries(trace: Trace) -> list[str]:
    """Commas part a list only where they are no part of a name."""
    found: list[str] = []
    for each in [trace] if isinstance(trace, str) else trace:
        listed = [part.strip() for part in each.split(",")]
        could_be_a_list = len(listed) > 1 and not os.path.lexists(each)
        found += listed if could_be_a_list and all(os.path.lexists(p) or _matches(p) for p in listed) else [each]
    return found


def title(trace: Trace) -> str:
    return some_of(["standard input" if each == STANDARD_INPUT else each for each in entries(trace)])


def is_pipe(path: str) -> bool:
    """Say whether a log is not on disk, can be read only once, or can be read only by this process."""
    try:
        return (
            isinstance(path, HeldLog)
            or path in (STANDARD_INPUT, "/dev/stdin")
            or path.startswith("/dev/fd/")
            or stat.S_ISFIFO(os.stat(path).st_mode)
        )
    except OSError:
        return False


def log_files(trace: Trace, passed_over: list[str]) -> list[tuple[str, bool]]:
    """Return each file once, and whether it was named itself. `passed_over` gains those that are plainly no logs."""
    found: dict[str, tuple[str, bool]] = {}
    for entry in entries(trace):
        is_file = (
            entry == STANDARD_INPUT
            or isinstance(entry, HeldLog)
            or (os.path.lexists(entry) and not os.path.isdir(entry))
        )
        if is_file or not (roots := [entry] if os.path.isdir(entry) else _matches(entry)):
            if not is_file and glob.has_magic(entry):
                raise InputError(f"trace: no file matches {entry}; check the pattern")
            found.setdefault(os.path.realpath(entry), (entry, True))
            continue
        paths = [path for root in roots for path in (_under(root, passed_over) if os.path.isdir(root) else [root])]
        logs = [path for path in paths if not is_no_log(os.path.basename(path))]
        if not logs and not os.path.isdir(entry):  # A pattern that picks only such names means them.
            logs = paths
        passed_over += sorted(set(paths) - set(logs))
        for path in sorted(logs, key=oldest_first):
            found.setdefault(os.path.realpath(path), (path, False))
    return list(found.values())


def is_no_log(name: str) -> bool:
    """Say whether a path within a folder or an archive is a hidden file, a text for people, or a server's errors."""
    steps = [step for step in name.split("/") if step not in ("", ".", "..")]
    return any(map(is_hidden, steps)) or _NO_LOG.fullmatch("".join(steps[-1:]).lower()) is not None


def oldest_first(name: str) -> tuple[list[str | int], int, int, list[str | int]]:
    """
    >>> sorted(["a.log", "a.log.1", "a.log.10.gz", "a.log.2.gz", "day10", "day9"], key=oldest_first)
    ['a.log.10.gz', 'a.log.2.gz', 'a.log.1', 'a.log', 'day9', 'day10']
    """

    def by_value(text: str) -> list[str | int]:
        return [int(run) if at % 2 else run for at, run in enumerate(re.split(r"([0-9]{1,30})", text))]

    stem, turns, date = rotated.groups("") if (rotated := _ROTATED.fullmatch(name)) else (name, "", "")
    return by_value(stem), not (turns or date), -int(turns or 0), by_value(date)


def _matches(pattern: str) -> list[str]:
    """A folder that exists is taken as it is spelled, even with brackets in its name."""
    if not glob.has_magic(pattern):
        return []
    root = next((folder for folder in Path(pattern).parents if os.path.isdir(folder)), Path())
    return [str(root / each) for each in glob.glob(str(Path(pattern).relative_to(root)), root_dir=root, recursive=True)]


def _under(folder: str, passed_over: list[str]) -> Iterator[str]:
    try:
        listed = list(os.scandir(folder))
    except OSError as error:
        raise unreadable("trace", folder, error) from None
    for entry in listed:
        if entry.is_file():
            yield entry.path
        elif is_hidden(entry.name) or not entry.is_dir(follow_symlinks=False):
            passed_over.append(entry.path)
        elif not os.path.exists(os.path.join(entry.path, OUTPUT_JOURNAL)):
            yield from _under(entry.path, passed_over)
