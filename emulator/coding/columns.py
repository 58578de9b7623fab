"""Rounds as columns of integers. Compiled policies write them so, and compact heads are packed from them.

Every round of a run has the same columns: those of its listings, those of its versioning, and then six for each layer.
They are the rows of a `Rows`, one round after another.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from emulator.coding.rows import Mixes, Plan, Rows
from emulator.coding.update import ShareOrders, Update, Versioning
from emulator.kernels.arrays import Array, offsets
from emulator.kernels.jit import inner

# VERSIONS is empty for caches that never change. Otherwise it has the cache version that the round needs, and then the
# version that its ORDERS bring about, if it has any.
SERIALS, CACHES, FILES, COMPLETE, VERSIONS, ORDERS = range(6)
FIRST_LAYER = ORDERS + len(ShareOrders._fields)
# These are the columns of one layer. The last four are empty unless the layer has dense combinations.
COUNTS, TERMS, INPUT_COUNTS, INPUTS, SIZES, KNOWN, PER_LAYER = range(7)

_EMPTY = np.zeros(0, np.int64)


def width_for(layers: int) -> int:
    return FIRST_LAYER + PER_LAYER * layers


def to_columns(listings: Sequence[Array], plans: Sequence[Plan], versioning: Versioning | None) -> Rows:
    columns = [*listings, *[_EMPTY] * (FIRST_LAYER - VERSIONS)]
    if versioning and versioning.update:
        columns[VERSIONS:] = np.array([versioning.needs, versioning.update.version]), *versioning.update.orders
    elif versioning:
        columns[VERSIONS] = np.array([versioning.needs])
    for plan in plans:
        mixes = plan.mixes
        columns += plan.xors.counts, plan.xors.terms
        columns += (mixes.inputs.counts, mixes.inputs.terms, mixes.sizes, mixes.known) if mixes else [_EMPTY] * 4
    return Rows(np.cumsum([0, *map(len, columns)]), np.concatenate(columns, dtype=np.int64))


def split(columns: Rows) -> list[Array]:
    values, edges = columns.terms, pairwise(columns.starts.tolist())
    return [values[start:end] if start < end else _EMPTY for start, end in edges]


def plans_in(columns: Sequence[Array], method: str = "coded") -> list[Plan]:
    plans = []
    for first in range(FIRST_LAYER, len(columns), PER_LAYER):
        counts, terms, input_counts, inputs, sizes, known = columns[first : first + PER_LAYER]
        mixes = Mixes(Rows(offsets(input_counts), inputs), sizes, known) if len(sizes) else None
        plans.append(Plan(Rows(offsets(counts), terms), mixes, method))
    return plans


def versioning_in(columns: Sequence[Array]) -> Versioning | None:
    match columns[VERSIONS].tolist():
        case [needs, version]:
            return Versioning(needs, Update(version, ShareOrders(*columns[ORDERS:FIRST_LAYER])))
        case [needs]:
            return Versioning(needs)
    return None


@inner
def column(starts: Array, values: Array, number: int) -> Array:
    return values[starts[number] : starts[number + 1]]
