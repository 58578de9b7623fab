"""Viewers on real bytes: every mode agrees with the count, and the audit rebuilds what was played."""

import json
import re
from random import Random

import pytest

from emulator import Scenario, run
from emulator.api import run_until
from emulator.control import Stop
from emulator.plan.prepare import prepare
from tests.helpers import any_title_settings, files_under
from tests.viewers.logs import seats, with_jumps, written

CODED = {"segment": 1, "bitrate": 80_000, "files": 6, "length": 20, "users": 12, "memory": 3, "duration": 60}


def drawn(seed, folder):
    """Draw a scenario, from keys or from a log of unequal titles. Most of the links are too narrow."""
    generator = Random(seed)
    pick, users, segment = generator.choice, generator.choice([1, 3, 6, 12]), generator.choice([0.3, 1, 4])
    caches, bitrate, length = pick([None, generator.randint(1, users)]), pick([8000, 33_333]), segment * pick([5.3, 20])
    sizes = [f"{pick([0, 10, 30, 30, 50, 50, 90, 100])}%" for _ in range(caches or 1)]
    keys = {
        "scheme": pick(["online", "online", "online", "weighted", "adaptive", "popular", "uncoded"]),
        "segment": segment,
        "bitrate": bitrate,
        "startup": pick([0, 0.5, 2]),
        "buffer": segment * pick([1, 2, 7.5]),
        "caches": caches,
        "memory": sizes if caches else sizes[0],
        "pieces": pick([None, 1, 7, 100]),
        "bandwidth": bitrate * users * pick([0.15, 0.5, 100]),
        "delay": pick([0, 0.005, 0.3]),
        "seed": seed,
    }
    if generator.random() < 0.5:
        return keys | {"users": users, "files": 6, "length": length, "duration": 3 * length, "give_up": 0.3}
    lengths = [length * pick([1, 1, 0.7, 0.01, 0]) for _ in range(6)]
    rows = sorted(
        (round(generator.uniform(0, 4 * length), pick([0, 3])), turn % users, int(6 * generator.random() ** 2), seen)
        for turn, seen in enumerate(generator.choices([length, length, 2 * segment, 0], k=6 * users))
    )
    if seed % 2:
        rows = [(*row, pick([0, segment, 0.6 * length, length])) for row in rows]
    return keys | {
        "trace": written(folder / "log.csv", rows, lengths.__getitem__, bitrate / 8),
        "warmup": pick([None, 0.4]),
    }


def figures(report):
    counts, playback = report.bytes, report.playback
    own = counts.payload, counts.header, counts.placement, counts.placement_once, counts.largest_cache, report.rounds
    return (
        *own,
        playback.segments,
        playback.stalled,
        playback.startup_mean or 0,
        *(sent or 0 for sent in vars(report.baselines).values()),
    )


@pytest.mark.many_cases(keep_every=5)
@pytest.mark.parametrize("seed", range(60))
def test_a_count_has_the_bytes_and_the_stalls_of_a_real_run(tmp_path, seed):
    keys = drawn(seed, tmp_path)
    with any_title_settings():
        count, real = (run(Scenario(**keys, mode=mode)) for mode in ("count", "inline"))
    assert {request.status for request in real.requests} == {"verified"}
    assert figures(count) == pytest.approx(figures(real), rel=0, abs=1e-6)
    assert real.bytes.largest_cache <= prepare(Scenario(**keys)).setup.design.budgets.max()


def test_a_server_process_sends_the_same_and_a_report_repeats_its_run(tmp_path):
    inline = run(Scenario(**CODED, mode="inline"), out=tmp_path / "inline")
    stored = json.loads((tmp_path / "inline/report.json").read_text())
    process = run(Scenario(**stored["scenario"] | {"mode": "process"}), out=tmp_path / "process")
    assert "greedy" in process.delivery
    assert process.playback == inline.playback
    assert stored["playback"] == vars(inline.playback)
    assert (tmp_path / "process/broadcast.bin").read_bytes() == (tmp_path / "inline/broadcast.bin").read_bytes()
    assert (tmp_path / "process/broadcast.bin").stat().st_size == process.bytes.wire


@pytest.mark.parametrize("keys", [{}, {"loss": 0.1}, {"caches": 3, "memory": [1, 2, 4]}], ids=str)
def test_the_audit_rebuilds_what_a_cache_played_while_it_followed_the_demand(ccemu, tmp_path, keys):
    (tmp_path / "films").mkdir()
    films = {f"t{title}": Random(title).randbytes(40_000 - 999 * title) for title in range(6)}
    for name, data in films.items():
        (tmp_path / "films" / name).write_bytes(data)
    log = written(tmp_path / "log.csv", with_jumps(seats(6, 6, 40, 400), 40), 40)
    with any_title_settings():
        keys = {"memory": 2, "segment": 4, "bitrate": 8000, "mode": "inline"} | keys
        report = run(Scenario(**keys, trace=log, library=tmp_path / "films"), out=tmp_path / "run")
    assert report.ok
    assert "greedy" in report.delivery
    assert (report.bytes.repair > 0, report.playback.stalled) == ("loss" in keys, 0)
    (cache,) = (tmp_path / "run/caches").glob("*-1.bin")
    assert ccemu("decode", cache, "run/broadcast.bin", "--out", "audit").status == 0
    users = {request.user for request in report.requests if request.cache == 1}
    played = {name: data for user in users for name, data in files_under(tmp_path / f"run/files/user-{user}").items()}
    assert files_under(tmp_path / "audit") == played
    assert any("-to-" in name for name in played)
    for name, data in played.items():
        title, first, last = re.fullmatch(r"(t\d)(?:\.(?:first|(\d+)-to)-(\d+))?", name).groups()
        assert data == films[title][4000 * (int(first or 1) - 1) : 4000 * int(last or 10)]


def test_the_audit_notices_an_altered_broadcast(ccemu, tmp_path):
    run(Scenario(**CODED, mode="inline"), out=tmp_path / "run")
    data = bytearray((tmp_path / "run/broadcast.bin").read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / "run/broadcast.bin").write_bytes(data)
    assert ccemu("decode", "run/caches/user-1.bin", "run/broadcast.bin", "--out", "audit").status == 1


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"scheme": "adaptive"}, {"scheme": "online", "caches": 3, "loss": 0.05}], ids=str)
def test_viewers_play_over_real_sockets(keys):
    quick = {"segment": 0.25, "bitrate": 400_000, "length": 3, "files": 6, "users": 6, "memory": 3, "arrival_rate": 8}
    report = run(Scenario(**quick | keys, startup=1, mode="udp"))
    assert {request.status for request in report.requests} == {"verified"}
    assert report.playback.segments == 6 * 12
    assert all(request.finished_at - request.requested_at >= 3.99 for request in report.requests)


def test_a_viewer_who_hears_nothing_fails_alone():
    report = run(Scenario(**CODED | {"duration": None}, scheme="adaptive", loss=[1] + [0] * 11, mode="inline"))
    assert [request.status for request in report.requests] == ["failed"] + ["verified"] * 11


@pytest.mark.parametrize("mode", ["count", "inline"])
async def test_an_interrupted_run_reports_what_was_played(mode):
    stop = Stop()

    def progress(stage, done, total):
        stop.asked |= stage in ("counting", "decoding") and done > 14

    report = await run_until(stop, Scenario(**CODED | {"duration": 600}, mode=mode), None, False, progress)
    assert report.partial
    assert report.advantage is None
    assert 14 < report.playback.viewings < 100
    assert 0 < report.playback.segments < 20 * report.playback.viewings
    assert "failed" in {request.status for request in report.requests}
