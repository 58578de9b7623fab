"""`ccemu array`."""

import json

import pytest

from tests.helpers import SCENARIOS


def checked(ccemu, path, *options):
    outcome = ccemu("array", path, "--json", *options)
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def test_an_array_that_ties(ccemu):
    found = checked(ccemu, SCENARIOS / "array.csv")
    assert [found[key] for key in ("users", "pieces", "stars", "symbols", "rate", "gain")] == [6, 4, 2, 4, 1, 3]
    assert [(each["standing"], each["pieces"], each["rate"]) for each in found["built_in"]] == [("ties", 4, 1)]
    assert "its rate is 1 and its coding gain 3" in ccemu("array", SCENARIOS / "array.csv").out


def test_an_array_that_is_beaten_and_one_that_is_invalid(ccemu, tmp_path):
    (tmp_path / "worse").write_text("* 1 2\n1 * 3\n2 4 *")
    best = checked(ccemu, "worse")["built_in"][0]
    assert (best["standing"], best["rate"], best["pieces"], best["stars"]) == ("beats", 1, 3, 1)
    (tmp_path / "two").write_text("* 1 1 4\n1 * 2 2\n3 2 * 3\n4 4 3 *")
    outcome = ccemu("array", "two")
    assert (outcome.status, "(row 1, column 2) and (row 1, column 3)" in outcome.err) == (2, True)
    assert checked(ccemu, "two", "--antennas", 2)["gain"] == 3


@pytest.mark.parametrize("form", ["csv", "latex"])
@pytest.mark.parametrize(
    ("system", "shape"),
    [
        ("-K 6 -N 6 -M 3 --max-pieces 4", [6, 4, 2, 4]),
        ("-K 6 -N 12 -M 6", [6, 20, 10, 15]),
        ("-K 24 -M 50% --max-pieces 32", [24, 32, 16, 64]),
        ("-K 4 -M 0", [4, 1, 0, 4]),
        ("-K 4 -M 4", [4, 1, 1, 0]),
        ("-K 6 -M 2 --antennas 2", [6, 3, 1, 3]),
    ],
)
def test_the_best_built_in_array_reads_back_and_nothing_beats_it(ccemu, tmp_path, form, system, shape):
    (tmp_path / "best").write_text(ccemu("array", *system.split(), "--format", form).out)
    found = checked(ccemu, "best", *system.split()[-2:] * ("antennas" in system))
    assert [found[key] for key in ("users", "pieces", "stars", "symbols")] == shape
    assert {each["standing"] for each in found["built_in"]} == {"ties"}


@pytest.mark.parametrize("arguments", ["", "-K 4", "a.csv -K 4", "missing.csv", "-K 4 -M 5", "-K 4 -M 1 --antennas 0"])
def test_bad_input(ccemu, arguments):
    outcome = ccemu("array", *arguments.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
