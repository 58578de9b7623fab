import contextlib
import json
import math
import re
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from random import Random
from unittest import mock

import psutil
from blake3 import blake3

from emulator import Scenario, run
from emulator.apps.join.visits import file_list_of
from emulator.loop import run_to_end
from emulator.schemes.online.settings import COMBINED, OWN, Life
from emulator.schemes.titles.allocation import PLAIN, Setting
from emulator.wire.auth import NO_KEY

ROOT = Path(__file__).parent.parent
SCENARIOS = ROOT / "scenarios"
CCEMU = (sys.executable, "-m", "emulator")
# Only a bound on a hang: no test passes or fails by being quick.
PATIENCE = 180


def inline(**keys):
    return run(Scenario(mode="inline", **keys))


def verified(**keys):
    report = inline(**keys)
    assert {request.status for request in report.requests} == {"verified"}, keys
    assert report.ok
    return report


def counted(**keys):
    return run(Scenario(mode="count", **keys))


def any_setting(generator):
    """Return any setting of `online` that could code."""
    return generator.choice([*COMBINED, *COMBINED, *OWN[:9]])._replace(life=Life(64), own_life=Life(64))


def any_title_settings():
    """Have `weighted` and `online` take any setting for viewers, since a small trial seldom dares to code."""
    settings = [PLAIN, Setting(0, 2), Setting(0.2, 4), Setting(0.5, 3), Setting(0, 40)]
    return mock.patch(
        "emulator.schemes.titles.learner.best_setting",
        lambda room, outlook, sample, video: Random(len(sample.titles)).choice(settings),
    )


def compile_kernels():
    subprocess.run([sys.executable, "-m", "emulator", "compile"], cwd=ROOT, capture_output=True, check=False)


def listening(server):
    """Wait until a started server listens, and note its address."""
    server.wait_for("listening on")
    server.address = re.search(r"listening on (\S+),", server.err)[1]
    return server


def joining(server, name, *requests):
    asks = [word for request in requests for word in ("--request", request)]
    return ("join", server.address, "--cache", f"cache-{name}", "--out", f"out-{name}", *asks)


def report_of(server, number=signal.SIGTERM):
    server.send_signal(number)
    assert server.status() == 0
    return json.loads(server.out)


def comparable(report):
    """A report without the two fields that may differ between runs of one scenario."""
    document = report if isinstance(report, dict) else report.to_dict()
    del document["timing"], document["scenario"]["mode"]
    return document


def files_under(folder):
    return {each.relative_to(folder).as_posix(): each.read_bytes() for each in folder.rglob("*") if each.is_file()}


def wait_until(condition, pause=0.005):
    give_up = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < give_up, "the condition never came true"
        time.sleep(pause)
    return found


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Started(subprocess.Popen):
    """A process whose output goes to files, so that it can be read while the process runs."""

    def __init__(self, command, log, **options):
        self._out, self._err = log.with_suffix(".out"), log.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            super().__init__([str(each) for each in command], stdout=out, stderr=err, **options)

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def children(self):
        return psutil.Process(self.pid).children(recursive=True)

    def wait_for(self, text):
        wait_until(lambda: text in self.err or self.poll() is not None)
        assert text in self.err, self.err

    def status(self):
        status = self.wait(PATIENCE)
        assert "Traceback" not in self.err, self.err
        return status


class Processes:
    def __init__(self, folder):
        self._folder, self._started = folder, []

    def start(self, *command, **options):
        log = self._folder / f"process-{len(self._started)}"
        self._started.append(Started(command, log, cwd=self._folder, **options))
        return self._started[-1]

    def ccemu(self, *arguments):
        return self.start(*CCEMU, *arguments)

    def end_all(self):
        for process in self._started:
            if process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    for child in process.children():
                        child.kill()
                process.kill()
                process.wait()


def zipf_log(seed, rows, users=6, files=15):
    """(time, user, file, size) with whole seconds, so that some requests come at one time, or a whole wait apart."""
    generator, at, found = Random(seed), 0, []
    for _ in range(rows):
        at += generator.choice([0, 0, 1, 2, 5])
        file = generator.choices(range(files), [1 / (rank + 1) for rank in range(files)])[0]
        found.append((at, f"u{generator.randrange(users)}", f"f{file}", 100 + 37 * (file * 7 % 11)))
    return found


def as_csv(rows):
    return "time,user,file,size\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


class Relay:
    """Stands between users and a server on loopback, and keeps all that has `passed`.

    Once `most` bytes have gone to the users, it passes no more, and `is_stuck`.
    """

    def __init__(self, server, most=math.inf):
        self._server, self._left, self.passed = ("127.0.0.1", int(server.address.split(":")[1])), most, bytearray()
        self._listener, self._closing = socket.create_server(("127.0.0.1", 0)), False
        self.address, self._thread = f"127.0.0.1:{self._listener.getsockname()[1]}", threading.Thread(target=self._run)

    @property
    def is_stuck(self):
        return self._left <= 0

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self._thread.join()

    def _run(self):
        others, far_ends = {}, set()
        while not self._closing:
            for source in select.select([] if self.is_stuck else [self._listener, *others], [], [], 0.05)[0]:
                if source is self._listener:
                    near, far = source.accept()[0], socket.create_connection(self._server)
                    others |= {near: far, far: near}
                    far_ends.add(far)
                elif source in others:
                    with contextlib.suppress(OSError):
                        if data := source.recv(10_000):
                            others[source].sendall(data)
                            self.passed += data
                            self._left -= len(data) if source in far_ends else 0
                            continue
                    for end in (others[source], source):
                        del others[end]
                        end.close()
        for end in (self._listener, *others):
            end.close()


def change(server, *steps):
    """Make changes to a running server's library, and wait until it serves just what is then there."""
    for step in steps:
        step()
    wanted = {name: blake3(data).digest() for name, data in files_under(server.library).items()}

    def is_served():
        stock = run_to_end(file_list_of(server.address, NO_KEY, PATIENCE))
        return not stock.changing and {each.name: each.digest for each in stock.files} == wanted

    wait_until(is_served, pause=0.1)


def bytes_held(cache):
    """In a cache folder's bundles, from their frames' prefixes. One that is being written counts in full."""
    total = 0
    for bundle in (cache / "ccemu-pieces").glob("*"):
        with contextlib.suppress(FileNotFoundError), bundle.open("rb") as file:
            total += int.from_bytes(file.read(15)[7:], "little")
    return total


def fetched(result):
    """The bytes that `join` says it got for its cache."""
    found = re.findall(r"cache filled: ([\d,]+)|of which ([\d,]+) were fetched", result.err)
    return sum(int("".join(each).replace(",", "")) for each in found)
