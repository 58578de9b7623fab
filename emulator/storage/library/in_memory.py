"""The library's bytes: generated, or read into memory. Only the server has them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from blake3 import blake3

from emulator.coding.segments import Segments
from emulator.control import Progress, no_progress
from emulator.errors import InputError
from emulator.inputs.catalogue import Catalogue
from emulator.kernels import threads
from emulator.kernels.arrays import offsets, positions
from emulator.kernels.draws import fill_words
from emulator.plan.seeds import derived
from emulator.server.encoding import InMemory
from emulator.server.library import Library
from emulator.wire.bulk import Label


def load_library(catalogue: Catalogue, seed: int, progress: Progress = no_progress) -> Library:
    sizes = np.array(catalogue.sizes, np.int64)
    starts = offsets(-(-sizes // 64) * 64)
    # The empty call starts numba meanwhile.
    data = threads.prefaulted(int(starts[-1]), meanwhile=lambda: fill_words(np.empty(0, np.uint64), 0, 0))

    def load(file: int) -> bytes:
        room = data[starts[file] : starts[file + 1]]
        if catalogue.folder is None:
            fill_words(room.view(np.uint64), derived(seed, "file", file), 0)
        else:
            with _opened(path := catalogue.folder / catalogue.names[file]) as source:
                if source.readinto(room[: sizes[file]].data) != sizes[file] or source.read(1):  # type: ignore[attr-defined]
                    raise _restless(path)
        return blake3(room[: sizes[file]].data).digest()

    return Library(_labels(catalogue, load, progress), sizes, InMemory(data, starts[:-1]))


def in_segments(library: Library, segments: Segments) -> Library:
    """Return a library with the same bytes, whose files are the titles' segments."""
    titles = library.store
    assert isinstance(titles, InMemory)
    starts, sizes = (
        np.repeat(titles.starts, segments.counts) + positions(segments.counts) * segments.size,
        segments.grid.sizes,
    )
    spans = zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
    labels = [Label("", blake3(titles.data[start:end].data).digest()) for start, end in spans]
    return Library(labels, sizes, InMemory(titles.data, starts))


def _labels(catalogue: Catalogue, digest_of: Callable[[int], bytes], progress: Progress) -> list[Label]:
    done: list[None] = []

    def label(file: int) -> Label:
        found = Label(catalogue.names[file], digest_of(file))
        done.append(None)
        progress("reading the library", len(done), len(catalogue.names))
        return found

    spans = np.array_split(np.arange(len(catalogue.names)), 4 * threads.thread_count())
    large = sum(catalogue.sizes) >= threads.WORTH_A_THREAD
    return [
        each
        for span in threads.parallel_map(lambda span: list(map(label, span.tolist())), spans, large)
        for each in span
    ]


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as source:
            yield source
    except OSError as error:
        raise InputError(f"library: cannot read {path} ({error.strerror}); fix or remove it") from None


def _restless(path: Path) -> InputError:
    return InputError(f"library: {path} changed while it was read; run again when it is at rest")
