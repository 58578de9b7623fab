"""One random log in every format, spelling of time and packing, and the kinds that were once misread."""

import bz2
import gzip
import json
import lzma
import struct
from datetime import UTC, datetime, timedelta, timezone
from random import Random

import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator import InputError
from emulator.inputs.logs import reading
from tests.helpers import counted, verified
from tests.inputs import layouts

PACKINGS = [bytes, lambda data: gzip.compress(data, mtime=0), bz2.compress, lzma.compress, zstandard.compress]
EAST = timezone(timedelta(hours=5, minutes=30))
TIMES = {
    "seconds": lambda at: f"{at.timestamp():.0f}",
    "milliseconds": lambda at: f"{at.timestamp():.0f}000",
    "nanoseconds": lambda at: f"{at.timestamp():.0f}000000000",
    "zoned": lambda at: at.astimezone(EAST).strftime("%Y-%m-%d %H:%M:%S.000 %z"),
    "unpadded": lambda at: f"{at.month}/{at.day}/{at.year} {at.hour % 12 or 12}:{at:%M:%S %p}",
    **{
        pattern: lambda at, pattern=pattern: at.strftime(pattern)
        for pattern in (
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y%m%d%H%M%S",
            "%Y%m%dT%H%M%S",
            "%Y/%m/%d %I:%M:%S %p",
            "%Y-%m-%d %H.%M.%S",
            "%d.%m.%Y %H:%M:%S",
            "%d %b %Y %H:%M:%S",
            "%B %d, %Y %H:%M:%S",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S %Y",
            "%G-W%V-%uT%H:%M:%S",
        )
    },
}


def lines(head, line):
    return lambda rows, spell: (
        head + "".join(line(at, spell(at), user, file) + "\n" for at, user, file in rows)
    ).encode()


FORMATS = {
    "csv": lines("time,user,file\n", lambda _, time, user, file: f'"{time}",{user},{file}'),
    "tsv": lines("File\tTimestamp\tClient\n", lambda _, time, user, file: f"{file}\t{time}\t{user}"),
    "jsonl": lines(
        "", lambda _, time, user, file: json.dumps({"ts": time, "user": {"id": user}, "url": f"{file}?t=1"})
    ),
    "two columns": lines("time;date;user;file\n", lambda at, _, user, file: f"{at:%H:%M:%S;%Y-%m-%d};{user};{file}"),
    "common": lines(
        "", lambda at, _, user, file: f'{user} - - [{at:%d/%b/%Y:%H:%M:%S %z}] "GET {file} HTTP/1.0" 200 -'
    ),
    "combined": lines(
        "",
        lambda at, _, user, file: (
            f'{user} - bo [{at:%d/%b/%Y:%H:%M:%S %z}] "GET {file}?a=\\"b HTTP/2.0" 206 5 "-" "A (b)"'
        ),
    ),
    "squid": lines(
        "",
        lambda at, _, user, file: (
            f"{at.timestamp() + 0.012:.3f}    12 {user} TCP_MISS/200 5 GET {file} - DIRECT/- text/html"
        ),
    ),
    "cloudfront": lines(
        "#Version: 1.0\n#Fields: date time c-ip cs-method cs-uri-stem sc-status\n",
        lambda at, _, user, file: f"{at:%Y-%m-%d}\t{at:%H:%M:%S}\t{user}\tGET\t{file}\t200",
    ),
}


def random_rows(seed, count):
    """The last has a day above 12, which settles the order of day and month."""
    generator, start = Random(seed), datetime(2024, 2, 1, tzinfo=UTC)
    moments = [start + timedelta(seconds=generator.randrange(40 * 86400)) for _ in range(count)]
    return [
        (at, f"u{generator.randrange(9)}", f"/f{generator.randrange(30)}") for at in [*moments, start + timedelta(20)]
    ]


def read(path):
    return layouts.read(path, with_sizes=False).requests


