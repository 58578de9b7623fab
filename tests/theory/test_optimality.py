"""The bounds that meet the schemes, mean rates, and the curves."""

import csv
import json
from fractions import Fraction
from itertools import product

import pytest

from emulator import InputError, Scenario, sweep, theory
from tests import formulas
from tests.helpers import SCENARIOS


@pytest.mark.parametrize(
    ("point", "bound"), [((1000, 5, 500), "3/4"), ((2, 3, "11/10"), "17/30"), ((3, 3, "7/6"), "8/9")]
)
def test_known_values(point, bound):
    assert theory.lower_bound(*point) == Fraction(bound)


def test_tians_bound_for_three_users_is_passed_by_one_that_man_meets():
    assert theory.bounds(3, 3, "7/6")["tian"] == Fraction(5, 6)
    assert theory.bounds(3, 3, "7/6")["yma-2"] == theory.rate("man", 3, 3, "7/6") == Fraction(8, 9)


def test_the_newer_bounds_raise_the_older_and_stay_under_the_best_rate():
    points = raised = met = 0
    for files, users in product([*range(2, 13), 40], range(2, 9)):
        for memory in (Fraction(i * files, 3 * users) for i in range(1, 3 * users)):
            point = files, users, memory
            older = max(formulas.cut_set(*point), formulas.stc(*point), formulas.yma_bound(*point))
            bound, rate = theory.lower_bound(*point), theory.rate("best", *point)
            assert bound <= rate and (theory.optimality("best", *point) == "optimal") == (bound == rate)
            points, raised, met = points + 1, raised + (bound > older), met + (rate == bound > older)
    assert (points, raised, met) == (1176, 609, 407)


def test_means_are_those_over_all_demands_and_lie_over_their_bound():
    for files, users in product(range(1, 5), repeat=2):
        for memory in (Fraction(i * files, 8) for i in range(9)):
            means, every = (
                theory.rates(files, users, memory, "uniform"),
                list(product(range(1, files + 1), repeat=users)),
            )
            for name in means.keys() & {"yma", "ag", "gbd", "best"}:
                assert means[name] == sum(theory.rate(name, files, users, memory, d) for d in every) / len(every)
            bound = theory.lower_bound(files, users, memory, "uniform")
            assert bound <= min(means.values()) and bound <= theory.lower_bound(files, users, memory)
    assert theory.lower_bound(3, 3, 0, "uniform") == Fraction(19, 9)


def test_only_plain_caches_are_optimal_with_uncoded_placement():
    assert theory.optimality("gbc", 3, 10, "3/10") == "optimal with uncoded placement"
    assert theory.optimality("man", 3, 10, "3/10") is None
    assert theory.optimality("cfl", 3, 10, "1/10") == "optimal"
    # Here coded caches send just what the best plain ones do, or less.
    assert theory.rate("ag", 4, 6, "1/2") < theory.rate("yma", 4, 6, "1/2")
    assert theory.optimality("ag", 4, 6, "1/2") is None
    with pytest.raises(InputError, match="only if it decodes"):
        theory.optimality([["*", 1], [1, "*"]], 2, 2)


def test_the_command_labels_rates(ccemu, tmp_path):
    def document(*words):
        return json.loads(ccemu("theory", "-N", 3, "-K", 3, "-M", 1, "--json", *words).out)

    assert document()["optimality"]["man"] == "optimal" and "uncoded" not in document()["optimality"]
    assert document("--demands", "1,1,2")["optimality"] == document("--network", "d2d")["optimality"] == {}
    mean = document("--demands", "uniform")
    assert (mean["demands"], mean["exact"]["rates"]["yma"], mean["lower_bound"]) == ("uniform", "26/27", 26 / 27)
    (tmp_path / "a.csv").write_text("*,1,2\n1,*,3\n2,3,*\n")
    assert document("--schemes", "A=pda:a.csv")["optimality"]["A"] == "optimal"
    mean = document("--schemes", "A=pda:a.csv", "--demands", "uniform")
    assert mean["rates"]["A"] == 1 and "A" not in mean["optimality"]
    assert "worst, uniform" in ccemu("theory", "-N", 3, "-K", 3, "--demands", "zipf:1").complaint


def corners_in(folder):
    found = {}
    for row in csv.DictReader((folder / "corners.csv").read_text().splitlines()):
        found.setdefault(row["scheme"], {})[Fraction(row["memory_exact"])] = Fraction(row["rate_exact"])
    return found


def test_the_curves_and_their_corners(ccemu, tmp_path):
    assert ccemu("theory", "-N", 10, "-K", 20, "--out", "out").status == 0
    assert (tmp_path / "out/tradeoff.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "out/tradeoff.pdf").read_bytes().startswith(b"%PDF")
    found = corners_in(tmp_path / "out")
    for scheme in ("uncoded", "man", "wtp", "yma", "cfl", "ag", "gomez"):
        expected = formulas.corners(scheme, 10, 20, 10) | (
            formulas.corners("cfl", 10, 20, 10) if scheme == "ag" else {}
        )
        assert found[scheme] == {memory: rate for memory, (_, rate) in expected.items()}
    everything = [point for own in found.values() for point in own.items()]
    assert all(formulas.envelope(list(found["best"].items()), memory) <= rate for memory, rate in everything)
    (tmp_path / "out/corners.csv").write_text("my own")
    assert "would be lost" in ccemu("theory", "-N", 2, "-K", 2, "--out", "out").complaint


def test_curves_of_means_of_networks_and_of_a_class(ccemu, tmp_path):
    ccemu("theory", "-N", 3, "-K", 3, "--demands", "uniform", "--schemes", "yma,gbd", "--out", "a")
    assert corners_in(tmp_path / "a") == {"yma": {0: Fraction(19, 9), 1: Fraction(26, 27), 2: Fraction(1, 3), 3: 0}}
    ccemu("theory", "-N", 4, "-K", 4, "--network", "d2d", "--out", "b")
    assert corners_in(tmp_path / "b")["man"] == {1: 3, 2: 1, 3: Fraction(1, 3), 4: 0}
    system, examples = ("theory", "-N", 2, "-K", 4, "-M", "2/3", "--out", "c"), SCENARIOS / "coded_caches.py"
    ccemu(*system, "--schemes", f"{examples}:Mixed,best")
    assert corners_in(tmp_path / "c")["Mixed (checked)"] == {Fraction(2, 3): 1}
    assert "cannot decode" in ccemu(*system, "--schemes", f"{examples}:FirstTry").complaint
    assert "sweep over memory" in ccemu(*system, "--max-pieces", 4).complaint


def test_a_sweep_over_memory_shows_the_bound(ccemu, tmp_path):
    swept = sweep(Scenario(scheme="man", files=3, users=3, file_size=600, mode="count"), {"memory": [1, "7/6"]}, jobs=1)
    line = next(each for each in swept.plot(what="rate").get_lines() if "lower bound" in each.get_label())
    assert list(line.get_ydata()) == pytest.approx([1, 8 / 9]) and "Bound" in swept.to_latex()
    (tmp_path / "s.toml").write_text('scheme = "man"\nusers = 3\nmode = "count"\n[sweep]\nmemory = ["7/6"]\n')
    assert ccemu("sweep", "s.toml", "--jobs", 1).out.splitlines()[0].split()[-1] == "bound"
