"""`make demo-video`: ffmpeg plays through real gateways on loopback, and the server says what coding saved."""

import os
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, Request, build_opener

from benchmarks.rig import FORMATS, Rig, encode, frames_of, new_rig, six_players

_SERVE = "--scheme adaptive -M 50% --settle 0.5"


def _check(is_so: bool, claim: str) -> None:
    if not is_so:
        sys.exit(f"This did not hold: {claim}")
    print(f"  {claim}", flush=True)


def formats(rig: Rig) -> None:
    print("Every frame through a gateway, against the same from disk:", flush=True)
    titles = {form: encode(rig.library / f"title-{seed}", form, 8, seed, "10M") for seed, form in enumerate(FORMATS)}
    url = rig.gateway(rig.server(_SERVE), "a").address
    for form, path in titles.items():
        seek = "-ss 5" * (form == "MP4")
        frames = frames_of(url + path.relative_to(rig.library).as_posix(), seek)
        _check(frames == frames_of(path, seek), f"{form}{' after a seek' * bool(seek)}: the same")


def a_range(rig: Rig) -> None:
    print("A megabyte from the middle of a file of 200 MB:", flush=True)
    rig.library.mkdir()
    (rig.library / "large.mp4").write_bytes(data := os.urandom(200_000_000))
    server = rig.server(_SERVE)
    request = Request(rig.gateway(server, "a").address + "large.mp4", headers={"Range": "bytes=100000000-100999999"})
    is_right = build_opener(ProxyHandler({})).open(request).read() == data[100_000_000:101_000_000]
    _check(is_right, f"the right bytes, for {server.report()['bytes']['wire'] / 1e6:.1f} MB on the wire")


def faults(rig: Rig) -> None:
    print("The server is killed during play, and another title is replaced while it is down:", flush=True)
    played = encode(rig.library / "played", "HLS with TS", 12, 1)
    encode(rig.library / "replaced", "HLS with TS", 4, 2)
    server = rig.server(_SERVE)
    url = rig.gateway(server, "a").address
    frames_of(url + "replaced/index.m3u8")
    with ThreadPoolExecutor() as threads:
        frames = threads.submit(frames_of, url + "played/index.m3u8", "-re")
        time.sleep(3)
        server.kill()
        server.wait()
        replaced = encode(rig.library / "replaced", "HLS with TS", 6, 3)
        rig.server(_SERVE, server.address)
        _check(frames.result() == frames_of(played), "the player got every frame")
    _check(frames_of(url + "replaced/index.m3u8") == frames_of(replaced), "the next player gets the new title")


def six_viewers(rig: Rig) -> None:
    for loss in ("5%", "0%"):
        print(f"Six players watch a title each for 30 s, with M = 50% and {loss} loss:", flush=True)
        report = six_players(rig, loss)
        wire, lacked, played = report["bytes"]["wire"], report["bytes"]["unicast"], report["playback"]
        _check(report["ok"], f"{played['smooth']} of {played['viewings']} never stalled")
        print(f"  their caches lacked {lacked / 1e6:.1f} MB, and the wire carried {wire / 1e6:.1f} MB")
        print(f"  traffic saved: {1 - wire / lacked:.0%}", flush=True)


if __name__ == "__main__":
    if not shutil.which("ffmpeg"):
        sys.exit("The demo needs ffmpeg on the PATH.")
    for step in (formats, a_range, faults, six_viewers):
        with new_rig() as own:
            step(own)
