"""The pacer sends datagrams at a set rate, since UDP gives no backpressure."""

import asyncio
import errno
import logging
import socket
import time
from collections.abc import Callable, Iterator
from itertools import islice

from emulator.errors import RunError
from emulator.links.sockets.addresses import Address

# Timers are good to a millisecond, so datagrams go in batches against absolute deadlines.
_BATCH_SECONDS = 0.001
_MOST_CATCH_UP = 0.004
_MOST_BATCH = 128
# While the link is down, datagrams wait this long for it. After that they are lost, and repair takes over.
_SECONDS_DOWN = 2.0
_LINK_DOWN = {errno.ENETUNREACH, errno.ENETDOWN, errno.EHOSTUNREACH, errno.EHOSTDOWN, errno.EADDRNOTAVAIL, errno.ENODEV}

log = logging.getLogger("emulator.server")


class Pacer:
    def __init__(self, group: Address, bandwidth: float, ttl: int) -> None:
        self._group, self._bandwidth = tuple(group), bandwidth
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        self._free_at = 0.0
        self._down_since: float | None = None
        self._on_a_network = False

    def close(self) -> None:
        self._socket.close()

    def use_interface(self, local: Address) -> None:
        """Multicast goes where the users came from. Loopback does only until a user comes from elsewhere."""
        if not (local.is_loopback and self._on_a_network):
            self._on_a_network = not local.is_loopback
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(local.host))

    async def send(self, datagrams: Iterator[bytes], sent: Callable[[list[bytes]], int]) -> None:
        """Send the datagrams. `sent` is called with each batch as it leaves, and returns its bytes."""
        self._free_at = max(self._free_at, time.monotonic())
        batch = list(islice(datagrams, 1))
        while batch:
            count = self._send_now(batch)
            size = sent(batch[:count])
            room = max(1, min(_MOST_BATCH, int(self._bandwidth * _BATCH_SECONDS / (8 * len(batch[0])))))
            batch = batch[count:] or list(islice(datagrams, room))
            now = time.monotonic()
            self._free_at = max(self._free_at + 8 * size / self._bandwidth, now - _MOST_CATCH_UP)
            await asyncio.sleep(max(0.0, self._free_at - now) if count else _BATCH_SECONDS)

    def _send_now(self, datagrams: list[bytes]) -> int:
        """Send what the socket takes now, and return how many datagrams are gone, to the kernel or lost."""
        for count, datagram in enumerate(datagrams):
            try:
                self._socket.sendto(datagram, self._group)
                self._down_since = None
            except PermissionError:
                continue  # A firewall dropped it, which is loss like any other.
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.ENOBUFS):
                    return count
                if error.errno not in _LINK_DOWN:
                    raise RunError(f"cannot send to {self._group[0]} ({error.strerror}); check --broadcast") from None
                if self._down_since is None:
                    self._down_since = time.monotonic()
                    log.warning("cannot send to %s (%s); going on as after any loss", self._group[0], error.strerror)
                if time.monotonic() < self._down_since + _SECONDS_DOWN:
                    return count
        return len(datagrams)
