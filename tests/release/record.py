"""Record what a release offers and stores. Run it with that release's Python, from a checkout of that release:

    python PATH/TO/record.py FOLDER

It uses only the public interface. What it writes goes into tests/stored/, and is never changed afterwards.
"""

import contextlib
import hashlib
import inspect
import json
import re
import signal
import subprocess
import sys
import tempfile
from functools import reduce
from pathlib import Path
from random import Random

import emulator
from emulator import Scenario, compare, run, sweep

CCEMU = [sys.executable, "-m", "emulator"]
COMMANDS = ["run", "compare", "decode", "theory", "array", "sweep", "figures", "serve", "join", "report"]
SYSTEMS = [
    {"scheme": scheme, **keys}
    for schemes, keys in [
        ("gbc yma arrays best gbd", {"files": 4, "users": 6, "memory": "3/2", "demands": "uniform"}),
        ("adaptive weighted popular", {"files": 6, "users": 30, "memory": 2, "demands": "zipf:0.8", "arrival_rate": 8}),
        ("adaptive online", {"trace": "requests.csv", "requests": 300, "memory": "20%", "warmup": "30%", "caches": 9}),
        ("best", {"files": 6, "users": 6, "memory": 1, "network": "ring:2"}),
        ("best", {"files": 6, "users": 6, "memory": 2, "network": "d2d"}),
        ("best", {"files": 6, "users": 6, "memory": 1, "network": "antennas:2"}),
        ("best", {"files": 6, "users": 6, "memory": 2, "network": "mirrors:2", "mirror_memory": 3}),
        ("best", {"files": 6, "caches": 4, "memory": "3/2", "network": "subsets:2"}),
        ("man", {"files": 3, "memory": 1, "bandwidth": ["1 Mbit/s", "2 Mbit/s", "4 Mbit/s"]}),
    ]
    for scheme in schemes.split()
]
SWEEP = 'scheme = "online"\ntrace = "log.csv"\nfile_size = 640\nhosts = 1\n\n[sweep]\nmemory = [1, 2]\n'


def said_by(*arguments):
    return subprocess.run([*CCEMU, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def public_calls():
    names = ["run", "run_async", "sweep", "compare", "Report", "Scheme.__init__", "DeliveryArray"]
    names += [f"theory.{name}" for name in emulator.theory.__all__]
    for kind in ("Scenario", "Scheme", "Report", "Comparison", "SweepResult", "DeliveryArray"):
        members = inspect.getmembers(getattr(emulator, kind), inspect.isroutine)
        names += [f"{kind}.{name}" for name, _ in members if name[0] != "_"]
    signatures = {name: inspect.signature(reduce(getattr, name.split("."), emulator)) for name in names}
    return {
        name: [[each.name, each.kind.name, each.default is not each.empty] for each in signature.parameters.values()]
        for name, signature in signatures.items()
    }


def seeded_run(number, system):
    keys = system | {"seed": number, "file_size": 1200 + 37 * number}
    log = {"trace": "scenarios/requests.csv"} if "trace" in keys else {}
    with tempfile.TemporaryDirectory() as out:
        counts = run(Scenario(mode="inline", **keys | log), out=out).bytes
        digest = hashlib.sha256(Path(out, "broadcast.bin").read_bytes()).hexdigest()
    return {"keys": keys, "broadcast": digest} | {
        key: getattr(counts, key) for key in ("payload", "placement", "uncoded")
    }


def interface():
    scenario = Scenario(file_size=100, mode="count")
    report = run(scenario)
    results = {
        "report": report,
        "request": report.requests[0],
        "comparison": compare(scenario, "gbc", repeats=1),
        "sweep": sweep(scenario, {"memory": [1]}),
    }
    flags = {
        name: sorted(set(re.findall(r"(?m)(?:^  |, )(--?[a-zA-Z][\w-]*)", said_by(name, "--help"))))
        for name in COMMANDS
    }
    return {
        "names": emulator.__all__,
        "calls": public_calls(),
        "flags": flags,
        "keys": Scenario().to_dict(),
        "theory": json.loads(said_by("theory", "-N", 4, "-K", 7, "-M", 0.45, "--json")),
        "array": json.loads(said_by("array", "-K", 6, "-M", 2, "--json")),
        "attributes": {kind: [name for name in dir(each) if name[0] != "_"] for kind, each in results.items()},
        "runs": [seeded_run(*each) for each in enumerate(SYSTEMS)],
    }


def store_studies():
    generator = Random(1)
    rows = (f"{row / 4},u{generator.randrange(3)},f{generator.randrange(5)}\n" for row in range(24))
    Path("log.csv").write_text("time,user,file\n" + "".join(rows))
    Path("sweep.toml").write_text(SWEEP)
    sweep("sweep.toml", out="sweep")
    compare(Scenario(trace="log.csv", file_size=640, memory=2, hosts=1), "popular,online", repeats=1, out="compare")
    keys = {"files": 4, "users": 4, "file_size": 96, "memory": 1, "mirror_memory": 2, "hosts": 1}
    run(Scenario(scheme="best", network="mirrors:2", **keys), out="run")


def store_a_testbed():
    Path("library").mkdir()
    for number in range(4):
        Path(f"library/f{number}").write_bytes(Random(number).randbytes(640 + 64 * number))
    options = "--library library --listen 127.0.0.1:0 --scheme adaptive -M 30% --max-wait 0 --state state --out serve"
    with subprocess.Popen([*CCEMU, "serve", *options.split()], stderr=subprocess.PIPE, text=True) as server:
        try:
            address = next(found[1] for line in server.stderr if (found := re.search(r"listening on (\S+),", line)))
            said_by("join", address, "--cache", "cache", "--out", "got", "--request", "f1", "--seed", 1)
            Path("listing.json").write_text(said_by("join", address, "--list", "--json"))
        finally:
            server.send_signal(signal.SIGTERM)
            server.communicate()


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n")
    with contextlib.chdir(folder):
        store_studies()
        store_a_testbed()
    for path in folder.rglob("*"):
        if path.suffix in (".html", ".png", ".pdf", ".tex"):  # No release reads these.
            path.unlink()
