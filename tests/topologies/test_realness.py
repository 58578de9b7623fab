"""Take a part of a network away, and decoding must fail."""

import shutil

import numpy as np
import pytest

from emulator import RunError, Scenario, run
from emulator.client.parsing import parse
from emulator.links.simulated import simulation
from emulator.links.simulated.nodes import Nodes
from emulator.topologies import d2d, speeds
from emulator.wire import messages
from emulator.wire.signals import channel_of
from tests.helpers import files_under, inline
from tests.topologies.cases import NETWORKS, SIX


def failed(report):
    return [request.user for request in report.requests if request.status == "failed"]


@pytest.mark.parametrize(("scheme", "antennas"), [("man", 2), ("man", 3), ("uncoded", 3)])
def test_with_one_antenna_fewer_decoding_fails(monkeypatch, scheme, antennas):
    monkeypatch.setattr(
        simulation, "channel_of", lambda user, count: np.append(channel_of(user, count - 1), np.uint8(0))
    )
    report = inline(**SIX | {"scheme": scheme, "network": f"antennas:{antennas}"})
    assert failed(report) == [1, 2, 3, 4, 5, 6]
    assert report.rate.measured is None


def test_each_user_hears_another_mix(tmp_path):
    run(Scenario(**SIX, network="antennas:2", mode="inline"), out=tmp_path)
    data = (tmp_path / "broadcast.bin").read_bytes()
    signals = parse(data[: -len(messages.End(1).frame())])
    assert len({bytes(signals.mixed(channel_of(user, 2))[1]) for user in range(6)}) == 6


@pytest.mark.parametrize("name", ["ring", "odd ring", "subsets"])
def test_with_one_of_its_caches_withheld_a_user_fails(monkeypatch, name):
    read_by = Nodes.read_by
    monkeypatch.setattr(Nodes, "read_by", lambda nodes, user: read_by(nodes, user)[user == 2 :])
    assert failed(inline(**SIX | NETWORKS[name])) == [3]


@pytest.mark.parametrize("name", ["forwarding", "mirrors"])
def test_a_user_behind_a_silent_mirror_gets_nothing_from_the_servers_link(monkeypatch, name):
    tell = Nodes.tell
    monkeypatch.setattr(Nodes, "tell", lambda nodes, number, *rest: None if number == 7 else tell(nodes, number, *rest))
    report = inline(**SIX | NETWORKS[name])
    assert failed(report) == [3, 4]
    assert report.links[0].payload > 0 == report.links[2].payload


def test_a_mirror_cannot_send_what_it_neither_holds_nor_heard(monkeypatch):
    take_cache, caches = Nodes.take_cache, []

    def give_all_the_first(nodes, cache):
        caches.append(cache)
        take_cache(nodes, caches[0])

    monkeypatch.setattr(Nodes, "take_cache", give_all_the_first)
    with pytest.raises(RunError, match=r"mirror 2 .* neither holds nor heard"):
        inline(**SIX | NETWORKS["mirrors"])


def misroute(monkeypatch, topology, change):
    """Make this topology's router change each round's route."""
    make_router = topology.router

    def faulty(*arguments):
        router = make_router(*arguments)
        rounds = router.rounds
        router.rounds = lambda *planned: [each._replace(route=change(each.route)) for each in rounds(*planned)]
        return router

    monkeypatch.setattr(topology, "router", faulty)


def test_a_user_cannot_send_a_piece_that_it_does_not_hold(monkeypatch):
    misroute(monkeypatch, d2d.DeviceToDeviceTopology, lambda route: route._replace(sender=(route.sender + 1) % 6))
    with pytest.raises(RunError, match="neither holds nor heard"):
        inline(**SIX, network="d2d")


def test_slow_users_miss_what_is_sent_too_fast(monkeypatch):
    misroute(monkeypatch, speeds.UnequalSpeeds, lambda route: route._replace(speed=4e6))
    assert failed(inline(**SIX | NETWORKS["speeds"])) == [1, 4, 6]


@pytest.mark.parametrize("name", NETWORKS)
def test_the_audit_needs_what_a_user_reads_and_hears_and_no_more(ccemu, tmp_path, library, name):
    keys = SIX | NETWORKS[name] | {"library": library.path, "memory": "3/2"}
    report = run(Scenario(**keys, mode="inline"), out=tmp_path / "out")
    reads = {"ring": [5, 6], "odd ring": [5, 6, 1, 2], "subsets": [2, 4]}.get(name, [])
    link = "links/mirror-3.bin" if "mirrors" in str(keys.get("network")) else "broadcast.bin"
    (tmp_path / "own").mkdir()
    for each in ["caches/user-5.bin", link, *(f"caches/cache-{cache}.bin" for cache in reads)]:
        shutil.copy(tmp_path / "out" / each, tmp_path / "own")
    command = ("decode", "own/user-5.bin", f"own/{link.rpartition('/')[2]}", "--out")
    assert ccemu(*command, "got").status == 0
    wanted = report.requests[4].name
    assert files_under(tmp_path / "got") == {wanted: library.files[wanted]}
    if reads:
        (tmp_path / f"own/cache-{reads[0]}.bin").unlink()
        assert f"cache-{reads[0]}.bin too, which is not there" in (outcome := ccemu(*command, "none")).err
        assert outcome.status == 1
    if link != "broadcast.bin":
        outcome = ccemu("decode", "out/caches/user-5.bin", "out/broadcast.bin", "--out", "none")
        assert (outcome.status, "hears only that mirror's link" in outcome.err) == (1, True)
        assert (tmp_path / "out" / link).stat().st_size == report.links[3].bytes
    assert not (tmp_path / "none").exists()
