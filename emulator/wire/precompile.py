"""Loading the kernels that both ends need, before a peer waits for them."""

import numpy as np

from emulator.coding import erasure
from emulator.coding.encoder import gather
from emulator.coding.grid import Grid
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.wire.packing import pack_integers, unpack_integers


def precompile_frames() -> None:
    """Load what any frame with pieces needs."""
    nothing = np.zeros(1, np.int64)
    Grid(nothing + 1, 1).locate(nothing, nothing)
    gather(np.zeros(2, np.int64), nothing, nothing, 1)
    unpack_integers(pack_integers(np.arange(20) ** 2))


def precompile_wire() -> None:
    precompile_frames()
    one, grid = Rows.plain(np.zeros(1, np.int64)), Grid(np.ones(1, np.int64), 1)
    grid.payload(Plan(one, Mixes(one, grid.sizes, one.terms)))
    erasure.recover(erasure.blank(1, 1), one.terms, one.terms, erasure.blank(1, 1))
