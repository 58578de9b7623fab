"""Caches that change under waiting requests. The settings are forced, and change often, so that every path is taken."""

from random import Random

import numpy as np
import pytest

from emulator import Scenario, run
from emulator.client.parsing import parse
from emulator.coding.grid import Grid
from emulator.coding.rows import Plan, Rows
from emulator.coding.update import CacheStart, ShareOrders, Update, Versioning, at_place, of_kind
from emulator.schemes.online.candidates import Candidates
from emulator.schemes.online.regions import REAL
from emulator.schemes.online.tuner import Tuner
from emulator.storage.cache.single_file import mapped
from emulator.storage.capture import read_rounds
from emulator.wire.drafts import Drafter
from emulator.wire.framing import ProtocolError, around
from tests import made_up_logs
from tests.helpers import any_setting, as_csv, comparable, counted, files_under, inline, verified

ROWS = made_up_logs.steady(1, 700, files=40, users=9, rate=20)
SIZED = made_up_logs.with_unequal_sizes(ROWS, 3000, sigma=2)
WORTH_CODING = made_up_logs.steady(1, 3000, files=150, users=16, rate=100)
AFTER_LEARNING = {"scheme": "online", "warmup": "90%", "max_wait": 0.3, "file_size": "48 KiB", "memory": 10}
CASES = {
    "private": {},
    "batch": {"policy": "batch"},
    "shared": {"caches": 4},
    "shared batch": {"caches": 4, "policy": "batch", "warmup": None},
    "unequal caches": {"caches": 3, "memory": ["5%", "20%", "50%"]},
    "unequal files": {"file_size": "log", "warmup": None},
    "users leave": {"stay": 1.5, "caches": 5},
    "a slow link": {"bandwidth": "500 kbit/s", "delay": 0.2},
    "many pieces": {"pieces": 300},
    "few pieces": {"pieces": 5},
    "a long wait": {"max_wait": 20},
}


class RestlessCandidates(Candidates):
    """Whatever setting the tuner chooses for the real caches, they get one at random."""

    def __init__(self, *arguments):
        self.generator = Random(2)
        super().__init__(*arguments)

    def change(self, candidate, setting):
        super().change(candidate, any_setting(self.generator) if candidate == REAL else setting)


@pytest.fixture
def restless(monkeypatch, log):
    monkeypatch.setattr("emulator.schemes.online.tuner.Candidates", RestlessCandidates)
    monkeypatch.setattr(Tuner, "codes_whole_files", True)
    return log(as_csv(SIZED)) | {"scheme": "online", "warmup": "20%", "max_wait": 1, "file_size": 4001}


@pytest.mark.many_cases(keep_every=6)
@pytest.mark.parametrize("keys", CASES.values(), ids=CASES)
def test_real_bytes_equal_the_count_and_pass_the_audit(restless, keys, ccemu, tmp_path):
    real, count = run(Scenario(mode="inline", **restless | keys), out=tmp_path / "out"), counted(**restless | keys)
    assert set(+real.requests.statuses()) == ({"verified", "left"} if "stay" in keys else {"verified"})
    assert real.delivery != "plain"
    for field in ("payload", "header", "placement", "placement_once", "largest_cache"):
        assert getattr(real.bytes, field) == getattr(count.bytes, field)
    assert (real.waiting, real.online) == (count.waiting, count.online)

    name = "cache-2" if "caches" in keys else "user-2"
    assert ccemu("decode", f"out/caches/{name}.bin", "out/broadcast.bin", "--out", "got").status == 0
    users = {each.user for each in real.requests if each.cache == 2 and each.status == "verified"}
    theirs = {name: data for user in users for name, data in files_under(tmp_path / f"out/files/user-{user}").items()}
    assert files_under(tmp_path / "got").items() >= theirs.items() != set()


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize("case", ["private", "unequal caches", "unequal files"])
def test_no_cache_ever_holds_more_than_m(restless, case, tmp_path):
    """Each stored cache follows the stored broadcast, and is weighed after every update."""
    report = run(Scenario(mode="inline", **restless | CASES[case]), out=tmp_path / "out")
    assert (report.ok, {each.status for each in report.requests}) == (True, {"verified"})
    updates = [each for each in read_rounds(mapped("capture", tmp_path / "out/broadcast.bin")) if each.update]
    sizes = {file: size if case == "unequal files" else 4001 for _, _, file, size in SIZED}
    caches = [parse(path.read_bytes()) for path in (tmp_path / "out/caches").iterdir()]
    assert len(caches) == CASES[case].get("caches", 9)
    for cache in caches:
        fullest = 0
        for delivery in updates:
            cache.update_from(delivery)
            fullest = max(fullest, cache.pieces_since(None, set(range(len(sizes)))).lengths.sum())
        room = sum(sizes.values()) * ([0.05, 0.2, 0.5][cache.wire_id] if case == "unequal caches" else 0.25)
        assert 0.85 * room < fullest <= min(room, report.bytes.largest_cache)


