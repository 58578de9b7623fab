"""Who asks, which rows are requests, and what is one file, in the logs of servers and caches."""

import json
import sys
from datetime import timedelta
from random import Random

import pytest

from emulator import InputError, Scenario, compare
from emulator.inputs.logs import ranges
from tests.helpers import counted, verified
from tests.inputs.layouts import LAYOUTS, PROXY, START, Hit, caddy, lcs, lines, meant, random_hits, read

COMBINED = LAYOUTS["combined"].write
# 24 requests from 4 users for 3 files, over 230 s, and two lines that are none.
HITS = [Hit(START + timedelta(seconds=10 * at), f"192.0.2.{at % 4}", f"/v/{'abc'[at % 3]}.mp4") for at in range(24)]
HITS += [Hit(START, "192.0.2.9", "/login", method="POST"), Hit(START, "192.0.2.8", "/gone", status=404)]


@pytest.fixture
def reading(log):
    return lambda data, columns=None, **options: read(log(data)["trace"], columns, **options)


def users_in(found):
    return [user for _, user, _ in found.requests]


@pytest.mark.parametrize(
    ("text", "users"),
    [
        ("time,user,ip,file\n1,,a,x\n2,-,b,x\n3,bo,a,x\n", ["a", "b", "a"]),
        ("time,user,ip,file\n1,al,a,x\n2,-,b,x\n3,bo,a,x\n", ["al", "b", "bo"]),
        ("time,user,client,file\n1,,a,x\n2,,b,x\n", ["a", "b"]),
        ("time,client,x-forwarded-for,file\n1,10.0.0.1,192.0.2.1,x\n2,10.0.0.2,'; drop,x\n", ["192.0.2.1", "10.0.0.2"]),
        ("time,user,file\n1,[::1]:80,x\n2,1.2.3.4:80,x\n3,team:80,x\n", ["::1", "1.2.3.4", "team:80"]),
        ("host,user,time,path\n1.2.3.4,-,1,/x\n1.2.3.5,-,2,/x\n", ["1.2.3.4", "1.2.3.5"]),
        ("host,logname,time,url\na.example.org,-,1,/x\nb.example.org,-,2,/x\n", ["a.example.org", "b.example.org"]),
        ('pc.example.org - a b [01/May/2024:09:00:00 +0000] "GET / HTTP/1.0" 200 1\n', ["pc.example.org"]),
        ('pc.example.org:4000 - - [01/May/2024:09:00:00 +0000] "GET / HTTP/1.0" 200 1\n', ["pc.example.org"]),
        ('shop pc.example.org - - [01/May/2024:09:00:00 +0000] "GET / HTTP/1.0" 200 1\n', ["pc.example.org"]),
        ('1.2.3.4 ident - [01/May/2024:09:00:00 +0000] "GET / HTTP/1.0" 200 1\n', ["1.2.3.4"]),
    ],
)
def test_the_user_comes_from_a_column_that_names_one(reading, text, users):
    assert users_in(reading(text, with_sizes=False)) == users


def test_the_servers_own_address_is_no_client_even_in_a_last_lone_line(reading):
    hits = [HITS[at % 24] for at in range(2049)]
    found = reading(lines(lambda h: f'{h.client} {h.combined} "10.0.0.9"').write(hits))
    assert set(users_in(found)) == {hit.client for hit in hits}


def test_a_key_that_first_comes_late_still_counts(reading):
    early = '{"ts": 1, "ip": "10.0.0.1", "url": "/a"}\n' * 3000
    found = reading(early + '{"ts": 2, "ip": "10.0.0.1", "url": "/a", "xff": "192.0.2.1"}\n', with_sizes=False)
    assert users_in(found)[-2:] == ["10.0.0.1", "192.0.2.1"]


@pytest.mark.parametrize("command", ["run", "compare"])
@pytest.mark.parametrize(("proxy", "alert"), [("lb", "only one user, lb"), ("-", "no users")])
def test_one_user_or_none_is_said_beside_the_verdict(ccemu, log, command, proxy, alert):
    log("time,client,file,viewer\n" + "".join(f"{at},{proxy},f{at % 3},v{at % 4}\n" for at in range(12)))
    options = ["--schemes", "popular", "--jobs", 1] if command == "compare" else []
    top = ccemu(command, "--trace", "log", "--mode", "count", *options).out.split("\n\n")[0].replace("\n", " ")
    assert f"The log has {alert}" in top
    assert "user=viewer" in top


