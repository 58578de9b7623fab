"""What a caller gives a run besides its scenario."""

from typing import NamedTuple

from emulator.control import Progress, Stop, no_progress
from emulator.results.folder import OutputFolder
from emulator.wire.auth import NO_KEY, Key


class RunOptions(NamedTuple):
    """With `explains`, a small system's caches and packets are kept for the report. Only `udp` uses the `key`."""

    stop: Stop
    progress: Progress = no_progress
    folder: OutputFolder | None = None
    explains: bool = False
    key: Key = NO_KEY
