"""A library that changes, under a running server and between two."""

import json
import os
import shutil
import threading
from random import Random

import pytest

from tests.helpers import PATIENCE, Relay, bytes_held, change, fetched, files_under, joining, report_of, wait_until

ADAPTIVE = ("--scheme", "adaptive", "-M", "30%", "--max-wait", 0)


def second_day(films, library):
    """The new file comes first by name, so every other one gets a new number."""
    return (
        lambda: films("film-05", 101_000),
        lambda: films("a new one", 97_000),
        (library.path / "film-09").unlink,
    )


def size_of(library):
    return sum(map(len, files_under(library.path).values()))


@pytest.mark.many_cases(keep_every=4)
@pytest.mark.parametrize("between", ["running", "restarted", "restarted without its state", "a new user comes first"])
def test_a_returning_user_gets_only_the_difference(serve, ccemu, films, library, state_home, tmp_path, between):
    server, first_day = serve(*ADAPTIVE, "--out", "record"), files_under(library.path)
    first = ccemu(*joining(server, "a", "*"))
    assert (first.status, files_under(tmp_path / "out-a")) == (0, first_day)
    assert fetched(first) == bytes_held(tmp_path / "cache-a") == pytest.approx(0.3 * size_of(library), rel=0.01)
    if between == "running":
        change(server, *second_day(films, library))
    else:
        assert report_of(server)["bytes"]["placement"] == fetched(first)
        if between.endswith("state"):
            shutil.rmtree(state_home)
        [step() for step in second_day(films, library)]
        server = serve(*ADAPTIVE, "--out", "record")
    others = fetched(ccemu(*joining(server, "b"))) if between.endswith("first") else 0
    second = ccemu(*joining(server, "a", "*"))
    assert (second.status, files_under(tmp_path / "out-a")) == (0, first_day | files_under(library.path))
    # The two new files' shares, and at most a piece of each other file for rounding.
    assert 0.29 * 198_000 < fetched(second) < 0.3 * 198_000 + 12 * 400 < fetched(first) / 5
    assert bytes_held(tmp_path / "cache-a") <= 0.3 * size_of(library)
    assert second.err.count("verified") == 2

    report = report_of(server)
    assert report["bytes"]["placement"] == fetched(second) + (fetched(first) if between == "running" else others)
    assert [each["name"] for each in report["requests"][-2:]] == ["a new one", "film-05"]
    assert (report["ok"], report["advantage"] is None) == (True, between == "running")
    assert json.loads(ccemu("report", "record", "--json").out) | {"timing": 0} == report | {"timing": 0}
    assert ccemu("decode", "cache-a", "record/broadcast.bin", "--out", "again").status == 0
    assert set(files_under(tmp_path / "again")) == {"a new one", "film-05"}


@pytest.mark.many_cases(keep_every=6)
@pytest.mark.parametrize(
    "options",
    [
        ("--scheme", "gbd", "-M", 4, "--pieces", 300),
        ("--scheme", "weighted", "-M", "30%", "--caches", 2),
        ("--scheme", "adaptive", "-M", "1,5", "-K", 2, "--policy", "batch"),
        ("--scheme", "uncoded", "-M", "400 kB"),
        ("--scheme", "man", "-K", 4, "-M", "30%"),
        ("--scheme", "gbc", "-K", 4),
    ],
    ids=lambda options: options[1],
)
def test_other_layouts_keep_what_they_can(serve, ccemu, films, library, tmp_path, options):
    server = serve(*options, "--max-wait", 0)
    first = ccemu(*joining(server, "a"))
    change(server, *second_day(films, library), (library.path / "film-10").unlink)
    second = ccemu(*joining(server, "a", "."))
    assert (second.status, files_under(tmp_path / "out-a")) == (0, files_under(library.path))
    assert 0 < fetched(second) < fetched(first) / 3
    assert "full refill" not in server.err + second.err


def test_files_of_one_size_keep_their_pieces_when_a_far_larger_one_comes(serve, ccemu, films, library):
    for number in range(12):
        films(f"film-{number:02}", 50_000)
    server = serve(*ADAPTIVE)
    ccemu(*joining(server, "a"))
    change(server, lambda: films("large", 3_000_000))
    second = ccemu(*joining(server, "a", "large", "film-03"))
    assert (second.status, fetched(second)) == (0, pytest.approx(900_000, abs=12 * 196))


def test_a_layout_that_codes_across_files_says_that_it_takes_a_full_refill(serve, ccemu, library, tmp_path):
    server = serve("--scheme", "cfl", "-K", 6, "--max-wait", 0)
    first = ccemu(*joining(server, "a", "z"))
    assert "cache kept" in ccemu(*joining(server, "a")).err
    change(server, lambda: (library.path / "z").write_bytes(os.urandom(70_000)))
    second = ccemu(*joining(server, "a", "z"))
    assert (second.status, fetched(second)) == (0, fetched(first))
    assert (tmp_path / "out-a/z").read_bytes() == (library.path / "z").read_bytes()
    assert all("codes across files" in each.err and "full refill" in each.err for each in (server, second))


