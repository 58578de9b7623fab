"""A workload in a few figures, for a reader who has never seen the log."""

from typing import Any

import numpy as np

from emulator.plan.workload import Workload

_MOST_RANKS, _MOST_BINS, _REQUESTS_IN_A_BIN = 120, 100, 10


def profile_of(workload: Workload, library: int) -> dict[str, Any]:
    """Describe the rows that are counted, with those left out. `library` is N. docs/compare.md has the fields."""
    times, files, history, tail = workload.times, workload.files, workload.history, workload.tail
    new_files = len(np.setdiff1d(files, history.files if history else []))
    if tail:
        times, files = np.append(times, tail.times), np.append(files, library + tail.files)
        new_files += tail.new_files
    counts = -np.sort(-np.unique(files, return_counts=True)[1])
    ranks = np.unique(np.geomspace(1, len(counts), _MOST_RANKS).round().astype(int))
    span, bins = float(np.ptp(times)), max(1, min(_MOST_BINS, len(times) // _REQUESTS_IN_A_BIN))
    return {
        "requests": len(times),
        "left_out": len(tail.times) if tail else 0,
        "warmup": len(history.times) if history else 0,
        "users": len(np.unique(workload.users)),
        "files": len(counts),
        "seconds": span,
        "first_requests": new_files / len(times),
        "by_rank": np.stack([ranks, counts[ranks - 1]], axis=1).tolist(),
        "over_time": np.histogram(times, bins)[0].tolist() if span else [],
    } | ({} if workload.watched is None else {"at_once": workload.most_watching})
