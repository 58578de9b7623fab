"""Wins that a simple cache without coding would overturn."""

from collections import Counter
from itertools import combinations, product
from random import Random

import pytest

from emulator import Scenario, Scheme, compare, sweep
from emulator.cache_id import CacheId
from emulator.plan.counting import caches_of
from emulator.plan.prepare import prepare
from emulator.report import wording
from emulator.rivals import own_caches
from emulator.rivals.slots import fewest_slots
from tests import made_up_logs
from tests.helpers import as_csv, counted, inline, verified, zipf_log
from tests.made_up_logs import SIZE
from tests.rivals import sceptic


def test_a_burst_costs_one_sending_for_the_rivals_and_the_schemes_alike(log):
    rows = made_up_logs.bursts(1, 600)
    keys = {"caches": 20, "memory": 60, "max_wait": 5, "warmup": "50%", "mode": "count", "pieces": 16}
    comparison = compare(
        Scenario(trace=log(as_csv(rows))["trace"], **keys), "adaptive,weighted,online", repeats=2, jobs=1
    )
    sent = {name: row["wire"] for name, row in comparison.baselines.items()}
    # With the 60 steady files in every cache, each of the last five bursts is sent once.
    assert sent["knapsack"] == sent["heard"] == 5 * SIZE < sent["popular"] / 5
    assert comparison.outcome == "loses"
    assert {row["scheme"] for row in comparison.ranking if row["wire"] < 1.05 * 5 * SIZE} == {"weighted", "online"}


@pytest.mark.parametrize("seed", range(4))
def test_no_choice_of_whole_files_beats_the_knapsack(log, seed):
    rows = [(at, user, file, SIZE) for at, user, file, _ in zipf_log(seed, 80, files=7)]
    sendings = sceptic.sendings([row[:3] for row in rows], 6)
    least = min(sendings.total() - sum(map(sendings.get, held)) for held in combinations(sendings, 3))
    keys = {"scheme": "popular", "file_size": "log", "memory": 3, "max_wait": 6, "delay": 0}
    assert counted(**log(as_csv(rows)) | keys).baselines.knapsack == least * SIZE


@pytest.mark.parametrize("large_come_first", [False, True])
@pytest.mark.parametrize("keys", [{}, {"popularity": "uniform"}, {"network": "ring:1"}, {"network": "mirrors:2"}])
def test_worst_demands_are_for_the_large_files_and_the_rival_caches_those(tmp_path, large_come_first, keys):
    for number, size in enumerate(sorted([10_000] * 4 + [200] * 200, reverse=large_come_first)):
        (tmp_path / f"{number:03}").write_bytes(bytes(size))
    report = counted(scheme="best", library=tmp_path, users=4, memory="50%", **keys)
    # Half of the 80,000 bytes are lacking, evenly from all 204 files.
    assert report.baselines.knapsack == pytest.approx(4 * 40_000 / 204, abs=4)
    assert report.baselines.popular in (None, 800 if large_come_first else 40_000)
    assert report.bytes.payload >= 4 * 10_000 / 6
    assert wording.standing_of_run(report) == "loses"


def test_a_slot_carries_two_files_each_to_its_four_users():
    report = counted(scheme="man", network="antennas:5", files=6, users=24, memory="1/4")
    assert (report.baselines.knapsack, report.rival) == (2_875_000, "knapsack")
    assert wording.standing_of_run(report) == "loses"


@pytest.mark.parametrize("seed", range(30))
def test_no_packing_of_whole_groups_takes_fewer_slots(seed):
    draw = Random(seed)
    antennas, groups = draw.randint(1, 7), [draw.randint(1, 6) for _ in range(5)]
    packings = (
        [[users for users, own in zip(groups, slots, strict=True) if own == slot] for slot in set(slots)]
        for slots in product(range(5), repeat=5)
    )
    fewest = min(len(each) for each in packings if all(sum(slot) - min(slot) < antennas for slot in each))
    # No slot can serve more users than one whole group, or than all but the smallest group and that one.
    most_served = max(*groups, 2 * (antennas - 1))
    assert (
        sum(groups) / most_served <= fewest_slots([(users, 1.0) for users in groups], antennas) + 1e-9 <= fewest + 2e-9
    )


@pytest.mark.parametrize("scheme", ["adaptive", "dec-man", "weighted", "man", "best", "online"])
@pytest.mark.parametrize("seed", range(3))
def test_no_xor_helps_one_cache(log, scheme, seed):
    keys = {"caches": 1, "memory": "10%", "policy": "batch", "warmup": "50%", "file_size": SIZE, "max_pieces": 64}
    report = counted(**log(as_csv(zipf_log(seed, 60))) | keys | {"scheme": scheme})
    assert report.without_coding.bytes <= report.bytes.payload
    assert wording.standing_of_run(report) != "wins"