@pytest.mark.slow
@pytest.mark.parametrize("settle", [0.3, PATIENCE / 60])
def test_requests_under_way_get_a_whole_version(serve, processes, films, library, tmp_path, settle):
    server = serve(*ADAPTIVE, "--max-wait", 1.5, "--settle", settle)
    users = {name: processes.ccemu(*joining(server, name, name)) for name in ("film-01", "film-02", "film-03")}
    wait_until(lambda: server.err.count(" requests ") >= 3)
    old = files_under(library.path)
    films("film-01", 5000)
    (library.path / "film-03").unlink()
    statuses, new = [user.status() for user in users.values()], files_under(library.path)
    assert statuses in ([0, 0, 2], [0, 0, 0])
    for name in users:
        assert files_under(tmp_path / f"out-{name}").get(name) in (old[name], new.get(name))
    assert report_of(server)["ok"]


@pytest.mark.slow
def test_a_file_is_taken_in_only_once_it_has_stopped_changing(serve, ccemu, processes, library, tmp_path):
    server, parts, is_done = serve(*ADAPTIVE, "--settle", 2), [], threading.Event()

    def write_slowly():
        with (library.path / "z").open("wb", buffering=0) as file:
            while not is_done.wait(0.05):
                parts.append(Random(len(parts)).randbytes(100))
                file.write(parts[-1])

    (writer := threading.Thread(target=write_slowly)).start()
    try:
        wait_until(lambda: "z" in json.loads(ccemu("join", server.address, "--list", "--json").out)["changing"], 0.1)
        user = processes.ccemu(*joining(server, "a", "z", "one"))
        user.wait_for("verified")
        assert (set(files_under(tmp_path / "out-a")), "waiting for z" in user.err) == ({"one"}, True)
    finally:
        is_done.set()
        writer.join()
    assert (user.status(), (tmp_path / "out-a/z").read_bytes()) == (0, b"".join(parts))


@pytest.mark.slow
def test_a_server_outlives_a_library_that_shrinks_and_vanishes(serve, ccemu, films, library, tmp_path):
    server = serve("--scheme", "adaptive", "-M", 6, "--max-wait", 0)
    ccemu(*joining(server, "a"))
    library.path.rename(tmp_path / "away")
    server.wait_for("nothing can be served")
    assert "no files" in ccemu(*joining(server, "a", "film-01")).complaint
    change(server, lambda: (tmp_path / "away").rename(library.path))
    assert "cache kept" in ccemu(*joining(server, "a")).err
    change(server, *(each.unlink for each in sorted(library.path.iterdir())[2:]))
    assert ccemu(*joining(server, "a", "film-01")).status == 0
    assert bytes_held(tmp_path / "cache-a") == size_of(library)


@pytest.mark.slow
def test_an_update_that_is_killed_goes_on_from_there(serve, processes, ccemu, films, library, tmp_path):
    server = serve(*ADAPTIVE)
    ccemu(*joining(server, "a"))
    change(server, lambda: films("large", 30_000_000), lambda: films("film-05", 1000))
    with Relay(server, most=6_000_000) as relay:
        victim = processes.ccemu(*joining(relay, "a"))
        wait_until(lambda: relay.is_stuck and bytes_held(tmp_path / "cache-a") > 4_000_000)
        writing = list(
            (tmp_path / "cache-a").rglob(".*")
        )  # That count may include a bundle that is still being synced.
        wait_until(lambda: not any(path.exists() for path in writing))
        victim.kill()
        victim.wait()
    assert bytes_held(tmp_path / "cache-a") <= 0.3 * size_of(library)
    again = ccemu(*joining(server, "a", "*"))
    assert (again.status, files_under(tmp_path / "out-a")) == (0, files_under(library.path))
    assert (3_000_000 < fetched(again) < 5_500_000, "damaged" in again.err) == (True, False)
    assert not list((tmp_path / "cache-a").rglob(".*"))


@pytest.mark.many_cases(keep_every=4)
@pytest.mark.parametrize("text", ["", "{", '{"format": 1, "salts": 3}', '{"format": 2}'])
def test_a_damaged_or_newer_state_is_left_aside(serve, ccemu, library, tmp_path, text):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/sampling.json").write_text(text)
    server = serve(*ADAPTIVE, "--state", "state")
    assert ccemu(*joining(server, "a", "z")).status == 0
    assert "sampling.json" in server.err
    assert ((tmp_path / "state/sampling.json").read_text() == text) == ("2" in text)


def test_a_state_folder_inside_the_library_is_refused(ccemu, library):
    assert "inside the library" in ccemu("serve", "--library", "library", "--state", "library/state").complaint
