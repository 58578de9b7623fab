"""Request logs as they are published and as spreadsheets save them."""

import gzip

import pytest

from emulator import InputError, Scenario, run
from tests.helpers import inline, verified

# Out of time order, with a user who asks again while its first request is open.
ROWS = [(1700000005, "zoé", "b"), (1700000000, "al", "a"), (1700000001, "al", "b"), (1700000090, "zoé", "b")]
EXPECTED = [(0, "al", "a"), (1, "al", "b"), (5, "zoé", "b"), (90, "zoé", "b")]


def table(delimiter, header=("time", "user", "file"), rows=ROWS):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [*([header] if header else []), *rows])


def dated(pattern):
    return [(pattern.format(*divmod(at - 1700000000, 60)), user, file) for at, user, file in ROWS]


LOGS = {
    **{repr(each): (table(each).encode(), None) for each in (",", ";", "\t", " ", "::", ", ")},
    **{each: (table(",").encode(each), None) for each in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf and blank lines": (table(";").replace("\n", "\r\n\r\n").encode(), None),
    "title": (("Requests by time and file\n\n" + table(",")).encode(), None),
    "excel's hint": (("sep=;\n" + table(";") + ";;\n").encode(), None),
    "gzip": (gzip.compress(table("\t").encode(), mtime=0), None),
    "other names": (table(",", ("TimeStamp", "CLIENT", "Object")).encode(), None),
    "ratings": (table(",", ("userId", "movieId", "rating", "timestamp"), [(u, f, 4.5, t) for t, u, f in ROWS]).encode(), None),  # noqa: E501
    "positions": (table("::", None, [(u, f, 5, t) for t, u, f in ROWS]).encode(), "time=4,user=1,file=2"),
    "named": (table(",", ("when", "who", "what")).encode(), "time=when,user=who,file=what"),
    "iso": (table(",", rows=dated("2024-01-31T09:{:02}:{:02}Z")).encode(), None),
    "iso with a space": (table(" ", rows=dated("2024-01-31 09:{:02}:{:02}")).encode(), None),
    "milliseconds": (table(",", rows=[(t * 1000, u, f) for t, u, f in ROWS]).encode(), "unit=ms"),
    "day numbers": (table(",", rows=[(t / 86400 + 25569, u, f) for t, u, f in ROWS]).encode(), "unit=days"),
    "another code page": (table(",").encode("cp850"), "encoding=cp850"),
    "two encodings": (table(",").encode().replace("é".encode(), b"\xe9", 1), None),
    "quoted": (table(",", rows=[[f'"{cell}"' for cell in row] for row in ROWS]).encode(), None),
}  # fmt: skip


@pytest.mark.parametrize("form", LOGS)
def test_every_form_replays_the_same_requests(log, form):
    data, columns = LOGS[form]
    report = verified(**log(data), trace_columns=columns)
    assert [(round(each.requested_at, 4), each.user_id, each.file_id) for each in report.requests] == EXPECTED
    assert [(each.user, each.file) for each in report.requests] == [(1, 2), (1, 1), (2, 1), (2, 1)]


@pytest.mark.parametrize("scheme", ["gbc", "yma", "gbd"])
def test_a_user_may_have_several_requests_open_in_a_batch(log, scheme):
    assert verified(**log(table(",")) | {"scheme": scheme}).requests[1].served_at == pytest.approx(10.005)


def test_a_centralized_batch_does_not_send_a_file_once_for_each_turn(log):
    rows = [(0, user, file) for user, files in {"a": "xyz", "b": "yzx", "c": "zxy"}.items() for file in files]
    report = verified(**log(table(",", rows=rows)) | {"scheme": "uncoded"})
    assert report.bytes.payload == report.bytes.uncoded == 3 * 384


def test_without_a_user_column_each_request_is_a_new_user(log):
    report = verified(**log(table(",", ("time", "item"), [(t, f) for t, _, f in ROWS])))
    assert [request.user for request in report.requests] == [1, 2, 3, 4]


def test_rows_that_are_left_out_are_counted(log):
    report = verified(**log(table(",")), files=1, requests=2)
    assert [request.file_id for request in report.requests] == ["b", "b"]
    assert "1 of the log's 4 rows are left out" in report.notes[1]
    assert "first 2 of 3" in report.notes[2]
    assert run(Scenario(**report.to_dict()["scenario"])).requests == report.requests


def test_a_log_may_name_the_files_of_a_library(log, library):
    report = verified(**log("time,file\n1,z\n2,short.txt\n"), library=library.path)
    assert [request.name for request in report.requests] == ["z", "short.txt"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("time,user,file\n1,a,x\n\nnoon,a,x\n", "line 4: the time 'noon'"),
        ("time,user,file\n1,a,x\n2,a\n", "line 3: the row has 2 columns"),
        ("time,user,file\n1,a,x\n2,a,x,y\n", "line 3: the row has 4 columns"),
        ("time,user,file\n1,a,\n", "line 2: the file is empty"),
        ('time,user,file\n1,a,x\n2,"a,x\n3,a,x\n', "line 3: the quotes are broken"),
        ("time,file\n01/02/2024,x\n", "line 2: .* day or the month first"),
        ("time,file\n1.7E+09,x\n", "line 2: .* lost digits"),
        ("time,file\n170000000000,x\n", "line 2: .* unit=ms"),
        ("time,file\n5,x\n2024-01-31,x\n", "line 3: .* earlier rows have a number"),
        ("time,timestamp,file\n1,2,x\n", "line 1: .* could each be the time"),
        ("1,2,3\n4,5,6\n", "line 1: found no header.*trace_columns"),
        ("time,file\n45717.79167,x\n45717.8,x\n", "line 2 on: .* unit=days"),
        ("time,file\n", "no rows"),
        ("", "is empty"),
        (gzip.compress(b"time,file\n1,x\n", mtime=0)[:-6], "cut or damaged gzip"),
    ],
)
def test_what_is_broken_or_ambiguous_is_named(log, text, complaint):
    with pytest.raises(InputError, match=complaint):
        inline(**log(text))
