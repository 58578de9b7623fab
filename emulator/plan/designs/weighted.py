"""`weighted`: it tunes its placement by planning trial rounds drawn from the popularity, and counting their bytes.

A log's bursts, sizes and drift are in no such draw. So where there are real rows, the draws only make a short list, and
the rows decide.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from blake3 import blake3

from emulator.cache_id import CacheIds
from emulator.coding.grid import Grid
from emulator.formulas.registry import construction_of
from emulator.kernels.arrays import Array
from emulator.kernels.threads import parallel_map
from emulator.plan.counting import count_sample
from emulator.plan.designs.base import PlacementInputs, Tuning
from emulator.plan.designs.random import Random
from emulator.plan.popularity import Popularity, Sample, TypicalBatch, of_rows
from emulator.plan.seeds import seeded_caches
from emulator.schemes.base import BuiltScheme
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.decentralized.scheme import Decentralized
from emulator.schemes.decentralized.weighted import weighted_quotas
from emulator.schemes.sendings import opens_a_sending
from emulator.server.dispatch import count_batch

_USUAL_ALPHA, _OTHER_ALPHAS, _SPREADS = 0.25, (0.0, 0.5), 7
# The trials of one setting may ask for so many pieces. Larger systems get coarser pieces, and then fewer requests.
_TRIAL_TERMS, _FEWEST_PIECES, _MOST_TRIALS = 36_000, 96, 24
# Trials are few, so coding must promise this much before the sure thing is given up.
_MARGIN = 0.99
# The last rows of a sample are replayed: as many as this many pieces allow, within bounds.
_SAMPLE_PIECES, _FEWEST_ROWS, _MOST_ROWS = 100_000, 200, 1000
# On so few rows, a setting must seem this much better before it displaces the one that the draws favour.
_CLEARLY_BETTER = 0.98
# Sendings are fewer than requests, and so tell less. A count of them must seem this much better.
_BETTER_BY_SENDINGS = 0.96

# These header sizes were measured, and do not depend on the placement.
_ROUND_BYTES, _LABEL_BYTES, _LISTING_BYTES = 60, 40, 8
# Smaller pieces are those of a scaled-down study, which should get the placement of the real thing.
_LEAST_WIDTH = 128

_tuned: dict[bytes, "_Weighting"] = {}


class _Weighting(NamedTuple):
    """A cache spreads over the most popular files that are `spread` times its size together. 1 is `popular`."""

    spread: float
    alpha: float


# `_EVEN` is `adaptive`'s placement, which alone may cache a file that the popularity does not know.
_POPULAR, _EVEN = _Weighting(1.0, 0.0), _Weighting(float("inf"), 0.0)


class Weighted(Random):
    def __init__(self, inputs: PlacementInputs, notes: list[str]) -> None:
        super().__init__(inputs, notes)
        assert inputs.popularity is not None
        self._popularity: Popularity = inputs.popularity
        self._typical_batch = inputs.typical_batch or TypicalBatch(sum(inputs.loads or [inputs.caches]), inputs.caches)
        self._counts_sendings = bool(inputs.sample and self._is_misled_by_bursts(inputs.sample))
        if inputs.sample and self._counts_sendings:
            self._popularity, left = _without_bursts(inputs.popularity, inputs.sample)
            requests = max(1.0, left * self._typical_batch.requests)
            self._typical_batch = TypicalBatch(requests, min(requests, self._typical_batch.caches))
        facts = (
            self.memories,
            self.kinds is None or self.kinds.tolist(),
            self._typical_batch,
            self.shared,
            self.costs,
            self._width,
        )
        sample = inputs.sample or ()
        arrays = b"".join(part.tobytes() for part in (inputs.sizes, *self._popularity, *sample[:3]))
        key = blake3(arrays + repr((facts, sample[3:], self.known)).encode()).digest()
        if key not in _tuned:  # The repeats of a sweep differ only in the seed.
            promising = self._tune()
            _tuned[key] = self._best_on(inputs.sample, promising) if inputs.sample else promising[0]
        self._setting = _tuned[key]
        self.tuning = Tuning(self._setting.alpha, int(self._quotas(self._setting, self.grid()).any(axis=0).sum()))

    def build(self) -> BuiltScheme:
        return self._built(self._quotas(self._setting, self.grid()), self.grid(), self._laid_out(), self.salts)

    def lacking(self) -> Array:
        grid = self.grid()
        return np.asarray(np.maximum(grid.sizes - self._quotas(self._setting, grid)[0] * grid.widths, 0))

    def _is_misled_by_bursts(self, sample: Sample) -> bool:
        """Say whether the files that would be sent most make a clearly better cache than those most requested."""
        if not sample.gave_popularity:
            return False
        sendings, orders = (
            _sendings(sample, self.files),
            (self._popularity, _without_bursts(self._popularity, sample)[0]),
        )
        by_requests, by_sendings = (
            sendings @ each.lacking(self.inputs.sizes, self.budgets[0]).astype(float) for each in orders
        )
        return bool(by_sendings < _BETTER_BY_SENDINGS * by_requests)

    def _built(self, quotas: Array, grid: Grid, laid_out: CacheIds | None, salts: Array | None = None) -> Decentralized:
        name = f"Weighted {blake3(quotas.tobytes()).hexdigest()}{self._places_name()}"
        placement = Placement(grid, quotas, self.kinds, salts)
        return Decentralized(construction_of(self.inputs.scheme), placement, name, laid_out, answers_hits=True)

    def _quotas(self, setting: _Weighting, grid: Grid, popularity: Popularity | None = None) -> Array:
        if setting == _EVEN:
            return self._even_quotas(grid)
        chances, order = popularity or self._popularity
        ends, quotas = np.cumsum(grid.sizes[order]), []
        for budget in self.budgets.tolist():
            files = order[: np.searchsorted(ends, setting.spread * budget) + 1]
            if setting == _POPULAR:  # It holds whole files, and gives what is left to the last.
                weights = np.where(ends[: len(files)] <= budget, 1.0, 1e-30)
            else:
                weights = np.maximum(chances[files], 1e-100) ** setting.alpha
            quotas.append(weighted_quotas(grid, files, weights, budget))
        return np.stack(quotas)

    def _tune(self) -> list[_Weighting]:
        """Try settings in a coarse pass over the spread and then a finer one, and return them with the best first."""
        widest = self.inputs.sizes[self._popularity.order].sum() / max(1.0, float(self.budgets.mean()))
        costs: dict[_Weighting, float] = {}

        def ranked_with(settings: list[_Weighting]) -> list[_Weighting]:
            costs.update(zip(settings, parallel_map(self._expected_bytes, settings), strict=True))
            return sorted(costs, key=lambda setting: costs[setting] * (_MARGIN if setting == _POPULAR else 1))

        if widest <= 1 or not self.budgets.any():
            return ranked_with([_POPULAR, _EVEN])
        step = float(widest ** (1 / _SPREADS))
        best, *_ = ranked_with([_POPULAR, _EVEN, *(_Weighting(step ** (i + 1), _USUAL_ALPHA) for i in range(_SPREADS))])
        spread = min(best.spread, widest)
        nearby = [
            _Weighting(near, _USUAL_ALPHA) for near in (spread / step**0.5, spread * step**0.5) if 1 < near < widest
        ]
        return ranked_with(nearby + [_Weighting(spread, alpha) for alpha in _OTHER_ALPHAS if spread > 1])

    def _best_on(self, sample: Sample, ranked: list[_Weighting]) -> _Weighting:
        """A setting must beat `popular` on the last rows, and again with a popularity that has not seen them."""
        promising = ranked[: ranked.index(_POPULAR)]
        if not promising:
            return _POPULAR
        # Three are tried: the best two, and one halfway to `popular`, since drift and bursts mostly favour that way.
        halfway = min(promising, key=lambda setting: abs(setting.spread - min(promising[0].spread, self.files) ** 0.5))
        rows = min(_MOST_ROWS, max(_FEWEST_ROWS, _SAMPLE_PIECES // self.costs[0].pieces), len(sample.times))
        trials = [(sample.rows(slice(-rows, None)), self._popularity)]
        if sample.gave_popularity and sample.is_warmup and (unseen := min(rows, len(sample.times) // 3)):
            earlier = sample.rows(slice(-unseen))
            popularity = of_rows(earlier.files, self.files)
            popularity = _without_bursts(popularity, earlier)[0] if self._counts_sendings else popularity
            trials.append((sample.rows(slice(-unseen, None)), popularity))
        plain = np.array([self._bytes_on(*trial, _POPULAR) for trial in trials])
        scores = {_POPULAR: _MARGIN}
        for setting in dict.fromkeys([*promising[:2], halfway]):
            ratios = np.array([self._bytes_on(*trial, setting) for trial in trials]) / plain
            if ratios.max() < 1:
                scores[setting] = float(ratios.mean())
        best = min(scores, key=scores.__getitem__)
        favoured = scores.get(promising[0], 1.0)
        return promising[0] if favoured < _MARGIN and favoured * _CLEARLY_BETTER <= scores[best] else best

    def _bytes_on(self, sample: Sample, popularity: Popularity, setting: _Weighting) -> float:
        grid, caches = self.grid(), np.unique(sample.caches, return_inverse=True)[1]
        # The seed is fixed, so that all repeats of a sweep choose alike. A user who never comes back borrows a place.
        laid_out = seeded_caches(0, np.arange(self.caches)) if self.has_places else None
        sample = sample._replace(caches=sample.caches % self.caches if self.has_places else caches)
        built = self._built(self._quotas(setting, grid, popularity), grid, laid_out)
        payload, header = count_sample(built, sample, self.shared)
        return payload + header * min(1.0, float(grid.widths.mean()) / _LEAST_WIDTH) or 1.0

    def _expected_bytes(self, setting: _Weighting) -> float:
        """What a batch would take without coding is known exactly. Trials tell what coding makes of it."""
        requests, chances = self._typical_batch.requests, self._popularity.chances
        wanted = 1 - (1 - np.minimum(chances, 1)) ** requests
        grid = self.grid()
        quotas = self._quotas(setting, grid)
        plain = wanted * self._lacking(quotas, grid)
        coded = ((quotas > 0) & (quotas < grid.filled)).any(axis=0) | (quotas != quotas[0]).any(axis=0)
        files = np.flatnonzero(coded & (plain > 0))
        ratio = self._coded_over_plain(setting, files, wanted[files]) if len(files) and requests > 1 else 1.0
        return float(plain.sum() - (1 - ratio) * plain[files].sum())

    def _lacking(self, quotas: Array, grid: Grid) -> Array:
        """Return the bytes of each file that the average cache lacks."""
        caches = None if self.kinds is None else np.bincount(self.kinds)
        return np.asarray(np.average(np.maximum(grid.sizes - quotas * grid.widths, 0), axis=0, weights=caches))

    def _coded_over_plain(self, setting: _Weighting, files: Array, wanted: Array) -> float:
        """Each trial takes its files by systematic sampling, so that even one is typical."""
        requests, grid = self._typical_batch.requests, self.grid()
        # A file that is wanted at all is wanted about this often, by different caches.
        copies = np.minimum(requests * self._popularity.chances[files] / wanted, min(16, self._typical_batch.caches))
        asked = float(wanted @ copies)
        if asked * grid.filled[files].mean() > _TRIAL_TERMS and grid.pieces > _FEWEST_PIECES:
            grid = Grid(grid.sizes, min(grid.pieces, max(_FEWEST_PIECES, int(_TRIAL_TERMS / asked))))
        terms = max(asked, 1) * max(1, float(grid.filled[files].mean()))
        thinning, trials = min(1.0, _TRIAL_TERMS / terms), min(_MOST_TRIALS, max(1, int(_TRIAL_TERMS / terms)))
        quotas = self._quotas(setting, grid)
        built, lacking = self._built(quotas, grid, None), self._lacking(quotas, grid)
        sent = plain = 0.0
        for trial in range(trials):
            generator, start = np.random.default_rng(trial), (trial + 0.5) / trials
            taken = np.flatnonzero(np.diff(np.floor(start + np.cumsum(wanted * thinning)), prepend=0))
            counts = np.diff(np.floor(generator.random() + np.cumsum(copies[taken])), prepend=0).astype(np.int64)
            if len(demands := np.repeat(files[taken], counts)):
                caches = self._trial_caches(len(demands), trial, generator)
                payload, header = count_batch(built, caches, demands, self.shared)
                # Listings and digests cost every setting alike.
                lists = max(0, header - _ROUND_BYTES - _LABEL_BYTES * len(taken) - _LISTING_BYTES * len(demands))
                sent += payload + lists * min(1.0, float(grid.widths[files].mean()) / _LEAST_WIDTH)
                plain += float(lacking[np.unique(demands)].sum())
        return sent / plain if plain else 1.0

    def _trial_caches(self, requests: int, trial: int, generator: np.random.Generator) -> CacheIds:
        """Return the cache of each request. Caches take turns, and their number may be fractional.

        So 1.2 stands for one busy cache, and a second that takes only about one in ten of its turns.
        """
        whole, part = divmod(self._typical_batch.caches, 1)
        caches = generator.permutation(self.caches if self.kinds is not None else ceil(whole + part))
        turns = np.arange(2 * requests) % min(len(caches), ceil(whole + part))
        if self._typical_batch.requests > self._typical_batch.caches:
            turns = turns[(turns < whole) | (np.diff(np.floor(np.cumsum(turns == whole) * part / 2), prepend=0) > 0)]
        return seeded_caches(trial, caches[turns[:requests]])


def _sendings(sample: Sample, files: int) -> Array:
    return np.bincount(sample.files[opens_a_sending(sample.times, sample.files, sample.max_wait)], minlength=files)


def _without_bursts(popularity: Popularity, sample: Sample) -> tuple[Popularity, float]:
    """Order the files by their sendings, and return also the share of the requests that still counts.

    A file counts for no more requests than would make as many sendings if they came at random. Those keep its windows
    open for a part of the time, in which they add no sending.
    """
    files, wait = len(popularity.chances), sample.max_wait
    requests, sendings = np.bincount(sample.files, minlength=files), _sendings(sample, files)
    closed = 1 - sendings * wait / (float(np.ptp(sample.times)) + wait or 1.0)
    weights = popularity.chances * np.minimum(1, np.maximum(sendings, 1) / np.maximum(requests * closed, 1e-9))
    order = popularity.order[np.argsort(-sendings[popularity.order], kind="stable")]
    return Popularity(weights / weights.sum(), order), float(weights.sum())
