"""Scenarios as people write them, and the one line that bad input gets."""

from fractions import Fraction

import pytest

from emulator import Scenario
from tests.helpers import SCENARIOS

TEXT = '# café\nscheme = "GBC"\nfiles = 3\nfile_size = "1 mb"\nmemory = "3/10"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_scenario_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert Scenario.load(tmp_path / "s.toml") == Scenario(scheme="gbc", file_size=10**6, memory=Fraction(3, 10))


@pytest.mark.parametrize(
    ("key", "written", "meaning"),
    [
        ("memory", '"3/10"', Fraction(3, 10)),
        ("memory", "3/10", Fraction(3, 10)),
        ("memory", "0.3", Fraction(3, 10)),
        ("file_size", '"1MB"', 10**6),
        ("file_size", "1 MiB", 2**20),
        ("file_size", '"1.5 kib"', 1536),
        ("file_size", "1_000", 1000),
        ("scheme", '"CFL + Man"', "cfl+man"),
        ("scheme", "“Dec-Man”", "dec-man"),
        ("bandwidth", '"1 GBIT/S"', 1e9),
        ("bandwidth", '"10 MB/s"', 8e7),
        ("bandwidth", '"100MBps"', 8e8),
        ("bandwidth", '"100 Mbps"', 1e8),
        ("bandwidth", '"1 KiB/s"', 8192),
        ("memory", "2 GB", "2000000000 B"),
        ("memory", '["1/2", "10%"]', (Fraction(1, 2), "10%")),
        ("warmup", "0.2", "20%"),
        ("warmup", "2 h", "7200 s"),
        ("max_wait", '"30 Days"', 30 * 86400),
        ("delay", '"5ms"', 0.005),
        ("loss", '"5%"', 0.05),
        ("demands", '"1, 1, 2"', (1, 1, 2)),
    ],
)
def test_values(tmp_path, key, written, meaning):
    (tmp_path / "s.toml").write_text(f"{key} = {written}\n")
    assert getattr(Scenario.load(tmp_path / "s.toml"), key) == meaning


def test_a_flag_overrides_the_file_and_percent_is_of_the_library(ccemu):
    out = ccemu("run", SCENARIOS / "example-1.toml", "-N", 5, "-M", "10%", "--mode", "inline").out
    assert "N = 5 files, K = 10 users, M = 1/2" in out


def test_a_path_in_a_file_is_relative_to_that_file(ccemu, library, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/s.toml").write_text('library = "../library"\nmode = "inline"')
    assert ccemu("run", "elsewhere/s.toml").status == 0


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run --scheme gcb", ["scheme", "gbc"]),
        ("run --scheme gbd+man", ["scheme", "gbd cannot be part"]),
        ("run --scheme cfl -N 5 -K 3", ["scheme", "raise users"]),
        ("run --scheme pda:absent.csv", ["scheme", "absent.csv"]),
        ("run --memroy 1", ["--memory"]),
        ("run -M 4", ["memory", "at most N = 3"]),
        ("run -M 1/0", ["memory", "3/10"]),
        ("run -M nan", ["memory", "3/10"]),
        ("run --demands 1,2,4", ["demands", "user 3", "1 to 3"]),
        ("run --demands 0,1", ["demands", "1 to 3"]),
        ("run -K 3 --demands 1,2", ["demands", "one for each user"]),
        ("run --library absent", ["library", "absent"]),
        ("run --library .", ["library", "no files"]),
        ("run -K 0", ["users", "from 1"]),
        ("run -K 2.5", ["users", "whole number"]),
        ("run --file-size 1 MB", ["MB"]),
        ("run --file-size 1XB", ["file_size", "1 MiB"]),
        ("run --bandwidth 100MBPS", ["bandwidth", "bits or bytes"]),
        ("run --bandwidth 100mb/s", ["bandwidth", "bits or bytes"]),
        ("run --file-size 8Mb", ["file_size", "bits or bytes", "8MB"]),
        ("run --max-wait 5m", ["max_wait", "minutes"]),
        ("run -M 2G", ["memory", "files or bytes"]),
        ("run --warmup 20%", ["warmup", "trace"]),
        ("run --popularity zipf", ["popularity", "zipf:0.8"]),
        ("report absent", ["report", "events.jsonl"]),
        ("join 127.0.0.1:1 --cache cache --retry soon", ["retry", "length of time"]),
        ("run --bandwidth 0", ["bandwidth", "Mbit/s"]),
        ("run --loss 2", ["loss", "0 to 1"]),
        ("run --loss 0.9 --burst 1", ["burst", "raise it"]),
        ("run --mode tcp", ["mode", "udp"]),
        ("run --policy deadline", ["policy", "adaptive"]),
        ("run --trace absent.csv", ["trace", "absent.csv"]),
        ("run absent.toml", ["scenario", "absent.toml"]),
        ("theory -N 3", ["-K"]),
        ("theory -N 3 -K 4 -M 7", ["memory", "at most"]),
        ("decode absent absent --out here", ["cache", "absent"]),
        ("serve --listen nowhere", ["listen", "HOST:PORT"]),
        ("join 127.0.0.1:port --cache cache", ["server", "HOST:PORT"]),
        ("figures --out here --jobs 0", ["jobs", "1 or more"]),
        ("launch", ["launch", "run"]),
    ],
)
def test_bad_input_gets_one_line_and_status_2(ccemu, command, words):
    result = ccemu(*command.split())
    assert (result.status, result.out, len(result.err.splitlines())) == (2, "", 1)
    assert all(word in result.err for word in words), result.err


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (b"\n", "is empty"),
        (b"usres = 5", "did you mean users?"),
        (b"filesize = 5", "did you mean file_size?"),
        (b"repeats = 5", "[sweep]"),
        (b"users = 5\nusers = 6", "line 2"),
        (b"users = 5\nK = 6", "given twice"),
        (b"users = [", "not valid TOML"),
        (b"users = true", "whole number"),
        (b"format = 2", "format 2"),
        (b'scheme = "os.system"', "no scheme is called"),
        (b"PK\x03\x04\x14\0\x06\0\x08 a spreadsheet, or some other file", "not a text file"),
    ],
)
def test_a_bad_scenario_file(ccemu, tmp_path, text, complaint):
    (tmp_path / "s.toml").write_bytes(text)
    result = ccemu("run", "s.toml")
    assert (result.status, len(result.err.splitlines())) == (2, 1)
    assert complaint in result.err
