"""`ccemu compile`: store the machine code of every kernel, by running tiny scenarios that use them all."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import emulator
from emulator.apps.serve.learning import precompile_learning
from emulator.cli.progress import showing_progress
from emulator.client.precompile import precompile_user
from emulator.compiling import COMPILING
from emulator.errors import InputError, RunError
from emulator.kernels.code_cache import folders_for, is_writable
from emulator.kernels.threads import cores
from emulator.loop import run_to_end
from emulator.report.units import printable
from emulator.schemes.decentralized.adaptive import precompile_planning
from emulator.studies.executors import RunCallbacks, run_locally
from emulator.studies.grid import Task
from emulator.studies.worker import Record

_ARRIVALS = {"files": 12, "users": 40, "memory": 3, "pieces": 64, "arrival_rate": 20, "demands": "zipf:1"}
_VIEWERS = {"segment": 1, "bitrate": 8000, "file_size": 20_000, "files": 4, "users": 12, "memory": 2, "duration": 60}
# Jobs that start together should need different kernels, or one would only wait for the other.
_REHEARSALS: list[dict[str, Any]] = [
    _ARRIVALS | {"scheme": "online"},
    _VIEWERS | {"scheme": "adaptive"},
    {"scheme": "gomez", "files": 3, "users": 4, "memory": "1/2"},
    *(_ARRIVALS | {"scheme": "adaptive", "mode": mode} for mode in ("inline", "count")),
    _ARRIVALS | {"scheme": "adaptive", "policy": "batch", "loss": 0.1},
    _ARRIVALS | {"scheme": "online", "policy": "batch"},
    _ARRIVALS | {"scheme": "popular", "pieces": None},
    _ARRIVALS | {"scheme": "weighted", "caches": 4},
    {"scheme": "gbd", "files": 3, "users": 5, "memory": 1},
    {"scheme": "man", "files": 6, "users": 6, "memory": 1, "network": "antennas:2"},
    {"scheme": "man", "files": 4, "users": 4, "memory": 1, "bandwidth": "25Mbit/s,50Mbit/s,100Mbit/s,100Mbit/s"},
]


def compile_kernels(arguments: Namespace) -> int:
    folder = _place_for_code()
    tasks = [Task(point, 1, {"mode": "inline", "file_size": 4096} | keys, {}) for point, keys in enumerate(_REHEARSALS)]
    COMPILING.tell, done = lambda _: None, list[Task]()

    def finished(task: Task, record: Record) -> None:
        if record["status"] != "ok":
            raise RunError(f"a trial run of {task.keys['scheme']} failed: {record['reason']}")
        done.append(task)
        progress("trial runs", len(done), len(tasks))

    with showing_progress() as progress:
        progress("trial runs", 0, len(tasks))
        run_to_end(run_locally(tasks, arguments.jobs or cores(), RunCallbacks(finished)))
        for precompile in (precompile_user, precompile_planning, precompile_learning):
            precompile()
    print(printable(f"All loops are compiled, and stored under {folder}."))
    return 0


def _place_for_code() -> Path:
    tried = folders_for(Path(emulator.__file__).absolute().parent)
    if folder := next(filter(is_writable, tried), None):
        return folder.parent
    places = " nor ".join(str(each.parent) for each in tried)
    raise InputError(f"neither {places} can be written to; set NUMBA_CACHE_DIR to a folder that can")
