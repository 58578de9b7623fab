"""Which title, track and segment each path of an HLS or DASH server stands for, in a log or in a folder.

In `/vod/ferry/720p/seg-00012.ts` the title is `/vod/ferry`, the track is `720p/seg-#.ts` and the number is 12. A track
is one rendition of the video, or a separate one of sound or subtitles. No single path settles its parts, so all are
looked at together: `/ferry/0/` may be a rendition, and `/films/0/` a title.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from emulator.inputs.values import compiled_pattern
from emulator.kernels.arrays import Array

Key = TypeVar("Key")

# These are the kinds of path. The first three are segments.
VIDEO, AUDIO, SUBTITLES, PLAYLIST, OTHER = range(5)

_PLAYLIST = re.compile(r"(?i)(?:\.m3u8?|\.mpd|/manifest(?:\(.*\))?)(?:\?.*)?$")
_SEGMENT = re.compile(
    r"(?i)(?!(?:.*[-_.])?init)(?:.*\.(?:m2?ts|ts|m4[sva]|mp[34]|cmf[vat]|aac|e?ac3|ec3|webm|dash|(?:web)?vtt)"
    r"|(?:seg|chunk|frag)[^.]*)"
)
# The last number in a name is the segment's, unless it belongs to the track, as in v1 and 720p.
_NUMBER = re.compile(r"(?i)(?<![-_.][vaf])(?<![0-9])[0-9]{1,18}(?![0-9]|[pk](?![a-z])|kbps|x[0-9])")
_GENERIC = (
    r"seg(?:ment)?s?|chunk(?:s|list)?|frag(?:ment)?s?|index|media|data|(?:file)?sequence|playlist|main|out(?:put)?"
    r"|master|manifest|stream|video|hls\d?|dash|cmaf"
)
_CODEC = r"avc1?|h26[45]|hevc|hvc1|av0?1|vp0?9"
_QUALITY = (
    rf"\d{{3,4}}p(?:\d\d)?|\d{{3,4}}x\d{{3,4}}|\d+(?:k|kb|kbps|mbps)|[fu]?hd|sd|{_CODEC}"
    r"|(?:hi(?:gh)?|mid|med(?:ium)?|low?)(?:res)?|video(?:_[a-z]+)?=\d+|[bw]\d{5,}"
)
_STREAM = r"(?:stream|level|rendition|rep|variant|track|profile)[-_]?\d"
_SOUND = r"audio(?:[-_][a-z]{2,3}(?![a-z]))?(?:=\d+|[-_]?\d)?|aac|mp4a[\d.]*|opus|e?ac-?3|stereo"
_TEXT = r"(?:subs?|subtitles?|captions?)(?:[-_][a-z]{2,3}(?![a-z]))?"
_TRACK_WORD = rf"(?:{_QUALITY}|{_STREAM}|{_SOUND}|{_TEXT}|{_GENERIC})"
_TRACK_AT_THE_END = re.compile(rf"(?i)(?:(?:^|[-_.]){_TRACK_WORD})*[-_. ]*$")
_TRACK_ALONE = re.compile(rf"(?i)(?:{_TRACK_WORD}(?:[-_.]|$))+")
_QUALITY_ALONE = re.compile(rf"(?i)(?:(?:{_QUALITY})(?:[-_.]|$))+")
# These could as well be titles, so their neighbours decide.
_PERHAPS_A_TRACK = re.compile(rf"(?i)(?:[-_.]?(?:{_TRACK_WORD}|[vaf](?=\d)|\d+(?!\d)))*+")
_NUMBERED_RENDITION = re.compile(rf"(?i){_STREAM}|[va]\d|[2-9]\d0|\d{{2,6}}00|576|1080|1440|2160")
_OF_SOUND = re.compile(rf"(?i)(?<![a-z])(?:{_SOUND}|a\d|m4a|mp3|cmfa|ec3)(?![a-z])")
_OF_PICTURES = re.compile(r"(?i)(?<![a-z])(?:video|v\d|\d{3,4}p)(?![a-z])")
_OF_TEXT = re.compile(rf"(?i)(?<![a-z])(?:{_TEXT}|(?:web)?vtt|cmft)(?![a-z])")
_MOST_TRACKS = 12
# Numbers that lie so far apart are times, as with DASH's $Time$. Those that start so high are a live stream's.
_SMALLEST_TIME_STEP, _LIVE_FROM = 100, 100_000


class SegmentNames(NamedTuple):
    """The arrays are by path. `indices` count from a title's start, and only a segment has one, a title and a track."""

    kinds: Array
    titles: Array
    tracks: Array
    indices: Array
    title_names: list[str]
    track_names: list[str]


