"""`online` on logs that it has something to learn from, and on logs that it has not."""

import json
from itertools import islice
from random import Random

import pytest

from emulator import InputError, Scenario, compare, run
from emulator.report import wording
from emulator.storage.cache.single_file import mapped
from emulator.storage.capture import read_rounds
from tests import made_up_logs
from tests.helpers import as_csv, counted, files_under, verified

FADING = made_up_logs.fading(1, 5000, life=40)
STEADY = made_up_logs.steady(1, 5000, files=400)
TASTES = made_up_logs.own_tastes(1, 6000, files=300, users=8)


@pytest.fixture
def replay(log):
    def keys(rows, **more):
        usual = {"scheme": "online", "warmup": "30%", "memory": 40, "max_wait": 1, "file_size": "1 MB"}
        return log(as_csv(rows)) | usual | {"bandwidth": "10 Gbit/s"} | more

    return keys


def over_the_rival(report):
    return report.bytes.wire / min(sent for sent in vars(report.baselines).values() if sent)


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (FADING, {}),
        (FADING, {"policy": "batch"}),
        (FADING, {"warmup": None}),
        (STEADY, {}),
        (STEADY, {"caches": 6}),
        (STEADY, {"memory": list(range(10, 70, 3))}),
    ],
    ids=["fading", "batch", "cold", "steady", "shared", "unequal"],
)
def test_it_is_ahead_where_coding_can_pay(replay, rows, keys):
    report = counted(**replay(rows, **keys))
    assert over_the_rival(report) < 0.95
    assert report.bytes.wire < 0.97 * report.online.without_coding
    assert report.online.chosen.share < 1
    assert wording.advantage(report).startswith("Coding wins")
    assert not report.hindsight


@pytest.mark.parametrize(
    ("rows", "keys", "rival", "own"),
    [
        (FADING, {"max_wait": 0}, "heard", 0),
        (FADING, {"caches": 1}, None, None),
        (TASTES, {"max_wait": 0}, None, 1),
    ],
    ids=["no wait", "one cache", "own tastes"],
)
def test_it_is_the_best_plain_cache_where_coding_cannot_pay(replay, rows, keys, rival, own):
    report = counted(**replay(rows, **keys))
    assert over_the_rival(report) < 1.03
    assert (report.delivery, report.online.chosen.share) == ("plain", None)
    assert rival in (None, report.rival)
    assert own in (None, report.online.chosen.own)
    assert wording.standing_of_run(report) != "wins"


def test_from_a_cold_start_it_goes_over_to_own_files_early(replay):
    """It takes a few hundred requests to see that tastes differ, and those cost it some percent of so short a log."""
    report = counted(**replay(TASTES, max_wait=0, warmup=None))
    assert next(room.at for room in report.online.room if room.own > 0.9) < TASTES[-1][0] / 4
    assert report.bytes.wire < 1.05 * report.baselines.lfu < 0.8 * report.baselines.heard


def test_a_better_choice_of_files_is_no_win_for_coding(replay):
    """Half the requests follow one ranking and half each user's own, which suits no rival."""
    rows = made_up_logs.own_tastes(2, 12_000, files=600, users=30)
    rows[::2] = made_up_logs.steady(2, 12_000, files=600, users=30)[::2]
    keys = replay(rows, max_wait=0, warmup="50%")
    report = counted(**keys)
    assert report.advantage > 0.01
    assert 0 < report.online.chosen.own < 1
    assert "Coding does not win" in wording.advantage(report)
    comparison = compare(Scenario(mode="count", **keys), "online", repeats=2, jobs=1)
    assert (comparison.outcome, comparison.ranking[0]["standing"]) == ("unclear", "not by coding")
    assert "would do as well without coding" in comparison.verdict


def test_without_a_warmup_caches_start_empty_whatever_the_popularity(replay):
    keys = replay(STEADY[:600], warmup=None, caches=1)
    report = counted(**keys)
    assert report.bytes.placement == 0
    assert report.online.room[0] == (0, 0, 0, 0)
    assert report.bytes.payload == counted(**keys, popularity="zipf:3").bytes.payload


def test_a_request_that_its_cache_covers_does_not_wait(replay):
    rows = [(0, "a", "x", 1), (5, "b", "x", 1), (6, "a", "y", 1), (6.5, "b", "y", 1)]
    report = verified(**replay(rows, warmup=None, memory=2, file_size=1000, delay=0))
    assert [round(each.finished_at - each.requested_at, 3) for each in report.requests] == [1, 0, 1, 0.5]
    # The second user comes late, so what the first overheard is placed with it.
    assert (report.bytes.payload, report.bytes.placement, report.bytes.largest_cache) == (2000, 1000, 2000)


