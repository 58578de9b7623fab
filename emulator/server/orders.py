"""Telling a mirror what to send. An order has indices alone, and no byte of any file."""

from collections.abc import Sequence

import numpy as np

from emulator.kernels.arrays import Array
from emulator.wire.drafts import Draft
from emulator.wire.messages import SendOrder
from emulator.wire.packing import pack_integers


def order_for(onward: Draft, copied: Sequence[Array | None], number: int, heard: Draft) -> SendOrder:
    """Make a mirror's order. `heard` is the server's round `number`, and `copied` marks its packets to pass on."""
    ranges, start = list[object](), 0
    for kept, bounds in zip(copied, heard.bounds, strict=True):
        if kept is None:
            ranges.append(None)
        else:
            edges = start + bounds[np.flatnonzero(np.diff(kept, prepend=False, append=False))]
            ranges.append([pack_integers(edges[::2]), pack_integers(edges[1::2] - edges[::2])])
        start += bounds.item(-1)
    return SendOrder(onward.head, number, ranges)
