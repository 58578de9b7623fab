"""What the modes do otherwise for viewers: they have a server of their own, and a count plays them beside it."""

import asyncio

import numpy as np

from emulator.control import INTERRUPTED, Progress, Stop, no_progress
from emulator.links.meter import BURST, Bursts, Meter
from emulator.plan.audience import Audience, conditions_for
from emulator.plan.setup import Prepared, Setup
from emulator.request_table import Status
from emulator.results.playback import watching_in
from emulator.results.requests import Records
from emulator.schemes.titles.packets import precompile_packets
from emulator.server.ledger import Ledger
from emulator.server.transfer import Repair
from emulator.server.viewer_server import ViewerServer, note_totals
from emulator.storage.library.in_memory import in_segments, load_library
from emulator.wire import messages

_YIELDS_BETWEEN_PAUSES = 64


def viewer_server(setup: Setup, repair: Repair | None, progress: Progress = no_progress) -> ViewerServer:
    design = setup.viewing
    assert design is not None
    library = in_segments(load_library(setup.catalogue, setup.seed, progress), design.segments)
    if design.formula.codes:
        precompile_packets()
    return ViewerServer(
        library, setup.catalogue.names, design.title_caches(), conditions_for(setup, bool(repair)), repair
    )


async def count_viewers(prepared: Prepared, progress: Progress, stop: Stop) -> Records:
    """Run the real placement, policy and planning, with no bytes. Nothing is decoded."""
    design, watching = prepared.setup.viewing, watching_in(prepared)
    assert design is not None
    audience, ledger = Audience(watching, design.title_caches(), conditions_for(prepared.setup)), Ledger()
    meter, parts, stop.under_way = Meter(), [np.zeros(0, BURST)], True
    for frames in audience.frames():
        parts.append(bursts := np.zeros(len(frames), BURST))
        bursts["start"], bursts["end"], bursts["size"] = (
            frames["start"],
            frames["end"],
            frames["payload"] + frames["header"],
        )
        meter.add_round(int(bursts["size"].sum()), int(frames["payload"].sum()))
        ledger.round_times.frombytes(frames["at"].tobytes())
        if len(parts) % _YIELDS_BETWEEN_PAUSES == 0:
            progress("counting", len(audience.rows), len(watching.times))
            await asyncio.sleep(0)  # This gives the caller's other tasks, and a cancellation, their turn.
        if stop.asked:
            audience.cut_short()
            break
    meter.add_round(len(messages.End(ledger.rounds).frame()), 0)
    meter.bursts, meter.placement = Bursts(np.concatenate(parts)), sum(audience.filled)
    table, rows = audience.table, np.sort(np.array(audience.rows, np.int64))
    table.status[:] = Status.COUNTED
    if stop.asked:
        table.close(~(table.finished_at <= audience.now), Status.FAILED, audience.now, INTERRUPTED)
    ledger.requests, ledger.largest_cache = table.take(rows), max(audience.filled, default=0)
    note_totals(ledger, audience.policy, np.unique(watching.places[rows]))
    return Records(ledger, meter, ledger.requests, partial=stop.asked, rows=rows)
