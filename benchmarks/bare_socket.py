"""The rate at which plain Python broadcasts full datagrams to two reading processes on loopback, unpaced."""

import multiprocessing
import socket
import time
from multiprocessing.queues import Queue

_ADDRESS, _SIZE, _COUNT, _READERS = "127.255.255.255", 1472, 55_000, 2


def _read(port: int, results: "Queue[int]") -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 25)
        reader.bind((_ADDRESS, port))
        reader.settimeout(1)
        results.put(0)
        received = 0
        try:
            while True:
                received += len(reader.recv(_SIZE))
        except TimeoutError:
            results.put(received)


def megabits_per_second() -> float:
    """What the worse-off reader got, over the time that sending took."""
    results: Queue[int] = multiprocessing.Queue()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sender.bind(("127.0.0.1", 0))
        target, datagram = (_ADDRESS, sender.getsockname()[1]), bytes(_SIZE)
        readers = [multiprocessing.Process(target=_read, args=(target[1], results)) for _ in range(_READERS)]
        for reader in readers:
            reader.start()
        for _ in readers:
            results.get()
        started = time.perf_counter()
        for _ in range(_COUNT):
            sender.sendto(datagram, target)
        seconds = time.perf_counter() - started
    return min(results.get() for _ in readers) * 8e-6 / seconds
