"""Seeded faults on the simulated channel. For a long run: make test-all ARGS="-k faults --fault-seeds 5000"."""

from collections import Counter
from random import Random
from unittest import mock

import numpy as np
import pytest

from emulator import Scenario
from emulator.cache_id import owner_of_seed
from emulator.client.listener import Outlet
from emulator.control import Stop, no_progress
from emulator.formulas.registry import RUNNABLE, formula_of
from emulator.links.simulated.channel import Channel
from emulator.links.simulated.line import StepRunner, TaskRunner
from emulator.links.simulated.nodes import Nodes
from emulator.links.simulated.simulation import Simulation
from emulator.links.simulated.users import Population
from emulator.links.simulated.wiring import Wiring
from emulator.modes.simulated import run_id, simulated_server
from emulator.modes.users import UserMaker
from emulator.plan import workload
from emulator.plan.prepare import prepare
from emulator.plan.viewers import fitted
from emulator.request_table import Status
from emulator.schemes.online.regions import REAL
from emulator.schemes.online.scheme import Online
from emulator.wire import messages
from emulator.wire.events import Answer, Close, Reaction, Unicast
from emulator.wire.sealing import Tagging
from tests.helpers import any_setting, any_title_settings, as_csv

SHARDS = 4
MOST_STEPS = 20_000


def flipped(data, generator):
    at = generator.randrange(len(data))
    return data[:at] + bytes([data[at] ^ generator.randrange(1, 256)]) + data[at + 1 :]


class FaultyChannel(Channel):
    """Each user's copy of each datagram may be lost, doubled, late, cut or altered."""

    def __init__(self, scenario, generator):
        self.sealer, self.generator = Tagging(b"", run_id(scenario.seed)), generator
        self.chances = {fault: generator.choice([0, 0.02, 0.25]) for fault in ("lose", "double", "lag", "alter", "cut")}
        super().__init__(scenario.bandwidth, scenario.delay, self.sealer, None)

    def happens(self, fault):
        return self.generator.random() < self.chances[fault]

    def hearing(self, output):
        def heard(_):
            for data in output.datagrams:
                for _ in range((not self.happens("lose")) + self.happens("double")):
                    copy = flipped(data, self.generator) if self.happens("alter") else data
                    copy = copy[: self.generator.randrange(len(copy))] if self.happens("cut") else copy
                    lag = self.generator.expovariate(10) if self.happens("lag") else 0.0
                    yield from ((lag, shards) for shards in self.sealer.open([copy]))

        return lambda user: list(heard(user))


class FaultyServer:
    """Some users vanish at their nth message: in silence, with a closed connection, or with a garbled frame."""

    def __init__(self, server, tuners, users, generator, latest):
        self.server, self.tuners, self.generator, self.steps = server, tuners, generator, 0
        self.fated = {user: generator.randrange(1, latest) for user in range(users) if generator.random() < 0.25}
        self.said, self.vanished = Counter(), set()

    async def __call__(self, steps):
        ((now, inbox),) = steps
        self.steps += 1
        assert self.steps < MOST_STEPS, "the run does not end"
        # So few requests would never move `online` from its first setting.
        if self.tuners and self.generator.random() < 0.05:
            self.tuners[0].candidates.change(REAL, any_setting(self.generator))
        passed, cut_off = [], set(self.vanished)
        for peer, frame in inbox:
            if peer not in self.vanished:
                passed.append((peer, frame))
                self.said[peer] += 1
                if self.said[peer] == self.fated.get(peer):
                    self.vanished.add(peer)
                    last_words = self.generator.choice([None, messages.Gone().frame(), flipped(frame, self.generator)])
                    passed += [(peer, last_words)] if last_words else []
        outputs, deadline = self.server.step(now, passed).made()
        assert {output.peer for output in outputs if isinstance(output, Close)} <= self.vanished
        kept = [o for o in outputs if not isinstance(o, Close) and not (isinstance(o, Unicast) and o.peer in cut_off)]
        return Answer([Reaction(kept, deadline)])


class Observer(Outlet):
    def __init__(self, files, video):
        self.files, self.video, self.kept = files, video, 0

    def keep_file(self, name, data):
        title, _, played = name.partition(".")
        start = (int(played.partition("-")[0]) - 1) * self.video.segment_bytes if "-to-" in played else 0
        expected = self.files[title][start : start + len(data) if played else None]
        assert data.tobytes() == expected, "a wrong file was accepted"
        self.kept += 1


def log_for(users, files, generator, path):
    """Caches that follow the demand need users who ask again."""
    askers = [*range(users), *generator.choices(range(users), k=20)]
    times = sorted(round(generator.uniform(0, generator.choice([1, 8])), 2) for _ in askers)
    path.write_text(
        as_csv((at, user, generator.choice(list(files)), 1) for at, user in zip(times, askers, strict=True))
    )
    return {"trace": path, "users": None, "demands": None, "arrival_rate": None, "max_wait": generator.choice([0, 1])}


