"""Memory sharing, `best`, and the points that cannot be run."""

import tracemalloc
from fractions import Fraction

import pytest

from emulator import InputError
from tests import formulas
from tests.helpers import inline, verified


@pytest.mark.parametrize("scheme", ["uncoded", "man", "wtp", "yma", "cfl", "ag", "gomez", "gbc", "ag+yma", "best"])
@pytest.mark.parametrize("memory", ["1/20", "0.45", "1.7", "3.9"])
def test_any_memory_is_within_one_percent_of_the_formula(scheme, memory):
    report = verified(scheme=scheme, files=4, users=7, memory=memory, file_size=1_000_003)
    assert report.rate.measured == pytest.approx(report.rate.theory, rel=0.01)
    assert sum(layer.share for layer in report.split) == 1
    assert sum(layer.share * layer.memory for layer in report.split) == Fraction(memory)
    assert report.bytes.largest_cache <= Fraction(memory) * report.file_size + 100


def test_the_report_shows_the_split(ccemu):
    out = ccemu("run", "--scheme", "cfl+man", "-M", "3/10", "--mode", "inline").out
    assert "9/11 of each file  cfl at M = 1/10" in out
    assert "2/11 of each file  man (t = 4) at M = 6/5, 210 pieces" in out


@pytest.mark.parametrize("memory", [Fraction(step, 7) for step in range(0, 29, 3)])
def test_best_reaches_the_envelope_of_all_corners_on_large_files(memory):
    schemes = ("man", "wtp", "yma", "cfl", "ag", "gomez", "gbc")
    points = [(m, rate) for each in schemes for m, (_, rate) in formulas.corners(each, 4, 7, 4).items()]
    report = verified(scheme="best", files=4, users=7, memory=memory, file_size=420_000)
    assert report.rate.theory == formulas.envelope(points, memory)


def test_best_takes_fewer_pieces_for_small_files():
    system = {"files": 6, "users": 12, "memory": 3, "file_size": 150}
    best = verified(scheme="best", **system)
    assert best.bytes.payload <= verified(scheme="yma", **system).bytes.payload
    assert max(layer.pieces for layer in best.split) < 924


@pytest.mark.parametrize(("files", "users", "memory"), [(5, 130, 2.5), (40, 30, 19), (3, 1000, "1%"), (2, 400, 1.999)])
def test_best_never_refuses(files, users, memory):
    report = verified(scheme="best", files=files, users=users, memory=memory, file_size=3000)
    assert report.bytes.payload <= report.bytes.uncoded + min(files, users)


def test_too_many_pieces_are_refused_before_memory_is_taken():
    tracemalloc.start()
    with pytest.raises(InputError, match=r"11,358,880 pieces.*nearest that runs is memory = 10/13.*scheme = best"):
        inline(scheme="man", files=50, users=130, memory="200/130")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"file_size": "900 GB", "files": 500}, "lower file_size"),
        ({"scheme": "uncoded", "users": 1_000_000, "memory": 2, "file_size": "100 MB"}, "for the caches"),
        ({"scheme": "gbd", "users": 5000, "pieces": 1_000_000}, "lower pieces or users"),
        ({"files": 1000, "users": 1_000_000}, "or lower users or files"),
        ({"scheme": "man", "files": 1000, "users": 1_000_000, "memory": 500}, r"about 10\^301027 pieces"),
        ({"scheme": "best", "files": 20_000, "users": 20_000, "memory": 3}, "400,000,000 terms.*lower users or files"),
    ],
)
def test_a_run_that_cannot_fit_says_what_to_lower(keys, fix):
    with pytest.raises(InputError, match=fix):
        inline(**keys)
