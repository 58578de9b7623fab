"""What `compare` does to be quick, and that none of it changes a figure."""

import csv
import json
import signal

import pytest

from emulator import Scenario, compare, run
from emulator.results import summary
from emulator.studies.comparison_grid import ComparisonGrid
from emulator.studies.grid import Task
from emulator.studies.time_left import TimeLeft
from emulator.studies.worker import obey, order_for
from tests import made_up_logs
from tests.helpers import as_csv, wait_until

ROWS = made_up_logs.steady(2, 400, files=40, users=6)
KEYS = {"memory": 8, "file_size": 6400, "pieces": 64, "warmup": "25%", "mode": "count"}


def runs_in(folder):
    with (folder / "runs.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"stay": 0.7}, {"mode": "inline", "caches": 2, "files": 20}], ids=str)
def test_runs_need_no_log_and_give_what_they_would_alone(log, keys, tmp_path):
    scenario = Scenario(trace=log(as_csv(ROWS))["trace"], **KEYS | keys)

    def remove_the_log(stage, *_):
        if stage == "runs":
            (tmp_path / "log").unlink(missing_ok=True)

    assert compare(scenario, "best,online", repeats=2, out=tmp_path / "out", jobs=1, progress=remove_the_log).ok
    log(as_csv(ROWS))
    for path in tmp_path.glob("out/runs/*.json"):
        stored = json.loads(path.read_text())["report"]
        alone = run(scenario.replace(**{key: stored["scenario"][key] for key in ("scheme", "seed")})).to_dict()
        for field in ("bytes", "baselines", "rivals", "load", "advantage"):
            assert stored[field] == alone[field]


async def test_a_run_counts_only_the_rival_that_follows_its_policy(log, monkeypatch):
    monkeypatch.setattr("emulator.studies.comparison_grid._FEW_REQUESTS", 0)
    grid = ComparisonGrid(Scenario(trace=log(as_csv(ROWS))["trace"], **KEYS), "adaptive", 1, {}, lambda *_: None)
    (task,), count, named = grid.with_groundwork(grid.tasks(), lambda *_: None), summary.count_rivals, []
    monkeypatch.setattr(summary, "count_rivals", lambda *arguments: named.append(arguments[-1]) or count(*arguments))
    record = await obey(order_for(task), task.groundwork)
    assert named == [["uncoded"]]
    assert None not in record["report"]["baselines"].values()


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "made"), [({}, 1 + 1 + 3), ({"stay": 5}, 9), ({"mode": "inline", "loss": 0.1}, 9)])
def test_a_run_with_nothing_random_in_it_is_made_once(log, keys, made, tmp_path):
    scenario = Scenario(trace=log(as_csv(ROWS[:100]))["trace"], **KEYS | keys)
    comparison = compare(scenario, "popular,best,adaptive", out=tmp_path / "out", jobs=1)
    rows = runs_in(tmp_path / "out")
    assert len(list(tmp_path.glob("out/runs/*"))) == made == sum(row["runs"] for row in comparison.ranking)
    assert (len(rows), sum(not row["same_as_repeat"] for row in rows)) == (9, made)
    assert "one run" not in {row["standing"] for row in comparison.ranking}


def test_the_repeats_that_are_left_out_would_have_sent_the_same_payload(log):
    keys = KEYS | {"trace": log(as_csv(ROWS))["trace"]}
    for scheme in ("uncoded", "best", "popular"):
        assert len({run(Scenario(scheme=scheme, seed=seed, **keys)).bytes.payload for seed in range(3)}) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "why"),
    [({"file_size": "20 MB"}, "decode over 4 GiB"), ({"file_size": "1 GB", "requests": 2}, "over 2 GiB of memory")],
)
def test_a_log_too_large_for_real_bytes_is_counted_and_taken_up_so(log, keys, why, tmp_path):
    scenario = Scenario(trace=log(as_csv(ROWS))["trace"], memory=8, **keys)
    for _ in range(2):
        comparison = compare(scenario, "popular", out=tmp_path / "out", jobs=1)
        assert (comparison.ok, comparison.decoded, comparison.scenario["mode"]) == (True, False, "count")
        assert any(why in note for note in comparison.notes)


@pytest.mark.parametrize("keys", [{"mode": "process"}, {"loss": 0.1}, {"file_size": 100}], ids=str)
def test_a_given_mode_or_a_loss_or_a_small_log_gets_real_bytes(log, keys):
    scenario = Scenario(trace=log(as_csv(ROWS))["trace"], **{"memory": 8, "file_size": "20 MB"} | keys)
    assert ComparisonGrid(scenario, "popular", 1, {}, lambda *_: None).base.mode == keys.get("mode", "inline")


def test_a_long_log_gets_coarser_pieces_unless_they_are_given_or_stored(log):
    scenario = Scenario(trace=log(as_csv(made_up_logs.steady(1, 2**14, files=40)))["trace"], mode="count")

    def budgets(scenario, stored):
        grid = ComparisonGrid(scenario, "best,adaptive,online", 1, stored, lambda *_: None)
        return [task.keys.get("max_pieces") for task in grid.tasks()], len(grid.notes)

    assert budgets(scenario, {}) == ([None, 2**22 // 2**14, None], 1)
    assert budgets(scenario.replace(pieces=500), {}) == budgets(scenario, {"scenario": {}}) == ([None] * 3, 0)


@pytest.mark.slow
def test_ctrl_c_gives_the_ranking_so_far_and_the_rest_can_follow(log, processes, ccemu, tmp_path):
    flags = ("--trace", log(as_csv(ROWS))["trace"], "--mode", "count", "--schemes", "popular,adaptive", "--jobs", 1)
    command = processes.ccemu("compare", *flags, "--pieces", 256, "--repeats", 12, "--out", "out", "--json")
    firsts = [tmp_path / f"out/runs/{scheme}-1.json" for scheme in (1, 2)]
    wait_until(lambda: all(path.exists() for path in firsts) or command.poll() is not None)
    command.send_signal(signal.SIGINT)
    assert command.status() == 130
    found = json.loads(command.out)
    assert found["partial"]
    assert found["verdict"].startswith("So far, after")
    assert {row["scheme"] for row in found["ranking"]} == {"popular", "adaptive"}
    whole = json.loads(ccemu("compare", *flags, "--pieces", 256, "--repeats", 12, "--out", "out", "--json").out)
    assert (whole["partial"], sorted(row["runs"] for row in whole["ranking"])) == (False, [1, 12])


def test_the_time_left_goes_by_each_points_own_pace():
    quick, slow = ([Task(point, repeat, {}, {}) for repeat in (1, 2, 3)] for point in (0, 1))
    pace = TimeLeft(quick + slow)
    pace.advance(quick[0], 0.0, 0.0)
    assert pace.seconds_left() is None
    pace.advance(quick[0], 1.0, 2.0)
    pace.finish(quick[0])
    pace.advance(slow[0], 0.1, 10.0)
    assert pace.seconds_left() == 90 + 2 * 100 + 2 * 2
