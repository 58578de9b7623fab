"""`ccemu serve` and `ccemu join` as separate processes on loopback."""

import asyncio
import contextlib
import os
import signal
import socket

import psutil
import pytest

from emulator.client.parsing import parse
from emulator.links.sockets.connection import Connection
from emulator.wire import framing, messages
from emulator.wire.auth import Key
from tests.helpers import PATIENCE, Relay, files_under, joining, report_of, wait_until

KEY = "a shared secret of some length"


@pytest.mark.slow
def test_placement_tonight_and_requests_tomorrow(serve, processes, ccemu, library, tmp_path):
    server = serve("-K", 3)
    for name in "abc":
        assert "cache filled" in ccemu(*joining(server, name)).err
    assert report_of(server, signal.SIGINT)["bytes"]["payload"] == 0

    server = serve("-K", 3, "--max-wait", PATIENCE, "--out", "record")
    wants = {"a": "a film.bin", "b": "z", "c": "sub/deep/café 日本.dat"}
    users = {name: processes.ccemu(*joining(server, name, wanted)) for name, wanted in wants.items()}
    for name, user in users.items():
        assert user.status() == 0
        assert files_under(tmp_path / f"out-{name}") == {wants[name]: library.files[wants[name]]}
    report = report_of(server)
    assert report["bytes"]["largest_cache"] == 23_334 + 1 + 3 + 11_111 + 23_334
    assert report["rate"]["theory"] == 1
    # An XOR for each pair of users. The longer terms are the film's second and last thirds, and z's last.
    assert (report["bytes"]["placement"], report["bytes"]["payload"]) == (0, 23_334 + 23_333 + 23_332)
    assert ccemu("decode", "cache-b/ccemu-cache.bin", "record/broadcast.bin", "--out", "again").status == 0
    assert files_under(tmp_path / "again") == {"z": library.files["z"]}


def test_a_damaged_or_foreign_cache_is_filled_again(serve, ccemu, library, tmp_path):
    options = ("--scheme", "adaptive", "-M", 2, "--max-wait", 0)
    server, cache = serve(*options), tmp_path / "cache-a/ccemu-cache.bin"
    ccemu(*joining(server, "a"))
    for damaged in (cache, max(cache.with_name("ccemu-pieces").iterdir(), key=lambda each: each.stat().st_size)):
        damaged.write_bytes(damaged.read_bytes()[:-100] + bytes(100))
    result = ccemu(*joining(server, "a", "1", "empty"))
    assert (result.status, "damaged" in result.err) == (0, True)
    assert files_under(tmp_path / "out-a") == {name: library.files[name] for name in ("a film.bin", "empty")}
    assert ccemu(*joining(server, "a", "../secret")).status == 2

    (tmp_path / "other").mkdir()
    (tmp_path / "other/z").write_bytes(other := os.urandom(70_000))
    result = ccemu(*joining(serve(*options, "--library", "other", "-M", "50%"), "a", "z"))
    assert (result.status, "another library" in result.err) == (0, True)
    assert (tmp_path / "out-a/z").read_bytes() == other


@pytest.mark.slow
def test_a_user_killed_during_delivery_stalls_no_one_and_finishes_later(serve, processes, ccemu, library, tmp_path):
    server = serve("-K", 2, "-M", 1, "--max-wait", 2, "--bandwidth", "600 kbit/s")
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("127.255.255.255", int(server.address.split(":")[1])))
        listener.settimeout(PATIENCE)
        victim, other = (processes.ccemu(*joining(server, *pair)) for pair in [("a", "z"), ("b", "a film.bin")])
        listener.recv(2000)
    victim.kill()
    assert other.status() == 0
    assert not (tmp_path / "out-a").exists()
    assert ccemu(*joining(server, "a", "z")).status == 0
    assert files_under(tmp_path / "out-a") == {"z": library.files["z"]}


