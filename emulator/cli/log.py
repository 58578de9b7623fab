"""The lower layers' messages, as plain lines on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from emulator.report.units import printable


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # A server goes on when its terminal has gone.
            print(printable(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("emulator"), _Lines()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
