"""The general decoder and the erasure code, against arithmetic done by hand."""

from functools import reduce
from operator import xor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.coding import erasure
from emulator.coding.coded import Coded
from emulator.coding.decoder import UndecodableError, decode
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import offsets
from emulator.wire.packing import pack_integers, unpack_integers

FILES, PIECES, WIDTH = 3, 4, 75
combinations = st.lists(st.sets(st.integers(0, FILES * PIECES - 1), min_size=1, max_size=5), max_size=14)


def in_span(rows, term):
    basis = []
    for row in [*rows, {term}]:
        vector = sum(1 << each for each in row)
        for other in basis:
            vector = min(vector, vector ^ other)
        basis.append(vector)
    return basis[-1] == 0


@settings(max_examples=400)
@given(cache=combinations, packets=combinations, file=st.integers(0, FILES - 1))
def test_a_file_is_decoded_exactly_when_the_combinations_determine_it(cache, packets, file):
    pieces = np.random.default_rng(0).integers(0, 256, (FILES * PIECES, WIDTH), np.uint8)
    grid = Grid(np.full(FILES, PIECES * WIDTH), PIECES)

    def coded(rows):
        terms = np.array([term for row in rows for term in row], np.int64)
        data = np.array([reduce(xor, pieces[list(row)]) for row in rows], np.uint8).ravel()
        return Coded(Plan(Rows(offsets(np.array([len(row) for row in rows], np.int64)), terms)), grid, data)

    out = np.empty(PIECES * WIDTH, np.uint8)
    lacking = [piece for piece in range(PIECES) if not in_span(cache + packets, file * PIECES + piece)]
    if lacking:
        with pytest.raises(UndecodableError) as caught:
            decode(coded(cache), [coded(packets)], file, out)
        assert caught.value.piece in lacking
    else:
        decode(coded(cache), [coded(packets)], file, out)
        assert out.tobytes() == pieces[file * PIECES : (file + 1) * PIECES].tobytes()


def times(a, b):
    """In GF(256) modulo x^8 + x^4 + x^3 + x^2 + 1."""
    product = 0
    for _ in range(8):
        product ^= a * (b & 1)
        a, b = (a << 1) ^ (0x11D * (a >> 7)), b >> 1
    return product


def test_products_match_long_multiplication():
    symbols, sums = erasure.blank(1, 256), erasure.blank(256, 256)
    symbols[0] = np.arange(256)
    erasure.add_products(np.arange(256, dtype=np.uint8)[:, None], symbols, sums)
    assert sums.tolist() == [[times(a, b) for b in range(256)] for a in range(256)]


@given(inputs=st.integers(1, 128), width=st.integers(1, 1500), seed=st.integers(0, 2**32))
def test_any_n_checks_mend_any_n_losses(inputs, width, seed):
    generator = np.random.default_rng(seed)
    symbols = erasure.blank(inputs, width)
    symbols[:, :width] = generator.integers(0, 256, (inputs, width))
    lost = generator.permutation(inputs)[: generator.integers(1, inputs + 1)]
    checks = generator.permutation(256 - inputs)[: len(lost)]
    sums, received = erasure.blank(len(lost), width), symbols.copy()
    erasure.add_products(erasure.coefficients(checks, inputs), symbols, sums)
    received[lost] = 0
    assert erasure.recover(received, lost, checks, sums)
    assert (received == symbols).all()


@given(values=st.lists(st.integers(0, 2**53) | st.integers(0, 40), max_size=80), stride=st.integers(1, 13))
def test_packed_integers_come_back(values, stride):
    assert unpack_integers(pack_integers(np.array(values, np.int64), stride)).tolist() == values