def test_a_user_killed_during_placement_stalls_no_one_and_finishes_later(serve, processes, ccemu, library, tmp_path):
    (library.path / "large").write_bytes(os.urandom(30_000_000))
    server = serve("--scheme", "gbd", "-M", 6, "--max-wait", 0)
    with Relay(server, most=100_000) as relay:
        victim = processes.ccemu(*joining(relay, "a", "z"))
        wait_until(lambda: relay.is_stuck)
        assert ccemu(*joining(server, "b", "z")).status == 0
        victim.kill()
        victim.wait()
    assert not (tmp_path / "cache-a/ccemu-cache.bin").exists()
    assert ccemu(*joining(server, "a", "z")).status == 0
    assert files_under(tmp_path / "out-a") == files_under(tmp_path / "out-b") == {"z": library.files["z"]}


def test_users_say_so_when_the_server_is_killed(serve, processes, ccemu):
    server = serve("--max-wait", PATIENCE)
    user = processes.ccemu(*joining(server, "a", "z"))
    user.wait_for("cache filled")
    server.kill()
    assert user.status() == 1
    assert "lost the server" in user.err
    server.wait()
    assert "cannot reach a server" in ccemu(*joining(server, "a", "z")).complaint


def test_any_other_address_than_loopback_needs_a_key(ccemu):
    result = ccemu("serve", "--listen", "192.0.2.1:7000")
    assert result.status == 2
    assert "--key-file" in result.complaint
    assert "not encrypted" in result.complaint


def connect(server):
    return socket.create_connection(("127.0.0.1", int(server.address.split(":")[1])), PATIENCE)


def until_closed(end):
    received = b""
    with contextlib.suppress(ConnectionResetError):
        while data := end.recv(4096):
            received += data
    return received


async def misbehave_after_the_handshake(server, frame):
    with connect(server) as end:
        connection = Connection(end)
        await connection.introduce(Key(KEY.encode(), encrypts=True))
        await connection.receive()
        await connection.send(frame)
        return parse(await connection.receive()).reason


@pytest.mark.slow
def test_a_bad_connection_costs_only_itself(serve, ccemu, library, tmp_path):
    (tmp_path / "key").write_text(KEY + "\n")
    (tmp_path / "wrong").write_text(KEY + "!")
    server = serve("--key-file", "key", "--max-wait", 0)
    memory = psutil.Process(server.pid).memory_info().rss
    silent = [connect(server) for _ in range(30)]
    for data, answer in [
        (b"GET / HTTP/1.1\r\n\r\n", b"not in ccemu's format"),
        (framing.PREFIX.pack(b"CC", 9, 1, 0), b"version 9"),
        (framing.PREFIX.pack(b"CC", 1, 1 << 31, 1 << 40), b"over the limit"),
        (messages.Withdraw().frame(), b"proof of the key"),
        (messages.Proof(bytes(16), bytes(32)).frame()[:-5], b""),
    ]:
        with connect(server) as end:
            end.sendall(data)
            end.shutdown(socket.SHUT_WR)
            assert answer in until_closed(end)
    for frame, answer in [
        (framing.PREFIX.pack(b"CC", 1, 1, 1 << 33), "over the limit"),
        (framing.build([999]), "no known form"),
        (messages.Request(0, 0, 0).frame(), "unexpected Request"),
    ]:
        assert answer in asyncio.run(misbehave_after_the_handshake(server, frame))
    assert "wrong key" in ccemu(*joining(server, "a", "z"), "--key-file", "wrong").complaint
    assert "needs a key" in ccemu(*joining(server, "a", "z")).complaint
    assert psutil.Process(server.pid).memory_info().rss < memory + 20e6

    assert ccemu(*joining(server, "a", "z"), "--key-file", "key").status == 0
    assert files_under(tmp_path / "out-a") == {"z": library.files["z"]}
    for end in silent:
        with end:
            assert until_closed(end).startswith(b"CC")
    wait_until(lambda: len(psutil.Process(server.pid).net_connections("tcp")) == 1)
    assert [request["status"] for request in report_of(server)["requests"]] == ["verified"]
