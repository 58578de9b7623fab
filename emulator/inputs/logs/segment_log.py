"""From a web server's log of HLS or DASH, with a line for each segment, to a log of viewings.

A viewing is one client's run of a title's segments. Say it fetches 0 to 9, and then 200 to 204. Those are two viewings:
ten segments from the start, and five from segment 200. Several people behind one address have a run each.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulator.bit_rates import bit_rate_text
from emulator.errors import InputError, counted, shown, some_of
from emulator.inputs.logs.alerts import OTHER_PACE, SEGMENT_LOG
from emulator.inputs.logs.ranges import MOST_GAP
from emulator.inputs.logs.reading import Log
from emulator.inputs.segment_names import (
    AUDIO,
    OTHER,
    PLAYLIST,
    SUBTITLES,
    VIDEO,
    SegmentNames,
    could_be_a_segment,
    is_playlist,
    segment_names,
)
from emulator.kernels.arrays import Array

# A line or so may be missing. A player that changes its rendition may fetch its whole buffer again.
_MOST_AHEAD, _MOST_BEHIND = 2, 8
# Numbered files are segments only if they are so much of the log, and are fetched in runs of so many on average.
_LEAST_SHARE, _SHORTEST_RUNS = 0.2, 2.0
_ROWS_OF_A_GLANCE, _USUAL_SEGMENT = 20_000, 10.0
# A run shows how long a segment plays only once it is far longer than a player's buffer.
_SHOWS_ITS_PACE, _PACE_TOLERANCE = 60, 0.15
_HOW = 'If that is wrong, give segment_pattern, such as "/{title}/*/seg{number}.ts".'


@dataclass(slots=True)
class _Run:
    """The run began in this `row` of the log. `latest` has the index that it last fetched of each track."""

    row: int
    began_at: float
    seen_at: float
    first: int
    reached: int
    latest: dict[int, int]

    def could_take(self, track: int, index: int, now: float, segment: float) -> bool:
        """A track goes back only for a quick retry, or where two fetches were logged in the other order."""
        if index > self.latest.get(track, -1):
            return -_MOST_BEHIND <= index - self.reached <= _MOST_AHEAD
        return index >= self.latest[track] - 1 and now <= self.seen_at + segment

    def is_over(self, now: float, segment: float) -> bool:
        """After a pause, the rest is a viewing of its own. A player that has fetched far ahead has not paused."""
        return now > MOST_GAP + max(self.seen_at, self.began_at + (self.reached - self.first) * segment)


class _Runs(NamedTuple):
    """`_Runs` are in the order of their first rows. Each has so many segments, which it fetched in `seconds`."""

    rows: Array
    firsts: Array
    counts: Array
    seconds: Array

    @property
    def pace(self) -> float | None:
        """This is the usual time from one segment to the next, by the longer half of the runs."""
        long = self.counts >= max(_SHOWS_ITS_PACE, np.median(self.counts))
        return float(np.median(self.seconds[long] / (self.counts[long] - 1))) if long.any() else None


def as_viewings(log: Log, segment: float, pattern: str | None, notes: list[str]) -> Log:
    """Return a segment log's viewings, or any other log without its playlists."""
    if not (pattern or _has_runs(log)):
        return _without_playlists(log, notes)
    names = segment_names(log.file_ids, pattern)
    if not names.title_names:
        example = next((each for each in log.file_ids if not is_playlist(each)), log.file_ids[0])
        raise InputError(f"segment_pattern: it matches none of the log's URLs, such as {shown(example)}; change it")
    if not log.has_times:
        raise InputError("trace: a log of segments needs times to show its viewings; name their column as time=NAME")
    runs = _runs_in(log, names, segment)
    sent = float(log.sizes[names.titles >= 0] @ log.counts[names.titles >= 0].astype(float))
    bitrate = float(f"{8 * sent / (runs.counts.sum() * segment):.3g}")
    notes += _notes(log, names, runs, segment, bitrate)
    titles, which = np.unique(names.titles[log.files[runs.rows]], return_inverse=True)
    return (
        log.at(runs.rows)
        ._replace(
            files=which,
            file_ids=[names.title_names[title] for title in titles.tolist()],
            sizes=np.zeros(len(titles), np.int64),
            has_sizes=False,
            stretches=segment * np.column_stack([runs.counts, runs.firsts]),
            bitrate=bitrate if bitrate >= 1 else None,
        )
        .counted_anew()
    )


def segment_log_note(log: Log) -> list[str]:
    """Return a note if the log has segments, for a run that takes each as a file of its own."""
    if not (runs := _has_runs(log)):
        return []
    example = f"{round(runs.pace or 0) or 4}s"
    return [
        f"{SEGMENT_LOG}, which are taken here as unrelated files. The rival that matters for video merges viewers' "
        f"streams, and was not counted, so no scheme can win. Give segment, such as segment = {example}."
    ]


