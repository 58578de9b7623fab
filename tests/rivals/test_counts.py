"""Each rival's bytes, against a plain count or against libCacheSim."""

from dataclasses import asdict
from math import inf

import pytest

from emulator import Scenario, run
from emulator.plan.prepare import prepare
from tests import made_up_logs
from tests.helpers import as_csv, counted, verified, zipf_log
from tests.rivals import plain

WAIT = 4


def requests_of(rows, past, caches, leaves):
    """Users are dealt to the caches, and the files numbered by popularity, as the manual says."""
    users = list(dict.fromkeys(user for _, user, _, _ in rows))
    known = [file for _, _, file, _ in rows[: past or None]]
    files = sorted({row[2] for row in rows}, key=lambda f: (-known.count(f), known.index(f) if f in known else 0, f))
    return [
        plain.Request(at, users.index(user) % (caches or len(users)), files.index(file), size, leaves_at, row < past)
        for row, ((at, user, file, size), leaves_at) in enumerate(zip(rows, [inf] * past + leaves, strict=True))
    ]


@pytest.mark.parametrize(("caches", "percents"), [(None, [30]), (2, [21]), (3, [5, 60, 25]), (None, [0]), (1, [100])])
@pytest.mark.parametrize("past", [0, 30])
@pytest.mark.parametrize("stay", [None, 9])
def test_the_rivals_equal_a_plain_count_and_popular_sends_its_own(log, caches, percents, past, stay):
    rows = zipf_log(past + len(percents), 150)
    keys = log(as_csv(rows)) | {"scheme": "popular", "file_size": "log", "max_wait": WAIT, "delay": 0, "stay": stay}
    keys |= {"caches": caches, "warmup": past / 150 or None, "memory": ",".join(f"{each}%" for each in percents)}
    scenario = Scenario(mode="inline", **keys)
    leaves = (prepare(scenario).workload.leaves + rows[past][0]).tolist() if stay else [inf] * (150 - past)
    library = sum({file: size for _, _, file, size in rows}.values())
    rooms = [percents[cache % len(percents)] * library // 100 for cache in range(caches or 6)]
    expected, report = plain.all_rivals(requests_of(rows, past, caches, leaves), rooms, WAIT), run(scenario)
    assert expected.items() <= asdict(report.baselines).items()
    assert report.ok
    assert report.bytes.payload == report.baselines.popular
    assert len(report.requests) == 150 - past
    assert report.hindsight == any("hindsight" in note for note in report.notes) == (not past)


# The bytes that libCacheSim 0.3.5 misses with LRU, SIEVE and S3-FIFO, each with its default settings.
@pytest.mark.parametrize(
    ("name", "room", "missed"),
    [
        ("steady", "100 MB", (12_445_000_000, 10_570_000_000, 10_442_000_000)),
        ("fading", "100 MB", (7_629_000_000, 7_001_000_000, 6_671_000_000)),
        ("unequal", "2 MB", (348_320_252, 309_738_962, 419_147_086)),
    ],
)
def test_one_cache_without_a_wait_misses_what_libcachesim_does(log, name, room, missed):
    rows = made_up_logs.steady(9, 20_000, 1000) if name == "steady" else made_up_logs.fading(9, 20_000, life=100)
    rows = made_up_logs.with_unequal_sizes(rows, 10_000) if name == "unequal" else rows
    spaced = [(row, *rest) for row, (_, *rest) in enumerate(rows)]
    keys = {"scheme": "popular", "file_size": "log", "caches": 1, "memory": room, "max_wait": 0}
    baselines = counted(**log(as_csv(spaced)) | keys).baselines
    assert (baselines.lru, baselines.sieve, baselines.s3fifo) == missed


def test_rivals_are_null_where_they_have_nothing_to_go_by(log):
    def present(report):
        return {name for name, sent in asdict(report.baselines).items() if sent is not None}

    over_time, keys = {"lru", "lfu", "sieve", "s3fifo", "heard", "knapsack"}, log(as_csv(zipf_log(1, 60)))
    assert present(counted(demands="zipf:1")) == {"popular"}
    assert present(counted(scheme="adaptive", demands=[1, 2, 1], arrival_rate=1)) == over_time
    assert present(counted(**keys)) == over_time | {"popular"}
    assert present(counted(**keys, warmup="20%")) == over_time | {"popular", "local"}


def test_a_cache_overhears_a_file_only_once_its_window_has_closed(log):
    rows = [(0, "a", "x", 100), (3, "b", "x", 100), (5, "c", "x", 100), (20, "d", "x", 100)]
    report = verified(**log(as_csv(rows)) | {"max_wait": WAIT, "memory": 1, "file_size": 100})
    assert (report.baselines.heard, report.baselines.lfu) == (100, 300)
    # The first two wait for the window's end, and the others have the file.
    assert report.rivals["heard"].wait_mean == pytest.approx((4 + 1) / 4 + 2 * report.scenario.delay, abs=1e-4)


def test_the_rivals_do_not_depend_on_the_scheme_even_when_users_leave():
    keys = {"files": 20, "users": 150, "memory": 4, "demands": "zipf:0.8", "arrival_rate": 20, "stay": 1, "pieces": 16}
    reports = [counted(scheme=scheme, **keys) for scheme in ("popular", "adaptive", "uncoded")]
    assert reports[0].baselines == reports[1].baselines == reports[2].baselines
    assert reports[0].delivered == reports[1].rivals["popular"].delivered < 1
