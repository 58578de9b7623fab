"""An authenticated TCP connection that carries frames."""

import asyncio
import contextlib
import secrets
import socket
from hmac import compare_digest

from emulator.errors import InputError
from emulator.protocol import auth, messages
from emulator.protocol.framing import Frame, FrameReader, ProtocolError, view

HANDSHAKE_SECONDS = 10.0
_HANDSHAKE_LIMIT = 512
_SMALL = 1 << 16
# A peer whose machine has gone is noticed within about half a minute.
_TCP_OPTIONS = {"TCP_NODELAY": 1, "TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4, "TCP_USER_TIMEOUT": 60_000}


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

    async def receive(self) -> Frame:
        loop = asyncio.get_running_loop()
        while (frame := self.reader.pop()) is None:
            count = await loop.sock_recv_into(self.socket, self.reader.space())
            if not count:
                raise ConnectionResetError
            self.reader.filled(count)
        return self._incoming.check(frame) if self._incoming else frame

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
            mend = "needs a key; give its --key-file" if greeting.keyed else "has no key; leave --key-file out"
            raise InputError(f"key_file: this server {mend}")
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
