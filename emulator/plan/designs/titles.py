"""Any scheme that serves viewers: how titles are cut, and what the caches start with."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from emulator.coding.segments import MOST_PIECES, MOST_SEGMENTS, Segments
from emulator.errors import InputError
from emulator.kernels.arrays import Array
from emulator.plan.designs.base import LayerDesign, PlacementInputs, SchemeDesign, Tuning
from emulator.plan.popularity import Popularity
from emulator.plan.seeds import derived
from emulator.plan.workload import Workload
from emulator.schemes.base import BuiltScheme
from emulator.schemes.titles.allocation import ALPHA, PLAIN, Allocation, Room
from emulator.schemes.titles.blocks import blocks_of
from emulator.schemes.titles.caches import TitleCaches
from emulator.schemes.titles.forecast import Viewings
from emulator.schemes.titles.learner import Knowledge, Learner
from emulator.video import Video

# Twice the pieces send about 6% less, and take twice as long to plan. A piece much smaller than this is mostly header.
_USUAL_PIECES, _SMALLEST_PIECE, _FEWEST_PIECES = 512, 128, 4
# A forecast is too rough to leave the most popular titles for a smaller saving.
_CLEARLY_LESS = 0.98


class ForViewers(SchemeDesign):
    """`ForViewers` fits a scheme to titles that are cut into segments, and says what the caches start with.

    Of the `workload`, it keeps only the warm-up, or for placement in hindsight the viewings themselves.
    With `is_expected`, the popularity was given, and not counted from those viewings.
    """

    has_places, pads = True, False
    video: Video

    def __init__(self, inputs: PlacementInputs, video: Video, workload: Workload, is_expected: bool) -> None:
        super().__init__(inputs._replace(sample=None))
        self.video, self.places_kinds = video, np.zeros(self.caches, np.int64) if self.kinds is None else self.kinds
        salts = _salts(workload.file_ids or (), self.files)
        self.segments = Segments(
            inputs.sizes, video.segment_bytes, self._pieces(), salts, derived(inputs.seed, "deals")
        )
        if len(self.segments) > MOST_SEGMENTS:
            raise InputError(f"segment: the titles would have over {MOST_SEGMENTS:,} segments; lengthen it")
        usual = float(self.budgets[self.places_kinds].mean())
        self.room = Room(self.segments, blocks_of(self.segments), self.budgets, usual)
        self.pieces = self.segments.pieces if self.formula.codes else None
        self.layers, self.costs = [LayerDesign(inputs.scheme, Fraction(1), self.memory, self.segments.pieces)], []
        self._has_history = workload.history is not None
        self.knowledge = self._knowledge(workload, inputs.popularity if is_expected else None)
        self._allocation = None if self.formula.learns else self._fixed_allocation()

    def build(self) -> BuiltScheme:
        raise NotImplementedError("viewers are served from `title_caches`")

    def title_caches(self) -> TitleCaches:
        return self.holding(self._allocation) if self._allocation else self.following(codes=True)

    def holding(self, allocation: Allocation) -> TitleCaches:
        return TitleCaches(self.room, self.places_kinds, allocation)

    def following(self, codes: bool) -> TitleCaches:
        """Make caches that follow the demand. Without a history they start empty."""
        knowledge = self.knowledge
        if not self._has_history:
            knowledge = Knowledge(Viewings(*(column[:0] for column in knowledge.past)), np.zeros(0), 0.0, None, 0)
        learner = Learner(self.room, self.video, knowledge, follows=True, codes=codes)
        return TitleCaches(self.room, self.places_kinds, learner.allocation, learner)

    def most_popular(self, popularity: Popularity) -> Allocation:
        return self.room.prefixes(popularity.held(self.inputs.sizes, self.budgets[:, None], np.arange(self.files)))

    def same_start(self) -> Allocation:
        """Hold the same share of every title. Its start is best, since that is watched most and merges least."""
        sizes = self.inputs.sizes * (np.arange(self.files) < self.known)
        return self.room.prefixes(np.array([np.floor(sizes * float(share)) for share in self.shares], np.int64))

    def _fixed_allocation(self) -> Allocation:
        if not self.formula.needs_popularity:
            return self.room.same_share(self.known) if self.formula.codes else self.same_start()
        assert self.inputs.popularity is not None
        popular = self.most_popular(self.inputs.popularity)
        if not self.formula.codes:
            return popular
        learner = Learner(self.room, self.video, self.knowledge, follows=False, codes=True)
        if learner.setting == PLAIN:
            own, theirs = (self.room.left_to_send(each, learner.outlook) for each in (learner.allocation, popular))
            return learner.allocation if own < _CLEARLY_LESS * theirs else popular
        self.tuning = Tuning(ALPHA, len(np.unique(self.room.blocks.titles[learner.allocation.levels.any(axis=0)])))
        return learner.allocation

    def _pieces(self) -> int:
        inputs, most = self.inputs, min(self.inputs.max_pieces or MOST_PIECES, MOST_PIECES)
        if not self.formula.codes:
            return 1
        if inputs.pieces and inputs.pieces > most:
            raise InputError(f"pieces: a segment may have at most {most:,} here, not {inputs.pieces:,}; lower pieces")
        usual = max(_FEWEST_PIECES, min(_USUAL_PIECES, self.video.segment_bytes // _SMALLEST_PIECE))
        return inputs.pieces or min(usual, most)

    def _knowledge(self, workload: Workload, expected: Popularity | None) -> Knowledge:
        rows = (history := workload.history) or workload
        times = history.times - history.span if history else workload.times
        caches = history.caches if history else workload.caches[workload.users]
        assert rows.watched is not None and rows.skipped is not None
        # A user of the warm-up who never comes back has the smallest cache, as it has for the rivals.
        kinds = np.append(self.places_kinds, 0)[np.minimum(caches, self.caches)]
        chances = expected and expected.chances * (np.arange(self.files) < self.known)
        past = Viewings(times, caches, rows.files, rows.watched, rows.skipped, np.zeros(len(times), np.bool_))
        return Knowledge(past, kinds, 0.0 if history else np.inf, chances, self.known)


def _salts(ids: Sequence[str], files: int) -> Array:
    """A title's salt comes from its id in the log, since its number may depend on later rows."""
    return np.array([derived(0, ids[file] if file < len(ids) else file) >> 16 for file in range(files)], np.int64)
