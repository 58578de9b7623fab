"""One rule of time, for every policy, mode and rival."""

import pytest

from emulator import Scenario, run
from tests.helpers import as_csv, counted, zipf_log

POLICIES = [("weighted", "deadline"), ("adaptive", "batch"), ("popular", "deadline"), ("uncoded", "batch")]


@pytest.mark.parametrize(("scheme", "policy"), POLICIES)
@pytest.mark.parametrize("mode", ["inline", "count"])
@pytest.mark.parametrize(("first", "second", "wait", "delay"), [(5, 6, 1, 0), (0.7, 0.8, 0.1, 0), (31, 32, 1, 0.005)])
def test_a_request_exactly_at_the_deadline_is_let_in(log, scheme, policy, mode, first, second, wait, delay):
    keys = log(f"time,user,file\n0,a,x\n{first},b,y\n{second},c,y\n")
    keys |= {"scheme": scheme, "policy": policy, "memory": 0, "max_wait": wait, "delay": delay}
    report = run(Scenario(mode=mode, **keys))
    assert report.bytes.payload == report.bytes.uncoded == report.baselines.lru == 2 * 512


@pytest.mark.parametrize(("scheme", "policy"), POLICIES)
@pytest.mark.parametrize("delay", [0, 0.005, 0.3])
def test_a_hair_more_wait_changes_nothing_on_a_log_in_whole_seconds(log, scheme, policy, delay):
    keys = log(as_csv(zipf_log(3, 400))) | {"scheme": scheme, "policy": policy, "delay": delay, "pieces": 16}
    exact, longer = (counted(**keys | {"max_wait": wait}) for wait in (1, 1.000001))
    assert (exact.bytes.payload, exact.bytes.uncoded) == (longer.bytes.payload, longer.bytes.uncoded)
    assert exact.baselines == longer.baselines


@pytest.mark.many_cases(keep_every=2)
@pytest.mark.parametrize("mode", ["inline", "udp"])
def test_one_client_may_have_any_number_of_requests_open(log, mode):
    keys = log("time,user,file\n" + "".join(f"0,me,f{row % 3}\n" for row in range(10_050)))
    keys |= {"scheme": "uncoded", "memory": 0, "file_size": 10, "max_wait": 1 if mode == "inline" else 3}
    report = run(Scenario(mode=mode, **keys))
    assert report.requests.statuses()["verified"] == 10_050
    assert mode == "udp" or report.bytes.wire == counted(**keys).bytes.wire
