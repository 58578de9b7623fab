"""What a report counts besides the broadcast: rows that are left out, placement, and the load over time."""

import re
from statistics import fmean

import pytest

from emulator import Scenario, run
from tests import made_up_logs
from tests.helpers import as_csv, counted, inline, verified

ROWS = [(at, f"u{at % 2}", file, {"a": 100, "b": 200, "c": 400, "d": 800}[file]) for at, file in enumerate("aacbdabca")]
BUSY = {"scheme": "adaptive", "files": 30, "users": 400, "memory": 6, "demands": "zipf:0.8", "arrival_rate": 20}


@pytest.mark.parametrize(
    ("keys", "tail"),
    [
        ({"files": 1}, 200 + 200 + 400 + 400 + 800),
        ({"files": 1, "file_size": 10}, 50),
        ({"files": 1, "requests": 3}, 400 + 200 + 800),
        ({"files": 2, "warmup": "3 s"}, 200 + 800 + 200),
        ({}, 0),
    ],
)
def test_the_tail_is_the_rows_left_out_within_the_replay(log, keys, tail):
    report = verified(**log(as_csv(ROWS)) | {"file_size": "log"} | keys)
    rival = report.bytes.uncoded if report.rival == "uncoded" else getattr(report.baselines, report.rival)
    assert report.bytes.tail == tail
    assert report.advantage * (rival + tail) == rival - report.bytes.payload - report.bytes.header


def test_a_run_says_that_it_left_a_logs_sizes_unread(log):
    def says_so(text, **keys):
        return any("sizes are left unread" in note for note in counted(trace=log(text)["trace"], **keys).notes)

    assert says_so(as_csv(ROWS))
    assert not says_so(as_csv(ROWS), file_size="log")
    assert not says_so("time,user,file\n1,a,x\n2,b,y\n")


@pytest.mark.parametrize(
    "written", ["1,234,567", "1\N{NO-BREAK SPACE}234\N{NO-BREAK SPACE}567", "1'234'567", "1234567.0"]
)
def test_sizes_may_be_written_as_a_spreadsheet_does(log, written):
    keys = log(f'time,user,file,size\n0,a,x,"{written}"\n') | {"file_size": "log"}
    assert counted(**keys).file_size == 1_234_567


@pytest.mark.parametrize(("scheme", "files"), [("uncoded", 3), ("popular", 3), ("man", 6), ("cfl", 1)])
def test_placement_once_counts_a_piece_that_many_cache_one_time(scheme, files):
    keys = {"scheme": scheme, "files": 6, "users": 6, "memory": "1/6" if scheme == "cfl" else 3, "file_size": 6000}
    assert inline(**keys).bytes.placement_once == counted(**keys).bytes.placement_once == files * 6000


def test_the_load_is_the_bytes_that_fall_due_in_each_bin(log):
    rows = made_up_logs.steady(1, 600, files=5000, rate=5, exponent=0)
    report = counted(**log(as_csv(rows)) | {"scheme": "popular", "memory": 0, "file_size": 10**6, "max_wait": 0})
    load, start = report.load, rows[0][0]
    sent = [0] * len(load.bins)
    for at, *_ in rows:
        sent[min(len(sent) - 1, int((at - start) / load.bin))] += 8e6 / load.bin
    assert load.bin * len(sent) == pytest.approx(rows[-1][0] - start)
    assert load.rival.bins == pytest.approx(sent, rel=1e-3)
    assert load.bins == pytest.approx(sent, rel=1e-3)
    assert (load.mean, load.peak) == pytest.approx((fmean(sent), max(sent)), rel=1e-3)
    assert load.mean < load.p95 <= load.peak


@pytest.mark.parametrize("keys", [{"mode": "count"}, {"mode": "inline", "loss": 0.1, "users": 60}], ids=str)
def test_the_load_adds_up_to_the_wire(keys):
    report = run(Scenario(**BUSY | keys, file_size=6400, pieces=16))
    assert report.load.mean * report.load.bin * len(report.load.bins) / 8 == pytest.approx(report.bytes.wire, rel=1e-4)
    assert report.load.rival.name == report.rival


def test_an_overloaded_link_is_told_the_bandwidth_that_would_do():
    def overload(bandwidth):
        report = counted(**BUSY, pieces=16, bandwidth=bandwidth)
        return report.load, [note for note in report.notes if "overload" in note]

    load, (note,) = overload("10 Mbit/s")
    assert overload(re.search(r"A bandwidth of (.*) would", note)[1]) == (load, [])
    assert overload(0.99 * load.peak)[1]


def test_there_is_no_load_where_all_ask_at_once():
    assert counted().load is None
