"""Sending one round over a lossy link, in the manner of NORM (RFC 5740).

Send every shard, then poll. Each user says how many datagrams each block lacks, and the block gets as many
repair symbols as the worst-off user needs: any one of them repairs a different loss at each user.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from emulator.coding import erasure
from emulator.kernels.arrays import offsets
from emulator.wire import framing
from emulator.wire.datagram import BLOCK_SHARDS, MOST_INDEX, Geometry, interleaved
from emulator.wire.events import DatagramBatch, Unicast
from emulator.wire.framing import Frame, ProtocolError
from emulator.wire.messages import Abandoned, Lack, Poll
from emulator.wire.sealing import Sealer


@dataclass(frozen=True)
class Repair:
    sealer: Sealer
    shard: int
    # A late answer may hold up repair for `patience` seconds. After `silence` seconds, its user is given up.
    patience: float = 1.0
    silence: float = 30.0
    # A user who hears none of this many datagrams in a row is given up.
    deafness: int = 1000


@dataclass
class _RepairState:
    lacking: int
    asked_at: float | None = None
    unheard: int = 0


class Transfer:
    """No two datagrams of a transfer have the same block and index, and encryption relies on that."""

    def __init__(self, number: int, frame: Frame, peers: Iterable[int], repair: Repair) -> None:
        self._number, self._frame, self._repair = number, framing.view(frame), repair
        self._sealer = repair.sealer
        self._geometry = Geometry(len(frame), repair.shard)
        self._shards = -(-len(frame) // repair.shard)
        self.listeners = {peer: _RepairState(self._shards) for peer in peers}
        self._wanted = np.zeros(self._geometry.blocks, np.int64)
        self._checks_sent = np.zeros_like(self._wanted)
        self._sending, self._answered_at = True, 0.0
        self._given_up: list[tuple[int, bool]] = []

    @property
    def is_sending(self) -> bool:
        return self._sending

    def first_datagrams(self) -> DatagramBatch:
        size, seal = self._repair.shard, self._sealer.seal
        order = interleaved(np.array([self._geometry.shards_in(block) for block in range(self._geometry.blocks)]))
        datagrams = (
            seal(self._number, i // BLOCK_SHARDS, i % BLOCK_SHARDS, self._frame[i * size : (i + 1) * size])
            for i in order.tolist()
        )
        body_end = len(self._frame) - framing.CHECKSUM_SIZE
        edges = np.clip(np.arange(self._shards + 1) * size, body_end - framing.sizes(self._frame)[1], body_end)
        return DatagramBatch(self._number, datagrams, offsets(np.diff(edges)[order]))

    def sent(self, now: float) -> list[Unicast]:
        """Poll all who owe no answer. So an answer always belongs to its user's last poll."""
        self._sending = False
        poll = Poll(self._number, *self._geometry).frame()
        idle = [peer for peer, listener in self.listeners.items() if listener.asked_at is None]
        for peer in idle:
            self.listeners[peer].asked_at = now
        return [Unicast(peer, poll) for peer in idle]

    def answer(self, peer: int, counts: bytes, now: float) -> None:
        listener = self.listeners[peer]
        if listener.asked_at is None:
            return
        lacks = np.minimum(np.frombuffer(counts, np.uint8), BLOCK_SHARDS).astype(np.int64)
        if len(lacks) not in (0, len(self._wanted)):
            raise ProtocolError("reports on blocks that were not sent")
        listener.asked_at, self._answered_at, lacking = None, now, int(lacks.sum())
        if not lacking:
            del self.listeners[peer]
            return
        if lacking < listener.lacking:
            listener.lacking, listener.unheard = lacking, 0
        else:
            # The user may hear nothing at all, so it is probed with a few datagrams, and more each time.
            block, probe = int(np.flatnonzero(lacks)[0]), listener.unheard + 2
            lacks[:] = 0
            lacks[block] = probe
            listener.unheard += probe
        if (
            listener.unheard > 2 * self._repair.deafness
            or (self._checks_sent + lacks).max() + BLOCK_SHARDS > MOST_INDEX
        ):
            self._give_up(peer, was_silent=False)
        else:
            np.maximum(self._wanted, lacks, out=self._wanted)

    def advance(self, now: float) -> tuple[DatagramBatch | None, list[tuple[int, bool]]]:
        """Return any repair that is due, and the users given up since the last call, with whether for silence."""
        batch = None
        if not self._sending:
            for peer, asked_at in self._unanswered().items():
                if now >= self._silent_at(asked_at):
                    self._give_up(peer, was_silent=True)
            awaited = any(now < at + self._repair.patience for at in self._unanswered().values())
            if self.listeners and self._wanted.any() and not awaited:
                batch = self._repair_datagrams()
        given_up, self._given_up = self._given_up, []
        return batch, given_up

    @property
    def deadline(self) -> float | None:
        asked = self._unanswered().values()
        if self._sending or not asked:
            return None
        return max(asked) + self._repair.patience if self._wanted.any() else self._silent_at(min(asked))

    def _unanswered(self) -> dict[int, float]:
        return {peer: each.asked_at for peer, each in self.listeners.items() if each.asked_at is not None}

    def _silent_at(self, asked_at: float) -> float:
        # While answers still come in, the users are busy and not dead.
        return max(asked_at, self._answered_at) + self._repair.silence

    def _give_up(self, peer: int, was_silent: bool) -> None:
        del self.listeners[peer]
        self._given_up.append((peer, was_silent))

    def _repair_datagrams(self) -> DatagramBatch:
        datagrams = []
        for block in np.flatnonzero(self._wanted).tolist():
            data = np.frombuffer(self._frame[self._geometry.span(block)], np.uint8)
            count, width = self._geometry.shards_in(block), min(self._repair.shard, len(data))
            symbols, sums = erasure.blank(count, width), erasure.blank(self._wanted[block], width)
            symbols[:, :width] = np.pad(data, (0, count * width - len(data))).reshape(count, width)
            checks = self._checks_sent[block] + np.arange(len(sums))
            erasure.add_products(erasure.coefficients(checks, count), symbols, sums)
            for check, body in zip(checks.tolist(), sums, strict=True):
                datagrams.append(self._sealer.seal(self._number, block, count + check, body[:width].data))
        order = interleaved(self._wanted[self._wanted > 0])
        self._checks_sent += self._wanted
        self._wanted[:] = 0
        self._sending = True
        return DatagramBatch(self._number, [datagrams[i] for i in order.tolist()], None)