@pytest.mark.parametrize("form", FORMATS)
def test_a_random_log_reads_back_the_same(tmp_path, form):
    for seed, spelling in enumerate(TIMES):
        rows = random_rows(seed, 40)
        (tmp_path / "log").write_bytes(PACKINGS[seed % len(PACKINGS)](FORMATS[form](rows, TIMES[spelling])))
        assert read(tmp_path / "log") == sorted(((at.timestamp(), *ids) for at, *ids in rows), key=lambda r: r[0]), (
            spelling
        )


@settings(max_examples=250)
@given(
    form=st.sampled_from(list(FORMATS)),
    spelling=st.sampled_from(list(TIMES)),
    packing=st.integers(0, 9),
    data=st.data(),
)
def test_damage_is_read_or_refused_with_its_place(tmp_path, form, spelling, packing, data):
    whole = (PACKINGS[packing] if packing < len(PACKINGS) else bytes)(FORMATS[form](random_rows(0, 4), TIMES[spelling]))
    at = data.draw(st.integers(0, len(whole)))
    damage = data.draw(st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b",", b"99", b"-", b"{", b"\t"]))
    (tmp_path / "log").write_bytes(whole[:at] + damage + whole[at + data.draw(st.sampled_from([0, 1, 9, 999])) :])
    try:
        assert read(tmp_path / "log")
    except InputError as error:
        assert any(word in str(error) for word in ("line ", "cut or damaged", "no rows", "is empty", "record ")), error


HOURS = [(0, 1), (3600, 2), (7200, 1)]


def three(header, *times, tails=("u1,a", "u2,b", "u1,c")):
    return header + "\n" + "".join(f"{time},{tail}\n" for time, tail in zip(times, tails, strict=True))


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ('time\tuser\tfile\n0\tu1\t"a\n3600\tu2\tb\n7200\tu1\tc"\n', None, HOURS),
        (
            three("time,user,file", "2023-01-02 08.10", "2023-01-02 08.40", "2023-01-02 09.10"),
            None,
            [(0, 1), (1800, 2), (3600, 1)],
        ),
        (three("time,user,file", 20231231, 20240101, 20240102), None, [(0, 1), (86400, 2), (172800, 1)]),
        (three("time,user,file", 20231231, 20240101, 20240102), "unit=s", [(0, 1), (8870, 2), (8871, 1)]),
        (three("time,user,file", 0, 3600, 7200, tails=("NA,a", ",b", "NA,c")), None, [(0, 1), (3600, 2), (7200, 3)]),
        (three("time,user,clip", 0, 3600, 7200), "time=time,file=clip", HOURS),
        (three("time,user,clip", 0, 3600, 7200), "time=1,file=3", HOURS),
        (three("time,user,clip", 0, 3600, 7200), "file=clip,user=none", [(0, 1), (3600, 2), (7200, 3)]),
        (three("ts,user,file", *(133 * 10**15 + hour * 36 * 10**9 for hour in range(3))), "unit=ticks", HOURS),
        (three("Time [ms],user,file", 0, 3_600_000, 7_200_000), None, HOURS),
        (three("time_us,user,file", 0, 36 * 10**8, 72 * 10**8), "time=1,user=2,file=3", HOURS),
        (
            three("day,clock,user,file", "2023-01-02,23:00", "2023-01-03,00:00", "2023-01-03,01:00"),
            "time=day+clock",
            HOURS,
        ),
        (three("time,user,file", "2023-01-02 11:00 PM", "2023-01-03 12:00 AM", "2023-01-03 1:00 am"), None, HOURS),
        (three("time,user,file", "01/02/2024 00:00", "01/02/2024 01:00", "01/02/2024 02:00"), "dates=mdy", HOURS),
        (
            three("time,user,volume,block", 0, 3600, 7200, tails=("u1,1,23", "u2,12,3", "u1,1,3")),
            "file=volume+block",
            HOURS,
        ),
        ('time,user,file\n0,u1,"a\nb"\n3600,u2,ab\n7200,u1,c\n', None, HOURS),
        (
            "#Date: 2024-01-01 00:00:00\n#Fields: time c-ip cs-uri\n00:00:00 a /x\n#Fields: "
            "cs-uri c-ip time\n/y b 01:00:00\n/z a 02:00:00\n",
            None,
            HOURS,
        ),
        (
            b"".join(struct.pack("<IQIq", 3600 * i, 2**63 + i, 9, -1) for i in range(3)),
            None,
            [(0, 1), (3600, 2), (7200, 3)],
        ),
    ],
    ids=range(18),
)
def test_kinds_that_are_easy_to_misread(log, text, columns, expected):
    report = counted(**log(text), trace_columns=columns)
    assert [(each.requested_at, each.user) for each in report.requests] == expected
    assert report.scenario.files == 3
    assert report.notes[0].startswith("Read ")
    assert "3 rows" in report.notes[0]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("time,file\n133590312000000000,x\n", "line 2: .*unit=ticks"),
        ("time,file\n638501544000000000,x\n", "line 2: .*unit=ticks"),
        ("time,file\n1700000000000,x\n1700000000,x\n", "line 3: .*not in milliseconds"),
        ("time,file\n13/02/2024,x\n02/13/2024,x\n", "line 3: .*no real date"),
        ("time,file\n2024-02-30,x\n", "line 2: .*no real date"),
        ("time,file\n2024-02-03 10:00 CST,x\n", "line 2: .*zone CST"),
        ("time,file\n10:00:00,x\n", "line 2: .*time=DATE\\+TIME"),
        ("17\n42\n", "no times; give arrival_rate"),
        (zstandard.compress(b"time,file\n1,x\n")[:-2], "cut or damaged zstd"),
        (struct.pack("<IQIq", 1, 2, 3, -1) * 2 + b"\1", "record 3"),
    ],
    ids=range(10),
)
def test_a_refusal_leads_to_the_right_reading(log, text, complaint):
    with pytest.raises(InputError, match=complaint):
        counted(**log(text))


