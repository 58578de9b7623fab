"""Shared caches, unequal caches and unequal files."""

import json
from fractions import Fraction
from itertools import combinations_with_replacement
from math import comb, prod
from random import Random

import pytest

from emulator import InputError, Scenario, run, theory
from emulator.formulas.registry import RUNNABLE
from tests.helpers import as_csv, counted, files_under, verified

SIZES = [Fraction(1, 8), Fraction(1, 4), Fraction(1, 2), 1]


def shared_man(loads, t):
    falling = sorted(loads, reverse=True)
    return Fraction(sum(load * comb(len(loads) - r, t) for r, load in enumerate(falling, 1)), comb(len(loads), t))


@pytest.mark.parametrize("caches", [2, 3, 4])
def test_every_load_profile_meets_the_formula(caches):
    for profile in combinations_with_replacement((1, 2, 3), caches):
        loads = Random(str(profile)).sample(profile, caches)
        for t in range(caches + 1):
            report = verified(scheme="man", files=12, memory=Fraction(12 * t, caches), caches=loads, file_size=24)
            formula = theory.rate("man", 12, sum(loads), Fraction(12 * t, caches), caches=loads)
            assert report.rate.measured == report.rate.theory == formula == shared_man(loads, t), (loads, t)


def test_a_shared_cache_is_filled_once_and_no_bound_is_shown(ccemu):
    report = verified(scheme="man", files=8, memory=4, caches=[3, 2, 2, 1], file_size=600)
    assert (report.rate.measured, report.rate.lower_bound, report.bytes.placement) == (Fraction(11, 6), None, 4 * 2400)
    assert [each.cache for each in report.requests] == [1, 2, 3, 4, 1, 2, 3, 1]
    document = json.loads(ccemu("theory", "-N", 8, "-M", 4, "--caches", "3,2,2,1", "--json").out)
    assert (document["exact"]["rates"]["man"], document["bounds"]) == ("11/6", {})


@pytest.mark.parametrize("scheme", ["best", "yma", "adaptive"])
@pytest.mark.parametrize(("files", "users", "demands"), [(4, 60, "worst"), (5, 40, "zipf:1"), (12, 30, "zipf:2")])
def test_crowded_caches_never_send_more_than_plain_ones(scheme, files, users, demands):
    report = verified(scheme=scheme, files=files, users=users, caches=4, memory="50%", demands=demands, file_size=3072)
    assert report.bytes.payload <= report.bytes.uncoded == 1536 * len({each.file for each in report.requests})


@pytest.mark.parametrize("scheme", RUNNABLE)
def test_every_scheme_runs_behind_shared_caches_with_arrivals_and_loss(scheme):
    keys = {"files": 3, "users": 25, "caches": 4, "file_size": 2400, "arrival_rate": 9, "loss": 0.1, "memory": 1}
    assert verified(scheme=scheme, **keys).bytes.placement <= 4 * 2424


@pytest.mark.slow
def test_udp_and_the_audit_with_shared_unequal_caches(ccemu, library, tmp_path):
    keys = {
        "scheme": "weighted",
        "library": library.path,
        "users": 7,
        "caches": 3,
        "memory": [1, 4, 2],
        "demands": "zipf:1",
    }
    report = run(Scenario(mode="udp", hosts=2, **keys), out=tmp_path / "out")
    inline = verified(**keys)
    assert (report.ok, report.bytes.payload, report.bytes.placement) == (
        True,
        inline.bytes.payload,
        inline.bytes.placement,
    )
    assert ccemu("decode", "out/caches/cache-2.bin", "out/broadcast.bin", "--out", "got").status == 0
    assert files_under(tmp_path / "got") == {r.name: library.files[r.name] for r in report.requests if r.cache == 2}