class Transfers(dict[int, tuple[Transfer, list[int]]]):
    """`Transfers` has, by round, each transfer that is under way, and the serials that its round helps."""

    def __init__(self, repair: Repair | None) -> None:
        self.repair = repair

    def begin(self, number: int, frame: Frame, listeners: Iterable[int], helped: list[int]) -> DatagramBatch:
        assert self.repair is not None
        self[number] = Transfer(number, frame, listeners, self.repair), helped
        return self[number][0].first_datagrams()

    def sent(self, number: int, now: float) -> list[Unicast]:
        return self[number][0].sent(now) if number in self else []

    def answer(self, peer: int, lack: Lack, now: float) -> list[Unicast]:
        if lack.round in self and peer in self[lack.round][0].listeners:
            self[lack.round][0].answer(peer, lack.counts, now)
        elif lack.counts:  # The user left and came back meanwhile, and must not wait for this round.
            return [Unicast(peer, Abandoned(lack.round, []).frame())]
        return []

    def advance(self, now: float) -> Iterator[tuple[int, list[int], DatagramBatch | None, list[tuple[int, bool]]]]:
        """Yield each round's number and serials, with what `Transfer.advance` returns. Finished ones then go."""
        for number, (transfer, helped) in list(self.items()):
            yield number, helped, *transfer.advance(now)
            if not transfer.listeners:
                del self[number]

    def deadline(self, other: float | None) -> float | None:
        """Return the earliest of the transfers' deadlines and this other one."""
        deadlines = [other, *(transfer.deadline for transfer, _ in self.values())]
        return min((at for at in deadlines if at is not None), default=None)

    def stop_repairing(self, peer: int) -> None:
        for transfer, _ in self.values():
            transfer.listeners.pop(peer, None)