def test_the_advice_for_one_user_leads_to_the_users(reading):
    data = lines(lambda h: f'{PROXY} {h.combined} "s{h.client[-1]}"').write(HITS)
    assert "as user=extra1." in reading(data).notes[3]
    assert set(users_in(reading(data, "user=extra1"))) == {"s0", "s1", "s2", "s3"}
    assert "as user=3." in reading("1,x,a\n2,x,b\n", "time=1,file=2", with_sizes=False).notes[1]


def test_columns_can_be_named_for_the_method_the_status_and_the_host(reading):
    text = "1 a /x GET 200 one\n2 b /x PUT 200 one\n3 c /x GET 418 one\n4 d /x GET 200 two\n"
    found = reading(text, "time=1,user=2,file=3,method=4,status=5,host=6", with_sizes=False)
    assert found.requests == [(1, "a", "one/x"), (4, "d", "two/x")]
    found = reading(text, "time=1,user=2,file=3,method=none,status=none", with_sizes=False)
    assert len(found.requests) == 4
    assert "URLs were not filtered by method or status" in found.notes[1]


@pytest.mark.parametrize("header", ["time,user,url", "time,user,file"])
def test_urls_that_were_not_filtered_get_a_note(reading, header):
    assert "not filtered by method or status" in reading(f"{header}\n1,a,/x\n2,b,/y\n", with_sizes=False).notes[1]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("op_time,key,op,size\n1,k?1,GET,8\n2,k,SET,8\n3,k,DELETE,0\n4,k?2,GET_LEASE,8\n", None),
        ("1,k?1,8,get,0\n2,k,8,cas,60\n3,k,8,incr,0\n4,k?2,8,gets,0\n", "time=1,file=2,size=3"),
        ("time,key,type,size\n1,k?1,Read,8\n2,k,Write,8\n3,k,Write,8\n4,k?2,Read,8\n", None),
        ("time,key,rw,size\n1,k?1,R,8\n2,k,W,8\n3,k,W,8\n4,k?2,R,8\n", None),
        ("time,key,op,size\n1,k?1,28,8\n2,k,2a,8\n3,k,2a,8\n4,k?2,a8,8\n", "reads=28+A8"),
    ],
)
def test_in_a_cache_trace_only_reads_are_requests(reading, text, columns):
    found = reading(text, columns)
    assert found.requests == [(1, None, "k?1"), (4, None, "k?2")]
    assert found.notes[1].startswith("2 lines") and "not reads" in found.notes[1]


def test_a_file_systems_paths_are_no_urls(reading):
    found = reading("time,op,path\n1,read,/a?\n2,write,/b\n", with_sizes=False)
    assert found.requests == [(1, None, "/a?")]
    assert not any("URLs" in note for note in found.notes)


def test_a_size_that_could_be_in_thousands_gets_a_note(reading):
    assert "512.000, which was read as 512 bytes" in reading("time;file;size\n1;x;3.000\n2;y;310\n").notes[-1]


def test_operations_that_are_not_known_all_count_with_a_note(reading):
    found = reading("time,op,size,key\n1,2a,8,k\n2,28,8,k\n")
    assert len(found.requests) == 2
    assert "reads=VALUE" in found.notes[2]


def test_a_servers_own_messages_are_no_requests(reading):
    others = [{"level": "info", "ts": 1, "msg": "serving"}, caddy(HITS[0]) | {"logger": "http.handlers.reverse_proxy"}]
    found = reading("".join(json.dumps(each) + "\n" for each in [*others, *map(caddy, HITS)]))
    assert found[:2] == meant(HITS)
    listing = LAYOUTS["s3"].write(HITS[:1]).replace(b"GET.OBJECT v/a.mp4", b"GET.BUCKET -")
    assert len(reading(listing + LAYOUTS["s3"].write(HITS)).requests) == 24


def test_s3_has_no_request_line_for_what_it_does_by_itself(reading):
    copying = b"own bucket [01/May/2024:09:00:00 +0000] 192.0.2.1 - ID REST.COPY.OBJECT_GET a - 200 - - 48 - - - - -\n"
    assert len(reading(LAYOUTS["s3"].write(HITS) + copying).requests) == 24


