"""Earlier results go only when the new ones are whole."""

import json
import signal

import pytest

from emulator import InputError, Scenario, run
from tests.helpers import files_under, wait_until
from tests.schemes.test_own import Pairs


def test_a_run_that_fails_leaves_the_earlier_results(tmp_path):
    class Broken(Pairs):
        def packets(self, demands):
            raise KeyError

    scenario = Scenario(scheme=Pairs, files=4, users=4, memory=2, file_size=100, mode="inline")
    run(scenario, out=tmp_path)
    before = files_under(tmp_path)
    with pytest.raises(InputError):
        run(scenario.replace(scheme=Broken, seed=1), out=tmp_path)
    assert {name: data.strip() for name, data in files_under(tmp_path).items()} == {
        n: d.strip() for n, d in before.items()
    }


@pytest.mark.many_cases(keep_every=2)
@pytest.mark.parametrize("mode", ["inline", "udp"])
def test_ctrl_c_reports_what_was_served_beside_the_earlier_results(processes, ccemu, tmp_path, mode):
    ccemu("run", "--mode", "count", "--out", "out")
    earlier = (tmp_path / "out/report.json").read_text()
    users = 30_000 if mode == "inline" else 100
    options = ("--scheme", "gbd", "-K", users, "--file-size", 2000, "--arrival-rate", 5, "--max-wait", 0, "--hosts", 1)
    command = processes.ccemu("run", *options, "--mode", mode, "--out", "out", "--json")
    wait_until(lambda: list(tmp_path.glob("out/*/files/user-3")) or command.poll() is not None)
    command.send_signal(signal.SIGINT)
    assert command.status() == 130
    report = json.loads(command.out)
    assert report["partial"]
    assert 2 <= [each["status"] for each in report["requests"]].count("verified") <= len(report["requests"]) < users
    assert (tmp_path / "out/report.json").read_text() == earlier
    assert (tmp_path / "out/partial-1/broadcast.bin").stat().st_size == report["bytes"]["wire"]