def test_under_batch_a_file_that_cannot_be_coded_has_a_window_of_its_own(replay):
    rows = [(0, "a", "x", 1), (0.9, "a", "y", 1), (1.5, "b", "y", 1)]
    report = verified(**replay(rows, warmup=None, memory=0, file_size=1000, delay=0, policy="batch"))
    assert [each.served_at for each in report.requests] == [1, 1.9, 1.9]


def test_a_hit_waits_for_no_update_but_the_one_that_brings_its_file(replay):
    """Each file takes a second on the link. At 10.5 s, y is half-way there."""
    rows = [(0, "a", "x", 1), (10, "a", "y", 1), (10.5, "a", "x", 1), (10.5, "a", "y", 1)]
    keys = replay(rows, warmup=None, memory=2, file_size=125_000, bandwidth="1 Mbit/s", max_wait=0, delay=0)
    for report in (verified(**keys), counted(**keys)):
        assert [round(each.finished_at, 1) for each in report.requests] == [1, 11, 10.5, 11]
        assert report.bytes.payload == 250_000


def sent_before(report, at):
    served = [(each.served_at, each.file_id) for each in report.requests if each.served_at < at]
    return served, [room for room in report.online.room if room.at < at]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"warmup": None}, {"warmup": "20 s", "policy": "batch", "caches": 15}], ids=str)
def test_later_rows_change_nothing_that_was_sent_before_them(replay, keys, tmp_path):
    """The other ending renumbers the files and adds users, so only the headers' lengths may differ."""
    start, sent = FADING[:2000], []
    for number, ending in enumerate([FADING[2000:2200], made_up_logs.steady(3, 2600, 700, users=40)[2200:]]):
        out, until = tmp_path / str(number), start[-1][0] - (20.1 if keys["warmup"] else 0.1)
        report = run(Scenario(mode="inline", **replay(start + ending, file_size="24 KiB", **keys)), out=out)
        rounds = read_rounds(mapped("capture", out / "broadcast.bin"))
        early = islice(rounds, sum(at < until - 1 for at, *_ in report.link))
        sent.append((*sent_before(report, until), [(list(each.listings), each.needs, each.effort) for each in early]))
        assert any(room.shares for room in sent[-1][1])
    assert sent[0] == sent[1]


@pytest.mark.slow
def test_with_a_library_the_earlier_broadcast_is_the_same_to_the_byte(replay, tmp_path):
    (library := tmp_path / "library").mkdir()
    for file in range(120):
        (library / f"f{file}").write_bytes(Random(file).randbytes(15_000 + 50 * file))
    start, captures = made_up_logs.steady(1, 1200, 120), []
    for seed in (2, 3):
        rows = start + [row for row in made_up_logs.steady(seed, 1600, 120, exponent=0) if row[0] > start[-1][0]]
        keys = replay(rows, warmup=None, library=library, file_size=None, memory="15%")
        report = run(Scenario(mode="inline", **keys), out=tmp_path / str(seed))
        early = sum(size for at, _, size, _ in report.link if at < start[-1][0])
        captures.append((tmp_path / str(seed) / "broadcast.bin").read_bytes())
    assert "greedy" in report.delivery
    assert captures[0][:early] == captures[1][:early]
    assert captures[0] != captures[1]


def test_compare_runs_it_where_requests_come_over_time(ccemu, replay):
    def schemes(*options):
        done = ccemu("compare", "--mode", "count", "--repeats", 1, "--jobs", 1, "--pieces", 16, "--json", *options)
        return {row["scheme"] for row in json.loads(done.out)["ranking"]}

    assert "online" in schemes("--arrival-rate", 5)
    assert "online" not in schemes()


@pytest.mark.slow
def test_a_comparison_that_was_stored_without_it_goes_on_without_it(tmp_path):
    scenario = Scenario(arrival_rate=5, demands="zipf:1", mode="count", pieces=16)
    compare(scenario, "uncoded,best,adaptive,popular,weighted", repeats=1, jobs=1, out=tmp_path)
    stored = files_under(tmp_path / "runs")
    assert compare(scenario, repeats=1, jobs=1, out=tmp_path).online is None
    assert files_under(tmp_path / "runs") == stored


def test_without_a_warmup_the_verdict_says_whose_the_hindsight_is(replay):
    def verdict(rows):
        return compare(Scenario(mode="count", **replay(rows, warmup=None)), "online", repeats=1, jobs=1).verdict

    assert "no hindsight on either side" in verdict(FADING[:2500])
    assert "hindsight on the rival's side alone" in verdict(STEADY[:800])


def test_what_it_cannot_do_is_refused():
    with pytest.raises(InputError, match="pieces: online may have at most 16,384"):
        counted(scheme="online", pieces=20_000)
    assert any("needs requests over time" in note for note in counted(scheme="online").notes)
