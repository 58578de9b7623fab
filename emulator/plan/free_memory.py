"""The memory that this process can still take: the machine's, or less inside a container."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# For each version of cgroups: its folder, its limit, its use, and the part of that which is only cached files.
_VERSION_2 = ("", "memory.max", "memory.current", "inactive_file")
_VERSION_1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def free_memory() -> int:
    return min(
        int(psutil.virtual_memory().available), *cgroup_room(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")), 1 << 62
    )


def cgroup_room(membership: Path, root: Path) -> Iterator[int]:
    """What is left under each limit on this process's cgroup, and on those above it."""
    try:
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in lines:
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, limit, use, reclaimable = _VERSION_1 if controllers else _VERSION_2
        own = Path(path.lstrip("/"))
        for group in (root / folder / each for each in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no limit here
                room = int((group / limit).read_text())
                with suppress(OSError, ValueError):
                    room -= int((group / use).read_text())
                    room += int(
                        dict(map(str.split, (group / "memory.stat").read_text().splitlines())).get(reclaimable, 0)
                    )
                yield max(0, room)
