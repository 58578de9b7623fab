"""Files written in each stored format, which every later version must open. Add folders; never change one."""

import json
import shutil

import pytest

from emulator import Scenario, __version__, compare, run, sweep
from emulator.client.parsing import parse
from emulator.storage.cache.notes import read_notes
from emulator.storage.cache.single_file import mapped
from emulator.storage.capture import read_rounds
from tests.helpers import ROOT, files_under

STORED = ROOT / "tests/stored/format-1"
RUNS = ["run", "run-dense", "run-lossy"]
SECOND = ROOT / "tests/stored/release-141fea6"
THIRD = ROOT / "tests/stored/release-38715fd"


def fields(value, path=""):
    """Every field's path in a JSON document."""
    value = value[0] if isinstance(value, list) and value else value
    return {f for k, v in value.items() for f in fields(v, f"{path}.{k}")} if isinstance(value, dict) else {path}


def heading(path):
    return path.read_text().splitlines()[0]


@pytest.mark.parametrize(
    "name",
    [
        *RUNS,
        "run-unequal",
        "../format-2/run-unequal",
        "../format-3/run-online",
        "../compact-rounds/run",
        "../format-5/run-ring",
        "../format-5/run-antennas",
        "../format-6/run-coefficients",
        "../viewers/run",
    ],
)
def test_a_cache_and_a_broadcast_decode(ccemu, tmp_path, name):
    folder = STORED / name
    assert ccemu("decode", folder / "caches/user-1.bin", folder / "broadcast.bin", "--out", "out").status == 0
    assert files_under(tmp_path / "out") == files_under(folder / "files/user-1")


@pytest.mark.parametrize("name", RUNS)
def test_a_seed_still_gives_the_stored_cache_and_a_report_keeps_its_fields(tmp_path, name):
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
        assert heading(tmp_path / "out" / name).startswith(heading(STORED / "sweep" / name))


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


def packets_in(folder):
    grids, found = parse((folder / "caches/cache-1.bin").read_bytes()).grids, []
    for each in read_rounds(mapped("capture", folder / "broadcast.bin")):
        (layer,) = each.layers(grids)
        found.append((dict(each.listings), each.labels, layer.plan.xors.terms.tolist(), bytes(layer.data)))
    return found


def test_a_shared_cache_decodes_and_its_scenario_sends_the_same_packets(ccemu, tmp_path):
    """Their heads are compact now, so each round leaves the link a little sooner."""
    stored = json.loads((SECOND / "run/report.json").read_text())
    report = run(Scenario(**stored["scenario"]), out=tmp_path / "now").to_dict()
    assert fields(stored) <= fields(report)
    assert report["requests"] == [
        each | {"finished_at": pytest.approx(each["finished_at"], abs=1e-5)} for each in stored["requests"]
    ]
    assert packets_in(tmp_path / "now") == packets_in(SECOND / "run")
    assert (tmp_path / "now/caches/cache-1.bin").read_bytes() == (SECOND / "run/caches/cache-1.bin").read_bytes()
    assert ccemu("decode", SECOND / "run/caches/cache-1.bin", SECOND / "run/broadcast.bin", "--out", "got").status == 0
    assert set(files_under(tmp_path / "got")) == {each["name"] for each in stored["requests"] if each["cache"] == 1}


def test_events_of_shared_caches_give_the_report_that_their_server_wrote(ccemu, tmp_path):
    shutil.copytree(SECOND / "serve", tmp_path / "out", ignore=shutil.ignore_patterns("report.json"))
    stored, report = (
        json.loads((SECOND / "serve/report.json").read_text()),
        json.loads(ccemu("report", "out", "--json").out),
    )
    assert (report["requests"], report["waiting"]) == (stored["requests"], stored["waiting"])
    assert stored["bytes"].items() <= report["bytes"].items()


