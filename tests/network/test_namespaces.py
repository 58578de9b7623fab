"""A server and three users on a bridge, with real multicast and real loss. Nothing leaves the namespaces."""

import json
import os
import shutil
import subprocess
from random import Random

import pytest

from tests.helpers import CCEMU, PATIENCE, files_under

HOSTS = 4
DROP = """table ip lossy {
    chain input {
        type filter hook input priority 0
        ip daddr 224.0.0.0/4 ip protocol udp numgen random mod 100 < 5 counter drop
    }
}"""


def ip(command, **options):
    return subprocess.run(["ip", *command.split()], check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture
def hosts(unavailable):
    """The names of namespaces with the addresses 10.67.0.1, 10.67.0.2, ... All but the first lose 5%."""
    if not (shutil.which("ip") and shutil.which("nft")):
        unavailable("this needs the ip and nft commands")
    switch, *names = (f"ccemu-test-{os.getpid()}-{number}" for number in range(HOSTS + 1))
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


def test_multicast_with_5_percent_dropped(hosts, processes, tmp_path):
    files = {f"film-{number}": Random(number).randbytes(900_000) for number in (1, 2, 3)}
    (tmp_path / "library").mkdir()
    for name, data in files.items():
        (tmp_path / "library" / name).write_bytes(data)
    (tmp_path / "key").write_text(os.urandom(16).hex())

    def start(host, *arguments):
        return processes.start("ip", "netns", "exec", host, *CCEMU, *arguments, "--key-file", "key")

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
