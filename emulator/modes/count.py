"""`mode = "count"`: the real clock, placement, policy and planning, with no file bytes. Nothing is decoded."""

import numpy as np

from emulator.inputs.catalogue import generated
from emulator.modes.parties import hold_rule
from emulator.network.channel import Queue
from emulator.network.clock import Clock
from emulator.network.control import INTERRUPTED, Progress, Stop
from emulator.network.script import Script
from emulator.plan.counting import Counting
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.setup import Setup
from emulator.protocol import messages
from emulator.protocol.dispatch import Dispatcher
from emulator.protocol.ledger import Joined
from emulator.protocol.request_table import RequestTable, Status
from emulator.results.summary import Records


class _CountingPlacement(Counting):
    """It counts each cache too, when its first user joins."""

    def __init__(self, setup: Setup, script: Script, clock: Clock, progress: Progress) -> None:
        dispatcher = Dispatcher.counting(setup.design.build(), hold_rule(setup, 0.0), setup.catalogue.names)
        super().__init__(dispatcher, Queue(setup.link.bandwidth, setup.link.delay), script, clock, setup.seed, progress)
        self._filled: set[int] = set()

    async def join(self, users: list[int]) -> None:
        await super().join(users)
        for user in users:
            if (place := self._script.caches.item(user)) not in self._filled:
                self._filled.add(place)
                size = self.dispatcher.cache_bytes(self._users[user][1])
                self.link.meter.placement += size
                self.dispatcher.ledger.record(Joined(self._clock.now, user, place, 0, size, False))


async def count(setup: Setup, script: Script, progress: Progress, stop: Stop) -> Records:
    tiny = setup.design.on_tiny_files()
    checked = await _on_real_bytes(setup, tiny, script, progress) if tiny else RequestTable()
    clock = Clock(script, stop)
    counter = _CountingPlacement(setup, script, clock, progress)
    await clock.run(counter)
    ledger, meter, asked = counter.dispatcher.ledger, counter.link.meter, counter.asked.trimmed()
    counter.dispatcher.finish()
    meter.add(len(messages.End(ledger.rounds).frame()), 0)
    asked.close(asked.status == Status.OPEN, Status.FAILED, clock.now, INTERRUPTED)
    failed = np.flatnonzero(checked.status[: len(asked)] == Status.FAILED)
    for column in ("status", "reason", "missing_layer", "missing_piece"):
        getattr(asked, column)[failed] = getattr(checked, column)[failed]
    return Records(ledger, meter, asked, partial=stop.asked)


async def _on_real_bytes(setup: Setup, tiny: SchemeDesign, script: Script, progress: Progress) -> RequestTable:
    """The same requests, in the same order, decoded from tiny files. What fails there fails in the count."""
    from emulator.modes.simulated import simulate

    def checking(stage: str, done: int, total: int) -> None:
        progress(f"checking the scheme on tiny files: {stage}", done, total)

    small = setup._replace(catalogue=generated(tiny.inputs.sizes.tolist()), design=tiny)
    asked = (await simulate(small, script, None, None, False, checking, Stop())).asked
    assert asked is not None
    return asked.trimmed()
