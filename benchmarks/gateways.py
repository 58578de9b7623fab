"""Gateways on loopback: six real players, a library of 30,000 files, and the most viewers that one server holds."""

import asyncio
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from statistics import median

import aiohttp
import psutil

from benchmarks.findings import Finding, within
from benchmarks.rig import Program, Rig, new_rig, six_players

_SERVE = "--scheme adaptive -M 30% --bandwidth 1Gbit/s --settle 0.5"
_SEGMENT_SECONDS, _SEGMENT_BYTES, _SMALL_BYTES = 4, 2_500_000, 20_000
_GATEWAYS, _TITLES, _SEGMENTS, _STARTUP = 4, 24, 90, 2.0
# Each viewer watches so many segments, from a place of its own, so that no two share a stream.
_WATCHED, _MOST_STALLED = 10, 0.001


def _write_title(folder: Path, sizes: Sequence[int]) -> None:
    folder.mkdir(parents=True)
    for index, size in enumerate(sizes):
        (folder / f"seg{index}.ts").write_bytes(os.urandom(size))
    entries = "".join(f"#EXTINF:{_SEGMENT_SECONDS},\nseg{index}.ts\n" for index in range(len(sizes)))
    (folder / "index.m3u8").write_text(f"#EXTM3U\n#EXT-X-TARGETDURATION:{_SEGMENT_SECONDS}\n{entries}#EXT-X-ENDLIST\n")


async def _play(title: str, first: int, count: int, after: float = 0.0) -> tuple[float, float]:
    """Play as one who keeps a segment in hand. Return the seconds until the first one came, and those stalled."""
    await asyncio.sleep(after)
    async with aiohttp.ClientSession(raise_for_status=True) as session:

        async def fetch(name: str) -> float:
            async with session.get(f"{title}/{name}") as response:
                async for _ in response.content.iter_any():
                    pass
            return time.monotonic()

        began = time.monotonic()
        await fetch("index.m3u8")
        waited, stalled = await fetch(f"seg{first}.ts") - began, 0.0
        due = began + max(waited, _STARTUP)
        for index in range(first + 1, first + count):
            await asyncio.sleep(due - time.monotonic())
            late = max(0.0, await fetch(f"seg{index}.ts") - due - _SEGMENT_SECONDS)
            due, stalled = due + _SEGMENT_SECONDS + late, stalled + late
    return waited, stalled


def players(turns: int) -> Iterator[Finding]:
    with new_rig() as rig:
        for loss in ("0%", "5%"):
            reports = [six_players(rig, loss) for _ in range(turns)]
            share = median(each["bytes"]["wire"] / each["bytes"]["unicast"] for each in reports)
            stalled = max(each["playback"]["stalled"] for each in reports)
            yield Finding(
                f"six players, {loss} loss: wire over what they lack", f"{share:.3f}", "at most 0.6", share <= 0.6
            )
            yield Finding("their stalls", f"{stalled:.2%}", "none at all", not stalled)


def _seconds_for(rig: Rig, command: str) -> float:
    began = time.perf_counter()
    if rig.start(command).wait():
        raise RuntimeError(f"ccemu {command} failed")
    return time.perf_counter() - began


def catalogue(turns: int) -> Iterator[Finding]:
    """Where all segments are small, each has many pieces, so the lists are as long as those of a real catalogue."""
    yield from _catalogue(turns, _SMALL_BYTES, "30,000 files of 20 kB")
    yield from _catalogue(turns, _SEGMENT_BYTES, "the same with a title of 5 Mbit/s, which is played")


def _catalogue(turns: int, played_bytes: int, name: str) -> Iterator[Finding]:
    with new_rig() as rig:
        sizes = Random(0)
        for title in range(60):
            usual = _SMALL_BYTES if title else played_bytes
            _write_title(rig.library / f"title-{title}", [round(usual * sizes.uniform(0.8, 1.2)) for _ in range(499)])
        server = rig.server(_SERVE)
        joining = f"join {server.address} --cache cache-a"
        yield Finding(f"{name}: a first fill", f"{_seconds_for(rig, joining):.1f} s", "none", True)
        readies, firsts = [], []
        for turn in range(turns):
            began, gateway = time.perf_counter(), rig.gateway(server, "a")
            url = gateway.address
            readies.append(time.perf_counter() - began)
            firsts.append(asyncio.run(_play(url + "title-0", 100 * turn % 499, 1))[0])
            gateway.terminate()
            gateway.wait()
        for what, seconds, most in (("is ready", median(readies), 2), ("has a first segment", median(firsts), 0.5)):
            yield Finding(f"a returning gateway {what}", f"{seconds:.2f} s", f"at most {most} s", seconds <= most)
        (rig.library / "title-7/seg7.ts").write_bytes(os.urandom(_SMALL_BYTES))
        server.says("the library (now has)")
        yield Finding("a return after one file has changed", f"{_seconds_for(rig, joining):.1f} s", "none", True)


async def _audience(gateways: Sequence[Program], viewers: int) -> tuple[float, float]:
    """Return the longest start-up, and the share of the time that was stalled. All start within three segments."""
    plays = []
    for viewer in range(viewers):
        stretch, title = divmod(viewer, _TITLES)
        url = f"{gateways[viewer % len(gateways)].address}title-{title}"
        plays.append(_play(url, stretch * _SEGMENTS // 5, _WATCHED, 3 * _SEGMENT_SECONDS * viewer / viewers))
    waits, stalls = zip(*await asyncio.gather(*plays), strict=True)
    return max(waits), sum(stalls) / (viewers * _WATCHED * _SEGMENT_SECONDS)


def most_viewers(turns: int) -> Iterator[Finding]:
    """The gateways and the players share the machine with the server."""
    with new_rig() as rig:
        for title in range(_TITLES):
            _write_title(rig.library / f"title-{title}", [_SEGMENT_BYTES] * _SEGMENTS)
        held: list[Finding] = [Finding("5 Mbit/s viewers on one server", "under 20", "none", True)]
        for viewers in range(20, 5 * _TITLES + 1, 20):
            server = rig.server(_SERVE)
            gateways = [rig.gateway(server, each) for each in range(_GATEWAYS)]
            assert all(each.address for each in gateways)
            process, began = psutil.Process(server.pid), time.monotonic()
            before = sum(process.cpu_times()[:2])
            startup, stalled = asyncio.run(_audience(gateways, viewers))
            busy = (sum(process.cpu_times()[:2]) - before) / (time.monotonic() - began)
            memory, counts = (
                max(psutil.Process(each.pid).memory_info().rss for each in gateways),
                server.report()["bytes"],
            )
            rig.stop_all()
            if stalled > _MOST_STALLED or startup > _STARTUP:
                break
            share = counts["wire"] / counts["unicast"]
            measured = f"{viewers}; the server took {busy:.2f} cores, and sent {share:.2f} of what the caches lacked"
            held = [
                Finding(f"5 Mbit/s viewers on one server, behind {_GATEWAYS} gateways", measured, "none", True),
                within("the largest of those gateways", memory, 640 << 20),
            ]
        yield from held
