"""The frame parser on whole, split and altered input."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.client.parsing import parse
from emulator.client.user import DecodingError, rebuild
from emulator.wire import framing, messages
from emulator.wire.auth import FrameTagger
from emulator.wire.bulk import CACHE, COMPACT_DELIVERY, DELIVERY, Cache
from emulator.wire.framing import FrameReader, ProtocolError
from emulator.wire.sealing import Encrypting, Tagging
from tests.helpers import ROOT

numbers = st.integers(0, 2**63 - 1)
any_message = st.one_of(
    st.builds(messages.Request, numbers, numbers, numbers | st.text()),
    st.builds(messages.Lack, numbers, st.binary() | st.integers(16_000, 40_000).map(bytes)),
    st.builds(messages.Done, numbers, st.booleans()),
    st.builds(messages.Withdraw),
)
any_value = st.recursive(
    st.none() | st.integers(-3, 40) | numbers | st.binary(max_size=9) | st.text(max_size=3) | st.floats(),
    lambda inner: st.lists(inner, max_size=5),
    max_leaves=12,
)


def read(data, chunk_sizes=(1 << 20,), limit=1 << 20):
    reader, found, turn = FrameReader(limit), [], 0
    while data:
        space = reader.space()
        count = min(len(space), len(data), chunk_sizes[turn % len(chunk_sizes)])
        space[:count], data, turn = data[:count], data[count:], turn + 1
        reader.filled(count)
        while (frame := reader.pop()) is not None:
            found.append(parse(frame))
    return found


@given(sent=st.lists(any_message, max_size=5), chunk_sizes=st.lists(st.integers(1, 30_000), min_size=1, max_size=5))
def test_a_stream_gives_its_messages_however_it_is_split(sent, chunk_sizes):
    stream = b"".join(message.frame() for message in sent)
    assert read(stream) == read(stream, chunk_sizes) == sent
    assert read(stream[:-1], chunk_sizes) == sent[:-1]


@settings(max_examples=300)
@given(message=any_message, place=st.integers(0, 40) | st.integers(0), change=st.integers(1, 255))
def test_an_altered_frame_never_gives_a_message(message, place, change):
    frame = bytearray(message.frame())
    frame[place % len(frame)] ^= change
    with pytest.raises(ProtocolError):
        parse(bytes(frame))
    with contextlib.suppress(ProtocolError):
        assert read(bytes(frame)) == []


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"G", "not in ccemu's format"),
        (framing.PREFIX.pack(b"CC", 2, 1, 0), "format version 2"),
        (framing.PREFIX.pack(b"CC", 1, 1, 1 << 60), "over the limit"),
    ],
)
def test_a_bad_prefix_is_refused_without_waiting_for_more(data, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        read(data)


@settings(max_examples=300)
@given(
    code=st.sampled_from([CACHE, DELIVERY, COMPACT_DELIVERY, 10, 12, 13, 23]) | any_value,
    fields=st.lists(any_value, max_size=6),
)
def test_a_well_framed_head_of_any_shape_is_parsed_or_refused(code, fields):
    with contextlib.suppress(ProtocolError):
        assert parse(framing.build([code, *fields])).code == code


@settings(max_examples=500)
@given(data=st.data(), in_cache=st.booleans())
def test_a_false_head_with_a_true_checksum_never_gives_a_wrong_file(data, in_cache):
    """The decoder works on raw addresses, so every index in a head must be checked."""
    stored = ROOT / "tests/stored/format-1/run"
    broadcast = (stored / "broadcast.bin").read_bytes()
    frames = [broadcast[: framing.sizes(memoryview(broadcast))[0]], (stored / "caches/user-1.bin").read_bytes()]
    head, body = framing.split(frames[in_cache])
    parent, at = head, data.draw(st.integers(1, len(head) - 1))
    while isinstance(parent[at], list) and parent[at] and data.draw(st.integers(0, 5)):
        parent, at = parent[at], data.draw(st.integers(0, len(parent[at]) - 1))
    parent[at] = data.draw(st.integers(-2, 400) | any_value)
    frames[in_cache] = framing.around(
        framing.pack(head), len(body), lambda room: np.copyto(room, np.frombuffer(body, np.uint8))
    )
    with contextlib.suppress(ProtocolError, DecodingError):
        delivery, cache = map(parse, frames)
        assert isinstance(cache, Cache)
        if 0 in delivery.listings and delivery.listings[0].complete:
            assert rebuild(cache, [delivery], 0)[1].tobytes() == (stored / "files/user-1/file-1").read_bytes()


def test_a_sealed_connection_refuses_replayed_and_foreign_frames():
    frame, sender, receiver = messages.Withdraw().frame(), FrameTagger(bytes(32)), FrameTagger(bytes(32))
    tagged = frame + sender.tag(frame)
    assert receiver.check(tagged) == frame
    for seal in (receiver, FrameTagger(b"k" * 32)):
        with pytest.raises(ProtocolError):
            seal.check(tagged)


@pytest.mark.parametrize("kind", [Tagging, Encrypting])
def test_datagrams_of_another_run_or_key_fall_out(kind):
    first, second = (bytes([run]) * kind.run_id_size for run in (1, 2))
    own, *others = (kind(*pair) for pair in [(b"key", first), (b"key", second), (b"other", first)])
    heard = own.open([sealer.seal(0, 0, index, b"body") for index, sealer in enumerate([*others, own])] + [b"", b"x"])
    assert [(list(shards.indices), shards.bodies) for shards in heard] == [([2], (b"body",))]


@pytest.mark.parametrize("kind", [Tagging, Encrypting])
@pytest.mark.parametrize("index", [0, 1])
def test_a_datagram_with_any_byte_changed_falls_out(kind, index):
    sealer, body = kind(b"key", bytes(kind.run_id_size)), bytes(range(40))
    sent = sealer.seal(3, 0, index, body)
    assert sealer.open([sent])[0].bodies == (body,)
    assert not sealer.open(sent[:at] + bytes([sent[at] ^ 1]) + sent[at + 1 :] for at in range(len(sent)))
    assert not sealer.open(sent[:at] for at in range(len(sent)))
