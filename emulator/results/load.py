"""What is offered to the link over time, by the run and by a rival. The link's queue does not smooth it."""

from collections.abc import Sequence
from math import ceil, floor, log10

import numpy as np

from emulator.bit_rates import bit_rate_text
from emulator.kernels.arrays import Array
from emulator.links.meter import Meter
from emulator.plan.workload import Tail
from emulator.results.result import OVERLOAD, Load, RivalLoad

_MOST_BINS, _WAITS_IN_A_BIN, _REQUESTS_IN_A_BIN = 500, 2, 10
_SHORTEST_SPAN = 1.0


class Bins:
    """Bins are equal spans from the first request to the end of the last one's wait. They depend on no scheme.

    A bin is long enough for two waits and typically ten requests, so that a peak is the workload's, and not one batch's
    or one file's.
    """

    def __init__(self, times: Array, max_wait: float, tail: Tail | None, paced_to: float = np.inf) -> None:
        """`times` are the requests', in order. The `tail` is added to every load.

        What stalled viewers get later falls into the last bin, so a sender that is `paced_to` a speed is held to it.
        """
        self._start, self._paced_to = float(times[0]), paced_to
        span = float(times[-1]) - self._start + max_wait or _SHORTEST_SPAN
        moments = times[np.diff(times, prepend=-np.inf) > 0]
        ten = moments[_REQUESTS_IN_A_BIN:] - moments[:-_REQUESTS_IN_A_BIN]
        shortest = max(_WAITS_IN_A_BIN * max_wait, float(np.median(ten)) if len(ten) else span)
        self._count = max(1, min(_MOST_BINS, floor(span / shortest)))
        self.seconds = span / self._count
        self._tail = self.offered(tail.times, tail.sizes) if tail else 0.0

    def offered(self, times: Array, sizes: Array) -> Array:
        bins = np.clip((times - self._start) // self.seconds, 0, self._count - 1).astype(np.int64)
        return np.bincount(bins, sizes, self._count)

    def rates(self, offered: Array) -> Array:
        """Return each bin's load in bits a second."""
        return np.asarray((np.minimum(offered, self._paced_to * self.seconds / 8) + self._tail) * 8 / self.seconds)

    def rival_rates(self, offered: Array, meter: Meter) -> Array:
        """Under loss, a rival is taken to need the same share of repair as the run did."""
        return self.rates(offered * (1 + meter.repair / max(1, meter.payload + meter.header)))


def load_of(bins: Bins, meter: Meter, round_times: Sequence[float], rival: str, rival_rates: Array) -> Load:
    mean, p95, peak, rates = _figures(rates_of_run(bins, meter, round_times))
    return Load(round(bins.seconds, 9), mean, p95, peak, RivalLoad(rival, *_figures(rival_rates)), rates)


def rates_of_run(bins: Bins, meter: Meter, round_times: Sequence[float]) -> Array:
    """A round is offered when it is served, however long it then queues. Repair is offered as it is sent."""
    bursts = meter.bursts.records
    times, rounds = bursts["start"].copy(), np.flatnonzero(~bursts["is_repair"])
    rounds, ending = rounds[: len(round_times)], rounds[len(round_times) :]
    times[rounds] = round_times[: len(rounds)]
    offered = bins.offered(np.delete(times, ending), np.delete(bursts["size"], ending))
    # The rest says that the run is over. A count has no time for that, so every mode puts it in the last bin.
    offered[-1] += meter.payload + meter.header + meter.repair - offered.sum()
    return bins.rates(offered)


def _figures(rates: Array) -> tuple[float, float, float, list[float]]:
    mean, p95, peak = (round(float(each), 3) for each in (rates.mean(), np.percentile(rates, 95), rates.max()))
    return mean, p95, peak, [float(f"{rate:.4g}") for rate in rates.tolist()]


def overload_note(load: Load, bandwidth: float) -> list[str]:
    if load.peak <= bandwidth:
        return []
    step = 10.0 ** (floor(log10(load.peak)) - 2)
    enough = bit_rate_text(ceil(load.peak / step) * step)
    when = "on average, so its queue only grows" if load.mean > bandwidth else f"in the busiest {load.bin:.3g} s"
    offered = bit_rate_text(load.mean if load.mean > bandwidth else load.peak)
    return [
        f"{OVERLOAD}: it carries {bit_rate_text(bandwidth)}, and is offered {offered} {when}. "
        f"A bandwidth of {enough} would carry the peak."
    ]
