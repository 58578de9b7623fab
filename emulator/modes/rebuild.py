"""`ccemu report`: a server's report, from the events and the capture that it left."""

from pathlib import Path

from emulator.errors import RunError
from emulator.modes.cache_file import mapped
from emulator.modes.outputs import CAPTURE
from emulator.plan.prepare import prepare_server
from emulator.protocol.capture import tally
from emulator.protocol.framing import ProtocolError
from emulator.results import journal
from emulator.results.result import Result
from emulator.results.summary import Records, summarize


def rebuild_result(folder: Path) -> Result:
    """It needs neither the library nor the key."""
    scenario, catalogue, notes, ledger, meter, seconds, stopped = journal.read_journal(folder / journal.NAME)
    try:
        meter.payload, meter.header, meter.repair, whole_rounds = tally(mapped("report", folder / CAPTURE))
    except ProtocolError as error:
        raise RunError(f"the broadcast {folder / CAPTURE} {error}") from None
    if not stopped:
        notes = [*notes, "The server left no end to its events: it was killed, or is still running."]
    prepared = prepare_server(scenario, catalogue)._replace(scenario=scenario, notes=notes)
    return summarize(prepared, Records(ledger, meter, None, not stopped, whole_rounds < ledger.rounds), seconds)