@pytest.mark.parametrize("keys", [{"loss": 0.2}, {"loss": 0.1, "burst": 8, "caches": 3, "delay": 0.3}], ids=str)
def test_loss_changes_only_the_repair(restless, keys):
    lossy, clean = verified(**restless | keys), verified(**restless | keys | {"loss": 0, "burst": None})
    assert lossy.bytes.payload == clean.bytes.payload
    assert lossy.bytes.repair > 0


def test_the_other_users_of_a_cache_whose_follower_is_deaf_get_their_files_plain(restless):
    report = inline(**restless, caches=3, loss=[1] + [0] * 8)
    assert {each.status for each in report.requests if each.user != 1} == {"verified"}
    assert "failed" in {each.status for each in report.requests if each.user == 1}
    table = report.requests.table
    assert set(table.place[table.from_cache & (table.requested_at > 10)]) == {0, 1, 2} - {table.place[0]}


def test_a_server_process_gives_the_same_report(log):
    keys = log(as_csv(WORTH_CODING)) | AFTER_LEARNING
    report = run(Scenario(mode="process", **keys))
    assert "greedy" in report.delivery
    assert comparable(report) == comparable(verified(**keys))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"caches": 8, "loss": 0.1}], ids=str)
def test_caches_follow_over_real_sockets(log, keys, ccemu, tmp_path):
    keys = keys | log(as_csv(WORTH_CODING)) | AFTER_LEARNING
    report = run(Scenario(mode="udp", **keys), out=tmp_path / "out")
    assert set(+report.requests.statuses()) == {"verified"}
    assert {"greedy", "plain"} <= set(report.delivery.split("+"))
    first = next((tmp_path / "out/caches").iterdir())
    assert ccemu("decode", first, "out/broadcast.bin", "--out", "got").status == 0


DRAFTER = Drafter([Grid(np.array([160, 160, 160]), 16)], bytes(8))
NOTHING = [Plan(Rows.none())]


def framed(draft):
    return parse(around(draft.head, draft.payload, lambda body: body.fill(7)))


def update(version, *orders):
    return Update(version, ShareOrders(*np.array(orders, np.int64).reshape(-1, 4).T))


def plain_round(version, file, *orders):
    plans = [Plan(Rows.plain(16 * file + np.arange(16)))]
    return framed(DRAFTER.delivery(version, [np.zeros(0)] * 4, {}, plans, Versioning(0, update(version, *orders))))


@pytest.fixture
def cache():
    return framed(DRAFTER.cache(3, NOTHING, CacheStart(place=3, kind=0, budget=200, seed=1, update=update(0))))


def test_updates_are_made_in_their_order_and_only_by_those_whom_they_are_for(cache):
    cache.update_from(plain_round(2, 1, (of_kind(0), 0, 4, 9), (at_place(3), 1, 16, 0), (at_place(4), 2, 16, 0)))
    assert (cache.version, cache.held_bytes) == (0, 0)
    cache.update_from(plain_round(1, 0, (of_kind(0), 0, 16, 0), (of_kind(1), 2, 16, 0)))
    assert (cache.version, cache.held_bytes) == (2, 160 // 4 + 160)


@pytest.mark.parametrize(
    ("orders", "complaint"),
    [
        ([(of_kind(0), 2, 1, 0)], "pieces that it has not heard"),
        ([(of_kind(0), 1, 8, 0)], "more than it has room for"),
        ([(of_kind(0), 3, 1, 0)], "what does not exist"),
        ([(of_kind(0), 1, 17, 0)], "what does not exist"),
    ],
)
def test_a_cache_refuses_what_it_cannot_honestly_do(cache, orders, complaint):
    cache.update_from(plain_round(1, 0, (of_kind(0), 0, 16, 0)))
    with pytest.raises(ProtocolError, match=complaint):
        cache.update_from(plain_round(2, 1, *orders))