@pytest.mark.parametrize(("name", "requests"), [("syslog", 24), ("haproxy", 25)])
def test_a_line_that_was_cut_within_a_long_request_is_not_broken(reading, name, requests):
    cut = LAYOUTS[name].write([HITS[0]._replace(path="/" + "a" * 3000)])[:1023]
    assert len(reading(cut + b"\n" + LAYOUTS[name].write(HITS)).requests) == requests


def test_json_that_nginx_did_not_escape(reading):
    line = r'{"time":1,"remote_addr":"a","request":"GET /\x22 HTTP/1.1","status":200,"bytes":5,"t":-,"u":,"v":009}'
    assert reading(line).requests == [(1, "a", r"/\x22")]


def test_half_a_surrogate_pair_does_not_stop_the_report(log):
    report = counted(**log('{"ts": 1, "user": "\\udc00", "url": "/\\ud800"}\n'))
    assert json.loads("".join(report.json_parts()))["requests"][0]["file_id"] == r"/\ud800"


@pytest.mark.parametrize(
    "layout",
    [
        *(LAYOUTS[name] for name in ("virtual host", "lancache", "caddy", "traefik", "cloudflare")),
        lines(lambda h: f'{h.client} {h.combined} "-" "{h.host}"'),
        lines(lambda h: f"{h.client} {h.host} {h.combined[2:]}"),
    ],
)
def test_one_path_on_three_hosts_is_three_files(reading, layout):
    data = layout.write([hit._replace(path="/index", host=f"{hit.path[3]}.example.org") for hit in HITS[:24]])
    found = reading(data)
    assert list(found.sizes) == ["a.example.org/index", "b.example.org/index", "c.example.org/index"]
    assert "3 hosts" in found.notes[1]
    assert list(reading(data, "host=none").sizes) == ["/index"]


def test_a_named_host_also_parts_ids_that_are_no_urls(reading):
    found = reading("time,key,pool,size\n1,k?1,a,8\n2,k?1,b,8\n", "host=pool")
    assert list(found.sizes) == ["a/k?1", "b/k?1"]


def test_joined_columns_are_the_id_as_they_stand(reading):
    found = reading("time,host,url,status\n1,a,/x?1,200\n2,b,/x,200\n3,b,/y,404\n", "file=host+url", with_sizes=False)
    assert list(found.sizes) == ["a+/x?1", "b+/x"]


def test_one_host_has_several_spellings(reading):
    urls = ["http://a.org/x", "https://A.org:443/x", "http://a.org:8080/x", "http://b.org/x"]
    found = reading("time,url\n" + "".join(f"1,{url}\n" for url in urls), with_sizes=False)
    assert [file for _, _, file in found.requests] == [urls[0], urls[0], *urls[2:]]


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("/a+film.bin", "a film.bin"),
        ("/c++", "c++"),
        (r"/caf\xc3\xa9", "café"),
        (r"/caf\xE9", "café"),
        ("/a%2520film.bin", "a film.bin"),
        ("example.org/z", "z"),
    ],
)
def test_a_logs_spellings_match_a_librarys_names(log, library, written, name):
    for each in ("c++", "c  ", "café"):
        (library.path / each).write_text(each)
    report = verified(**log(f"time,user,url\n1,a,{written}\n2,b,/one\n"), library=library.path)
    assert [each.name for each in report.requests] == [name, "one"]


