"""A message can gain a field, and the two ends of a connection say what they can do."""

import asyncio
import os
import socket

import pytest

from emulator.links.sockets.connection import Connection
from emulator.wire import auth, framing, messages
from emulator.wire.auth import NO_KEY, Key
from emulator.wire.framing import ProtocolError

KEYS = {"no key": NO_KEY, "tags": Key(b"a shared secret"), "encryption": Key(b"a shared secret", encrypts=True)}
SENT = [
    messages.Request(1, 2, "a", 3),
    messages.Hello(1, None, 2, b"f"),
    messages.Visit(1, 2, None, None, b""),
    messages.Kept(),
]


class LaterRequest(messages.Message, code=99):
    """This is `Request` as a later release might have it."""

    number: int
    cache: int
    file: int | str
    deadline: float | None = None
    quality: int = 0


def head_of(frame):
    return framing.split(frame)[0]


@pytest.mark.parametrize("message", SENT, ids=lambda each: type(each).__name__)
def test_a_field_that_the_reader_does_not_know_is_ignored(message):
    assert messages.parse_control(framing.build([*head_of(message.frame()), 2.5, {"later": []}])) == message


@pytest.mark.parametrize("head", [[12, 1, 2], [12, 1, "2", 3], [99, 1, 2, 3, "soon"]])
def test_a_field_that_is_missing_or_of_another_type_is_refused(head):
    with pytest.raises(ProtocolError, match="no known form"):
        messages.parse_control(framing.build(head))


@pytest.mark.parametrize(("optional", "written"), [((), []), ((2.5,), [2.5]), ((None, 3), [None, 3])])
def test_an_optional_field_takes_no_room_until_it_is_used(optional, written):
    message = LaterRequest(1, 2, "a", *optional)
    assert head_of(message.frame()) == [99, 1, 2, "a", *written]
    assert messages.parse_control(message.frame()) == message


@pytest.fixture
def ends():
    pair = socket.socketpair()
    yield [Connection(each) for each in pair]
    for each in pair:
        each.close()


@pytest.mark.parametrize("key", KEYS.values(), ids=KEYS)
async def test_both_ends_learn_what_the_other_can_do(ends, key, monkeypatch):
    monkeypatch.setattr(messages, "FEATURES", (*messages.FEATURES, "of-a-later-release"))
    server, user = ends
    await asyncio.gather(server.admit(key), user.introduce(key))
    assert (
        server.peer_features == user.peer_features == {"editions", "optional-fields", "gateways", "of-a-later-release"}
    )
    await user.send(LaterRequest(1, 2, "a", 2.5).frame())
    assert messages.parse_control(await server.receive()).deadline == 2.5


@pytest.mark.parametrize(("flag", "features"), [(b"", set()), (b"-", {"editions"})], ids=["141fea6", "38715fd"])
async def test_an_earlier_release_is_sent_no_list_of_features_and_no_optional_field(ends, flag, features):
    server, user = ends
    admitting = asyncio.create_task(server.admit(NO_KEY))
    nonces = messages.parse_control(await user.receive()).nonce, os.urandom(16) + flag
    await user.send(messages.Proof(nonces[1], auth.derive(b"", "proof", *nonces)).frame())
    await admitting
    assert isinstance(messages.parse_control(await user.receive()), messages.Proof)
    assert server.peer_features == features
    await server.send(LaterRequest(1, 2, "a", 2.5).frame())
    assert head_of(await user.receive()) == [99, 1, 2, "a"]
