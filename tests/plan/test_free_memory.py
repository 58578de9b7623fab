import pytest

from emulator.plan.free_memory import cgroup_room


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/pod/job", "", ("memory.max", "memory.current", "inactive_file")),
        ("4:cpu,memory:/pod/job", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")),
    ],
)
def test_a_parents_limit_counts_less_what_is_in_use(tmp_path, line, folder, names):
    limit, use, cached = names
    parent = tmp_path / folder / "pod"
    (parent / "job").mkdir(parents=True)
    (tmp_path / "membership").write_text(f"5:pids:/other\n{line}\n")
    for name, text in {
        f"job/{limit}": "max",
        limit: "1000",
        use: "700",
        "memory.stat": f"anon 5\n{cached} 100\n",
    }.items():
        (parent / name).write_text(text)
    assert list(cgroup_room(tmp_path / "membership", tmp_path)) == [400]
