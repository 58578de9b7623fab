"""Logs that are easy to misread in silence, or to refuse for no reason."""

import json
import re
from datetime import timedelta

import pyarrow
import pyarrow.parquet
import pytest

from emulator import InputError, Scenario
from tests.helpers import counted
from tests.inputs.layouts import START, Hit, meant, read

HITS = [
    Hit(START + timedelta(seconds=10 * at), f"192.0.2.{at % 4}", f"/v/{at % 3}.mp4", 1_200_500 + 1000 * (at % 3))
    for at in range(24)
]
MEANT = meant(HITS)


@pytest.fixture
def reading(log):
    return lambda data, columns=None, **options: read(log(data)["trace"], columns, **options)


def text(line, before=(), after=(), between=None):
    """Write a line for each hit, and the line `between` after every eighth."""
    lines = [each for at, hit in enumerate(HITS) for each in [line(hit), *[between] * (bool(between) and at % 8 == 7)]]
    return "".join(f"{each}\n" for each in [*before, *lines, *after])


def table(joint, before=(), after=(), header="time user file size", under=(), edge=""):
    def line(*cells):
        return (edge + joint.join(map(str, cells)) + edge[::-1]).strip()

    return text(lambda h: line(h.epoch, h.client, h.path, h.size), [*before, line(*header.split()), *under], after)


def combined(hit):
    return f"{hit.client} {hit.combined}"


def record(hit, **more):
    return json.dumps(
        {"client_ip": hit.client, "url": hit.path, "method": "GET", "status": 200, "size": hit.size} | more
    )


def docker(line):
    return json.dumps({"log": line + "\n", "stream": "stdout", "time": "2020-01-01T00:00:00Z"})


def haproxy(hit, url=None):
    front = f"May  1 12:14:00 lb haproxy[1]: {hit.ported} [{hit.at:%d/%b/%Y:%H:%M:%S}.000] https~ static/srv1"
    return f'{front} 10/0/30/69/109 200 {hit.size} - - ---- 1/1/1/1/0 0/0 "GET {url or hit.path} HTTP/1.1"'


def ended(hit):
    """Return how long the response took, and the hit as it would be logged at its end."""
    seconds = hit.epoch * 7 % 300
    return seconds, hit._replace(at=hit.at + timedelta(seconds=seconds))


def w3c(fields, cells, joint=" "):
    def line(hit):
        took, end = ended(hit)
        return joint.join([f"{end.at:%F}", f"{end.at:%T}", hit.client, "GET", hit.path, "200", *cells(hit, took)])

    return text(line, [f"#Fields: date time c-ip cs-method cs-uri-stem sc-status {fields}"])


def nginx(hit):
    took, end = ended(hit)
    return f'{end.epoch}.000 {hit.client} 200 {took}.000 198.51.100.1:80 200 {hit.size} "{hit.request}"'


def squid(hit):
    took, end = ended(hit)
    return (
        f"{end.epoch}.000 {took * 1000:6} {hit.client} TCP_MISS/200 {hit.size} GET {hit.path} - HIER_NONE/- text/html"
    )


