"""ffmpeg and Chromium through a gateway, on titles that ffmpeg encodes here."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.rig import FORMATS, encode, frames_of, watch_in_turn
from tests.gateway.helpers import ADAPTIVE, LARGE
from tests.helpers import change, report_of, wait_until

pytestmark = pytest.mark.usefixtures("ffmpeg")


def test_every_frame_is_as_it_is_from_disk(serve, gateway, library):
    titles = [encode(library.path / f"café {seed}", form, 5, seed) for seed, form in enumerate(FORMATS)]
    url = gateway(serve(*ADAPTIVE)).url
    for seed, path in enumerate(titles):
        frames = frames_of(f"{url}caf%C3%A9%20{seed}/{path.name}")
        assert (frames, len(frames) > 5 * 25) == (frames_of(path), True), path


@pytest.mark.slow
def test_ffmpeg_and_chromium_seek_in_an_mp4(serve, gateway, library, browser):
    path = encode(library.path, "MP4", 60, 1, "6M")
    assert path.stat().st_size > 4 * LARGE
    url = gateway(server := serve(*ADAPTIVE)).url
    assert frames_of(url + path.name, "-ss 40 -t 2") == frames_of(path, "-ss 40 -t 2")
    assert 0 < server.err.count(" requests ") < path.stat().st_size / 2**20 / 3

    page = browser.new_page()
    page.goto(url)
    page.click("text=film.mp4")
    video = page.locator("video")
    video.evaluate("video => { video.muted = true; return video.play() }")
    wait_until(lambda: video.evaluate("video => video.currentTime") > 1)
    video.evaluate("video => { video.currentTime = 50 }")
    wait_until(lambda: video.evaluate("video => video.currentTime") > 51)
    assert video.evaluate("video => [video.error, video.videoWidth]") == [None, 320]
    assert video.evaluate("video => video.getVideoPlaybackQuality().totalVideoFrames") > 25


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["0", "5%"])
def test_six_players_are_coded_together(serve, gateway, library, loss):
    for seed in range(6):
        encode(library.path / f"title-{seed}", "HLS with TS", 40, seed)
    server = serve(*ADAPTIVE)
    urls = [gateway(server, seed, "--loss", loss).url + f"title-{seed}/index.m3u8" for seed in range(6)]
    watch_in_turn(urls)
    report = report_of(server)
    lacked = sum(each.stat().st_size for each in library.path.rglob("*.ts")) / 2
    assert (report["playback"]["viewings"], report["playback"]["segments"]) == (6, 120)
    assert report["bytes"]["unicast"] == pytest.approx(lacked, rel=0.01)
    # Stalls depend on the machine's load, so the benchmark judges those.
    assert report["bytes"]["payload"] + report["bytes"]["header"] <= 0.6 * lacked
    assert loss == "0" or report["bytes"]["repair"] > 0.03 * report["bytes"]["payload"]


@pytest.mark.slow
def test_a_player_outlasts_a_restart_and_a_change(serve, gateway, library):
    played = encode(library.path / "played", "HLS with fMP4", 14, 1)
    encode(library.path / "replaced", "HLS with TS", 4, 2)
    url = gateway(server := serve(*ADAPTIVE), "a", "--http-wait", "3min").url
    frames_of(url + "replaced/index.m3u8")
    with ThreadPoolExecutor() as threads:
        frames = threads.submit(frames_of, url + "played/index.m3u8", "-re")
        server.wait_for("played/index1.m4s: verified")
        server.kill()
        server.wait()
        time.sleep(1)
        server = serve(*ADAPTIVE, "--listen", server.address)
        change(server, lambda: encode(library.path / "replaced", "HLS with TS", 6, 3))
        assert frames.result() == frames_of(played)
    new = frames_of(library.path / "replaced/index.m3u8")
    wait_until(lambda: frames_of(url + "replaced/index.m3u8") == new)
