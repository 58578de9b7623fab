"""`ccemu size`: its answers against sums by hand and against plain runs, and its search on made-up services."""

import json
import shutil
import signal
from itertools import pairwise
from math import inf
from random import Random

import pytest

from emulator import InputError, Scenario, compare, run, size
from emulator.formulas.registry import SCHEMES
from emulator.report.plain_words import in_plain_words
from emulator.results.service import Service
from emulator.rivals.registry import RIVALS
from emulator.studies.search import Goal, Outcome, Search, round_numbers
from tests.helpers import ROOT, files_under, wait_until
from tests.viewers.logs import access_log, fetches, seats, written

SEATS = {"segment": 4, "files": 30, "length": 300, "users": 30, "memory": "30%", "demands": "uniform", "duration": 900}
TINY = "--segment", 4, "-N", 2, "-K", 2, "-M", 1, "--length", 20, "--repeats", 1
LADDER = round_numbers(1e3, 1e12)


def searched(needs, goal, stalls=lambda short: short**2, repeats=1, hindsight=False):
    """Each contender stalls on a link under what it `needs` for that repeat. Return the search and its trials."""
    outcomes = {}
    search = Search(goal, list(needs), repeats, outcomes, hindsight)
    for trials in search.steps():
        for trial in trials:
            need = needs[trial.contender][trial.repeat - 1]
            stalled = 0.001 + stalls(need / trial.value - 1) if trial.value < need else 0.0
            outcomes[trial] = Outcome(Service(stalled, 2, 1, 0, 1, 1, 1, min(1.1 * need, trial.value), 1, 1, 0), None)
    return search, outcomes


def test_the_ladder_has_no_step_over_two_percent():
    assert max(later / earlier for earlier, later in pairwise(LADDER)) <= 1.02 + 1e-12


@pytest.mark.parametrize(
    "stalls", [lambda short: short**2, lambda short: 1e-6, lambda short: 50.0, lambda short: short]
)
@pytest.mark.parametrize("leverage", [1, 2])
def test_the_search_finds_the_best_contenders_least_value_in_few_trials(stalls, leverage):
    for generator in map(Random, range(40)):
        base, start = 10 ** generator.uniform(5, 10), 10 ** generator.uniform(5, 10)
        needs = {name: [base * generator.uniform(0.7, 1.3) for _ in range(2)] for name in "abc"}
        search, outcomes = searched(
            needs, Goal(LADDER, start, 0.001, leverage, None), stalls, 2, hindsight := leverage == 1
        )
        later = min(own[1] for own in needs.values()) if hindsight else needs[search.best][1]
        for repeat, need in (1, min(own[0] for own in needs.values())), (2, later):
            assert LADDER[search.rungs[repeat]] == min(each for each in LADDER if each >= need)
        assert len(outcomes) < 100


def test_the_search_says_when_no_value_will_do_or_any_will():
    goal = Goal(LADDER, 1e8, 0.001, 1, None)
    assert searched({"a": [inf]}, goal, lambda short: 0.5)[0].rungs == {1: len(LADDER)}
    assert searched({"a": [1]}, goal)[0].rungs == {1: 0}


def test_where_all_ask_at_once_the_link_follows_from_the_rates():
    """Maddah-Ali and Niesen send 2/3 of a file for N = K = 4 and M = 2. Plain caches send 2, and unicast 4."""
    found = size(Scenario(files=4, users=4, memory=2, file_size=600_000, delay=0), max_stall="1 s", schemes="man")
    assert (found.coded.scheme, found.outcome) == ("man", "wins")
    # The 95th percentile of four waits lies at 85% of the way from the third to the last.
    for answer, files in (found.coded, 2 / 3), (found.rival, 2 - 0.15 / 2), (found.unicast, 4 - 0.15):
        assert 1 <= answer.value / (files * 4_800_000) <= 1.021


@pytest.mark.slow
def test_viewers_who_watch_different_titles_need_their_bitrates():
    keys = {"segment": 4, "files": 8, "users": 8, "memory": 0, "length": 2000, "startup": 4, "demands": "worst"}
    found = size(Scenario(**keys), schemes="adaptive", repeats=1)
    assert found.outcome == "unclear"
    assert all(0.98 <= each.value / (8 * 5e6) <= 1.021 for each in found.answers.values())
    found = size(Scenario(**keys | {"files": 99}, bandwidth=101e6), "viewers", schemes="adaptive", repeats=1)
    assert [each.value for each in found.answers.values()] == [20, 20, 20]