def is_playlist(path: str) -> bool:
    return _PLAYLIST.search(path) is not None


def has_a_segments_ending(path: str) -> bool:
    """Whole films have other endings, such as .mp4, which segments may have too."""
    return path.lower().endswith((".ts", ".m4s", ".cmfv", ".cmfa"))


def could_be_a_segment(path: str) -> bool:
    name = path.rpartition("/")[2]
    return bool(_SEGMENT.fullmatch(name) and _NUMBER.search(name.rpartition(".")[0] or name))


def segment_names(paths: Sequence[str], pattern: str | None) -> SegmentNames:
    """Go by the key `segment_pattern`, or guess without it."""
    playlists = np.fromiter(map(is_playlist, paths), np.bool_, len(paths))
    rows = np.flatnonzero(~playlists)
    others = [paths[row] for row in rows.tolist()]
    found = _matched(others, pattern) if pattern else _guessed(others, set(paths).difference(others))
    rows, segments = rows[[each is not None for each in found]], [each for each in found if each]
    series, which = _numbered(named for named, _ in segments)
    title_names, titles = _numbered(title for title, _ in series)
    track_names, tracks = _numbered(track for _, track in series)
    kinds, none = np.where(playlists, PLAYLIST, OTHER), np.full(len(paths), -1)
    names = SegmentNames(kinds, none, none.copy(), none.copy(), title_names, track_names)
    names.titles[rows], names.tracks[rows] = titles[which], tracks[which]
    names.kinds[rows] = np.array([_kind_of(track) for track in track_names], np.int64)[tracks[which]]
    numbers = np.array([number for _, number in segments], np.int64)
    names.indices[rows] = _indices(numbers, which, tracks[which], track_names)
    return names


# This is a segment's title and track, and its number.
_Named = tuple[tuple[str, str], int]


def _matched(paths: Sequence[str], pattern: str) -> list[_Named | None]:
    def named(path: str, found: re.Match[str] | None) -> _Named | None:
        if not (found and found["title"] and re.fullmatch("[0-9]{1,18}", found["number"] or "")):
            return None
        track = path[found.end("title") : found.start("number")] + "#" + path[found.end("number") :]
        return (found["title"], track.replace(found["title"], "").lstrip("/-_.")), int(found["number"])

    return list(map(named, paths, map(compiled_pattern(pattern).search, paths)))


def _guessed(paths: Sequence[str], playlists: Iterable[str]) -> list[_Named | None]:
    parted = [path.rpartition("/") for path in paths]
    around = _around_the_numbers({name for _, _, name in parted if could_be_a_segment(name)})
    series = {(folder, *around[name][:2]) for folder, _, name in parted if name in around}
    homes, stems = _title_folders({folder for folder, _, _ in series}, playlists), defaultdict[str, set[str]](set)
    for folder, before, _ in series:
        stems[homes[folder]].add(_without_the_track(before))
    named, uses = {}, Counter(stem for own in stems.values() for stem in own)
    for folder, before, after in series:
        home, stem = homes[folder], _without_the_track(before)
        own_name = home.rpartition("/")[2].partition(".")[0]
        rest = stem.removeprefix(own_name)
        is_one_of_few = len(stems) > 1 and len(stems[home]) <= _MOST_TRACKS and _PERHAPS_A_TRACK.fullmatch(rest)
        is_in_the_folder = not rest or is_one_of_few or (len(stems[home]) == 1 and uses[stem] > 1)
        title = home if is_in_the_folder else f"{home}/{stem}".removeprefix("/" * (not folder.startswith("/")))
        track = before.removeprefix(own_name if is_in_the_folder else stem).lstrip("-_. ")
        steps = [step for step in folder.split("/") if step not in home.split("/")]
        named[folder, before, after] = title or "/", "/".join([*steps, re.sub(r"w\d{5,}", "w*", track) + "#" + after])
    return [
        (named[folder, *around[name][:2]], around[name][2]) if name in around else None for folder, _, name in parted
    ]


