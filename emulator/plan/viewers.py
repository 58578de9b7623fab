"""A scenario with `segment`: its keys, and its viewings, whether a log has them or they are drawn."""

from itertools import count
from typing import Any, TypeVar

import numpy as np

from emulator.errors import InputError
from emulator.formulas import shared_caches
from emulator.formulas.registry import formula_of, names
from emulator.inputs import values
from emulator.inputs.own_array import title_of
from emulator.inputs.scenario import MOST_REQUESTS, Scenario
from emulator.kernels.arrays import Array
from emulator.plan import networks
from emulator.plan.designs.base import PlacementInputs
from emulator.plan.seeds import derived
from emulator.plan.workload import History, Workload, arrival_times, drawn_demands
from emulator.video import Video

Rows = TypeVar("Rows", Workload, History)

_DEFAULTS = {"scheme": "online", "bitrate": 5e6, "startup": 2.0}
_USUAL_BUFFER, _USUAL_LENGTH, _USUAL_PATIENCE = 30.0, 60.0, 300.0
_DRAWING = ("duration", "breaks", "give_up", "give_up_after")
_LARGEST_SEGMENT = 1 << 30
_PAST_VIEWINGS, _MOST_DRAWS = 1000, 100


def video_of(scenario: Scenario) -> Video:
    """Return how video is played in a scenario that `with_defaults` has completed."""
    return Video(*(getattr(scenario, key) for key in Video._fields))


def idle_keys(scenario: Scenario) -> list[str]:
    """Return a note on the keys that only viewers have, if there are none."""
    keys = ("bitrate", "startup", "buffer", "length", "segment_pattern", *_DRAWING)
    idle = ", ".join(key for key in keys if scenario.gives(key) and scenario.segment is None)
    return [f"Set aside, since only viewers have them, and segment is not given: {idle}."] if idle else []


def _completed(scenario: Scenario) -> Scenario:
    keys: dict[str, Any] = {**_DEFAULTS, "buffer": max(_USUAL_BUFFER, scenario.segment or 0), **vars(scenario)}
    return Scenario(**keys)


def with_defaults(scenario: Scenario, notes: list[str]) -> Scenario:
    scenario = _completed(scenario)
    if scenario.gives("max_wait") and scenario.max_wait != Scenario().max_wait:
        notes.append("max_wait is set aside: viewers go by startup and buffer.")
    size = size_of(scenario.length or _USUAL_LENGTH, video_of(scenario))
    if not (scenario.library or scenario.gives("file_size")):
        return scenario if scenario.trace and scenario.length is None else scenario.replace(file_size=size)
    if scenario.length is not None and (scenario.library or scenario.file_size != size):
        other = "library" if scenario.library else "file_size"
        notes.append(f"length is set aside: {other} and bitrate say how long a title is.")
    return scenario


def size_of(seconds: float, video: Video) -> int:
    if (size := max(1, round(seconds / video.seconds_a_byte))) > 1 << 40:
        raise InputError(f"length: a title of {seconds:,.0f} s would have over 1 TiB; lower length or bitrate")
    return size


def check_keys(scenario: Scenario) -> None:
    scenario = _completed(scenario)
    video = video_of(scenario)
    if not formula_of(scenario.scheme).serves_viewers:
        able = ", ".join(names(lambda formula: formula.serves_viewers))
        raise InputError(f"scheme: {title_of(scenario.scheme)} serves whole files; with segment, choose from {able}")
    if not networks.is_single(scenario) or isinstance(scenario.bandwidth, tuple):
        key = "bandwidth" if networks.is_single(scenario) else "network"
        raise InputError(f"{key}: viewers share one link of one speed; leave out {key} or segment")
    if scenario.stay is not None:
        raise InputError("stay: a viewer stays until it has watched enough; use give_up, or a log's watched column")
    if scenario.policy == "batch":
        raise InputError("policy: every segment has a deadline of its own, so viewers have no batch; leave it out")
    if video.buffer < video.segment:
        raise InputError(f"buffer: {video.buffer:g} s cannot hold a segment of {video.segment:g} s; raise it to that")
    if not 1 <= video.segment * video.bitrate / 8 <= _LARGEST_SEGMENT:
        raise InputError("segment: at this bitrate, a segment is not between 1 byte and 1 GiB; change one of the two")
    if scenario.trace and (drawing := [key for key in _DRAWING if scenario.gives(key)]):
        raise InputError(f"{drawing[0]}: the trace already says who watches what and when; leave one of them out")
    if scenario.breaks is not None and (scenario.duration is None or scenario.arrival_rate):
        raise InputError("breaks: they lie between one seat's viewings; give duration, and no arrival_rate")
    if scenario.duration and scenario.demands and not values.law(scenario.demands):
        raise InputError("demands: with duration, each user watches many titles; give uniform or zipf:0.8")


