"""Reading and replaying long request logs."""

import csv
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.findings import MIB, MOST_SLOWER, Finding, memory, ratio, speedup
from benchmarks.measuring import CCEMU, Command, in_turns, run
from benchmarks.release import FIRST, LATEST, released
from emulator.inputs.logs.reading import read_log
from emulator.network.control import no_progress

_SYSTEM = "--scheme adaptive -M 10% --pieces 64 --file-size 16KiB --max-wait 5"
_AGAINST_THE_LATEST = (
    (20_000, "batch", "inline"),
    (20_000, "batch", "process"),
    (20_000, "batch", "count"),
    (5000, "deadline", "inline"),
)


def _write_log(folder: str, rows: int, spell: Callable[[float], str] = "{:.6f}".format) -> Path:
    """Ten requests a second from 50 clients, for 1,000 files under Zipf 0.8."""
    generator, weights, path = np.random.default_rng(0), np.arange(1, 1001) ** -0.8, Path(folder, f"{rows}.csv")
    times, users = np.cumsum(generator.exponential(0.1, rows)), generator.integers(0, 50, rows)
    columns = zip(
        times.tolist(), users.tolist(), generator.choice(1000, rows, p=weights / weights.sum()).tolist(), strict=True
    )
    with path.open("w") as file:
        file.write("time,user,file\n")
        file.writelines(f"{spell(at)},u{user},f{wanted}\n" for at, user, wanted in columns)
    return path


def replays(turns: int) -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:

        def replay(rows: int, policy: str, mode: str, ccemu: Command = CCEMU) -> Command:
            return run(f"{_SYSTEM} --trace {_write_log(folder, rows)} --policy {policy} --mode {mode}", ccemu)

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
        for rows, policy, mode in _AGAINST_THE_LATEST:
            now, before = in_turns([replay(rows, policy, mode, ccemu) for ccemu in (CCEMU, released(LATEST))], turns)
            yield ratio(f"{rows:,} requests, {policy}, {mode}, against {LATEST}", now, before, MOST_SLOWER[mode])
        many, fewer = in_turns([replay(rows, "batch", "count") for rows in (1_000_000, 100_000)], 1, warm_up=False)
        yield ratio("1,000,000 requests against 100,000, count", many, fewer, 12)
        yield memory("1,000,000 requests, count", many, 2048 * MIB)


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
        read_log(str(path), None, False, False, no_progress, [])

    spellings: dict[str, Callable[[float], str]] = {
        "seconds": "{:.6f}".format,
        "dates": lambda at: f"{datetime.fromtimestamp(1.7e9 + at, UTC):%Y-%m-%d %H:%M:%S}",
    }
    for name, spell in spellings.items():
        with tempfile.TemporaryDirectory() as folder:
            path = _write_log(folder, 1_000_000, spell)
            times = median(seconds(ours, path) / seconds(plain, path) for _ in range(turns))
        yield Finding(
            f"reading a million rows with {name}, against csv.reader",
            f"{times:.2f} times",
            "at most 5 times",
            times <= 5,
        )
