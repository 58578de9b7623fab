"""Group-based centralized caching at M = N/K: the paper's Algorithm 1. Rate e - e(e+1)/2K."""

import numpy as np

from emulator.coding.rows import Plan, Rows
from emulator.kernels.arrays import Array
from emulator.schemes.base import UncodedPlacement
from emulator.schemes.groups import Groups


class Gbc(UncodedPlacement):
    """User u caches piece u of every file."""

    def __init__(self, files: int, users: int, order: int = 0) -> None:
        super().__init__(files, users)
        self.pieces = users

    def pieces_of(self, user: int) -> Array:
        return np.array([user])

    def deliver(self, demands: Array) -> Plan:
        groups = Groups(demands)
        wanted, holders, within = exchanges(groups)
        terms = groups.files[wanted] * self.pieces + holders
        parts = {"Part 1: within each group": terms[:within], "Part 2: between groups": terms[within:]}
        return Plan.of_parts({title: Rows.table(table) for title, table in parts.items()})


def exchanges(groups: Groups) -> tuple[Array, Array, int]:
    """Return Algorithm 1's packets in the paper's order.

    For both terms of each packet, it gives the group that wants the file and the user who holds the piece. Last comes
    the number of packets in Part 1.
    """
    count, links = len(groups), groups.links()
    chain_file = np.repeat(np.arange(count), len(links))
    chain_group = np.tile(groups.of[links[:, 0]], count)
    i, j = np.triu_indices(count, 1)
    wanted = np.concatenate([np.stack([chain_file, chain_file], axis=1), np.stack([i, j], axis=1)])
    holders = np.concatenate([np.tile(links, (count, 1)), np.stack([groups.lasts[j], groups.lasts[i]], axis=1)])
    pair = np.minimum(chain_file, chain_group) * count + np.maximum(chain_file, chain_group)
    turn = np.where(chain_file == chain_group, -1, 3 * pair + (chain_file > chain_group))
    order = np.argsort(np.concatenate([turn, 3 * (i * count + j) + 2]), kind="stable")
    return wanted[order], holders[order], len(links)