def fitted(workload: Workload, sizes: Array, video: Video, notes: list[str]) -> Workload:
    """Fit a log's viewings to their titles. Where it does not say for how long, a title is watched to its end."""
    lengths, history, tail = sizes * video.seconds_a_byte, workload.history, workload.tail
    assert workload.watched is not None and workload.skipped is not None

    def within(rows: Rows) -> Rows:
        """A viewing starts with a whole segment."""
        assert rows.watched is not None and rows.skipped is not None
        skipped = np.floor(np.minimum(rows.skipped, lengths[rows.files]) / video.segment + 1e-9) * video.segment
        return rows._replace(
            watched=np.fmin(rows.watched, np.maximum(lengths[rows.files] - skipped, 0)), skipped=skipped
        )

    if unknown := int(np.isnan(workload.watched).sum()):
        notes.append(
            f"{unknown:,} of the {len(workload.times):,} viewings do not say for how long, so those watch to the end. "
            "If a column says it, name that in trace_columns, as watched=NAME."
        )
    if beyond := int((workload.skipped + workload.watched > lengths[workload.files] + video.segment).sum()):
        notes.append(
            f"{beyond:,} viewings are longer than their titles, and stop at the end. If that is not meant, check "
            "bitrate, and that watched is in seconds."
        )
    if tail and tail.watched is not None:
        needed = np.ceil(tail.watched / video.segment) * video.segment_bytes
        tail = tail._replace(sizes=np.fmin(tail.sizes, needed).astype(np.int64))
    return within(workload)._replace(history=history and within(history), tail=tail)


def drawn_workload(scenario: Scenario, inputs: PlacementInputs) -> Workload:
    """Its history is other draws by the same keys, which stand for all that an operator knows of its viewers."""
    caches = np.array(shared_caches.dealt(inputs.loads)) if inputs.loads else np.arange(scenario.users)
    lengths = inputs.sizes * video_of(scenario).seconds_a_byte
    times, users, titles, watched = (column[: scenario.requests] for column in _drawn(scenario, lengths))
    draws, span, law = list[tuple[Array, ...]](), 0.0, values.law(scenario.demands) or "uniform"
    while len(draws) < _MOST_DRAWS and sum(len(each[0]) for each in draws) < _PAST_VIEWINGS:
        at, *rest = _drawn(scenario.replace(seed=derived(scenario.seed, "past", len(draws)), demands=law), lengths)
        draws.append((at - at[0] + span, *rest))
        span = float((draws[-1][0] + rest[-1]).max()) + video_of(scenario).startup
    past_times, past_users, past_titles, past_watched = map(np.concatenate, zip(*draws, strict=True))
    history = History(past_times, caches[past_users], past_titles, span, past_watched, 0 * past_watched)
    return Workload(times, users, titles, caches, history=history, watched=watched, skipped=0 * watched)


def _drawn(scenario: Scenario, lengths: Array) -> tuple[Array, ...]:
    """Return the viewings' times, users, titles and seconds watched.

    Each quantity has a generator of its own. So a further seat leaves the others as they were, and only adds load.
    """
    users, rate, duration = scenario.users, scenario.arrival_rate, scenario.duration

    def generator(purpose: str, seed: int = scenario.seed) -> np.random.Generator:
        return np.random.default_rng(derived(seed, purpose))

    def choices(viewings: int, seed: int) -> tuple[Array, Array]:
        assert scenario.demands is not None
        if scenario.demands == "worst":
            titles = (len(lengths) - 1 - np.arange(viewings)) % len(lengths)
        else:
            titles = drawn_demands(scenario.demands, len(lengths), viewings, seed)
        patience = generator("patience", seed).exponential(scenario.give_up_after or _USUAL_PATIENCE, viewings)
        gives_up = generator("giving up", seed).random(viewings) < (scenario.give_up or 0)
        return titles, np.minimum(lengths[titles], np.where(gives_up, patience, np.inf))

    if duration is None:
        return arrival_times(users, rate, scenario.seed), np.arange(users), *choices(users, scenario.seed)
    if rate:
        _check_count(rate * duration)
        counts = generator("viewings").poisson(rate * duration / users, users)
        owners = np.repeat(np.arange(users), counts) if counts.any() else np.zeros(1, np.int64)
        times = generator("starts").uniform(0, duration, len(owners))
        return _in_order([times, owners, *choices(len(times), scenario.seed)])
    # The seats start at different times, or all would change titles together.
    at, turns, breaks = generator("starts").uniform(0, min(lengths.mean(), duration), users), [], scenario.breaks or 0.0
    startup = video_of(scenario).startup
    _check_count(users * duration / max(1e-9, lengths.mean() + breaks + startup))
    for turn in count():
        if not len(seats := np.flatnonzero(at < duration)):
            break
        _check_count(turn * len(seats))
        titles, watched = choices(users, seed := derived(scenario.seed, "turn", turn))
        turns.append((at[seats], seats, titles[seats], watched[seats]))
        at = at + startup + watched + generator("breaks", seed).exponential(breaks, users)
    return _in_order([np.concatenate(column) for column in zip(*turns, strict=True)])


def _in_order(columns: list[Array]) -> tuple[Array, ...]:
    return tuple(column[np.argsort(columns[0], kind="stable")] for column in columns)


def _check_count(viewings: float) -> None:
    if viewings > MOST_REQUESTS:
        raise InputError(f"duration: it would have over {MOST_REQUESTS:,} viewings; shorten it, or have fewer come")
