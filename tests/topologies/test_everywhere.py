"""Each network in every mode and command, and what is refused."""

import json
import re

import pytest

from emulator import InputError, Scenario, compare, run, sweep
from tests.helpers import comparable, counted, inline, verified
from tests.topologies.cases import NETWORKS, SIX


@pytest.mark.parametrize("name", NETWORKS)
def test_the_modes_agree(library, name):
    keys = SIX | NETWORKS[name] | {"library": library.path, "memory": "7/5", "demands": [1, 6, 5, 1, 2, 4]}
    report, count = verified(**keys), counted(**keys)
    assert comparable(run(Scenario(**keys))) == comparable(report)
    for field in ("links", "airtime", "rate", "waiting", "advantage", "split", "rivals"):
        assert getattr(count, field) == getattr(report, field)
    assert vars(count.bytes) == vars(report.bytes) | {"uplink": 0, "control": 0}
    first_hop = [link for link in report.links if not link.name.startswith("mirror")]
    assert report.links[: len(first_hop)] == first_hop
    assert sum(link.bytes for link in first_hop) == report.bytes.wire
    assert sum(link.rate for link in first_hop) == report.rate.measured
    assert comparable(run(Scenario(**report.to_dict()["scenario"]))) == comparable(report)


@pytest.mark.parametrize("scheme", ["gbc", "yma", "ag", "gbd", "dec-wtp", "adaptive", "popular", "weighted"])
def test_mirrors_forward_for_any_scheme(library, scheme):
    keys = {"scheme": scheme, "library": library.path, "users": 8, "memory": "5/8", "demands": "zipf:1"}
    report, single = verified(**keys, network="mirrors:4"), counted(**keys)
    assert report.bytes.payload == single.bytes.payload > min(link.payload for link in report.links[1:])
    assert counted(**keys, network="mirrors:4").links == report.links


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("ring", "Cache 6 = W[1,{6}]"),
        ("d2d", "User 6 sends (5 packets)"),
        ("forwarding", "Mirror 3 sends (9 packets)"),
        ("mirrors", "Mirror 3 = W[1,"),
        ("antennas", "]⊥{"),
        ("speeds", "At 1 Mbit/s (9 packets)"),
    ],
)
def test_explain(ccemu, name, shown):
    keys = SIX | NETWORKS[name] | {"mode": "inline"}
    flags = [word for key, value in keys.items() for word in (f"--{key}", str(value))]
    assert shown in ccemu("run", *flags, "--explain").out
    assert json.loads(ccemu("run", *flags, "--explain", "--json").out)["explanation"]


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize("name", NETWORKS)
def test_theory_and_a_comparison_agree_with_a_run(ccemu, name):
    keys = SIX | NETWORKS[name] | {"memory": 2}
    report, flags = counted(**keys), [w for k, v in keys.items() if k != "scheme" for w in (f"--{k}", str(v))]
    found = json.loads(ccemu("theory", *flags, "--json").out)
    assert (found["rates"]["man"], found["bounds"]) == (float(report.rate.theory), {})
    assert found["airtimes"].get("man") == (report.airtime_theory if report.by_airtime else None)
    assert found["mirror_rates"].get("man") == (
        float(report.links[-1].theory) if "mirror" in report.links[-1].name else None
    )
    assert re.search(rf"(?m)^man +{float(report.rate.theory):.4f}", ccemu("theory", *flags).out)
    comparison = compare(Scenario(**keys, mode="count"), repeats=1, jobs=1)
    assert not comparison.refused
    assert next(row for row in comparison.ranking if row["scheme"] == "man")["advantage"] == (
        report.advantage and float(report.advantage)
    )