def stalls_at(scenario, keys, side, answer):
    report = run(scenario.replace(**keys))
    return (report if side == "coded" else report.rivals[answer.scheme]).playback.stalled


@pytest.mark.slow
@pytest.mark.parametrize(
    ("find", "key", "harder"), [("bandwidth", "bandwidth", 0.9), ("memory", "memory", 0.9), ("viewers", "users", 1.1)]
)
def test_a_run_at_the_value_meets_the_limit_and_one_a_tenth_beyond_it_does_not(find, key, harder):
    scenario = Scenario(**SEATS, bandwidth="60 Mbit/s", seed=5)
    found = size(scenario, find, schemes="adaptive,weighted", repeats=2)
    assert found.outcome == "wins"
    assert (found.unicast.value is None) == (find == "memory")
    for side, answer in found.answers.items():
        if answer.value is not None:
            beyond = max(int(answer.value * harder), answer.value + 1) if find == "viewers" else answer.value * harder
            assert stalls_at(scenario, answer.keys, side, answer) <= 0.001
            assert stalls_at(scenario, answer.keys | {key: beyond}, side, answer) > 0.001
            assert (len(answer.values), answer.values[0]) == (2, answer.value)


@pytest.mark.slow
def test_a_segment_log_says_how_many_viewers_fit(tmp_path, ccemu):
    access_log(tmp_path / "access.log", fetches(seats(20, 150, 200, 1500)))
    keys = "--trace", "access.log", "--segment", "4s", "-M", "10%", "--warmup", "50%", "--bandwidth", "120Mbit/s"
    found = json.loads(ccemu("size", *keys, "--find", "viewers", "--schemes", "weighted", "--repeats", 1, "--json").out)
    assert 20 <= found["unicast"]["value"] < found["rival"]["value"]
    for audience, meets in (found["coded"]["value"], True), (int(1.12 * found["coded"]["value"]), False):
        report = ccemu("run", *keys, "--scheme", "weighted", "--mode", "count", "--audience", audience, "--json")
        assert (json.loads(report.out)["playback"]["stalled"] <= 0.001) == meets


@pytest.mark.slow
def test_without_segment_the_limit_is_on_the_wait(tmp_path):
    scenario = Scenario(files=20, users=300, memory=6, arrival_rate=30, file_size=50_000, demands="uniform")
    found = size(scenario, max_stall="3 s", schemes="adaptive", repeats=2)
    keys = found.coded.keys | {"mode": "inline"}
    waits = [run(scenario.replace(**keys | {"bandwidth": by * found.coded.value})).waiting.p95 for by in (1, 0.9)]
    assert waits[0] <= 3 < waits[1]
    assert found.coded.value < found.rival.value < found.unicast.value


def test_a_rival_need_not_hold_its_requests_and_no_value_may_do(ccemu):
    keys = "-N", 5, "-K", 20, "-M", 1, "--arrival-rate", 5, "--max-wait", 2, "--max-stall", "1s", "--schemes", "man"
    found = json.loads(ccemu("size", *keys, "--json").out)
    assert (found["coded"]["value"], found["outcome"]) == (None, "loses")
    assert 0 < found["rival"]["value"] <= found["unicast"]["value"]
    assert "with coding, no link will do" in found["verdict"]


def test_a_scheme_that_cannot_run_is_named(ccemu):
    assert "gbc did not run: scheme: gbc serves whole files" in ccemu("size", *TINY, "--schemes", "gbc,adaptive").out
    assert ccemu("size", *TINY, "--schemes", "gbc").status == 2


def test_a_value_at_which_the_runs_are_refused_is_only_a_bound():
    """Devices must hold the library between them, so no smaller cache can be tried."""
    found = size(Scenario(network="d2d", files=4, users=4, memory=2), "memory", schemes="man")
    assert (found.coded.value, found.coded.is_at_the_end, found.outcome) == (1, True, "unclear")
    assert "1 MB or less" in found.verdict


def test_a_segment_log_without_segment_has_no_winner(tmp_path):
    log = access_log(tmp_path / "access.log", fetches([(0, user, user, 200) for user in range(8)]), lambda url: 70_000)
    found = size(Scenario(trace=log, memory="50%"), max_stall=5, schemes="man")
    assert found.coded.value < 0.8 * found.rival.value
    assert (found.outcome, found.caveat) == ("unclear", "needs segment")


