"""One `join` asks `serve` for a folder of 10,000 files of 4 kB, on loopback, and fills its cache first."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from random import Random
from statistics import median

from benchmarks.findings import Finding
from benchmarks.measuring import CCEMU

_FILES, _SIZE, _MOST_SECONDS, _PATIENCE = 10_000, 4000, 30, 300


def many_files(turns: int) -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as name:
        library = Path(name, "library")
        library.mkdir()
        for file in range(_FILES):
            (library / f"file-{file}").write_bytes(Random(file).randbytes(_SIZE))
        for policy in ("deadline", "batch"):
            seconds = median(_seconds_to_fetch(library, policy) for _ in range(turns))
            what = f"join, {_FILES:,} files of 4 kB under {policy}"
            yield Finding(what, f"{seconds:.1f} s", f"under {_MOST_SECONDS} s", seconds < _MOST_SECONDS)


def _seconds_to_fetch(library: Path, policy: str) -> float:
    options = f"--scheme adaptive -M 30% --policy {policy} --listen 127.0.0.1:0 --state state"
    with tempfile.TemporaryDirectory() as name, (log := Path(name, "log")).open("w") as output:
        serving = [*CCEMU, "serve", "--library", str(library), *options.split()]
        server = subprocess.Popen(serving, cwd=name, stdout=output, stderr=output)
        try:
            while not (address := re.search(r"listening on (\S+),", log.read_text())):
                if server.poll() is not None:
                    sys.exit(f"the server stopped:\n{log.read_text()}")
                time.sleep(0.1)
            began, joining = (
                time.perf_counter(),
                [*CCEMU, "join", address[1], "--cache=cache", "--out=out", "--request=."],
            )
            subprocess.run(joining, cwd=name, check=True, capture_output=True, timeout=_PATIENCE)
            seconds = time.perf_counter() - began
        finally:
            server.kill()
            server.wait()
        if any(Path(name, "out", each.name).read_bytes() != each.read_bytes() for each in library.iterdir()):
            sys.exit("a file differs from the library's")
    return seconds
