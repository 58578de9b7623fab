"""Parsing all that can reach a user. A server parses only messages, which carry no pieces."""

from emulator.client.live_cache import LiveCache
from emulator.wire import framing
from emulator.wire.bulk import (
    CACHE,
    COMPACT_DELIVERY,
    DELIVERY,
    LIVE_FORMAT,
    REFILL_PART,
    SIGNALS,
    Cache,
    Delivery,
    RefillPart,
)
from emulator.wire.framing import Frame, malformed_as_error
from emulator.wire.messages import Message, message_of
from emulator.wire.signals import Signals


def parse(frame: Frame, checked: bool = False) -> Message | Cache | Delivery | Signals | RefillPart:
    head, body = framing.split(frame, checked)
    if head == [REFILL_PART]:
        return RefillPart(body)
    if head[0] not in (CACHE, DELIVERY, COMPACT_DELIVERY, SIGNALS):
        return message_of(head, body)
    with malformed_as_error():
        if head[0] == SIGNALS:
            return Signals(head, body)
        if head[0] != CACHE:
            return Delivery(head, body)
        return (LiveCache if head[1] == LIVE_FORMAT else Cache)(head, body, frame)
