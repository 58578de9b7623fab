"""One suite over every scheme, through the whole emulator."""

from fractions import Fraction
from itertools import product
from math import ceil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.formulas.formula import RandomFormula
from emulator.formulas.registry import CENTRALIZED, RUNNABLE, names
from tests import formulas
from tests.helpers import verified

SMALL = [(1, 1), (1, 3), (3, 1), (2, 2), (2, 5), (3, 3), (4, 2), (3, 4)]

DECENTRALIZED = names(lambda formula: isinstance(formula, RandomFormula))
NEEDS_MANY_USERS = names(lambda formula: formula.needs_many_users)


def applies(scheme, files, users):
    return files <= users or not set(scheme.split("+")) & set(NEEDS_MANY_USERS)


def on_small_systems(schemes):
    cases = [
        pytest.param(scheme, files, users, marks=[pytest.mark.slow] * (files**users > 4))
        for scheme in schemes
        for files, users in SMALL
        if applies(scheme, files, users)
    ]
    return pytest.mark.parametrize(("scheme", "files", "users"), cases)


def every_demand(files, users):
    return product(range(1, files + 1), repeat=users)


def lower_bound(*point):
    return max(formulas.cut_set(*point), formulas.stc(*point), formulas.yma_bound(*point))


@on_small_systems(CENTRALIZED)
def test_every_demand_at_every_corner_sends_exactly_the_formula(scheme, files, users):
    for memory, (pieces, _) in formulas.corners(scheme, files, users, 1).items():
        worst = 0
        for demands in every_demand(files, users):
            report = verified(scheme=scheme, files=files, memory=memory, demands=demands, file_size=9 * pieces)
            expected = formulas.corners(scheme, files, users, len(set(demands)))[memory][1]
            assert report.rate.measured == report.rate.theory == expected, (memory, demands)
            assert report.bytes.largest_cache <= memory * report.file_size
            worst = max(worst, report.rate.measured)
        assert worst == report.rate.worst_case >= lower_bound(files, users, memory)


@on_small_systems([*DECENTRALIZED, "best", "cfl+man"])
def test_every_demand_of_the_other_schemes_decodes(scheme, files, users):
    for memory in (0, Fraction(files, 4), Fraction(2 * files, 3), files):
        reports = [
            verified(scheme=scheme, files=files, memory=memory, demands=demands, file_size=720, pieces=48)
            for demands in every_demand(files, users)
        ]
        assert max(report.bytes.largest_cache for report in reports) <= memory * 720 + 48
        assert max(report.rate.measured for report in reports) >= lower_bound(files, users, memory)


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize("scheme", RUNNABLE)
@settings(max_examples=25)
@given(data=st.data())
def test_larger_systems_at_any_memory_and_file_size(scheme, data):
    users = data.draw(st.integers(1, 80 if scheme in (*DECENTRALIZED, "uncoded", "cfl", "ag") else 11))
    files = data.draw(st.integers(1, min(8, users) if scheme in NEEDS_MANY_USERS else 12))
    report = verified(
        scheme=scheme,
        files=files,
        memory=(memory := files * data.draw(st.fractions(0, 1, max_denominator=40))),
        demands=data.draw(st.lists(st.integers(1, files), min_size=users, max_size=users)),
        file_size=(size := data.draw(st.integers(1, 20_000))),
        pieces=data.draw(st.integers(1, 600)),
        seed=data.draw(st.integers(0, 1000)),
    )
    whole_pieces = sum(
        ceil(layer.memory * layer.pieces) * ceil(size * layer.share / layer.pieces + 1) for layer in report.split
    )
    assert report.bytes.largest_cache <= max(memory * size, whole_pieces)
    assert report.bytes.wire == report.bytes.payload + report.bytes.header


@pytest.mark.parametrize("scheme", ["man", "wtp"])
@pytest.mark.parametrize(("files", "users", "level"), [(2, 12, 2), (3, 14, 1), (2, 16, 3)])
def test_dense_combinations_are_within_one_percent(scheme, files, users, level):
    memory = Fraction(level * files, users)
    report = verified(scheme=scheme, files=files, users=users, memory=memory, file_size="2 MB")
    assert report.delivery == "random"
    assert report.rate.measured == pytest.approx(formulas.corners(scheme, files, users, files)[memory][1], rel=0.01)
