"""Parsing all that can reach a user. A server parses only messages, which carry no pieces."""

from emulator.client.live_cache import LiveCache
from emulator.client.segment_cache import SegmentCache
from emulator.wire import bulk, framing
from emulator.wire.bulk import Cache, Delivery, RefillPart
from emulator.wire.framing import Frame, malformed_as_error
from emulator.wire.messages import Message, message_of
from emulator.wire.parts import PartDelivery
from emulator.wire.segments import NoticeRound, SegmentRound
from emulator.wire.signals import Signals

_ROUNDS = (bulk.DELIVERY, bulk.COMPACT_DELIVERY, bulk.PART_DELIVERY, bulk.WEIGHTED_DELIVERY)


def parse(frame: Frame, checked: bool = False) -> Message | Cache | Delivery | Signals | RefillPart:
    head, body = framing.split(frame, checked)
    if head == [bulk.REFILL_PART]:
        return RefillPart(body)
    if head[0] in (bulk.SEGMENT_CACHE, bulk.SEGMENT_ROUND, bulk.VIEWING_NOTICE):
        with malformed_as_error():
            if head[0] == bulk.SEGMENT_CACHE:
                return SegmentCache(head, body, frame)
            return (SegmentRound if head[0] == bulk.SEGMENT_ROUND else NoticeRound)(head, body)
    if head[0] not in (bulk.CACHE, bulk.SIGNALS, *_ROUNDS):
        return message_of(head, body)
    with malformed_as_error():
        if head[0] == bulk.SIGNALS:
            return Signals(head, body)
        if head[0] != bulk.CACHE:
            return (PartDelivery if head[0] == bulk.PART_DELIVERY else Delivery)(head, body)
        return (LiveCache if head[1] == bulk.LIVE_FORMAT else Cache)(head, body, frame)
