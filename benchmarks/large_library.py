"""`serve` with a library of 8 GB, and three users with caches of 800 MB, on loopback. It needs 11 GB of disk."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.findings import MIB, Finding, within
from benchmarks.measuring import CCEMU

_FILES, _SIZE, _USERS, _PATIENCE = 80, 100_000_000, 3, 900


def large_library(turns: int) -> Iterator[Finding]:
    """Private memory is what is resident and no file's, looked at every 10 ms."""
    with tempfile.TemporaryDirectory() as name:
        folder, data = Path(name), np.random.PCG64(0).random_raw(_SIZE // 8 + _FILES)
        (folder / "library").mkdir()
        for file in range(_FILES):
            np.asarray(data)[file : file + _SIZE // 8].tofile(folder / "library" / f"film-{file}")
        options = "--library library -M 10% --listen 127.0.0.1:0 --max-wait 30 --bandwidth 1Gbit/s"
        started, peaks, give_up = (
            [_start(folder, "server", "serve", *options.split())],
            [0] * (1 + _USERS),
            time.monotonic() + _PATIENCE,
        )
        try:
            while len(started) == 1 or any(user.poll() is None for user in started[1:]):
                if time.monotonic() > give_up or started[0].poll() is not None:
                    sys.exit(f"the server stopped, or took too long:\n{(folder / 'server').read_text()}")
                if len(started) == 1 and (
                    address := re.search(r"listening on (\S+),", (folder / "server").read_text())
                ):
                    for user in range(_USERS):
                        asks = f"--cache cache-{user} --out out-{user} --request film-{user}"
                        started.append(_start(folder, f"user-{user}", "join", address[1], *asks.split()))
                for i, process in enumerate(started):
                    with suppress(psutil.NoSuchProcess):
                        use = psutil.Process(process.pid).memory_info()
                        peaks[i] = max(peaks[i], use.rss - use.shared)
                time.sleep(0.01)
        finally:
            for process in started:
                process.kill()
                process.wait()
        if any(user.returncode for user in started[1:]):
            sys.exit(f"a user failed:\n{(folder / 'server').read_text()}")
    yield within("serve, 80 files of 100 MB: the server's private memory", peaks[0], 1024 * MIB)
    yield within("serve, 80 files of 100 MB: a user's private memory", max(peaks[1:]), 1024 * MIB)


def _start(folder: Path, log: str, *arguments: str) -> subprocess.Popen[bytes]:
    with (folder / log).open("w") as file:
        return subprocess.Popen([*CCEMU, *arguments], cwd=folder, stdout=file, stderr=file)
