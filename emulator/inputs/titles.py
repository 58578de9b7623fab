"""A catalogue of titles and their lengths: from a folder of HLS or DASH, or from a table."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import compress
from math import isclose
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from emulator.errors import InputError, counted, shown
from emulator.inputs import catalogue
from emulator.inputs.catalogue import Catalogue, find_names
from emulator.inputs.count_table import TableKind, read_cells
from emulator.inputs.logs.columns import unit_in
from emulator.inputs.logs.durations import bare_numbers, seconds_in, unit_in_doubt
from emulator.inputs.logs.formats.delimited import TOTALS
from emulator.inputs.segment_names import AUDIO, PLAYLIST, VIDEO, SegmentNames, has_a_segments_ending, segment_names

_TABLE = TableKind(
    key="library",
    noun="length",
    example="Night Ferry,1:40:00",
    headings="length duration runtime runningtime second minute",
    names="title name file filename path url id",
    is_value=lambda cell: seconds_in(cell, None) is not None,
)
MOST_SEGMENT_FILES, _LARGEST_PLAYLIST = 20_000_000, 16 << 20
_STATED_LENGTH = re.compile(rb'#EXTINF:\s*(\d{1,6}(?:\.\d+)?)|mediaPresentationDuration="([^"]{1,40})"')
_VIDEO_ENDING = re.compile(r"(?i)\.(?:mp4|m4v|mkv|mov|avi|webm|ts|ism|smil)$")
# A catalogue with no title longer than this many seconds is more likely in minutes.
_SHORTEST_LONGEST, _TOLERANCE = 300, 0.1


class Titles(NamedTuple):
    """Only a folder of segments shows a `bitrate`."""

    names: Sequence[str]
    seconds: Sequence[float]
    bitrate: float | None = None


def read_titles(path: str, segment: float, pattern: str | None, notes: list[str]) -> Titles | Catalogue:
    """A folder without segments has a title in each file, whose own bytes are sent."""
    if Path(path).is_file():
        return _from_table(path, notes)
    files = catalogue.from_folder(path, notes, MOST_SEGMENT_FILES)
    names = segment_names(files.names, pattern)
    if not names.title_names:  # The pattern may have a part of the URL that the folder lacks.
        names = segment_names(files.names, None)
    segments = np.flatnonzero(names.titles >= 0).tolist()
    has_marks = (names.kinds == PLAYLIST).any() or any(has_a_segments_ending(files.names[each]) for each in segments)
    if len(segments) > len(names.title_names) and (has_marks or pattern):
        return _from_segments(files, names, segment, notes)
    return files


def _from_table(path: str, notes: list[str]) -> Titles:
    heading, names, cells = read_cells(path, _TABLE, notes)
    unit, lengths = unit_in(heading), dict[str, float]()
    doubt, numbers = unit_in_doubt(cells), bare_numbers(cells)
    if not unit and doubt:
        raise InputError(
            f"library: the unit of the lengths in {path} is unclear: {doubt[0]}; "
            f"head their column length_{doubt[1]} or length_s"
        )
    if not unit and numbers and numbers[-1] <= _SHORTEST_LONGEST:
        notes.append(f"The lengths in {path} are taken as seconds. If they are minutes, head their column length_min.")
    for name, cell in zip(names, cells, strict=True):
        if lengths.setdefault(name, seconds := seconds_in(cell, unit) or 0.0) != seconds:
            raise InputError(f"library: {path} gives {shown(name)} two lengths; keep one, or rename the other title")
    if names and TOTALS.match(names[-1]) and isclose(2 * lengths[names[-1]], sum(lengths.values()), rel_tol=0.01):
        del lengths[names[-1]]
        notes.append(f"The last row of {path}, {shown(names[-1])}, is left out as a total.")
    if not any(lengths.values()):
        raise InputError(
            f"library: {path} holds no lengths; write a title and its length in each row, as Ferry,1:40:00"
        )
    notes.append(f"The catalogue is the {counted(len(lengths), 'title')} of {path}, {_in_all(list(lengths.values()))}.")
    return Titles(list(lengths), list(lengths.values()))


def _from_segments(files: Catalogue, names: SegmentNames, segment: float, notes: list[str]) -> Titles:
    assert files.folder is not None
    is_segment, sizes = names.titles >= 0, np.array(files.sizes)
    counts, titles = np.zeros(len(names.title_names), np.int64), [name.strip("/") for name in names.title_names]
    np.maximum.at(counts, names.titles[is_segment], names.indices[is_segment] + 1)
    seconds = counts * segment
    stated = _stated_lengths(files.folder, list(compress(files.names, names.kinds == PLAYLIST)), titles)
    if stated and abs((usual := median(own / counts[at] for at, own in stated.items())) / segment - 1) > _TOLERANCE:
        seconds = np.array([stated.get(at, usual * count) for at, count in enumerate(counts.tolist())])
        notes.append(f"The library's playlists have segments of about {usual:.2g} s, where segment is {segment:g} s.")
    # A viewer takes one rendition and one track of sound.
    heaviest = 0.0
    for own in (names.kinds == VIDEO, names.kinds == AUDIO):
        series, which = np.unique(np.stack([names.titles[own], names.tracks[own]]), axis=1, return_inverse=True)
        by_title = np.zeros(len(titles))
        np.maximum.at(by_title, series[0], np.bincount(which.ravel(), sizes[own], series.shape[1]))
        heaviest += by_title.sum()
    bitrate = float(f"{8 * heaviest / seconds.sum():.3g}")
    notes.append(
        f"The catalogue is the {counted(len(titles), 'title')} of {files.folder}, {_in_all(seconds.tolist())}. "
        "Only their lengths and sizes are used: a run sends made-up bytes at one bitrate."
    )
    named = [title or files.folder.resolve().name for title in titles]
    return Titles(named, seconds.tolist(), bitrate if bitrate >= 1 else None)


def _stated_lengths(folder: Path, playlists: Sequence[str], titles: Sequence[str]) -> dict[int, float]:
    """Return the seconds that a playlist gives each title, where one does."""
    places, found = {title: at for at, title in enumerate(titles)}, dict[int, float]()
    for name in playlists:
        owners = (name.rpartition(".")[0], *(str(each).removeprefix(".") for each in Path(name).parents))
        if (title := next((places[each] for each in owners if each in places), None)) is None or title in found:
            continue
        with (folder / name).open("rb") as playlist:
            parts = _STATED_LENGTH.findall(playlist.read(_LARGEST_PLAYLIST))
        if seconds := sum(seconds_in((each[0] or each[1]).decode(errors="replace"), None) or 0 for each in parts):
            found[title] = seconds
    return found


def _in_all(seconds: Sequence[float]) -> str:
    total = sum(seconds)
    return f"{total / 3600:,.1f} h in all" if total >= 3600 else f"{total:,.0f} s in all"


def find_titles(ids: Sequence[str], names: Sequence[str]) -> list[int]:
    """Do what `find_names` does. An id that is no name may still differ from one only in its case or its ending."""

    def loosely(name: str) -> str:
        return unicodedata.normalize("NFKC", _VIDEO_ENDING.sub("", name).casefold())

    exact, loose = find_names(ids, names), find_names(list(map(loosely, ids)), list(map(loosely, names)))
    return [first if first >= 0 else second for first, second in zip(exact, loose, strict=True)]
