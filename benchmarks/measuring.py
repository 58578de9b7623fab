"""Whole processes, timed in turns so that the machine's drift touches all of them alike."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from statistics import median
from typing import Any, NamedTuple

Command = Sequence[object]

CCEMU = (sys.executable, "-m", "emulator")
# Python's own bytecode is cached too, as in any installed package.
_ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
# A million requests are 250 MB of JSON, and this process's memory counts into that of each one that it starts.
_LONGEST_OUTPUT = 1 << 16


class Measurement(NamedTuple):
    """`peak_bytes` is that of the largest process: the command, or one that it started.

    A long `output` is only its start, which has no requests.
    """

    seconds: float
    peak_bytes: int
    output: str

    @property
    def report(self) -> Any:
        whole = self.output.endswith("\n}\n")
        return json.loads(self.output if whole else self.output.partition(',\n  "requests": [')[0] + "}")


def run(options: str, ccemu: Command = CCEMU) -> Command:
    return (*ccemu, "run", "--json", *options.split())


def measure(command: Command, refusal: str = "") -> Measurement:
    """`{fresh}` in the command stands for a new, empty folder. With a `refusal`, it must end with those words."""
    with tempfile.TemporaryDirectory() as fresh, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        words = [str(word).replace("{fresh}", fresh) for word in command]
        started = time.perf_counter()
        process = subprocess.Popen(words, stdout=out, stderr=err, env=_ENVIRONMENT)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        out.seek(0)
        output = out.read(_LONGEST_OUTPUT).decode(errors="replace")
        err.seek(0)
        if refusal not in (complaint := err.read().decode()) or (process.returncode and not refusal):
            sys.exit(f"{' '.join(words)} failed:\n{complaint}")
        return Measurement(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), output)


def in_turns(commands: Sequence[Command], turns: int, warm_up: bool = True) -> list[list[Measurement]]:
    """Each command's measurements. The first turn fills the compiled-code cache, and is not counted."""
    taken: list[list[Measurement]] = [[] for _ in commands]
    shuffler = random.Random(0)
    for _ in range(turns + warm_up):
        # A run's speed depends on what ran before it, so a fixed order would favour the same command every time.
        for place in shuffler.sample(range(len(commands)), len(commands)):
            taken[place].append(measure(commands[place]))
    return [own[warm_up:] for own in taken]


def median_ratio(measured: Sequence[Measurement], baseline: Sequence[Measurement]) -> float:
    return median(one.seconds / other.seconds for one, other in zip(measured, baseline, strict=True))


def median_seconds(measured: Sequence[Measurement]) -> float:
    return median(each.seconds for each in measured)