def as_viewers(scenario, generator):
    """Each file is a title of up to 20 segments. Some links are too narrow, and some viewers give up."""
    segment = generator.choice([0.1, 1])
    return scenario.replace(
        segment=segment,
        bitrate=8 * generator.choice([1000, 3333]) / segment,
        startup=generator.choice([0, 2]),
        buffer=segment * generator.choice([1, 8]),
        bandwidth=generator.choice([1e8, 3e4 / segment]),
        duration=generator.choice([None, None, 8 * segment]) if not scenario.arrival_rate else None,
        give_up=generator.choice([0, 0.5]),
        give_up_after=3 * segment,
        stay=None,
    )


def with_jumps(requests, video, sizes, generator):
    """Half of the viewings start within their titles, as after a jump."""
    lengths = sizes[requests.files] * video.seconds_a_byte
    skipped = np.array([generator.choice([0, generator.uniform(0, length)]) for length in lengths])
    return fitted(requests._replace(skipped=skipped), sizes, video, [])


async def run_with_faults(seed, folder, files):
    generator, has_viewers = Random(seed), seed % 3 == 2
    schemes = [*RUNNABLE, *["adaptive", "online"] * 4]
    scheme = generator.choice([each for each in schemes if formula_of(each).serves_viewers or not has_viewers])
    users = generator.randint(len(files), 8)
    caches = generator.choice([None, None, generator.randint(len(files), users)])
    sizes = [f"{generator.choice([0, 5, 20, 50, 90, 100])}%" for _ in range(caches or users)]
    unequal = formula_of(scheme).takes_unequal_caches and generator.random() < 0.4
    scenario = Scenario(
        scheme=scheme,
        library=folder / "library",
        users=users,
        caches=caches,
        memory=sizes if unequal else sizes[0],
        pieces=generator.choice([None, 8, 64, 300]),  # without a count, these unequal files get pieces of one size
        max_pieces=generator.choice([None, 6, 40]) if scheme in ("arrays", "best") else None,
        demands=generator.choice(["uniform", "zipf:1.5"]),
        arrival_rate=generator.choice([None, 5]),
        stay=generator.choice([None, None, 0.05, 2]),
        mtu=generator.choice([256, 1500]),
        loss=0.5,  # turns repair on; the faulty channel draws the losses
        mode="inline",
        seed=seed,
    )
    if has_viewers:
        scenario = as_viewers(scenario, generator)
    elif scheme == "online":
        policy = generator.choice(["batch", "deadline"])
        scenario = scenario.replace(**log_for(users, files, generator, folder / "log.csv"), policy=policy)
    with any_title_settings():
        await check_run(scenario, generator, files)


async def check_run(scenario, generator, files):
    (_, setup, requests, *_), seed, scheme = prepare(scenario), scenario.seed, scenario.scheme
    with mock.patch("emulator.plan.designs.online.Online", wraps=Online) as online:
        honest = simulated_server(setup, False)
    tuners = [call.args[0] for call in online.call_args_list]
    server = FaultyServer(
        honest, tuners, len(requests.caches), generator, 40 if scheme == "online" or scenario.segment else 8
    )
    observer = Observer(files, video := setup.design.video)
    if video:
        requests = with_jumps(requests, video, np.array([len(data) for data in files.values()]), generator)
    script = workload.script_of(requests)
    make_user = UserMaker(seed, script, setup.design.shared, lambda user, place: observer, video=video)
    channel, runner = FaultyChannel(scenario, generator), TaskRunner() if seed % 2 else StepRunner()
    nodes = Nodes(Wiring(), [], lambda node, frame: None)
    await Simulation(server, channel, Population(script, make_user, runner), nodes, no_progress, Stop()).run()
    asked = make_user.asked.trimmed()
    statuses = [
        (owner_of_seed(own), Status(each).word) for own, each in zip(asked.user_seed, asked.status, strict=True)
    ]
    assert len(statuses) == len(requests.times)
    allowed = {"verified", "left"} if scenario.stay else {"verified"}
    excused = set(server.vanished)
    if scenario.segment and scheme == "online":  # Viewers are lost with the user who keeps their cache up to date.
        excused |= {user for user, cache in enumerate(script.caches) if cache in script.caches[list(server.vanished)]}
    assert {status for user, status in statuses if user not in excused} <= allowed
    assert observer.kept == [status for _, status in statuses].count("verified")
    assert Status.OPEN not in server.server.ledger.requests.trimmed().status


@pytest.mark.many_cases(keep_every=4)
@pytest.mark.timeout(0)
@pytest.mark.parametrize("shard", range(SHARDS))
async def test_no_wrong_file_is_accepted_and_nothing_hangs(request, tmp_path, shard):
    files = {name: Random(name).randbytes(size) for name, size in {"a": 20_000, "b": 19_999, "c": 501}.items()}
    (tmp_path / "library").mkdir()
    for name, data in files.items():
        (tmp_path / "library" / name).write_bytes(data)
    for seed in range(*map(int, request.config.getoption("--fault-seeds").split(":")))[shard::SHARDS]:
        try:
            await run_with_faults(seed, tmp_path, files)
        except Exception as error:
            raise AssertionError(f"seed {seed} fails; replay it with --fault-seeds {seed}:{seed + 1}") from error
