"""Addresses as people type them, and the sockets behind them. IPv4 only."""

import contextlib
import socket
from ipaddress import IPv4Address
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import psutil

from emulator.errors import InputError, shown

LOOPBACK_BROADCAST = "127.255.255.255"
DEFAULT_GROUP = "239.255.67.67"
_RECEIVE_BUFFER = 1 << 25


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return IPv4Address(self.host).is_loopback

    @property
    def is_multicast(self) -> bool:
        return IPv4Address(self.host).is_multicast


def parse_address(key: str, text: str, default_port: int | None = None) -> Address:
    """Parse `HOST:PORT`. Without a host it is the loopback address."""
    host, colon, port = text.strip().rpartition(":")
    if not colon and default_port is not None and not port.isdecimal():
        host, port = port, str(default_port)
    if not port.isdecimal() or int(port[:6]) > 65535:
        raise InputError(f"{key}: {shown(text)} is no address; write HOST:PORT, such as 127.0.0.1:7000")
    try:
        return Address(socket.gethostbyname(host or "127.0.0.1"), int(port))
    except (OSError, ValueError):
        raise InputError(f"{key}: {shown(host)} is no known host; give a name or an IPv4 address") from None


def listening_socket(address: Address, key: str = "listen") -> socket.socket:
    try:
        listener = socket.create_server(address, backlog=1024)
    except OSError as error:
        raise InputError(f"{key}: cannot listen on {address} ({error.strerror}); choose another") from None
    listener.setblocking(False)
    return listener


def receiving_socket(group: Address, interface: str) -> socket.socket:
    """Open a socket that hears the datagrams sent to `group`, beside any other user on this machine."""
    receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with contextlib.suppress(OSError):  # Linux caps the size silently, and other systems refuse it.
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        receiver.bind(group)
        if group.is_multicast:
            _join_group(receiver, group.host, interface)
    except OSError as error:
        receiver.close()
        raise InputError(
            f"cannot listen for datagrams on {group} ({error.strerror}); give the server another --broadcast"
        ) from None
    receiver.setblocking(False)
    return receiver


def _join_group(receiver: socket.socket, group: str, interface: str) -> None:
    """A server on this machine sends through the interface of its other users, so a local user joins on all."""

    def join(host: str) -> None:
        receiver.setsockopt(
            socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + socket.inet_aton(host)
        )

    join(interface)
    for entry in chain(*psutil.net_if_addrs().values()) if IPv4Address(interface).is_loopback else ():
        if entry.family == socket.AF_INET:
            with contextlib.suppress(OSError):  # The interface has joined already, or is down.
                join(entry.address)


def buffer_warning() -> str | None:
    """Return a warning if the kernel gives a datagram socket less room than is asked for."""
    with contextlib.suppress(OSError, ValueError):
        if (most := int(Path("/proc/sys/net/core/rmem_max").read_text())) < _RECEIVE_BUFFER:
            return (
                f"The kernel caps the datagram buffer at {most:,} bytes, so a fast link may need repair. "
                f"To lift that: sysctl net.core.rmem_max={_RECEIVE_BUFFER}"
            )
    return None


def allow_many_sockets() -> None:
    """Raise the limit on open files, since each user has a connection and the usual soft limit is 1,024."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard if hard > 0 else 1 << 16, hard))
