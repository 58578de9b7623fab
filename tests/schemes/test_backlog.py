import tracemalloc

from emulator import Scenario
from emulator.plan.footprint import estimate
from emulator.plan.prepare import prepare
from tests.helpers import counted

KEYS = {"scheme": "adaptive", "users": 150, "memory": 2, "arrival_rate": 500, "pieces": 64, "file_size": 64}


def test_waiting_requests_hold_no_row_for_files_that_no_one_wants():
    def peak(policy):
        tracemalloc.start()
        counted(files=20_000, policy=policy, **KEYS)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    counted(files=5, **KEYS)
    whole_library_for_each = 129 * 20_000 * 8
    assert peak("deadline") < peak("batch") + whole_library_for_each / 4


def test_the_memory_check_counts_what_a_crowd_at_one_deadline_holds(log):
    def needed(spacing):
        keys = log("time,user,file\n" + "".join(f"{row * spacing},u{row},f{row}\n" for row in range(3000)))
        _, setup, workload, *_ = prepare(Scenario(mode="count", pieces=64, **keys))
        return sum(estimate(setup, workload, "count", 0).values())

    assert needed(0) - needed(0.001) > 3000 * 3000 * 8
