"""A class with coefficients over GF(256), one with only a placement, and classes on other networks."""

import runpy
from fractions import Fraction
from itertools import combinations, product
from random import Random

import pytest

from emulator import InputError, Scenario, Scheme, check, gf256, run, theory
from emulator.schemes.deliveries import DELIVERIES
from tests import linear
from tests.helpers import SCENARIOS, comparable, counted, files_under, inline, joining, verified

EXAMPLES = runpy.run_path(str(SCENARIOS / "coded_caches.py"))
MIXED = {"scheme": EXAMPLES["Mixed"], "files": 2, "users": 4, "memory": "2/3", "file_size": 6001}


def placing(order, name):
    class BySets(Scheme):
        delivery = name

        def pieces(self):
            return list(combinations(range(1, self.users + 1), order))

        def cache(self, user):
            return [(file, own) for file in range(1, self.files + 1) for own in self.pieces() if user in own]

    return BySets


def sending(packets, cache=lambda user: [], pieces=2):
    members = {"pieces": lambda _: pieces, "cache": lambda _, user: cache(user), "packets": lambda _, d: packets(d)}
    return type("Mine", (Scheme,), members)


def test_the_field():
    assert all(gf256.multiply(a, b) == linear.times(a, b) for a, b in product(range(256), repeat=2))
    assert all(linear.times(a, gf256.inverse(a)) == 1 == linear.times(a, gf256.power(a, -1)) for a in range(1, 256))
    assert {gf256.power(2, exponent) for exponent in range(255)} == set(range(1, 256))
    assert (gf256.power(0, 0), gf256.power(0, 255), gf256.power(7, 255)) == (1, 0, 1)
    with pytest.raises(InputError, match="no element"):
        gf256.multiply(256, 1)


@pytest.mark.parametrize(
    "keys",
    [
        {"mode": "process"},
        {"mode": "udp"},
        {"loss": 0.2},
        {"file_size": 4},
        {"network": "mirrors:2"},
        {"network": "ring:2"},
        {"bandwidth": "1Mbit/s,2Mbit/s,4Mbit/s,8Mbit/s"},
        {"users": 9, "caches": 4, "demands": "uniform"},
        {"arrival_rate": 2},
    ],
    ids=str,
)
def test_coefficients_work_with_the_rest(keys):
    keys = MIXED | {"mode": "inline"} | keys
    report = run(Scenario(**keys))
    assert {request.status for request in report.requests} == {"verified"}
    if keys["mode"] == "inline" and "loss" not in keys:
        assert run(Scenario(**keys | {"mode": "count"})).bytes.wire == report.bytes.wire


def test_a_count_finds_that_coefficients_do_not_decode():
    assert not counted(**MIXED | {"scheme": EXAMPLES["FirstTry"]}).ok


def test_the_audit_and_a_real_server_take_coefficients(ccemu, serve, library, tmp_path):
    for name in library.files.keys() - {"z", "a film.bin"}:
        (library.path / name).unlink()
    flags = ("--scheme", f"{SCENARIOS / 'coded_caches.py'}:Mixed", "-K", 4, "-M", "2/3")
    assert ccemu("run", *flags, "--library", "library", "--demands", "1,1,1,2", "--out", "out").status == 0
    assert ccemu("decode", "out/caches/user-4.bin", "out/broadcast.bin", "--out", "audit").status == 0
    assert files_under(tmp_path / "audit") == {"z": library.files["z"]}
    server = serve(*flags, "--max-wait", 0)
    for _ in range(2):
        assert ccemu(*joining(server, "a", "z")).status == 0
        assert (tmp_path / "out-a/z").read_bytes() == library.files["z"]


def test_all_spellings_of_a_sum_are_one():
    def report(second):
        kind = sending(lambda d: [[(1, 1), (1, 2)], second])
        return comparable(verified(scheme=kind, files=1, users=1, memory=0, file_size=99))

    assert report([(1, 1, 3), (1, 2)]) == report({(1, 1): 3, (1, 2): 1}) == report([(1, 1, 2), (1, 1), (1, 2, 1)])
    assert report((1, 2, 7)) == report((1, 2)) == report([(1, 2, 9), (1, 1, 0)])


