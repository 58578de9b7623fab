"""The one datagram socket of a process with users."""

import asyncio
import contextlib
import socket
from collections import defaultdict
from typing import Protocol

from emulator.control import Progress, no_progress
from emulator.links.sockets.addresses import Address, receiving_socket
from emulator.wire import messages
from emulator.wire.datagram import Opened, Shards, as_shards
from emulator.wire.framing import ProtocolError
from emulator.wire.sealing import sealer_for

_LARGEST_DATAGRAM = 1 << 16
_MOST_AT_ONCE = 8192
# Datagrams gather in the socket for this long, so that users get them a block at a time.
_GATHER_SECONDS = 0.002
# Blocks take turns on the link, so this many datagrams are collected before they go to the users.
_PASSED_ON_AT = 1 << 14


class Listener(Protocol):
    def hear(self, blocks: list[Shards]) -> None: ...


class DatagramSocket:
    """A `DatagramSocket` opens each datagram once, and passes it to every user who listens."""

    def __init__(self, progress: Progress = no_progress) -> None:
        self.heard = self._passed_on = 0
        self._progress = progress
        self._opened: Opened = defaultdict(dict)
        self.lines: set[Listener] = set()
        self._socket: socket.socket | None = None
        self._timer: asyncio.TimerHandle | None = None

    def open(self, welcome: messages.Welcome, secret: bytes, interface: str) -> None:
        if self._socket is None:
            try:
                group = Address(socket.inet_ntoa(socket.inet_aton(welcome.address)), welcome.port & 0xFFFF)
            except (OSError, ValueError):
                raise ProtocolError("names no address for its datagrams") from None
            self._socket, self._sealer = receiving_socket(group, interface), sealer_for(secret, welcome.run_id)
            self.group = group
            self._watch()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()

    def pass_on(self) -> None:
        self._drain()
        self._hand_out()

    def _drain(self) -> bool:
        """Read what has arrived, and return whether there was anything."""
        assert self._socket is not None
        datagrams, receive = [], self._socket.recv
        with contextlib.suppress(OSError):
            for _ in range(_MOST_AT_ONCE):
                datagrams.append(receive(_LARGEST_DATAGRAM))
        self._sealer.open_into(self._opened, datagrams)
        if self._opened:
            self.heard += len(datagrams)
            self._progress(f"receiving: {self.heard:,} datagrams", 0, 0)
        if self.heard - self._passed_on >= _PASSED_ON_AT:
            self._hand_out()
        return bool(datagrams)

    def _hand_out(self) -> None:
        blocks, self._opened, self._passed_on = as_shards(self._opened), defaultdict(dict), self.heard
        for line in self.lines if blocks else ():
            line.hear(blocks)

    def _watch(self) -> None:
        assert self._socket is not None
        loop = asyncio.get_running_loop()
        if self._drain():
            loop.remove_reader(self._socket)
            self._timer = loop.call_later(_GATHER_SECONDS, self._watch)
        else:
            loop.add_reader(self._socket, self._watch)
