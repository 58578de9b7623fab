"""A real gateway before a real server: what players rely on, and what it does when the server or a file goes."""

import json
import mmap
import os
import shutil
import signal
import socket
from contextlib import closing
from http.client import IncompleteRead
from random import Random

import pytest

from emulator.apps.join.gateway.semantics import select
from tests.gateway.helpers import ADAPTIVE, LARGE, ask, connection_to, fetch, write_title
from tests.helpers import ROOT, change, files_under, report_of, wait_until


@pytest.fixture
def film(library):
    (library.path / "film.mp4").write_bytes(data := Random(1).randbytes(LARGE))
    return data


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        # These are the examples of RFC 9110, section 14.1.2, for 10,000 bytes.
        ({"Range": "bytes=0-499"}, (206, 0, 500)),
        ({"Range": "bytes=-500"}, (206, 9500, 10_000)),
        ({"Range": "bytes=9500-"}, (206, 9500, 10_000)),
        ({"Range": "bytes=500-600,601-999"}, (206, 500, 1000)),
        ({"Range": "bytes=500-700, 601-999"}, (206, 500, 1000)),
        ({"Range": "bytes=0-0,-1"}, (200, 0, 10_000)),
        ({"Range": "BYTES=9999-" + "9" * 5000}, (206, 9999, 10_000)),
        ({"Range": "bytes=-20000"}, (206, 0, 10_000)),
        ({"Range": "bytes=20000-,5-5"}, (206, 5, 6)),
        *(({"Range": each}, (416, 0, 0)) for each in ("bytes=10000-", "bytes=-0", "bytes=10000-10005")),
        *(({"Range": each}, (200, 0, 10_000)) for each in ("bytes=5-4", "bytes=-", "bytes=", "bytes=a-b", "rows=1-2")),
        ({"Range": "bytes=1-1", "If-Range": '"now"'}, (206, 1, 2)),
        *(
            ({"Range": "bytes=20000-", "If-Range": each}, (200, 0, 10_000))
            for each in ('"then"', 'W/"now"', "Sat, 29 Oct 1994 19:43:31 GMT")
        ),
        *(({"If-None-Match": each, "Range": "bytes=1-1"}, (304, 0, 0)) for each in ('"a", "now"', 'W/"now"', "*")),
        ({"If-None-Match": '"then"', "If-Match": '"now"'}, (200, 0, 10_000)),
        *(({"If-Match": each}, (412, 0, 0)) for each in ('"then"', 'W/"now"')),
    ],
    ids=lambda each: str(each)[:50],
)
def test_ranges_and_conditions_go_by_the_rfc(headers, expected):
    assert select("GET", headers, '"now"', 10_000) == expected


def test_one_connection_gets_all_that_a_player_relies_on(serve, gateway, library, film):
    write_title(library.path / "<b>a & b?#%41", 2)
    started = gateway(server := serve(*ADAPTIVE))
    assert started.out == started.url + "\n"
    connection = connection_to(started)
    first_socket = ask(connection, "one") and connection.sock
    for name, data in files_under(library.path).items():
        got, head = ask(connection, name), ask(connection, name, "HEAD")
        assert (got.status, got.body, head.body) == (200, data, b"")
        assert head.headers["Content-Length"] == str(len(data))
        assert ask(connection, name, If_None_Match=head.headers["ETag"]).status == 304
    assert ask(connection, "sub/deep/cafe\u0301 日本.dat").body == library.files["sub/deep/café 日本.dat"]
    names = ("film.mp4", "<b>a & b?#%41/index.m3u8", "<b>a & b?#%41/seg1.ts", "z")
    types = ["video/mp4", "application/vnd.apple.mpegurl", "video/mp2t", "application/octet-stream"]
    assert [ask(connection, name, "HEAD").headers["Content-Type"] for name in names] == types

    part = ask(connection, "/film.mp4?token=1", Range="bytes=1048570-3145730")
    assert (part.status, part.body) == (206, film[1048570:3145731])
    assert part.headers["Content-Range"] == f"bytes 1048570-3145730/{LARGE}"
    assert ask(connection, "film.mp4", Range="bytes=-7", If_Range=part.headers["ETag"]).body == film[-7:]
    beyond = ask(connection, "empty", Range="bytes=0-")
    assert (beyond.status, beyond.headers["Content-Range"]) == (416, "bytes */0")

    page = ask(connection, "/").body.decode()
    assert '<a href="./%3Cb%3Ea%20%26%20b%3F%23%2541/index.m3u8">&lt;b&gt;a &amp; b?#%41</a>' in page
    assert ("seg1.ts" in page, page.count("<li>")) == (False, 8)
    ways_out = ("/../library/z", "/%2e%2e/library/z", "/sub/../z", f"/{library.path}/z", "/sub", "/%00", "/%ff")
    assert {ask(connection, path).status for path in ways_out} == {404}
    assert ask(connection, "z", "DELETE").status == 405
    assert connection.sock is first_socket
    with socket.create_connection(first_socket.getpeername()) as garbled:
        garbled.sendall(b"GET / HTTP/1.1\r\nno header\r\n\r\n")
        assert b" 400 " in garbled.recv(100)
    started.send_signal(signal.SIGINT)
    assert (started.status(), report_of(server)["ok"]) == (0, True)