SAME = {
    "Docker": text(lambda h: docker(combined(h)), [docker("/entrypoint.sh: ready")], between=docker("a warning")),
    "Docker around JSON": text(lambda h: docker(record(h, ts=h.epoch))),
    "Docker around a table": "".join(docker(line) + "\n" for line in table(",").splitlines()),
    "journald": text(lambda h: json.dumps({"__CURSOR": "s=1", "MESSAGE": combined(h), "_PID": "7"})),
    "text before JSON": text(lambda h: f"[INFO] app.access - {record(h, ts=h.epoch)}", ["starting"], between="gc ran"),
    "the time before JSON": text(lambda h: f"{h.at:%Y/%m/%d %T}.000\tINFO\thandled request\t{record(h)}"),
    "psql": table(" | ", under=["-----+----+---+---"], after=["(24 rows)", "", "Time: 0.5 ms"]),
    "MySQL": table(" | ", ["+---+---+"], ["+---+---+", "24 rows in set (0.00 sec)"], under=["+---+---+"], edge="| "),
    "Markdown": table(" | ", under=["|---|:---|---|---:|"], edge="| "),
    "SQLite's boxes": table(" │ ", ["┌────┬────┐"], ["└────┴────┘"], under=["├────┼────┤"], edge="│ "),
    "sqlcmd": table("   ", under=["---- ---- ---- ----"], after=["", "(24 rows affected)"]),
    "a total": table(",", after=["Total,,,36808500"]),
    "totals": table(";", after=[";;;", "Summe;;;36808500", "Average;;;1533687,5"]),
    "a total in any language": table(",", after=["Razem,,,36808500"]),
    "a short total": table("\t", after=["Grand total\t36808500"]),
    "a total with no label": table(",", after=[",,,36808500"]),
    "exponents": re.sub(r"(?m)\d+$", lambda size: f"{int(size[0]):.4E}", table(",")),
    "exponents with a comma": re.sub(r"(?m)\d+$", lambda size: f"{int(size[0]):.6e}".replace(".", ","), table(";")),
    "kilobytes": re.sub(
        r"(?m)\d+$", lambda size: f"{int(size[0]) / 1000}", table(",", header="time user file size_kb")
    ),
    **{name: table(",", header=f"time user file {name}") for name in ("response_body_size", "bytesOut", "resp_len")},
    "an empty cell": text(
        lambda h: f"{h.epoch} {h.client} {h.path} {'x' * (h.epoch % 20 > 0)} {h.size} 100",
        ["time user file agent size took"],
    ),
    "an empty cell in lined-up columns": text(
        lambda h: f"{h.epoch:<12}{h.client:<12}{h.path:<12}{'x' * (h.epoch % 20 > 0):<12}{h.size:<12}100",
        ["".join(name.ljust(12) for name in ("time", "user", "file", "agent", "size", "took"))],
    ),
    "an empty W3C cell": w3c(
        "cs(User-Agent) sc-bytes time-taken", lambda h, took: ["x" * (took % 3), f"{h.size}", f"{took}.0"]
    ),
    "CloudFront's ends": w3c("sc-bytes time-taken", lambda hit, took: [f"{hit.size}", f"{took}.000"], "\t"),
    "IIS's ends": w3c("sc-substatus sc-bytes time-taken", lambda hit, took: ["0", f"{hit.size}", f"{took}000"]),
    "nginx's ends": text(lambda h: f"{combined(ended(h)[1])} rt={ended(h)[0]}.000 uct=0.001"),
    "nginx's ends in JSON": text(lambda h: record(h, msec=ended(h)[1].epoch, request_time=f"{ended(h)[0]}.000")),
    "Squid with HTTPS": text(
        squid,
        between="1714607000.123 5 192.0.2.1 TCP_TUNNEL/200 45 CONNECT a.org:443 - DIRECT/198.51.100.1 -",
    ),
    "HAProxy's URLs and paths": text(lambda h: haproxy(h, h.epoch % 20 and f"https://example.org{h.path}")),
    "HAProxy's handshakes": text(
        haproxy,
        ["May  1 12:14:00 lb haproxy[1]: Proxy https started."],
        between="198.51.100.7:5605 [01/May/2024:12:14:19.380] https/1: SSL handshake failure",
    ),
    "nginx's errors": text(combined, between='2024/05/01 23:41:00 [error] 7#7: *1 open() "/a" failed'),
    "a date beside a whole time": text(
        lambda h: f"{h.at:%F},{h.at:%F %T},{h.client},{h.path},{h.size}", ["date,time,user,file,size"]
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_it_reads_as_the_plain_log_does(reading, name):
    assert reading(SAME[name])[:2] == MEANT


def in_zones(hit):
    """The clocks go back after the twelfth hit."""
    zone, hours = ("CEST", 2) if hit.at < HITS[12].at else ("CET", 1)
    return f'{hit.at + timedelta(hours=hours - 1):%F %T} {zone} {hit.client} "{hit.request}" 200 {hit.size}'


NGINX = '$msec $remote_addr $status $request_time $upstream_addr $upstream_status $bytes_sent "$request"'
APACHE = r"%h %l %u %t \"%r\" %>s %b"


@pytest.mark.parametrize(
    ("pasted", "line"),
    [
        (NGINX, nginx),
        (f"log_format main escape=default $msec ' {NGINX[6:]}';\naccess_log /a.log main;", nginx),
        (f"log_format main '{NGINX[:19]}' $status '{NGINX[26:]}';", nginx),
        (f'CustomLog "a.log" "{APACHE}" "expr=%{{REQUEST_STATUS}} < 400"', combined),
        (f'CustomLog a.log "{APACHE}" expr=%{{REQUEST_STATUS}}==200', combined),
        (f'LogFormat "{APACHE}" short\nCustomLog "a.log" short env=!robot', combined),
        ('%{%F %T %Z}t %h "%r" %>s %b', in_zones),
        ('%h %t "%r" %>s %b %D', lambda h: f'{h.client} [{h.clf}] "{h.request}" 200 {h.size} {h.epoch % 99}000000'),
        (
            '%h %{end:sec}t "%r" %>s %b %D',
            lambda h: f'{h.client} {ended(h)[1].epoch} "{h.request}" 200 {h.size} {ended(h)[0]}000000',
        ),
    ],
    ids=range(9),
)
def test_a_pasted_format_reads_it_too(reading, pasted, line):
    assert reading(text(line), log_format=pasted)[:2] == MEANT


def test_a_fraction_of_a_second_joins_apaches_usual_time(reading):
    data = "".join(f'{h.client} [{h.clf}] {at}23 "{h.request}" 200 1\n' for at, h in enumerate(HITS[:2]))
    times = [at for at, _, _ in reading(data, log_format='%h %t %{msec_frac}t "%r" %>s %b').requests]
    assert times == pytest.approx([HITS[0].epoch + 0.023, HITS[1].epoch + 0.123], abs=1e-4)


@pytest.mark.parametrize(("line", "pasted"), [(squid, None), (nginx, NGINX)])
def test_two_lines_that_ran_together_are_still_broken(reading, line, pasted):
    with pytest.raises(InputError, match=r"line 24: .*1 of 24 lines broken"):
        reading(text(line)[:-1] + line(HITS[0]), log_format=pasted)


def test_a_range_lasts_until_its_response_has_ended(reading):
    ranges = "".join(
        f'{end}.000 192.0.2.1 206 {took}.000 - - 500 "GET /a HTTP/1.1"\n' for end, took in ((1400, 400), (1410, 5))
    )
    assert reading(ranges, log_format=NGINX)[:2] == ([(1000, "192.0.2.1", "/a")], {"/a": 1000})
    assert [at for at, _, _ in reading(ranges, "duration=none", log_format=NGINX).requests] == [1400]


def test_a_no_break_space_is_part_of_a_title(reading):
    found = reading("time user file\n1 al Night\xa0Ferry\n2 bo Day\n", with_sizes=False)
    assert found.requests == [(1, "al", "Night\xa0Ferry"), (2, "bo", "Day")]


def advice_in(message):
    return re.search(r"(?:add|as) (\w+=\S+?)(?: to|\.$)", message)[1]


@pytest.mark.parametrize(
    ("name", "events"),
    [
        ("x-event", ["connect", "create", "play", "stop", "destroy", "disconnect"]),
        ("operation", ["sessionStart", "videoStart", "heartbeat", "videoEnd"]),
        ("Event name", ["Playback started", "Playback stopped"]),
    ],
)
def test_several_events_for_one_view_are_refused_with_the_entry_that_reads_them(reading, name, events):
    data = text(
        lambda h: "\n".join(f"{h.epoch},{h.client},{h.path},{h.size},{each}" for each in events),
        [f"time,user,file,size,{name}"],
    )
    with pytest.raises(InputError, match="several events for one view") as refusal:
        reading(data)
    assert reading(data, advice_in(str(refusal.value)))[:2] == MEANT
    assert len(reading(data, "method=none").requests) == 24 * len(events)


def test_a_row_may_stand_for_several_requests(reading):
    data = "time,key,op,op_count\n1,a,GET,3000\n2,b,SET,9\n3,b,GET,0\n4,a,GET,2\n5,a,GET,1\n6,a,GET,7\n7,a,GET,1\n"
    expected = [1] * 3000 + [4, 4, 5] + [6] * 7 + [7]
    assert [at for at, _, _ in reading(data, with_sizes=False).requests] == expected
    unsure = data.replace("op_count", "hits").replace(",0\n", ",1\n")
    with pytest.raises(InputError, match="could say how many requests") as refusal:
        reading(unsure, with_sizes=False)
    assert len(reading(unsure, advice_in(str(refusal.value)), with_sizes=False).requests) == len(expected) + 1
    assert len(reading(unsure, "count=none", with_sizes=False).requests) == 6


def test_a_files_views_so_far_count_no_requests(reading):
    assert (
        reading(
            text(lambda h: f"{h.epoch},{h.client},{h.path},{h.size},{h.epoch % 9999}", ["time,user,file,size,views"])
        )[:2]
        == MEANT
    )


@pytest.mark.parametrize("name", ["Größe", "traffic_volume", "chunk_length"])
def test_sizes_under_an_unknown_name_get_a_note(log, reading, name):
    data = table(",", header=f"time user file {name}")
    (note,) = (note for note in counted(**log(data)).notes if "no sizes" in note)
    assert reading(data, advice_in(note))[:2] == MEANT


@pytest.mark.parametrize("name", ["viewer_id", "edge_peer"])
def test_clients_behind_two_proxies_get_a_note(reading, name):
    data = text(
        lambda h: f"{h.epoch},10.0.0.{h.epoch % 20},{h.client},{h.path},{h.size}", [f"time,ip,{name},file,size"]
    )
    (note,) = (note for note in reading(data).notes if "more users" in note)
    assert reading(data, advice_in(note))[:2] == MEANT


@pytest.mark.parametrize(
    ("data", "pasted", "complaint"),
    [
        ("time user file agent size\n1 al a x 5\n1 bo b    5\n", None, "line 3: a cell may be empty"),
        (table(",", under=["Total,,,5"]), None, "line 2"),
        (table(",", after=["1714607000,192.0.2.1,,5"]), None, "line 26: the file is empty"),
        (table(",").replace(",1200500", ",1.2005005E+06"), None, "no whole number of bytes"),
        (text(in_zones).replace("CET", "MSK"), '%{%F %T %Z}t %h "%r" %>s %b', "zones CET and MSK"),
        ("time,file,size,op_count\n1,a,1,many\n", None, "line 2: the count 'many'"),
    ],
    ids=range(6),
)
def test_what_cannot_be_told_is_refused(reading, data, pasted, complaint):
    with pytest.raises(InputError, match=complaint):
        reading(data, log_format=pasted)


def test_a_count_cannot_make_a_log_without_end(reading, monkeypatch):
    monkeypatch.setattr("emulator.inputs.logs.reading.MOST_BYTES", 1 << 20)
    with pytest.raises(InputError, match="over the limit"):
        reading("time,file,size,op_count\n1,a,1,1000000000000\n")


def test_an_arrow_tables_large_ids_stay_apart_beside_a_null():
    users = [2**62 + 1, 2**62 + 2, None, 2**62 + 1]
    arrow = pyarrow.table({"time": [1, 2, 3, 4], "user": users, "file": list("abab")})
    found = counted(scheme="popular", trace=Scenario(trace=arrow).trace)
    assert [request.user_id for request in found.requests] == [each and str(each) for each in users]


@pytest.mark.parametrize("by", [["user"], ["date", "file"], ["date", "user", "size"]])
@pytest.mark.parametrize("time", ["{at:%T}", "{at:%F %T}"])
def test_partitioned_parquet_has_the_columns_in_its_folders_names(tmp_path, by, time):
    rows = [
        {"date": f"{h.at:%F}", "time": time.format(at=h.at), "user": h.client, "file": h.path, "size": h.size}
        for h in HITS
    ]
    pyarrow.parquet.write_to_dataset(pyarrow.Table.from_pylist(rows), tmp_path / "log", partition_cols=by)
    assert read(tmp_path / "log")[:2] == MEANT
