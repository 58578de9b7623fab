import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.helpers import CCEMU


@pytest.mark.parametrize(
    ("redirection", "complaint"), [("> /dev/full", "/dev/full (No space"), (">&-", "it is closed")]
)
def test_a_failed_write_is_an_error_that_names_the_path(processes, redirection, complaint):
    command = processes.start("sh", "-c", f'"$@" {redirection}', "sh", *CCEMU, "run", "--json", "--mode", "count")
    assert command.status() == 1
    assert "cannot write to standard output" in command.err
    assert complaint in command.err


@pytest.mark.many_cases(keep_every=4)
@pytest.mark.parametrize("unbuffered", ["1", ""])
@pytest.mark.parametrize("blocking", [True, False])
def test_a_late_reader_gets_the_whole_report(unbuffered, blocking):
    reading, writing = os.pipe()
    os.set_blocking(writing, blocking)
    command = [*map(str, CCEMU), "run", "--json", "-N", "2", "-K", "2000", "--mode", "count"]
    with (
        subprocess.Popen(command, stdout=writing, env=os.environ | {"PYTHONUNBUFFERED": unbuffered}) as process,
        open(reading, "rb", buffering=0) as pipe,
    ):
        os.close(writing)
        start = pipe.read(1)
        time.sleep(0.3)
        # Stopping a process that is stuck in a write cuts the write short.
        process.send_signal(signal.SIGSTOP)
        while psutil.Process(process.pid).status() not in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE):
            time.sleep(0.01)
        process.send_signal(signal.SIGCONT)
        assert len(json.loads(start + pipe.read())["requests"]) == 2000
    assert process.returncode == 0


def test_theory_loads_no_numpy(processes):
    script = (
        "import sys; from emulator.cli.main import execute; execute('theory -N "
        "3 -K 9'.split()); print('numpy' in sys.modules)"
    )
    command = processes.start(sys.executable, "-c", script)
    assert (command.status(), command.out.split()[-1]) == (0, "False")
