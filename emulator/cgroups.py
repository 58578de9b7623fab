"""The limits that a container sets on this process: those of its cgroup, and of the ones above it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of cgroups, these name the limit, the use, and the parts of the use that are only cached files.
_MEMORY_2 = ("memory.max", "memory.current", ("inactive_file", "active_file"))
_MEMORY_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file"))


def memory_room(membership: Path = _MEMBERSHIP, root: Path = _ROOT) -> Iterator[int]:
    """Yield the bytes left under each limit. Cached files count as free, since the kernel can drop them."""
    for group, is_first_version in _groups("memory", membership, root):
        limit, use, cached = _MEMORY_1 if is_first_version else _MEMORY_2
        with suppress(OSError, ValueError):
            room = int((group / limit).read_text())
            with suppress(OSError, ValueError):
                room -= int((group / use).read_text())
                figures = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
                room += sum(int(figures.get(name, 0)) for name in cached)
            yield max(0, room)


def cpu_quotas(membership: Path = _MEMBERSHIP, root: Path = _ROOT) -> Iterator[int]:
    """Yield each CPU quota in cores, rounded up."""
    for group, is_first_version in _groups("cpu", membership, root):
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if is_first_version else ("cpu.max",)
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
            if quota > 0 and period > 0:
                yield -(-quota // period)


def _groups(controller: str, membership: Path, root: Path) -> Iterator[tuple[Path, bool]]:
    """Yield each folder that may have a limit, and whether it belongs to version 1 of cgroups."""
    try:
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in lines:
        if not controllers or controller in controllers.split(","):
            own, mounts = Path(path.lstrip("/")), dict.fromkeys((controller if controllers else "", controllers))
            yield from ((root / mount / each, bool(controllers)) for mount in mounts for each in (own, *own.parents))
