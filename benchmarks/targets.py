"""Each benchmark, with its target."""

import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import bare_socket
from benchmarks.environments import LATEST, released
from benchmarks.findings import MIB, MOST_SLOWER, Finding, memory, ratio
from benchmarks.gateways import catalogue, most_viewers, players
from benchmarks.large_library import large_library
from benchmarks.many_files import many_files
from benchmarks.measuring import CCEMU, Measurement, in_turns, run
from benchmarks.replays import logs, replays
from benchmarks.speed import first_use, planning
from benchmarks.verdicts import comparison, growth, online, rivals, sizing, viewers


class Workload(NamedTuple):
    scheme: str
    files: int
    users: int
    file_size: int
    most_times_floor: dict[str, float]
    options: str = ""
    most_bytes: float | None = None


WORKLOADS = (
    Workload("gbc", 50, 130, 8_519_680, {"inline": 3, "process": 5}),
    Workload("gbc", 100, 1000, 1_024_000, {"inline": 2.5, "process": 6}),
    Workload("gbc", 20, 10_000, 640_000, {"inline": 15}),
    Workload("adaptive", 30, 50, 4 * MIB, {"inline": 12}, "-M 3 --pieces 4096"),
    Workload("yma", 3, 18, 1_188_096, {"inline": 40}, "-M 1"),
    Workload("best", 100, 100_000, 65536, {"inline": 10}, "--caches 20 -M 10 --demands uniform", 1536 * MIB),
)


def floor(turns: int) -> Iterator[Finding]:
    for scheme, files, users, size, targets, options, most_bytes in WORKLOADS:
        baseline = (sys.executable, Path(__file__).with_name("floor.py"), files, users, size)
        system = f"--scheme {scheme} -N {files} -K {users} --file-size {size} {options}"
        commands = [baseline, *(run(f"{system} --mode {mode}") for mode in targets)]
        earlier = [run(f"{system} --mode {mode}", released(LATEST)) for mode in targets]
        floors, *runs = in_turns([*commands, *earlier], turns)
        for (mode, most), measured, before in zip(targets.items(), runs, runs[len(targets) :], strict=False):
            what = f"{scheme}, N = {files}, K = {users:,}, {mode}"
            yield ratio(what, measured, floors, most)
            yield ratio(f"{what}, against {LATEST}", measured, before, MOST_SLOWER)
            yield memory(what, measured, most_bytes)


def udp(turns: int) -> Iterator[Finding]:
    def megabits(measurement: Measurement) -> float:
        """Payload, from the first request to the last verified file: coding, repair and decoding included."""
        report = measurement.report
        times = [request[moment] for request in report["requests"] for moment in ("requested_at", "finished_at")]
        return float(report["bytes"]["payload"] * 8e-6 / (max(times) - min(times)))

    options = "--mode udp -N 10 -K 20 --file-size 10MB --hosts 2 --bandwidth 1Gbit/s"
    with tempfile.NamedTemporaryFile("w") as key:
        print(secrets.token_hex(32), file=key, flush=True)
        runs, keyed = in_turns([run(options), run(f"{options} --key-file {key.name}")], turns)
    rate, bare = median(map(megabits, runs)), median(bare_socket.megabits_per_second() for _ in range(turns))
    what = "gbc, N = 10, K = 20, udp"
    yield Finding(what, f"{rate:,.0f} Mbit/s (a bare socket: {bare:,.0f})", "at least 400 Mbit/s", rate >= 400)
    kept = median(map(megabits, keyed)) / rate
    yield Finding(f"{what}, with a key", f"{kept * rate:,.0f} Mbit/s, or {kept:.0%}", "at least 85%", kept >= 0.85)
    yield memory(what, runs)


def scaling(turns: int) -> Iterator[Finding]:
    arrivals = "--scheme adaptive -N 20 -M 4 --file-size 256KiB --arrival-rate 10 --bandwidth 10Gbit/s -K"
    for what, options, small in (
        ("ten times the file size, gbc", "-N 20 -K 100 --file-size", 5_000_000),
        ("ten times the file size, adaptive", "--scheme adaptive -N 10 -K 20 -M 2 --file-size", 4 * MIB),
        ("ten times the arrivals, adaptive", arrivals, 300),
    ):
        large_runs, small_runs = in_turns([run(f"{options} {count}") for count in (10 * small, small)], turns)
        yield ratio(what, large_runs, small_runs, 12)
        yield memory(what, large_runs)


