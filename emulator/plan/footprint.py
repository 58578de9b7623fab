"""An estimate of a run's memory, over all its processes, against what the machine has free."""

from contextvars import ContextVar

import numpy as np
import psutil

from emulator.cgroups import memory_room
from emulator.errors import InputError
from emulator.kernels.arrays import Array
from emulator.kernels.threads import thread_count
from emulator.links.queue import starts_and_ends
from emulator.plan.setup import Setup
from emulator.plan.workload import Workload
from emulator.schemes.base import MOST_HELPED

TOO_LARGE = "this run needs about"
# These sizes were measured, in bytes.
_PROCESS = 200e6
_USER, _REQUEST = 4000, 1500
_CACHE_TERM, _PACKET_TERM, _DATAGRAM_HEARD = 32, 90, 80
# The shadows of `online` keep so many bytes for a file, for a file and a size of cache, and for a file and a cache.
# These three are worked out from their arrays, and not measured.
_SHADOW_FILE, _SHADOW_ITEM, _SHADOW_PAIR = 1300, 1700, 900
# A segment takes so many bytes in the server's tables, and so many more where it has bytes. So does a frame's record.
_SEGMENT, _SEGMENT_OF_BYTES, _FRAME = 13, 250, 70
# The bits are held four times: the last round's, this round's, the planner's own, and those sorted by piece.
_BACKLOG_COPIES = 4


def check_memory(setup: Setup, workload: Workload | None, mode: str, hosts: int) -> None:
    """Without a workload, only the server runs here."""
    parts = estimate(setup, workload, mode, hosts if mode == "udp" else 0)
    needed, free, has = sum(parts.values()), free_memory(), "{} is free"
    if (limit := worker_limit.get()) is not None:
        # What ccemu itself takes is in the estimate, and in the worker already.
        left = limit - max(memory_in_use(), _PROCESS) + (1 if mode == "count" else 2) * _PROCESS
        if left < free:
            free, has = int(left), "this Dask worker's --memory-limit leaves room for {}"
    if needed > free:
        what, lower = max(parts, key=parts.__getitem__)
        can_count = workload is not None and sum(estimate(setup, workload, "count", 0).values()) <= free
        counting = ", or use mode = count, which counts the traffic without moving bytes" if can_count else ""
        raise InputError(
            f"{TOO_LARGE} {needed / 2**30:,.1f} GiB of memory, {parts[what, lower] / 2**30:,.1f} GiB of it "
            f"for {what}, and {has.format(f'{free / 2**30:,.1f} GiB')}; lower {lower}{counting}"
        )


