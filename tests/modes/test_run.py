"""The real server process: what it reports, and how it ends."""

import asyncio
import json
import signal
import sys
from fractions import Fraction

import psutil
import pytest

from emulator import Scenario, run, run_async
from tests.helpers import ROOT, SCENARIOS, comparable, has_ended, wait_until

CASES = {
    "gbc": {},
    "sharing": {"scheme": "gomez+yma", "files": 4, "users": 7, "memory": 0.9, "demands": "zipf:0.8"},
    "gbd": {"scheme": "gbd", "users": 5, "memory": 1, "demands": "uniform"},
    "churn": {"scheme": "adaptive", "files": 6, "users": 30, "memory": 2, "arrival_rate": 8, "stay": 2},
    "loss": {"loss": 0.2, "burst": 3},
}
LONG_RUN = ("run", "--scheme", "gbd", "-K", 30_000, "--file-size", 2000, "--arrival-rate", 1, "--out", "out")


async def test_example_1_through_the_server_process():
    report = await run_async(Scenario.load(SCENARIOS / "example-1.toml"))
    assert report.scenario.mode == "process"
    assert (report.bytes.payload, report.rate.measured) == (2_400_000, Fraction(12, 5))
    assert (report.bytes.placement, report.bytes.largest_cache) == (3_000_000, 300_000)
    assert (report.bytes.unicast, report.bytes.uncoded) == (9_000_000, 2_700_000)
    assert [request.status for request in report.requests] == ["verified"] * 10


@pytest.mark.parametrize("case", CASES)
async def test_one_seed_gives_one_report_in_both_modes(case):
    scenario = Scenario(file_size=100_001, seed=7, **CASES[case])
    reports = await asyncio.gather(*(run_async(scenario.replace(mode=m)) for m in ("process", "inline", "inline")))
    assert reports[0].ok
    assert comparable(reports[0]) == comparable(reports[1]) == comparable(reports[2])


async def test_another_seed_gives_other_caches():
    scenario = Scenario(mode="inline", scheme="gbd", users=5, memory=1)
    assert run(scenario).bytes.payload != run(scenario.replace(seed=1)).bytes.payload


async def test_the_link_takes_the_time_that_its_bandwidth_and_delay_say():
    report = await run_async(Scenario(mode="inline", bandwidth="8 kbit/s", delay="2 s"))
    # The request goes up and the round comes down, at 1,000 bytes a second. The closing frame is not waited for.
    assert report.requests[0].finished_at == pytest.approx(2 + report.bytes.wire / 1000 + 2, abs=0.05)


async def test_cancelling_leaves_no_process():
    before = set(psutil.Process().children())
    task = asyncio.create_task(run_async(Scenario(scheme="gbd", users=50_000, file_size=2000, arrival_rate=1)))
    while not (servers := set(psutil.Process().children()) - before):
        await asyncio.sleep(0.01)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert all(map(has_ended, servers))


def test_a_script_needs_no_main_guard(processes, tmp_path):
    (tmp_path / "script.py").write_text("from emulator import *\nprint(run(Scenario()).rate.measured)\n")
    script = processes.start(sys.executable, "script.py")
    assert (script.status(), script.out) == (0, "12/5\n")


def test_run_scenario_prints_one_json_document_with_the_promised_fields(processes):
    command = processes.start(sys.executable, ROOT / "run_scenario.py", SCENARIOS / "example-1.toml", "--json")
    assert command.status() == 0
    report = json.loads(command.out)
    assert (report["format"], report["ok"], report["file_size"]) == (1, True, 1_000_000)
    assert report["scenario"]["memory"] == "3/10"
    assert report["rate"].keys() >= {"measured", "wire", "theory", "worst_case", "lower_bound"}
    assert report["bytes"].keys() >= {"payload", "header", "repair", "wire", "placement", "uplink", "largest_cache"}
    assert report["requests"][0].keys() >= {"user", "file", "name", "requested_at", "finished_at", "status"}
    assert report["timing"]["wall_seconds"] > 0
    assert comparable(run(Scenario(**report["scenario"]))) == comparable(report)


@pytest.fixture(params=["process", "udp"])
def under_way(request, processes, tmp_path):
    """A long run that has begun to place, and its other processes, the server first."""
    command = processes.ccemu(*LONG_RUN, "--mode", request.param, *(["-K", 300] if request.param == "udp" else []))
    wait_until(lambda: (tmp_path / "out/caches/user-2.bin").exists() or command.poll() is not None)
    return command, sorted(command.children(), key=lambda child: "serve_" not in " ".join(child.cmdline()))


def test_a_dead_server_ends_the_run(under_way):
    command, children = under_way
    children[0].kill()
    assert command.status() == 1
    assert "the server process died" in command.err
    assert all(map(has_ended, children))


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_no_process_outlives_an_interrupted_run(under_way, number, status):
    command, children = under_way
    command.send_signal(number)
    assert command.status() == status
    assert wait_until(lambda: all(map(has_ended, children)))
