"""The folder in which a server keeps what its next start needs. Without it, a server only knows less."""

import fcntl
import json
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from blake3 import blake3

from emulator.errors import InputError, RunError
from emulator.inputs.catalogue import is_hidden
from emulator.inputs.scenario import Scenario
from emulator.storage.files import remove_partial_files, replace_file, writing_to

log = logging.getLogger("emulator.server")

FORMAT = 1
Read = TypeVar("Read")


class StateFolder:
    """Only one server at a time writes to a state folder. Any other reads it at its start."""

    def __init__(self, given: Path | None, scenario: Scenario) -> None:
        self.path = given or _usual_path(scenario)
        self._lock: int | None = None
        # This says why nothing can be written. It is logged once there is something to write.
        self._hindrance: str | None = None
        self._has_warned = False
        if scenario.library and _is_seen_in(self.path.resolve(), Path(scenario.library).resolve()):
            raise InputError(f"state: {self.path} is inside the library, and would join it; choose another --state")
        try:
            if given:
                self._claim()
        except RunError as error:
            raise InputError(f"state: {error}; choose another --state") from None

    def read(self, name: str, parse: Callable[[dict[str, Any]], Read]) -> Read | None:
        try:
            document = json.loads((self.path / name).read_bytes())
            if document["format"] == FORMAT:
                return parse(document)
            self._hindrance = (
                f"{self.path / name} has format {document['format']}, and this ccemu reads format {FORMAT}"
            )
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError):
            log.warning("%s is damaged or cannot be read, so the server starts without it", self.path / name)
        return None

    def write(self, name: str, fields: dict[str, Any]) -> None:
        try:
            if self._hindrance is None:
                self._claim()
                replace_file(self.path / name, json.dumps({"format": FORMAT, **fields}).encode())
        except RunError as error:
            self._hindrance = str(error)
        if self._hindrance and not self._has_warned:
            self._has_warned = True
            log.warning("%s, so a restart will not go on from here; give --state", self._hindrance)

    def _claim(self) -> None:
        if self._lock is not None:
            return
        with writing_to(self.path):
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            remove_partial_files(self.path)
        except BlockingIOError:
            raise RunError(f"another server is using {self.path}") from None
        except OSError:
            pass  # Some network file systems cannot lock.


def _is_seen_in(path: Path, library: Path) -> bool:
    return path.is_relative_to(library) and not any(map(is_hidden, path.relative_to(library).parts))


def _usual_path(scenario: Scenario) -> Path:
    """Each library has a state folder of its own."""
    library = Path(scenario.library).resolve() if scenario.library else None
    known_by = os.fsencode(library or f"{scenario.files} {scenario.file_size} {scenario.seed}")
    home = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))
    return home / "ccemu" / blake3(known_by).hexdigest(8)
