"""An array or a class, wherever a built-in name goes."""

import json
import runpy
from fractions import Fraction

import numpy as np
import pytest

from emulator import DeliveryArray, InputError, Scenario, Scheme, compare, sweep, theory
from tests.helpers import SCENARIOS, verified

FILE = SCENARIOS / "array.csv"
# (K, F, Z, S) = (6, 4, 2, 4)
ROWS = [[cell if cell == "*" else int(cell) for cell in line.split(",")] for line in FILE.read_text().split()]
Pairs = runpy.run_path(str(SCENARIOS / "own_scheme.py"))["Pairs"]
QUICK = Scenario(files=6, file_size=6000, mode="count")


def with_stars_as(star):
    return [[star if cell == "*" else cell for cell in row] for row in ROWS]


@pytest.mark.parametrize(
    "scheme",
    [
        ROWS,
        tuple(map(tuple, ROWS)),
        np.array(ROWS),
        with_stars_as(None),
        np.array(with_stars_as(0)),
        np.array(with_stars_as(-1)),
        np.array(with_stars_as(np.nan)),
        np.ma.masked_equal(with_stars_as(9), 9),
        DeliveryArray(ROWS, "Mine"),
        f"pda:{FILE}",
        f"Mine = pda:{FILE}",
    ],
)
def test_an_array_in_any_form_runs_and_has_its_formula(scheme):
    report = verified(scheme=scheme, files=6, file_size=400)
    assert (report.rate.measured, report.scenario.users, report.scenario.memory) == (1, 6, 3)
    assert (theory.rate(scheme), theory.rate(scheme, 6, 6, 3), theory.pieces(scheme)) == (1, 1, 4)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["*", 1], [2, "*", 3]], "row 2 has 3 cells"),
        ([["*", 1], [1, 1]], r"\(row 1, column 2\)"),
        ([[1, "*", 1], [2, 1, "*"]], "no valid placement"),  # in a file, the first column would be labels
        (np.zeros(3), "will not do"),
        ([], "will not do"),
    ],
)
def test_bad_rows_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        theory.rate(rows)


def test_theory_takes_an_array_on_a_network_and_holds_it_to_its_system():
    assert theory.rate(ROWS, network="d2d") == Fraction(3, 2)
    assert theory.mirror_rate(ROWS, network="mirrors:2", mirror_memory="50%") == 1
    assert theory.rate(ROWS, 12, 12, caches=6) == 2
    with pytest.raises(InputError, match="fixes K = 6"):
        theory.rate(ROWS, 6, 8)
    with pytest.raises(InputError, match="fixes M = 3"):
        theory.rate(ROWS, 6, 6, 1)


def test_theory_takes_a_classs_formula_or_counts_its_packets():
    class Unsaid(Pairs):
        rate = Scheme.rate

    class Silent(Unsaid):
        def packets(self, demands):
            return []

    assert theory.rate(Pairs, 8, 8, 4) == theory.rate(Unsaid, 8, 8, 4) == 2
    assert theory.pieces(Pairs, 8, 8, 4) == 2
    with pytest.raises(InputError, match="Silent has no rate, since user 1 cannot decode"):
        theory.rate(Silent, 8, 8, 4)


def test_an_array_fixes_k_and_m_for_a_comparison():
    class Labelled(Pairs):
        label = "In pairs"

    comparison = compare(QUICK, ["man", DeliveryArray(ROWS, "Mine"), Labelled], repeats=2, jobs=1)
    assert {row["scheme"]: row["payload"] for row in comparison.ranking} == {
        "man": 4500,
        "Mine": 6000,
        "In pairs": 9000,
    }
    assert (comparison.scenario["users"], comparison.scenario["memory"], comparison.refused) == (6, "3", [])


@pytest.mark.parametrize(("keys", "system"), [({"users": 8}, (8, "3")), ({"memory": 1}, (6, "1"))])
def test_what_is_given_stands_and_the_verdict_says_who_is_missing(keys, system):
    comparison = compare(QUICK.replace(**keys), f"Mine=pda:{FILE},man", repeats=2, jobs=1)
    assert (comparison.scenario["users"], comparison.scenario["memory"]) == system
    assert comparison.verdict.endswith("That is without Mine, which did not run.")


@pytest.mark.slow
def test_an_array_fixes_k_and_m_for_a_sweep_and_counts_by_its_cells(tmp_path):
    result = sweep(QUICK, {"scheme": [np.array(ROWS), "man"]}, out=tmp_path, jobs=1)
    assert [row["measured"] for row in result.summary] == [1, 0.75]
    assert sweep(QUICK, {"scheme": [np.array(ROWS), "man"]}, out=tmp_path).runs == result.runs
    with pytest.raises(InputError, match="a different scenario"):
        sweep(QUICK, {"scheme": [DeliveryArray(ROWS[::-1], result.axes["scheme"][0]), "man"]}, out=tmp_path)


def test_labels_must_tell_schemes_apart():
    with pytest.raises(InputError, match="two are called A"):
        compare(QUICK, [DeliveryArray(ROWS, "A"), DeliveryArray(ROWS[::-1], "A")])
    with pytest.raises(InputError, match="built-in scheme's name"):
        DeliveryArray(ROWS, "uncoded")


def test_on_the_command_line(ccemu, tmp_path):
    schemes = f"pda:{FILE},man,{SCENARIOS / 'own_scheme.py'}:Pairs"
    found = json.loads(ccemu("compare", "--schemes", schemes, "-N", 6, "--mode", "count", "--repeats", 1, "--json").out)
    assert [(row["scheme"], row["payload"]) for row in found["ranking"]][1:] == [(f"pda:{FILE}", 1e6), ("Pairs", 1.5e6)]
    rates = json.loads(ccemu("theory", "--schemes", schemes, "--json").out)["rates"]
    assert rates == {f"pda:{FILE}": 1, "man": 0.75, "Pairs": 1.5}
    (tmp_path / "s.toml").write_text("files = 6\nmode = 'count'")
    assert "Pairs" in ccemu("sweep", "s.toml", "--schemes", schemes, "--jobs", 1).out
    assert "it has Pairs" in ccemu("run", "--scheme", f"{SCENARIOS / 'own_scheme.py'}:Other").err


def test_a_scenario_file_runs_no_code(ccemu, tmp_path):
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    (tmp_path / "s.toml").write_text("scheme = 'mine.py:Mine'")
    assert "only --scheme" in ccemu("run", "s.toml").err
    assert not (tmp_path / "ran").exists()
