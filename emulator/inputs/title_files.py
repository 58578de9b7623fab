"""Which title each file of a served library belongs to. Only the names tell it, so a server and a gateway agree."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from emulator.inputs.segment_names import PLAYLIST, is_playlist, segment_names
from emulator.kernels.arrays import Array

_SEPARATOR = re.compile(r"[-/._ ]")


class TitleFiles(NamedTuple):
    """`titles` has each file's position among the `names`. `indices` has its place in the title, or -1 for none."""

    names: list[str]
    titles: Array
    indices: Array


def titles_in(files: Sequence[str]) -> TitleFiles:
    """A title has a playlist, its segments, and whatever else starts with its name. Any other file is its own title.

    >>> titles_in(["a/index.m3u8", "a/init.mp4", "a/seg0.m4s", "a/seg1.m4s", "b 1.mp4", "b 2.mp4"])[:2]
    (['a', 'b 1.mp4', 'b 2.mp4'], array([0, 0, 0, 0, 1, 2]))
    """
    if not any(map(is_playlist, files)):
        return TitleFiles(list(files), np.arange(len(files)), np.full(len(files), -1))
    found = segment_names(files, None)
    guessed = [name.strip("/") for name in found.title_names]
    of_segments, playable = set(guessed), dict[str, str]()
    for playlist in compress(files, found.kinds == PLAYLIST):
        folder = playlist.rpartition("/")[0]
        otherwise = folder if folder or folder in of_segments else playlist.rpartition(".")[0]
        playable[playlist] = next((each for each in _starts_of(playlist) if each in of_segments), otherwise)
    known, numbers, titles = set(playable.values()), dict[str, int](), []
    for name, segment_of in zip(files, found.titles.tolist(), strict=True):
        if segment_of >= 0 and guessed[segment_of] in known:
            title = guessed[segment_of]
        else:
            title = playable.get(name, next((each for each in _starts_of(name) if each in known), name))
        titles.append(numbers.setdefault(title, len(numbers)))
    # The title of the library's own folder has no name but its playlist's.
    unnamed = next((playlist for playlist, title in playable.items() if not title), "")
    return TitleFiles([title or unnamed for title in numbers], np.array(titles), found.indices)


def _starts_of(name: str) -> Iterator[str]:
    """Yield the name up to each of its separators, the longest first."""
    return (name[: each.start()] for each in reversed(list(_SEPARATOR.finditer(name))) if each.start())
