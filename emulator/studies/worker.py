"""One run of a sweep, wherever it is carried out."""

import asyncio
import os
import pickle
import time
from typing import Any

from emulator.control import Progress, Stop, no_progress
from emulator.errors import InputError
from emulator.inputs.scenario import Scenario
from emulator.links.child import Pipe, portable
from emulator.loop import run_to_end
from emulator.modes.options import RunOptions
from emulator.modes.run import carry_out, records_of
from emulator.plan.footprint import worker_limit
from emulator.plan.prepare import prepare
from emulator.plan.setup import Prepared
from emulator.studies.content import content
from emulator.studies.grid import Task
from emulator.version import __version__

Record = dict[str, Any]

_SECONDS_BETWEEN_NEWS = 0.5
# In these stages a run goes through its requests.
_MAIN_STAGES = ("counting", "decoding")
# By default, Dask kills a worker at this share of its memory limit.
_DASK_KILLS_AT = 0.95


def unfinished(status: str, reason: str) -> Record:
    return {"version": __version__, "status": status, "reason": reason, "report": None}


def order_for(task: Task) -> bytes:
    return portable((__version__, task.keys, task.inputs, task.contender))


async def obey(order: bytes, groundwork: bytes, progress: Progress = no_progress) -> Record:
    """The inputs are checked before and after, so a file that changes part-way spoils no result."""
    try:
        version, keys, inputs, contender = pickle.loads(order)
        if version != __version__:
            return unfinished("failed", f"this worker has ccemu {__version__}, not {version}; install the same on all")
        record = _other_inputs(keys, inputs) or await _run(keys, contender, groundwork, progress)
        return _other_inputs(keys, inputs) or record
    except Exception as error:
        return unfinished("failed", f"{type(error).__name__}: {error}")


def _other_inputs(keys: dict[str, Any], inputs: dict[str, Any]) -> Record | None:
    for key, expected in inputs.items():
        if content(key, keys[key], for_viewers="segment" in keys) != expected:
            return unfinished(
                "failed",
                f"{key}: {keys[key]} has changed since the sweep began, or this worker lacks it; put it back, "
                "or copy it there",
            )
    return None


async def _run(keys: dict[str, Any], contender: str | None, groundwork: bytes, progress: Progress) -> Record:
    started = time.perf_counter()
    readings, rivals = pickle.loads(groundwork) if groundwork else (None, None)
    try:
        prepared = prepare(Scenario(**keys), readings=readings)
        del readings
        if contender is not None:
            return await _trial(prepared, contender, RunOptions(Stop(), progress))
        result = await carry_out(prepared, started, RunOptions(Stop(), progress), rivals)
    except InputError as error:
        return unfinished("refused", str(error))
    report, statuses = result.without_requests(), result.requests.statuses()
    report["counts"] = {status: statuses[status] for status in ("verified", "left", "failed", "counted")}
    reason = next((request.reason for request in result.requests.first_failures(1)), None)
    return {"version": __version__, "status": "ok" if result.ok else "failed", "reason": reason, "report": report}


async def _trial(prepared: Prepared, rival: str, options: RunOptions) -> Record:
    from emulator.results.service import service_of_rival, service_of_run

    service = (
        service_of_rival(prepared, rival) if rival else service_of_run(prepared, await records_of(prepared, options))
    )
    reason = f"{service.failed:,} of its {service.requests:,} requests failed" if service.failed else None
    return {"version": __version__, "status": "failed" if reason else "ok", "reason": reason, "report": vars(service)}


async def take_orders(pipe: Pipe) -> None:
    """Run a local worker process. Before each record, it says now and then what share of the run is done."""
    share = 0.0

    def progress(stage: str, done: int, total: int) -> None:
        nonlocal share
        if stage in _MAIN_STAGES:
            share = done / total

    while True:
        order, groundwork = await pipe.receive()
        running, share = asyncio.create_task(obey(order, groundwork, progress)), 0.0
        while (await asyncio.wait([running], timeout=_SECONDS_BETWEEN_NEWS))[1]:
            await pipe.send(share)
        await pipe.send(running.result())


def on_dask(order: bytes, groundwork: bytes) -> Record:
    from distributed import get_worker

    os.environ.setdefault("CCEMU_THREADS", "1")
    if limit := get_worker().memory_manager.memory_limit:
        worker_limit.set(int(_DASK_KILLS_AT * limit))
    return run_to_end(obey(order, groundwork))
