"""Where a run's files and requests come from: a library, a log, or neither."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emulator.control import Progress
from emulator.errors import InputError, counted
from emulator.inputs import catalogue
from emulator.inputs.catalogue import Catalogue
from emulator.inputs.scenario import MOST_FILES, Scenario
from emulator.inputs.values import FROM_THE_LOG
from emulator.plan import viewers

if TYPE_CHECKING:  # Only a run with a log or with viewers loads the readers.
    from emulator.inputs.logs.reading import Log
    from emulator.plan.replay import Readings, Replay
    from emulator.video import Video


class Sources(NamedTuple):
    """`scenario` has the defaults that the sources settle."""

    scenario: Scenario
    files: Catalogue | None
    replay: "Replay | None"


def sources_of(scenario: Scenario, notes: list[str], progress: Progress, readings: "Readings | None") -> Sources:
    """A log's notes go first, since the first says what was understood."""
    if scenario.segment is None and not scenario.trace:
        return Sources(scenario, real_files(scenario, notes), None)
    from emulator.plan.replay import Readings, ReplayKeys, replayed

    readings, later = readings or Readings(), list[str]()
    if scenario.segment is not None:
        found = _for_viewers(scenario, notes, later, progress, readings)
    else:
        files, wanted = real_files(scenario, later), ReplayKeys.of(scenario)
        log = readings.read(wanted, notes, progress)
        found = Sources(scenario, files, replayed(log, wanted, files, notes, progress, readings))
    notes += later
    return found


def real_files(scenario: Scenario, notes: list[str]) -> Catalogue | None:
    return (
        None if scenario.library is None else _all_of(catalogue.from_folder(scenario.library, notes), scenario, notes)
    )


def _all_of(files: Catalogue, scenario: Scenario, notes: list[str]) -> Catalogue:
    if len(files.names) > MOST_FILES:
        raise InputError(f"library: {scenario.library} has over {MOST_FILES:,} titles; give fewer")
    if scenario.gives("files") and scenario.files != len(files.names):
        notes.append(f"files = {scenario.files} is set aside: the library has {len(files.names):,}.")
    return files


def _for_viewers(
    scenario: Scenario, notes: list[str], later: list[str], progress: Progress, readings: "Readings"
) -> Sources:
    """Unless it is given, the bitrate is that of a log of segments, or else of a folder of them."""
    from emulator.inputs.titles import Titles
    from emulator.plan.replay import ReplayKeys, replayed

    log = readings.viewings(scenario, notes, progress) if scenario.trace else None
    titles = readings.titles(scenario, later) if scenario.library else None
    shown = (log and log.bitrate) or (titles.bitrate if isinstance(titles, Titles) else None)
    scenario = viewers.with_defaults(scenario.replace(bitrate=scenario.bitrate or shown), later)
    video = viewers.video_of(scenario)
    if isinstance(titles, Titles):
        titles = Catalogue(titles.names, [viewers.size_of(each, video) for each in titles.seconds])
    files = titles and _all_of(titles, scenario, later)
    if log is None:
        return Sources(scenario, files, None)
    if not (files or scenario.gives("file_size")):
        scenario = scenario.replace(file_size=FROM_THE_LOG)
    if not log.sizes.any():
        log = _with_assumed_sizes(log, video, later if scenario.file_size == FROM_THE_LOG else None)
    if not files:
        later.append(
            f"The catalogue is taken to be the log's {counted(len(log.file_ids), 'title')}, and memory is a share of "
            "those. Give library, a folder of titles or a table of lengths, to count those that no one watched."
        )
    replay = replayed(log, ReplayKeys.of(scenario), files, notes, progress, readings)
    sizes = files.sizes if files else replay.sizes or [scenario.file_size] * len(replay.popularity.chances)
    workload = viewers.fitted(replay.workload, np.array(sizes), video, notes)
    return Sources(scenario, files, replay._replace(workload=workload, has_sizes=False))


def _with_assumed_sizes(log: "Log", video: "Video", notes: list[str] | None) -> "Log":
    """A title ends where several viewers stopped and none went further. With `notes`, the run goes by these sizes."""
    assert log.stretches is not None
    ends, furthest = np.nan_to_num(log.stretches.sum(axis=1)), np.zeros(len(log.file_ids))
    np.maximum.at(furthest, log.files, ends)
    is_furthest = np.ceil(ends / video.segment) == np.ceil(furthest / video.segment)[log.files]
    is_known = (np.bincount(log.files, is_furthest, len(furthest)) > 1) & (furthest > 0)
    known = np.sort(np.append(furthest[is_known], furthest.max()))
    # Any other title gets the median of those known lengths that it could have. The longest of all counts as one.
    middles = (known.searchsorted(furthest) + len(known)) // 2
    lengths = np.where(is_known, furthest, known[middles])
    if notes is not None and not furthest.any():
        raise InputError("length: the log has no sizes and no times watched; say how long a title is")
    if notes is not None:
        assumed = f"every title is taken to be as long as the furthest that anyone got, {known[0]:,.0f} s"
        if is_known.any():
            assumed = (
                f"a title is taken to end where several viewers stopped and none went further ({is_known.sum():,} of "
                f"{len(is_known):,} titles), or else to be as long as is usual for those"
            )
        notes.append(f"The log gives no lengths, so {assumed}. Give length or library to choose.")
    return log._replace(sizes=np.array([viewers.size_of(each, video) for each in lengths.tolist()]))
