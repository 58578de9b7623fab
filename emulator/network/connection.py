"""An authenticated TCP connection that carries frames."""

import asyncio
import contextlib
import secrets
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from hmac import compare_digest

from emulator.errors import InputError
from emulator.protocol import auth, messages
from emulator.protocol.framing import Frame, FrameReader, ProtocolError, Stream, view

HANDSHAKE_SECONDS = 10.0
_SECONDS_TO_CLOSE = 2.0
_HANDSHAKE_LIMIT = 512
_SMALL = 1 << 16
_SPOOLED, _PART = 1 << 20, 1 << 22
# A peer whose machine has gone is noticed within about half a minute.
_TCP_OPTIONS = {"TCP_NODELAY": 1, "TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4, "TCP_USER_TIMEOUT": 30_000}


# Takes a large frame's size and its parts as they come, and gives the frame back from wherever it put them.
Spool = Callable[[int, AsyncIterator[memoryview]], Awaitable[Frame]]


class Connection:
    """Raises ConnectionError, or another OSError, once the peer is gone."""

    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self.reader = FrameReader(_HANDSHAKE_LIMIT)
        self._outgoing: auth.Seal | None = None
        self._incoming: auth.Seal | None = None
        end.setblocking(False)
        with contextlib.suppress(OSError):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _TCP_OPTIONS.items():
                if hasattr(socket, name):
                    end.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    async def send(self, frame: Frame) -> None:
        loop = asyncio.get_running_loop()
        tag = self._outgoing.tag(frame) if self._outgoing else b""
        if len(frame) < _SMALL:
            await loop.sock_sendall(self.socket, bytes(frame) + tag)
        else:
            await loop.sock_sendall(self.socket, view(frame))
            await loop.sock_sendall(self.socket, tag)

    async def send_stream(self, stream: Stream, sent: Callable[[int], None]) -> None:
        """`sent` is told the size of each part that has left."""
        assert self._outgoing is not None
        loop, tagger = asyncio.get_running_loop(), self._outgoing.tagger()
        while (part := await asyncio.to_thread(next, stream.parts, None)) is not None:
            if len(part):
                tagger.update(part)
                await loop.sock_sendall(self.socket, part)
                sent(len(part))
        await loop.sock_sendall(self.socket, tagger.digest(auth.TAG_SIZE))

    async def receive(self, spool: Spool | None = None) -> Frame:
        while True:
            if spool and (large := self.reader.hand_over(_SPOOLED)):
                return await spool(large[0], self._parts(*large))
            if (frame := self.reader.pop()) is not None:
                return self._incoming.check(frame) if self._incoming else frame
            self.reader.filled(await self._read_into(self.reader.space()))

    async def _parts(self, size: int, start: bytes) -> AsyncIterator[memoryview]:
        """Each is good until the next. The tag is checked after the last."""
        assert self._incoming is not None
        tagger, buffer = self._incoming.tagger().update(start), memoryview(bytearray(_PART))
        yield memoryview(start)
        left = size - len(start)
        while left:
            part = buffer[: await self._read_into(buffer[:left])]
            tagger.update(part)
            left -= len(part)
            yield part
        tag, filled = buffer[: auth.TAG_SIZE], 0
        while filled < len(tag):
            filled += await self._read_into(tag[filled:])
        auth.check_tag(tagger.digest(auth.TAG_SIZE), bytes(tag))

    async def _read_into(self, space: memoryview) -> int:
        if count := await asyncio.get_running_loop().sock_recv_into(self.socket, space):
            return count
        raise ConnectionResetError

    async def finish(self) -> None:
        """Wait a moment for the peer to close too. Closing on unread frames would reset, and could lose our last."""
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)
            async with asyncio.timeout(_SECONDS_TO_CLOSE):
                while True:
                    await self._read_into(memoryview(bytearray(_SMALL)))

    async def admit(self, secret: bytes) -> None:
        """The server's side of the handshake. The user proves the key first, so a stranger learns nothing."""
        nonce = secrets.token_bytes(auth.NONCE_SIZE)
        await self.send(messages.Greeting(nonce, bool(secret)).frame())
        proof = messages.parse_control(await self.receive())
        if not isinstance(proof, messages.Proof):
            raise ProtocolError("did not open with a proof of the key")
        if not compare_digest(proof.tag, auth.derive(secret, "proof", nonce, proof.nonce)):
            raise ProtocolError("has the wrong key; give the server's --key-file")
        await self.send(messages.Proof(b"", auth.derive(secret, "answer", nonce, proof.nonce)).frame())
        self._seal(secret, "to user", "to server", nonce, proof.nonce)

    async def introduce(self, secret: bytes) -> None:
        """The user's side of the handshake."""
        greeting = messages.parse_control(await self.receive())
        if not isinstance(greeting, messages.Greeting):
            raise ProtocolError("did not open with a greeting")
        if greeting.keyed != bool(secret):
            fix = "needs a key; give its --key-file" if greeting.keyed else "has no key; leave --key-file out"
            raise InputError(f"key_file: this server {fix}")
        nonces = greeting.nonce, secrets.token_bytes(auth.NONCE_SIZE)
        await self.send(messages.Proof(nonces[1], auth.derive(secret, "proof", *nonces)).frame())
        match messages.parse_control(await self.receive()):
            case messages.Proof(tag=tag) if compare_digest(tag, auth.derive(secret, "answer", *nonces)):
                self._seal(secret, "to server", "to user", *nonces)
            case messages.Refusal(reason):
                raise InputError(f"the server refused: {reason}")
            case _:
                raise ProtocolError("does not prove that it has the key")

    def _seal(self, secret: bytes, outgoing: str, incoming: str, *nonces: bytes) -> None:
        self._outgoing = auth.Seal(auth.derive(secret, outgoing, *nonces))
        self._incoming = auth.Seal(auth.derive(secret, incoming, *nonces))
        self.reader.trailer = auth.TAG_SIZE