def _has_runs(log: Log) -> _Runs | None:
    """Glance at the log's start. Its names alone do not tell, since whole films may be `1.mp4` and `2.mp4`."""
    start = log.at(np.arange(min(len(log.files), _ROWS_OF_A_GLANCE)))
    ids, files = np.unique(start.files, return_inverse=True)
    paths = [log.file_ids[each] for each in ids.tolist()]
    if not log.has_times or np.array(list(map(could_be_a_segment, paths)))[files].mean() < _LEAST_SHARE:
        return None
    runs = _runs_in(start._replace(files=files), segment_names(paths, None), _USUAL_SEGMENT)
    return runs if runs.counts.mean() >= _SHORTEST_RUNS else None


def _runs_in(log: Log, names: SegmentNames, segment: float) -> _Runs:
    """Sound and subtitles may be cut at other times, so only a title without pictures goes by them."""
    leading = np.full(len(names.title_names) + 1, SUBTITLES)
    np.minimum.at(leading, names.titles, names.kinds)
    rows = np.flatnonzero(((names.titles >= 0) & (names.kinds == leading[names.titles]))[log.files])
    rows = rows[np.lexsort((names.indices[log.files[rows]], log.times[rows]))]
    files, runs, open_runs = log.files[rows], list[_Run](), dict[int, list[_Run]]()
    pairs = log.users[rows] * len(names.title_names) + names.titles[files]
    columns = rows, log.times[rows], pairs, names.tracks[files], names.indices[files]
    for part in range(0, len(rows), _ROWS_OF_A_GLANCE):
        for row, now, pair, track, index in zip(
            *(column[part : part + _ROWS_OF_A_GLANCE].tolist() for column in columns), strict=True
        ):
            own = open_runs[pair] = [run for run in open_runs.get(pair, ()) if not run.is_over(now, segment)]
            if near := [run for run in own if run.could_take(track, index, now, segment)]:
                run = min(near, key=lambda run: (abs(index - run.reached - 1), -run.seen_at))
                run.seen_at, run.latest[track] = now, index
                run.first, run.reached = min(run.first, index), max(run.reached, index)
            else:
                own.append(_Run(row, now, now, index, index, {track: index}))
                runs.append(own[-1])
    runs.sort(key=lambda run: run.row)
    began_in, firsts, counts = np.array([(run.row, run.first, run.reached + 1 - run.first) for run in runs]).T
    return _Runs(began_in, firsts, counts, np.array([run.seen_at - run.began_at for run in runs]))


def _without_playlists(log: Log, notes: list[str]) -> Log:
    """A log of playlists alone is one way to list viewings."""
    playlists = np.array(list(map(is_playlist, log.file_ids)))
    if playlists.all() or not playlists.any() or not np.isnan(log.watched).all():
        return log
    notes.append(
        f"{log.counts[playlists].sum():,} lines are playlists, and are left out. No numbered segments were found, so "
        f"each other line is a viewing. {_HOW}"
    )
    kept, own = np.flatnonzero(~playlists), log.at(np.flatnonzero(~playlists[log.files]))
    ids = [log.file_ids[each] for each in kept.tolist()]
    return own._replace(files=kept.searchsorted(own.files), file_ids=ids, sizes=log.sizes[kept]).counted_anew()


def _notes(log: Log, names: SegmentNames, runs: _Runs, segment: float, bitrate: float) -> list[str]:
    lines, example = np.bincount(names.kinds, log.counts, OTHER + 1).astype(int).tolist(), log.files[runs.rows[0]]
    viewings, titles = counted(len(runs.rows), "viewing"), counted(len(names.title_names), "title")
    found = [
        f"The log's {sum(lines[:PLAYLIST]):,} lines of segments are {viewings} of {titles}; "
        f"{np.count_nonzero(runs.firsts):,} start within a title, as after a jump or a pause of over a minute. "
        f"{log.file_ids[example]} was read as segment {names.indices[example] + 1:,} of "
        f"{names.title_names[names.titles[example]]}. {_HOW}"
    ]
    if lines[PLAYLIST] or lines[OTHER]:
        others = [log.file_ids[each] for each in np.flatnonzero(names.kinds == OTHER)[:3].tolist()]
        rest = f", and {lines[OTHER]:,} of other files, such as {', '.join(others)}" if others else ""
        found.append(f"Left out: {counted(lines[PLAYLIST], 'line')} of playlists{rest}.")

    def tracks(kind: int) -> list[str]:
        return [names.track_names[each] for each in np.unique(names.tracks[names.kinds == kind]).tolist()]

    renditions = tracks(VIDEO)
    if len(renditions) > 1:
        found.append(
            f"The renditions ({some_of(renditions, 4)}) are taken as one stream at one bitrate, so a cache holds a "
            "title once, and a change of rendition is no new viewing. Any separate audio among them is taken alike."
        )
    if renditions and (apart := tracks(AUDIO) + tracks(SUBTITLES)):
        found.append(f"Separate audio and subtitles ({some_of(apart, 4)}) are taken as part of that one stream.")
    if len(renditions) == 1 and not apart:
        found.append("The log has one rendition, and no separate audio.")
    if bitrate >= 1:
        found.append(f"All tracks together sent {bit_rate_text(bitrate)} for the time watched: the default bitrate.")
    if runs.pace and abs(runs.pace / segment - 1) > _PACE_TOLERANCE:
        found.append(
            f"{OTHER_PACE}: one every {runs.pace:.2g} s, where segment is {segment:g} s. Viewings are taken to be "
            "as long as their segments, so check segment."
        )
    return found
