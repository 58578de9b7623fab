"""A server and its users on a bridge, with real multicast and real loss. Nothing leaves the namespaces."""

import json
import os
import shutil
import signal
import subprocess
import time
from collections import Counter, defaultdict
from hashlib import sha256
from random import Random

import psutil
import pytest

from tests.helpers import CCEMU, PATIENCE, bytes_held, files_under, wait_until

DROP = """table ip lossy {
    chain input {
        type filter hook input priority 0
        ip daddr 224.0.0.0/4 ip protocol udp numgen random mod 100 < 5 counter drop
    }
}"""


def ip(command, **options):
    return subprocess.run(["ip", *command.split()], check=True, capture_output=True, text=True, **options).stdout


def drop_link(host, seconds=0.2):
    ip(f"-n {host} link set eth0 down")
    time.sleep(seconds)
    ip(f"-n {host} link set eth0 up")


@pytest.fixture
def hosts(unavailable, request):
    """The names of namespaces with the addresses 10.67.0.1, 10.67.0.2, ... All but the first lose 5%."""
    if not (shutil.which("ip") and shutil.which("nft")):
        unavailable("this needs the ip and nft commands")
    switch, *names = (f"ccemu-test-{os.getpid()}-{number}" for number in range(request.param + 1))
    try:
        ip(f"netns add {switch}")
    except subprocess.CalledProcessError as error:
        unavailable(f"network namespaces are not allowed here: {error.stderr.strip()}")
    made = [switch]
    try:
        ip(f"-n {switch} link add bridge0 up type bridge mcast_snooping 0")
        for number, name in enumerate(names, 1):
            ip(f"netns add {name}")
            made.append(name)
            ip(f"-n {switch} link add port{number} type veth peer name eth0 netns {name}")
            ip(f"-n {switch} link set port{number} master bridge0 up")
            ip(f"-n {name} address add 10.67.0.{number}/24 dev eth0")
            ip(f"-n {name} link set eth0 up")
            ip(f"-n {name} link set lo up")
            if number > 1:
                ip(f"netns exec {name} nft -f -", input=DROP)
        yield names
    finally:
        for name in made:
            ip(f"netns delete {name}")


@pytest.mark.slow
@pytest.mark.parametrize("hosts", [4], indirect=True)
def test_multicast_with_5_percent_dropped(hosts, start, tmp_path):
    files = {f"film-{number}": Random(number).randbytes(900_000) for number in (1, 2, 3)}
    (tmp_path / "library").mkdir()
    for name, data in files.items():
        (tmp_path / "library" / name).write_bytes(data)
    options = ("--library", "library", "-K", 3, "--max-wait", PATIENCE, "--bandwidth", "20 Mbit/s", "--json")
    server = start(hosts[0], "serve", "--listen", "0.0.0.0:7000", *options)
    server.wait_for("datagrams to 239.255.67.67:7000")
    users = [
        start(host, "join", "10.67.0.1:7000", "--cache", f"cache-{name}", "--out", f"out-{name}", "--request", name)
        for host, name in zip(hosts[1:], files, strict=True)
    ]
    assert [user.status() for user in users] == [0, 0, 0]
    server.terminate()
    assert server.status() == 0
    for host, (name, data) in zip(hosts[1:], files.items(), strict=True):
        assert files_under(tmp_path / f"out-{name}") == {name: data}
        assert "counter packets 0 " not in ip(f"netns exec {host} nft list ruleset")
    counts = json.loads(server.out)["bytes"]
    assert counts["payload"] == 900_000
    assert counts["repair"] > 0.03 * counts["payload"]


@pytest.fixture
def start(processes, tmp_path):
    (tmp_path / "key").write_text("a shared secret of some length")
    return lambda host, *arguments: processes.start(
        "ip", "netns", "exec", host, *CCEMU, *arguments, "--key-file", "key"
    )


