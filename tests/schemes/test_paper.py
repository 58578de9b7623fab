"""The examples and settings of Amiri, Yang and Gündüz, on real bytes."""

import re
from fractions import Fraction

import pytest

from tests import formulas
from tests.helpers import SCENARIOS, verified

# Example 1's packets in the paper's order. "1,2" is W[1,2], and "+" is XOR.
PART_1 = "1,1+1,2 1,2+1,3 1,3+1,4 2,5+2,6 2,6+2,7 3,8+3,9 3,9+3,10"
PART_2 = """1,5+1,6 1,6+1,7 2,1+2,2 2,2+2,3 2,3+2,4 1,7+2,4 1,8+1,9 1,9+1,10 3,1+3,2 3,2+3,3 3,3+3,4 1,10+3,4
2,8+2,9 2,9+2,10 3,5+3,6 3,6+3,7 3,7+2,10"""
EXAMPLE_2 = {"files": 3, "memory": 1, "demands": [1, 1, 2, 2, 3], "pieces": 65536, "file_size": 4 * 65536}


def test_example_1_sends_the_papers_24_packets(ccemu):
    result = ccemu("run", SCENARIOS / "example-1.toml", "--explain")
    assert result.status == 0
    assert "10 of 10 requests verified" in result.out
    assert re.search(r"Measured payload +2.4000 +2,400,000", result.out)
    assert "Z7 = W[1,7], W[2,7], W[3,7]" in result.out
    for printed, listed in zip(re.split(r"Part \d", result.out)[1:], (PART_1, PART_2), strict=True):
        packets = re.findall(r"W\[(.*?)\] ⊕ W\[(.*?)\]", printed)
        assert [set(packet) for packet in packets] == [set(packet.split("+")) for packet in listed.split()]


@pytest.mark.parametrize(("scheme", "rate"), [("gbd", 1.407), ("dec-wtp", 1.473), ("dec-man", 1.737)])
def test_example_2(scheme, rate):
    report = verified(scheme=scheme, **EXAMPLE_2)
    assert report.rate.measured == pytest.approx(rate, rel=0.02)
    assert report.delivery == "coded"


def test_example_2_has_the_papers_three_parts(ccemu):
    out = ccemu("run", SCENARIOS / "example-2.toml", "--explain", "--file-size", 65536, "--mode", "inline").out
    assert [part.count(" bytes") for part in re.split(r"Part \d", out)[1:]] == [3, 9, 16]


def test_small_caches_take_delivery_random():
    report = verified(scheme="dec-man", files=2, users=10, memory="1/5")
    assert report.delivery == "random"
    assert report.rate.measured == pytest.approx(1.8, rel=0.02)


@pytest.mark.parametrize(("files", "users"), [(50, 130), (100, 1000)])
def test_large_centralized_settings_meet_theorem_1(files, users):
    report = verified(files=files, users=users, file_size=16 * users)
    assert report.rate.measured == files - Fraction(files * (files + 1), 2 * users)


def test_algorithm_2_misses_its_formula_on_finite_files():
    report = verified(scheme="gbd", files=30, users=50, memory=3, pieces=4096, file_size=16 * 4096)
    assert report.rate.theory == formulas.theorem_2(30, 50, 3)
    assert report.delivery == "random"
    assert report.rate.measured == pytest.approx(27, rel=0.001)
    gap = report.gap
    assert report.rate.theory + gap.finite_pieces + gap.padding + gap.headers + gap.repair == report.rate.wire


@pytest.mark.parametrize(
    ("scheme", "files", "users", "memory", "rate"),
    [
        ("cfl+man", 3, 10, "3/10", Fraction(267, 110)),
        ("gbc", 10, 15, 1, Fraction(16, 3)),
        ("gomez", 10, 15, "1/3", 10 - Fraction(110, 45)),
    ],
)
def test_rivals_on_files_that_do_not_divide(scheme, files, users, memory, rate):
    report = verified(scheme=scheme, files=files, users=users, memory=memory, file_size=2_000_003)
    assert report.rate.theory == rate
    assert report.rate.measured == pytest.approx(rate, rel=0.01)


def test_yma_with_1820_pieces():
    report = verified(scheme="yma", files=4, users=16, memory=1, file_size=1820 * 8)
    assert report.split[0].pieces == 1820
    assert report.rate.measured == Fraction(4368 - 792, 1820)
