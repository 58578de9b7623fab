"""Loading the kernels that both ends of a real network need, before a peer waits by the wall clock."""

import numpy as np

from emulator.coding import erasure
from emulator.coding.encoder import gather
from emulator.coding.grid import Grid
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.wire.packing import pack_integers, unpack_integers


def precompile_wire() -> None:
    one = Rows.plain(np.zeros(1, np.int64))
    grid = Grid(np.ones(1, np.int64), 1)
    grid.locate(one.terms, grid.sizes)
    grid.payload(Plan(one, Mixes(one, grid.sizes, one.terms)))
    unpack_integers(pack_integers(np.arange(20) ** 2))
    nothing = np.zeros(1, np.int64)
    symbols = gather(np.zeros(2, np.int64), nothing, nothing, 1)
    erasure.recover(symbols, nothing, nothing, erasure.blank(1, 1))
