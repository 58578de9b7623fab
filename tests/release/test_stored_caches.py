"""The cache folders that each release's `join` left, and all that a server with a changing library stores."""

import json
import os
import shutil

import pytest

from tests.helpers import PATIENCE, ROOT, bytes_held, fetched, files_under, joining, report_of

JOINED, FOURTH = ROOT / "tests/stored/joined", ROOT / "tests/stored/format-4"
OPTIONS = {
    "733c7ba-adaptive": "--scheme adaptive -M 30%",
    "733c7ba-best": "--scheme best -K 8 -M 30%",
    "141fea6-adaptive": "--scheme adaptive -M 30%",
    "141fea6-gbc": "-K 3",
    "141fea6-weighted": "--scheme weighted -M 30% --caches 2",
}


def take(source, target):
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(source, target)


@pytest.mark.many_cases(keep_every=5)
@pytest.mark.parametrize("name", OPTIONS)
def test_a_releases_cache_is_kept_as_it_is(serve, ccemu, library, tmp_path, name):
    take(JOINED / "library", library.path)
    take(JOINED / name, tmp_path / "cache-a")
    server = serve(*OPTIONS[name].split(), "--max-wait", 0, "--out", "record")
    assert ccemu(*joining(server, "a", "*")).status == 0
    assert files_under(tmp_path / "out-a") == files_under(library.path)
    assert files_under(JOINED / name).items() <= files_under(tmp_path / "cache-a").items()
    report = report_of(server)
    assert report["bytes"]["placement"] == 0
    assert json.loads(ccemu("report", "record", "--json").out) | {"timing": 0} == report | {"timing": 0}


@pytest.mark.parametrize("name", ["733c7ba-adaptive", "141fea6-adaptive", "141fea6-gbc"])
def test_a_releases_cache_gets_only_the_difference_to_a_changed_library(serve, ccemu, library, tmp_path, name):
    take(JOINED / "library", library.path)
    take(JOINED / name, tmp_path / "cache-a")
    (library.path / "f2").write_bytes(os.urandom(1100))
    (library.path / "f4").rename(library.path / "a")
    result = ccemu(*joining(serve(*OPTIONS[name].split(), "--max-wait", 0), "a", "*"))
    assert (result.status, files_under(tmp_path / "out-a")) == (0, files_under(library.path))
    assert 0 < fetched(result) <= (1100 + 1000) / 3 + 24 < bytes_held(tmp_path / "cache-a") / 2


def test_an_encrypted_capture_decodes_and_revised_events_give_their_report(ccemu, tmp_path):
    take(FOURTH, stored := tmp_path / "stored")
    decoded = ccemu(
        "decode", stored / "cache", stored / "record/broadcast.bin", "--key-file", stored / "key", "--out", "got"
    )
    assert (decoded.status, files_under(tmp_path / "got")) == (0, {"f2": (stored / "library/f2").read_bytes()})
    written = json.loads((stored / "record/report.json").read_text())
    (stored / "record/report.json").unlink()
    report = json.loads(ccemu("report", stored / "record", "--json").out)
    assert (report["requests"], written["bytes"].items() <= report["bytes"].items()) == (written["requests"], True)


def test_a_cache_folder_its_list_of_files_and_a_servers_state_go_on(serve, ccemu, library, tmp_path):
    take(FOURTH, stored := tmp_path / "stored")
    take(FOURTH / "library", library.path)
    (library.path / "f1").write_bytes(b"new")
    server = serve("--scheme", "adaptive", "-M", "30%", "--max-wait", 0, "--state", stored / "state")
    ccemu(*joining(server, "newcomer"))
    result = ccemu("join", server.address, "--cache", stored / "cache", "--out", stored / "got", "--request", "f1")
    assert (result.status, (stored / "got/f1").read_bytes(), fetched(result) <= 24) == (0, b"new", True)


@pytest.mark.slow
def test_online_goes_on_with_the_shares_that_it_had_and_codes_with_them(serve, processes, library, tmp_path):
    take(FOURTH / "library", library.path)
    take(FOURTH / "state", tmp_path / "state")
    server = serve("--scheme", "online", "-M", "52%", "-K", 2, "--max-wait", PATIENCE, "--state", "state")
    users = [processes.ccemu(*joining(server, name, name)) for name in ("f0", "f3")]
    assert [user.status() for user in users] == [0, 0]
    # Each has the half of every file that the other lacks, so one XOR of two halves serves both.
    assert report_of(server)["bytes"]["payload"] == pytest.approx(800 / 2, rel=0.1)


def test_a_testbed_goes_on_from_its_cache_state_and_record(serve, ccemu, library, tmp_path):
    take(ROOT / "tests/stored/release-38715fd", stored := tmp_path / "stored")
    take(stored / "library", library.path)
    written = json.loads((stored / "serve/report.json").read_text())
    report = json.loads(ccemu("report", stored / "serve", "--json").out)
    assert (report["requests"], written["bytes"].items() <= report["bytes"].items()) == (written["requests"], True)

    server = serve("--scheme", "adaptive", "-M", "30%", "--max-wait", 0, "--state", stored / "state")
    listing = json.loads(ccemu("join", server.address, "--list", "--json").out)
    assert json.loads((stored / "listing.json").read_text()).items() <= listing.items()
    result = ccemu("join", server.address, "--cache", stored / "cache", "--out", stored / "got", "--request", "*")
    assert (result.status, files_under(stored / "got")) == (0, files_under(library.path))
    assert report_of(server)["bytes"]["placement"] == 0
