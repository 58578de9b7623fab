"""Loading a user's kernels before a real network needs them, since peers there wait by the wall clock."""

import numpy as np

from emulator.coding.coded import Coded
from emulator.coding.decoder import decode, precompile_decoder
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.coding.segments import Segments
from emulator.coding.slices import deals, shares_of
from emulator.wire.precompile import precompile_wire


def precompile_user() -> None:
    precompile_decoder()
    shares_of(deals(0, 1), 0, *np.zeros((2, 1), np.int64))
    precompile_wire()
    # Only elimination solves these three equations, since none has a single piece.
    grid, rows = Grid(np.array([3]), 3), Rows(np.array([0, 2, 4, 7]), np.array([0, 1, 1, 2, 0, 1, 2]))
    cache, packets = (Coded(Plan(own), grid, np.zeros(3, np.uint8)) for own in (Rows.none(), rows))
    decode(cache, [packets, packets], 0, np.empty(3, np.uint8))


def precompile_viewer() -> None:
    """Load a viewer's kernels before it starts, since loading them then would make its first segment late."""
    precompile_user()
    one = np.ones(1, np.int64)
    segments = Segments(one, 1, 1, one, 0)
    segments.held_pieces(0, one - 1, one)
    segments.grid.row_lengths(Rows.plain(one - 1))
