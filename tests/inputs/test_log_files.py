"""A log in several files, in archives, or from a pipe."""

import json
import os
import subprocess
import tracemalloc
import zipfile

import pytest

from emulator import InputError, Scenario, compare, run, sweep
from emulator.inputs.logs import parts, reading
from tests.helpers import CCEMU, PATIENCE, counted
from tests.inputs.layouts import LAYOUTS, meant, random_hits, read, rotated, tarred, zipped
from tests.inputs.test_compressed import COMPRESSORS

GZIP = COMPRESSORS["gzip"]
HITS = random_hits(2, 30)
WRITE = LAYOUTS["combined"].write
FILES = rotated([WRITE(HITS[:10]), WRITE(HITS[10:20]), WRITE(HITS[20:])])
REQUESTS = len(meant(HITS)[0])


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "logs [old]").mkdir()
    for name, data in FILES.items():
        (path / name).write_bytes(data)
    return path


def test_a_folder_a_pattern_and_a_list_are_one_log(folder):
    paths = [folder / name for name in FILES]
    for trace in (folder, folder / "access.log*", folder.parent / "**/*.log*", paths, [*paths, folder]):
        assert read(trace)[:2] == meant(HITS)
    assert read(",".join(map(str, paths)))[:2] == meant(HITS)


def test_its_files_may_differ_in_format_or_be_empty(folder):
    (folder / "access.log.1").write_bytes(LAYOUTS["caddy"].write(HITS[10:20]))
    (folder / "new.log").write_text("May  1 00:00:00 edge1 newsyslog[12]: logfile turned over\n")
    (folder / "newer.log").touch()
    assert read(folder)[:2] == meant(HITS)


@pytest.mark.parametrize("name", ["combined", "caddy"])
def test_the_newest_file_may_hold_half_a_line(tmp_path, name):
    (tmp_path / "a.log.1").write_bytes(data := LAYOUTS[name].write(HITS * 3))
    (tmp_path / "a.log").write_bytes(data[:40])
    assert f"they are broken. The first is line 1 of {tmp_path / 'a.log'}:" in " ".join(read(tmp_path).notes)


def test_a_first_file_without_requests_turns_no_filter_off(tmp_path):
    (tmp_path / "1").write_text('own bucket [01/May/2024:09:00:00 +0000] - S3 ID S3.EXPIRE.OBJECT a "-" - - - 5 - -\n')
    (tmp_path / "2").write_bytes(LAYOUTS["s3"].write(HITS))
    assert len(read(tmp_path).requests) == REQUESTS


def test_what_is_plainly_no_log_is_passed_over_with_a_note(folder):
    others = {"README.txt": b"Our logs", "error.log.1": b"2024/05/01 [error] 1", ".DS_Store": b"\0\1"}
    for name, data in others.items():
        (folder / name).write_bytes(data)
    (folder.parent / "all.zip").write_bytes(zipped(FILES | others | {"__MACOSX/._access.log": b"\0\5"}))
    for trace in (folder, folder.parent / "all.zip"):
        found = read(trace)
        assert found[:2] == meant(HITS)
        assert all(name in found.notes[-1] for name in others)


def test_any_other_file_is_named_and_a_member_can_be_picked(tmp_path):
    (tmp_path / "a.tar").write_bytes(tarred({"d/ratings.csv": b"time,user,movie\n1,a,x\n", "d/movies.csv": b"a,b\n"}))
    with pytest.raises(InputError, match=r"a.tar/d/movies.csv, line 1: .*member="):
        read(tmp_path / "a.tar", with_sizes=False)
    assert read(tmp_path / "a.tar", "member=rat*", with_sizes=False).requests == [(1, "a", "x")]
    with pytest.raises(InputError, match="matches no file"):
        read(tmp_path / "a.tar", "member=tags.csv")


def test_a_copy_of_a_file_gets_a_note(folder):
    (folder / "access.log.1.gz").write_bytes(GZIP(FILES["access.log.1"]))
    assert "so its requests count twice" in read(folder).notes[-1]


@pytest.mark.parametrize(
    ("name", "data", "complaint"),
    [
        ("*.txt", None, "no file matches"),
        ("gone.log", None, "cannot read"),
        (".", None, "holds no log"),
        ("a.zip", zipped({}), "holds no log"),
        ("a.xlsx", zipped({"[Content_Types].xml": b"<a/>"}), "CSV for a spreadsheet"),
        ("a.zip", zipped({"a": b"time,file\n1,x\n", "b": b"7\n8\n"}), "a.zip/b has no times"),
    ],
    ids=range(6),
)
def test_no_log_is_refused(tmp_path, name, data, complaint):
    if data:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=complaint):
        read(tmp_path / name, with_sizes=False)


