"""Each benchmark, with its target."""

import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import bare_socket
from benchmarks.measuring import CCEMU, Command, Measurement, in_turns, median_ratio, median_seconds

MIB = 1 << 20


class Finding(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


class Workload(NamedTuple):
    scheme: str
    files: int
    users: int
    file_size: int
    most_times_floor: dict[str, float]
    options: str = ""
    most_bytes: float = float("inf")


WORKLOADS = (
    Workload("gbc", 50, 130, 8_519_680, {"inline": 3, "process": 5}),
    Workload("gbc", 100, 1000, 1_024_000, {"inline": 4, "process": 6}),
    Workload("gbc", 20, 10_000, 640_000, {"inline": 15}, most_bytes=2048 * MIB),
    Workload("adaptive", 30, 50, 4 * MIB, {"inline": 12}, "-M 3 --pieces 4096"),
    Workload("yma", 3, 18, 1_188_096, {"inline": 40}, "-M 1"),
)


def _run(options: str) -> Command:
    return (*CCEMU, "run", "--json", *options.split())


def _ratio(what: str, measured: Sequence[Measurement], baseline: Sequence[Measurement], most: float) -> Finding:
    ratio = median_ratio(measured, baseline)
    seconds = f"{median_seconds(measured):.2f} s / {median_seconds(baseline):.2f} s"
    return Finding(what, f"{ratio:.2f} times ({seconds})", f"at most {most:g} times", ratio <= most)


def _memory(what: str, measured: Sequence[Measurement], most: float = float("inf")) -> Finding:
    report, peak = measured[0].report, max(each.peak_bytes for each in measured)
    data = report["scenario"]["files"] * report["file_size"] + report["bytes"]["placement"] + report["bytes"]["wire"]
    most = min(most, 1.5 * data + 400 * MIB)
    return Finding(f"{what}: peak memory", f"{peak / MIB:,.0f} MiB", f"at most {most / MIB:,.0f} MiB", peak <= most)


def floor(turns: int) -> Iterator[Finding]:
    for scheme, files, users, size, targets, options, most_bytes in WORKLOADS:
        baseline = (sys.executable, Path(__file__).with_name("floor.py"), files, users, size)
        system = f"--scheme {scheme} -N {files} -K {users} --file-size {size} {options}"
        floors, *runs = in_turns([baseline, *(_run(f"{system} --mode {mode}") for mode in targets)], turns)
        for (mode, most), measured in zip(targets.items(), runs, strict=True):
            what = f"{scheme}, N = {files}, K = {users:,}, {mode}"
            yield _ratio(what, measured, floors, most)
            yield _memory(what, measured, most_bytes)


def udp(turns: int) -> Iterator[Finding]:
    def megabits(measurement: Measurement) -> float:
        """Payload, from the first request to the last verified file: coding, repair and decoding included."""
        report = measurement.report
        times = [request[moment] for request in report["requests"] for moment in ("requested_at", "finished_at")]
        return float(report["bytes"]["payload"] * 8e-6 / (max(times) - min(times)))

    (runs,) = in_turns([_run("--mode udp -N 10 -K 20 --file-size 10MB --hosts 2 --bandwidth 1Gbit/s")], turns)
    rate, bare = median(map(megabits, runs)), median(bare_socket.megabits_per_second() for _ in range(turns))
    what = "gbc, N = 10, K = 20, udp"
    yield Finding(what, f"{rate:,.0f} Mbit/s (a bare socket: {bare:,.0f})", "at least 400 Mbit/s", rate >= 400)
    yield _memory(what, runs)


def scaling(turns: int) -> Iterator[Finding]:
    arrivals = "--scheme adaptive -N 20 -M 4 --file-size 256KiB --arrival-rate 10 --bandwidth 10Gbit/s -K"
    for what, options, small in (
        ("ten times the file size, gbc", "-N 20 -K 100 --file-size", 5_000_000),
        ("ten times the file size, adaptive", "--scheme adaptive -N 10 -K 20 -M 2 --file-size", 4 * MIB),
        ("ten times the arrivals, adaptive", arrivals, 300),
    ):
        large_runs, small_runs = in_turns([_run(f"{options} {count}") for count in (10 * small, small)], turns)
        yield _ratio(what, large_runs, small_runs, 12)
        yield _memory(what, large_runs)


def start(turns: int) -> Iterator[Finding]:
    commands = ["--help", "theory -N 3 -K 10 -M 3/10", "theory -N 100 -K 1000 -M 3"]
    baseline = (sys.executable, "-c", "import numpy")
    numpy, *runs = in_turns([baseline, *((*CCEMU, *command.split()) for command in commands)], 3 * turns)
    for command, measured in zip(commands, runs, strict=True):
        yield _ratio(f"ccemu {command}, against import numpy", measured, numpy, 2)


def sweep(turns: int) -> Iterator[Finding]:
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as scenario:
        scenario.write('scheme = "adaptive"\nfiles = 20\nusers = 40\nfile_size = "4 MiB"\n')
        scenario.write("[sweep]\nmemory = [1.5, 2, 2.5, 3]\nrepeats = 10\n")
        scenario.flush()
        commands = [(*CCEMU, "sweep", scenario.name, "--out", "{fresh}", "--jobs", jobs) for jobs in (2, 1)]
        two, one = in_turns(commands, min(turns, 3), warm_up=False)
    yield _ratio("a sweep of 40 runs, 2 jobs against 1", two, one, 0.65)


BENCHMARKS: dict[str, Callable[[int], Iterator[Finding]]] = {
    each.__name__: each for each in (floor, udp, scaling, start, sweep)
}
