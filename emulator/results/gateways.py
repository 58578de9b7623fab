"""What gateways add to a server's report: how their players played, and requests for parts of files."""

from collections.abc import Collection

import numpy as np

from emulator.kernels.arrays import offsets, positions
from emulator.plan.popularity import Popularity
from emulator.plan.revisions import Spanning
from emulator.plan.setup import Prepared
from emulator.request_table import RequestTable
from emulator.results.result import Playback
from emulator.server.ledger import Played
from emulator.wire.parts import PART_SIZE, WHOLE


def playback_at_gateways(viewings: Collection[Played]) -> Playback:
    from emulator.results.playback import playback_of  # It loads the viewers' planner, which few runs need.

    table = RequestTable(len(viewings))
    table.requested_at[:] = 0
    _, _, table.segments[:], table.served_at[:], table.watched[:], table.stalled[:] = zip(*viewings, strict=True)
    return playback_of(table)


def with_parts_as_files(prepared: Prepared, table: RequestTable) -> tuple[Prepared, RequestTable]:
    """The rivals know only whole files, and would be charged a film for each part. So they get the films cut up."""
    design, is_whole = prepared.setup.design, table.part == WHOLE
    sizes, counts = design.inputs.sizes, np.ones(design.files, np.int64)
    is_cut = np.isin(np.arange(design.files), table.file[~is_whole])
    counts[is_cut] = -(-sizes[is_cut] // PART_SIZE)
    firsts, files = offsets(counts), np.repeat(np.arange(design.files), counts)
    cut_sizes = np.where(
        is_cut[files], np.minimum(sizes[files] - positions(counts) * PART_SIZE, PART_SIZE), sizes[files]
    )
    # A request for all of such a file becomes one for each part.
    copies = np.where(is_whole, counts[table.file], 1)
    cut = table.take(np.repeat(np.arange(len(table)), copies))
    cut.file = firsts[cut.file] + np.where(cut.part == WHOLE, positions(copies), cut.part)
    if popularity := prepared.popularity:
        chances, order = popularity.chances[files], popularity.order
        order = np.repeat(firsts[order], counts[order]) + positions(counts[order])
        popularity = Popularity(chances / chances.sum(), order)
    setup = prepared.setup._replace(design=Spanning(design, cut_sizes, design.budgets.tolist(), design.shares))
    return prepared._replace(setup=setup, popularity=popularity), cut
