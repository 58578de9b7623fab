"""What a user has asked for, across its visits: what to request next, and what has become of the rest."""

import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

from emulator.apps.join.conversation import FileList
from emulator.apps.join.matching import Matcher
from emulator.client.user import GAVE_UP
from emulator.errors import some_of
from emulator.request_table import RequestTable, Status
from emulator.storage.downloads import Downloads, InTheWayError
from emulator.wire.inventory import FileVersion
from emulator.wire.messages import MOST_OPEN_REQUESTS

log = logging.getLogger("emulator.user")

NO_SUCH_FILE = "the library has no such file; give a name, a number, a folder or a pattern, as --list shows them"
# A round must fit in memory, so a large folder is asked for in several batches.
_BYTES_IN_A_BATCH = 1 << 29
_LEAST_SECONDS_TO_SETTLE = 60.0


class Answer(NamedTuple):
    file: str
    status: Status
    reason: str | None


class WantedFiles:
    """A user who `follows` wants each new version and each new match too. Any other wants what matched at first."""

    def __init__(self, requests: Sequence[str], downloads: Downloads, follows: bool, patience: float | None) -> None:
        self._requests, self._downloads, self._follows = list(dict.fromkeys(requests)), downloads, follows
        self._patience = max(_LEAST_SECONDS_TO_SETTLE, patience or 0)
        # This has each name that is wanted, and whether it was asked for by itself.
        self._wanted: dict[str, bool] | None = None
        self._answers: dict[str, Answer] = {}
        # These have the digest of the version that each answer is for, and of each file that is asked for now.
        self._answered: dict[str, bytes | None] = {}
        self._asked: dict[str, bytes | None] = {}
        self._changing_since: dict[str, float] = {}
        # These are the files to ask for in a later batch, and those that are still changing.
        self._later: list[str] = []
        self.unsettled: list[str] = []
        self._up_to_date: list[str] = []

    @property
    def answers(self) -> list[Answer]:
        return list(self._answers.values())

    @property
    def has_more(self) -> bool:
        return bool(self._later or self._asked or (self._wanted is None and self._requests))

    @property
    def were_given_up(self) -> bool:
        return any(answer.reason == GAVE_UP for answer in self._answers.values())

    def retry_abandoned(self) -> None:
        for name in [name for name, answer in self._answers.items() if answer.reason == GAVE_UP]:
            del self._answers[name], self._answered[name]
            self._later.append(name)

    def next_batch(self, file_list: FileList) -> list[int]:
        by_name = {each.name: position for position, each in enumerate(file_list.files)}
        changing = set(file_list.changing)
        if self._wanted is None:  # A number keeps the meaning that it has now.
            numbered = Matcher(list(by_name), file_list.changing)
            self._requests = [numbered.one(each) or each for each in self._requests]
        if self._wanted is None or self._follows:
            self._wanted = self._resolved(Matcher([], [*by_name, *file_list.changing]))
        self._asked, self._later, self.unsettled, room = {}, [], [], _BYTES_IN_A_BATCH
        for name, by_itself in self._wanted.items():
            file = file_list.files[by_name[name]] if name in by_name else None
            if name in self._answered and not (self._follows and self._answered[name] != (file and file.digest)):
                continue
            if name in changing:
                self._wait_for(name)
            elif file is None and by_itself:
                self._answer(name, None, Status.DECLINED, NO_SUCH_FILE)
            elif file is None:  # A pattern matched it, and it has gone since.
                self._answer(name, None, Status.LEFT, None)
            elif self._asked and (file.size > room or len(self._asked) == MOST_OPEN_REQUESTS):
                self._later.append(name)
            elif self._is_needed(file):
                self._asked[name], room = file.digest, room - file.size
        if self._up_to_date:
            log.warning("up to date: %s", some_of(self._up_to_date))
            self._up_to_date = []
        return [by_name[name] for name in self._asked]

    def as_typed(self) -> list[str]:
        """Return the requests as they were typed, for a server of an earlier release, which has no list of files."""
        self._wanted, self._later = {}, []
        self._asked = dict.fromkeys(each for each in self._requests if each not in self._answered)
        return list(self._asked)

    def note(self, table: RequestTable) -> None:
        """Note what has become of the last batch, whose requests are the table's rows."""
        for name, status, reason in zip(list(self._asked), table.status.tolist(), table.reason, strict=False):
            if status != Status.OPEN:
                self._answer(name, self._asked.pop(name), Status(status), reason)

    def _resolved(self, names: Matcher) -> dict[str, bool]:
        wanted: dict[str, bool] = {}
        for request in self._requests:
            meant = names.meant_by(request)
            if meant and request not in meant:
                self._answers.pop(request, None)
            for name in meant or [request]:
                wanted[name] = wanted.get(name) or name == request
        return wanted

    def _is_needed(self, file: FileVersion) -> bool:
        try:
            if not self._downloads.has(file):
                return True
            self._up_to_date.append(file.name)
            self._answer(file.name, file.digest, Status.VERIFIED, None)
        except InTheWayError as error:
            self._answer(file.name, file.digest, Status.FAILED, str(error))
        return False

    def _wait_for(self, name: str) -> None:
        if name not in self._changing_since:
            log.warning("waiting for %s, which is changing on the server", name)
        if time.monotonic() < self._changing_since.setdefault(name, time.monotonic()) + self._patience or self._follows:
            self.unsettled.append(name)
        else:
            self._answer(name, None, Status.FAILED, f"it has kept changing on the server for {self._patience:g} s")

    def _answer(self, name: str, digest: bytes | None, status: Status, reason: str | None) -> None:
        self._answers[name] = Answer(name, status, reason)
        self._changing_since.pop(name, None)
        self._answered[name] = digest
        if self._follows and reason:
            log.warning("request %s: %s", name, reason)
