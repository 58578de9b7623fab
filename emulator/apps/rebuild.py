"""`ccemu report`: a server's report, from the events and the capture that it left."""

from pathlib import Path

from emulator.errors import RunError
from emulator.plan.prepare import prepare_server
from emulator.plan.revisions import is_comparable, spanning
from emulator.results import journal
from emulator.results.requests import Records
from emulator.results.result import Result
from emulator.results.summary import summarize
from emulator.storage.cache.single_file import mapped
from emulator.storage.capture import tally
from emulator.storage.run_files import CAPTURE
from emulator.wire.framing import ProtocolError


def rebuild_result(folder: Path) -> Result:
    """Rebuild a server's result, which needs neither the library nor the key."""
    start, revisions, ledger, meter, seconds, stopped = journal.read_journal(folder / journal.NAME)
    try:
        meter.payload, meter.header, meter.repair, whole_rounds = tally(mapped("report", folder / CAPTURE))
    except ProtocolError as error:
        raise RunError(f"the broadcast {folder / CAPTURE} {error}") from None
    notes = [] if stopped else ["The server left no end to its events: it was killed, or is still running."]
    first = prepare_server(start.scenario, start.catalogue, start.inherited)
    prepared = spanning(first._replace(scenario=start.scenario, notes=start.notes + notes), revisions)
    cut_off, comparable = whole_rounds < ledger.rounds, is_comparable(revisions, start.head_start)
    return summarize(prepared, Records(ledger, meter, None, not stopped, cut_off, is_comparable=comparable), seconds)