@pytest.mark.parametrize("weight", [-1, 256, 0.5, "2"])
def test_a_coefficient_outside_the_field_is_refused(weight):
    with pytest.raises(InputError, match="a whole number from 0 to 255"):
        inline(scheme=sending(lambda d: [[(1, 1, weight), (1, 2)]]), files=1, users=1, memory=0)


@pytest.mark.parametrize(("name", "order"), [*product(["uncoded", "man", "wtp", "yma"], [1, 2]), ("gbc", 1)])
def test_a_named_delivery_on_a_built_in_placement_has_that_schemes_rates(name, order):
    found = check(Scenario(scheme=placing(order, name), files=3, users=5, memory=Fraction(3 * order, 5)))
    for distinct, _, worst, _ in found.by_distinct:
        if name == "uncoded":  # Users of one file may lack different pieces of it.
            assert distinct * Fraction(5 - order, 5) <= worst <= distinct
        else:
            assert worst == theory.rate(name, 3, 5, found.memory, [user % distinct + 1 for user in range(5)])
    assert found.ok


@pytest.mark.parametrize("name", DELIVERIES)
def test_every_delivery_serves_any_placement(name):
    class Uneven(Scheme):
        delivery = name

        def pieces(self):
            return 300

        def cache(self, user):
            plain = [(file, piece) for file in (1, 2) for piece in range(1, 301) if piece * file % (user + 2) == 1]
            return [*plain, [(1, 7, 5), (2, 8)]]

    assert check(Scenario(scheme=Uneven, files=2, users=4, memory=1)).ok
    for demands in ("1,1,1,1", "1,2,2,1"):
        verified(scheme=Uneven, files=2, memory=1, demands=demands, file_size=2999)


@pytest.mark.parametrize(
    ("name", "complaint"), [(None, "has no packets"), ("ymaa", "did you mean yma"), (3, "none of")]
)
def test_a_class_needs_packets_or_a_delivery(name, complaint):
    with pytest.raises(InputError, match=complaint):
        inline(scheme=placing(1, name), files=3, users=3, memory=1)


def test_a_placement_may_be_drawn_anew_at_every_call():
    generator = Random(0)

    class Drawn(placing(1, "yma")):
        def cache(self, user):
            return [(file, piece) for file in (1, 2, 3) for piece in generator.sample(self.pieces(), 2)]

    assert check(Scenario(scheme=Drawn, files=3, users=4, memory="3/2")).ok
    verified(scheme=Drawn, files=3, users=4, memory="3/2", file_size=400)


def test_a_class_on_a_ring_fills_the_caches_that_users_read():
    kind = sending(lambda d: [[(d[u], (u + 1) % 3 + 1) for u in d]], lambda cache: [(f, cache) for f in (1, 2, 3)], 3)
    keys = {"scheme": kind, "files": 3, "users": 3, "memory": 1}
    assert check(Scenario(**keys, network="ring:2")).worst_rate == Fraction(1, 3)
    assert verified(**keys, network="ring:2", file_size=300).bytes.payload == 100
    assert not check(Scenario(**keys)).ok
    assert check(Scenario(**keys | {"scheme": placing(1, "greedy")}, network="subsets:2")).ok
    with pytest.raises(InputError, match="no rule"):
        check(Scenario(**keys, network="antennas:2"))


def test_under_d2d_a_packet_goes_from_a_user_who_holds_it():
    def halves(user):
        return [(file, user) for file in (1, 2)]

    keys = {"files": 2, "users": 2, "memory": 1, "network": "d2d"}
    swapped = sending(lambda d: [(d[1], 2), (d[2], 1)], halves)
    assert check(Scenario(scheme=swapped, **keys)).worst_rate == verified(scheme=swapped, **keys).rate.measured == 1
    with pytest.raises(InputError, match=r"none could send Mine's W\[1,1\] ⊕ W\[1,2\]"):
        check(Scenario(scheme=sending(lambda d: [[(d[1], 2), (d[2], 1)]], halves), **keys))
