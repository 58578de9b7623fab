import subprocess
import sys

import pytest

from emulator.cgroups import cpu_quotas, memory_room
from tests.helpers import ROOT


def cgroups(tmp_path, line, folder, files):
    (tmp_path / folder / "pod/job").mkdir(parents=True)
    (tmp_path / "membership").write_text(f"5:pids:/other\n{line}\n")
    for name, text in files.items():
        (tmp_path / folder / "pod" / name).write_text(text)
    return tmp_path / "membership", tmp_path


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/pod/job", "", ("memory.max", "memory.current", "")),
        ("4:cpu,memory:/pod/job", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")),
    ],
)
def test_a_parents_limit_counts_less_what_is_in_use_and_cached_files_are_free(tmp_path, line, folder, names):
    limit, use, total = names
    figures = f"anon 5\n{total}inactive_file 100\n{total}active_file 250\n"
    files = {f"job/{limit}": "max", limit: "1000", use: "700", "memory.stat": figures}
    assert list(memory_room(*cgroups(tmp_path, line, folder, files))) == [650]


@pytest.mark.parametrize(
    ("line", "folder", "files"),
    [
        ("0::/pod/job", "", {"job/cpu.max": "max 100000\n", "cpu.max": "250000 100000\n"}),
        (
            "3:cpu,cpuacct:/pod/job",
            "cpu,cpuacct",
            {"job/cpu.cfs_quota_us": "-1\n", "job/cpu.cfs_period_us": "100000\n"}
            | {"cpu.cfs_quota_us": "125000\n", "cpu.cfs_period_us": "50000\n"},
        ),
    ],
)
def test_a_cpu_quota_is_rounded_up_to_cores(tmp_path, line, folder, files):
    assert list(cpu_quotas(*cgroups(tmp_path, line, folder, files))) == [3]


def test_jobs_and_threads_follow_the_quota():
    script = """
import os, emulator.cgroups
os.sched_getaffinity, emulator.cgroups.cpu_quotas = lambda _: set(range(64)), lambda: [3, 5]
from emulator.kernels import threads
print(threads.cores(), threads.thread_count())
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env={}, text=True) == "3 3\n"
