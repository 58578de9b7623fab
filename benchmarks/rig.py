"""A server, gateways and players on loopback, with titles that ffmpeg encodes. The demo and the benchmarks share it."""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from benchmarks.measuring import CCEMU

FFMPEG = ("ffmpeg", "-nostdin", "-v", "error", "-y")
_HLS = "-f hls -hls_time 2 -hls_playlist_type vod"
# This has each format's options for ffmpeg, and the file that a player starts from.
FORMATS = {
    "HLS with TS": (_HLS, "index.m3u8"),
    "HLS with fMP4": (f"{_HLS} -hls_segment_type fmp4", "index.m3u8"),
    "HLS in one file": (f"{_HLS} -hls_flags single_file", "index.m3u8"),
    "DASH": ("-f dash -seg_duration 2", "manifest.mpd"),
    "MP4": ("", "film.mp4"),
}
_PATIENCE = 300


def encode(folder: Path, form: str, seconds: float, seed: int, bitrate: str = "1M") -> Path:
    """Make a title of noisy pictures and a tone, and return the file to play."""
    folder.mkdir(parents=True, exist_ok=True)
    (options, name), pictures = (
        FORMATS[form],
        f"testsrc2=s=320x180:r=25:d={seconds},noise=alls=30:allf=t:all_seed={seed}",
    )
    sources = f"-f lavfi -i {pictures} -f lavfi -i sine=f={300 + 40 * seed}:d={seconds}"
    coding = f"-c:v libx264 -preset ultrafast -g 50 -b:v {bitrate} -maxrate {bitrate} -bufsize {bitrate} -c:a aac"
    subprocess.run([*FFMPEG, *f"{sources} {coding} {options}".split(), name], cwd=folder, check=True)
    return folder / name


def frames_of(source: object, options: str = "") -> list[str]:
    """Return a line with the MD5 of each frame that ffmpeg decodes. `options` are for its input."""
    command = [*FFMPEG, *options.split(), "-i", str(source), "-f", "framemd5", "-"]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=_PATIENCE).stdout.splitlines()


def watch_in_turn(urls: Sequence[str]) -> None:
    """Play each at normal speed, starting a second apart."""
    players = []
    try:
        for url in urls:
            players.append(subprocess.Popen([*FFMPEG, "-re", "-i", url, "-c", "copy", "-xerror", "-f", "null", "-"]))
            time.sleep(1)
        if any(each.wait(_PATIENCE) for each in players):
            raise RuntimeError("a player failed")
    finally:
        for each in players:
            each.kill()
            each.wait()


class Program(subprocess.Popen[bytes]):
    """A `Program` is one `ccemu` command, whose output goes to two files."""

    def __init__(self, words: Sequence[str], log: Path) -> None:
        self._out, self._err = log.with_suffix(".out"), log.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            super().__init__([*CCEMU, *words], cwd=log.parent, stdout=out, stderr=err)

    def says(self, pattern: str) -> str:
        """Wait until its log has this pattern, and return the pattern's group."""
        give_up = time.monotonic() + _PATIENCE
        while not (found := re.search(pattern, self._err.read_text())):
            if self.poll() is not None or time.monotonic() > give_up:
                sys.exit(f"ccemu never said {pattern!r}:\n{self._err.read_text()[-2000:]}")
            time.sleep(0.01)
        return found[1]

    @property
    def address(self) -> str:
        return self.says(r"(?:listening|serving the library) on ([^\s,]+)")

    def report(self) -> Any:
        """Stop a server, and return its report."""
        self.terminate()
        self.wait(_PATIENCE)
        return json.loads(self._out.read_text())


class Rig:
    def __init__(self, folder: Path) -> None:
        self.folder, self.library, self.started, self._numbers = folder, folder / "library", list[Program](), count()

    def start(self, command: str) -> Program:
        self.started.append(Program(command.split(), self.folder / f"log-{next(self._numbers)}"))
        return self.started[-1]

    def server(self, options: str, address: str = "127.0.0.1:0") -> Program:
        return self.start(f"serve --library library --state state --json --listen {address} {options}")

    def gateway(self, server: Program, cache: object, options: str = "") -> Program:
        return self.start(f"join {server.address} --cache cache-{cache} --http 127.0.0.1:0 {options}")

    def stop_all(self) -> None:
        while self.started:
            self.started[-1].kill()
            self.started.pop().wait()


def six_players(rig: Rig, loss: str) -> Any:
    """Have six watch a title of 30 s each, with M = 50%, and return the server's report."""
    for title in range(0 if rig.library.exists() else 6):
        encode(rig.library / f"title-{title}", "HLS with TS", 30, title)
    server = rig.server("--scheme adaptive -M 50%")
    gateways = [rig.gateway(server, viewer, f"--loss {loss}") for viewer in range(6)]
    watch_in_turn([f"{each.address}title-{viewer}/index.m3u8" for viewer, each in enumerate(gateways)])
    report = server.report()
    rig.stop_all()
    return report


@contextmanager
def new_rig() -> Iterator[Rig]:
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        try:
            yield rig
        finally:
            rig.stop_all()
