import asyncio
import os
import re
import subprocess
import sys
import time

import pytest

from emulator.cli.progress import ProgressLine
from emulator.compiling import COMPILING
from emulator.links.child import Child
from tests.helpers import ROOT

COMMANDS = (
    "run -N 3 -K 10 -M 3/10",
    "run -N 6 -K 8 -M 2 --scheme adaptive --mode udp --file-size 20kB",
    "run --network mirrors:2 -N 4 -K 4 -M 1 --file-size 20kB",
    "compare -N 20 -K 10 -M 4 --demands zipf:0.8 --file-size 20kB --repeats 2",
    "compare --trace scenarios/requests.csv --warmup 25% -M 20% --max-wait 5min --file-size 20kB --repeats 1",
    "compare --trace scenarios/drifting.csv --requests 2000 --caches 4 --mode count --repeats 1",
)


def test_the_progress_line_says_that_it_compiles_and_leaves_that_time_out(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(COMPILING, "_clock", time.monotonic)
    status = ProgressLine()
    status.update("counting", 0, 100)
    with COMPILING.under_way():
        now[0] += 600
        assert str(status) == "counting: 0 of 100, compiling"
    now[0] += 2
    status.update("counting", 10, 100)
    assert str(status) == "counting: 10 of 100, about 18 s left"


async def compile_until_killed(pipe):
    with COMPILING.under_way():
        await pipe.receive()


async def test_a_child_that_is_killed_while_it_compiles_leaves_the_clock_running():
    with Child("a worker", compile_until_killed) as child:
        while not COMPILING.is_running:
            await asyncio.sleep(0.01)
    assert (COMPILING.is_running, child.compiling.seconds > 0) == (False, True)


@pytest.mark.slow
def test_after_compile_no_kernel_is_missing_and_no_command_compiles(tmp_path):
    def said_by(command):
        words, environment = [sys.executable, "-m", "emulator", *command.split()], {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(words, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True, check=True)
        return done.stdout + done.stderr

    assert f"stored under {tmp_path}" in said_by("compile")
    kernels = {
        (path.stem, name)
        for path in ROOT.glob("emulator/**/*.py")
        for name in re.findall(r"^@(?:kernel|vectorized)\ndef (\w+)", path.read_text(), re.MULTILINE)
    }
    assert kernels == {tuple(path.name.split(".")[:2]) for path in tmp_path.glob("*/*.nbc")}
    assert [command for command in COMMANDS if "ompiling" in said_by(command)] == []
