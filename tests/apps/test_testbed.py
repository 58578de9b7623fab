"""A server that is stopped, killed and started again, and users who pause or wait for it."""

import json
import os
import signal
import socket

import pytest

from emulator import Scenario
from emulator.plan.prepare import prepare_server
from emulator.plan.server import make_server, repair_for
from emulator.request_table import Status
from emulator.storage.library.in_memory import load_library
from emulator.wire import messages
from emulator.wire.events import LINK
from tests.helpers import PATIENCE, files_under, joining, report_of, wait_until


def test_a_server_stopped_in_a_round_counts_only_what_left(serve, processes, ccemu, tmp_path):
    server = serve("-M", 0, "--max-wait", 0, "--bandwidth", "30 kbit/s", "--out", "out")
    user = processes.ccemu(*joining(server, "a", "z"))
    wait_until(lambda: (tmp_path / "out/broadcast.bin").stat().st_size)
    server.send_signal(signal.SIGHUP)
    assert (server.status(), user.status()) == (1, 1)
    report = json.loads(server.out)
    assert (
        0
        < report["bytes"]["payload"]
        < report["bytes"]["wire"]
        == (tmp_path / "out/broadcast.bin").stat().st_size
        < 70_000
    )
    assert (report["ok"], report["partial"], report["advantage"]) == (False, True, None)
    assert [(each["status"], "was stopped" in each["reason"]) for each in report["requests"]] == [("failed", True)]
    again = json.loads(ccemu("report", "out", "--json").out)
    assert again | {"timing": 0} == report | {"timing": 0}


def test_a_kill_loses_nothing_and_a_restart_keeps_the_earlier_run(serve, processes, ccemu, library, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    options = ("--scheme", "adaptive", "-M", 2, "--max-wait", 0, "--out", "out", "--listen", address)
    server = serve(*options)
    assert ccemu(*joining(server, "a", "z"), "--name", "kitchen").status == 0
    server.wait_for("kitchen, z: verified")
    server.kill()
    server.wait()
    waiting = processes.ccemu(*joining(server, "a", "one"), "--retry", PATIENCE)
    decoded = ccemu("decode", "cache-a/ccemu-cache.bin", "out/broadcast.bin", "--out", "again")
    assert (decoded.status, "end of out/broadcast.bin is missing" in decoded.err) == (0, True)
    assert files_under(tmp_path / "again") == {"z": library.files["z"]}
    report = json.loads(ccemu("report", "out", "--json").out)
    assert [(each["user_id"], each["status"]) for each in report["requests"]] == [("kitchen", "verified")]
    assert (report["partial"], report["bytes"]["wire"]) == (True, (tmp_path / "out/broadcast.bin").stat().st_size)

    before = files_under(tmp_path / "out")
    waiting.wait_for("Trying again")
    server = serve(*options)
    assert waiting.status() == 0
    later = report_of(server)
    assert (later["bytes"]["placement"], later["bytes"]["largest_cache"]) == (0, report["bytes"]["placement"])
    kept = files_under(tmp_path / "out/earlier-1")
    assert all(kept[name] == data for name, data in before.items() if not name.startswith("."))


def test_a_paused_user_is_unknown_until_it_speaks():
    setup = prepare_server(Scenario(users=1, memory=0, file_size=10)).setup
    server = make_server(setup, load_library(setup.catalogue, 0), None, 1, repair_for(setup.link, b"", bytes(8)), False)
    server.step(0, [(0, messages.Hello(0, 0, None, None).frame()), (0, messages.Request(0, 0, 0).frame())])
    server.step(1, [(LINK, messages.Sent(0).frame())])
    server.step(40, [])
    requests = server.ledger.requests
    assert (requests.status[0], "does not know" in requests.reason[0]) == (Status.FAILED, True)
    server.step(50, [(0, messages.Lack(0, b"").frame()), (0, messages.Done(0, True).frame())])
    assert (requests.status[0], requests.reason[0]) == (Status.VERIFIED, None)


def test_a_large_cache_streams_and_a_seed_repeats_it(serve, ccemu, library, tmp_path):
    (library.path / "large").write_bytes(data := os.urandom(40_000_000))
    server = serve("--scheme", "gbd", "-M", "99%", "--max-wait", 0)
    for name in "ab":
        assert ccemu(*joining(server, name, "large"), "--seed", 5).status == 0
    assert (tmp_path / "out-a/large").read_bytes() == data
    assert files_under(tmp_path / "cache-a/ccemu-pieces") == files_under(tmp_path / "cache-b/ccemu-pieces")


@pytest.mark.many_cases(keep_every=2)
@pytest.mark.parametrize(
    ("options", "warned"), [(("-K", 2), True), (("-K", 2, "--caches", 2, "--scheme", "weighted"), False)]
)
def test_two_users_on_one_place_get_a_warning_unless_it_is_shared(serve, processes, library, tmp_path, options, warned):
    server = serve(*options, "--max-wait", PATIENCE, "-M", "1%")
    users = [processes.ccemu(*joining(server, name, "z"), "--user", 2) for name in "ab"]
    assert [user.status() for user in users] == [0, 0]
    assert ("2 users are on place 2" in server.err) == warned
    report = report_of(server)
    assert [each["cache"] for each in report["requests"]] == [2, 2]
    assert report["bytes"]["payload"] <= 70_000
    assert "round 1" in server.err
    assert "Compiling" not in server.err.partition("listening on")[2]
