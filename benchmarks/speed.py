"""The first minute, planning and real bytes, each against the latest release."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.environments import LATEST, released
from benchmarks.findings import Finding, ratio, same_or_less
from benchmarks.made_up_logs import steady
from benchmarks.measuring import CCEMU, in_turns, run

_LOG = Path(__file__).parent.parent / "scenarios/requests.csv"
_NO_CODE = "env", "NUMBA_CACHE_DIR={fresh}/code"
_REPLAY = "--scheme adaptive --max-wait 5"
_FINE_PIECES = f"{_REPLAY} -M 25% --pieces 1024"
_SMALL_FILES = f"{_REPLAY} -M 10% --pieces 64 --file-size 16KiB"


def first_use(turns: int) -> Iterator[Finding]:
    """The README's commands, with no stored machine code."""
    for what, command, most in (
        ("log example", f"compare --trace {_LOG} --warmup 25% -M 20% --max-wait 5min --out {{fresh}}/out", 0.33),
        ("first run", "run -N 3 -K 10 -M 3/10", 0.7),
        ("first comparison", "compare -N 200 -K 40 -M 20 --demands zipf:0.8 --file-size 256KiB", 0.7),
    ):
        commands = [(*_NO_CODE, *ccemu, *command.split()) for ccemu in (CCEMU, released(LATEST))]
        now, before = in_turns(commands, turns, warm_up=False)
        yield ratio(f"the README's {what}, with no stored code, against {LATEST}", now, before, most)


def planning(turns: int) -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        long, short = (f"--trace {steady(folder, rows)}" for rows in (20_000, 5000))
        for what, options, most in (
            ("20,000 requests, 1,024 pieces, batch, count", f"{_FINE_PIECES} {long} --policy batch --mode count", 0.2),
            ("20,000 requests, batch, process", f"{_SMALL_FILES} {long} --policy batch --mode process", 0.6),
            ("5,000 requests, deadline, inline", f"{_SMALL_FILES} {short} --policy deadline --mode inline", 0.6),
            ("adaptive, N = 30, K = 50", "--scheme adaptive -N 30 -K 50 -M 3 --file-size 4MiB --mode inline", 0.7),
        ):
            now, before = in_turns([run(options, ccemu) for ccemu in (CCEMU, released(LATEST))], turns)
            yield ratio(f"{what}, against {LATEST}", now, before, most)
            yield same_or_less(f"{what}: payload", *(each[0].report["bytes"]["payload"] for each in (now, before)))
