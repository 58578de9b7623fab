"""Making and checking datagrams. Version 1 is only authenticated, and version 2 is encrypted too."""

import secrets
import struct
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b
from hmac import compare_digest
from typing import ClassVar

from emulator.wire import encryption, framing
from emulator.wire.auth import derive
from emulator.wire.datagram import Opened, Shards, as_shards

# A run id that ends so is a live server's, whose capture may stop anywhere.
LIVE = b"\xff\xff"
_IP_AND_UDP = 28


class Sealer(ABC):
    """A `Sealer` serves one run. Its keys depend on the run id, so it rejects the datagrams of other runs."""

    mark: ClassVar[int]
    header: ClassVar[struct.Struct]  # Its fields are the mark, size, run id, round, block and index.
    run_id_size: ClassVar[int]
    tag_size: ClassVar[int]

    def __init__(self, secret: bytes, run_id: bytes) -> None:
        self.run_id = run_id

    @classmethod
    def shard_size(cls, mtu: int) -> int:
        return mtu - _IP_AND_UDP - cls.header.size - cls.tag_size

    @abstractmethod
    def seal(self, number: int, block: int, index: int, body: bytes | memoryview) -> bytes: ...

    @abstractmethod
    def open_into(self, blocks: Opened, datagrams: Iterable[bytes]) -> None:
        """Add the genuine datagrams to `blocks`, and ignore the rest."""

    def open(self, datagrams: Iterable[bytes]) -> list[Shards]:
        blocks: Opened = defaultdict(dict)
        self.open_into(blocks, datagrams)
        return as_shards(blocks)


class Tagging(Sealer):
    mark, header, run_id_size, tag_size = 0xD1, struct.Struct("<BH8sIIH"), 8, 8

    def __init__(self, secret: bytes, run_id: bytes) -> None:
        super().__init__(secret, run_id)
        # On input this short, BLAKE2b is half as fast again as BLAKE3.
        self._new_tag = blake2b(key=derive(secret, "datagrams", run_id), digest_size=self.tag_size).copy

    def seal(self, number: int, block: int, index: int, body: bytes | memoryview) -> bytes:
        size = self.header.size + len(body) + self.tag_size
        signed = self.header.pack(self.mark, size, self.run_id, number, block, index) + body
        tag = self._new_tag()
        tag.update(signed)
        return signed + tag.digest()

    def open_into(self, blocks: Opened, datagrams: Iterable[bytes]) -> None:
        new_tag, unpack, start, end = self._new_tag, self.header.unpack_from, self.header.size, -self.tag_size
        for datagram in datagrams:
            tag = new_tag()
            tag.update(datagram[:end])
            if compare_digest(tag.digest(), datagram[end:]) and len(datagram) > start - end:
                _, _, _, number, block, index = unpack(datagram)
                blocks[number, block][index] = datagram[start:end]


class Encrypting(Sealer):
    """Each round has its own key, and a datagram's nonce is the end of its header, with its block and index.

    A frame's prefix, which has only lengths, stays in the clear. So a capture's traffic can be counted without the key.
    """

    mark, header, run_id_size, tag_size = 0xD2, struct.Struct("<BH16sIIH"), 16, encryption.TAG_SIZE

    def __init__(self, secret: bytes, run_id: bytes) -> None:
        super().__init__(secret, run_id)
        self._cipher_of = lru_cache(maxsize=64)(lambda number: encryption.Cipher(secret, f"round {number}", run_id))

    def seal(self, number: int, block: int, index: int, body: bytes | memoryview) -> bytes:
        size = self.header.size + len(body) + self.tag_size
        clear = self.header.pack(self.mark, size, self.run_id, number, block, index)
        nonce = clear[-encryption.NONCE_SIZE :]
        if not (block or index):
            clear, body = clear + body[: framing.PREFIX.size], body[framing.PREFIX.size :]
        return clear + self._cipher_of(number).encrypt(nonce, body, clear)

    def open_into(self, blocks: Opened, datagrams: Iterable[bytes]) -> None:
        unpack, start = self.header.unpack_from, self.header.size
        for datagram in datagrams:
            if len(datagram) <= start + self.tag_size:
                continue
            _, _, run_id, number, block, index = unpack(datagram)
            if run_id == self.run_id:
                nonce = datagram[start - encryption.NONCE_SIZE : start]
                end = start if block or index else start + framing.PREFIX.size
                if (body := self._cipher_of(number).decrypt(nonce, datagram[end:], datagram[:end])) is not None:
                    blocks[number, block][index] = datagram[start:end] + body


BY_MARK: dict[int, type[Sealer]] = {kind.mark: kind for kind in (Tagging, Encrypting)}


def new_run_id(encrypts: bool, is_live: bool) -> bytes:
    size = (Encrypting if encrypts else Tagging).run_id_size
    return secrets.token_bytes(size - len(LIVE)) + (LIVE if is_live else bytes(len(LIVE)))


def sealer_for(secret: bytes, run_id: bytes) -> Sealer:
    """A run id's length says whether its run is encrypted."""
    return (Encrypting if len(run_id) == Encrypting.run_id_size else Tagging)(secret, run_id)
