"""A researcher's own array under each network's rule."""

from fractions import Fraction

import pytest

from emulator import InputError, Scenario, run
from tests.helpers import SCENARIOS, inline
from tests.topologies.cases import NETWORKS, SIX, array_file, exact

# (K, F, Z, S) = (6, 4, 2, 4)
SIX_COLUMNS = f"pda:{SCENARIOS / 'array.csv'}"


@pytest.mark.parametrize(
    ("keys", "share", "rate", "last_hop"),
    [
        ({"network": "ring:2", "users": 12}, Fraction(1, 4), 2, 2),
        ({"network": "antennas:2", "users": 12}, Fraction(1, 2), 1, 1),
        ({"network": "antennas:2", "users": 11}, Fraction(1, 2), 1, 1),
        ({"network": "mirrors:2", "mirror_memory": "50%"}, Fraction(1, 2), 3, 1),
        ({"network": "mirrors:6"}, Fraction(1, 2), 1, Fraction(1, 2)),
    ],
)
def test_a_rule_turns_an_ordinary_array_into_a_delivery(keys, share, rate, last_hop):
    report = exact(scheme=SIX_COLUMNS, files=12, **keys)
    assert (report.scenario.memory, report.rate.measured, report.rate.theory) == (12 * share, rate, rate)
    assert report.links[-1].rate == last_hop


@pytest.mark.parametrize(
    "keys",
    [
        *(SIX | NETWORKS[name] for name in ("ring", "odd ring", "d2d", "antennas")),
        SIX | NETWORKS["subsets"] | {"memory": "3/2"},
        SIX | {"network": "ring:2", "files": 9, "users": 9, "memory": 3},
    ],
)
def test_the_array_that_a_run_writes_runs_again(tmp_path, keys):
    first = run(Scenario(**keys, mode="inline"), out=tmp_path)
    again = inline(**keys | {"scheme": f"pda:{tmp_path / 'arrays/array-1.csv'}", "memory": None})
    assert again.ok
    assert (again.scenario.memory, again.bytes.payload) == (first.scenario.memory, first.bytes.payload)


@pytest.mark.parametrize(
    ("keys", "rows", "message"),
    [
        (
            {"network": "antennas:2"},
            "* 1 2 3; 1 * 3 2; 2 3 * 1; 3 2 1 *",
            r"\(row 1, column 2\), .* 2 antennas allow 2",
        ),
        (
            {"network": "antennas:2"},
            "* 1 1 4; 1 * 2 2; 1 2 * 3; 4 4 3 *",
            r"\(row 2, column 1\) and \(row 3, column 1\)",
        ),
        ({"network": "antennas:2", "users": 8}, "* 1 1 4; 1 * 2 2; 3 2 * 3; 4 4 3 *", "valid for one antenna"),
        ({}, "* 1 1 4; 1 * 2 2; 3 2 * 3; 4 4 3 *", "in one row"),
        ({"network": "ring:2"}, "* 1 2; 1 * 3; 2 3 *", r"no cache can hold the star at \(row 1, column 1\)"),
        ({"network": "ring:2", "users": 5}, "* 1 2; 1 * 3; 2 3 *", "has 3 columns, but ring:2 with K = 5 takes 5"),
        ({"network": "d2d"}, "* 1; 1 *; 2 3", "row 3 has no star"),
    ],
)
def test_an_array_that_does_not_fit_is_refused_by_its_cells(tmp_path, keys, rows, message):
    with pytest.raises(InputError, match=message):
        inline(scheme=array_file(tmp_path, rows), **keys)


def test_three_antennas_run_what_two_cannot(tmp_path):
    latin_square = array_file(tmp_path, "* 1 2 3; 1 * 3 2; 2 3 * 1; 3 2 1 *")
    assert exact(scheme=latin_square, files=4, network="antennas:3").rate.measured == Fraction(3, 4)


def test_a_symbol_with_one_user_is_sent_by_another(tmp_path):
    report = exact(scheme=array_file(tmp_path, "* 1 2; 1 * 3; 2 4 *"), files=3, network="d2d")
    assert report.rate.measured == report.rate.theory == Fraction(2 + 2 + 1 + 1, 3)
