"""The shadows of `online` against the slow counts of the rivals that they stand for."""

import numpy as np
import pytest

from emulator.coding.grid import Grid
from emulator.coding.slices import WHOLE, deals, shares_of
from emulator.kernels.bitsets import bits
from emulator.schemes.online.holdings import Askers, first_slices, pieces_held
from emulator.schemes.online.settings import Life, Setting
from emulator.schemes.online.tuner import Tuner
from tests import made_up_logs

ROWS = [(at, int(user[1:]), int(file[1:])) for at, user, file, _ in made_up_logs.steady(4, 1500, files=60, users=5)]
SIZES = np.array([100 + 37 * (file * 7 % 11) for file in range(60)])
ROOM = 3000


def replayed(max_wait=0.0, pieces=64, rows=ROWS, room=ROOM):
    tuner = Tuner(Grid(SIZES, pieces), np.array([room]), max_wait, True)
    times, users, files = map(np.array, zip(*rows, strict=True))
    tuner.note(times, users, 0 * users, files)
    tuner.replay_all()
    return tuner


def slow_count(rows, half_life):
    """The bytes missed and the files held, by a cache that takes a file in if lower decayed counts can make room."""
    counts, held, missed = {}, set(), 0
    for number, file in rows:
        counts[file] = counts.get(file, 0) + 2 ** (number / half_life)
        if file not in held:
            missed += SIZES[file]
            staying = sorted(held, key=counts.get, reverse=True)
            while staying and SIZES[staying].sum() + SIZES[file] > ROOM and counts[staying[-1]] < counts[file]:
                staying.pop()
            if SIZES[staying].sum() + SIZES[file] <= ROOM:
                held = {*staying, file}
    return missed, held


@pytest.mark.parametrize("half_life", [64, 1024, 65536])
def test_the_plain_shadows_send_what_a_slow_count_does(half_life):
    tuner = replayed()
    sent = dict(zip(tuner.candidates.settings[1:], tuner.sent_without_coding(), strict=True))
    assert sent[Setting(life=Life(half_life))] == slow_count([(i, row[2]) for i, row in enumerate(ROWS)], half_life)[0]
    by_user = [[(i, file) for i, (_, user, file) in enumerate(ROWS) if user == each] for each in range(5)]
    own, candidates = Setting(own=1.0, own_life=Life(half_life)), tuner.candidates
    missed, held = zip(*(slow_count(rows, half_life) for rows in by_user), strict=True)
    # It does a little better, since common files fill the room that its own do not need yet.
    assert 0.97 * sum(missed) < sent[own] <= sum(missed)
    slices = candidates.table.own.slices[:, candidates.settings.index(own)]
    for user, files in enumerate(held):
        pairs = candidates.pairs_of(np.full(len(files), user), np.zeros(len(files), int), np.array(list(files)))
        assert slices[pairs].all()


@pytest.mark.parametrize("pieces", [3, 64, 200])
def test_no_shadow_is_over_its_room_and_the_server_knows_the_pieces_that_a_cache_would_keep(pieces):
    candidates = replayed(0.5, pieces).candidates
    table, tags, places = candidates.table, np.arange(candidates.tags.max() + 1), np.array(list(candidates.regions))
    grid = Grid(SIZES[candidates.files[tags]], pieces)
    lengths = grid.locate(np.arange(len(tags) * pieces), grid.sizes)[1].reshape(-1, pieces)
    askers = Askers(places, 0 * places, np.arange(len(places)))
    for candidate, setting in enumerate(candidates.settings):
        held = bits(pieces_held(table, candidate, first_slices(7, pieces), askers, tags, grid.filled))[..., :pieces]
        assert (held * lengths).sum(axis=(1, 2)).max() <= ROOM
        if not setting.own:
            slices = table.common.slices[tags, candidate].astype(np.int64)
            assert (held[1] == shares_of(deals(7, pieces), places[1], tags, slices) & (lengths > 0)).all()


def test_a_miss_just_as_the_wait_is_up_shares_the_sending():
    tuner = replayed(0.1, rows=[(at, 0, 3) for at in (0.7, 0.8, 0.81)], room=0)
    assert set(tuner.sent_without_coding()) == {2 * SIZES[3]}


def test_shares_are_nested_and_neighbours_overlap_as_little_as_can_be():
    def share(place, slices):
        return shares_of(deals(1, 64), place, np.array([5]), np.array([slices]))[0]

    assert [share(3, slices).sum() for slices in range(WHOLE + 1)] == list(range(0, 65, 4))
    assert all((share(3, slices) <= share(3, slices + 1)).all() for slices in range(WHOLE))
    for caches in (2, 4, 8):
        assert (sum(share(8 + place, WHOLE // caches).astype(int) for place in range(caches)) == 1).all()
