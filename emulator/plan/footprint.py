"""An estimate of a run's memory, over all its processes, against what the machine has free."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from emulator.coding.threads import thread_count
from emulator.errors import InputError
from emulator.inputs.scenario import Scenario
from emulator.plan.design import Design
from emulator.plan.workload import Workload

# Measured sizes, in bytes.
_PROCESS = 200e6
_USER, _REQUEST = 6000, 1500
_CACHE_TERM, _PACKET_TERM, _DATAGRAM_HEARD = 32, 90, 80


def check_memory(scenario: Scenario, design: Design, sizes: Sequence[int], workload: Workload | None) -> None:
    """Without a workload, only the server runs here."""
    parts = estimate(scenario, design, sizes, workload)
    needed, free = sum(parts.values()), free_memory()
    if needed > free:
        what, lower = max(parts, key=parts.__getitem__)
        raise InputError(
            f"this run needs about {needed / 2**30:,.1f} GiB of memory, {parts[what, lower] / 2**30:,.1f} GiB of it "
            f"for {what}, and {free / 2**30:,.1f} GiB is free; lower {lower}"
        )


def estimate(
    scenario: Scenario, design: Design, sizes: Sequence[int], workload: Workload | None
) -> dict[tuple[str, str], float]:
    """Bytes by (what they hold, the keys that lower them)."""
    library, size, share = sum(sizes), scenario.file_size, float(design.memory / design.files)
    plain = min(min(design.files, design.users) * size, library) * (1 - share)
    broadcast = min(plain, float(design.rate(None) or design.files) * size) if design.centralized else plain
    present, together, requests = 1, design.users, 0
    if workload is not None:
        present, requests = int(workload.users.max()) + 1, len(workload.times)
        if scenario.has_arrivals:
            staying, together, broadcast = _busiest(scenario, workload, size * (1 - share))
            present = present if scenario.mode == "udp" else staying
    hosts = (scenario.hosts or 1) if scenario.mode == "udp" else 0
    in_datagrams = scenario.mode == "udp" or scenario.loss != 0
    copies = (1 if scenario.mode == "inline" else 2) + 3 * in_datagrams + 2 * hosts
    terms = sum(cost.terms for cost in design.costs) if design.centralized else together * design.costs[0].pieces
    cache_terms = sum(cost.cache_terms for cost in design.costs)
    heard = in_datagrams * together * broadcast / scenario.mtu * _DATAGRAM_HEARD
    sized = "the library's size" if scenario.library else "file_size"
    return {
        ("the library", f"{sized} or files"): library + 2 * thread_count() * size,
        ("the caches", f"{sized}, memory or users"): present * share * library * (1 + bool(hosts)),
        ("the broadcast", f"{sized} or files"): copies * broadcast + heard,
        ("lists of pieces", "pieces or users"): terms * _PACKET_TERM + present * cache_terms * _CACHE_TERM,
        ("the users", "users, requests or hosts"): present * _USER + requests * _REQUEST + (2 + hosts) * _PROCESS,
    }


def _busiest(scenario: Scenario, workload: Workload, file_bytes: float) -> tuple[int, int, float]:
    """With plain caches and batches: the most users present, requests in a batch, and bytes queued."""
    times = workload.times
    windows = np.floor(times / scenario.max_wait) if scenario.max_wait > 1e-9 else times
    _, firsts, batch = np.unique(windows, return_index=True, return_inverse=True)
    distinct = np.bincount(np.unique(batch * scenario.files + workload.files) // scenario.files)
    sending = distinct * file_bytes * 8 / scenario.bandwidth
    queued_at, busy = times[firsts] + scenario.max_wait, np.cumsum(sending)
    sent_at = busy + np.maximum.accumulate(queued_at - (busy - sending))
    users = int(workload.users.max()) + 1
    comes, goes = np.full(users, np.inf), np.zeros(users)
    np.minimum.at(comes, workload.users, times)
    np.maximum.at(goes, workload.users, sent_at[batch])
    present = np.arange(1, users + 1) - np.searchsorted(np.sort(goes), np.sort(comes))
    return (
        int(present.max()),
        int(np.bincount(batch).max()),
        float((sent_at - queued_at).max()) * scenario.bandwidth / 8,
    )


def free_memory() -> int:
    free: int = psutil.virtual_memory().available
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # a container may be allowed less than its host has
            free = min(free, int(Path(limit).read_text()))
    return free
