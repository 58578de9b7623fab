import csv
import json
from statistics import fmean, stdev

import pytest

from emulator import Scenario, compare
from tests import made_up_logs
from tests.helpers import as_csv

SMALL = Scenario(files=20, users=12, memory=5, file_size=64_000, pieces=64, demands="zipf:0.5")


@pytest.mark.slow
def test_the_command_ranks_the_schemes_that_suit_and_gives_a_paired_verdict(ccemu, tmp_path):
    flags = ("-N", 20, "-K", 40, "-M", 5, "--file-size", 64_000, "--pieces", 64, "--arrival-rate", 10, "--repeats", 3)
    result = ccemu("compare", *flags, "--json", "--out", "out", "--jobs", 1)
    document = json.loads(result.out)
    wires = [row["wire"] for row in document["ranking"]]
    assert (result.status, wires) == (0, sorted(wires))
    assert {row["scheme"] for row in document["ranking"]} == {
        "uncoded",
        "popular",
        "adaptive",
        "weighted",
        "best",
        "online",
    }
    assert document["verdict"].startswith(f"Coding wins: {document['ranking'][0]['scheme']} sends")
    with (tmp_path / "out/runs.csv").open() as file:
        runs = [row for row in csv.DictReader(file) if row["scheme"] == document["ranking"][0]["scheme"]]
    rival = min(([int(run[f"{name}_bytes"]) for run in runs] for name in ("popular", "lru", "uncoded")), key=sum)
    saved = [theirs - int(run["wire_bytes"]) for theirs, run in zip(rival, runs, strict=True)]
    assert f"{fmean(saved) / fmean(rival):.1%} less" in document["verdict"]
    assert f"± {4.3027 * stdev(saved) / 3**0.5 / fmean(rival):.1%}" in document["verdict"]
    assert "data:image/png" in (tmp_path / "out/report.html").read_text()

    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/runs/*")}
    assert "popular (counted)" in ccemu("compare", *flags, "--out", "out").out
    assert {path: path.stat().st_mtime_ns for path in done} == done


def test_a_loss_is_a_verdict_and_a_scheme_that_cannot_run_gets_its_reason():
    comparison = compare(SMALL.replace(demands="zipf:2", mode="count"), ["adaptive", "gomez"], repeats=5, jobs=1)
    assert comparison.verdict.startswith("Coding loses: adaptive sends")
    assert [(row["scheme"], "as many users as files" in row["reason"]) for row in comparison.refused] == [
        ("gomez", True)
    ]
    assert (comparison.ok, comparison.decoded) == (True, False)


@pytest.mark.parametrize("repeats", [1, 2])
def test_no_clear_difference_is_a_verdict(repeats):
    comparison = compare(SMALL.replace(demands="zipf:1.1"), "adaptive", repeats=repeats, jobs=1)
    assert (comparison.outcome, "no clear difference" in comparison.verdict) == ("unclear", True)


@pytest.mark.slow
def test_the_table_fits_80_columns_with_the_best_counted_rivals(ccemu, log, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    trace = log(as_csv(made_up_logs.steady(1, 400, files=40)))["trace"]
    flags = ("--warmup", "30%", "-M", 8, "--pieces", 16, "--stay", 30, "--mode", "count", "--repeats", 2, "--jobs", 1)
    table = ccemu("compare", "--trace", trace, *flags).out.split("\n\n")[1].splitlines()
    assert table[0].split()[:4] == ["Scheme", "sent", "advantage", "delivered"]
    assert (len(table), sum("(counted)" in line for line in table)) == (1 + 6 + 3, 3)
    assert all(len(line) <= 80 and "…" not in line for line in table)


def test_a_mistyped_scheme_is_bad_input(ccemu):
    assert "did you mean weighted?" in ccemu("compare", "--schemes", "popular,wieghted").complaint


def test_the_verdict_and_its_row_give_one_measure():
    keys = {"files": 2, "users": 2, "memory": "1/2", "demands": "uniform", "mode": "count"}
    comparison = compare(Scenario(**keys), "man", repeats=30, jobs=1)
    [row], theirs = comparison.ranking, comparison.baselines[comparison.rival]["wire"]
    assert row["advantage"] == pytest.approx(1 - row["wire"] / theirs)
    assert (row["standing"], row["rival"]) == (comparison.outcome, comparison.rival)
    assert f"{row['advantage']:.1%} less" in comparison.verdict
    assert f"± {row['advantage_ci95']:.1%}" in comparison.verdict
