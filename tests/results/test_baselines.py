"""The advantage in every report, and the popularity that schemes and rivals go by."""

from fractions import Fraction

import pytest

from emulator import InputError, Scenario, run
from tests.helpers import as_csv, counted, files_under, inline, verified


def test_the_advantage_is_over_the_least_rival_and_a_loss_is_said_plainly(ccemu):
    keys = {"scheme": "adaptive", "files": 200, "users": 30, "memory": 20, "pieces": 64, "file_size": 6400}
    report = counted(demands="zipf:1.6", **keys)
    assert report.baselines.popular == 6400 * len({each.file for each in report.requests if each.file > 20})
    assert (report.rival, report.baselines.lru) == ("popular", None)
    assert report.advantage == 1 - Fraction(report.bytes.payload + report.bytes.header, report.baselines.popular) < 0
    assert report.saving > 0
    flags = [word for key, value in keys.items() for word in (f"--{key}", value)]
    lead = ccemu("run", *flags, "--demands", "zipf:1.6", "--mode", "count").out.splitlines()[1]
    assert lead.startswith("Coding loses")
    assert "most popular files (popular, counted)" in lead


@pytest.mark.parametrize("demands", ["worst", [1, 1, 1, 2]])
def test_popularity_never_comes_from_the_demands_themselves(demands):
    report = counted(demands=demands, users=4)
    assert (report.baselines.popular, report.rival) == (None, "uncoded")


@pytest.mark.parametrize("form", ["mapping", "numbers", "file", "uniq"])
def test_a_table_may_guess_wrong(tmp_path, form):
    (tmp_path / "counts.csv").write_text("name;count\r\nfile-3;9\r\nfile-2;5\r\n", encoding="utf-16")
    (tmp_path / "uniq").write_text("      9 file-3\n      5 file-2\n")
    table = {
        "mapping": {"file-3": 9, "file-2": 5},
        "numbers": {3: 9, 2: 5},
        "file": tmp_path / "counts.csv",
        "uniq": tmp_path / "uniq",
    }[form]
    report = verified(scheme="popular", memory=1.5, demands=[1, 1, 2, 3], popularity=table, file_size=1000)
    assert report.bytes.payload == report.baselines.popular == 1500
    assert run(Scenario(**report.to_dict()["scenario"])).bytes == report.bytes


def test_a_table_of_other_names_is_refused():
    with pytest.raises(InputError, match="popularity: its table counts none of the files"):
        counted(popularity={"a.mp4": 3})


@pytest.mark.parametrize("scheme", ["popular", "weighted"])
def test_nothing_after_the_warmup_reaches_placement(log, tmp_path, scheme):
    history = [(at, "u0", file, 100) for at, file in enumerate("abbcd")]
    futures = {"one": "xyzzzdddc", "other": "zaaayyyxb"}
    for name, files in futures.items():
        later = [(100 + at * len(name), "u0", file, 100) for at, file in enumerate(files)]
        keys = log(as_csv(history + later)) | {"scheme": scheme, "warmup": "50 s", "memory": 4.5, "mode": "inline"}
        report = run(Scenario(**keys), out=tmp_path / name)
        numbers = {each.file_id: each.file for each in report.requests}
        assert numbers.items() <= {"b": 1, "a": 2, "c": 3, "d": 4, "x": 5, "y": 6, "z": 7}.items()
    assert files_under(tmp_path / "one/caches") == files_under(tmp_path / "other/caches")


@pytest.mark.parametrize("scheme", ["popular", "weighted"])
def test_a_hit_does_not_wait_even_behind_a_busy_link(scheme):
    keys = {"files": 20, "users": 60, "memory": 3, "file_size": 9000, "arrival_rate": 5, "bandwidth": "50 kbit/s"}
    report = verified(scheme=scheme, demands="zipf:2.5", popularity={1: 1e6, 2: 1e6, 3: 1e6}, **keys)
    waits = {each.file <= 3: each.finished_at - each.requested_at for each in report.requests}
    assert max(each.finished_at - each.requested_at for each in report.requests if each.file <= 3) < 0.011
    assert waits[False] > 1


def test_popular_equals_its_baseline_when_users_leave():
    report = inline(scheme="popular", files=9, users=200, memory=2.5, file_size=999, arrival_rate=9, stay=1)
    assert report.bytes.payload == report.baselines.popular > 0


@pytest.mark.parametrize("scheme", ["popular", "weighted"])
def test_worst_demands_are_the_files_that_are_cached_least(scheme):
    report = verified(scheme=scheme, files=20, users=5, memory=10, popularity="zipf:1", file_size=1000)
    assert {each.file for each in report.requests} == {16, 17, 18, 19, 20}
    assert report.baselines.popular == 5000
