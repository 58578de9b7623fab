"""Cases in which coding would seem to win if it knew more, served less or paid less than its rivals."""

from collections import Counter
from math import ceil

import pytest

from emulator import Scenario, compare, sweep
from emulator.report import comparison_table
from tests import made_up_logs
from tests.helpers import as_csv
from tests.made_up_logs import SIZE

QUICK = {"mode": "count", "pieces": 64, "max_wait": 1}
CROWD = Scenario(files=50, users=300, memory=10, demands="zipf:0.8", arrival_rate=20, pieces=64)


@pytest.fixture
def judge(log):
    def comparison(rows, schemes="adaptive,weighted", **keys):
        return compare(Scenario(trace=log(as_csv(rows))["trace"], **QUICK | keys), schemes, repeats=2, jobs=1)

    return comparison


def row_of(comparison, scheme):
    return next(row for row in comparison.ranking if row["scheme"] == scheme)


def test_nothing_is_saved_where_every_file_is_asked_for_once(judge):
    comparison = judge(made_up_logs.once_each(600), None, warmup="30%", memory="10%")
    assert (comparison.outcome, comparison.hindsight) == ("loses", False)
    assert {row["payload"] for row in comparison.ranking} == {420 * SIZE}
    assert {row["wire"] for row in comparison.baselines.values()} == {420 * SIZE}
    assert comparison.workload["first_requests"] == 1


def test_caches_that_overhear_beat_coding_where_files_fade(judge):
    comparison = judge(made_up_logs.fading(1, 4000, life=20), warmup="30%", memory=20)
    assert (comparison.outcome, comparison.rival) == ("loses", "heard")
    assert "more than caches that keep what they overhear" in comparison.verdict


def test_lfu_is_not_beaten_where_each_user_has_tastes_of_its_own(judge):
    comparison = judge(made_up_logs.own_tastes(1, 6000, files=600, users=10), warmup="30%", memory=60, max_wait=0.5)
    sent = {name: row["wire"] for name, row in comparison.baselines.items()}
    assert sent["lfu"] < comparison.ranking[0]["wire"] < sent["popular"]
    assert (comparison.outcome, comparison.rival) == ("loses", "lfu")


def test_rows_that_are_left_out_cost_every_side(judge):
    rows = made_up_logs.steady(1, 4000, files=4000)
    comparison = judge(rows, "weighted", warmup="30%", files=100, memory=20)
    kept = dict(Counter(file for _, _, file, _ in rows[:1200]).most_common(100))
    tail = SIZE * sum(file not in kept for _, _, file, _ in rows[1200:])
    ours, theirs = comparison.ranking[0]["wire"], comparison.baselines[comparison.rival]["wire"]
    assert comparison.tail == tail > 3 * theirs
    assert comparison.ranking[0]["advantage"] == pytest.approx((theirs - ours) / (theirs + tail))
    assert comparison.verdict.startswith(f"Coding wins: weighted sends {(theirs - ours) / (theirs + tail):.1%} less")


def test_a_comparison_takes_the_logs_sizes_unless_it_is_given_one(judge):
    rows = made_up_logs.with_unequal_sizes(made_up_logs.steady(1, 300, files=40, rate=0.1), 100_000)
    own, given = (judge(rows, "uncoded", memory=0, max_wait=0, **keys) for keys in ({}, {"file_size": 1000}))
    assert own.ranking[0]["payload"] == sum(size for *_, size in rows)
    assert given.ranking[0]["payload"] == 300 * 1000


def test_a_win_on_equal_files_is_gone_with_the_sizes_that_the_log_gives(judge):
    rows = made_up_logs.with_unequal_sizes(made_up_logs.steady(1, 1000, files=100, users=10, rate=0.1), 2_000_000)
    own, equal = (judge(rows, "weighted", memory="55%", max_wait=60, **keys) for keys in ({}, {"file_size": SIZE}))
    assert equal.ranking[0]["advantage"] > 0.1 > own.ranking[0]["advantage"]