@pytest.mark.slow
@pytest.mark.parametrize("hosts", [3], indirect=True)
def test_localhost_hears_beside_a_remote_user_and_a_deaf_user_says_why(hosts, start, library):
    server = start(
        hosts[0], "serve", "--listen", "0.0.0.0:7000", "--library", "library", "-K", 3, "--max-wait", PATIENCE
    )
    ip(f"netns exec {hosts[2]} nft -f -", input=DROP.replace("numgen random mod 100 < 5 ", ""))
    server.wait_for("listening on")
    near, far, deaf = (
        start(host, "join", f"{address}:7000", "--cache", host, "--out", host, "--request", "z")
        for host, address in zip(hosts, ("localhost", "10.67.0.1", "10.67.0.1"), strict=True)
    )
    assert (near.status(), far.status(), deaf.status()) == (0, 0, 1)
    assert "no datagram to 239.255.67.67:7000 has arrived" in deaf.err
    assert "firewall" in deaf.err
    patient = start(
        hosts[2], "join", "10.67.0.1:7000", "--cache", hosts[2], "--out", "got", "--request", "z", "--retry", 600
    )
    server.terminate()
    server.wait()
    server = start(hosts[0], "serve", "--listen", "0.0.0.0:7000", "--library", "library", "-K", 3, "--max-wait", 0)
    patient.wait_for("gave up repair. Trying again")
    ip(f"netns exec {hosts[2]} nft flush ruleset")
    assert patient.status() == 0


@pytest.mark.slow
@pytest.mark.timeout(0)
@pytest.mark.parametrize("hosts", [11], indirect=True)
def test_ten_users_through_link_drops_and_kills(hosts, start, ccemu, request, tmp_path):
    """For a long run: make test ARGS="-k ten_users --testbed-seconds 600"."""
    generator, files = Random(0), {f"film-{number}": Random(number).randbytes(300_000) for number in range(8)}
    (tmp_path / "library").mkdir()
    for name, data in files.items():
        (tmp_path / "library" / name).write_bytes(data)
    options = ("--library", "library", "--scheme", "adaptive", "-M", 2, "--bandwidth", "5 Mbit/s", "--out", "record")
    wanted, users, finished = {}, {}, 0

    def serve():
        server = start(hosts[0], "serve", "--listen", "0.0.0.0:7000", "--json", *options)
        server.wait_for("listening on")
        return server

    def join(host):
        asks = ("--request", wanted[host], "--out", f"out-{host}", "--name", host, "--retry", PATIENCE)
        users[host] = start(host, "join", "10.67.0.1:7000", "--cache", f"cache-{host}", *asks)

    def check(host):
        assert users[host].status() == 0, users[host].err
        assert files_under(tmp_path / f"out-{host}") == {wanted[host]: files[wanted[host]]}
        shutil.rmtree(tmp_path / f"out-{host}")

    server = serve()
    for host in hosts[1:]:
        wanted[host] = generator.choice(list(files))
        join(host)
    server.wait_for("round 1")
    until, turn = time.monotonic() + request.config.getoption("--testbed-seconds"), 0
    while turn < 4 or time.monotonic() < until:
        victim = generator.choice(hosts[1:])
        if turn % 4 < 2:
            drop_link(victim if turn % 4 else hosts[0])
            assert server.poll() is None
        elif turn % 4 == 2:
            users[victim].kill()
            users[victim].wait()
            shutil.rmtree(tmp_path / f"out-{victim}", ignore_errors=True)
            join(victim)
        elif turn % 20 == 3:
            server.kill()
            server.wait()
            server = serve()
        for host in [host for host in users if users[host].poll() is not None and time.monotonic() < until - 5]:
            check(host)
            wanted[host], finished = generator.choice(list(files)), finished + 1
            join(host)
        turn += 1
        time.sleep(0.5)
    for host in users:
        check(host)
    server.terminate()
    assert server.status() == 0
    records = [tmp_path / "record", *tmp_path.glob("record/earlier-*")]
    reports = [json.loads(server.out), *(json.loads(ccemu("report", each, "--json").out) for each in records[1:])]
    for record, report in zip(records, reports, strict=True):
        # A kill may fall inside a write, and leave a part of one datagram.
        assert (
            0 <= (record / "broadcast.bin").stat().st_size - report["bytes"]["wire"] < 1500 * (record != records[0]) + 1
        )
    assert len(records) > 1
    print(f"{finished + len(users)} files, {turn} turns, {len(records)} servers")


