"""What the formulas need to know of a network, and how a scheme's corners are chosen on one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, NamedTuple

from emulator.errors import InputError
from emulator.formulas.corner import MOST_PIECES, Corner
from emulator.formulas.envelope import Share, between, on_envelope
from emulator.formulas.formula import Chooser
from emulator.formulas.networks.corners import GivenArray, NetworkCorner, PlainCorner
from emulator.formulas.registry import formula_of
from emulator.formulas.schemes.arrays import ArrayCorner, Shape

# These schemes run where a rule turns an array into a delivery, as does an array of the user's own.
NETWORK_SCHEMES = ("uncoded", "man", "arrays", "best")
# A term and a layer take about so many bytes in a header.
_TERM_BYTES, _LAYER_BYTES = 1.0, 12


class Budget(NamedTuple):
    """A budget limits `arrays` and `best`. With no `size`, F is endless. `allows` leaves out what cannot run."""

    pieces: int | None = None
    size: int | None = None
    allows: Callable[[Corner], bool] = lambda _: True

    @property
    def is_unlimited(self) -> bool:
        return self.pieces is None and self.size is None

    @property
    def most(self) -> int:
        return min(self.pieces or MOST_PIECES, max(2, self.size or MOST_PIECES))


@dataclass(frozen=True)
class Network:
    """The base network is one link that all hear, and a cache for each user. `size` is the number in another's name."""

    users: int
    size: int = 0
    mirror_memory: Fraction = Fraction(0)
    kind: ClassVar[str] = "single"

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.size}" if self.size else self.kind

    @property
    def is_single(self) -> bool:
        return self.kind == Network.kind

    @property
    def caches(self) -> int:
        """This counts the caches of size M."""
        return self.users

    @property
    def behind_mirrors(self) -> list[range]:
        return []

    def reads(self, user: int) -> Sequence[int]:
        """Return the caches that a user reads. Both count from 0."""
        return (user,)

    def check_unequal(self) -> None:
        """Raise InputError if this network cannot take caches that differ in size."""


@dataclass(frozen=True)
class NetworkWithConstructions(Network, ABC):
    """A `NetworkWithConstructions` builds its own deliveries, where other networks route those of the single link.

    If it can turn any array into a delivery, `columns` is the number of users that such an array is for.
    """

    # A researcher's class lists caches and packets. That is enough unless a network needs beams, or mirrors' caches.
    takes_classes: ClassVar[bool] = False

    @property
    def columns(self) -> int | None:
        return None

    @abstractmethod
    def coded(self, files: int, memory: Fraction) -> Sequence[Corner]:
        """List the corners of `man`, by rising memory. Some far from this memory may be left out."""

    @abstractmethod
    def plain(self, files: int, memory: Fraction) -> Sequence[PlainCorner]:
        """List the corners of `uncoded`, by rising memory. Some far from this memory may be left out."""

    def further(self, files: int, memory: Fraction) -> Sequence[Corner]:
        """List any other corners that `arrays` and `best` may choose."""
        return ()

    def takes(self, array: ArrayCorner) -> bool:
        """Say whether `from_array` has the exact formula for this built-in array."""
        return array.shape_is_exact

    def from_array(self, files: int, array: ArrayCorner) -> NetworkCorner:
        raise NotImplementedError

    def check_unequal(self) -> None:
        raise InputError(f"memory: the rules of {self.name} are for caches of one size; give one, and no list")

    def within_reach(self, files: int, memory: Fraction) -> Fraction:
        """Return the memory with which uncoded corners can keep traffic off the first hop."""
        return memory

    def split(self, scheme: str, files: int, memory: Fraction, budget: Budget) -> list[Share]:
        if scheme == "man":
            return between(self.coded(files, memory), memory)
        if scheme == "uncoded":
            return on_envelope(self.plain(files, memory), memory)
        corners = [*self.plain(files, memory), *self.coded(files, memory), *self.further(files, memory)]
        if self.columns and not budget.is_unlimited:
            corners += [self.from_array(files, array) for array in self._arrays(self.columns, memory / files, budget)]
        return cheapest(scheme, corners, memory, budget) or self.split("uncoded", files, memory, budget)

    def split_given(self, files: int, array: GivenArray) -> list[Share]:
        """A researcher's array has a column for each user, or else as many as `columns` says."""
        if array.users != self.users:
            return [Share(self.from_array(files, array), Fraction(1))]
        corner = array_corner(files, "pda", ("as_given", array), array.held, array.shape, None)
        return [Share(corner, Fraction(1))]

    def _arrays(self, columns: int, share: Fraction, budget: Budget) -> list[ArrayCorner]:
        from emulator.formulas.array_search import worthwhile

        seen = min(1.0, float(share) * len(self.reads(0)))
        return [each for each in worthwhile(columns, columns, seen, budget.most, False) if self.takes(each)]


def array_corner(
    files: int, name: str, order: tuple[object, ...], held: Fraction, shape: Shape, lacks: Fraction | None
) -> NetworkCorner:
    """Each symbol takes one piece's time on the link. `held` is the share of the library in a cache."""
    rate = Fraction(shape.symbols, shape.pieces)
    return NetworkCorner(
        files,
        shape.users,
        order,
        name=name,
        memory=files * held,
        pieces=shape.pieces,
        distinct_rate=rate,
        lacks=lacks,
        shape=shape,
    )


def cheapest(scheme: str, candidates: Sequence[Corner], memory: Fraction, budget: Budget) -> list[Share]:
    """Choose for the worst demands, or return no corner. Estimated headers count, unless `arrays` has a budget."""
    if budget.is_unlimited:
        return on_envelope(candidates, memory)
    import numpy as np

    from emulator.formulas.choice import Offers, options

    formula = formula_of(scheme)
    assert isinstance(formula, Chooser)
    corners = [each for each in candidates if each.pieces <= budget.most and budget.allows(each)]
    counts_headers = budget.size is not None and (formula.counts_headers or budget.pieces is None)
    headers = [counts_headers * (_TERM_BYTES * _terms_sent(each) + _LAYER_BYTES) for each in corners]
    offers = Offers(corners, np.array([each.rough_point[1] for each in corners]), np.array(headers))
    found = options(offers, memory, budget.most, budget.size) if corners else []
    return found[0].shares if found else []


def _terms_sent(corner: Corner) -> int:
    """An array sends each cell that is no star."""
    shape = corner.shape if isinstance(corner, NetworkCorner) else None
    return corner.cost.terms * (shape.pieces - shape.stars) // shape.pieces if shape else corner.cost.terms
