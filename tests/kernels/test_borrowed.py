import pickle
from typing import NamedTuple

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.borrowed import Borrowed
from emulator.kernels.jit import kernel


class Scale(NamedTuple):
    factor: float
    is_on: bool


class Inner(Borrowed):
    table: Array
    scale: Scale


class Outer(Borrowed):
    offset: int
    inner: Inner
    column: Array
    total: Array


@kernel
def add_up(outer):
    factor = outer.inner.scale.factor if outer.inner.scale.is_on else 1.0
    outer.total[0]["sum"] = factor * outer.inner.table[1, 2] + outer.column[-1] + outer.offset


def total_of(outer):
    add_up(outer)
    return outer.total["sum"].item()


def test_a_kernel_sees_every_kind_of_field_and_a_copy_has_its_own_arrays():
    table = np.arange(12, dtype=np.int32).reshape(3, 4)
    outer = Outer(-100, Inner(table, Scale(0.5, True)), table[:, 1], np.zeros(1, [("sum", float)]))
    assert total_of(outer) == 3 + 9 - 100
    assert total_of(outer.replace(offset=0, inner=outer.inner.replace(scale=Scale(0.5, False)))) == 6 + 9
    copy = pickle.loads(pickle.dumps(outer))
    table[1, 2] = 60
    assert (total_of(copy), total_of(outer)) == (3 + 9 - 100, 30 + 9 - 100)