def test_a_late_row_settles_the_order_of_all_dates(tmp_path):
    (tmp_path / "log").write_text("time,file\n" + "01/02/2024,x\n" * 9000 + "01/13/2024,y\n")
    rows = read(tmp_path / "log")
    assert rows[-1][0] - rows[0][0] == 11 * 86400


def test_a_list_of_ids_keeps_its_order_at_poisson_times(log):
    report = counted(**log("5\n8\n5\n2\n"), arrival_rate=1)
    assert [each.file_id for each in report.requests] == ["5", "8", "5", "2"]
    assert sorted({each.requested_at for each in report.requests}) == [each.requested_at for each in report.requests]


def test_a_web_log_gives_successful_gets_and_counts_the_rest(log, library):
    asks = [("GET /z?v=1", 200), ("POST /z", 200), ("GET /one", 404), ("GET /a%20film.bin", 206), ("GET /z?v=2", 200)]
    text = "".join(
        f'h - - [01/May/2024:10:00:0{i} +0000] "{ask} HTTP/1.1" {status} 1\n' for i, (ask, status) in enumerate(asks)
    )
    report = verified(**log(text), library=library.path)
    assert [each.name for each in report.requests] == ["z", "a film.bin", "z"]
    assert [note.split(": ")[1] for note in report.notes[1:3]] == [
        "they are not GET requests.",
        "they were not successful.",
    ]
    assert counted(**log(text), trace_columns="query=keep,format=apache").scenario.files == 3


def test_with_requests_a_long_log_is_thinned_to_the_same_rows(log, monkeypatch):
    keys = log(FORMATS["csv"](random_rows(1, 30_000), TIMES["seconds"])) | {
        "scheme": "uncoded",
        "files": 2,
        "requests": 50,
    }
    whole = counted(**keys)
    monkeypatch.setattr("emulator.plan.replay._SPARE_ROWS", 0)
    assert counted(**keys).requests == whole.requests
    monkeypatch.setattr(reading, "MOST_BYTES", 300_000)
    assert any("goes on, but only its first" in note for note in counted(**keys).notes)
    with pytest.raises(InputError, match=r"over the limit.*give requests"):
        counted(**keys | {"requests": None})
