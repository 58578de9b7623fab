"""The compiled planner skips most candidates. It must choose as a planner that scores them all, written with sets."""

import numpy as np
import pytest

from emulator.cache_id import CacheIds
from emulator.coding.grid import Grid
from emulator.kernels.bitsets import bits
from emulator.schemes.decentralized.balanced import balanced, balanced_floor
from emulator.schemes.decentralized.floor import may_send_at_most
from emulator.schemes.decentralized.gbd import gbd
from emulator.schemes.decentralized.greedy import greedy
from emulator.schemes.decentralized.man import dec_yma
from emulator.schemes.decentralized.placement import Placement
from emulator.schemes.decentralized.subfiles import Subfiles
from emulator.schemes.groups import Groups


def round_of(users, files, pieces, share, seed):
    """With an odd seed, the files differ in their sizes and their shares."""
    generator = np.random.default_rng(seed)
    grid = Grid(generator.integers(1, 4 * pieces, files) if seed % 2 else np.full(files, 4 * pieces), pieces, 4)
    shares = np.minimum(1, share * generator.uniform(0, 2, files)) if seed % 2 else share
    placement = Placement(grid, (grid.filled * shares).astype(np.int64)[None])
    groups, caches = Groups(generator.integers(0, files, users)), CacheIds(np.arange(users), np.arange(users) + seed)
    return Subfiles(grid, groups, placement.holds(caches, groups.files))


def plainly_greedy(subfiles):
    """An item is a pair of a group and a piece."""
    users, group_of, pieces = range(subfiles.users), subfiles.groups.of.tolist(), subfiles.pieces
    held, words = bits(subfiles.holdings.pieces).reshape(len(users), len(subfiles.groups), -1), -(-pieces // 64)
    filled = subfiles.holdings.filled.tolist()
    holders = {(g, p): set(np.flatnonzero(held[:, g, p]).tolist()) for g, n in enumerate(filled) for p in range(n)}
    levels = {item: len(own) for item, own in holders.items()}
    members = [{user for user in users if group_of[user] == group} for group in range(len(filled))]
    needs = [{p for p in range(filled[group_of[u]]) if u not in holders[group_of[u], p]} for u in users]

    def best_addition(common, served, turn):
        fits = {u: [p for p in sorted(needs[u]) if served <= holders[group_of[u], p]] for u in sorted(common)}
        candidates = []
        for user, fitting in fits.items():
            group, start = group_of[user], (turn + 1) % words
            alive = {v for v in common if any(user in holders[group_of[v], p] for p in fits[v])}
            fitting = sorted(fitting, key=lambda piece: piece < 64 * start)
            for piece in fitting[: 1 + 2048 // (len(common) * -(-len(users) // 64))]:
                wanting = members[group] - holders[group, piece]
                score = 30 * len(wanting & common) + 20 * len(holders[group, piece] & alive) - 6 * levels[group, piece]
                candidates.append((score + 8 * len({each // 64 for each in wanting - common}), (group, piece)))
        return max(candidates, key=lambda each: each[0], default=(0, None))[1]

    packets, turn = [], 0
    for item in sorted(holders, key=lambda item: (levels[item], item[1], item[0])):
        if members[item[0]] <= holders[item]:
            continue
        common, served = set(users), set()
        packets.append([])
        while item:
            helped = (common & members[item[0]]) - holders[item]
            common, served, turn = common & holders[item], served | helped, turn + 1
            holders[item] |= helped
            for user in helped:
                needs[user].remove(item[1])
            packets[-1].append(subfiles.groups.files.item(item[0]) * pieces + item[1])
            item = best_addition(common, served, turn)
    return packets


SYSTEMS = [
    (20, 30, 64, 0.3),
    (12, 6, 200, 0.4),
    (70, 40, 30, 0.2),
    (8, 20, 1100, 0.4),
    (66, 50, 80, 0.5),
    (40, 40, 130, 0.9),
    (5, 3, 2500, 0.6),
]


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("system", SYSTEMS, ids=str)
def test_every_packet_is_the_one_that_scoring_all_candidates_gives(system, seed):
    subfiles = round_of(*system, seed)
    rows = greedy(subfiles.holdings, subfiles.pieces)
    assert [rows[row].tolist() for row in range(len(rows))] == plainly_greedy(subfiles)


@pytest.mark.parametrize("seed", range(40))
def test_no_delivery_sends_less_than_its_floors(seed):
    generator = np.random.default_rng(seed)
    users, files, pieces = (int(generator.integers(1, most)) for most in (14, 14, 600))
    subfiles = round_of(users, files, pieces, generator.random(), seed)
    stand_ins, payload = balanced(subfiles), subfiles.grid.payload
    assert balanced_floor(subfiles) <= payload(dec_yma(stand_ins))
    assert may_send_at_most(stand_ins, 1, payload(dec_yma(stand_ins)))
    assert may_send_at_most(subfiles, 2, payload(gbd(subfiles)))
