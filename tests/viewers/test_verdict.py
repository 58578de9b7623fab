"""The rivals of viewers, what the schemes may know, and when they win."""

from collections import Counter
from math import ceil
from random import Random

import numpy as np
import pytest

from emulator import Scenario, compare, run, sweep
from emulator.report import wording
from emulator.schemes.titles.forecast import best_half_life
from tests.helpers import any_title_settings
from tests.viewers.logs import SEGMENT, SEGMENT_BYTES, WIDE, merged_sendings, seats, written

LENGTH = 600


def on_a_log(tmp_path, rows, **keys):
    return Scenario(**WIDE | {"warmup": "50%", "pieces": 64} | keys, trace=written(tmp_path / "log.csv", rows, LENGTH))


@pytest.mark.parametrize("seed", [0, 1])
def test_the_rivals_send_what_merging_needs(tmp_path, seed):
    rows, room = seats(30, 40, LENGTH, 12_000, seed), 6
    past, replayed = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    report = run(on_a_log(tmp_path, rows, scheme="popular", memory=room))
    sendings, top = merged_sendings(replayed), dict(Counter(row[2] for row in past).most_common(room))
    most_sent = dict(merged_sendings(past).most_common(room * LENGTH // SEGMENT))
    popular = sum(count for (title, _), count in sendings.items() if title not in top)
    assert popular <= report.baselines.popular / SEGMENT_BYTES <= 1.005 * popular
    assert report.bytes.payload == report.baselines.popular
    assert report.baselines.segments / SEGMENT_BYTES <= 1.01 * sum(
        n for each, n in sendings.items() if each not in most_sent
    )
    assert report.playback.segments == sum(ceil(row[3] / SEGMENT) for row in replayed)
    assert report.bytes.unicast / SEGMENT_BYTES == pytest.approx(report.playback.segments, rel=0.002)
    assert {each.playback.stalled for each in report.rivals.values()} == {0}


def test_a_cache_that_learns_has_only_what_was_watched(tmp_path):
    """The first viewing gives up after 10 segments, so the second still needs 140, and the third none."""
    rows = [(0, 0, 0, 39), (1000, 0, 0, LENGTH), (2000, 0, 0, LENGTH)]
    report = run(on_a_log(tmp_path, rows, scheme="online", memory=1, warmup=None))
    assert report.baselines.lru == report.baselines.heard == report.bytes.payload == 150 * SEGMENT_BYTES


@pytest.mark.parametrize("scheme", ["weighted", "online"])
def test_coding_wins_where_many_watch_and_no_one_stalls(tmp_path, scheme):
    report = run(on_a_log(tmp_path, seats(60, 60, LENGTH, 8000), scheme=scheme, memory="25%"))
    assert report.advantage > 0.25
    assert (report.playback.stalled, report.playback.startup_p95) == (0, 2)
    assert wording.standing_of_run(report) == "wins"


@pytest.mark.parametrize("scheme", ["weighted", "online"])
def test_a_lone_viewer_gets_a_plain_cache(tmp_path, scheme):
    report = run(on_a_log(tmp_path, seats(1, 30, LENGTH, 200_000), scheme=scheme, memory=5))
    assert report.delivery == "plain"
    assert report.bytes.wire <= 1.01 * (report.baselines.heard if scheme == "online" else report.baselines.popular)
    assert wording.standing_of_run(report) != "wins"


@pytest.mark.slow
def test_online_takes_a_premiere_in(tmp_path):
    generator, rows = Random(0), seats(40, 40, LENGTH, 16_000)
    rows = [(at, user, 99 if at > 8500 and generator.random() < 0.8 else title, seen) for at, user, title, seen in rows]
    online, weighted = (run(on_a_log(tmp_path, rows, scheme=each, memory=8)) for each in ("online", "weighted"))
    premiere = sum(count for (title, _), count in merged_sendings(rows).items() if title == 99) * SEGMENT_BYTES
    assert online.bytes.wire < weighted.bytes.wire - 0.7 * premiere


@pytest.mark.parametrize("drift", [0, 0.1])
def test_the_past_fades_only_where_tastes_drift(drift):
    generator = np.random.default_rng(0)
    titles = (generator.exponential(300, 8000) + drift * np.arange(8000)).astype(int)
    half_life = best_half_life(titles, np.ones(titles.max() + 1), 200)
    assert half_life < 4000 if drift else half_life is None


@pytest.mark.parametrize("scheme", ["weighted", "online"])
@pytest.mark.parametrize("change", ["later rows", "later stops"])
def test_the_future_changes_nothing_that_was_sent_before(tmp_path, scheme, change):
    rows, moment = seats(30, 30, LENGTH, 8000), 4300
    start = next(row[0] for row in rows if row[0] >= rows[0][0] + 4000)
    if change == "later rows":  # They have new users and new titles.
        other = [row if row[0] < moment else (row[0] + 1, 50 + row[1] // 2, row[2] + 7, 50) for row in rows]
    else:  # Some of those who are still watching are of the warm-up.
        other = [
            (*row[:3], ceil(moment + 1 - row[0])) if row[0] < moment < row[0] + row[3] - 3 else row for row in rows
        ]
    keys = {"scheme": scheme, "memory": 8, "warmup": "4000 s", "bandwidth": "150 Mbit/s"}
    with any_title_settings() if change == "later rows" else pytest.MonkeyPatch.context():
        first, second = (run(on_a_log(tmp_path, each, **keys)).link for each in (rows, other))
    before = [[burst for burst in link if burst[0] < moment - start] for link in (first, second)]
    assert before[0] == before[1]
    assert len(before[0]) > 100
    assert first != second


def test_a_scheme_that_stalls_more_does_not_win():
    """With no start-up time, a first segment is late unless it is cached whole, as only the rival's are."""
    scenario = Scenario(**WIDE, files=20, length=200, users=30, memory=10, duration=600, startup=0, delay=0, pieces=64)
    comparison = compare(scenario, ["adaptive"], repeats=2, jobs=1)
    (row,) = comparison.ranking
    assert row["advantage"] > 0.2
    assert row["playback"]["stalled"] > comparison.baselines[comparison.rival]["playback"]["stalled"]
    assert (row["standing"], comparison.outcome) == ("stalls more", "unclear")
    assert comparison.verdict.startswith("Coding does not win")
    assert "its viewers stall for" in wording.advantage(run(scenario.replace(scheme="adaptive")))


@pytest.mark.slow
def test_a_comparison_shows_playback_and_unicast(ccemu, tmp_path):
    written(tmp_path / "log.csv", seats(40, 40, LENGTH, 8000), LENGTH)
    command = "compare --trace log.csv --segment 4s --warmup 50% -M 25% --bandwidth 1Gbit/s --pieces 64 --out out"
    done = ccemu(*command.split())
    assert done.out.startswith("Coding wins")
    assert "unicast (counted)" in done.out
    assert "stalled" in (tmp_path / "out/report.html").read_text()
    assert ccemu(*command.split()).out == done.out


def test_a_sweep_over_the_link_shows_the_stalls():
    scenario = Scenario(segment=4, files=10, length=200, users=10, memory=2, duration=600, mode="count")
    narrow, wide = sweep(scenario, {"bandwidth": ["10 Mbit/s", "200 Mbit/s"]}, jobs=1).summary
    assert min(narrow["stalled"], narrow["rival_stalled"]) > 0.1
    assert (wide["stalled"], wide["rival_stalled"], wide["startup_p95"]) == (0, 0, 2)
