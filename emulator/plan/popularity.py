"""What the server may know before it fills the caches: how popular the files are, and how many ask together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.errors import InputError, shown
from emulator.inputs import values
from emulator.inputs.catalogue import find_names
from emulator.inputs.count_table import read_counts
from emulator.kernels.arrays import Array, occurrence
from emulator.schemes.base import MOST_HELPED


class Popularity(NamedTuple):
    """`order` has the files that may be cached for their popularity, the most popular first."""

    chances: Array
    order: Array

    def without_last(self, files: int) -> "Popularity":
        """Keep the last so many files out of the caches. They may still be asked for."""
        return self._replace(order=self.order[self.order < len(self.chances) - files])

    def held(self, sizes: Array, budgets: Array, files: Array) -> Array:
        """Return the bytes of each of `files` in caches that hold the most popular files whole, and part of one."""
        before = np.full(len(sizes), np.iinfo(np.int64).max)
        before[self.order] = np.cumsum(sizes[self.order]) - sizes[self.order]
        return np.asarray(np.clip(budgets - before[files], 0, sizes[files]))

    def lacking(self, sizes: Array, budget: Array) -> Array:
        return np.asarray(sizes - self.held(sizes, budget, np.arange(len(sizes))))


class TypicalBatch(NamedTuple):
    """A `TypicalBatch` has how many requests are served together on average, and how many caches they come from."""

    requests: float
    caches: float


class Sample(NamedTuple):
    """A `Sample` has real requests that a scheme may try its placement on, and the rule that they would be held by.

    `gave_popularity` says that the popularity was counted from these very rows.
    """

    times: Array
    caches: Array
    files: Array
    max_wait: float
    by_deadline: bool
    gave_popularity: bool
    is_warmup: bool

    def rows(self, kept: slice) -> "Sample":
        return self._replace(times=self.times[kept], caches=self.caches[kept], files=self.files[kept])


def law_weights(law: str, files: int) -> Array:
    return np.arange(1, files + 1) ** -float(law.partition(":")[2] or 0)


def of_weights(weights: Array) -> Popularity:
    """Ties go to the lower number."""
    return Popularity(weights / weights.sum(), np.argsort(-weights, kind="stable"))


def of_history(counts: Array, firsts: Array) -> Popularity:
    """Ties go to the file that came first. Files that never came are last, in their order.

    Those share the chance of a new file, which is about the share of requests that were a file's only one.
    """
    unseen = counts == 0
    order = np.lexsort((np.where(unseen, 0, firsts), -counts))
    weights = np.where(unseen, min(0.5, max(1, (counts == 1).sum()) / max(1, unseen.sum())), counts)
    return Popularity(weights / weights.sum(), order)


def of_rows(files: Array, library: int) -> Popularity:
    """Return the popularity that a warm-up of these requests would give. Files that they lack are not cached."""
    seen, first_rows = np.unique(files, return_index=True)
    firsts = np.zeros(library, np.int64)
    firsts[seen] = first_rows
    chances, order = of_history(np.bincount(files, minlength=library), firsts)
    return Popularity(chances, order[: len(seen)])


def given(value: str | Sequence[tuple[str, float]], names: Sequence[str], notes: list[str]) -> Popularity:
    """Read the key `popularity`. A table names files as the library or the log does, or by their numbers."""
    if law := values.law(value):
        return of_weights(law_weights(law, len(names)))
    table = read_counts(value, notes) if isinstance(value, str) else value
    listed = [name for name, _ in table]
    files = np.array(find_names(listed, names))
    if (files < 0).all():
        files = np.array(find_names(listed, [str(number) for number in range(1, len(names) + 1)]))
    counts, known = np.array([count for _, count in table]), files >= 0
    if not counts[known].any():
        raise InputError(
            f"popularity: its table counts none of the files, which have names such as {shown(names[0])}, "
            f"not {shown(listed[0])}; use their names or numbers"
        )
    if not known.all():
        example = shown(listed[int(np.argmin(known))])
        notes.append(f"{int((~known).sum()):,} names in the popularity table, such as {example}, are of no file here.")
    return of_weights(np.bincount(files[known], counts[known], len(names)))


def by_title(value: str | Sequence[tuple[str, float]], names: Sequence[str], notes: list[str]) -> Popularity:
    """Do what `given` does, with one chance for all of a title's files. Its playlists and its start come first.

    A law ranks the titles. A table may name titles, or files, and then a title counts as its most popular file.
    """
    from emulator.inputs.title_files import titles_in  # Its patterns would be compiled at the start of every run.

    found = titles_in(names)
    count = len(found.names)
    if count == len(names):
        return given(value, names, notes)
    chances = given(value, found.names if values.law(value) else [*found.names, *names], notes).chances
    weights = chances[:count].copy()
    np.maximum.at(weights, found.titles[: len(chances) - count], chances[count:])
    own = weights[found.titles]
    return Popularity(own / own.sum(), np.lexsort((found.indices, found.titles, -own)))


def typical_batch_of(times: Array, caches: Array, window: float, by_deadline: bool) -> TypicalBatch:
    """Return the batch that the average one of these requests met.

    Requests of one cache cannot be coded together, so where one cache makes most of them, the others count for little.
    The number of caches is that of equally busy ones whose requests would collide as often.
    """
    slots = np.unique(np.floor(times / window) if window > 1e-9 else times, return_inverse=True)[1]
    requests, count = np.bincount(slots), int(caches.max()) + 1
    # A round by deadline looks only so far down the queue.
    in_reach = np.cumsum(occurrence(slots) % (MOST_HELPED if by_deadline else len(slots)) == 0) - 1
    pairs, own = np.unique(in_reach * count + caches, return_counts=True)
    same_cache = np.bincount(pairs // count, own**2) / np.bincount(in_reach)
    return TypicalBatch(float(requests @ requests) / len(times), len(times) / float(same_cache.sum()))