def test_only_an_allowed_origin_can_read(serve, gateway):
    started = gateway(serve(*ADAPTIVE), "a", "--allow-origin", "https://Player.example:443/")
    preflight = {"Access_Control_Request_Method": "GET", "Access_Control_Request_Headers": "range"}
    allowed = fetch(started, "z", "OPTIONS", Origin="https://player.example", **preflight).headers
    assert allowed["Access-Control-Allow-Origin"] == "https://player.example"
    assert "Range" in allowed["Access-Control-Allow-Headers"].split(", ")
    assert (
        "Content-Range" in fetch(started, "z", Origin="https://player.example").headers["Access-Control-Expose-Headers"]
    )
    for method in ("GET", "OPTIONS"):
        assert "Access-Control-Allow-Origin" not in fetch(started, "z", method, Origin="https://other.example").headers
    assert [fetch(started, "z", Host=host).status for host in ("other.example:80", "localhost:80")] == [403, 200]


@pytest.mark.many_cases(keep_every=4)
@pytest.mark.parametrize(
    "options",
    ["adaptive", "weighted", "popular", "online", "uncoded -K 2", "man -K 4", "gbd --pieces 7", "cfl -K 8 -M 1/8"],
)
def test_a_seek_costs_only_its_parts_under_every_scheme(serve, gateway, ccemu, film, tmp_path, options):
    server = serve("-M", "50%", "--scheme", *options.split(), "--out", "record")
    started = gateway(server, "a", "--loss", "5%")
    assert fetch(started, "film.mp4", Range="bytes=4194000-4195000").body == film[4194000:4195001]
    assert fetch(started, "film.mp4", Range="bytes=-1").body == film[-1:]
    report, asked = report_of(server), 2 * 2**20 + LARGE % 2**20
    assert report["bytes"]["payload"] <= 1.01 * asked
    # The rivals are charged for the same parts, and for no more.
    assert report["baselines"]["lru"] == asked
    assert "Coding wins" not in ccemu("report", "record").out
    unrecorded = dict.fromkeys(["timing", *["online", "without_coding"] * (options == "online")])
    assert json.loads(ccemu("report", "record", "--json").out) | unrecorded == report | unrecorded
    assert ccemu("decode", "cache-a", "record/broadcast.bin", "--out", "again").status == 0
    assert files_under(tmp_path / "again")["film.mp4.part-5"] == film[4 * 2**20 : 5 * 2**20]


@pytest.mark.slow
def test_a_range_in_200_mb_costs_under_10(serve, gateway, library):
    (library.path / "long.mp4").write_bytes(data := os.urandom(200_000_000))
    started = gateway(server := serve("--scheme", "adaptive", "-M", "10%"))
    with closing(connection_to(started)) as connection:
        connection.connect()
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)  # Kernels differ in what they take.
        connection.request("GET", "/long.mp4", headers={"Range": "bytes=100000000-"})
        assert connection.getresponse().read(1_000_000) == data[100_000_000:101_000_000]
        # That player has stopped reading, and holds no one up.
        assert fetch(started, "z").body == library.files["z"]
    assert report_of(server)["bytes"]["wire"] < 10_000_000


