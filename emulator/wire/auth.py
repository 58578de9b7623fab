"""Authentication with a shared secret: proofs of it, and tags for what is not encrypted."""

import secrets
from hmac import compare_digest
from typing import NamedTuple

from blake3 import blake3

from emulator.wire.framing import Frame, ProtocolError, view

NONCE_SIZE = TAG_SIZE = 16
_CHECK_SIZE = 4


class Key(NamedTuple):
    """Without a key file the secret is empty, and nothing is encrypted."""

    secret: bytes = b""
    encrypts: bool = False


NO_KEY = Key()


def derive(secret: bytes, purpose: str, *salts: bytes) -> bytes:
    master = blake3(secret, derive_key_context=f"ccemu 1 {purpose}").digest()
    return blake3(b"".join(len(salt).to_bytes(4, "little") + salt for salt in salts), key=master).digest()


def new_nonce() -> bytes:
    """Return a nonce whose end is a check on its start, which says that its sender will list its features.

    Earlier releases take it for a random one, and refuse any further field or byte. The proofs cover the nonces, so no
    one in between can hide the check.
    """
    start = secrets.token_bytes(NONCE_SIZE - _CHECK_SIZE)
    return start + _check_on(start)


def lists_features(nonce: bytes) -> bool:
    return nonce[NONCE_SIZE - _CHECK_SIZE : NONCE_SIZE] == _check_on(nonce[: NONCE_SIZE - _CHECK_SIZE])


def _check_on(start: bytes) -> bytes:
    return derive(b"", "features", start)[:_CHECK_SIZE]


class FrameTagger:
    """A `FrameTagger` tags the frames of one direction of a connection, so none can be forged, replayed or dropped."""

    def __init__(self, key: bytes) -> None:
        self._key, self._count = key, 0

    def tagger(self) -> blake3:
        """Return a hasher for the next frame, which may be fed to it in parts."""
        self._count += 1
        return blake3(self._count.to_bytes(8, "little"), key=self._key)

    def tag(self, frame: Frame) -> bytes:
        return self.tagger().update(view(frame)).digest(TAG_SIZE)

    def check(self, tagged: Frame) -> Frame:
        frame = tagged[:-TAG_SIZE]
        check_tag(self.tag(frame), bytes(tagged[-TAG_SIZE:]))
        return frame


def check_tag(expected: bytes, found: bytes) -> None:
    if not compare_digest(expected, found):
        raise ProtocolError("has a frame that fails authentication")
