"""What `join` lists, asks for and replaces, and how it follows."""

import json
import os
import shutil
import socket
import unicodedata

import pytest
from blake3 import blake3

from tests.helpers import bytes_held, change, fetched, files_under, joining, report_of, wait_until

ADAPTIVE = ("--scheme", "adaptive", "-M", "30%", "--max-wait", 0)
ONLINE = ("--scheme", "online", "-M", "30%", "--max-wait", 0)
DEEP = "sub/deep/café 日本.dat"


def test_a_list_has_the_names_and_sizes_and_takes_no_place(serve, ccemu, library):
    server = serve("-K", 2)
    lines = ccemu("join", server.address, "--list").out.splitlines()
    assert [line.split(None, 1) for line in lines] == [[str(len(data)), name] for name, data in library.files.items()]
    listed = json.loads(ccemu("join", server.address, "--list", "--json", "--request", "sub").out)["files"]
    assert listed == [{"name": DEEP, "size": 33_333, "digest": blake3(library.files[DEEP]).hexdigest()}]
    assert "joined" not in server.err
    for options, word in [((), "--cache"), (("--json",), "--list"), (("--list", "--follow"), "one of the two")]:
        assert word in ccemu("join", server.address, *options).complaint


def test_patterns_and_folders_and_an_exact_name_first(serve, ccemu, library, tmp_path):
    for name in ("[ab]*", "a", "b1", "2", "sub/x.txt", "subway"):
        (library.path / name).write_text(name)
    server = serve(*ADAPTIVE)
    for number, (request, meant) in enumerate(
        {
            "[ab]*": ["[ab]*"],
            "[ab]?": ["b1"],
            "2": ["2"],
            "3": ["a"],
            "sub": [DEEP, "sub/x.txt"],
            "./sub/deep/": [DEEP],
            "*.txt": ["short.txt", "sub/x.txt"],
            unicodedata.normalize("NFD", "*café*"): [DEEP],
            "*.mp4": [],
        }.items()
    ):
        result = ccemu("join", server.address, "--cache", "cache", "--out", number, "--request", request)
        assert (result.status, sorted(files_under(tmp_path / str(number)))) == (0 if meant else 2, meant), request


def test_only_what_join_wrote_is_replaced(serve, ccemu, library, tmp_path):
    server, out = serve(*ADAPTIVE), tmp_path / "out-a"
    out.mkdir()
    (out / "one").write_bytes(library.files["one"])
    (out / "sub").write_text("a file where a folder belongs")
    (out / "empty").symlink_to(tmp_path / "out-a/one")
    first = ccemu(*joining(server, "a", "."))
    assert (first.status, first.err.count("verified"), len(first.complaint.splitlines())) == (1, 3, 2)
    (out / "short.txt").write_text("edited")
    (out / "z").chmod(0o700)
    before, earlier_z = files_under(out), (out / "z").open("rb")
    change(
        server,
        *(lambda name=name: (library.path / name).write_bytes(os.urandom(99)) for name in ("one", "short.txt", "z")),
    )
    second = ccemu(*joining(server, "a", "one", "short.txt", "z", "a film.bin"))
    assert (second.status, files_under(out)) == (1, before | {"z": (library.path / "z").read_bytes()})
    made, edited = second.complaint.splitlines()
    assert ("join did not write it" in made, "changed since join wrote it" in edited) == (True, True)
    with earlier_z:
        assert (earlier_z.read(), (out / "z").stat().st_mode & 0o777) == (library.files["z"], 0o700)
    assert [each["name"] for each in report_of(server)["requests"]] == ["a film.bin", "short.txt", "z", "z"]


@pytest.mark.parametrize("lost", ["the cache folder", "the marks"])
def test_either_the_list_or_the_mark_tells_that_join_wrote_a_file(serve, ccemu, library, tmp_path, lost):
    server, path = serve(*ADAPTIVE), tmp_path / "out-a/z"
    ccemu(*joining(server, "a", "z"))
    has_marks = "user.ccemu.identity" in os.listxattr(path)
    if lost == "the marks":
        path.unlink()
        path.write_bytes(library.files["z"])
    else:
        shutil.rmtree(tmp_path / "cache-a")
    change(server, lambda: (library.path / "z").write_bytes(b"new"))
    ccemu(*joining(server, "a", "z"))
    assert (path.read_bytes() == b"new") == (lost == "the marks" or has_marks)


