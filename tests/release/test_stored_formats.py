"""Files written in each stored format, which every later version must open. Add folders; never change one."""

import json
import shutil

import pytest

from emulator import Scenario, __version__, compare, run, sweep
from emulator.protocol.messages import parse
from tests.helpers import ROOT, files_under

STORED = ROOT / "tests/stored/format-1"
RUNS = ["run", "run-dense", "run-lossy"]


@pytest.mark.parametrize("name", [*RUNS, "run-unequal", "../format-2/run-unequal"])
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
    assert (new.fingerprint, new.wire_id) == (old.fingerprint, old.wire_id)
    assert [layer.data.tobytes() for layer in new.layers] == [layer.data.tobytes() for layer in old.layers]


def test_a_sweep_folder_is_taken_up_without_running_again(tmp_path):
    shutil.copytree(STORED / "sweep", tmp_path / "out")
    result = sweep(STORED / "sweep.toml", out=tmp_path / "out")
    assert [row["measured"] for row in result.summary] == [2.4, 0]
    assert files_under(tmp_path / "out/runs") == files_under(STORED / "sweep/runs")
    assert result.notes[0].startswith("This sweep is from another version")


def test_a_resumed_sweep_says_that_it_mixes_versions_and_keeps_its_columns(tmp_path):
    shutil.copytree(STORED / "sweep", tmp_path / "out")
    result = sweep(STORED / "sweep.toml", out=tmp_path / "out", repeats=2, jobs=1)
    assert [run["version"] for run in result.runs] == ["0.1.0", __version__] * 2
    assert "mixes versions" in result.notes[0]
    assert files_under(STORED / "sweep/runs").items() < files_under(tmp_path / "out/runs").items()
    for name in ("runs.csv", "summary.csv"):
        old, new = ((folder / name).read_text().splitlines()[0] for folder in (STORED / "sweep", tmp_path / "out"))
        assert new.startswith(old)


def test_a_killed_servers_folder_gives_its_report_and_its_file(ccemu, tmp_path):
    shutil.copytree(STORED / "serve-killed", tmp_path / "out")
    report = json.loads(ccemu("report", "out", "--json").out)
    assert [(each["user_id"], each["name"], each["status"]) for each in report["requests"]] == [
        ("first", "a", "verified")
    ]
    assert report["bytes"]["wire"] == (tmp_path / "out/broadcast.bin").stat().st_size
    assert ccemu("decode", "out/ccemu-cache.bin", "out/broadcast.bin", "--out", "got").status == 0
    assert files_under(tmp_path / "got") == {"a": (tmp_path / "out/a").read_bytes()}


def test_a_comparisons_folder_is_taken_up_without_running_again(tmp_path):
    shutil.copytree(STORED / "compare", tmp_path / "out")
    scenario = Scenario(files=4, users=4, file_size=400, demands="zipf:1", hosts=1)
    assert len(compare(scenario, "popular,gbc", repeats=2, out=tmp_path / "out").ranking) == 2
    assert files_under(tmp_path / "out/runs") == files_under(STORED / "compare/runs")
