"""Sweeps on a real Dask scheduler and workers, on loopback."""

import json
import sys
from types import SimpleNamespace

import pytest

from emulator import InputError, Scenario, size, sweep
from tests.helpers import wait_until
from tests.studies.test_sweeps import LONG, rows

pytestmark = pytest.mark.slow

DASK = (sys.executable, "-m", "dask")
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def cluster(processes, tmp_path):
    """Started as the manual says."""
    scheduler = processes.start(*DASK, "scheduler", *LOCAL, "--port", 0, "--scheduler-file", "scheduler.json")
    listing = tmp_path / "scheduler.json"
    wait_until(lambda: listing.exists() and listing.read_text().endswith("}"))
    address = json.loads(listing.read_text())["address"]

    def add_worker(*options):
        usual = ("--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        worker = processes.start(*DASK, "worker", address, *LOCAL, *usual, *options)
        worker.wait_for("Registered to")
        return worker

    def start_sweep():
        (tmp_path / "s.toml").write_text(LONG)
        command = processes.ccemu("sweep", "s.toml", "--out", "far", "--scheduler", address)
        wait_until(lambda: list(tmp_path.glob("far/runs/*.json")) or command.poll() is not None)
        return command

    return SimpleNamespace(address=address, scheduler=scheduler, add_worker=add_worker, start_sweep=start_sweep)


def test_it_waits_when_the_last_worker_is_killed_and_gives_the_local_results(cluster, ccemu, tmp_path):
    worker = cluster.add_worker()
    command = cluster.start_sweep()
    worker.kill()
    command.wait_for("The last worker is gone. Waiting for one.")
    cluster.add_worker()
    assert command.status() == 0
    assert ccemu("sweep", "s.toml", "--out", "near").status == 0
    far, near = ([row | {"wall_seconds": 0} for row in rows(tmp_path / out / "runs.csv")] for out in ("far", "near"))
    assert far == near
    assert (tmp_path / "far/summary.csv").read_text() == (tmp_path / "near/summary.csv").read_text()


def test_a_sizing_gives_the_local_answers(cluster):
    cluster.add_worker()
    scenario = Scenario(files=6, users=60, memory=2, arrival_rate=20, file_size=10_000)
    far, near = (size(scenario, schemes="adaptive", scheduler=each) for each in (cluster.address, None))
    assert far == near
    assert len(far.coded.values) == 3


def test_a_lost_scheduler_gives_one_line(cluster):
    cluster.add_worker()
    command = cluster.start_sweep()
    cluster.scheduler.kill()
    assert command.status() == 1
    said = [line for line in command.err.splitlines() if not line.startswith(("runs", "reading"))]
    assert len(said) == 1
    assert said[0].startswith(f"ccemu: the scheduler at {cluster.address} is lost")


def test_a_run_over_the_workers_memory_limit_is_refused_and_tried_again_later(cluster, tmp_path):
    cluster.add_worker("--memory-limit", "600MB")
    scenario, axes = Scenario(scheme="uncoded", files=2, users=1, memory=0), {"file_size": ["1 kB", "150 MB"]}
    small, large = sweep(scenario, axes, out=tmp_path / "out", scheduler=cluster.address).runs
    assert (small["status"], large["status"]) == ("ok", "refused")
    assert "GiB of memory" in large["reason"]
    assert "Dask worker's --memory-limit" in large["reason"]
    assert [run["status"] for run in sweep(scenario, axes, out=tmp_path / "out", jobs=1).runs] == ["ok", "ok"]


def test_a_worker_of_another_version_is_refused(cluster):
    cluster.add_worker("--preload", "import emulator.version; emulator.version.__version__ = '0.0.1'")
    with pytest.raises(InputError, match=r"worker tcp://127\.0\.0\.1:\d+ has ccemu 0\.0\.1"):
        sweep(Scenario(), {"memory": [1]}, scheduler=cluster.address)