def start(turns: int) -> Iterator[Finding]:
    commands = ["--help", "theory -N 3 -K 10 -M 3/10", "theory -N 100 -K 1000 -M 3"]
    baseline = (sys.executable, "-c", "import numpy")
    numpy, *runs = in_turns([baseline, *((*CCEMU, *command.split()) for command in commands)], 3 * turns)
    for command, measured in zip(commands, runs, strict=True):
        yield ratio(f"ccemu {command}, against import numpy", measured, numpy, 2)


def sweep(turns: int) -> Iterator[Finding]:
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as scenario:
        scenario.write('scheme = "adaptive"\nfiles = 20\nusers = 40\nfile_size = "4 MiB"\n')
        scenario.write("[sweep]\nmemory = [1.5, 2, 2.5, 3]\nrepeats = 10\n")
        scenario.flush()
        commands = [(*CCEMU, "sweep", scenario.name, "--out", "{fresh}", "--jobs", jobs) for jobs in (2, 1)]
        two, one = in_turns(commands, min(turns, 3), warm_up=False)
    yield ratio("a sweep of 40 runs, 2 jobs against 1", two, one, 0.65)


def bookkeeping(turns: int) -> Iterator[Finding]:
    """Runs in which the lists outweigh the bytes."""
    for options in (
        "--scheme yma -N 3 -K 24 -M 1 --file-size 1470942",
        "-N 10 -K 200 --file-size 10MB --loss 0.05",
        "-N 2 -K 50000 --file-size 100",
        "--scheme adaptive -N 100000 -K 200 -M 10 --file-size 256 --arrival-rate 200",
    ):
        now, before = in_turns([run(f"{options} --mode inline", each) for each in (CCEMU, released(LATEST))], turns)
        yield ratio(f"{options}, against {LATEST}", now, before, MOST_SLOWER)
        yield memory(options, now)


def choice(turns: int) -> Iterator[Finding]:
    """What `best` and `weighted` take to lay the caches out, in a process that has loaded its loops."""
    script = (
        "import sys, time; from emulator import Scenario; from emulator.plan.prepare import prepare\n"
        "keys = dict(pair.split('=') for pair in sys.argv[1:])\n"
        "prepare(Scenario(scheme=keys['scheme'], files=9, memory=3, demands='zipf:1'))\n"
        "started = time.perf_counter(); prepare(Scenario(mode='count', **keys)); print(time.perf_counter() - started)"
    )
    for keys, most in (
        ("scheme=best N=100 K=100 M=33", 2),
        ("scheme=best N=1000 K=1000 M=100", 2),
        ("scheme=best N=1000 K=10000 M=10", 2),
        ("scheme=weighted N=1000 K=60 M=100 pieces=512 demands=zipf:0.8", 5),
    ):
        (runs,) = in_turns([(sys.executable, "-c", script, *keys.split())], turns)
        seconds = median(float(each.output) for each in runs)
        yield Finding(f"the choice for {keys}", f"{seconds:.2f} s", f"under {most} s", seconds < most)


def check(turns: int) -> Iterator[Finding]:
    scheme = f"{Path(__file__).with_name('ten_pieces.py')}:TenPieces"
    (runs,) = in_turns([(*CCEMU, "check", "--json", "--scheme", scheme, "-N", 5, "-K", 5, "-M", 2)], turns)
    seconds, report = median(each.seconds for each in runs), runs[0].report
    what = f"a class with 10 pieces, on {report['demands']:,} demands"
    yield Finding(what, f"{seconds:.2f} s", "under 15 s", seconds < 15 and report["ok"] and report["exhaustive"])


# Those that make this process large go last, since Linux counts its peak into that of each process that it starts.
BENCHMARKS: dict[str, Callable[[int], Iterator[Finding]]] = {
    each.__name__: each
    for each in (
        large_library,
        many_files,
        players,
        catalogue,
        most_viewers,
        bookkeeping,
        choice,
        check,
        udp,
        scaling,
        start,
        sweep,
        first_use,
        planning,
        floor,
        comparison,
        viewers,
        sizing,
        growth,
        online,
        replays,
        rivals,
        logs,
    )
}
