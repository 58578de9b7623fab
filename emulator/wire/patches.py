"""Long lists go in blocks, and only the blocks that the user lacks cross the link.

The user sends a digest of each block that it has. The server answers with a *patch*, which has for each of its own
blocks the bytes, or the position of the user's copy. So the server needs no history. A block ends at a file whose name
says so, and a new file therefore changes one block, however it moves the others' numbers.
"""

import zlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from blake3 import blake3

from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.wire import framing
from emulator.wire.drafts import Drafter
from emulator.wire.framing import ProtocolError, malformed_as_error
from emulator.wire.inventory import Attributes, FileVersion, Sampling, pack_attributes, pack_files, unpack_files
from emulator.wire.packing import pack_integers, unpack_integers

_FILES_IN_A_BLOCK, _DIGEST_SIZE = 64, 12


def digests_of(blocks: Sequence[bytes]) -> bytes:
    return b"".join(blake3(block).digest(_DIGEST_SIZE) for block in blocks)


def patch_for(blocks: Sequence[bytes], digests: bytes) -> list[bytes | int]:
    """Return what turns the blocks with these `digests` into `blocks`.

    >>> patch_for([b"b", b"new", b"a"], digests_of([b"a", b"b"]))
    [1, b'new', 0]
    """
    known = {digests[at : at + _DIGEST_SIZE]: at // _DIGEST_SIZE for at in range(0, len(digests), _DIGEST_SIZE)}
    return [known.get(digests_of([block]), block) for block in blocks]


def patched(known: Sequence[bytes], patch: Sequence[Any]) -> list[bytes]:
    if not all(type(each) is bytes or (type(each) is int and 0 <= each < len(known)) for each in patch):
        raise ProtocolError("has a patch that does not fit")
    return [each if type(each) is bytes else known[each] for each in patch]


def cuts_in(files: Sequence[FileVersion]) -> list[int]:
    """Return each block's first file, and the end of the last block."""
    marks = (zlib.crc32(each.name.encode(errors="surrogatepass")) for each in files[:-1])
    return [0, *(end for end, mark in enumerate(marks, 1) if not mark % _FILES_IN_A_BLOCK), len(files)]


def list_in_blocks(files: Sequence[FileVersion], attributes: Sequence[Attributes], cuts: Sequence[int]) -> list[bytes]:
    return [
        framing.pack([pack_files(files[first:end]), pack_attributes(attributes[first:end])])
        for first, end in pairwise(cuts)
    ]


def list_from(blocks: Sequence[bytes]) -> tuple[list[FileVersion], bytes]:
    """Return the files, and their packed attributes."""
    with malformed_as_error():
        files, attributes = zip(*map(framing.unpack, blocks), strict=True)
        return [file for own in files for file in unpack_files(own)], b"".join(attributes)


def cache_in_blocks(
    grids: Sequence[Grid], layers: Sequence[Rows], salts: Array | None, cuts: Sequence[int]
) -> list[bytes]:
    """Describe a cache without XORs. No block tells the numbers of its files, or how many pieces the largest has."""

    def columns_of(grid: Grid, entries: Rows) -> Iterator[list[Any]]:
        terms = np.sort(entries.terms, kind="stable")
        bounds = terms.searchsorted(np.arange(len(grid.sizes) + 1) * grid.pieces)
        for first, end in pairwise(cuts):
            pieces = terms[bounds[first] : bounds[end]] % grid.pieces
            yield list(map(pack_integers, (grid.sizes[first:end], np.diff(bounds[first : end + 1]), pieces)))

    own_salts = (None if salts is None else pack_integers(salts[first:end]) for first, end in pairwise(cuts))
    return [framing.pack(list(block)) for block in zip(own_salts, *map(columns_of, grids, layers), strict=True)]


def cache_from(about: Sequence[Any], blocks: Sequence[bytes]) -> tuple[bytes, list[Any] | None]:
    """Return the cache's head and sampling. `about` has its fingerprint, its wire id, and each layer's cut."""
    with malformed_as_error():
        (fingerprint, wire_id, cuts), grids, plans = about, list[Grid](), list[Plan]()
        salts, *layers = zip(*map(framing.unpack, blocks), strict=True)
        for (count, width), layer in zip(cuts, layers, strict=True):
            sizes, held, pieces = (
                np.concatenate(list(map(unpack_integers, each))) for each in zip(*layer, strict=True)
            )
            if count < 1 or len(held) != len(sizes):
                raise ValueError("a cache's blocks do not fit together")
            grids.append(Grid(sizes, count, width))
            plans.append(Plan(Rows.plain(np.repeat(np.arange(len(sizes)) * count, held) + pieces)))
        head = Drafter(grids, fingerprint).cache(wire_id, plans).head
        if salts[0] is None:
            return head, None
        return head, Sampling.of(grids[0], np.concatenate(list(map(unpack_integers, salts)))).packed()
