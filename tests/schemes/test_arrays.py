"""The built-in arrays, and the choice among all centralized layouts."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest

from emulator import InputError, Scenario, run, theory
from emulator.formulas.schemes.arrays import FAMILIES, ArrayCorner, Recipe
from emulator.schemes.arrays import BuiltArray
from tests.helpers import SCENARIOS, counted, inline, verified

PARAMETERS = {
    "parity": [(q, z, m) for q in range(2, 7) for z in range(1, q) for m in (1, 2)] + [(2, 1, 4)],
    "words": [(q, t, m) for q in (2, 3) for m in (3, 4) for t in range(1, m)],
    "subsets": [
        (m, a, b, c)
        for m in range(2, 7)
        for a in range(1, m)
        for b in range(1, m)
        for c in range(max(0, a + b - m), min(a, b) + 1)
    ],
}


def measured(cells):
    """(K, F, Z, S) of an array that keeps the rules, checked cell by cell."""
    rows, places = cells.tolist(), defaultdict(list)
    for r, row in enumerate(rows):
        for u, symbol in enumerate(row):
            if symbol != -1:
                places[symbol].append((r, u))
    assert all(rows[r][v] == rows[s][u] == -1 for own in places.values() for (r, u), (s, v) in combinations(own, 2))
    (stars,) = set((cells == -1).sum(axis=0).tolist())
    return len(rows[0]), len(rows), stars, len(places)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_valid_and_has_its_formula_when_copied_or_stretched(family):
    for parameters in PARAMETERS[family]:
        columns = FAMILIES[family][0](*parameters).users
        for users, stretched in [
            (columns, False),
            (columns + 1, False),
            (max(1, columns - 2), False),
            (columns + max(1, columns // 3), True),
        ]:
            corner = ArrayCorner(1, users, Recipe(family, parameters, columns, stretched))
            found = measured(BuiltArray(1, users, corner.order).cells)
            assert found[:3] == corner.shape[:3]
            assert found[3] == corner.shape.symbols if corner.shape_is_exact else found[3] <= corner.shape.symbols


def test_the_published_shapes():
    cases = [
        ("parity", 2, 1, 2),
        ("parity", 3, 2, 2),
        ("parity", 4, 1, 4),
        ("subsets", 8, 2, 2, 0),
        ("subsets", 6, 2, 2, 1),
    ]
    shapes = [(6, 4, 2, 4), (9, 18, 12, 9), (20, 256, 64, 768), (28, 28, 13, 70), (15, 15, 7, 30)]
    assert [FAMILIES[name][0](*parameters) for name, *parameters in cases] == shapes


@pytest.mark.parametrize(
    "recipe",
    [("parity", (2, 1, 9), 20), ("parity", (4, 3, 4), 20), ("parity", (7, 2, 3), 28), ("subsets", (12, 1, 4, 0), 12)],
    ids=str,
)
def test_one_file_for_all_costs_no_more_than_plain_caches(recipe):
    array = BuiltArray(1, recipe[2], (*recipe, False))
    assert array.deliver(np.zeros(recipe[2], np.int64)).packets == array.pieces - array.stars


@pytest.mark.parametrize(
    ("users", "memory", "budget", "family"),
    [(12, 6, 32, "parity"), (24, 12, 256, "stretched"), (28, 13, 28, "subsets"), (24, 18, 8, "words")],
)
def test_each_kind_decodes_with_repeated_demands_and_absent_users(users, memory, budget, family):
    keys = {
        "scheme": "arrays",
        "files": users,
        "users": users,
        "memory": memory,
        "max_pieces": budget,
        "file_size": 53760,
    }
    report = verified(**keys)
    assert any(family in layer.scheme for layer in report.split)
    assert report.rate.measured == pytest.approx(report.rate.theory, rel=0.01)
    assert verified(**keys, demands="zipf:2").bytes.payload <= report.bytes.payload
    assert verified(**keys, demands="zipf:1", arrival_rate=5).rounds > 1


@pytest.mark.parametrize(
    ("users", "memory", "rates"),
    [(24, 12, (2, 1.5, 1)), (50, 5, (19.74, 16.72, 11.25)), (100, 20, (25.67, 19.58, 15.15))],
)
def test_the_least_rates_within_a_budget(users, memory, rates):
    for budget, most in zip((64, 256, 4096), rates, strict=True):
        report = counted(scheme="arrays", files=users, users=users, memory=memory, max_pieces=budget, file_size="1 GiB")
        assert report.rate.measured <= most + 0.001
        assert theory.rate("arrays", users, users, memory, max_pieces=budget) <= most + 1e-9
        assert sum(layer.pieces for layer in report.split) <= budget


@pytest.mark.parametrize(("users", "memory", "most"), [(24, 12, 1.6), (50, 5, 15.3), (60, 15, 9.2), (100, 10, 30.4)])
def test_best_is_best_on_the_wire(users, memory, most):
    report = counted(scheme="best", files=users, users=users, memory=memory, file_size="64 KiB")
    assert report.rate.wire <= most
    assert report.bytes.largest_cache <= 1.01 * memory * 65536


@pytest.mark.parametrize(
    ("files", "users", "memory", "size"),
    [(20, 20, 7, 5000), (6, 18, 1, 300), (30, 12, 11, 40), (100, 100, 10, 65536), (13, 13, 4, 1000)],
)
def test_no_budget_and_no_plain_cache_beats_best(files, users, memory, size):
    keys = {"files": files, "users": users, "memory": memory, "file_size": size}
    best = counted(scheme="best", **keys)
    assert best.bytes.wire <= 1.02 * min(
        counted(scheme="best", max_pieces=p, **keys).bytes.wire for p in (2, 16, 64, 400, 4096)
    )
    assert best.bytes.wire <= counted(scheme="uncoded", **keys).bytes.wire
    assert best.bytes.largest_cache <= 1.01 * memory * size


def test_out_keeps_an_array_that_reads_back(tmp_path):
    keys = {"files": 12, "file_size": 3200, "mode": "inline"}
    built = run(Scenario(scheme="arrays", users=12, memory=6, max_pieces=32, **keys), out=tmp_path)
    again = run(Scenario(scheme=f"pda:{tmp_path}/arrays/array-1.csv", **keys))
    assert built.split[0].array == again.split[0].array == (12, 32, 16, 32)
    assert built.bytes.payload == again.bytes.payload == 3200


def test_ones_own_array_is_set_beside_the_best_built_in(ccemu, tmp_path):
    (tmp_path / "poor.csv").write_text("*,1,*,2\n3,*,4,*\n")
    report = inline(scheme="pda:poor.csv", files=4)
    assert (report.rate.theory, report.built_in.rate, report.built_in.pieces) == (2, 1, 2)
    assert "(K, F, Z, S) = (6, 4, 2, 4)" in ccemu("run", SCENARIOS / "array.toml", "--mode", "count").out


def test_a_scheme_over_the_budget_is_refused_with_the_nearest_that_fits():
    with pytest.raises(InputError, match=r"max_pieces: man .* 252 pieces.*memory = 2 \(45 pieces\)"):
        counted(scheme="man", files=10, memory=5, max_pieces=100)
    assert counted(scheme="gbd", max_pieces=40).split[0].pieces == 40


def test_caches_over_m_are_said_at_the_top_with_a_size_that_mends_it(ccemu):
    command = ("run", "--scheme", "man", "-N", 6, "-K", 12, "-M", 3, "--mode", "count", "--file-size")
    assert "exceed" not in ccemu(*command, 1848).out
    top = ccemu(*command, 1000).out.splitlines()[3]
    assert top.startswith("Caches exceed M")
    assert "where 3,000 are allowed" in top
    assert "file_size = 1848" in top
    assert counted(scheme="man", files=6, users=12, memory=3, file_size=1848).bytes.largest_cache == 3 * 1848