def in_ranges(hits):
    fifths = [hit._replace(status=206, size=hit.size // 5) for hit in hits]
    return [each._replace(at=each.at + timedelta(seconds=gap)) for each in fifths for gap in range(5)]


def test_viewings_get_the_same_verdict_whole_or_in_ranges(log):
    whole, ranged = (
        compare(Scenario(trace=log(COMBINED(hits))["trace"], max_wait=30, mode="count"), "adaptive", jobs=1)
        for hits in (HITS[:12], in_ranges(HITS[:12]))
    )
    assert (ranged.verdict, ranged.ranking) == (whole.verdict, whole.ranking)
    assert "60 byte ranges were joined into 12 requests" in ranged.notes[1]


def test_a_logged_total_goes_before_the_sum_of_ranges(reading):
    parts = in_ranges(HITS[:1])
    with_total = [caddy(hit) | {"resp_headers": {"Content-Range": ["bytes 0-999/77000"]}} for hit in parts]
    assert reading(json.dumps(with_total)).sizes == {"/v/a.mp4": 77000}
    assert reading(LAYOUTS["s3"].write(parts).replace(b"1000 - 7", b"1000 77000 7")).sizes == {"v/a.mp4": 77000}
    assert reading(COMBINED(parts)).sizes == {"/v/a.mp4": 5000}


def test_ranges_join_in_any_order_and_however_few_are_held(reading, monkeypatch):
    monkeypatch.setattr(ranges, "_FEWEST_TO_JOIN", 0)
    hits = random_hits(3, 8000)
    requests, sizes = meant(hits)
    assert reading(COMBINED(hits), held=100).requests == requests[:100]
    Random(0).shuffle(hits)
    found = reading(COMBINED(hits))
    assert (sorted(found.requests), found.sizes) == (sorted(requests), sizes)


def test_ranges_without_a_client_stay_apart(reading):
    found = reading(COMBINED(in_ranges(HITS[:1])), "user=none")
    assert len(found.requests) == 5
    assert "5 byte ranges have no client" in found.notes[2]


@pytest.mark.parametrize("name", ["combined", "iis", "caddy", "short rows", "odd names", "Apache's own"])
def test_one_broken_line_in_a_hundred_is_left_out_and_no_more(reading, name):
    layout, hits = LAYOUTS[name], [HITS[at % 24] for at in range(198)]
    whole = layout.write(hits).splitlines(keepends=True)

    def with_broken(count):
        return b"".join([*whole[:9], *[whole[9][:16] + b"\n"] * count, *whole[9:]])

    found = reading(with_broken(2), log_format=layout.log_format)
    assert len(found.requests) == 198
    assert "2 lines" in found.notes[1] and "they are broken. The first is line 10:" in found.notes[1]
    with pytest.raises(InputError, match=r"line 10: .*3 of 201 lines broken, that is over 1%"):
        reading(with_broken(3), log_format=layout.log_format)


@pytest.mark.parametrize(
    "damage",
    [
        (b"/May/", b"/Mxy/"),
        (b"200 5000", b"200 " + b"9" * 19),
        (b'/1.1" 200 5000 "-" "player/1.0 (X11; Linux)"\n', b""),
    ],
)
def test_a_bad_time_or_size_or_a_torn_line_is_broken(reading, damage):
    found = reading(COMBINED(HITS[:24]) + COMBINED(HITS[:24] * 8).replace(*damage, 1))
    assert "1 lines" in found.notes[1] and "The first is line 25:" in found.notes[1]


def test_a_table_that_no_server_wrote_may_have_no_broken_row(reading):
    with pytest.raises(InputError, match="line 502: the row has 2 columns"):
        reading("time,user,file\n" + "1,a,x\n" * 500 + "2,b\n", with_sizes=False)


@pytest.mark.parametrize("name", ["combined", "iis", "caddy", "short rows"])
def test_banners_and_leading_nuls_are_ordinary(reading, name):
    data = LAYOUTS[name].write(HITS)
    banner = b"May  1 00:00:00 edge1 newsyslog[12]: logfile turned over due to size>100K\n"
    for start in (b"\0", bytes(5000), bytes(600_000), banner, b"==> access.log <==\n"):
        assert reading(start + data + banner)[:2] == meant(HITS)


@pytest.mark.parametrize("version", range(1, 9))
def test_lcs_in_every_version(reading, version):
    records = [(0, 7, 100, 1, 4), (3, 8, 200, 12, 70000), (5, 9, 300, 3, 4), (9, 7, 100, 0, 4)]
    found = reading(lcs(version, records))
    assert [(at, file) for at, _, file in found.requests] == [
        (0, "7"),
        (3, "8"),
        *[(5, "9")] * (version == 1),
        (9, "7"),
    ]
    assert found.sizes["8"] == 200
    if version > 1:
        assert "as user=tenant" in found.notes[2]
        assert users_in(reading(lcs(version, records), "user=tenant")) == ["4", "70000", "4"]


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (lcs(1, [(0, 1, 1, 0, 0)], count=2), "the header counts 2 records"),
        (lcs(2, [(0, 1, 1, 0, 0)])[:-1], "27 of 28 bytes"),
        (lcs(9, []), "versions 1 to 8"),
        (b'[{"ts": 1, "url": "/a"},\n{"ts": 2, "url": "/a"}', "line 2: .*not closed"),
        (b'[{"ts": 1, "url": "/a"}, 5]', "line 1: this is no JSON object"),
        (b"%PDF-1.4\n\x00\x01\x02 \x00\n", "not a text file"),
        (b"09:00 -> 1.2.3.4 asks /a\n", "your server's log_format"),
    ],
    ids=range(7),
)
def test_a_refusal_names_its_cause(reading, data, complaint):
    with pytest.raises(InputError, match=complaint):
        reading(data, with_sizes=False)


