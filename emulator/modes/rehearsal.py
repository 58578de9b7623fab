"""Every kernel is loaded or compiled before a real network needs it, since peers there wait by the wall clock."""

import numpy as np

from emulator.coding import erasure
from emulator.coding.coded import Coded
from emulator.coding.decoder import decode, warm_up
from emulator.coding.encoder import gather
from emulator.coding.grid import Grid
from emulator.coding.rows import Mixes, Plan, Rows
from emulator.coding.slices import deals, shares_of
from emulator.protocol.packing import pack_integers, unpack_integers
from emulator.schemes.decentralized.adaptive import rehearse_planning


def _rehearse_link() -> None:
    one = Rows.plain(np.zeros(1, np.int64))
    grid = Grid(np.ones(1, np.int64), 1)
    grid.locate(one.terms, grid.sizes)
    grid.payload(Plan(one, Mixes(one, grid.sizes, one.terms)))
    unpack_integers(pack_integers(np.arange(20) ** 2))
    nothing = np.zeros(1, np.int64)
    symbols = gather(np.zeros(2, np.int64), nothing, nothing, 1)
    erasure.recover(symbols, nothing, nothing, erasure.blank(1, 1))


def rehearse_server(plans_in_numpy: bool) -> None:
    _rehearse_link()
    if not plans_in_numpy:
        rehearse_planning()


def rehearse_user() -> None:
    warm_up()
    shares_of(deals(0, 1), 0, *np.zeros((2, 1), np.int64))
    _rehearse_link()
    # Only elimination solves these three equations, since none has a single piece.
    grid, rows = Grid(np.array([3]), 3), Rows(np.array([0, 2, 4, 7]), np.array([0, 1, 1, 2, 0, 1, 2]))
    cache, packets = (Coded(Plan(own), grid, np.zeros(3, np.uint8)) for own in (Rows.none(), rows))
    decode(cache, [packets, packets], 0, np.empty(3, np.uint8))