def _around_the_numbers(names: Iterable[str]) -> dict[str, tuple[str, str, int]]:
    """Return what stands before and after each name's segment number, and the number.

    In `segment12_3.ts` the last number has few values, and so is the rendition's.
    """
    by_shape = defaultdict[str, list[list[re.Match[str]]]](list)
    for name in names:
        numbers = list(_NUMBER.finditer(name, 0, len(name.rpartition(".")[0] or name)))
        by_shape[f"{len(numbers)} {_NUMBER.sub('#', name)}"].append(numbers)
    around = {}
    for shaped in by_shape.values():
        values = [len({each[0] for each in column}) for column in zip(*shaped, strict=True)]
        most = max(range(len(values)), key=values.__getitem__)
        before = shaped[0][most].string[: shaped[0][most].start()]
        is_rather = values[-1] <= _MOST_TRACKS and values[most] > 3 * values[-1]
        chosen = most if is_rather and (not before[-1:].isalpha() or _TRACK_ALONE.fullmatch(before)) else -1
        for number in (numbers[chosen] for numbers in shaped):
            around[number.string] = number.string[: number.start()], number.string[number.end() :], int(number[0])
    return around


def _without_the_track(stem: str) -> str:
    end = _TRACK_AT_THE_END.search(stem, max(0, len(stem) - 80))
    return stem[: end.start()] if end else stem


def _title_folders(folders: set[str], playlists: Iterable[str]) -> dict[str, str]:
    """Return each folder without the steps that only name a track."""
    children, masters = defaultdict[str, set[str]](set), set[str]()
    for folder in folders:
        while folder:
            folder, _, step = folder.rpartition("/")
            children[folder].add(step)
    for folder, _, name in (path.rpartition("/") for path in playlists):
        if (stem := name.partition(".")[0]) == folder.rpartition("/")[2] or _TRACK_ALONE.fullmatch(stem):
            masters.add(folder)
    parents_of = Counter(step for steps in children.values() for step in steps)

    def holds_tracks(parent: str) -> bool:
        steps, own = children[parent], parent.rpartition("/")[2]
        if len(steps) > _MOST_TRACKS:
            return False
        is_of_a_track = re.fullmatch(rf"(?i){_CODEC}|{_SOUND}|{_TEXT}", own) and parents_of[own] > 1
        from_zero = "0" in steps and all(len(step) == 1 for step in steps)
        are_numbered = from_zero or all(map(_NUMBERED_RENDITION.fullmatch, steps))
        are_the_usual = are_numbered and any(parents_of[step] > 1 for step in steps)
        are_qualities = 2 * sum(bool(_QUALITY_ALONE.fullmatch(step)) for step in steps) >= len(steps)
        return bool(parent in masters or is_of_a_track or are_the_usual or are_qualities)

    def home(folder: str) -> str:
        parent, _, step = folder.rpartition("/")
        is_a_track = _TRACK_ALONE.fullmatch(step) and not _NUMBERED_RENDITION.fullmatch(step)
        if folder and (is_a_track or holds_tracks(parent)):
            return home(parent)
        return "/".join(step for step in folder.split("/") if not _QUALITY_ALONE.fullmatch(step))

    return {folder: home(folder) for folder in folders}


def _kind_of(track: str) -> int:
    if _OF_TEXT.search(track):
        return SUBTITLES
    return AUDIO if _OF_SOUND.search(track) and not _OF_PICTURES.search(track) else VIDEO


def _numbered(keys: Iterable[Key]) -> tuple[list[Key], Array]:
    numbers: dict[Key, int] = {}
    which = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    return list(numbers), which


def _indices(numbers: Array, series: Array, tracks: Array, track_names: Sequence[str]) -> Array:
    """Packagers count from 0 or from 1. Each does so for all its titles, and is known by its files' ending."""
    if not len(numbers):
        return numbers
    order, indices = np.lexsort((numbers, series)), numbers.copy()
    gaps = np.diff(numbers[order]) * (np.diff(series[order]) == 0)
    for track in np.unique(tracks[order[1:]][gaps >= _SMALLEST_TIME_STEP]).tolist():
        own = gaps[(tracks[order[1:]] == track) & (gaps > 0)]
        if (usual := np.median(own)) >= _SMALLEST_TIME_STEP:
            step = own[abs(own - usual) <= usual / 2].mean() if len(own) > 2 else own.min()
            indices[tracks == track] = np.round(numbers[tracks == track] / step)
    lowest = np.full(series.max() + 1, indices.max())
    np.minimum.at(lowest, series, indices)
    endings = _numbered(name.rpartition(".")[2] for name in track_names)[1][tracks]
    from_one = ~np.isin(endings, endings[indices == 0])
    return np.asarray(indices - np.where(lowest[series] >= _LIVE_FROM, lowest[series], from_one))
