"""Compact heads, against a slow reader that knows only what docs/formats.md says."""

import contextlib
from itertools import islice

import msgpack
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.client.parsing import parse
from emulator.client.user import DecodingError, rebuild
from emulator.coding.columns import split, to_columns
from emulator.coding.rows import Plan, Rows
from emulator.coding.update import ShareOrders, Update, Versioning
from emulator.kernels.arrays import offsets
from emulator.server.measuring import ROUND, add_numbers
from emulator.wire import framing
from emulator.wire.compact import pack_columns, unpack_columns
from emulator.wire.framing import ProtocolError
from tests.helpers import ROOT

STORED = ROOT / "tests/stored/compact-rounds/run"


def slowly_read(data):
    bits = (byte >> place & 1 for byte in data for place in range(8))

    def fixed(width):
        return sum(bit << place for place, bit in enumerate(islice(bits, width)))

    def number():
        zeros = next(count for count, bit in enumerate(bits) if bit)
        return (1 << zeros) + fixed(zeros) - 1

    def column():
        count, values = number(), []
        low, form, width = (number(), fixed(2), fixed(6)) if count else (0, 0, 0)
        while len(values) < count:
            first = low + fixed(width)
            values += [first] if form == 2 else [first + form * step for step in range(number() + 1)]
        return values

    layers, total = number(), number()
    pieces, columns = [number() for _ in range(layers)], [column() for _ in range(9 + 6 * layers)]
    files = sorted(set(columns[2]))
    for layer, count in enumerate(pieces):
        for at in (10 + 6 * layer, 12 + 6 * layer):
            columns[at] = [files[term // count] * count + term % count for term in columns[at]]
    assert (total, any(bits)) == (sum(map(len, columns)), False)
    return columns


runs = st.tuples(st.integers(0, 2**53), st.integers(0, 1), st.integers(1, 40))
in_runs = st.lists(runs, min_size=1, max_size=6).map(
    lambda listed: [first + step * i for first, step, count in listed for i in range(count)]
)


@given(data=st.data(), serials=in_runs, pieces=st.lists(st.sampled_from([1, 5, 64, 2**20]), min_size=1, max_size=3))
def test_a_round_reads_back_as_it_was_written(data, serials, pieces):
    def drawn(count, values):
        return np.array(data.draw(st.lists(values, min_size=count, max_size=count)), np.int64)

    files, plans = drawn(len(serials), st.sampled_from([0, 1, 7, 999_999])), []
    for count in pieces:
        counts = drawn(data.draw(st.integers(0, 20)), st.integers(1, 3))
        own = [drawn(int(counts.sum()), values) for values in (st.sampled_from(files), st.integers(0, count - 1))]
        plans.append(Plan(Rows(offsets(counts), own[0] * count + own[1])))
    listings = np.array(serials), np.array(serials[::-1]), files, drawn(len(serials), st.integers(0, 1))
    update = Update(4, ShareOrders(*(drawn(3, st.integers(0, 99)) for _ in range(4))))
    columns = to_columns(listings, plans, data.draw(st.sampled_from([None, Versioning(3), Versioning(0, update)])))
    packed, written = pack_columns(columns, np.array(pieces)), [each.tolist() for each in split(columns)]
    assert slowly_read(packed) == [each.tolist() for each in split(unpack_columns(packed))] == written


@settings(max_examples=1000)
@given(changes=st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 255)), max_size=3), cut=st.integers(-3, 3))
def test_false_columns_with_a_true_checksum_never_give_a_wrong_file(changes, cut):
    """The decoder works on raw addresses, so every index in a head must be checked."""
    broadcast = (STORED / "broadcast.bin").read_bytes()
    head, body = framing.split(broadcast[: framing.sizes(memoryview(broadcast))[0]])
    packed = bytearray(head[3])
    for at, value in changes:
        packed[at % len(packed)] = value
    head[3] = bytes(packed + b"\xff" * cut)[: len(packed) + cut]
    frame = framing.around(framing.pack(head), len(body), lambda room: np.copyto(room, np.frombuffer(body, np.uint8)))
    cache = parse((STORED / "caches/user-1.bin").read_bytes())
    with contextlib.suppress(ProtocolError, DecodingError) if changes or cut else contextlib.nullcontext():
        delivery = parse(frame)
        if not (changes or cut) or (0 in delivery.listings and delivery.listings[0].complete):
            name, data = rebuild(cache, [delivery], 0)
            assert data.tobytes() == (STORED / "files/user-1" / name).read_bytes()


def test_a_rounds_number_takes_what_msgpack_gives_it():
    add_numbers(rounds := np.zeros(70_000, ROUND))
    assert rounds["header"].tolist() == [len(msgpack.packb(number)) - 1 for number in range(70_000)]
