"""The cyclic placement on a ring."""

from fractions import Fraction

import pytest

from emulator import Scenario, check, theory
from emulator.formulas.networks.ring import Ring
from emulator.topologies.ring import RingTopology
from tests.helpers import verified


@pytest.mark.parametrize("users", range(3, 10))
def test_one_xor_serves_everyone_who_reads_all_caches_but_one(users):
    where = {"files": users, "users": users, "memory": 1, "network": f"ring:{users - 1}"}
    report = verified(scheme="best", file_size=2520, **where)
    assert report.rate.measured == theory.rate("best", **where) == Fraction(1, users)
    assert report.split[0].packets == 1


def test_every_cyclic_array_is_valid_and_has_its_formulas_shape():
    for users in range(3, 20):
        for size in range(2, users):
            for corner in Ring(users, size).further(users, Fraction(1)):
                array = RingTopology(users, size, users).cyclic(users, *corner.order[1:]).array
                assert not array.faults()
                assert (array.users, array.pieces, array.stars, array.symbols) == corner.shape


@pytest.mark.parametrize(("users", "size", "rate"), [(6, 4, "1/2"), (7, 5, "1/2"), (7, 3, None)])
def test_it_decodes_on_every_demand(users, size, rate):
    memory = Fraction(3 if rate else 6, users)
    found = check(Scenario(scheme="best", files=3, users=users, memory=memory, network=f"ring:{size}"))
    assert found.ok and not found.wrong_formula
    assert found.worst_rate == Fraction(rate or "1/7")
