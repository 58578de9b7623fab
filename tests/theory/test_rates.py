import json
from fractions import Fraction
from itertools import product

import pytest

from emulator import InputError, theory
from tests import formulas

SYSTEMS = list(product(range(1, 7), range(1, 8)))


def memories(files):
    return [Fraction(files * step, 12) for step in range(13)]


@pytest.mark.parametrize(
    ("scheme", "files", "users", "memory", "rate"),
    [
        ("gbc", 3, 10, "3/10", "12/5"),
        ("prior", 3, 10, "3/10", "267/110"),
        ("cfl+man", 3, 10, 0.3, "267/110"),
        ("gbd", 3, 5, 1, "38/27"),
        ("dec-wtp", 3, 5, 1, "358/243"),
        ("dec-man", 3, 5, 1, "422/243"),
        ("gbc", 100, 200, "1/2", "299/4"),
        ("gbc", 10, 15, "2/3", "19/3"),
        ("gbc", 10, 15, "10%", "16/3"),
    ],
)
def test_the_papers_values(scheme, files, users, memory, rate):
    assert theory.rate(scheme, files=files, users=users, memory=memory) == Fraction(rate)


def test_the_papers_t_star_and_its_gain_over_prior():
    assert (theory.t_star(50, 130), theory.t_star(30, 50)) == (4, 2)
    gain = 1 - theory.rate("gbc", 100, 200, "1/2") / theory.rate("prior", 100, 200, "1/2")
    assert float(gain) == pytest.approx(0.09759, abs=1e-5)


@pytest.mark.parametrize("scheme", ["uncoded", "man", "wtp", "yma", "cfl", "ag", "gomez", "gbc"])
def test_corners_for_every_number_of_distinct_demands(scheme):
    for files, users in SYSTEMS:
        if scheme in ("cfl", "ag", "gomez") and files > users:
            continue
        for distinct in range(1, min(files, users) + 1):
            demands = [min(user, distinct) for user in range(1, users + 1)]
            for memory, (_, rate) in formulas.corners(scheme, files, users, distinct).items():
                assert theory.rate(scheme, files, users, memory, demands) == rate, (files, users, memory, distinct)


@pytest.mark.parametrize("scheme", ["dec-man", "dec-wtp", "gbd", "dec-yma"])
def test_closed_forms_equal_the_sums(scheme):
    for files, users in SYSTEMS:
        for memory, distinct in product(memories(files), range(1, min(files, users) + 1)):
            demands = [min(user, distinct) for user in range(1, users + 1)]
            expected = formulas.decentralized(scheme, files, users, memory, distinct)
            assert theory.rate(scheme, files, users, memory, demands) == expected


@pytest.mark.parametrize(("files", "users", "memory"), [(3, 5, 1), (30, 50, 1), (30, 50, 3), (5, 12, 1), (2, 10, 1)])
def test_gbd_and_adaptive_show_theorem_2(files, users, memory):
    for scheme in ("gbd", "adaptive"):
        assert theory.rate(scheme, files, users, memory) == formulas.theorem_2(files, users, memory)


def test_bounds_equal_their_definitions_and_lie_under_every_rate():
    for files, users in SYSTEMS:
        for memory in memories(files):
            point = files, users, memory
            bounds = theory.bounds(*point)
            expected = formulas.cut_set(*point), formulas.stc(*point), formulas.yma_bound(*point)
            assert (bounds["cut-set"], bounds["stc"], bounds["yma"]) == expected, point
            assert (
                max(expected)
                <= theory.lower_bound(*point)
                == max(bounds.values())
                <= min(theory.rates(*point).values())
            ), point


@pytest.mark.parametrize(("files", "users"), [(1, 4), (3, 7), (4, 4), (5, 7), (2, 16), (9, 13)])
def test_sums_and_best_are_envelopes(files, users):
    def points(*schemes):
        return [(m, r) for each in schemes for m, (_, r) in formulas.corners(each, files, users, files).items()]

    everything = points("man", "wtp", "yma", "cfl", "ag", "gomez", "gbc")
    for memory in memories(files):
        assert theory.rate("cfl+man", files, users, memory) == formulas.envelope(points("cfl", "man"), memory)
        assert theory.rate("best", files, users, memory) == formulas.envelope(everything, memory)


def test_the_command_gives_rates_bounds_and_piece_counts(ccemu):
    document = json.loads(ccemu("theory", "-N", 3, "-K", 10, "-M", "3/10", "--json").out)
    assert document["rates"]["gbc"] == 2.4
    assert document["exact"]["rates"]["prior"] == "267/110"
    assert document["bounds"].keys() == {"cut-set", "stc", "yma", "yma-2"}
    assert "11,358,880" in ccemu("theory", "-N", 50, "-K", 130, "-M", "200/130").out


def test_the_command_takes_demands_and_leaves_out_what_does_not_apply(ccemu):
    rates = json.loads(ccemu("theory", "-N", 5, "-K", 3, "--demands", "2,2,5", "--json").out)["rates"]
    assert rates["gbc"] == 1
    assert not rates.keys() & {"cfl", "ag", "gomez", "prior"}


def test_a_thousand_users(ccemu):
    assert json.loads(ccemu("theory", "-N", 100, "-K", 1000, "-M", 0.1, "--json").out)["rates"]["gbc"] == 94.95


@pytest.mark.parametrize("arguments", [("gbc", 3, 10, 4), ("gbc", 0, 10, 0), ("gcb", 3, 10, 1), ("cfl", 5, 3, 1)])
def test_bad_points(arguments):
    with pytest.raises(InputError):
        theory.rate(*arguments)


def test_an_own_array_takes_its_demands_as_text_too():
    array = [["*", 1], [1, "*"]]
    assert theory.rate(array, demands="1,2") == Fraction(1, 2)
    assert theory.mirror_rate(array, demands="1,2", network="mirrors:2") is None  # It has no formula there.
