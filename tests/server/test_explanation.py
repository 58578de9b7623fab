"""`--explain`: whom each packet serves, and how each user decodes."""

import runpy
from functools import reduce

import pytest

from emulator import Scenario, run
from tests import linear
from tests.helpers import SCENARIOS

MIXED = runpy.run_path(str(SCENARIOS / "coded_caches.py"))["Mixed"]


def explained(**keys):
    return run(Scenario(mode="inline", **keys), explain=True)


def packets_of(layer):
    return [line for part in layer.parts for line in part.lines]


def as_sum(line):
    return dict(zip(line.terms, line.weights or [1] * len(line.terms), strict=True))


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "gbc", "files": 3, "users": 10},
        {"scheme": "yma", "files": 2, "users": 6, "memory": "2/3"},
        {"scheme": "ag", "files": 3, "users": 4},
        {"scheme": "gomez", "files": 3, "users": 4, "memory": "3/8"},
        {"scheme": "cfl+man", "files": 3, "users": 3, "memory": "1/2"},
        {"scheme": MIXED, "files": 2, "memory": "2/3", "demands": "1,2,1,1"},
        {"scheme": "gbc", "files": 2, "bandwidth": "1Mbit/s,4Mbit/s,2Mbit/s,8Mbit/s"},
        {"network": "ring:2", "files": 5, "users": 5, "memory": 1},
        {"network": "d2d", "files": 3, "users": 4, "memory": "3/2"},
        {"network": "mirrors:2", "scheme": "cfl", "files": 2, "users": 4},
        {"network": "mirrors:2", "files": 4, "users": 4, "memory": 2, "mirror_memory": 2},
    ],
    ids=lambda keys: str(keys.get("network") or keys["scheme"]),
)
def test_each_derivation_adds_up_to_a_piece_that_the_user_lacks(keys):
    report = explained(**keys)
    for layer, about in zip(report.explanation, report.split, strict=True):
        packets = packets_of(layer)
        for request, cache, own in zip(report.requests, layer.caches, layer.derivations, strict=True):
            for piece, numbers, entries, weights in own:
                lines = [packets[number - 1] for number in numbers] + [cache[number - 1] for number in entries]
                pairs = zip(lines, weights, strict=True)
                assert reduce(lambda total, pair: linear.added(total, as_sum(pair[0]), pair[1]), pairs, {}) == {
                    piece: 1
                }
            held = {line.terms[0] for line in cache if len(line.terms) == 1 and line.terms[0][0] == request.file}
            assert len(held | {each.piece for each in own}) == len(held) + len(own) == about.pieces
            used = {number for each in own for number in each.packets}
            assert used == {number for number, line in enumerate(packets, 1) if request.user in line.serves}


def test_under_cfl_both_users_need_both_packets(ccemu):
    text = ccemu("run", "--scheme", "cfl", "-N", 2, "-K", 2, "-M", "1/2", "--explain").out
    assert text.count("for users 1, 2") == 2
    assert "X2 = W[2,1]" in text and "W[1,1] = X2 ⊕ (W[1,1] ⊕ W[2,1])" in text


def test_a_packet_for_a_set_lists_that_set():
    [layer] = explained(scheme="man", files=3, memory="9/5", demands="1,2,3,1,2").explanation
    assert [len(line.serves) for line in packets_of(layer)] == [4] * 5
    [layer] = explained(scheme="gbd", files=3, memory=1, demands="1,1,2,2,3", pieces=3000, file_size=3000).explanation
    assert all(len(line.serves) == len(line.terms) for line in layer.parts[2].lines)


@pytest.mark.parametrize(("demands", "title"), [("1,2,3", "each set"), ("1,1,2", "each set"), ("1,1,1", "a leader")])
def test_ymas_heading_says_where_sets_are_left_out(demands, title):
    [layer] = explained(scheme="yma", files=3, memory=1, demands=demands).explanation
    assert title in layer.parts[0].title


def test_dense_combinations_and_antennas_name_their_sources_without_a_sum(ccemu):
    dense = ccemu("run", "--scheme", "man", "-N", 2, "-K", 5, "-M", "2/5", "--explain").out
    assert "X1 = combinations of W[1]" in dense and "W[1,{2}] from X1, W[1,{1}]" in dense
    beamed = ccemu("run", "--network", "antennas:2", "-N", 4, "-K", 4, "-M", 1, "--explain").out
    assert beamed.count(" from X") == 12
