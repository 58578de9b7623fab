"""AES-256-GCM, under keys that HKDF-SHA256 derives from the shared secret. Each key serves one purpose, once."""

import struct

from emulator.wire.framing import ProtocolError

NONCE_SIZE, TAG_SIZE = 12, 16
RECORD_LENGTH = struct.Struct("<I")
LARGEST_RECORD = 1 << 18


class Cipher:
    def __init__(self, secret: bytes, purpose: str, salt: bytes) -> None:
        # These are imported here, since most runs have no key.
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM
        from cryptography.hazmat.primitives.hashes import SHA256
        from cryptography.hazmat.primitives.kdf.hkdf import HKDF

        self._aead = AESGCM(HKDF(SHA256(), 32, salt, f"ccemu 2 {purpose}".encode()).derive(secret))
        self._invalid_tag = InvalidTag

    def encrypt(self, nonce: bytes, data: bytes | memoryview, clear: bytes) -> bytes:
        """The tag covers `clear` too, which the caller sends as it is."""
        return self._aead.encrypt(nonce, data, clear)

    def decrypt(self, nonce: bytes, sealed: bytes | memoryview, clear: bytes) -> bytes | None:
        """Return the plain bytes, or None if the tag does not match."""
        try:
            return self._aead.decrypt(nonce, sealed, clear)
        except self._invalid_tag:
            return None


class RecordCipher:
    """One direction of a connection has one cipher. Nonces count records, so none can be replayed or lost."""

    def __init__(self, cipher: Cipher) -> None:
        self._cipher, self._count = cipher, 0

    def seal(self, data: bytes | memoryview) -> bytes:
        length = RECORD_LENGTH.pack(len(data))
        return length + self._cipher.encrypt(self._next_nonce(), data, length)

    def open(self, length: bytes, sealed: memoryview) -> bytes:
        if not (data := self._cipher.decrypt(self._next_nonce(), sealed, length)):
            raise ProtocolError("has a record that fails authentication")
        return data

    def _next_nonce(self) -> bytes:
        self._count += 1
        return self._count.to_bytes(NONCE_SIZE, "little")
