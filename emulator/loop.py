"""Running a coroutine to its end from ordinary code."""

import asyncio
import signal
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

Result = TypeVar("Result")


def new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:  # uvloop has no Windows build.
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()


def on_signals_to_stop(stop: Callable[[], object]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # nohup ignores SIGHUP, and that is respected.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            asyncio.get_running_loop().add_signal_handler(number, stop)


def run_to_end(work: Coroutine[Any, Any, Result]) -> Result:
    """Run a coroutine to its end. Inside a running loop, as in a notebook, it takes a thread of its own."""
    if asyncio._get_running_loop() is None:
        with asyncio.Runner(loop_factory=new_loop) as runner:
            return runner.run(work)
    loop = new_loop()
    task = loop.create_task(work)
    ended: Future[None] = Future()

    def turn() -> None:
        loop.run_until_complete(asyncio.wait([task]))
        ended.set_result(None)

    threading.Thread(target=turn, daemon=True).start()
    try:
        ended.result()
    finally:
        loop.call_soon_threadsafe(task.cancel)
        ended.result()
        loop.close()
    return task.result()
