"""`--out` and `ccemu decode`: the bytes that were counted are enough, with no library in reach."""

import json
import shutil
from fractions import Fraction

import pytest

from emulator import RunError
from emulator.storage.files import save_decoded
from tests.helpers import files_under

SMALL = ("run", "--mode", "inline", "--file-size", 3000, "--out", "out")


@pytest.mark.many_cases(keep_every=2)
@pytest.mark.parametrize(
    "options",
    [
        "--scheme gbc",
        "--scheme gbd -M 2",
        "--scheme gomez+wtp -M 0.7",
        "--scheme man -M 6",
        "--scheme dec-wtp -M 0.1",
        "--scheme adaptive -M 2 --arrival-rate 5",
        "--scheme gbc --loss 0.1",
        "--scheme yma --mode udp",
    ],
)
def test_every_user_decodes_with_the_library_deleted(ccemu, library, tmp_path, options):
    common = ("--library", "library", "--demands", "6,1,2,3,4,5,1,5", "--mode", "inline", "--out", "out")
    assert ccemu("run", *common, *options.split()).status == 0
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert (tmp_path / "out/broadcast.bin").stat().st_size == report["bytes"]["wire"]
    shutil.rmtree(library.path)
    for request in report["requests"]:
        user, expected = f"user-{request['user']}", {request["name"]: library.files[request["name"]]}
        assert ccemu("decode", f"out/caches/{user}.bin", "out/broadcast.bin", "--out", user).status == 0
        assert files_under(tmp_path / user) == files_under(tmp_path / "out/files" / user) == expected


@pytest.mark.parametrize("victim", ["broadcast.bin", "caches/user-1.bin"])
@pytest.mark.parametrize("loss", [0, 0.2])
def test_any_cut_or_change_is_refused_and_leaves_no_file(ccemu, tmp_path, victim, loss):
    ccemu(*SMALL, "--loss", loss)
    path = tmp_path / "out" / victim
    whole = path.read_bytes()
    places = [*range(40), *range(40, len(whole), len(whole) // 25), *range(len(whole) - 40, len(whole))]
    damaged = [whole[:at] for at in places] + [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    for data in [*damaged, whole + b"more"]:
        path.write_bytes(data)
        result = ccemu("decode", "out/caches/user-1.bin", "out/broadcast.bin", "--out", "decoded")
        assert result.status == 1, len(data)
        assert victim in result.complaint
        assert not (tmp_path / "decoded").exists()


def test_a_cache_of_another_run_is_refused(ccemu):
    ccemu(*SMALL)
    ccemu(*SMALL, "--seed", 1, "--out", "other")
    result = ccemu("decode", "other/caches/user-1.bin", "out/broadcast.bin", "--out", "decoded")
    assert result.status == 1
    assert "another library" in result.complaint


@pytest.mark.parametrize(
    ("options", "pieces"),
    [
        ("--scheme gbc -N 20 -K 64", 64),
        ("--scheme gbc -N 2 -K 2", 2),
        ("--scheme yma -N 4 -K 12 -M 1", 220),
        ("--scheme man -N 12 -K 12 -M 9", 220),
        ("--scheme wtp -N 2 -K 12 -M 1/3", 66),
        ("--scheme gomez -N 6 -K 8 -M 1/4", 80),
        ("--scheme ag -N 10 -K 20", 40),
        ("--scheme gbd -N 3 -K 5 -M 1 --pieces 2048", 2048),
        ("--scheme dec-man -N 2 -K 10 -M 1/5 --pieces 512", 512),
        ("--scheme adaptive -N 10 -K 20 -M 5 --pieces 512", 512),
    ],
)
def test_headers_and_cache_files_are_small_with_pieces_of_1_kib(ccemu, tmp_path, options, pieces):
    report = json.loads(ccemu(*SMALL, *options.split(), "--file-size", 1024 * pieces, "--json").out)
    assert report["split"][0]["pieces"] == pieces
    # A round has some 150 bytes of fixed header, which one packet of 1 KiB cannot hide.
    assert report["bytes"]["header"] <= max(0.03 * report["bytes"]["payload"], 200)
    room = Fraction(report["scenario"]["memory"]) * report["file_size"]
    assert max(map(len, files_under(tmp_path / "out/caches").values())) <= 1.03 * room + 4096


def test_out_replaces_only_its_own_files(ccemu, tmp_path):
    ccemu(*SMALL)
    (tmp_path / "out/notes.txt").write_text("mine")
    assert ccemu(*SMALL, "-K", 4).status == 0
    assert len(files_under(tmp_path / "out/caches")) == 4
    assert (tmp_path / "out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["report.json", "broadcast.bin", "files/user-2/file-1", "caches"])
@pytest.mark.parametrize("after_a_run", [False, True])
def test_out_never_overwrites_the_users_file(ccemu, tmp_path, name, after_a_run):
    path = tmp_path / "out" / name
    if after_a_run:
        ccemu(*SMALL)
        shutil.rmtree(path, ignore_errors=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    before = files_under(tmp_path / "out")
    result = ccemu(*SMALL)
    assert result.status == 2
    assert name in result.complaint
    assert files_under(tmp_path / "out") == before


def test_decode_does_not_overwrite_another_file(ccemu, tmp_path):
    ccemu(*SMALL)
    (tmp_path / "file-1").write_text("mine")
    assert ccemu("decode", "out/caches/user-1.bin", "out/broadcast.bin", "--out", ".").status == 2
    assert (tmp_path / "file-1").read_text() == "mine"


@pytest.mark.parametrize("name", ["../escaped", "a/../../escaped", "{root}/escaped", "link/escaped", "", "a\0b"])
def test_a_name_cannot_leave_the_folder(tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/link").symlink_to(tmp_path)
    with pytest.raises(RunError, match="would leave"):
        save_decoded(tmp_path / "out", name.format(root=tmp_path), b"data")
    assert not (tmp_path / "escaped").exists()
