"""Reading and replaying long request logs."""

import bz2
import csv
import gzip
import lzma
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from statistics import median

from benchmarks.environments import FIRST, SECOND, released
from benchmarks.findings import MIB, MOST_SLOWER, Finding, memory, speedup
from benchmarks.made_up_logs import steady
from benchmarks.measuring import CCEMU, Command, in_turns, measure, median_seconds, run
from emulator.control import no_progress
from emulator.inputs.logs.pipes import Pipes
from emulator.inputs.logs.reading import LogKeys, read_log

_SYSTEM = "--scheme adaptive -M 10% --pieces 64 --file-size 16KiB --max-wait 5"
# Each row ends with how many times as fast as the second release it is to be. In that release, `process` gave its
# users no tasks, so it may be somewhat slower now.
_AGAINST_THE_SECOND = (
    (300_000, "batch", "count", 4),
    (30_000, "deadline", "count", 5),
    (5000, "deadline", "inline", 2),
    (20_000, "batch", "inline", 1 / MOST_SLOWER),
    (20_000, "batch", "process", 1 / 1.15),
)


def replays(turns: int) -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:

        def replay(rows: int, policy: str, mode: str, ccemu: Command = CCEMU) -> Command:
            return run(f"{_SYSTEM} --trace {steady(folder, rows)} --policy {policy} --mode {mode}", ccemu)

        commands = [
            replay(20_000, "batch", "inline", released(FIRST)),
            replay(20_000, "batch", "inline"),
            replay(20_000, "batch", "count"),
        ]
        before, real, counted = in_turns(commands, turns)
        yield speedup(f"20,000 requests, batch, against {FIRST}", real, before, 2.5)
        yield speedup(f"20,000 requests, batch, count, against {FIRST} inline", counted, before, 6)
        before, real = in_turns(
            [replay(5000, "deadline", "inline", ccemu) for ccemu in (released(FIRST), CCEMU)], turns
        )
        yield speedup(f"5,000 requests, deadline, against {FIRST}", real, before, 4)
        for rows, policy, mode, least in _AGAINST_THE_SECOND:
            now, before = in_turns([replay(rows, policy, mode, ccemu) for ccemu in (CCEMU, released(SECOND))], turns)
            yield speedup(f"{rows:,} requests, {policy}, {mode}, against {SECOND}", now, before, round(least, 2))


def logs(turns: int) -> Iterator[Finding]:
    def seconds(read: Callable[[Path], object], path: Path) -> float:
        started = time.perf_counter()
        read(path)
        return time.perf_counter() - started

    def plain(path: Path) -> None:
        with path.open(newline="") as file:
            for _ in csv.reader(file):
                pass

    def ours(path: Path) -> None:
        read_log(LogKeys(str(path)), Pipes(), False, False, no_progress, [])

    yield from _refusals(turns)  # first, while this process is small
    spellings: dict[str, Callable[[float], str]] = {
        "seconds": "{:.6f}".format,
        "dates": lambda at: f"{datetime.fromtimestamp(1.7e9 + at, UTC):%Y-%m-%d %H:%M:%S}",
    }
    for name, spell in spellings.items():
        with tempfile.TemporaryDirectory() as folder:
            path = steady(folder, 1_000_000, spell=spell)
            times = median(seconds(ours, path) / seconds(plain, path) for _ in range(turns))
        yield Finding(
            f"reading a million rows with {name}, against csv.reader",
            f"{times:.2f} times",
            "at most 5 times",
            times <= 5,
        )


def _refusals(turns: int) -> Iterator[Finding]:
    """Of small files that unpack to 5 GB of good rows."""
    rows = b'192.0.2.1 - - [01/May/2024:09:00:00 +0000] "GET /a HTTP/1.1" 200 5000\n' * 100_000
    member = tarfile.TarInfo()
    member.name, member.size = "access.log", len(rows) * 715
    packed = {
        "gzip": gzip.compress(rows) * 715,
        "xz": lzma.compress(rows, preset=1) * 715,
        "bzip2": bz2.compress(rows) * 715,
    }
    packed["tar in gzip"] = gzip.compress(member.tobuf()) + packed["gzip"]
    for name, data in packed.items():
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(data)
            taken = [measure(run(f"--trace {file.name}"), refusal="over the limit") for _ in range(turns)]
        seconds, what = median_seconds(taken), f"refusing 5 GB of rows in {name}"
        yield Finding(what, f"{seconds:.1f} s", "at most 15 s", seconds <= 15)
        yield memory(what, taken, 200 * MIB)
