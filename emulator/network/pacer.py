"""Sends datagrams at a set rate, since UDP gives no backpressure."""

import asyncio
import errno
import socket
import time
from collections.abc import Iterator
from itertools import islice

from emulator.errors import RunError
from emulator.network.addresses import Address

# Timers are good to a millisecond, so datagrams go in batches against absolute deadlines.
_BATCH_SECONDS = 0.001
_MOST_CATCH_UP = 0.004
_MOST_BATCH = 128


class Pacer:
    def __init__(self, group: Address, bandwidth: float, ttl: int) -> None:
        self._group, self._bandwidth = tuple(group), bandwidth
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        self._free_at = 0.0

    def close(self) -> None:
        self._socket.close()

    def use_interface(self, local_host: str) -> None:
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(local_host))

    async def send(self, datagrams: Iterator[bytes]) -> int:
        """Returns their bytes."""
        self._free_at = max(self._free_at, time.monotonic())
        batch, total = list(islice(datagrams, 1)), 0
        while batch:
            count = self._send_now(batch)
            size = sum(map(len, batch[:count]))
            room = max(1, min(_MOST_BATCH, int(self._bandwidth * _BATCH_SECONDS / (8 * len(batch[0])))))
            batch, total = batch[count:] or list(islice(datagrams, room)), total + size
            now = time.monotonic()
            self._free_at = max(self._free_at + 8 * size / self._bandwidth, now - _MOST_CATCH_UP)
            await asyncio.sleep(max(0.0, self._free_at - now) if count else _BATCH_SECONDS)
        return total

    def _send_now(self, datagrams: list[bytes]) -> int:
        """How many of them the kernel took."""
        for count, datagram in enumerate(datagrams):
            try:
                self._socket.sendto(datagram, self._group)
            except PermissionError:
                continue  # a firewall dropped it, which is loss like any other
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.ENOBUFS):
                    return count
                raise RunError(f"cannot send to {self._group[0]} ({error.strerror}); check --broadcast") from None
        return len(datagrams)