def test_delivering_fewer_requests_is_no_win():
    scenario = CROWD.replace(max_wait=2, stay=2, mode="count")
    comparison = compare(scenario, "weighted,popular", repeats=2, jobs=1)
    coded, popular = row_of(comparison, "weighted"), row_of(comparison, "popular")
    assert coded["wire"] < popular["wire"]
    assert coded["delivered"] < 0.7 * popular["delivered"]
    assert (comparison.outcome, coded["standing"], comparison.repaid_after) == ("unclear", "serves fewer", None)
    assert comparison.verdict.startswith("Coding does not win")
    assert f"it delivers {coded['delivered']:.1%} of the requests" in comparison.verdict


def test_without_a_warmup_the_verdict_says_that_it_is_hindsight(judge):
    rows = made_up_logs.steady(1, 500, files=50)
    assert "in hindsight" in judge(rows, "adaptive", memory=10).verdict
    assert "hindsight" not in judge(rows, "adaptive", memory=10, warmup="30%").verdict


def test_caches_that_exceed_m_do_not_win():
    comparison = compare(Scenario(files=10, users=10, memory=5, file_size=253_000 // 100), "man", repeats=2, jobs=1)
    assert comparison.ranking[0]["largest_cache"] > 1.01 * 5 * 2530
    assert (comparison.outcome, comparison.ranking[0]["standing"]) == ("unclear", "exceeds M")


def test_a_win_says_when_it_has_repaid_its_placement():
    comparison = compare(CROWD.replace(users=40, mode="count"), "weighted", repeats=3, jobs=1)
    ours, theirs = comparison.ranking[0], comparison.baselines[comparison.rival]
    assert (comparison.outcome, comparison.rival, theirs["placement"]) == ("wins", "popular", 10 * SIZE)
    assert comparison.repaid_after == ceil((ours["placement"] - 10 * SIZE) / (theirs["wire"] - ours["wire"])) > 1


def test_under_loss_the_verdict_leaves_repair_out_on_both_sides():
    scenario = CROWD.replace(files=20, users=50, memory=8, file_size=64_000, loss=0.2)
    comparison = compare(scenario, "adaptive,popular", repeats=3, jobs=1)
    coded, rival = row_of(comparison, "adaptive"), comparison.baselines[comparison.rival]["wire"]
    assert f"sends {1 - (coded['wire'] - coded['repair']) / rival:.1%} less" in comparison.verdict
    with_repair = 1 - coded["wire"] / row_of(comparison, "popular")["wire"]
    assert comparison.verdict.endswith(f"leaving repair aside (with it, {with_repair:.1%} less than popular).")
    assert [row.name for row in comparison_table.rows(comparison)][:3] == ["adaptive", "popular (counted)", "popular"]


def test_when_nothing_ran_nothing_is_said_to_be_verified(ccemu):
    result = ccemu("compare", "-N", 20, "-K", 4, "--schemes", "gomez", "--jobs", 1)
    assert "No scheme could run." in result.out
    assert "verified" not in result.out


def test_a_rival_is_not_set_against_itself(ccemu):
    flags = ("-N", 20, "-K", 10, "-M", 4, "--demands", "zipf:1.5", "--mode", "count")
    for command in (("compare", "--schemes", "popular", "--jobs", 1), ("run", "--scheme", "popular")):
        out = ccemu(*command, *flags).out
        assert "itself" in out
        assert "loses" not in out
        assert "-0.0%" not in out


@pytest.mark.slow
@pytest.mark.parametrize(("repeats", "word"), [(1, "one run"), (3, "wins")])
def test_one_run_is_no_win_in_a_sweep(tmp_path, repeats, word):
    sweep(CROWD.replace(scheme="weighted", users=60, mode="count"), {"memory": [10]}, repeats=repeats, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert {each for each in ("one run", "wins") if f" {each}<" in page} == {word}