def test_a_logs_clients_are_dealt_as_they_first_appear(log):
    rows = [(at, user, "f", 1) for at, user in enumerate("cbcadb")]
    assert [each.cache for each in counted(**log(as_csv(rows)), caches=3).requests] == [1, 2, 1, 3, 1, 2]
    assert [each.cache for each in counted(**log("time,file\n1,a\n2,a\n3,a\n"), caches=2).requests] == [1, 2, 1]


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1)])
def test_gbd_meets_its_formula_for_unequal_caches_in_any_order(tmp_path, order):
    memory = [SIZES[i] for i in order]
    report = verified(scheme="gbd", files=2, memory=memory, pieces=16384, file_size=65536)
    assert report.rate.theory == report.rate.worst_case == Fraction(225, 128)
    assert report.rate.measured == pytest.approx(225 / 128, rel=0.03)
    assert (report.bytes.placement, report.bytes.largest_cache) == (sum(SIZES) * 65536, 65536)


@pytest.mark.parametrize("seed", range(6))
def test_the_formulas_for_unequal_caches_are_the_published_ones(seed):
    generator = Random(seed)
    n, k = generator.randint(1, 4), generator.randint(5, 8)
    q = sorted(Fraction(generator.randrange(20), 20) for _ in range(k))
    none, man = prod(1 - each for each in q), sum(prod(1 - each for each in q[: i + 1]) for i in range(k))
    gbd = man - (k - n) * none - none * sum(i * each / (1 - each) for i, each in enumerate(q[n:]))
    dense, memory = sum(1 - each for each in q[:n]), [n * each for each in generator.sample(q, k)]
    rates = theory.rates(n, k, memory)
    assert (rates["dec-man"], rates["gbd"], rates["uncoded"]) == (min(man, dense), min(gbd, dense), dense)


@pytest.mark.parametrize(
    "scheme", ["uncoded", "popular", "weighted", "dec-man", "dec-wtp", "dec-yma", "gbd", "adaptive"]
)
def test_no_cache_is_over_its_own_size(tmp_path, scheme):
    from emulator.client.parsing import parse

    keys = {"files": 5, "memory": ["7 kB", 0, "100%", 2.2], "demands": "zipf:1", "file_size": 9001, "mode": "inline"}
    assert run(Scenario(scheme=scheme, **keys), out=tmp_path).ok
    held = [
        sum(len(layer.data) for layer in parse((tmp_path / f"caches/user-{u}.bin").read_bytes()).layers)
        for u in (1, 2, 3, 4)
    ]
    assert all(0.95 * room <= size <= room for size, room in zip(held, [7000, 0, 45005, 19802], strict=True))


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"scheme": "man", "memory": [1, 2, 1]}, "one cache size.*a list is for uncoded, dec-man.*weighted"),
        ({"scheme": "gbc", "memory": "0,3"}, "write a point: 0.3"),
        ({"scheme": "gbd", "memory": "0,3"}, "2 sizes are listed for 10 caches.*0.3"),
        ({"memory": "2 GB"}, "more than the library"),
        ({"caches": [2, 2], "users": 5}, "make 4 users"),
        ({"file_size": "log"}, "give trace"),
    ],
)
def test_what_cannot_be_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        counted(**keys)


def test_unequal_files_get_pieces_of_one_size(log):
    sizes = [round(200_000 * Random(file).lognormvariate(0, 1)) for file in range(50)]
    rows = [(0, f"u{file}", f"f{file}", size) for file, size in enumerate(sizes)] + [(0, "u0", "f0", 1)]
    keys = log(as_csv(rows)) | {"file_size": "log", "memory": "20%", "policy": "batch"}
    report = counted(**keys)
    assert (report.file_size, report.bytes.uncoded) == (max(sizes), round(0.8 * sum(sizes)))
    assert report.bytes.wire <= 0.45 * report.bytes.uncoded
    assert report.bytes.payload < 0.9 * counted(**keys, pieces=512).bytes.payload


@pytest.mark.parametrize(("files", "caches", "rate"), [(5, 10, 20), (50, 10, 500), (20, 4, 100)])
@pytest.mark.parametrize("memory", ["10%", "50%"])
def test_behind_shared_caches_deadlines_never_send_more_than_plain_ones(files, caches, rate, memory):
    keys = {"files": files, "caches": caches, "arrival_rate": rate, "memory": memory, "pieces": 60, "file_size": 600}
    report = counted(scheme="adaptive", users=1000, **keys)
    assert report.bytes.payload <= report.bytes.uncoded