@pytest.mark.slow
def test_it_goes_on_after_an_interruption_and_a_kill(processes, ccemu, tmp_path):
    log = written(tmp_path / "log.csv", seats(30, 20, 300, 6000), 300)
    command = "size", "--trace", log, "--segment", 4, "-M", 6, "--warmup", "50%", "--schemes", "adaptive", "--json"

    def stopped_by(number):
        before, started = len(list(tmp_path.glob("out/runs/*.json"))), processes.ccemu(*command, "--out", "out")
        wait_until(lambda: len(list(tmp_path.glob("out/runs/*.json"))) > before + 3)
        started.send_signal(number)
        return started

    interrupted = stopped_by(signal.SIGINT)
    assert interrupted.status() == 130
    assert json.loads((tmp_path / "out/sizing.json").read_text())["partial"]
    stopped_by(signal.SIGKILL).status()
    times = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/runs/*.json")}
    assert ccemu(*command, "--out", "out").out == ccemu(*command, "--jobs", 1).out
    assert times == {path: path.stat().st_mtime_ns for path in times}
    assert "holds a different scenario's results" in ccemu(*command, "--out", "out", "--find", "memory").err


def test_a_stored_sizing_is_taken_up_without_running_again(tmp_path):
    stored = ROOT / "tests/stored/sizing"
    shutil.copytree(stored / "out", tmp_path / "out")
    found = size(stored / "sizing.toml", schemes="adaptive", repeats=1, out=tmp_path / "out")
    assert files_under(tmp_path / "out/runs") == files_under(stored / "out/runs")
    old = json.loads((stored / "out/sizing.json").read_text())
    assert old.keys() <= found.to_dict().keys()
    assert found.to_frame("answers")["value"].tolist() == [old[side]["value"] for side in found.answers]


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({}, {"find": "seats"}, "find: 'seats' is unknown; choose from bandwidth, memory, viewers"),
        ({}, {"max_stall": "0.1%"}, "max_stall: '0.1%' will not do; without segment it limits the 95th percentile"),
        ({"segment": 4}, {"max_stall": "2 s"}, "max_stall: '2 s' will not do; give the share of the time watched"),
        ({"bandwidth": [1e6, 2e6]}, {}, "bandwidth: --find bandwidth cannot vary a list"),
        ({"demands": [1, 2]}, {"find": "viewers"}, "demands: --find viewers cannot vary a list"),
        ({"requests": 5}, {"find": "viewers"}, "requests: it would keep the load the same"),
        ({}, {"schemes": "popular"}, "schemes: none of them codes"),
        ({}, {"jobs": 0}, "jobs: 0 will not do"),
        ({"audience": 5}, {}, "audience: it changes how many users a log has"),
    ],
)
def test_what_cannot_be_sized_is_refused(keys, options, message):
    with pytest.raises(InputError, match=message):
        size(Scenario(**keys), **options)


def test_every_scheme_and_rival_has_its_line_of_plain_words():
    assert not [name for name in (*SCHEMES, *RIVALS) if in_plain_words(name, False) == in_plain_words("Mine", False)]


def test_a_sweep_over_the_bandwidth_shows_waits_or_stalls(ccemu, tmp_path):
    (tmp_path / "files.toml").write_text("delay = 0\n[sweep]\nbandwidth = [2.4e6, 2.4e7]\n")
    lines = [" ".join(line.split()) for line in ccemu("sweep", "files.toml").out.splitlines()]
    assert lines[0].endswith("mean wait p95 wait")
    assert [(line.split()[:2], float(line.split()[-2])) for line in lines[1:3]] == [
        (["2.4", "Mbit/s"], pytest.approx(8, rel=0.01)),
        (["24", "Mbit/s"], pytest.approx(800, rel=0.01)),
    ]
    viewers = (
        'segment = 4\nscheme = "popular"\nmemory = 0\nfiles = 9\nmode = "count"\n[sweep]\nbandwidth = [1e7, 1e9]\n'
    )
    (tmp_path / "viewers.toml").write_text(viewers)
    heading, narrow, wide = ccemu("sweep", "viewers.toml").out.splitlines()[:3]
    assert "stalled" in heading
    assert (float(narrow.split()[-1].rstrip("%")) > 10, wide.split()[-1]) == (True, "0%")


def test_a_comparison_of_a_resized_log_counts_its_rivals_on_each_draw(tmp_path):
    log = written(tmp_path / "log.csv", seats(8, 10, 400, 4000), 400)
    scenario = Scenario(trace=log, segment=4, audience=3, memory=1, bandwidth=1e9, mode="count")
    assert compare(scenario, "popular").baselines["unicast"]["wire_ci95"] > 0
