"""One run of a sweep, wherever it is carried out."""

import os
import pickle
from typing import Any

from emulator.errors import InputError
from emulator.inputs.scenario import Scenario
from emulator.modes.run import run_scenario
from emulator.network.child import Pipe
from emulator.network.loop import run_to_end
from emulator.studies.grid import content

Record = dict[str, Any]


def unfinished(status: str, reason: str) -> Record:
    return {"status": status, "reason": reason, "report": None}


async def carry_out(order: bytes) -> Record:
    """An order is the run's keys, and the content that its input files must have."""
    try:
        keys, inputs = pickle.loads(order)
        for key, expected in inputs.items():
            if content(key, keys[key]) != expected:
                return unfinished(
                    "failed", f"{key}: this worker lacks {keys[key]}, or has other content; copy it there"
                )
        result = await run_scenario(Scenario(**keys))
    except InputError as error:
        return unfinished("refused", str(error))
    except Exception as error:
        return unfinished("failed", f"{type(error).__name__}: {error}")
    report = result.to_dict()
    statuses = [request["status"] for request in report.pop("requests")]
    report["counts"] = {status: statuses.count(status) for status in ("verified", "left", "failed")}
    reason = next((request.reason for request in result.requests if request.status == "failed"), None)
    return {"status": "ok" if result.ok else "failed", "reason": reason, "report": report}


async def take_orders(pipe: Pipe) -> None:
    """A local worker process."""
    while True:
        await pipe.send(await carry_out(await pipe.receive()))


def on_dask(order: bytes) -> Record:
    os.environ.setdefault("CCEMU_THREADS", "1")
    return run_to_end(carry_out(order))
