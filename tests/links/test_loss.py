"""Lossy links, simulated and real."""

from itertools import groupby

import numpy as np
import pytest

from emulator import Scenario, run
from emulator.links.losses import Losses
from emulator.wire import datagram
from emulator.wire.sealing import Tagging
from tests.helpers import inline, verified


def test_a_user_is_handed_nothing_of_what_it_lost():
    sent = [datagram.Shards.of(0, block, {index: bytes([block, index]) for index in range(128)}) for block in range(3)]
    arrives = Losses(0.3, None, np.random.default_rng(1)).heard(3 * 128).reshape(3, 128)
    for block, heard in enumerate(Losses(0.3, None, np.random.default_rng(1)).filter(sent)):
        kept = np.flatnonzero(arrives[block]).tolist()
        assert 0 < len(kept) < 128
        assert heard == datagram.Shards.of(0, block, {index: bytes([block, index]) for index in kept})


def test_coded_repair_is_cheap_at_5_percent():
    report = verified(files=10, users=50, loss=0.05)
    assert report.bytes.payload == 8_900_000
    assert 0.05 < report.bytes.repair / report.bytes.payload <= 0.15
    assert report.bytes.wire == report.bytes.payload + report.bytes.header + report.bytes.repair


@pytest.mark.parametrize(("loss", "burst"), [(0.3, None), (0.05, 10), (0.3, 50), (0.9, None)])
def test_heavy_loss_and_bursts(loss, burst):
    report = verified(files=10, users=50 if loss < 0.9 else 10, file_size=50_000, loss=loss, burst=burst)
    assert report.rate.measured == report.rate.theory


def test_blocks_take_turns_so_bursts_cost_little_more():
    report = verified(files=10, users=50, loss=0.05, burst=10)
    assert report.bytes.repair / report.bytes.payload <= 0.13


@pytest.mark.parametrize("burst", [None, 8])
def test_losses_have_the_asked_share_and_run_length(burst):
    losses = Losses(0.2, burst, np.random.default_rng(0))
    heard = np.concatenate([losses.heard(count) for count in [1, 7, 128, 1000] * 300])
    runs = [len(list(run)) for arrived, run in groupby(heard.tolist()) if not arrived]
    assert 1 - heard.mean() == pytest.approx(0.2, rel=0.05)
    assert np.mean(runs) == pytest.approx(burst or 1 / 0.8, rel=0.05)


def test_a_user_who_hears_nothing_fails_and_the_others_finish(ccemu):
    report = inline(users=4, loss=[0.05, 0, 1, 0.05])
    assert [request.status for request in report.requests] == ["verified", "verified", "failed", "verified"]
    assert report.requests[2].finished_at < 5
    result = ccemu("run", "-K", 2, "--loss", "0,1", "--mode", "inline")
    assert result.status == 1
    assert "FAILED: user 2" in result.out


@pytest.mark.parametrize(
    "keys", [{"scheme": "gbc", "hosts": 1}, {"scheme": "gbd", "memory": 1, "hosts": 3, "demands": "uniform"}], ids=str
)
def test_udp_sends_the_payload_that_process_does(keys):
    udp, process = (run(Scenario(users=6, mode=mode, **keys)) for mode in ("udp", "process"))
    assert udp.ok
    assert (udp.bytes.payload, udp.bytes.placement) == (process.bytes.payload, process.bytes.placement)


def test_udp_datagrams_fit_the_mtu_and_are_paced(tmp_path):
    scenario = Scenario(mode="udp", hosts=1, file_size=50_000, mtu=576, bandwidth="2 Mbit/s", loss=0.1)
    report = run(scenario, out=tmp_path)
    assert report.ok
    assert report.bytes.repair > 0
    # Pacing can only make a run longer, however slow the machine is.
    assert max(request.finished_at for request in report.requests) > 0.9 * 8 * report.bytes.payload / 2e6
    data, headers = (tmp_path / "broadcast.bin").read_bytes(), []
    while data:
        headers.append(Tagging.header.unpack_from(data))
        data = data[headers[-1][1] :]
    assert max(size for _, size, *_ in headers) + 28 == 576
    assert len({run_id for _, _, run_id, *_ in headers}) == 1
    assert len(set(headers)) == len(headers)


def test_udp_with_arrivals():
    keys = {"users": 12, "memory": 1, "file_size": 30_000, "arrival_rate": 20, "max_wait": 0.2, "loss": 0.05}
    report = run(Scenario(scheme="adaptive", mode="udp", hosts=1, **keys))
    assert [request.status for request in report.requests] == ["verified"] * 12