@pytest.mark.slow
@pytest.mark.timeout(0)
@pytest.mark.parametrize("hosts", [6], indirect=True)
def test_five_followers_of_a_library_that_keeps_changing(hosts, start, ccemu, request, tmp_path):
    """For a long run: make test ARGS="-k five_followers --testbed-seconds 600"."""
    generator, library, room = Random(0), tmp_path / "library", 500_000
    versions, users, askers = defaultdict(set), {}, {}
    options = ("--library", "library", "--scheme", "online", "-M", f"{room} B", "-K", 5, "--max-wait", 0.5)
    looked_at = fullest = 0

    def put(name):
        """In place and in two goes, or else by a rename."""
        data = generator.randbytes(generator.randrange(50_000, 200_000))
        versions[name].add(sha256(data).digest())
        with (path := generator.choice([library / name, tmp_path / "draft"])).open("wb", buffering=0) as file:
            file.write(data[:20_000])
            time.sleep(0.02)
            file.write(data[20_000:])
        path.rename(library / name)

    def serve():
        network = ("--listen", "0.0.0.0:7000", "--bandwidth", "20 Mbit/s", "--settle", 1)
        server = start(hosts[0], "serve", *network, *options, "--out", "record", "--json")
        server.wait_for("listening on")
        return server

    def join(host, *more):
        return start(host, "join", "10.67.0.1:7000", "--cache", f"cache-{host}", "--user", hosts.index(host), *more)

    def follow(host):
        users[host] = join(host, "--follow", "--request", f"film-[0-{hosts.index(host) + 1}]", "--out", f"out-{host}")

    def check_files(folder):
        for path in folder.glob("film-*"):
            assert sha256(path.read_bytes()).digest() in versions[path.name]

    def held_by(host):
        """With its processes stopped, so that all bundles are seen at one moment."""
        running = [each for each in (users[host], askers.get(host)) if each and each.poll() is None]
        for process in running:
            process.send_signal(signal.SIGSTOP)
            wait_until(lambda own=process: own.poll() is not None or psutil.Process(own.pid).status() == "stopped")
        held = bytes_held(tmp_path / f"cache-{host}")
        for process in running:
            process.send_signal(signal.SIGCONT)
        return held

    library.mkdir()
    for number in range(10):
        put(f"film-{number}")
    server = serve()
    for host in hosts[1:]:
        follow(host)
    for user in users.values():
        user.wait_for("verified")
    until, turn = time.monotonic() + request.config.getoption("--testbed-seconds"), 0
    while turn < 16 or time.monotonic() < until:
        victim, name = generator.choice(hosts[1:]), f"film-{generator.randrange(10)}"
        if turn % 5 == 4:
            (library / name).unlink(missing_ok=True)
        else:
            put(name)
        if turn % 4 == 1:
            drop_link(generator.choice(hosts), generator.choice([0.2, 1.5]))
        elif turn % 8 == 2:
            users[victim].kill()
            users[victim].wait()
            follow(victim)
        elif turn % 40 == 7:
            server.send_signal(generator.choice([signal.SIGKILL, signal.SIGTERM]))
            server.status()
            server = serve()
        elif turn % 4 == 0 and (victim not in askers or askers[victim].poll() is not None):
            # A second process on the follower's cache. Its file may be gone by the time that it asks.
            assert victim not in askers or askers[victim].status() in (0, 2), askers[victim].err
            askers[victim] = join(victim, "--request", name, "--out", f"asked-{turn}", "--retry", PATIENCE)
        for host in users:
            assert users[host].poll() is None, users[host].err
            check_files(tmp_path / f"out-{host}")
            fullest, looked_at = max(fullest, held_by(host)), looked_at + 1
        assert (server.poll(), fullest <= room) == (None, True)
        turn += 1
        time.sleep(0.5)

    last = files_under(library)
    for host in users:
        wanted = {name: data for name, data in last.items() if int(name[-1]) <= hosts.index(host) + 1}
        for name, data in wanted.items():
            path = tmp_path / f"out-{host}" / name
            wait_until(lambda path=path, data=data: path.exists() and path.read_bytes() == data, 0.1)
    assert {asker.status() for asker in askers.values()} <= {0, 2}
    for folder in tmp_path.glob("asked-*"):
        check_files(folder)
    for process in (*users.values(), server):
        process.terminate()
        process.status()
    records = [tmp_path / "record", *tmp_path.glob("record/earlier-*")]
    reports = [json.loads(ccemu("report", each, "--json").out) for each in records]
    requests = [each for report in reports for each in report["requests"]]
    assert (len(records) > 1, room / 2 < fullest <= room) == (True, True)
    assert not [each for each in requests if each["reason"] == "the user could not verify its file"]
    sent = {kind: sum(report["bytes"][kind] for report in reports) for kind in ("payload", "placement")}
    statuses = Counter(each["status"] for each in requests)
    print(f"{turn} changes, {len(records)} servers, {statuses}, {sent}; at most {fullest} bytes in {looked_at} looks")