def estimate(setup: Setup, workload: Workload | None, mode: str, hosts: int) -> dict[tuple[str, str], float]:
    """Return the bytes needed, keyed by what they hold and the scenario keys that lower them."""
    if setup.viewing and workload:
        return _with_viewers(setup, workload, mode, hosts)
    design, service, sizes = setup.design, setup.service, setup.design.inputs.sizes
    library, size, share = float(sizes.sum()), float(sizes.max()), float(design.memory / design.files)
    present, together, requests = 1, service.users, 0
    broadcast = min(min(design.files, together) * size, library) * (1 - share)
    if design.centralized and not design.shared:
        broadcast = min(broadcast, float(design.worst_rate(design.caches) or design.files) * size)
    if workload is not None:
        present, requests = int(workload.users.max()) + 1, len(workload.times)
        if service.has_arrivals and mode == "count":
            together = int(np.diff(_batch_starts(workload, service.max_wait)).max())
        elif service.has_arrivals:
            staying, together, broadcast = _busiest(setup, workload, sizes * (1 - share))
            present = present if mode == "udp" else staying
    caches = design.caches if design.shared and workload is not None else present
    network = design.network
    caches = caches if network.is_single else network.caches
    # A cache that wants several files takes as many rounds, and the batch is planned in two ways.
    rounds = 2 * min(-(-together // design.caches), design.files) if design.shared else 1
    terms = (
        sum(cost.terms for cost in design.costs)
        if design.centralized
        else min(together, design.caches if design.shared else together) * design.costs[0].pieces
    )
    lists = rounds * terms * _PACKET_TERM + _backlog(setup, workload, together)
    shadows = {("the shadows of online", "files, requests or the number of cache sizes"): _shadows(setup, workload)}
    if mode == "count":
        return shadows | {
            ("lists of pieces", "pieces or users"): lists,
            ("the requests", "requests"): requests * _REQUEST + _PROCESS,
        }
    in_datagrams = mode == "udp" or setup.link.loss != 0
    copies = (1 if mode == "inline" else 2) + 3 * in_datagrams + 2 * hosts
    # Each antenna has a signal, and each mirror may pass on all that it hears.
    copies = copies * max(1, setup.topology.wiring.antennas) + len(network.behind_mirrors)
    mirrored = float(len(network.behind_mirrors) * network.mirror_memory / design.files)
    heard = in_datagrams * together * broadcast / setup.link.mtu * _DATAGRAM_HEARD
    sized = "the library's size" if setup.catalogue.folder else "file_size"
    if workload is None:
        copies, heard = 1, 0
        library *= setup.catalogue.folder is None  # A folder is read as it is needed.
    share *= 1 + design.formula.learns  # A cache's first frame outlives the pieces that it drops.
    return shadows | {
        ("the library", f"{sized} or files"): library + 2 * thread_count() * size,
        ("the caches", f"{sized}, memory or users"): (caches * share + mirrored) * library * (1 + bool(hosts)),
        ("the broadcast", f"{sized} or files"): copies * broadcast + heard,
        ("lists of pieces", "pieces or users"): lists + caches * sum(c.cache_terms for c in design.costs) * _CACHE_TERM,
        ("the users", "users, requests or hosts"): present * _USER + requests * _REQUEST + (2 + hosts) * _PROCESS,
    }


def _with_viewers(setup: Setup, workload: Workload, mode: str, hosts: int) -> dict[tuple[str, str], float]:
    design = setup.viewing
    assert design is not None and workload.watched is not None
    segments, video, times = design.segments, design.video, workload.times
    ends = np.sort(times + video.startup + workload.watched)
    watching = int((np.arange(1, len(times) + 1) - np.searchsorted(ends, times)).max())
    tables = len(segments) * (_SEGMENT + 2 * len(design.budgets)) + 8 * watching * int(segments.counts.max())
    parts = {
        ("the tables of segments", "files, users or the number of cache sizes"): 2.0 * tables,
        ("the record of frames", "requests or duration"): _FRAME * workload.watched.sum() / video.segment + _PROCESS,
    }
    if mode == "count":
        return parts
    library, caches = float(segments.title_sizes.sum()), len(np.unique(workload.caches[workload.users]))
    held = caches * (float(design.memory / design.files) * library + 2 * len(segments))
    # Each viewer keeps what it hears of its title, and a frame of a coded round has everyone's segment.
    buffers = min(watching * float(segments.title_sizes.max()), library) + 8 * watching * segments.size
    return parts | {
        ("the library", "bitrate, length or files"): library + _SEGMENT_OF_BYTES * len(segments),
        ("the caches", "bitrate, memory or users"): held * (1 + design.formula.learns + bool(hosts)),
        ("the viewers", "bitrate, users or hosts"): buffers * (1 + hosts) + (1 + hosts) * _PROCESS,
    }


def _shadows(setup: Setup, workload: Workload | None) -> int:
    design = setup.design
    if not design.formula.learns or workload is None:
        return 0
    requests = len(workload.times) + (len(workload.history.times) if workload.history else 0)
    files = min(design.files, requests)
    return (
        files * (_SHADOW_FILE + _SHADOW_ITEM * len(design.memories))
        + min(requests, files * design.caches) * _SHADOW_PAIR
    )


def _backlog(setup: Setup, workload: Workload | None, together: int) -> int:
    """A round by deadline has a bit for each request that it looks at, and each piece of the files that they want."""
    design = setup.design
    if not (setup.service.by_deadline and setup.service.has_arrivals and design.formula.codes):
        return 0
    due = 1 if workload is None else int(np.diff(_batch_starts(workload, 0.0)).max())
    looked_at = min(2 * together, due + MOST_HELPED)
    return _BACKLOG_COPIES * looked_at * min(looked_at, design.files) * 8 * -(-design.costs[0].pieces // 64)


def _batch_starts(workload: Workload, max_wait: float) -> Array:
    """Estimate the first row of each batch, and then the end of the last."""
    windows = np.floor(workload.times / max_wait) if max_wait > 1e-9 else workload.times
    return np.flatnonzero(np.diff(windows, prepend=-np.inf, append=np.inf))


def _busiest(setup: Setup, workload: Workload, lacking: Array) -> tuple[int, int, float]:
    """Return the most users present, requests in a batch and bytes queued, were the caches uncoded."""
    times, max_wait, bandwidth, files = workload.times, setup.service.max_wait, setup.link.bandwidth, len(lacking)
    starts = _batch_starts(workload, max_wait)
    firsts, batch = starts[:-1], np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    own_batch, file = np.divmod(np.unique(batch * files + workload.files), files)
    sending = np.bincount(own_batch, lacking[file]) * 8 / bandwidth
    queued_at = times[firsts] + max_wait
    _, sent_at = starts_and_ends(queued_at, sending)
    users = int(workload.users.max()) + 1
    comes, goes = np.full(users, np.inf), np.zeros(users)
    np.minimum.at(comes, workload.users, times)
    np.maximum.at(goes, workload.users, sent_at[batch])
    present = np.arange(1, users + 1) - np.searchsorted(np.sort(goes), np.sort(comes))
    return int(present.max()), int(np.bincount(batch).max()), float((sent_at - queued_at).max()) * bandwidth / 8


# On a Dask worker, this has the bytes at which its process is killed.
worker_limit: ContextVar[int | None] = ContextVar("worker_limit", default=None)


def free_memory() -> int:
    return min([int(psutil.virtual_memory().available), *memory_room()])


def memory_in_use() -> int:
    return int(psutil.Process().memory_info().rss)
