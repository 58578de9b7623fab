"""The user's own scheme, as an array or as a class."""

import runpy
import sys
from fractions import Fraction
from itertools import product

import pytest

from emulator import InputError, Scenario, Scheme, compare, run
from tests.helpers import ROOT, SCENARIOS, inline, verified

Pairs = runpy.run_path(str(SCENARIOS / "own_scheme.py"))["Pairs"]

# man for K = 3 and t = 1, whose rate is 1.
SPELLINGS = {
    "csv": "*,1,2\n1,*,3\n2,3,*\n",
    "from zero": "*,0,1\n0,*,2\n1,2,*",
    "semicolons": "*;1;2\r\n1;*;3\r\n2;3;*\r\n\r\n",
    "tabs": "*\t1\t2\n1\t*\t3\n2\t3\t*\n",
    "spaces": "  ∗  1  2\n  1  ∗  3\n  2  3  ∗\n",
    "quoted": '\ufeff"*","1","2"\n"1","*","3"\n"2","3","*"\n',
    "header": "user 1,user 2,user 3\n*,1,2\n1,*,3\n2,3,*\n",
    "numbered users": "1 2 3\n* 1 2\n1 * 3\n2 3 *",
    "numbered users and pieces": ",1,2,3\n1,*,1,2\n2,1,*,3\n3,2,3,*",
    "labels without a corner": "u1 u2 u3\np1 * 1 2\np2 1 * 3\np3 2 3 *",
    "markdown": (
        "Table 1\n\n| piece | A | B | C |\n|:--|--|--|--|\n| P1 | \\* | 1 | 2 "
        "|\n| P2 | 1 | \\* | 3 |\n| P3 | 2 | 3 | \\* |"
    ),
    "python": "array = [\n    ['*', 1, 2],\n    [1, '*', 3],\n    [2, 3, '*'],\n]",
    "numpy": "np.array([[-1, 0, 1], [0, -1, 2], [1, 2, -1]])",
    "printed numpy": "[[0. 1. 2.]\n [1. 0. 3.]\n [2. 3. 0.]]",
    "matlab": "A = [0, 1, 2; % first\n 1, 0, 3\n 2, 3, 0];",
    "crosses": "x 1 2\n1 x 3\n2 3 x",
    "empty cells": "\t1\t2\n1\t\t3\n2\t3\t\n",
    "letters": "*,a,b\na,*,c\nb,c,*",
    "pairs": "* (1,2) (1, 3)\n(1, 2) * (2,3)\n(1,3) (2,3) *",
    "sets": '*,"{1,2}","{1,3}"\n"{1,2}",*,"{2,3}"\n"{1,3}","{2,3}",*',
    "double spaced": "*,1,2\n\n1,*,3\n\n2,3,*",
    "latex with labels": "\\begin{tabular}{c|ccc} & $U_1$ & $U_2$ & $U_3$\\\\ $W_1$ & * & 1 & 2\\\\ $W_2$ & 1 & * & 3\\\\ $W_3$ & 2 & 3 & *\\end{tabular}",  # noqa: E501
    "latex rows": "\\ast & 1 & 2 \\\\\n1 & \\ast & 3 \\\\ 2 & 3 & *",
    "latex array": "\\left(\\begin{array}{ccc}\n$*$ & 1 & 2 \\\\ \\hline\n1 & * & 3 \\\\[2pt]\n2 & 3 & * \\\\\n\\end{array}\\right)",  # noqa: E501
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_array_however_it_is_written(tmp_path, spelling, encoding):
    (tmp_path / "array").write_bytes(SPELLINGS[spelling].encode(encoding))
    report = verified(scheme=f"pda:{tmp_path / 'array'}", file_size=300)
    assert (report.scenario.users, report.scenario.memory, report.rate.measured, report.rate.theory) == (3, 1, 1, 1)


def test_every_demand_of_the_example_array():
    for demands in product((1, 2), repeat=6):
        report = verified(scheme=f"pda:{SCENARIOS / 'array.csv'}", files=2, demands=demands, file_size=40)
        assert (report.bytes.payload, report.bytes.largest_cache) == (40, 40)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("*,1,1\n1,*,3\n2,3,*", r"\(row 1, column 2\) and \(row 1, column 3\) both hold 1 in one row"),
        ("*,1,2\n3,*,1\n2,3,*", r"\(row 1, column 2\) and \(row 2, column 3\) both hold 1, so \(row 1, column 3\)"),
        ("*,1,2\n*,*,3\n2,3,*", "column 1 has 2 stars where column 2 has 1"),
        ("*,1,2\n1,x,3\n2,3,*", "line 2: the cell in row 2, column 2 is 'x'"),
        ("*,1,2\n1,*\n2,3,*", "line 2: row 2 has 2 cells"),
        ("\n\n", "holds no array"),
        ("*,1\n1,*\n\n*,2\n2,*", "two arrays, at lines 1 and 4"),
        ("a = [0 1; 1 0]\nb = [0 1 2; 1 0 3; 2 3 0]", "two arrays"),
        ("u1,u2,u3\n*,1,\n1,*,", "last column is empty"),
        ("*,1,\n1,*,", "last column is empty"),
        ("*,1,2\n*,3,4\n1,*,5\n3,*,6", "its transpose is"),
    ],
)
def test_an_invalid_array_gets_its_cells(tmp_path, text, complaint):
    (tmp_path / "array").write_text(text)
    with pytest.raises(InputError, match=complaint):
        inline(scheme=f"pda:{tmp_path / 'array'}")


