"""What a link needs of its server, whether that serves files or viewers."""

from abc import ABC, abstractmethod

from emulator.server.ledger import Ledger
from emulator.wire import messages
from emulator.wire.events import LINK, Answer, Close, Inbox, Output, Reaction, Step
from emulator.wire.framing import ProtocolError
from emulator.wire.messages import Message


class Stepped(ABC):
    ledger: Ledger
    _outputs: list[Output]

    @abstractmethod
    def step(self, now: float, inbox: Inbox) -> Reaction: ...

    def answer(self, steps: list[Step]) -> Answer:
        return Answer([self.step(*step).made() for step in steps])

    def _read(self, inbox: Inbox, now: float) -> None:
        """A connection that breaks the protocol is closed, and the others go on."""
        for peer, frame in inbox:
            try:
                message = messages.parse_control(frame)
                if peer == LINK:
                    self._from_link(message, now)
                else:
                    self._from_user(peer, message, now)
            except ProtocolError as error:
                self._drop(peer, now)
                self._outputs.append(Close(peer, f"the connection {error}"))

    @abstractmethod
    def _from_link(self, message: Message, now: float) -> None: ...

    @abstractmethod
    def _from_user(self, peer: int, message: Message, now: float) -> None: ...

    @abstractmethod
    def _drop(self, peer: int, now: float) -> None: ...
