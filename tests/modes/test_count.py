"""`mode = "count"` against real runs."""

import json
from dataclasses import replace
from random import Random

import pytest

from emulator import InputError
from emulator.formulas.registry import RUNNABLE, formula_of
from tests.helpers import as_csv, counted, inline, zipf_log


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize("scheme", RUNNABLE)
def test_a_count_is_the_real_run_without_the_bytes(log, scheme):
    generator = Random(scheme)
    workloads = [
        {"files": 4, "users": 7, "demands": "zipf:1"},
        {"files": 4, "users": 25, "caches": 5, "arrival_rate": 6, "stay": 1.5, "bandwidth": "200 kbit/s"},
        log(as_csv(zipf_log(scheme, 60, files=5)))
        | {"max_wait": 2, "delay": generator.choice([0, 1, 0.005]), "file_size": "log"},
    ]
    for workload in workloads:
        keys = {"file_size": generator.randrange(1, 5000)} | workload | {"scheme": scheme, "memory": "30%"}
        keys["policy"] = generator.choice(formula_of(scheme).policies)
        real, count = inline(**keys), counted(**keys)
        assert count.bytes == replace(real.bytes, uplink=0, control=0), keys
        assert (count.baselines, count.waiting, count.rounds) == (real.baselines, real.waiting, real.rounds)
        assert count.requests == [replace(r, status=r.status.replace("verified", "counted")) for r in real.requests]


def test_any_file_size_is_counted_and_every_view_says_so(ccemu, tmp_path):
    options = ("run", "-N", 500, "-K", 1000, "--file-size", "900 GB")
    assert "or use mode = count" in ccemu(*options).complaint
    out = ccemu(*options, "--mode", "count", "--out", "out").out
    assert json.loads((tmp_path / "out/report.json").read_text())["rate"]["measured"] == 500 - 500 * 501 / 2000
    for view in (out, (tmp_path / "out/report.html").read_text()):
        assert "1,000 of 1,000 requests counted; nothing was decoded" in view
        assert "verified" not in view
        assert "Measured" not in view


def test_loss_cannot_be_counted():
    with pytest.raises(InputError, match="loss: mode = count"):
        counted(loss=0.1)