def test_parquet_without_pyarrow_says_what_to_install(reading, monkeypatch):
    data = LAYOUTS["parquet"].write(HITS)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        reading(data)


NGINX = '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent'
APACHE = r"%h %l %u %t \"%r\" %>s %b"


@pytest.mark.parametrize(
    "pasted",
    [
        NGINX,
        f"'{NGINX}'",
        f"  log_format main '{NGINX[:30]}'\r\n\t'{NGINX[30:]}';\r\n",
        f"'{NGINX[:30]}' '{NGINX[30:]}';",
        'log_format main "{}";'.format(NGINX.replace('"', r"\"")),
        APACHE,
        APACHE.replace("\\", ""),
        f'"{APACHE}" common',
        f'LogFormat "{APACHE[:9]}\\\n{APACHE[9:]}" common',
        f'CustomLog "logs/access.log" "{APACHE}"',
        r'%a %l %u [%{%d/%b/%Y:%H:%M:%S %z}t] "%m %U%q %H" %s %O',
    ],
)
def test_a_format_is_taken_as_it_is_pasted(reading, pasted):
    assert reading(COMBINED(HITS), log_format=pasted)[:2] == meant(HITS)


@pytest.mark.parametrize(
    ("pasted", "line"),
    [
        (
            r"'time:$time_local\thost:$remote_addr\treq:$request\tstatus:$status\tsize:$body_bytes_sent'",
            lambda h: f"time:{h.clf}\thost:{h.client}\treq:{h.request}\tstatus:{h.status}\tsize:{h.size}",
        ),
        (
            '$remote_addr - $remote_user [$time_local] $request "$status" $body_bytes_sent $https$pipe',
            lambda h: f'{h.client} - - [{h.clf}] {h.request} "{h.status}" {h.size} on.',
        ),
        (
            '$time_iso8601 $proxy_protocol_addr $upstream_addr "$request_method $scheme://$host$request_uri" $status '
            "$bytes_sent",
            lambda h: f'{h.iso} {h.client} a:80, b:80 "{h.method} https://{h.host}{h.path}?a" {h.status} {h.size}',
        ),
        (
            "%{msec}t %{X-Forwarded-For}i %{c}a %m %V%U%q %>s %b %T/%D",
            lambda h: f"{h.epoch}000 {h.client}, 10.0.0.2 {PROXY} {h.method} {h.host}{h.path} {h.status} {h.size} 0/9",
        ),
        (
            r"{ \"at\":\"%{%Y-%m-%dT%H:%M:%S%z}t\", \"ip\":\"%a\", \"r\":\"%r\", \"s\":%>s, \"b\":%B }",
            lambda h: (
                f'{{ "at":"{h.at:%FT%T%z}", "ip":"{h.client}", "r":"{h.request}", "s":{h.status}, "b":{h.size} }}'
            ),
        ),
    ],
    ids=range(5),
)
def test_other_layouts_are_read_by_their_format(reading, pasted, line):
    assert reading(lines(line).write(HITS), log_format=pasted)[:2] == meant(HITS)


@pytest.mark.parametrize(
    ("pasted", "complaint"),
    [
        ("combined", "log_format: 'combined' has no fields"),
        ("%h %Z", "log_format: .*'%Z'"),
        ("%h %{%j}t", "log_format: .*a time with %j"),
        ("$remote_user$request", "log_format: .*cannot be told apart"),
        ("$remote_addr $request", "found no time column"),
        ("$msec $remote_addr $request_uri", "line 1: .*check that log_format"),
    ],
)
def test_a_format_that_does_not_fit_is_refused(log, pasted, complaint):
    with pytest.raises(InputError, match=complaint):
        counted(**log(COMBINED(HITS)), log_format=pasted)