ROWS = b"time,user,file\n" + b"1,a,x\n" * (2 << 20)


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize(
    "pack",
    [
        *COMPRESSORS.values(),
        lambda data: GZIP(bytes(len(data))),
        lambda data: GZIP(GZIP(data[:21]) + bytes(len(data))),
        lambda data: GZIP(tarred({"a": data})),
        lambda data: zipped({"a": data}),
        lambda data: zipped({f"{at}.gz": GZIP(data[: 1 << 20]) for at in range(9)}),
        lambda data: zipped({"a": data}, zipfile.ZIP_LZMA).replace(len(data).to_bytes(4, "little"), b"\0\0\0\1"),
    ],
    ids=range(10),
)
def test_what_unpacks_past_the_limit_is_refused_unread(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(reading, "MOST_BYTES", 4 << 20)
    monkeypatch.setattr(reading, "_SMALL", 0)
    monkeypatch.setattr(reading.Gathering, "add", lambda *_: pytest.fail("a row was read"))
    (tmp_path / "log").write_bytes(pack(ROWS))
    with pytest.raises(InputError, match="over the limit of 4 MiB"):
        read(tmp_path / "log", with_sizes=False)
    assert os.listdir(tmp_path) == ["log"]


def test_a_zip_that_understates_its_size_is_not_unpacked_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MOST_BYTES", 4 << 20)
    size = 64 << 20
    data = zipped({"a": bytes(size)}, zipfile.ZIP_BZIP2).replace(size.to_bytes(4, "little"), b"\1\0\0\0")
    (tmp_path / "log").write_bytes(data)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            read(tmp_path / "log")
        assert tracemalloc.get_traced_memory()[1] < size / 4
    finally:
        tracemalloc.stop()


def test_endless_layers_and_members_are_refused(tmp_path, monkeypatch):
    data = WRITE(HITS)
    for _ in range(7):
        data = GZIP(data)
    (tmp_path / "log").write_bytes(data)
    with pytest.raises(InputError, match="packed over 5 times"):
        read(tmp_path / "log")
    monkeypatch.setattr(parts, "MOST_PARTS", 2)
    (tmp_path / "log").write_bytes(tarred(FILES))
    with pytest.raises(InputError, match="over 2 files"):
        read(tmp_path / "log")


def test_with_requests_an_archive_is_read_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MOST_BYTES", 600_000)
    (tmp_path / "log").write_bytes(zipped({"a": ROWS[:300_015], "b": ROWS[:3_000_015], "c": b"damaged"}))
    report = counted(trace=tmp_path / "log", requests=5, scheme="popular")
    assert len(report.requests) == 5
    assert any("goes on, but only its first" in note for note in report.notes)


def test_the_command_line_takes_many_logs_and_then_a_scenario(ccemu, folder, tmp_path):
    paths = [folder / name for name in FILES]
    (tmp_path / "keys").write_text("# mine\nmode = 'count'\n")
    for words in (["--trace", *paths, "keys"], ["--trace", folder, "keys"], ["keys", "--trace", *paths]):
        report = json.loads(ccemu("run", *words, "--scheme", "popular", "--json").out)
        assert (len(report["requests"]), report["scenario"]["mode"]) == (REQUESTS, "count")
        assert len(run(Scenario(**report["scenario"])).requests) == REQUESTS


def test_a_later_flag_still_overrides_an_earlier_one(ccemu, folder):
    ended = ccemu("run", "--trace=gone.log", "--trace", folder, "--mode", "count", "--scheme", "popular")
    assert ended.status == 0
    assert "only the last --trace counts" in ended.err


def test_a_scenario_file_takes_its_list_from_its_own_folder(folder):
    (folder / "s.toml").write_text("trace = ['access.log', 'access.log.*']\nscheme = 'popular'\nmode = 'count'\n")
    assert len(run(Scenario.load(folder / "s.toml")).requests) == REQUESTS


@pytest.mark.slow
def test_a_sweep_knows_a_log_by_the_content_of_all_its_files(folder):
    scenario, axes = Scenario(scheme="popular", mode="count"), {"trace": [folder, [folder / name for name in FILES]]}
    first, second = sweep(scenario, axes, out=folder / "out", jobs=1).runs
    assert (first["status"], first["counted"]) == (second["status"], second["counted"]) == ("ok", REQUESTS)
    assert compare(scenario.replace(trace=folder), "popular", jobs=1).workload["requests"] == REQUESTS
    (folder / "access.log").write_bytes(WRITE(HITS[21:]))
    with pytest.raises(InputError, match="different scenario's results"):
        sweep(scenario, axes, out=folder / "out", jobs=1)


def piped(data, *words, cwd):
    command = [*CCEMU, *words, "--trace", "-", "--mode", "count"]
    return subprocess.run(command, input=data, capture_output=True, cwd=cwd, timeout=PATIENCE)


@pytest.mark.slow
def test_standard_input_serves_a_run_a_comparison_and_a_sweep(tmp_path):
    report = json.loads(piped(zipped(FILES), "run", "--scheme", "popular", "--json", cwd=tmp_path).stdout)
    assert len(report["requests"]) == REQUESTS
    assert report["notes"][0].startswith("Read standard input as")

    words = ("compare", "--schemes", "popular", "--out", "c", "--json")
    comparison = json.loads(piped(WRITE(HITS), *words, cwd=tmp_path).stdout)
    assert (comparison["workload"]["requests"], comparison["scenario"]["file_size"]) == (REQUESTS, "log")
    assert b"different scenario's results (trace" in piped(WRITE(HITS[1:]), *words, cwd=tmp_path).stderr

    (tmp_path / "s.toml").write_text("scheme = 'popular'\n[sweep]\nmemory = [1, 2]\n")
    assert piped(WRITE(HITS), "sweep", "s.toml", "--out", "s", cwd=tmp_path).returncode == 0
    assert json.loads((tmp_path / "s/runs/2-1.json").read_text())["report"]["counts"]["counted"] == REQUESTS


def test_a_pipe_can_be_read_twice():
    """The last row shows that the month comes first, and the reading starts again."""
    ours, theirs = os.pipe()
    os.write(theirs, b"time,file\n01/02/2024,x\n01/13/2024,y\n")
    os.close(theirs)
    first, last = read(f"/dev/fd/{ours}", with_sizes=False).requests
    os.close(ours)
    assert last[0] - first[0] == 11 * 86400
