"""Users who differ in speed."""

from fractions import Fraction
from math import comb
from random import Random

import pytest

from emulator import InputError, Scenario, compare, run, theory
from emulator.formulas.registry import RUNNABLE
from emulator.report import wording
from tests.helpers import as_csv, counted, verified, zipf_log

SCHEMES = [name for name in RUNNABLE if name != "online"]
# A file takes a second at the full speed.
ONE_SLOW = {"files": 4, "memory": 1, "file_size": 120_000, "bandwidth": [240_000, 960_000, 960_000, 960_000]}


def payload_time(report):
    """Between the two that the headers leave it in."""
    speeds = [speed for speed, _ in report.links[0].speeds]
    least, most = (report.airtime - 8 * report.bytes.header / speed for speed in (speeds[0], speeds[-1]))
    return least - 1e-12, most + 1e-12


def test_one_slow_user():
    coded, plain = (verified(scheme=scheme, **ONE_SLOW) for scheme in ("man", "uncoded"))
    for report, seconds in (coded, 15 / 4), (plain, 21 / 4):
        least, most = payload_time(report)
        assert least <= seconds == report.airtime_theory <= most
    assert coded.rivals["uncoded"].airtime == pytest.approx(21 / 4)
    assert float(coded.advantage) == pytest.approx(1 - coded.airtime / (21 / 4))
    assert "by airtime" in wording.advantage(coded)
    assert theory.airtime("man", 4, ["1/4", 1, 1, 1], 1) == Fraction(15, 4)


@pytest.mark.parametrize("t", range(5))
def test_man_takes_its_formula(t):
    speeds = [3e6, 1e6, 8e6, 3e6, 2e6]
    report = verified(scheme="man", files=5, memory=t, file_size=100_000, bandwidth=speeds)
    formula = 8e5 * sum(comb(4 - k, t) / speed for k, speed in enumerate(sorted(speeds))) / comb(5, t)
    least, most = payload_time(report)
    assert least <= formula <= most
    assert report.airtime_theory == pytest.approx(formula)


def test_a_slow_user_turns_a_win_in_bytes_into_a_loss():
    keys = {"scheme": "cfl", "files": 4, "users": 4, "file_size": 100_000}
    assert counted(**keys).advantage > 0 > counted(**keys, bandwidth=[1e6, 1e8, 1e8, 1e8]).advantage


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_sends_the_same_packets_and_all_decode(library, scheme):
    generator = Random(scheme)
    for arrivals in ({}, {"arrival_rate": 10, "caches": 6, "users": 20}, {"arrival_rate": 4, "policy": "batch"}):
        keys = {"scheme": scheme, "library": library.path, "users": 7, "demands": "zipf:0.6", "max_pieces": 200}
        keys |= arrivals | {"memory": generator.choice(["1/2", 1, 2])}
        speeds = [generator.choice([1e6, 5e6, 2e7]) for _ in range(keys["users"])]
        report, alike = verified(**keys, bandwidth=speeds), counted(**keys)
        assert report.bytes.payload == alike.bytes.payload
        assert 8 * report.bytes.wire / max(speeds) <= report.airtime <= 8 * report.bytes.wire / min(speeds)
        count = counted(**keys, bandwidth=speeds)
        assert (count.links, count.waiting, count.advantage) == (report.links, report.waiting, report.advantage)


def test_a_rival_sends_each_byte_at_the_speed_of_the_slowest_who_lacks_it():
    """Users 1 to 3 lack a tenth, half and all of one file, and user 4 all of another."""
    keys = {"files": 10, "file_size": 1000, "memory": [9, 5, 0, 0], "demands": [1, 1, 1, 2]}
    report = counted(scheme="uncoded", **keys, bandwidth=[8, 80, 800, 8000])
    assert report.rivals["uncoded"].airtime == pytest.approx(100 / 1 + 400 / 10 + 500 / 100 + 1000 / 1000)
    assert payload_time(report)[0] <= report.rivals["uncoded"].airtime <= payload_time(report)[1]


def test_a_comparison_of_a_log_ranks_by_airtime_with_a_speed_for_each_cache(log):
    keys = log(as_csv(zipf_log(1, 150))) | {"scheme": None, "caches": 3, "bandwidth": [1e4, 1e6, 1e6], "warmup": "20%"}
    comparison = compare(Scenario(**keys, mode="count"), repeats=2, jobs=1)
    airtimes = [row["airtime"] for row in comparison.ranking]
    assert airtimes == sorted(airtimes)
    assert {row["scheme"] for row in comparison.ranking} == {"uncoded", "best", "adaptive", "popular", "weighted"}
    assert comparison.by_airtime
    assert "by airtime" in comparison.verdict
    assert comparison.rival == min(comparison.baselines, key=lambda name: comparison.baselines[name]["airtime"])


def test_equal_speeds_are_one_link():
    listed, one = counted(bandwidth=[2e6] * 10), counted(bandwidth=2e6)
    assert (listed.links, listed.rate, listed.by_airtime) == (one.links, one.rate, False)
    assert one.airtime == 8 * one.bytes.wire / 2e6


TWO_SITES = "time,user,file\n1,A,x\n2,B,y\n3,B,p\n4,A,q\n"


def bytes_by_speed(report):
    return {speed: round(sent, -4) for speed, sent in report.links[0].speeds if sent > 1000}


@pytest.mark.parametrize(
    "bandwidth", ["1Mbit/s,100Mbit/s", "A=1Mbit/s,B=100Mbit/s,C=1Mbit/s", {"B": 1e8, "*": 1e6}], ids=str
)
@pytest.mark.parametrize("third", ["", "5,C,z\n"])
def test_a_site_keeps_its_speed_when_another_client_appears(log, bandwidth, third, tmp_path):
    keys = log(TWO_SITES + "4.5,B,r\n" + third) | {"scheme": "popular", "caches": 2, "warmup": "1.5 s", "memory": 0}
    report = run(Scenario(**keys | {"bandwidth": bandwidth, "file_size": 100_000, "max_wait": 0}), out=tmp_path / "out")
    assert bytes_by_speed(report) == {1e6: 200_000 if third else 100_000, 1e8: 200_000}
    assert any("1 Mbit/s to 'A'" in note for note in report.notes) == (
        "A" not in str(bandwidth) and "*" not in bandwidth
    )
    assert Scenario(**report.to_dict()["scenario"]).bandwidth == report.scenario.bandwidth


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"bandwidth": "A=1Mbit/s"}, r"no speed for 1 client, such as 'B'; add \*=SPEED"),
        ({"bandwidth": "a=1Mbit/s,*=2Mbit/s"}, "no replayed request is from 'a'"),
        ({"bandwidth": "A=1Mbit/s,A=2Mbit/s"}, "give each name once"),
        ({"bandwidth": "A=1Mbit/s,B=2Mbit/s", "trace": None}, "for the clients of a log"),
        ({"bandwidth": "A=1Mbit/s,B=2Mbit/s", "trace_columns": "user=none"}, "names no clients"),
    ],
)
def test_speeds_by_name_must_fit_the_log(log, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        counted(**log(TWO_SITES) | {"scheme": "popular"} | keys)
