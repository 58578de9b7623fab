"""How a server's library changed over a run, and one prepared run that spans all its editions, for the report."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from emulator.errors import counted
from emulator.kernels.arrays import Array
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.setup import Prepared
from emulator.schemes.base import BuiltScheme


class Revision(NamedTuple):
    """A `Revision` is one change of a served library: the files' new versions, and the files that have gone."""

    names: list[str]  # The new versions are numbered on from the files before.
    sizes: list[int]
    removed: list[int]
    budgets: list[int]  # This and `shares` have an entry for each size of cache.
    shares: list[str]


def is_comparable(revisions: Sequence[Revision], head_start: int) -> bool:
    """Say whether the rivals, which start with nothing and know no changes, can be set against a server's run."""
    return not revisions and not head_start


def spanning(first: Prepared, revisions: Sequence[Revision]) -> Prepared:
    if not revisions:
        return first
    catalogue, design = first.setup.catalogue, first.setup.design
    names = [*catalogue.names, *(name for each in revisions for name in each.names)]
    sizes = [*catalogue.sizes, *(size for each in revisions for size in each.sizes)]
    budgets = _most([design.budgets.tolist(), *(each.budgets for each in revisions)])
    shares = _most([design.shares, *(list(map(Fraction, each.shares)) for each in revisions)])
    setup = first.setup._replace(
        catalogue=catalogue._replace(names=names, sizes=sizes),
        design=Spanning(design, np.array(sizes), budgets, shares),
    )
    note = (
        f"The library changed {counted(len(revisions), 'time')}. N, M and the layout are those at the start, and each "
        "later version of a file has a new number. The rivals are counted as if no version had gone, so there is "
        "no verdict."
    )
    return first._replace(setup=setup, popularity=None, notes=[*first.notes, note])


def _most(by_edition: list[list[Any]]) -> list[Any]:
    """Take the most over the editions, for each of the first one's kinds. Kinds that hold the whole library merge."""
    return [max(own[min(kind, len(own) - 1)] for own in by_edition) for kind in range(len(by_edition[0]))]


class Spanning(SchemeDesign):
    """`Spanning` has the `first` edition's layers, and the most room that any edition gave each kind of cache."""

    pads = False

    def __init__(self, first: SchemeDesign, sizes: Array, budgets: list[int], shares: list[Fraction]) -> None:
        super().__init__(first.inputs._replace(sizes=sizes, popularity=None))
        self.layers, self.costs, self.centralized, self._first = first.layers, first.costs, first.centralized, first
        self.budgets, self.shares = np.array(budgets), shares
        self.memories = [share * self.files for share in shares]
        self.memory = first.memory * self.files / first.files

    @property
    def has_places(self) -> bool:
        return self._first.has_places

    def build(self) -> BuiltScheme:
        raise NotImplementedError("each edition builds its own")
