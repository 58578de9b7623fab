"""Reading or generating the library's bytes. Only the server does this."""

from pathlib import Path

import numpy as np
from blake3 import blake3

from emulator.coding import threads
from emulator.coding.draws import fill_words
from emulator.coding.rows import Array, offsets
from emulator.errors import InputError
from emulator.inputs.catalogue import Catalogue
from emulator.plan.seeds import derived
from emulator.protocol.bulk import Label
from emulator.protocol.library import Library


def load_library(catalogue: Catalogue, seed: int) -> Library:
    sizes = np.array(catalogue.sizes, np.int64)
    starts = offsets(-(-sizes // 64) * 64)
    data = threads.touched(int(starts[-1]), meanwhile=lambda: fill_words(np.empty(0, np.uint64), 0, 0))  # starts numba

    def load(file: int) -> Label:
        name, room = catalogue.names[file], data[starts[file] : starts[file + 1]]
        if catalogue.folder is None:
            fill_words(room.view(np.uint64), derived(seed, "file", file), 0)
        else:
            _read(catalogue.folder / name, room[: sizes[file]])
        return Label(name, blake3(room[: sizes[file]].data).digest())

    spans = np.array_split(np.arange(len(sizes)), 4 * threads.thread_count())
    labels = threads.each(lambda span: [load(file) for file in span.tolist()], spans)
    return Library([label for span in labels for label in span], sizes, data, starts[:-1])


def _read(path: Path, room: Array) -> None:
    try:
        with path.open("rb") as file:
            whole = file.readinto(room.data) == len(room) and not file.read(1)
    except OSError as error:
        raise InputError(f"library: cannot read {path} ({error.strerror}); mend or remove it") from None
    if not whole:
        raise InputError(f"library: {path} changed size while it was read; run again when it is at rest")
