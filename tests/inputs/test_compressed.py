"""Every byte of a compressed file is read, or the file is refused."""

import bz2
import gzip
import lzma
from random import Random

import pytest
import zstandard

from emulator import InputError
from emulator.inputs.compressed import blocks_of

COMPRESSORS = {
    "gzip": lambda data: gzip.compress(data, mtime=0),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
}


@pytest.fixture
def unpacked(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data)
        return b"".join(blocks_of("trace", tmp_path / "file"))

    return read


@pytest.mark.parametrize("kind", COMPRESSORS)
@pytest.mark.parametrize("padding", [0, 4, 40_000])
def test_streams_with_padding_between_them(unpacked, kind, padding):
    streams = [b"first\n", b"", Random(0).randbytes(300_000), bytes(1 << 19), b"last\n"]
    assert unpacked(b"".join(COMPRESSORS[kind](each) + bytes(padding) for each in streams)) == b"".join(streams)


@pytest.mark.parametrize("kind", COMPRESSORS)
def test_damage_to_a_later_stream_loses_nothing_in_silence(unpacked, kind):
    first, second, refused = COMPRESSORS[kind](b"first\n"), COMPRESSORS[kind](b"second\n"), 0
    cut = [second[:at] for at in range(1, len(second))]
    flipped = [second[:at] + bytes([second[at] ^ 0x41]) + second[at + 1 :] for at in range(len(second))]
    for later in [*cut, *flipped, second + b"more"]:
        try:
            assert unpacked(first + later) == b"first\nsecond\n"
        except InputError as error:
            assert f"cut or damaged {kind}" in str(error)
            refused += 1
    assert refused > len(second)
