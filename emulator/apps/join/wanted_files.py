"""What a user has asked for, across its visits: what to request next, and what has become of the rest."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from emulator.apps.join.conversation import FileList
from emulator.apps.join.matching import Matcher
from emulator.client.listener import GAVE_UP
from emulator.client.user import WRONG_DIGEST
from emulator.errors import some_of
from emulator.request_table import RequestTable, Status
from emulator.storage.downloads import Downloads, InTheWayError
from emulator.wire.inventory import Attributes, FileVersion
from emulator.wire.messages import MOST_OPEN_REQUESTS

log = logging.getLogger("emulator.user")

NO_SUCH_FILE = "the library has no such file; give a name, a number, a folder or a pattern, as --list shows them"
# A round must fit in memory, so a large folder is asked for in several batches.
_BYTES_IN_A_BATCH = 1 << 29
_LEAST_SECONDS_TO_SETTLE = 60.0
MOST_MISMATCHES = 2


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
        # These have the attributes as of the last visit, and how often each file has come with a wrong digest.
        self._attributes: dict[str, Attributes] = {}
        self._mismatches: Counter[str] = Counter()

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
        self._ask_again([name for name, answer in self._answers.items() if answer.reason == GAVE_UP])

    def retry_freed(self) -> bool:
        """Want again the files that are no longer blocked in `--out`, and return whether there are any."""
        self._ask_again(freed := [name for name in self._downloads.freed() if name in self._answers])
        return bool(freed)

    def _ask_again(self, names: list[str]) -> None:
        for name in names:
            del self._answers[name], self._answered[name]
        self._later += names

    def next_batch(self, file_list: FileList) -> list[int]:
        by_name = {each.name: position for position, each in enumerate(file_list.files)}
        changing, self._downloads.attributes = set(file_list.changing), file_list.attributes
        if self._wanted is None:  # A number keeps the meaning that it has now.
            numbered = Matcher(list(by_name), file_list.changing)
            self._requests = [numbered.one(each) or each for each in self._requests]
        if self._wanted is None or self._follows:
            self._wanted = self._resolved(Matcher([], [*by_name, *file_list.changing]))
        self._asked, self._later, self.unsettled, room = {}, [], [], _BYTES_IN_A_BATCH
        for name, by_itself in self._wanted.items():
            file = file_list.files[by_name[name]] if name in by_name else None
            if name in self._answered and not (self._follows and self._answered[name] != (file and file.digest)):
                if file:
                    self._keep_attributes(file)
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
        self._attributes = file_list.attributes
        return [by_name[name] for name in self._asked]

    def as_typed(self) -> list[str]:
        """Return the requests as they were typed, for a server of an earlier release, which has no list of files."""
        self._wanted, self._later = {}, []
        self._asked = dict.fromkeys(each for each in self._requests if each not in self._answered)
        return list(self._asked)

    def note(self, table: RequestTable) -> list[str]:
        """Note what has become of the last batch, whose requests are the table's rows.

        A file with a wrong digest is asked for again, since the server then hashes it anew. Return those files' names.
        """
        again = []
        for name, status, reason in zip(list(self._asked), table.status.tolist(), table.reason, strict=False):
            if reason == WRONG_DIGEST and self._asked[name] and self._mismatches[name] < MOST_MISMATCHES:
                log.warning("%s: %s. Trying again.", name, reason)
                self._mismatches[name] += 1
                self._answers.pop(name, None)
                self._answered.pop(name, None)
                del self._asked[name]
                again.append(name)
            elif status != Status.OPEN:
                self._answer(name, self._asked.pop(name), Status(status), reason)
        self._later += again
        return again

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
            self._downloads.update_attributes(file)
            self._up_to_date.append(file.name)
            self._answer(file.name, file.digest, Status.VERIFIED, None)
        except InTheWayError as error:
            self._answer(file.name, file.digest, Status.FAILED, str(error))
        return False

    def _keep_attributes(self, file: FileVersion) -> None:
        if self._follows and self._attributes.get(file.name) != self._downloads.attributes.get(file.name):
            with suppress(InTheWayError):
                if self._downloads.has(file):
                    self._downloads.update_attributes(file)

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
        self._mismatches.pop(name, None)
        self._answered[name] = digest
        if self._follows and reason:
            log.warning("request %s: %s", name, reason)