def test_a_lucky_cache_is_no_win_for_coding_in_a_run_a_sweep_or_a_comparison():
    class FirstFile(Scheme):
        def pieces(self):
            return 1

        def cache(self, user):
            return [[(1, 1)]]

        def packets(self, demands):
            return [[(file, 1)] for file in set(demands.values()) - {1}]

    keys = {"scheme": FirstFile, "files": 4, "memory": 1, "demands": [1, 1, 2]}
    report = verified(**keys, file_size=SIZE)
    assert (report.without_coding.bytes, report.advantage > 0.3) == (SIZE, True)
    assert "Coding does not win" in wording.advantage(report)
    assert compare(Scenario(**keys), [FirstFile], repeats=2, jobs=1).verdict.endswith(
        "would do as well without coding."
    )
    swept = sweep(Scenario(**keys, bandwidth=[1e6, 2e6, 4e6]), {"seed": [1]}, repeats=2, jobs=1)
    assert wording.sweep_standing(swept, swept.summary[0]) == "not by coding"


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "adaptive", "pieces": 70, "arrival_rate": 10, "demands": "zipf:1"},
        {"scheme": "weighted", "pieces": 9, "arrival_rate": 10, "demands": "zipf:1", "caches": 3, "memory": [1, 2, 3]},
        {"scheme": "gbd", "pieces": 9, "users": 100},
        {"scheme": "man", "users": 5, "memory": 1.5},
        {"scheme": "gbc", "users": 80, "memory": "1/20"},
        {"scheme": "man", "users": 6, "network": "ring:2", "memory": "2/3"},
        {"scheme": "man", "users": 6, "network": "mirrors:2", "memory": "4/3", "mirror_memory": 2},
    ],
    ids=str,
)
def test_a_schemes_own_caches_are_counted_piece_by_piece(keys, monkeypatch):
    monkeypatch.setattr(own_caches, "_WORDS_AT_A_TIME", 7)
    keys = {"files": 4, "users": 30, "memory": 1, "file_size": 1001} | keys
    prepared = prepare(Scenario(mode="count", **keys))
    scheme, asked, closes_at, sent = prepared.setup.design.build(), prepared.workload, Counter(), 0
    for user, (at, file, cache) in enumerate(
        zip(asked.times + 1, asked.files, caches_of(scheme, asked.caches, 0), strict=True)
    ):
        nodes = scheme.read_by(cache) or [user // 3] * bool(scheme.nodes)
        read = [scheme.contents(each) for each in [cache, *(CacheId(scheme.node_places[node], -1) for node in nodes)]]
        for layer, grid in enumerate(scheme.grids):
            held = {
                entry[0]
                for each in read
                for entry in map(each[layer].__getitem__, range(len(each[layer])))
                if len(entry) == 1
            }
            for piece in range(grid.filled[file]):
                if file * grid.pieces + piece not in held and at > closes_at[layer, file, piece]:
                    closes_at[layer, file, piece] = at + 1
                    sent += min(grid.widths[file], grid.sizes[file] - piece * grid.widths[file])
    assert counted(**keys).without_coding.bytes == verified(**keys).without_coding.bytes == sent


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 300), marks=pytest.mark.slow)], ids=str)
def test_the_sceptic_overturns_no_win(seeds):
    found = {seed: sceptic.judged(seed) for seed in seeds}
    assert {seed: details for seed, (standing, details) in found.items() if standing == "overturned"} == {}
    assert sum(standing == "wins" for standing, _ in found.values()) > len(seeds) / 5


@pytest.mark.parametrize(("bandwidth", "words"), [("1 Mbit/s", "cannot carry its load of"), ("1 Gbit/s", None)])
def test_the_verdicts_own_sentence_says_that_the_link_cannot_carry_the_load(bandwidth, words):
    keys = {"files": 20, "users": 100, "memory": 5, "arrival_rate": 20, "pieces": 16, "bandwidth": bandwidth}
    comparison = compare(Scenario(mode="count", **keys), "adaptive", repeats=2, jobs=1)
    for sentence in comparison.verdict, wording.advantage(counted(scheme="adaptive", file_size=SIZE, **keys)):
        assert words in sentence if words else "carry" not in sentence


@pytest.mark.parametrize(
    "keys", [{"scheme": "adaptive"}, {"scheme": "online"}, {"scheme": "man", "caches": 4}], ids=str
)
def test_a_count_has_the_load_of_a_run(keys):
    keys = {"files": 10, "users": 80, "memory": 2.5, "arrival_rate": 5, "file_size": 4000, "stay": 20} | keys
    assert counted(**keys).load == inline(**keys).load
