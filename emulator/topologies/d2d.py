"""Device to device: after placement only users send, one after another on a link that all of them hear."""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from math import lcm

import numpy as np

from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.links.simulated.wiring import Wiring
from emulator.request_table import RequestTable
from emulator.scheduling.rounds import Round, Route
from emulator.scheduling.routing import Router
from emulator.schemes.base import BuiltScheme
from emulator.schemes.pda import STAR, Pda
from emulator.schemes.uncoded import plain_plan, round_a_circle
from emulator.topologies.base import TableConstruction, Topology


class DeviceToDeviceTopology(Topology):
    @property
    def wiring(self) -> Wiring:
        return Wiring(self.users, users_send=True)

    def router(self, scheme: BuiltScheme) -> Router:
        return _BySender(scheme)

    def held_share(self, array: Pda) -> Fraction:
        if len(bare := np.flatnonzero((array.cells != STAR).all(axis=1))):
            raise ValueError(f"row {bare[0] + 1} has no star, so no user could send that piece")
        return super().held_share(array)

    def spread(self, files: int, copies: int) -> TableConstruction:
        holds = round_a_circle(self.users, copies)

        def deliver(demands: Array) -> Plan:
            plan = plain_plan(holds, demands)
            return replace(plan, senders=holds.argmax(axis=1)[plan.xors.terms % len(holds)])

        return TableConstruction(files, self.users, holds, deliver, 0, None)

    def shared_out(self, files: int, array: Pda, is_man: bool) -> TableConstruction:
        """Each row is cut so that, in a symbol of g users, each term has a share for each of the g - 1 others."""
        cuts = lcm(*(max(1, gain - 1) for gain in array.gains))
        holds = np.repeat(array.cells == STAR, cuts, axis=0)
        return TableConstruction(files, self.users, holds, partial(_deliver, array, cuts, is_man), 0, array)


def _deliver(array: Pda, cuts: int, is_man: bool, demands: Array) -> Plan:
    """Each user of a symbol sends the XOR of its shares of the others' terms, all of which it holds."""
    packets, senders = [Rows.none()], [np.zeros(0, np.int64)]
    for gain in array.gains:
        rows, users = array.symbols_with(gain)
        terms, width = (demands[users] * array.pieces + rows) * cuts, cuts // max(1, gain - 1)
        if gain == 1:
            packets.append(Rows.plain(terms + np.arange(cuts)))
            senders.append(np.repeat((array.cells == STAR).argmax(axis=1)[rows], cuts))
            continue
        for own in range(gain):
            others = np.delete(np.arange(gain), own)
            sent = _has_leader(users[:, own], users[:, others], demands) if is_man else slice(None)
            shares = terms[sent][:, others] + (own - (others < own)) * width
            packets.append(Rows.table((shares[:, None] + np.arange(width)[:, None]).reshape(-1, gain - 1)))
            senders.append(np.repeat(users[sent, own], width))
    return Plan(Rows.join(packets), senders=np.concatenate(senders))


def _has_leader(senders: Array, others: Array, demands: Array) -> Array:
    """As in `yma`, only such packets need be sent. A file's leader is the first who wants it, the sender aside."""
    order = np.argsort(demands, kind="stable")
    first = order[np.searchsorted(demands[order], demands)]
    is_second = np.zeros(len(demands), np.bool_)
    is_second[order[1:]] = first[order[1:]] == order[:-1]
    return np.asarray(
        ((first[others] == others) | (is_second[others] & (first[others] == senders[:, None]))).any(axis=1)
    )


class _BySender(Router):
    """Each user who has something to send gets a round. The last round completes every request."""

    def rounds(self, planned: Round, requests: RequestTable) -> list[Round]:
        by_layer = [np.zeros(0, np.int64) if plan.senders is None else plan.senders for plan in planned.plans]
        senders = np.unique(np.concatenate(by_layer)).tolist() or [0]
        return [
            Round(
                [plan.only(own == sender) for plan, own in zip(planned.plans, by_layer, strict=True)],
                planned.helped,
                planned.complete & (sender == senders[-1]),
                route=Route(sender=sender),
            )
            for sender in senders
        ]
