"""What `join` lists, asks for and replaces, and how it follows."""

import json
import mmap
import os
import re
import shutil
import socket
import unicodedata
from pathlib import Path

import pytest
from blake3 import blake3

from emulator.server.admission import MOST_HELD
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


def shapes(library, is_a_folder):
    """Make `z` a folder with a file deep in it, or a file."""
    path = library.path / "z"
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    if is_a_folder:
        (path := path / "deep/part").parent.mkdir(parents=True)
    path.write_bytes(os.urandom(50))


def test_a_file_may_become_a_folder_and_back_unless_the_user_has_put_something_there(serve, ccemu, library, tmp_path):
    server, out = serve(*ADAPTIVE), tmp_path / "out-a"
    ccemu(*joining(server, "a", "."))
    for is_a_folder in (True, False, True):
        change(server, lambda is_a_folder=is_a_folder: shapes(library, is_a_folder))
        assert (ccemu(*joining(server, "a", ".")).status, files_under(out)) == (0, files_under(library.path))
    (out / "z/deep/notes").write_text("the user's own")
    before = files_under(out)
    change(server, lambda: shapes(library, is_a_folder=False))
    assert "z/deep/notes" in ccemu(*joining(server, "a", ".")).complaint
    assert files_under(out) == before


def test_a_follower_fetches_a_file_once_its_way_is_free(serve, processes, library, tmp_path):
    server, path = serve(*ADAPTIVE), tmp_path / "out-a/z"
    path.parent.mkdir()
    path.write_text("the user's own")
    follower = processes.ccemu(*joining(server, "a", "z", "one"), "--follow")
    follower.wait_for("verified")
    path.rename(tmp_path / "moved")
    wait_until(path.exists)
    follower.terminate()
    assert (follower.status(), path.read_bytes()) == (0, library.files["z"])


def attributes(path):
    return path.stat().st_mtime_ns, bool(path.stat().st_mode & 0o100)


@pytest.mark.parametrize("follows", [False, True])
def test_executable_bits_and_modification_times_are_kept(serve, ccemu, processes, library, tmp_path, follows):
    (library.path / "z").chmod(0o4755)
    os.utime(library.path / "one", ns=(0, 10**18 + 7))
    server, out = serve(*ADAPTIVE), tmp_path / "out-a"
    if follows:
        processes.ccemu(*joining(server, "a", "."), "--follow")

    def is_mirrored():
        assert follows or ccemu(*joining(server, "a", ".")).status == 0
        return all(
            (out / name).exists() and attributes(out / name) == attributes(library.path / name)
            for name in library.files
        )

    wait_until(is_mirrored, 0.1)
    assert not (out / "z").stat().st_mode & 0o4000
    (library.path / "z").chmod(0o644)
    (library.path / "one").chmod(0o755)
    os.utime(library.path / "short.txt", (0, -86400))
    wait_until(is_mirrored, 0.1)
    assert len(report_of(server)["requests"]) == len(library.files)


@pytest.mark.parametrize("scheme", [ADAPTIVE, ("--scheme", "gbc", "-K", 6, "--max-wait", 0)], ids=str)
@pytest.mark.parametrize("changed", ["z", "a film.bin"])
def test_a_write_through_a_memory_map_is_found_by_the_failed_digest(serve, ccemu, library, tmp_path, scheme, changed):
    with (library.path / changed).open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
        mapped[:] = mapped[:]  # Only a page's first write changes the stamp.
        server = serve(*scheme)
        mapped[:] = os.urandom(len(mapped))
        assert ccemu(*joining(server, "a", "z")).status == 0
    assert files_under(tmp_path / "out-a") == {"z": (library.path / "z").read_bytes()}


def test_no_file_gets_its_name_before_its_bytes_are_synced(serve, ccemu, tmp_path, monkeypatch):
    synced, named, fsync, replace = {}, [], os.fsync, Path.replace

    def syncing(descriptor):
        fsync(descriptor)
        synced[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size

    def naming(path, target):
        assert synced.get(path.stat().st_ino) == path.stat().st_size, target
        named.append(Path(target).absolute().relative_to(tmp_path).parts[0])
        return replace(path, target)

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(Path, "replace", naming)
    assert (
        ccemu(*joining(serve(*ADAPTIVE), "a", ".")).status
        == ccemu("run", "--mode", "inline", "--out", "run").status
        == 0
    )
    assert set(named) == {"cache-a", "out-a", "run"}


def test_names_outside_ascii_arrive_in_the_c_locale(serve, processes, library, tmp_path, monkeypatch):
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0"}.items():
        monkeypatch.setenv(name, value)
    user = processes.ccemu(*joining(serve(*ADAPTIVE), "a", "*café*"))
    assert (user.status(), files_under(tmp_path / "out-a")) == (0, {DEEP: library.files[DEEP]})


@pytest.mark.parametrize(
    "command", [("run", "--out"), ("join", "127.0.0.1:1", "--cache"), ("serve", "--state")], ids=str
)
def test_a_dash_makes_no_folder(ccemu, tmp_path, command):
    assert "give ./-" in ccemu(*command, "-").complaint
    assert not list(tmp_path.iterdir())


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize(
    "scheme", ["adaptive --policy batch", "adaptive", "online", "man", "popular", "adaptive --policy batch --caches 2"]
)
def test_many_files_come_some_at_a_time_and_each_is_sent_once_for_all(serve, processes, library, tmp_path, scheme):
    shutil.rmtree(library.path)
    library.path.mkdir()
    for number in range(300):
        (library.path / f"{number:03}").write_bytes(os.urandom(500))
    server = serve("--scheme", *scheme.split(), "-M", 0, "--max-wait", 8)
    users = [processes.ccemu(*joining(server, "a", ".")), processes.ccemu(*joining(server, "b", "2*", "1*", "0*"))]
    assert [user.status() for user in users] == [0, 0]
    assert files_under(tmp_path / "out-a") == files_under(tmp_path / "out-b") == files_under(library.path)
    assert max(map(int, re.findall(r"completing (\d+)", server.err))) <= 4 * MOST_HELD
    # A server that lays out its users' places does not wait once that many requests have come.
    assert report_of(server)["bytes"]["payload"] == 300 * 500 or scheme in ("online", "man")


def test_a_file_that_the_user_writes_at_the_last_moment_stays(serve, ccemu, tmp_path, monkeypatch):
    server, fsync, path = serve(*ADAPTIVE), os.fsync, tmp_path / "out-a/z"

    def syncing(descriptor):
        fsync(descriptor)
        if path.parent.exists():
            path.write_text("the user's own")

    monkeypatch.setattr(os, "fsync", syncing)
    assert "it is left as it is" in ccemu(*joining(server, "a", "z")).complaint
    assert files_under(path.parent) == {"z": b"the user's own"}