@pytest.mark.parametrize("key", ["users", "memory"])
def test_an_array_fixes_users_and_memory(key):
    with pytest.raises(InputError, match=f"{key}: .* fixes"):
        inline(scheme=f"pda:{SCENARIOS / 'array.csv'}", **{key: 2})


@pytest.mark.parametrize("mode", ["inline", "process", "udp"])
def test_a_class_runs_in_every_mode(mode):
    report = run(Scenario(scheme=Pairs, files=6, users=6, memory=3, file_size=10_000, mode=mode))
    assert report.ok
    assert report.rate.measured == report.rate.theory == Fraction(3, 2)
    assert report.to_dict()["scenario"]["scheme"] == "Pairs"


def test_the_walk_through_is_the_script_and_prints_what_it_says(processes):
    page = (ROOT / "docs" / "own-scheme.md").read_text()
    code = page.split("```python\n")[1].split("```")[0]
    script = processes.start(sys.executable, "-c", code)
    assert script.status() == 0
    assert script.out.strip() in page
    assert code.split("class ")[1] in (SCENARIOS / "own_scheme.py").read_text()


def test_a_scheme_that_cannot_be_decoded_gets_no_rate():
    class Forgetful(Pairs):
        def packets(self, demands):
            return list(super().packets(demands))[:-1]

    report = inline(scheme=Forgetful, files=4, users=4, memory=2, file_size=100)
    assert not report.ok
    assert report.rate.measured is report.rate.theory is report.rate.wire is report.saving is None
    assert [request.status for request in report.requests] == ["verified", "verified", "failed", "failed"]
    assert "user 3 cannot decode piece W[3,right]" in report.requests[2].reason


@pytest.mark.parametrize("mode", ["inline", "process"])
def test_an_overfull_cache_names_the_user_and_the_piece(mode):
    class Greedy(Pairs):
        def cache(self, user):
            return super().cache(user) + [(1, "left")] * (user == 2)

    with pytest.raises(InputError, match=r"overfills the cache of user 2.*W\[1,left\]"):
        run(Scenario(scheme=Greedy, files=4, users=4, memory=2, file_size=100, mode=mode))


@pytest.mark.parametrize(
    ("packets", "complaint"),
    [
        (lambda *_: [(1, "middle")], r"lists \(1, 'middle'\), which is no piece"),
        (lambda *_: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_mistake_in_the_class_is_named(packets, complaint):
    with pytest.raises(InputError, match=complaint):
        inline(scheme=type("Mistaken", (Pairs,), {"packets": packets}), files=4, users=4, memory=2, file_size=100)


def test_a_class_may_cache_xors():
    class TwoFiles(Scheme):
        """The corner (1/2, 1) of two files and two users."""

        def pieces(self):
            return 2

        def cache(self, user):
            return [[(1, user), (2, user)]]

        def packets(self, demands):
            return [(demands[1], 2), (demands[2], 1)]

    for demands in product((1, 2), repeat=2):
        assert verified(scheme=TwoFiles, files=2, memory="1/2", demands=demands, file_size=64).rate.measured == 1


def test_count_mode_believes_a_class_only_once_it_has_decoded_tiny_files():
    class Silent(Pairs):
        def packets(self, demands):
            return list(super().packets(demands))[:1]

    keys = {"files": 6, "users": 6, "memory": 3, "file_size": "100 GB", "mode": "count"}
    assert run(Scenario(scheme=Pairs, **keys)).rate.measured == Fraction(3, 2)
    comparison = compare(Scenario(**keys), [Silent, "uncoded"], repeats=2, jobs=1)
    assert [row["scheme"] for row in comparison.ranking] == ["uncoded"]
    assert "user 3 cannot decode" in comparison.refused[0]["reason"]
