"""Files written in each stored format, which every later version must open. Add folders; never change one."""

import json
import shutil

import pytest

from emulator import Scenario, run, sweep
from emulator.protocol.messages import parse
from tests.helpers import ROOT, files_under

STORED = ROOT / "tests/stored/format-1"
RUNS = ["run", "run-dense", "run-lossy"]


@pytest.mark.parametrize("name", RUNS)
def test_a_cache_and_a_broadcast_decode(ccemu, tmp_path, name):
    folder = STORED / name
    assert ccemu("decode", folder / "caches/user-1.bin", folder / "broadcast.bin", "--out", "out").status == 0
    assert files_under(tmp_path / "out") == files_under(folder / "files/user-1")


@pytest.mark.parametrize("name", RUNS)
def test_a_seed_still_gives_the_stored_cache_and_a_report_keeps_its_fields(tmp_path, name):
    def fields(value, path=""):
        value = value[0] if isinstance(value, list) and value else value
        return {f for k, v in value.items() for f in fields(v, f"{path}.{k}")} if isinstance(value, dict) else {path}

    stored = json.loads((STORED / name / "report.json").read_text())
    report = run(Scenario(**stored["scenario"]), out=tmp_path)
    assert fields(stored) <= fields(report.to_dict())
    new, old = (parse((folder / "caches/user-1.bin").read_bytes()) for folder in (tmp_path, STORED / name))
    assert (new.fingerprint, new.ticket) == (old.fingerprint, old.ticket)
    assert [layer.data.tobytes() for layer in new.layers] == [layer.data.tobytes() for layer in old.layers]


def test_a_sweep_folder_is_taken_up_without_running_again(tmp_path):
    shutil.copytree(STORED / "sweep", tmp_path / "out")
    result = sweep(STORED / "sweep.toml", out=tmp_path / "out")
    assert [row["measured"] for row in result.summary] == [2.4, 0]
    assert files_under(tmp_path / "out/runs") == files_under(STORED / "sweep/runs")
