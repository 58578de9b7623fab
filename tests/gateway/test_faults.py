"""Seeded faults under real gateways, in one process. It takes every tenth of the `--fault-seeds`."""

import asyncio
import shutil
from contextlib import suppress
from random import Random

import aiohttp
import pytest
from blake3 import blake3

from emulator import Scenario
from emulator.apps.join.gateway.running import GatewayOptions, run_gateway
from emulator.apps.join.visitor import JoinOptions
from emulator.apps.serve.changing_server import ChangingServer
from emulator.apps.serve.edition_maker import EditionMaker
from emulator.apps.serve.record import RunRecord
from emulator.control import no_progress
from emulator.links.sockets.addresses import LOOPBACK_BROADCAST, Address
from emulator.links.sockets.server import Endpoint, UdpServer
from emulator.plan.prepare import prepare_server
from emulator.plan.server import repair_for
from emulator.storage.server_state import StateFolder
from emulator.wire.auth import NO_KEY, Key
from emulator.wire.sealing import new_run_id
from tests.gateway.helpers import LARGE, write_title
from tests.helpers import PATIENCE, files_under

SHARDS, SEEDS_APART, SEGMENTS, GATEWAYS = 4, 10, 8, 3
SCHEMES = ["adaptive", "online", "weighted", "popular", "gbd", "man", "uncoded"]


class Testbed:
    __test__ = False

    def __init__(self, seed, folder):
        self.generator, self.folder, self.library = Random(seed), folder, folder / "library"
        draw = self.generator.choice
        self.key = draw([NO_KEY, Key(b"a shared secret", encrypts=True)])
        self.keys = {"scheme": draw(SCHEMES), "memory": draw(["10%", "50%", "100%"]), "users": GATEWAYS}
        self.address, self.versions, self.tasks, self.urls = Address("127.0.0.1", 0), {}, {}, {}
        for title in ("a", "b", "film.mp4"):
            self.write(title)
        self.scenario = Scenario(library=self.library, bandwidth=1e9, **self.keys)
        self.state = StateFolder(folder / "state", self.scenario)

    def write(self, title):
        if title == "film.mp4":
            (self.library / title).write_bytes(self.generator.randbytes(LARGE))
        else:
            write_title(self.library / title, SEGMENTS, self.generator.random(), self.generator.randint(1, 50_000), 0.1)
        self.latest = files_under(self.library)
        self.versions |= {(name, blake3(data).hexdigest(16)): data for name, data in self.latest.items()}

    async def serve(self):
        scenario, planned, state = self.scenario, prepare_server(self.scenario), self.state
        maker, run_id = EditionMaker(scenario, planned, state, 0, no_progress), new_run_id(self.key.encrypts, True)
        server = ChangingServer(
            scenario, maker, state, repair_for(planned.setup.link, self.key.secret, run_id), RunRecord()
        )
        link = UdpServer(Endpoint(self.address, Address(LOOPBACK_BROADCAST, 0), self.key, run_id, 1e9, 1 << 20))
        self.address = link.address
        async with asyncio.TaskGroup() as tasks:
            running = tasks.create_task(link.run(server.step, None))
            while not running.done():
                await asyncio.sleep(0.05)
                maker.look()
                link.wake()
        raise AssertionError(f"the server stopped: {link.failure}")

    async def be_a_gateway(self, place):
        loss = self.generator.choice([0, 0.05, 0.3])
        options = JoinOptions(
            self.folder / f"cache-{place}", self.folder, self.key, place, None, place, None, True, loss
        )
        own = GatewayOptions("127.0.0.1:0", (), self.generator.choice([1 << 21, 1 << 26]), 1.0)
        await run_gateway(str(self.address), options, own, no_progress, lambda url: self.urls.update({place: url}))

    async def start(self, who):
        """Cancelling the server closes its sockets without a word, as a kill does."""
        await self.stop(who)
        self.tasks[who] = asyncio.create_task(self.serve() if who == "server" else self.be_a_gateway(who))
        await asyncio.sleep(0)

    async def stop(self, who):
        if task := self.tasks.pop(who, None):
            self.urls.pop(who, None)
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    async def disturb(self):
        draw = self.generator.choice
        match draw(["kill", "kill", "replace", "replace", "restart a gateway", "damage"]):
            case "kill":
                await self.stop("server")
                await asyncio.sleep(draw([0, 0.3]))
                await self.start("server")
            case "replace":
                self.write(draw(["a", "b", "film.mp4"]))
            case "restart a gateway":
                await self.start(draw(range(GATEWAYS)))
            case "damage":
                for bundle in sorted(self.folder.glob("cache-*/ccemu-pieces/[0-9a-f]*"))[:: draw([7, 1000])]:
                    with bundle.open("r+b") as file:
                        file.seek(bundle.stat().st_size // 2)
                        file.write(b"damage")

    async def get(self, session, place, name, start=0):
        """Return whether all of the latest version came. Whatever comes must be of the version that its tag names."""
        if place not in self.urls:
            return False
        with suppress(aiohttp.ClientError):
            async with session.get(self.urls[place] + name, headers={"Range": f"bytes={start}-"}) as response:
                assert response.status in (206, 503)
                if response.status == 206:
                    version = self.versions[name, response.headers["ETag"].strip('"')]
                    async for data in response.content.iter_any():
                        assert data == version[start : start + len(data)], "a wrong byte was sent"
                        start += len(data)
                    assert start == len(version)
                    return version == self.latest[name]
        return False

    async def play(self, session, place, generator):
        while True:
            if (title := generator.choice(["a", "b", "film.mp4"])) == "film.mp4":
                await self.get(session, place, title, generator.randrange(LARGE // 2, LARGE))
            else:
                await self.get(session, place, f"{title}/index.m3u8")
                for index in range(*sorted(generator.choices(range(SEGMENTS + 1), k=2))):
                    await self.get(session, place, f"{title}/seg{index}.ts")
                    await asyncio.sleep(generator.choice([0, 0.1]))
            await asyncio.sleep(0.02)

    async def run(self):
        for who in ("server", *range(GATEWAYS)):
            await self.start(who)
        async with aiohttp.ClientSession() as session, asyncio.TaskGroup() as tasks:
            players = [
                tasks.create_task(self.play(session, player % GATEWAYS, Random(self.generator.random())))
                for player in range(GATEWAYS + 2)
            ]
            for _ in range(5):
                await asyncio.sleep(self.generator.uniform(0, 0.6))
                await self.disturb()
            for each in players:
                each.cancel()
            for place in range(GATEWAYS):
                for name in self.latest:
                    while not await self.get(session, place, name, LARGE // 2 * (name == "film.mp4")):
                        assert not [each.result() for each in self.tasks.values() if each.done()]
                        await asyncio.sleep(0.05)


@pytest.mark.slow
@pytest.mark.timeout(0)
@pytest.mark.parametrize("shard", range(SHARDS))
async def test_no_wrong_byte_leaves_a_gateway_and_nothing_hangs(request, tmp_path, caplog, shard):
    seeds = range(*map(int, request.config.getoption("--fault-seeds").split(":")))
    for seed in seeds[::SEEDS_APART][shard::SHARDS]:
        testbed = Testbed(seed, tmp_path / str(seed))
        try:
            await asyncio.wait_for(testbed.run(), PATIENCE)
            assert "a request failed" not in caplog.text
        except Exception as error:
            raise AssertionError(f"seed {seed} fails; replay it with --fault-seeds {seed}:{seed + 1}") from error
        finally:
            for who in list(testbed.tasks):
                await testbed.stop(who)
        shutil.rmtree(testbed.folder)
