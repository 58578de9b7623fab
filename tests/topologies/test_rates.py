"""Measured rates against the published formulas, which are written out here."""

from fractions import Fraction
from itertools import product
from math import comb
from random import Random

import numpy as np
import pytest

from emulator import theory
from emulator.formulas.array_search import worthwhile
from emulator.formulas.networks.d2d import DeviceToDevice
from emulator.schemes.arrays import BuiltArray
from tests.helpers import SCENARIOS, verified
from tests.topologies.cases import NETWORKS, SIX, array_file, exact


def at(order, caches, users=None, **keys):
    """`man` with t = `order`, and a file for each user."""
    users = users or caches
    return exact(scheme="man", files=users, users=users, memory=Fraction(order * users, caches), **keys)


def rates(report):
    assert report.rate.measured == report.rate.theory
    assert report.rate.lower_bound is None
    return report.rate.measured


def hops(report):
    assert [link.rate for link in report.links] == [link.theory for link in report.links]
    return report.links[0].rate, max(link.rate for link in report.links[1:])


def test_known_values(tmp_path):
    assert rates(at(2, 8, network="ring:3")) == Fraction(2, 3)
    assert rates(at(1, 5, network="ring:2")) == Fraction(3, 2)
    assert rates(at(2, 6, 15, network="subsets:2")) == 1
    assert rates(at(3, 6, network="d2d")) == 1
    assert rates(at(2, 4, network="d2d", demands=[1, 2, 1, 1])) == Fraction(11, 12)
    assert rates(exact(network="d2d", files=6, scheme=f"pda:{SCENARIOS / 'array.csv'}")) == Fraction(3, 2)
    five_columns = array_file(tmp_path, "* * * 1 2; * 1 2 * *; 1 * 3 * 4; 2 3 * 4 *")
    assert rates(exact(network="d2d", files=5, scheme=five_columns)) == Fraction(7, 4)
    assert hops(at(3, 6, network="mirrors:3", mirror_memory=2)) == (2, Fraction(1, 2))
    assert hops(at(3, 6, network="mirrors:3")) == (Fraction(3, 4), Fraction(7, 10))
    assert rates(at(2, 6, network="antennas:2")) == 1
    typed = array_file(tmp_path, "* 1 1 4; 1 * 2 2; 3 2 * 3; 4 4 3 *")
    assert rates(exact(network="antennas:2", files=4, scheme=typed)) == 1
    large = at(10, 100, network="antennas:5")
    assert (rates(large), large.split[0].pieces) == (6, 190)


@pytest.mark.parametrize("users", range(1, 10))
def test_a_ring(users):
    for reach, t in product(range(1, min(users, 4) + 1), range(users + 1)):
        assert rates(at(t, users, network=f"ring:{reach}")) == Fraction(max(0, users - t * reach), t + 1)


@pytest.mark.parametrize("caches", range(1, 7))
def test_subsets(caches):
    for reach, t in product(range(1, caches + 1), range(caches + 1)):
        users, keys = comb(caches, reach), {"network": f"subsets:{reach}", "caches": caches}
        report = exact(scheme="man", files=users, memory=Fraction(t * users, caches), **keys)
        assert rates(report) == Fraction(comb(caches, t + reach), comb(caches, t))


@pytest.mark.parametrize("users", range(1, 8))
def test_device_to_device(users):
    for t in range(1, users + 1):
        report = at(t, users, network="d2d")
        assert rates(report) == Fraction(users, t) - 1
        assert [link.rate for link in report.links] == [report.rate.measured / users] * users


@pytest.mark.parametrize(("mirrors", "each"), list(product(range(1, 4), repeat=2)))
def test_mirrors(mirrors, each):
    users, network = mirrors * each, f"mirrors:{mirrors}"
    for t1, t2 in product(range(mirrors + 1), range(each + 1)):
        report = at(t2, each, users, network=network, mirror_memory=t1 * each)
        assert hops(report) == (Fraction(each * (mirrors - t1), t1 + 1), Fraction(each - t2, t2 + 1))
        assert report.bytes.largest_mirror == t1 * each * report.file_size
    for t in range(users + 1):
        passed_on = Fraction(comb(users, t + 1) - comb(users - each, t + 1), comb(users, t))
        assert hops(at(t, users, network=network)) == (Fraction(users - t, t + 1), passed_on)