@pytest.mark.slow
def test_a_sweep_over_networks(tmp_path):
    axes = {"network": ["single", "d2d", "mirrors:2", "subsets:2"], "memory": [0, 3]}
    result = sweep(Scenario(**SIX | {"file_size": 600}), axes, out=tmp_path, jobs=1)
    assert [row["measured"] for row in result.summary] == [6, 0.75, None, 1, 6, 0.75, 6, pytest.approx(1 / 6)]
    assert [row["mirror_rate"] for row in result.summary[3:6]] == [None, 3, 0.75]
    assert (tmp_path / "mirrors.png").is_file()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network": "rnig:2"}, "network: .* did you mean ring"),
        ({"network": "ring"}, "network: .* as in ring:2"),
        ({"network": "ring:0"}, "network: .* from 1"),
        ({"network": "d2d:2"}, "network: d2d takes no number"),
        ({"network": "ring:7"}, "network: .* lower L"),
        ({"network": "mirrors:4"}, "network: .* does not divide"),
        ({"network": "antennas:2", "users": 256}, "users: GF"),
        ({"network": "subsets:2", "caches": 5}, "users: .* has 10 users"),
        ({"network": "subsets:2", "users": 7}, "users: .* give caches"),
        ({"network": "subsets:20", "caches": 99, "users": None}, "caches: .* give fewer"),
        ({"network": "ring:2", "caches": 3}, "caches: "),
        ({"network": "d2d", "memory": "1/2"}, "memory: .* at least memory = 1$"),
        ({"network": "ring:2", "memory": [1] * 6, "scheme": "uncoded"}, "memory: .* one size"),
        ({"network": "ring:3", "users": 100, "files": 100, "memory": 10}, "memory: .* the nearest that runs"),
        ({"network": "ring:2", "max_pieces": 2}, "max_pieces: "),
        ({"network": "ring:2", "scheme": "adaptive"}, "scheme: no rule"),
        ({"network": "mirrors:2", "mirror_memory": 1, "scheme": "gbc"}, "scheme: no rule .* with mirror_memory"),
        ({"network": "mirrors:2", "mirror_memory": 7}, "mirror_memory: .* more than the library"),
        ({"network": "mirrors:2", "mirror_memory": "1,2"}, "mirror_memory: "),
        ({"mirror_memory": 1}, "mirror_memory: .* network = mirrors"),
        ({"network": "d2d", "mode": "udp"}, "network: real sockets"),
        ({"network": "d2d", "loss": 0.1}, "loss: "),
        ({"network": "d2d", "arrival_rate": 1}, "arrival_rate: "),
        ({"network": "d2d", "requests": 5}, "requests: "),
        ({"network": "d2d"} | NETWORKS["speeds"], "bandwidth: .* single link"),
        ({"scheme": "online"} | NETWORKS["speeds"], "scheme: .* every update"),
        ({"mode": "udp"} | NETWORKS["speeds"], "bandwidth: real sockets"),
        ({"bandwidth": [1e6, 2e6]}, "bandwidth: 2 speeds are listed for 6 users"),
        ({"bandwidth": "2,5 Mbit/s"}, "bandwidth: .* could be one speed or a list"),
        ({"bandwidth": "1,500"}, "bandwidth: .* could be one speed or a list"),
        ({"bandwidth": [1e6, 0]}, "bandwidth: .* is no bandwidth"),
    ],
)
def test_a_refusal_names_its_key(keys, message):
    with pytest.raises(InputError, match=f"^{message}"):
        run(Scenario(**SIX | {"mode": "inline"} | keys))


def test_serve_refuses_another_network(ccemu):
    outcome = ccemu("serve", "--network", "ring:2", "--listen", "127.0.0.1:0")
    assert (outcome.status, "real sockets" in outcome.err) == (2, True)


@pytest.mark.parametrize("written", ["1 Mbit/s, 2 MB/s", "1Mbit/s;2MB/s", "[1e6, 16e6]", '["1 Mbps", "2 MBps"]'])
def test_a_list_of_speeds_as_people_write_it(written):
    report = inline(bandwidth=written, file_size=10, network=" Single ")
    assert (report.scenario.bandwidth, report.scenario.users) == ((1e6, 16e6), 2)
