"""A log's parts: the plain streams inside its files, their compression and their archives. None touches the disk."""

import io
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import BinaryIO, NamedTuple

from emulator.errors import InputError, shown
from emulator.inputs.compressed import compression, decompressed, peeked, stored_blocks
from emulator.inputs.logs import archives, paths
from emulator.inputs.logs.archives import Member
from emulator.inputs.logs.paths import Trace
from emulator.inputs.logs.pipes import Pipes
from emulator.inputs.text import limited

MOST_PARTS = 100_000
_MOST_LAYERS = 5
_MOST_IN_MEMORY = 256 << 20


class OverTheLimit(Exception):
    """The log unpacks to more bytes than may be read."""


class Part(NamedTuple):
    """`start` is the first of the `blocks`. `path` is where they lie on disk as they are, if they do."""

    name: str
    start: bytes
    blocks: Iterator[bytes]
    path: str | None

    def seekable(self) -> BinaryIO:
        """Open the part for zip or Parquet, which have their index at the end."""
        if self.path:
            return open(self.path, "rb")
        held = io.BytesIO()
        held.writelines(limited("trace", self.name, self.blocks, _MOST_IN_MEMORY, "give it as a file of its own"))
        return held


class Unpacking:
    """`Unpacking` is one pass over a log. If it `must_fit` the limit, a size known beforehand refuses it at once.

    `member` is a pattern for the names to take from folders and archives.
    """

    def __init__(self, trace: Trace, pipes: Pipes, member: str | None, limit: int, must_fit: bool) -> None:
        self._trace, self._pipes, self._member, self._limit, self._must_fit = trace, pipes, member, limit, must_fit
        self.passed_over: list[str] = []
        self.size = self._names = 0
        self._layer_sizes: Counter[int] = Counter()

    def __iter__(self) -> Iterator[Part]:
        for path, is_named in paths.log_files(self._trace, self.passed_over):
            if paths.is_pipe(path):
                yield from self._parts(paths.title(path), self._pipes.blocks(path), None, 0, 0)
            elif is_named or self._is_picked(path):
                on_disk, size = (path, os.stat(path).st_size) if os.path.isfile(path) else (None, 0)
                yield from self._parts(path, stored_blocks("trace", path), on_disk, size, 0)

    def check_size(self) -> None:
        """Unpack all without reading it, which finds a log too large many times sooner."""
        again = Unpacking(self._trace, self._pipes, self._member, self._limit, must_fit=True)
        for part in again:
            if part.path:
                again.spend(os.stat(part.path).st_size)
            else:
                for _ in part.blocks:
                    pass

    def spend(self, count: int) -> None:
        self.size += count
        if self.size > self._limit:
            raise OverTheLimit

    def expect(self, count: int) -> None:
        if self._must_fit and self.size + count > self._limit:
            raise OverTheLimit

    def _parts(self, name: str, blocks: Iterator[bytes], path: str | None, size: int, layer: int) -> Iterator[Part]:
        if layer > _MOST_LAYERS:
            raise InputError(f"trace: {name} is packed over {_MOST_LAYERS} times; unpack it first")
        part = Part(name, *peeked(blocks if path else self._within_twice_the_limit(blocks, layer)), path)
        if kind := compression(part.start):
            yield from self._parts(name, decompressed("trace", name, kind, part.blocks), None, 0, layer + 1)
        elif archives.is_zip(part.start):
            with part.seekable() as file:
                members = list(self._picked(name, archives.zip_members(name, file)))
                self.expect(sum(each.size for each in members))
                yield from self._parts_of(members, layer)
        elif archives.is_tar(part.start):
            yield from self._parts_of(self._picked(name, archives.tar_members(name, part.blocks)), layer)
        else:
            self.expect(size)
            yield part._replace(blocks=self._spent(part.blocks))

    def _parts_of(self, members: Iterable[Member], layer: int) -> Iterator[Part]:
        for name, size, blocks in members:
            yield from self._parts(name, blocks or iter(()), None, size, layer + 1)

    def _picked(self, archive: str, members: Iterable[Member]) -> Iterator[Member]:
        for each in members:
            name = f"{archive}/{each.name.removeprefix('./')}"
            if not self._is_picked(name):
                continue
            if each.blocks is None or (paths.is_no_log(each.name) and not self._member):
                self.passed_over.append(name)
            else:
                yield each._replace(name=name)

    def _is_picked(self, name: str) -> bool:
        self._names += 1
        if self._names > MOST_PARTS:
            raise InputError(
                f"trace: {paths.title(self._trace)} has over {MOST_PARTS:,} files; give fewer, or join them"
            )
        return self._member is None or fnmatchcase(name, self._member) or fnmatchcase(name, f"*/{self._member}")

    def nothing_found(self) -> InputError:
        title = paths.title(self._trace)
        if self._member:
            return InputError(f"trace_columns: member {shown(self._member)} matches no file in {title}; check it")
        return InputError(f"trace: {title} holds no log, as far as the names of its files tell; give the log itself")

    def _spent(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        for block in blocks:
            self.spend(len(block))
            yield block

    def _within_twice_the_limit(self, blocks: Iterator[bytes], layer: int) -> Iterator[bytes]:
        """Padding, headers and the members that are passed over could go on without end too."""
        for block in blocks:
            self._layer_sizes[layer] += len(block)
            if self._layer_sizes[layer] > 2 * self._limit:
                raise OverTheLimit
            yield block
