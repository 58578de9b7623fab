"""A user's coroutine by itself, and as a task of a run."""

import asyncio

import pytest
import uvloop

from emulator import RunError, Scenario, run, run_async
from emulator.client.life import LEAVE, live
from emulator.client.listener import CacheAccess, Outlet
from emulator.client.parsing import parse
from emulator.client.receiver import SharedFrames
from emulator.client.user import User
from emulator.modes.simulated import simulated_server
from emulator.plan.prepare import prepare
from emulator.request_table import RequestTable, Status
from emulator.wire.messages import Lack, Poll
from tests.helpers import comparable


class Loop:
    """A line straight into a server, which notes what passes. Time moves only when the user waits."""

    def __init__(self, **keys):
        self.server = simulated_server(prepare(Scenario(scheme="adaptive", arrival_rate=1, **keys)).setup, False)
        self.now, self.deadline, self.unread, self.story = 0.0, None, [], []

    def step(self, inbox):
        outputs, self.deadline = self.server.step(self.now, inbox)
        self.unread += [parse(output.frame) for output in outputs]

    async def send(self, sent):
        self.story += [type(message).__name__ for message in sent]
        self.step([(0, message.frame()) for message in sent])

    async def listen(self, until=None):
        await asyncio.sleep(0)
        if not self.unread:
            self.now = min(at for at in (until, self.deadline) if at is not None)
            self.step([])
        self.story += [type(message).__name__ for message in self.unread[:1]]
        return self.unread.pop(0) if self.unread else None

    async def arrived(self):
        return None

    async def wait_for_start(self):
        self.story.append("start")

    def wake(self):
        self.story.append("wake")

    async def work(self, job, effort):
        self.story.append("decode")
        return job()


class Collected(Outlet, dict):
    def keep_file(self, name, data):
        self[name] = data.tobytes()


async def test_a_user_gets_a_cache_asks_listens_decodes_and_verifies(library):
    line, collected, table = Loop(library=library.path, memory=2, max_wait=1), Collected(), RequestTable()
    await live(User(5, CacheAccess(0), collected, SharedFrames(), table), [(3, "z"), (10, "one"), (10.5, LEAVE)], line)
    assert " ".join(line.story) == "Hello Cache start Request Accepted Delivery decode Done Request Accepted Withdraw"
    assert collected == {"z": library.files["z"]}
    asked = table.trimmed()
    assert asked.status.tolist() == [Status.VERIFIED, Status.LEFT]
    assert (asked.requested_at.tolist(), asked.finished_at.tolist()) == ([3, 10], [4, 10.5])


async def test_a_user_with_much_to_decode_answers_in_between(library):
    line, table, polls = Loop(library=library.path, memory=2, policy="batch"), RequestTable(), [Poll(9, 1, 1)]

    async def arrived():
        return polls.pop() if polls else None

    async def send(sent):
        line.story += [type(message).__name__ for message in sent]
        line.step([(0, message.frame()) for message in sent if not isinstance(message, Lack)])

    line.arrived, line.send = arrived, send
    await live(User(5, CacheAccess(0), Collected(), SharedFrames(), table), [(0, "z")] * 200, line)
    assert table.trimmed().status.tolist() == [Status.VERIFIED] * 200
    assert 0 < line.story[: line.story.index("Lack")].count("Done") < 100


def user_tasks():
    return {task.get_name() for task in asyncio.all_tasks() if task.get_name().startswith("user-")}


def test_by_default_each_user_is_a_task_on_uvloop():
    names, loops = set(), set()

    def look(*_):
        loops.add(type(asyncio.get_running_loop()))
        names.update(user_tasks())

    assert run(Scenario(users=7, file_size=700), progress=look).ok
    assert (names, loops) == ({f"user-{number}" for number in range(1, 8)}, {uvloop.Loop})


@pytest.mark.parametrize("keys", [{"loss": 0.1, "file_size": "300KB"}, {"arrival_rate": 9, "stay": 1, "caches": 3}])
async def test_tasks_and_plain_steps_give_one_report(keys):
    scenario = Scenario(scheme="adaptive", files=4, users=12, memory=1, file_size=2000).replace(**keys)
    with_tasks, stepped = [await run_async(scenario.replace(mode=mode)) for mode in ("process", "inline")]
    assert comparable(with_tasks) == comparable(stepped)
    assert not user_tasks()


async def test_a_cancelled_run_leaves_no_task():
    running = asyncio.create_task(run_async(Scenario(users=2000, files=2, file_size=100)))
    while not user_tasks():
        assert not running.done()
        await asyncio.sleep(0)
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running
    assert not user_tasks()


@pytest.mark.parametrize("mode", ["process", "inline"])
async def test_one_users_error_ends_the_run(monkeypatch, mode):
    def fail(*_):
        raise RunError("the disk is full")

    monkeypatch.setattr(Outlet, "keep_file", fail)
    with pytest.raises(RunError, match="disk is full"):
        await run_async(Scenario(file_size=100, mode=mode))
    assert not user_tasks()