@pytest.mark.slow
def test_what_the_cache_holds_whole_plays_while_the_server_is_away(serve, gateway, library, film, tmp_path):
    liked, other = (write_title(library.path / name, 12) for name in ("liked", "other"))
    (tmp_path / "counts.csv").write_text("title,views\nfilm.mp4,9\nliked,5\nother,1\n")
    options = ("--scheme", "popular", "-M", f"{LARGE + 260_000} B", "--popularity", "counts.csv")
    first = gateway(server := serve(*options), "a", "--http-wait", 0.5)
    server.kill()
    for started in (first, gateway(server, "a", "--http-wait", 0.5)):
        assert b"seg11.ts" in fetch(started, "liked/index.m3u8").body
        assert [fetch(started, f"liked/seg{index}.ts").body for index in range(12)] == liked
        assert fetch(started, "film.mp4", Range="bytes=4000000-5999999").body == film[4_000_000:6_000_000]
        refused = fetch(started, "other/seg5.ts")
        assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
    serve(*options, "--listen", server.address)
    assert wait_until(lambda: (got := fetch(first, "other/seg5.ts")).status == 200 and got.body) == other[5]


@pytest.mark.slow
def test_a_response_is_cut_off_before_it_would_mix_two_versions(serve, gateway, library):
    (library.path / "film.mp4").write_bytes(old := Random(1).randbytes(4 * LARGE))
    started = gateway(server := serve(*ADAPTIVE))
    with closing(connection_to(started)) as connection:
        connection.request("GET", "/film.mp4")
        response = connection.getresponse()
        change(server, lambda: (library.path / "film.mp4").write_bytes(Random(2).randbytes(4 * LARGE)))
        wait_until(lambda: fetch(started, "film.mp4", "HEAD").headers["ETag"] != response.headers["ETag"])
        with pytest.raises(IncompleteRead) as cut:
            response.read()
    assert cut.value.partial
    assert old.startswith(cut.value.partial)
    resumed = fetch(started, "film.mp4", Range="bytes=5-", If_Range=response.headers["ETag"])
    assert (resumed.status, resumed.body) == (200, (library.path / "film.mp4").read_bytes())


@pytest.mark.slow
def test_bytes_that_changed_unnoticed_never_leave_under_the_old_tag(serve, gateway, library, film):
    with (library.path / "film.mp4").open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
        mapped[:] = film  # Later writes to these pages leave the file's times as they are.
        started = gateway(serve(*ADAPTIVE))
        old_tag = fetch(started, "film.mp4", "HEAD").headers["ETag"]
        mapped[:] = new = Random(2).randbytes(LARGE)
        got = wait_until(lambda: (each := fetch(started, "film.mp4", Range="bytes=0-99999")).status != 503 and each)
    assert (got.body, got.headers["ETag"] != old_tag) == (new[:100_000], True)


@pytest.mark.slow
def test_a_cache_of_an_earlier_release_serves_a_gateway(serve, gateway, library, tmp_path):
    shutil.rmtree(library.path)
    shutil.copytree(ROOT / "tests/stored/joined/library", library.path)
    shutil.copytree(ROOT / "tests/stored/joined/141fea6-adaptive", tmp_path / "cache-a")
    started = gateway(serve("--scheme", "adaptive", "-M", "30%"))
    assert "cache kept" in started.err
    for name, data in files_under(library.path).items():
        assert fetch(started, name).body == data


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--http nowhere", "http: 'nowhere' is no address"),
        ("--http :0 --request z", "http: a gateway fetches only"),
        ("--http :0 --allow-origin https://a.example/page", "is no origin"),
        ("--http :0 --http-memory 1MB", "give 32 MiB or more"),
        ("--http :0 --http-wait 0", "http-wait"),
        ("--allow-origin *", "allow-origin: it is an option of --http"),
        ("--loss 200%", "loss: '200%' is no share"),
    ],
)
def test_bad_options_are_named(ccemu, options, complaint):
    result = ccemu("join", "127.0.0.1:1", "--cache", "cache", *options.split())
    assert (result.status, complaint in result.complaint) == (2, True), result.complaint


def test_a_port_that_is_taken_is_named(ccemu):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = ccemu("join", "127.0.0.1:1", "--cache", "cache", "--http", address)
    assert (result.status, f"http: cannot listen on {address}" in result.complaint) == (2, True)
