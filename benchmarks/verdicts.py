"""What a verdict on a long log takes: the rivals, each scheme as the log grows, and a whole comparison."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import made_up_logs
from benchmarks.environments import LATEST, libcachesim, released
from benchmarks.findings import MIB, Finding, ratio, within
from benchmarks.measuring import CCEMU, in_turns, measure, run
from emulator.formulas.registry import SCHEMES

_EDGE = "--mode count --file-size 1MiB --pieces 64 --warmup 30% --max-wait 1"
_ROWS, _FILES, _RATE = 50_000, 2000, 50


def rivals(turns: int) -> Iterator[Finding]:
    size, held = 16384, 100
    with tempfile.TemporaryDirectory() as folder:
        trace = made_up_logs.records(folder, 1_000_000, size)
        options = f"--scheme popular --trace {trace} --caches 1 -M {held} --file-size log --max-wait 0 --mode count"
        ours, theirs = in_turns([run(options), libcachesim(trace, held * size)], turns)
    yield ratio("popular and all rivals on a million records, against six of libCacheSim's", ours, theirs, 4)


def online(turns: int) -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        options = f"{_EDGE} -M 100 --trace {made_up_logs.fading(folder, 400_000)} --scheme"
        following, fixed = in_turns([run(f"{options} {scheme}") for scheme in ("online", "adaptive")], turns)
    yield ratio("online on 400,000 fading requests, against adaptive", following, fixed, 3)


def growth(turns: int) -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        shapes = (_ROWS, _FILES), (_ROWS, 10 * _FILES), (10 * _ROWS, _FILES)
        logs = [made_up_logs.steady(folder, rows, files, _RATE) for rows, files in shapes]
        for scheme in (name for name, listed in SCHEMES.items() if listed.compared):
            commands = [run(f"{_EDGE} --caches 20 -M 10% --scheme {scheme} --trace {log}") for log in logs]
            measure(commands[0])  # which compiles all that the others need
            base, more_files = in_turns(commands[:2], turns, warm_up=False)
            more_requests = [measure(commands[2])] * turns  # it takes up to minutes
            yield ratio(f"{scheme}, {10 * _FILES:,} files against {_FILES:,}", more_files, base, 1.5)
            yield ratio(f"{scheme}, {10 * _ROWS:,} requests against {_ROWS:,}", more_requests, base, 11)


def comparison(turns: int) -> Iterator[Finding]:
    """It takes minutes, and so has one turn."""
    with tempfile.TemporaryDirectory() as folder:
        options = "--caches", 20, "--mode", "count", "--trace"
        commands = [(*ccemu, "compare", *options) for ccemu in (CCEMU, released(LATEST))]
        short, long = (made_up_logs.steady(folder, *shape, _RATE) for shape in ((1000, 1000), (1_000_000, 100_000)))
        in_turns([(*command, short) for command in commands], 0)  # which compiles
        now, before = in_turns([(*command, long) for command in commands], 1, warm_up=False)
    what = "compare on a million requests for 100,000 files"
    yield ratio(f"{what}, against {LATEST}", now, before, 0.4)
    yield within(f"{what}: the largest process", now[0].peak_bytes, 1024 * MIB)


def sizing(turns: int) -> Iterator[Finding]:
    """It takes minutes, and so has one turn."""
    cabin = Path(__file__).parent.parent / "scenarios/cabin.toml"
    with tempfile.TemporaryDirectory() as folder:
        measure(run(f"{cabin} --duration 10min"))  # which compiles
        sized = measure((*CCEMU, "size", str(cabin), "--find", "bandwidth", "--jobs", "2", "--out", folder))
        found = json.loads(Path(folder, "sizing.json").read_text())
    yield Finding("size --find bandwidth on the cabin", f"{sized.seconds:.0f} s", "at most 300 s", sized.seconds <= 300)
    share = found["coded"]["value"] / found["rival"]["value"]
    yield Finding("its link with coding, over the best rival's", f"{share:.2f}", "at most 0.75", share <= 0.75)


def viewers(turns: int) -> Iterator[Finding]:
    """It takes minutes, and so has one turn."""
    with tempfile.TemporaryDirectory() as folder:
        options = "--segment 4s --warmup 50% -M 30 --bandwidth 1Gbit/s --mode count --trace"
        hour, day, ten_days = (f"{options} {made_up_logs.cabin(folder, hours)}" for hours in (1, 24, 240))
        measure(run(f"{hour} --scheme adaptive"))  # which compiles
        compared = measure((*CCEMU, "compare", *day.split()))
        short, long = ([measure(run(each))] for each in (day, ten_days))
    what = "compare on a cabin's day, with 1.5 million segments"
    yield Finding(what, f"{compared.seconds:.0f} s", "at most 180 s", compared.seconds <= 180)
    yield within(f"{what}: the largest process", compared.peak_bytes, 1024 * MIB)
    yield ratio("online and its rivals on ten days of the cabin, against one", long, short, 11)
