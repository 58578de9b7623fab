"""Decentralized delivery on finite files. Packet counts do not depend on the size of a piece, so pieces are tiny."""

from statistics import fmean

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import formulas
from tests.helpers import verified


@pytest.mark.many_cases(keep_every=2)
@pytest.mark.parametrize(
    ("files", "users", "memory", "pieces", "most", "delivery"),
    [
        (30, 50, 1, 4096, 21.2, "balanced"),
        (30, 50, 3, 4096, 13.5, "greedy"),
        (30, 50, 10, 4096, 5.3, "greedy"),
        (5, 12, 1, 16384, 2.85, "balanced"),
    ],
)
def test_it_closes_most_of_the_gap(files, users, memory, pieces, most, delivery):
    report = verified(scheme="adaptive", files=files, users=users, memory=memory, pieces=pieces, file_size=8 * pieces)
    assert report.rate.measured <= most
    assert report.rate.theory == formulas.theorem_2(files, users, memory)
    assert report.delivery == delivery


@pytest.mark.slow
@settings(max_examples=40)
@given(
    files=st.integers(1, 8),
    users=st.integers(1, 14),
    percent=st.integers(0, 100),
    pieces=st.integers(1, 800),
    file_size=st.integers(1, 5000),
    seed=st.integers(0, 99),
)
def test_it_never_sends_more_than_gbd(percent, **keys):
    adaptive, gbd = (verified(scheme=s, memory=f"{percent}%", demands="uniform", **keys) for s in ("adaptive", "gbd"))
    assert adaptive.bytes.placement == gbd.bytes.placement
    assert adaptive.bytes.payload <= gbd.bytes.payload


def test_more_than_64_users():
    report = verified(scheme="adaptive", files=100, users=150, memory=30, pieces=128, file_size=1024)
    assert report.delivery == "greedy"
    assert report.bytes.payload < report.bytes.uncoded / 2


def test_deadline_beats_batch_and_holds_no_request_too_long():
    system = {"scheme": "adaptive", "files": 50, "users": 200, "memory": 10, "pieces": 1024, "file_size": 1024}
    link = {"arrival_rate": 10, "max_wait": 1, "bandwidth": "10 Gbit/s", "delay": 0}
    deadlines = [verified(seed=seed, **system, **link) for seed in range(2)]
    batch = verified(policy="batch", **system, **link)
    assert fmean(report.rate.measured for report in deadlines) <= 61
    assert deadlines[0].rate.measured < batch.rate.measured
    for report in (*deadlines, batch):
        assert max(request.served_at - request.requested_at for request in report.requests) <= 1 + 1e-6
