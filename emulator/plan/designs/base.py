"""A scheme's design: its layers, pieces, costs and formula for one system, worked out before anything is built."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emulator.cache_id import CacheIds
from emulator.formulas.corner import Cost
from emulator.formulas.networks import mirrors
from emulator.formulas.networks.base import Network
from emulator.formulas.registry import formula_of
from emulator.formulas.schemes.arrays import Shape
from emulator.kernels.arrays import Array
from emulator.plan.popularity import Popularity, Sample, TypicalBatch
from emulator.plan.seeds import seeded_caches
from emulator.schemes.base import BuiltScheme
from emulator.schemes.pda import Pda
from emulator.video import Video
from emulator.wire.inventory import Sampling


class Inherited(NamedTuple):
    """Only `serve` inherits a layout, from its users' stored caches. It keeps to that as far as it fits."""

    sampling: Sampling | None = None
    # These are the corners of `best`, by the names in `earlier.py`.
    corners: Sequence[str] = ()


class PlacementInputs(NamedTuple):
    """`PlacementInputs` is all that may bear on placement. It has no demands in it.

    `memory` is in files: one size, or one for each cache. `typical_batch` is None where all ask at once.
    The last `new_files` of the library come only after a warm-up, so no cache may hold them or keep room for them.
    """

    scheme: Any
    sizes: Array
    caches: int
    memory: Fraction | tuple[Fraction, ...]
    # This counts each cache's users, where caches are shared.
    loads: tuple[int, ...] | None
    pieces: int | None
    max_pieces: int | None
    popularity: Popularity | None
    typical_batch: TypicalBatch | None
    seed: int
    new_files: int = 0
    sample: Sample | None = None
    max_wait: float = 0.0
    by_deadline: bool = False
    inherited: Inherited | None = None
    network: Network | None = None


class LayerDesign(NamedTuple):
    """A layer is a share of each file, with the scheme that caches and delivers it. Memory sharing makes several."""

    name: str
    share: Fraction
    memory: Fraction
    pieces: int
    array: Shape | None = None


class Tuning(NamedTuple):
    """Caches hold min(1, λ·p^alpha) of each of the `cut` most popular files."""

    alpha: float
    cut: int


class BuiltInArray(NamedTuple):
    """This is the best built-in array with the same K and M/N as the user's own, and no more pieces."""

    name: str
    pieces: int
    rate: Fraction


class SchemeDesign(ABC):
    layers: list[LayerDesign]
    costs: list[Cost]
    centralized = False
    # Where pieces are cut to fit, nothing is padding.
    pads = True
    # With this as the key `pieces`, another run repeats this one.
    pieces: int | None = None
    tuning: Tuning | None = None
    # Only a design for viewers has this.
    video: Video | None = None
    built_in: BuiltInArray | None = None

    def __init__(self, inputs: PlacementInputs) -> None:
        self.inputs, self.files, self.caches = inputs, len(inputs.sizes), inputs.caches
        self.known = self.files - inputs.new_files
        self.formula, self.network = formula_of(inputs.scheme), inputs.network or Network(inputs.caches)
        listed = inputs.memory if isinstance(inputs.memory, tuple) else (inputs.memory,)
        # These are the cache sizes that occur, in rising order. `kinds` has each cache's position among them.
        self.memories = sorted(set(listed))
        position = {memory: kind for kind, memory in enumerate(self.memories)}
        self.kinds = np.array([position[each] for each in listed]) if isinstance(inputs.memory, tuple) else None
        self.memory = sum(listed, Fraction(0)) / len(listed)

    @abstractmethod
    def build(self) -> BuiltScheme:
        """Build the scheme. That loads kernels, so it waits until the scenario has passed every check."""

    @property
    def shared(self) -> bool:
        return self.inputs.loads is not None

    @property
    def has_places(self) -> bool:
        """With places, the server says which cache a user has. Otherwise each user draws its own."""
        return self.centralized or self.shared or self.kinds is not None

    @cached_property
    def budgets(self) -> Array:
        """A cache of each kind may hold this many bytes."""
        total = int(self.inputs.sizes.sum())
        return np.array([memory * total // self.files for memory in self.memories], np.int64)

    @cached_property
    def shares(self) -> list[Fraction]:
        """This share of the known files fills each kind of cache. Without new files it is M/N."""
        total, known = int(self.inputs.sizes.sum()), int(self.inputs.sizes[: self.known].sum())
        stretch = Fraction(total, known) if known else 1
        return [min(Fraction(1), memory / self.files * stretch) for memory in self.memories]

    def lacking(self) -> Array:
        """Return about how much the smallest cache lacks of each file. Most schemes hold the same share of each."""
        return self.inputs.sizes

    def worst_files(self, lacking: Array) -> Array:
        """Order the files from the worst to ask for. Equal files get the same order for every scheme."""
        files, sizes, expected = np.arange(self.files), self.inputs.sizes, self.inputs.popularity
        if expected is None:
            return np.argsort(-lacking, kind="stable")
        unpopular = expected.lacking(sizes, self.budgets[0])
        lacking = unpopular if sizes.min() == sizes.max() else lacking
        order = np.lexsort((-files, expected.chances, -unpopular, -lacking))
        # Requests that come one by one are served apart, so a second miss costs more than a hit.
        return order[: max(1, int((lacking > 0).sum()))] if self.inputs.typical_batch else order

    def on_tiny_files(self) -> "SchemeDesign | None":
        """Return the same layout on files of a few bytes, if it has to be seen to decode before it is believed."""
        return None

    def rate(self, demands: Sequence[int]) -> Fraction | None:
        """Return the formula's rate when each cache has one of these demands, from 1."""
        if self.kinds is None:
            return None
        return self.formula.unequal_rate([self.memories[kind] / self.files for kind in self.kinds.tolist()], demands)

    def worst_rate(self, users: int) -> Fraction | None:
        by_size = np.arange(users) if self.kinds is None else np.argsort(np.argsort(self.kinds, kind="stable"))
        return self.rate((by_size % self.files + 1).tolist())

    def shared_rate(self, loads: Sequence[int], distinct: int) -> Fraction | None:
        """Return the formula's rate for shared caches with so many different demands each, and `distinct` in all."""
        return None

    def used_by_some(self, count: int) -> Fraction | None:
        """Return the formula's rate for the packets that any of so many users need, where all want different files."""
        return self.shared_rate([1] * count, count)

    def mirror_rates(self, demands: Sequence[int]) -> list[Fraction | None]:
        return mirrors.second_hop(self.network, None, demands, self.used_by_some)

    def nominal(self, packets: Sequence[int]) -> Fraction | None:
        """Return what so many packets in each layer would take, in files, if no piece were padded."""
        shares = (count * each.share / each.pieces for count, each in zip(packets, self.layers, strict=True))
        return sum(shares, Fraction(0)) if self.pads else None

    def piece_name(self, layer: int, piece: int) -> str:
        return str(piece + 1)

    def array(self, layer: int) -> Pda:
        """Return the layer's placement delivery array. Call it only for a layer that has one."""
        raise NotImplementedError

    def _places_name(self) -> str:
        """Describe the places for a fingerprint, since a stored cache is good only among the same places and sizes."""
        return f" in {self.caches} {None if self.kinds is None else self.kinds.tolist()}" if self.has_places else ""

    def _laid_out(self) -> CacheIds | None:
        """Return the cache at each place, for a scheme whose caches are drawn from seeds."""
        return seeded_caches(self.inputs.seed, np.arange(self.caches)) if self.has_places else None