@pytest.mark.parametrize(("limit", "most"), [("_BYTES_IN_A_BATCH", 450_000), ("MOST_OPEN_REQUESTS", 4)])
def test_a_large_folder_is_asked_for_in_batches(serve, ccemu, films, library, tmp_path, monkeypatch, limit, most):
    monkeypatch.setattr(f"emulator.apps.join.wanted_files.{limit}", most)
    server = serve(*ADAPTIVE)
    assert ccemu(*joining(server, "a", "*")).status == 0
    assert (files_under(tmp_path / "out-a"), server.err.count("joined")) == (files_under(library.path), 3)


def test_a_follower_mirrors_what_it_asked_for(serve, processes, library, tmp_path):
    server, out = serve(*ADAPTIVE), tmp_path / "out-a"
    follower = processes.ccemu(*joining(server, "a", "sub", "later"), "--follow")
    follower.wait_for("verified")
    for name in ("later", DEEP, "sub/new"):
        (library.path / name).write_text(name)
    wait_until(lambda: files_under(out) == {name: name.encode() for name in ("later", DEEP, "sub/new")}, 0.1)
    follower.terminate()
    assert follower.status() == 0


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_a_follower_fills_from_the_broadcast_and_a_restart_keeps_that(
    serve, processes, ccemu, films, library, state_home, tmp_path, ending
):
    with socket.create_server(("127.0.0.1", 0)) as free:
        options = (*ONLINE, "--listen", f"127.0.0.1:{free.getsockname()[1]}")
    server, wanted = serve(*options), ("film-01", "film-02")
    follower = processes.ccemu(*joining(server, "a"), "--follow")
    follower.wait_for("cache filled: 0 bytes")
    assert ccemu(*joining(server, "b", *wanted)).status == 0
    size = sum((library.path / name).stat().st_size for name in wanted)
    wait_until(lambda: bytes_held(tmp_path / "cache-a") == size)
    wait_until(
        lambda: [len(json.loads(each.read_text())["holdings"]) for each in state_home.rglob("learned.json")] == [2]
    )
    getattr(server, ending)()
    server.wait()
    if ending == "terminate":
        assert (json.loads(server.out)["bytes"]["placement"], json.loads(server.out)["bytes"]["payload"]) == (0, size)

    server = serve(*options)
    follower.wait_for(f"cache kept: {size:,} bytes")
    # A second process on the follower's folder finds the files there, and so does a user who was away.
    for name in "ab":
        again = ccemu(*joining(server, name, *wanted), "--out", f"again-{name}")
        assert (again.status, fetched(again), len(files_under(tmp_path / f"again-{name}"))) == (0, 0, 2)
    change(server, lambda: films("film-01", 1000))
    wait_until(lambda: bytes_held(tmp_path / "cache-a") == (library.path / "film-02").stat().st_size)
    report = report_of(server)
    assert (report["bytes"]["placement"], report["bytes"]["payload"], report["advantage"]) == (0, 0, None)
    assert "2 requests of earlier runs" in " ".join(report["notes"])
    follower.terminate()
    assert follower.status() == 0


def test_a_user_who_was_away_gets_what_online_has_taken_in_since(serve, ccemu, films, library, tmp_path):
    server = serve(*ONLINE, "--out", "record")
    ccemu(*joining(server, "a", "film-01"))
    ccemu(*joining(server, "b", "film-02"))
    assert fetched(ccemu(*joining(server, "a", "film-02"))) == (library.path / "film-02").stat().st_size
    report = report_of(server)
    assert report["bytes"]["payload"] == report["bytes"]["placement"] == bytes_held(tmp_path / "cache-a")
    assert ccemu("decode", "cache-a/ccemu-cache.bin", "record/broadcast.bin", "--out", "again").status == 0
    assert files_under(tmp_path / "again") == files_under(tmp_path / "out-a")
