"""Byte ranges against plain sets, what `online` carries over, and a server of editions under odd messages."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator import Scenario
from emulator.apps.serve.changing_server import ChangingServer
from emulator.apps.serve.edition_maker import EditionMaker
from emulator.apps.serve.record import RunRecord
from emulator.cache_id import CacheIds
from emulator.client.parsing import parse
from emulator.coding.grid import Grid
from emulator.control import no_progress
from emulator.plan.prepare import prepare_server
from emulator.plan.server import repair_for
from emulator.request_table import Status
from emulator.schemes.online.scheme import Online
from emulator.schemes.online.tuner import Tuner
from emulator.storage.server_state import StateFolder
from emulator.wire import messages
from emulator.wire.events import LINK, Close, DatagramBatch, Unicast
from emulator.wire.packing import pack_integers
from emulator.wire.ranges import Ranges, edges_of, positions_in, split_by

SPANS = st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), min_size=1, max_size=12).map(sorted)
NOTHING = Ranges.joined([]).packed()


def covered(spans):
    return [at for start, length in spans for at in range(start, start + length)]


@given(SPANS, SPANS, st.integers(1, 20))
def test_ranges_behave_as_sets_of_bytes(one, other, most):
    (starts, lengths), edges = np.array(one).T, edges_of(*np.array(other).T)
    parts = list(zip(*split_by(edges_of(starts, lengths), edges), strict=True))
    ours, theirs = set(covered(one)), sorted(set(covered(other)))
    assert covered(part[:2] for part in parts if part[2]) == sorted(ours.intersection(theirs))
    assert covered(part[:2] for part in parts if not part[2]) == sorted(ours.difference(theirs))
    inside = [theirs.index(span[0]) if set(covered([span])) <= set(theirs) else -1 for span in one]
    assert positions_in(edges, starts, lengths).tolist() == inside
    cut = [covered(zip(*part[1:], strict=True)) for part in Ranges(starts * 0, starts, lengths).in_parts(most)]
    assert cut == [covered(one)[first : first + most] for first in range(0, len(covered(one)), most)]


@pytest.mark.parametrize("is_local", [False, True])
def test_online_goes_on_with_the_same_pieces_when_the_files_get_other_numbers(is_local):
    def scheme(*warmup):
        grid, caches = Grid(np.full(200, 640_000), 64), CacheIds.at_places(np.arange(8))
        tuner = Tuner(grid, np.array([20 * 640_000]), max_wait=2.0, by_deadline=True)
        if warmup:
            tuner.warm_up(*warmup)
        return Online(tuner, grid, np.zeros(8, np.int64), caches, seed=0, name="online")

    generator, count = np.random.default_rng(0), 6000
    places, chances = generator.integers(8, size=count), np.arange(1, 201) ** (-1.2 if is_local else -0.5)
    files = (generator.choice(200, count, p=chances / chances.sum()) + 25 * places * is_local) % 200
    times = np.arange(count) / 20
    earlier, later = scheme(times, places, places * 0, files), scheme()
    held = earlier.holdings()
    assert (held.audiences % 2).any() if is_local else (held.slices < 16).any()
    later.resume(times, places, 199 - files, held._replace(files=199 - held.files))
    for cache in earlier.laid_out:
        file, piece = np.divmod(later.contents(cache)[0].terms, 64)
        assert sorted((199 - file) * 64 + piece) == earlier.contents(cache)[0].terms.tolist()


class Served:
    """A server on the library, which is stepped by hand."""

    def __init__(self, library, **keys):
        scenario = Scenario(**{"library": library.path, "scheme": "adaptive", "memory": 2, "max_wait": 10} | keys)
        planned, state, self.record = prepare_server(scenario), StateFolder(None, scenario), RunRecord()
        self.edition_maker = EditionMaker(scenario, planned, state, 0, no_progress)
        repair = repair_for(planned.setup.link, b"", bytes(8))
        self._server = ChangingServer(scenario, self.edition_maker, state, repair, self.record)

    def step(self, now, *sent):
        """Its messages by peer, and the numbers of its rounds."""
        outputs = self._server.step(now, [(peer, message.frame()) for peer, message in sent]).outputs
        frames = [each for each in outputs if isinstance(each, Unicast) and isinstance(each.frame, bytes)]
        told = [(peer, type(parse(frame))) for peer, frame in frames]
        told += [(each.peer, Close) for each in outputs if isinstance(each, Close)]
        return told, [each.round for each in outputs if isinstance(each, DatagramBatch)]

    def ask(self, now, peer, name):
        talk = messages.Visit(peer, None, None, None), messages.Lacking(NOTHING), messages.Request(0, peer, name)
        return self.step(now, *((peer, each) for each in talk))


def test_a_change_serves_what_it_can_at_once_and_no_round_number_comes_twice(library):
    served = Served(library)
    served.ask(0, 1, "z")
    served.ask(0, 2, "one")
    (library.path / "z").write_bytes(b"new")
    served.edition_maker.look()
    assert served.step(1) == ([(1, messages.Outdated)], [0])
    served.step(1, (1, messages.Gone()))
    served.ask(2, 3, "z")
    assert served.step(12)[1] == [1]
    assert served.step(12, (LINK, messages.Sent(0))) == ([(2, messages.Poll)], [])
    assert served.step(12, (2, messages.Lack(0, b"")), (2, messages.Done(1, True))) == ([(2, messages.Outdated)], [])
    assert served.step(13, (LINK, messages.Finish()))[1] == [2]
    requests = served.record.ledger.requests.trimmed()
    assert requests.status.tolist() == [Status.LEFT, Status.VERIFIED, Status.FAILED]
    assert requests.file.tolist() == [5, 2, 6]


def test_a_file_that_changes_unnoticed_is_never_sent(library):
    served = Served(library)
    served.ask(0, 1, "z")
    (library.path / "z").write_bytes(bytes(70_000))
    assert served.step(10) == ([(1, messages.Outdated)], [])
    assert served.step(10, (2, messages.Browse(None))) == ([], [])
    served.edition_maker.look()
    assert served.step(11) == ([(2, messages.Inventory)], [])


def test_a_follower_who_misses_an_update_is_sent_for_a_refill(library):
    served = Served(library, scheme="online", memory=4, max_wait=0)
    served.step(0, (1, messages.Visit(1, 1, None, None)), (1, messages.Lacking(NOTHING)))
    assert served.ask(0, 0, "z")[1] == [0]
    served.step(0, (LINK, messages.Sent(0)))
    served.step(0, (0, messages.Lack(0, b"")), (0, messages.Done(0, True)))
    assert served.step(40)[0] == [(1, messages.Abandoned), (1, messages.Outdated)]
    served.step(41, (1, messages.Gone()), (2, messages.Visit(1, 1, 1, None)), (2, messages.Lacking(NOTHING)))
    served.step(42, (2, messages.Request(0, 1, "z")))
    assert served.record.ledger.requests.from_cache[1]


@pytest.mark.parametrize(
    "message",
    [
        messages.Lacking([]),
        messages.Lacking([1, "a", None]),
        *(
            messages.Lacking([pack_integers(np.array([each])) for each in row])
            for row in [(7, 0, 1), (-1, 0, 1), (5, 69_999, 2), (5, 0, 70_000), (5, 0, -1), (5, 2**62, 2**62)]
        ),
        messages.Lacking([[1, 1 << 27, 0, 0]] * 3),
        messages.Identify([0, 5], NOTHING, b""),
        messages.Propose(b"", [], [1, 1, [0]]),
        messages.Request(0, 1, "z"),
        messages.Visit(1, None, None, None),
    ],
)
def test_a_bad_message_costs_only_its_connection(library, message):
    served = Served(library)
    assert served.step(0, (1, messages.Visit(1, None, None, None)), (1, message))[0][-1] == (1, Close)
    assert served.ask(1, 2, "z")[0][-1] == (2, messages.Accepted)