@pytest.mark.slow
def test_a_sweep_and_a_comparison_keep_their_runs_fields_and_columns(tmp_path):
    for name in ("sweep", "compare"):
        shutil.copytree(SECOND / name, tmp_path / name)
    sweep(SECOND / "sweep.toml", out=tmp_path / "sweep")
    stored = json.loads((SECOND / "compare/comparison.json").read_text())
    comparison = compare(Scenario(**stored["scenario"]), "popular,adaptive", repeats=2, out=tmp_path / "compare")
    assert fields(stored) <= fields(comparison.to_dict())
    assert [row["wire"] for row in comparison.ranking] == [row["wire"] for row in stored["ranking"]]
    for name in ("sweep/runs.csv", "sweep/summary.csv", "compare/runs.csv"):
        assert heading(tmp_path / name).startswith(heading(SECOND / name))
    for name in ("sweep/runs", "compare/runs"):
        assert files_under(tmp_path / name) == files_under(SECOND / name)


@pytest.mark.slow
def test_a_comparison_that_left_its_logs_sizes_unread_goes_on_without_them(tmp_path):
    shutil.copytree(SECOND / "compare-log", tmp_path / "out")
    scenario = Scenario(trace=tmp_path / "out/log.csv", mode="count", hosts=1)
    comparison = compare(scenario, "popular", repeats=2, jobs=1, out=tmp_path / "out")
    assert (comparison.ranking[0]["payload"], comparison.baselines["heard"]) == (1_500_000, None)
    assert files_under(SECOND / "compare-log/runs") == files_under(tmp_path / "out/runs")
    shutil.rmtree(tmp_path / "out/runs")
    assert compare(scenario, "popular", repeats=2, jobs=1, out=tmp_path / "out").ranking[0]["payload"] == 1_500_000


def test_a_run_behind_mirrors_decodes_and_its_scenario_writes_the_same_files(ccemu, tmp_path):
    stored = json.loads((THIRD / "run/report.json").read_text())
    report = run(Scenario(**stored["scenario"]), out=tmp_path / "now").to_dict()
    assert fields(stored) <= fields(report)
    assert (report["bytes"], report["requests"]) == (stored["bytes"], stored["requests"])
    written = {name: data for name, data in files_under(THIRD / "run").items() if name.endswith(".bin")}
    assert written.items() <= files_under(tmp_path / "now").items()
    assert (
        ccemu("decode", THIRD / "run/caches/user-1.bin", THIRD / "run/links/mirror-1.bin", "--out", "got").status == 0
    )
    assert files_under(tmp_path / "got") == files_under(THIRD / "run/files/user-1")


def test_studies_of_online_on_a_log_are_taken_up_without_running_again(tmp_path):
    shutil.copytree(THIRD, stored := tmp_path / "stored")
    sweep(stored / "sweep.toml", out=stored / "sweep")
    scenario = Scenario(trace=stored / "log.csv", file_size=640, memory=2, hosts=1)
    comparison = compare(scenario, "popular,online", repeats=1, out=stored / "compare")
    released = json.loads((THIRD / "compare/comparison.json").read_text())
    assert fields(released) <= fields(comparison.to_dict())
    assert comparison.verdict == released["verdict"]
    for name in ("sweep/runs.csv", "sweep/summary.csv", "compare/runs.csv"):
        assert heading(stored / name).startswith(heading(THIRD / name))
    for name in ("sweep/runs", "compare/runs"):
        assert files_under(stored / name) == files_under(THIRD / name)


def test_a_gateways_record_and_cache_open(ccemu, tmp_path):
    folder = ROOT / "tests/stored/gateway"
    shutil.copytree(folder / "record", tmp_path / "record")
    stored, rebuilt = (
        json.loads((folder / "record/report.json").read_text()),
        json.loads(ccemu("report", "record", "--json").out),
    )
    assert stored["playback"]["segments"] == 2
    assert all(rebuilt[name] == stored[name] for name in ("playback", "bytes", "baselines", "requests"))
    assert ccemu("decode", folder / "cache", "record/broadcast.bin", "--out", "out").status == 0
    assert files_under(tmp_path / "out") == files_under(folder / "files")
    assert read_notes(folder / "cache/ccemu-notes.bin")[1].keys() == files_under(folder / "cache/ccemu-pieces").keys()


def test_a_check_keeps_its_fields_and_figures(ccemu):
    stored = json.loads((STORED.parent / "check/check.json").read_text())
    found = json.loads(ccemu("check", "--scheme", "yma", "-N", 3, "-K", 3, "-M", 1, "--json").out)
    assert fields(stored) <= fields(found) and stored["exact"] == found["exact"]