@pytest.mark.parametrize("users", [*range(1, 10), 12])
def test_antennas_and_their_pieces(users):
    for antennas, t in product(range(1, 6), range(users + 1)):
        if theory.pieces("man", users, users, t, network=f"antennas:{antennas}") > 500:
            continue
        report = at(t, users, network=f"antennas:{antennas}")
        assert rates(report) == Fraction(users - t, min(users, t + antennas))
        if 0 < t <= users - antennas:
            known = [comb(users, t) * comb(users - t - 1, antennas - 1)]
            known += [comb(users // antennas, t // antennas)] * (users % antennas == t % antennas == 0)
            assert report.split[0].pieces <= min(known)


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({"network": "ring:2"}, 6 * (1 - Fraction(2, 6))),
        ({"network": "ring:4"}, 6 * (1 - Fraction(4, 6))),
        ({"network": "subsets:2", "caches": 4, "memory": "3/2"}, 6 * Fraction(2, 4)),
        ({"network": "d2d"}, 6 * (1 - Fraction(1, 6))),
        ({"network": "mirrors:3", "mirror_memory": 2}, 6 * (1 - Fraction(1 + 2, 6))),
        ({"network": "antennas:4"}, 6 * (1 - Fraction(1, 6)) / 4),
    ],
)
def test_uncoded_gets_all_that_the_network_gives(keys, rate):
    report = exact(**SIX | keys | {"scheme": "uncoded"})
    assert rates(report) == rate
    assert report.bytes.uncoded == report.bytes.payload


@pytest.mark.parametrize("name", NETWORKS)
def test_any_memory_and_any_demands(name):
    generator, keys = Random(name), NETWORKS[name]
    where = {key: value for key, value in keys.items() if key != "bandwidth"}
    for scheme in ["man", "uncoded"] * 8:
        memory = Fraction(generator.randint(3, 18), 3)
        demands = [generator.randint(1, generator.choice([1, 2, 6])) for _ in range(6)]
        report = exact(**SIX | keys | {"scheme": scheme, "memory": memory, "demands": demands})
        assert rates(report) == theory.rate(scheme, 6, 6, memory, demands, **where)
        assert report.rate.measured <= len(set(demands))
        assert all(link.theory in (None, link.rate) for link in report.links)


@pytest.mark.parametrize("name", NETWORKS)
def test_best_and_arrays_keep_to_a_budget_and_lose_to_neither_end(name):
    keys = SIX | NETWORKS[name] | {"memory": "7/5", "file_size": 200_000}
    plain, coded, best = (verified(**keys | {"scheme": scheme}) for scheme in ("uncoded", "man", "best"))
    assert best.bytes.wire <= min(plain.bytes.wire, coded.bytes.wire)
    few = verified(**keys | {"scheme": "arrays", "max_pieces": 12})
    assert sum(layer.pieces for layer in few.split) <= 12
    assert few.rate.theory <= plain.rate.theory
    assert few.gap.finite_pieces == best.gap.finite_pieces == 0


@pytest.mark.parametrize(("network", "users"), [("ring:2", 48), ("d2d", 24), ("antennas:3", 70)])
def test_a_built_in_array_runs_where_man_has_too_many_pieces(network, users):
    keys = {
        "network": network,
        "files": users,
        "users": users,
        "memory": Fraction(users, 4 if "ring" in network else 2),
    }
    report = verified(scheme="arrays", max_pieces=300, file_size=12_000, **keys)
    assert report.rate.measured < 0.3 * report.bytes.uncoded / report.file_size


@pytest.mark.parametrize("users", [12, 27, 40, 54])
def test_all_symbols_of_a_built_in_array_have_one_gain(users):
    """The formula for device to device counts on it."""
    arrays = list(filter(DeviceToDevice(users).takes, worthwhile(users, users, 0.5, 300, False)))
    assert arrays
    for each in arrays:
        assert len(BuiltArray(1, users, each.order).gains) == 1, each.name


@pytest.mark.parametrize(("network", "whole_files"), [("ring:3", 6), ("antennas:1", 2), ("mirrors:3", 2 + 3)])
def test_popular_caches_hold_other_files_than_their_neighbours(network, whole_files):
    keys = {"network": network, "mirror_memory": 3 if "mirrors" in network else None, "demands": "zipf:1.5"}
    report = verified(**SIX | keys | {"files": 30, "users": 9, "memory": 2, "seed": 3})
    wanted = np.unique([request.file for request in report.requests])
    assert report.baselines.popular == (wanted > whole_files).sum() * report.file_size > 0
