"""The compiled policies, over more rounds than one stretch has."""

import json
from dataclasses import replace

import pytest

from emulator import Scenario, api
from emulator.control import Stop
from emulator.loop import run_to_end
from emulator.scheduling.batch import Batch
from emulator.server import dispatch
from tests import made_up_logs
from tests.helpers import ROOT, as_csv, comparable, counted, verified

ROWS = made_up_logs.with_unequal_sizes(made_up_logs.steady(5, 2500, files=300, users=45), 3000, sigma=0.5)
WHOLE_SECONDS = [(round(at), *rest) for at, *rest in ROWS]
# What release 141fea6 gave, whose policies were Python.
EARLIER = json.loads((ROOT / "tests/stored/release-141fea6/replays.json").read_text())


@pytest.fixture
def replay(log):
    return lambda rows=ROWS, **keys: log(as_csv(rows)) | {"memory": "10%", "max_wait": 1, "pieces": 64} | keys


@pytest.mark.parametrize("case", EARLIER, ids=lambda case: str(case["keys"]))
def test_they_send_the_payload_and_rounds_of_the_earlier_release(replay, case):
    report = counted(**replay(**case["keys"]))
    assert (report.bytes.payload, report.rounds, report.bytes.placement) == tuple(case["found"].values())


@pytest.mark.many_cases(keep_every=2)
@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (ROWS, {"caches": 7, "stay": 2, "file_size": "log", "pieces": None, "max_pieces": 200, "max_wait": 0.3}),
        (ROWS, {"policy": "batch", "scheme": "weighted"}),
        (WHOLE_SECONDS, {"delay": 0}),
        (WHOLE_SECONDS, {"scheme": "popular", "memory": ["5%", "30%"], "caches": 2}),
    ],
    ids=["shared", "batch", "whole seconds", "windows"],
)
def test_a_long_count_is_the_real_run_to_the_byte(replay, rows, keys):
    real, count = (
        run(**replay(rows, **keys)) for run in (lambda **keys: api.run(Scenario(mode="inline", **keys)), counted)
    )
    assert count.bytes == replace(real.bytes, uplink=0, control=0)
    assert (count.waiting, count.split, count.link) == (real.waiting, real.split, real.link[:-1])


@pytest.mark.parametrize("keys", [{}, {"pieces": 9, "memory": "60%"}, {"file_size": "log", "max_wait": 2}], ids=str)
def test_batches_that_are_planned_in_bulk_are_those_that_the_scheme_would_plan(replay, keys, monkeypatch):
    keys = replay(policy="batch", **keys)
    in_bulk = comparable(counted(**keys))
    monkeypatch.setenv("CCEMU_THREADS", "1")
    assert comparable(counted(**keys)) == in_bulk
    monkeypatch.setattr(dispatch, "policy_for", lambda *arguments, has_many_rounds: Batch(*arguments))
    assert comparable(counted(**keys)) == in_bulk


def test_batches_that_are_planned_in_bulk_decode(replay):
    assert "greedy" in verified(**replay(ROWS[:600], policy="batch")).delivery


@pytest.mark.parametrize("scheme", ["adaptive", "online"])
def test_an_interrupted_count_has_the_start_of_the_whole_one(replay, scheme):
    keys, stop = replay(scheme=scheme, bandwidth="10 Gbit/s"), Stop()

    def progress(stage, done, total):
        stop.asked = (stage == "counting" and done > 100) or stop.asked

    part, whole = (
        run_to_end(api.run_until(stop, Scenario(mode="count", **keys), None, False, progress)),
        counted(**keys),
    )
    statuses = part.requests.statuses()
    assert part.partial
    assert 0 < statuses["failed"] < statuses["counted"] < len(whole.requests)
    assert all(
        ours == theirs for ours, theirs in zip(part.requests, whole.requests, strict=False) if ours.status == "counted"
    )
    assert part.link == whole.link[: part.rounds]
