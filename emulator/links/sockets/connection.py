"""A TCP connection that carries frames: in encrypted records, or else each with a tag."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from hmac import compare_digest

from emulator.errors import InputError
from emulator.wire import auth, encryption, messages
from emulator.wire.auth import Key
from emulator.wire.encryption import LARGEST_RECORD, RECORD_LENGTH, RecordCipher
from emulator.wire.framing import Frame, FrameReader, ProtocolError, Stream, view

HANDSHAKE_SECONDS = 10.0
_SECONDS_TO_CLOSE = 2.0
_HANDSHAKE_LIMIT = 512
_SMALL = 1 << 16
_SPOOLED, _PART = 1 << 20, 1 << 22
# A peer whose machine has gone is noticed within about half a minute.
_TCP_OPTIONS = {"TCP_NODELAY": 1, "TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4, "TCP_USER_TIMEOUT": 30_000}
# A nonce ends with one of these, where the proofs cover it. A peer that cannot encrypt sends neither.
_ENCRYPTS, _DOES_NOT = b"e", b"-"
_BOTH_OR_NEITHER = "to go without encryption, both sides must give --no-encrypt"


# A spool stores a large frame from its size and its parts as they come, and returns the stored frame.
Spool = Callable[[int, AsyncIterator[memoryview]], Awaitable[Frame]]


class Connection:
    """A `Connection` raises ConnectionError, or another OSError, once the peer is gone."""

    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self.reader = FrameReader(_HANDSHAKE_LIMIT)
        self._outgoing: auth.FrameTagger | None = None
        self._incoming: auth.FrameTagger | None = None
        self._records_out: RecordCipher | None = None
        self._records_in: RecordCipher | None = None
        self._decrypted = memoryview(b"")
        self.peer_features: frozenset[str] = frozenset()
        end.setblocking(False)
        with contextlib.suppress(OSError):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _TCP_OPTIONS.items():
                if hasattr(socket, name):
                    end.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    async def send(self, frame: Frame) -> None:
        # Only a message comes as bytes. A frame with pieces in it is an array.
        if messages.OPTIONAL_FIELDS not in self.peer_features and isinstance(frame, bytes):
            frame = messages.without_optional_fields(frame)
        tag = self._outgoing.tag(frame) if self._outgoing else b""
        if len(frame) < _SMALL:
            await self._write(bytes(frame) + tag)
        else:
            await self._write(view(frame))
            await self._write(tag)

    async def send_stream(self, stream: Stream, sent: Callable[[int], None]) -> None:
        """Send a stream, and call `sent` with the size of each part that has left."""
        tagger = self._outgoing and self._outgoing.tagger()
        while (part := await asyncio.to_thread(next, stream.parts, None)) is not None:
            if len(part):
                if tagger:
                    tagger.update(part)
                await self._write(part)
                sent(len(part))
        if tagger:
            await self._write(tagger.digest(auth.TAG_SIZE))

    async def receive(self, spool: Spool | None = None) -> Frame:
        while True:
            if spool and (large := self.reader.hand_over(_SPOOLED)):
                return await spool(large[0], self._parts(*large))
            if (frame := self.reader.pop()) is not None:
                return self._incoming.check(frame) if self._incoming else frame
            self.reader.filled(await self._read_into(self.reader.space()))

    async def _parts(self, size: int, start: bytes) -> AsyncIterator[memoryview]:
        """Yield a large frame's parts, each valid until the next. Any tag is checked after the last."""
        tagger, buffer = self._incoming and self._incoming.tagger().update(start), memoryview(bytearray(_PART))
        yield memoryview(start)
        left = size - len(start)
        while left:
            part = buffer[: await self._read_into(buffer[:left])]
            if tagger:
                tagger.update(part)
            left -= len(part)
            yield part
        if tagger:
            auth.check_tag(tagger.digest(auth.TAG_SIZE), bytes(await self._read_exactly(auth.TAG_SIZE)))

    async def _write(self, data: bytes | memoryview) -> None:
        loop = asyncio.get_running_loop()
        if self._records_out is None:
            return await loop.sock_sendall(self.socket, data)
        for start in range(0, len(data), LARGEST_RECORD):
            await loop.sock_sendall(self.socket, self._records_out.seal(data[start : start + LARGEST_RECORD]))
        return None

    async def _read_into(self, space: memoryview) -> int:
        if self._records_in is None:
            return await self._read_raw(space)
        if not self._decrypted:
            length = bytes(await self._read_exactly(RECORD_LENGTH.size))
            if (size := RECORD_LENGTH.unpack(length)[0]) > LARGEST_RECORD:
                raise ProtocolError("has a record that is too long")
            sealed = await self._read_exactly(size + encryption.TAG_SIZE)
            self._decrypted = memoryview(self._records_in.open(length, sealed))
        count = min(len(space), len(self._decrypted))
        space[:count], self._decrypted = self._decrypted[:count], self._decrypted[count:]
        return count

    async def _read_exactly(self, size: int) -> memoryview:
        room, filled = memoryview(bytearray(size)), 0
        while filled < size:
            filled += await self._read_raw(room[filled:])
        return room

    async def _read_raw(self, space: memoryview) -> int:
        if count := await asyncio.get_running_loop().sock_recv_into(self.socket, space):
            return count
        raise ConnectionResetError

    async def _receive_alone(self) -> messages.Message:
        """Read a frame of the handshake and not a byte beyond it, since what follows may be encrypted."""
        while (frame := self.reader.pop()) is None:
            self.reader.filled(await self._read_raw(self.reader.space()[: self.reader.lacking]))
        return messages.parse_control(frame)

    async def finish(self) -> None:
        """Wait a moment for the peer to close too. Closing on unread frames would reset, and could lose our last."""
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)
            async with asyncio.timeout(_SECONDS_TO_CLOSE):
                while True:
                    await self._read_raw(memoryview(bytearray(_SMALL)))

    async def admit(self, key: Key) -> None:
        """Do the server's side of the handshake. The user proves the key first, so a stranger learns nothing."""
        nonce = _new_nonce(key)
        await self.send(messages.Greeting(nonce, bool(key.secret)).frame())
        proof = await self._receive_alone()
        if not isinstance(proof, messages.Proof):
            raise ProtocolError("did not open with a proof of the key")
        if not compare_digest(proof.tag, auth.derive(key.secret, "proof", nonce, proof.nonce)):
            raise ProtocolError("has the wrong key; give the server's --key-file")
        if fault := self._disagreement(key, proof.nonce):
            raise ProtocolError(fault)
        await self.send(messages.Proof(b"", auth.derive(key.secret, "answer", nonce, proof.nonce)).frame())
        self._protect(key, "to user", "to server", nonce, proof.nonce)
        await self._exchange_features(proof.nonce)

    async def introduce(self, key: Key) -> None:
        """Do the user's side of the handshake."""
        greeting = await self._receive_alone()
        if not isinstance(greeting, messages.Greeting):
            raise ProtocolError("did not open with a greeting")
        if greeting.keyed != bool(key.secret):
            fix = "needs a key; give its --key-file" if greeting.keyed else "has no key; leave --key-file out"
            raise InputError(f"key_file: this server {fix}")
        if fault := self._disagreement(key, greeting.nonce):
            raise InputError(f"key_file: this server {fault}")
        nonces = greeting.nonce, _new_nonce(key)
        await self.send(messages.Proof(nonces[1], auth.derive(key.secret, "proof", *nonces)).frame())
        match await self._receive_alone():
            case messages.Proof(tag=tag) if compare_digest(tag, auth.derive(key.secret, "answer", *nonces)):
                self._protect(key, "to server", "to user", *nonces)
                await self._exchange_features(greeting.nonce)
            case messages.Refusal(reason):
                raise InputError(f"the server refused: {reason}")
            case _:
                raise ProtocolError("does not prove that it has the key")

    async def _exchange_features(self, peers_nonce: bytes) -> None:
        if not auth.lists_features(peers_nonce):
            # The one release that has editions and lists no features was also the first to end its nonce with a flag.
            self.peer_features = frozenset([messages.EDITIONS] if peers_nonce[auth.NONCE_SIZE :] else [])
            return
        self.reader.limit = _SMALL
        await self.send(messages.Features(list(messages.FEATURES)).frame())
        if not isinstance(features := messages.parse_control(await self.receive()), messages.Features):
            raise ProtocolError("did not say what it can do")
        self.peer_features = frozenset(map(str, features.names))

    def _disagreement(self, key: Key, peers_nonce: bytes) -> str | None:
        """Say what is wrong with the peer, if only one side would encrypt."""
        says = peers_nonce[auth.NONCE_SIZE :]
        if key.encrypts == (says == _ENCRYPTS):
            return None
        if not says:
            return "is of a ccemu that cannot encrypt; upgrade that, or give the newer one --no-encrypt"
        return f"{'does not encrypt' if key.encrypts else 'encrypts'}; {_BOTH_OR_NEITHER}"

    def _protect(self, key: Key, outgoing: str, incoming: str, *nonces: bytes) -> None:
        if key.encrypts:
            self._records_out = RecordCipher(encryption.Cipher(key.secret, outgoing, b"".join(nonces)))
            self._records_in = RecordCipher(encryption.Cipher(key.secret, incoming, b"".join(nonces)))
        else:
            self._outgoing = auth.FrameTagger(auth.derive(key.secret, outgoing, *nonces))
            self._incoming = auth.FrameTagger(auth.derive(key.secret, incoming, *nonces))
            self.reader.trailer = auth.TAG_SIZE


def _new_nonce(key: Key) -> bytes:
    return auth.new_nonce() + (_ENCRYPTS if key.encrypts else _DOES_NOT)
