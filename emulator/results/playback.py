"""How well the viewers played, under the run and under each rival."""

from collections.abc import Iterator

import numpy as np

from emulator.kernels.threads import parallel_map
from emulator.plan.audience import Audience, Watching, conditions_for
from emulator.plan.setup import Prepared
from emulator.plan.workload import Tail
from emulator.request_table import RequestTable
from emulator.results.load import Bins
from emulator.results.requests import Records
from emulator.results.result import Playback, WithoutCoding
from emulator.results.rival_counts import RivalCount, RivalCounts
from emulator.results.standing import NOTICEABLE_STALLS
from emulator.rivals.demand import Demand
from emulator.rivals.registry import RIVALS
from emulator.rivals.viewers import Viewed, ways_of

# A stall of under so many seconds is only rounding.
_NO_STALL = 1e-5


def playback_of(table: RequestTable) -> Playback:
    """Only those who have begun to play have a start-up time."""
    startups = (table.served_at - table.requested_at)[table.segments > 0]
    mean, p95 = (
        (round(float(each), 6) for each in (startups.mean(), np.percentile(startups, 95)))
        if len(startups)
        else (None, None)
    )
    stalled = round(float(table.stalled.sum() / table.watched.sum()), 9) if table.watched.any() else 0.0
    return Playback(len(table), int(table.segments.sum()), mean, p95, stalled, int((table.stalled < _NO_STALL).sum()))


def beside_viewers(
    prepared: Prepared, records: Records, table: RequestTable, tail: Tail | None, counted: RivalCounts | None
) -> tuple[Bins | None, dict[str, RivalCount], int, WithoutCoding | None]:
    """Return the bins, the rivals, the bytes of unicast, and those of the scheme's own caches without XORs."""
    meter, plain = records.meter, records.meter.payload + records.ledger.saved_by_xors
    watching = watching_in(prepared, table if records.partial else None)
    if not counted or records.partial or meter.repair:
        counted = count_viewers_rivals(prepared, watching, 1 + meter.repair / max(1, meter.payload + meter.header))
    rivals = {name: count for name, count in counted.items() if count}
    own = (
        WithoutCoding(plain, 8 * plain / prepared.setup.link.bandwidth) if prepared.setup.design.formula.codes else None
    )
    return viewers_bins(prepared, watching, tail), rivals, rivals["unicast"].sent, own


def watching_in(prepared: Prepared, made: RequestTable | None = None) -> Watching:
    """Return the workload's viewings, or those that an interrupted run has `made`, as far as they got."""
    if made is not None:
        return Watching(made.requested_at, made.user, made.place, made.file, made.watched, made.skipped)
    own = prepared.workload
    assert own is not None and own.watched is not None and own.skipped is not None
    return Watching(own.times, own.users, own.caches[own.users], own.files, own.watched, own.skipped)


def viewers_bins(prepared: Prepared, watching: Watching, tail: Tail | None = None) -> Bins | None:
    """A viewer loads the link for as long as it watches, so the bins go by segments, and not by viewings."""
    design = prepared.setup.viewing
    if design is None or not len(watching.times):
        return None
    start, end = watching.times[0], (watching.times + watching.watched).max()
    times = np.linspace(start, end, 2 + min(int((end - start) / design.video.segment), 10**4))
    return Bins(times, 0.0, tail, paced_to=prepared.setup.link.bandwidth)


def count_viewers_rivals(prepared: Prepared, watching: Watching | None = None, slower_by: float = 1) -> RivalCounts:
    """Each rival gets the way that sends least, among those that do not stall noticeably if there are any."""
    rivals = ViewersRivals(prepared, watching, slower_by)

    def cost(way: RivalCount) -> tuple[bool, int]:
        return way.playback is not None and way.playback.stalled > NOTICEABLE_STALLS, way.sent

    def best_of(name: str) -> RivalCount | None:
        return min(rivals.counts_of(name), key=cost, default=None)

    return dict(zip(RIVALS, parallel_map(best_of, list(RIVALS), rivals.segments > 100_000), strict=True))


class ViewersRivals:
    """Under loss, the rivals' link is `slower_by` the share that the run's repair took."""

    def __init__(self, prepared: Prepared, watching: Watching | None = None, slower_by: float = 1) -> None:
        design, self._bandwidth = prepared.setup.viewing, prepared.setup.link.bandwidth
        assert design is not None
        self._watching = watching = watching or watching_in(prepared)
        self._bins = viewers_bins(prepared, watching)
        self._conditions = conditions_for(prepared.setup)._replace(
            pays_headers=False, bandwidth=self._bandwidth / slower_by
        )
        firsts, needed = (
            np.array([design.video.segments_in(each) for each in seconds.tolist()], np.int64)
            for seconds in (watching.skipped, watching.watched)
        )
        self._viewed = Viewed(design, _as_requests(prepared, watching), firsts, firsts + needed)
        self.segments = int(needed.sum())

    def counts_of(self, name: str) -> Iterator[RivalCount]:
        """Yield a count for each way in which this rival can run."""
        bins = self._bins
        for way in ways_of(name, self._viewed):
            audience = Audience(self._watching, way.caches, self._conditions._replace(merges=way.merges), way.hits_of)
            sent, offered = 0, bins.offered(np.zeros(0), np.zeros(0)) if bins else np.zeros(0)
            for frames in audience.frames():
                sent += int(frames["payload"].sum())
                offered = offered + bins.offered(frames["at"], frames["payload"]) if bins else offered
            played, airtime = playback_of(audience.table), 8 * sent / self._bandwidth
            waits = played.startup_mean, played.startup_p95
            yield RivalCount(sent, way.placement, played.viewings, *waits, offered, airtime, played)


def _as_requests(prepared: Prepared, watching: Watching) -> Demand:
    assert prepared.workload is not None
    columns, history = [watching.times, watching.places, watching.titles], prepared.workload.history
    if history:
        earlier = history.times - history.span, history.caches, history.files
        columns = [np.concatenate(pair) for pair in zip(earlier, columns, strict=True)]
    times, caches, files = columns
    never, past = np.full(len(times), np.inf), len(times) - len(watching.times)
    return Demand(times, caches, files, never, times, past, 0.0, True, prepared.setup.design, prepared.popularity)
