"""Users who come and go."""

import numpy as np
import pytest

from emulator import Scenario, run
from tests.helpers import comparable, inline, verified

SMALL = {"files": 6, "memory": 2, "file_size": 4096, "pieces": 128}


def test_a_day_passes_on_the_scenarios_clock_and_repeats():
    day = {"scheme": "adaptive", "users": 300, "arrival_rate": "12.5/h", "max_wait": "10 min", **SMALL}
    report = verified(**day)
    assert report.requests[-1].requested_at == pytest.approx(86400, rel=0.2)
    assert comparable(verified(**day)) == comparable(report)


def test_arrivals_are_poisson_and_demands_follow_zipf():
    report = verified(scheme="dec-man", files=3, users=3000, file_size=8, arrival_rate=500, demands="zipf:1")
    gaps = np.diff([request.requested_at for request in report.requests])
    assert (gaps.mean(), gaps.std()) == pytest.approx((1 / 500, 1 / 500), rel=0.08)
    shares = np.bincount([request.file for request in report.requests])[1:] / 3000
    assert shares == pytest.approx(np.array([6, 3, 2]) / 11, abs=0.03)


@pytest.mark.parametrize("scheme", ["adaptive", "gbd", "gbc", "yma", "gomez", "wtp", "ag"])
def test_a_batch_is_all_who_came_within_the_first_ones_wait(scheme):
    keys = SMALL | {"memory": 1 if scheme in ("gomez", "wtp", "yma") else 0.5}
    report = verified(scheme=scheme, users=12, arrival_rate=3, max_wait=1, policy="batch", delay=0, **keys)
    closes, plain = -1, set()
    for request in report.requests:
        closes = closes if request.requested_at <= closes else request.requested_at + 1
        plain.add((closes, request.file))
        assert request.served_at == pytest.approx(closes)
    assert report.bytes.uncoded == round(len(plain) * 4096 * (1 - keys["memory"] / 6))
    assert float(report.saving) == pytest.approx(1 - report.bytes.payload / report.bytes.uncoded)


def test_a_cache_does_not_depend_on_who_else_comes(tmp_path):
    for users in (3, 9):
        run(Scenario(scheme="adaptive", users=users, arrival_rate=1, mode="inline", **SMALL), out=tmp_path / str(users))
    assert (tmp_path / "3/caches/user-2.bin").read_bytes() == (tmp_path / "9/caches/user-2.bin").read_bytes()


@pytest.mark.parametrize("scheme", ["adaptive", "gbd", "gbc"])
@pytest.mark.parametrize("loss", [0, 0.1])
def test_leaving_harms_no_one_else(scheme, loss):
    keys = {"users": 60, "arrival_rate": 10, "stay": 1.5, "bandwidth": "400 kbit/s", "loss": loss}
    report = inline(scheme=scheme, **keys, **SMALL | {"memory": 2 if scheme != "gbc" else None})
    assert report.ok
    assert {request.status for request in report.requests} == {"verified", "left"}


def test_overload_shows_as_delay():
    keys = {"scheme": "adaptive", "users": 80, "arrival_rate": 20, "max_wait": 0.2, **SMALL}
    fast, slow = (verified(bandwidth=bandwidth, **keys) for bandwidth in ("1 Gbit/s", "40 kbit/s"))
    assert slow.bytes.payload == fast.bytes.payload
    assert fast.waiting.max < 0.25
    assert max(request.finished_at for request in slow.requests) > 8 * slow.bytes.payload / 40e3 > 10
    waits = [request.finished_at - request.requested_at for request in slow.requests]
    assert (slow.waiting.p50, slow.waiting.p95) == pytest.approx(np.percentile(waits, [50, 95]), abs=1e-5)


def test_with_no_wait_each_request_gets_what_it_lacks():
    report = verified(scheme="adaptive", users=20, arrival_rate=1, max_wait=0, **SMALL | {"memory": 3})
    assert report.bytes.payload == report.bytes.unicast == 20 * 2048
