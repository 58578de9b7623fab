"""The model of a viewer, on cases small enough to work out by hand."""

from itertools import pairwise

import pytest

from emulator import Scenario, run
from emulator.errors import InputError
from emulator.plan.prepare import prepare
from tests.viewers.logs import written

# A segment lasts 4 s, and has 40,000 bytes.
SMALL = {"segment": 4, "bitrate": 80_000, "scheme": "popular", "memory": 0, "delay": 0}
BOTH = pytest.mark.parametrize("mode", ["count", "inline"])


def play(tmp_path, rows, length, **keys):
    return run(Scenario(**SMALL | keys, trace=written(tmp_path / "log.csv", rows, length, 10_000)))


@BOTH
def test_a_viewer_gets_only_what_it_watches(tmp_path, mode):
    report = play(tmp_path, [(0, 0, 0, 10)], 100, mode=mode)
    assert (report.playback.viewings, report.playback.segments, report.playback.stalled) == (1, 3, 0)
    assert report.playback.startup_mean == report.playback.startup_p95 == report.waiting.mean == 2
    assert report.bytes.payload == report.bytes.unicast == 3 * 40_000
    assert report.requests[0].finished_at == 12


@BOTH
def test_what_was_sent_ahead_of_a_stop_counts(tmp_path, mode):
    """The fourth segment is due at the very moment of the stop, so it must have gone before."""
    report = play(tmp_path, [(0, 0, 0, 12)], 100, mode=mode)
    assert report.playback.segments == 3
    assert report.bytes.payload == report.baselines.popular == 4 * 40_000


@BOTH
def test_a_late_segment_stalls_the_viewer_and_moves_its_later_deadlines(tmp_path, mode):
    """Each segment takes 8 s. The first is 6 s late, and each of the four others 4 s."""
    report = play(tmp_path, [(0, 0, 0, 20)], 20, mode=mode, bandwidth=40_000)
    assert report.rivals["popular"].playback.stalled == pytest.approx(22 / 20, abs=1e-5)
    assert report.rivals["popular"].playback.startup_mean == pytest.approx(8, abs=1e-5)
    # The scheme's headers take time too.
    assert 22 / 20 < report.playback.stalled < (22 + 8 * report.bytes.header / 40_000) / 20
    assert report.requests[0].finished_at == pytest.approx(2 + 20 + 20 * report.playback.stalled)
    assert report.load.peak == report.rivals["unicast"].peak == 40_000
    assert any(note.startswith("Viewers stall") for note in report.notes)


@BOTH
def test_a_follower_keeps_what_is_sent_for_the_viewer_ahead(tmp_path, mode):
    """It starts when the first has had segments 0 to 2, and needs only those for itself."""
    report = play(tmp_path, [(0, 0, 0, 100), (11, 1, 0, 100)], 100, mode=mode)
    assert report.bytes.payload == report.baselines.popular == (25 + 3) * 40_000
    assert report.bytes.unicast == report.baselines.unicast == 50 * 40_000


@BOTH
def test_a_viewer_who_jumps_in_needs_nothing_before_and_is_merged_with_those_behind(tmp_path, mode):
    """The second starts at segment 10 when the first is at 5, so the first keeps all that is sent for it."""
    report = play(tmp_path, [(0, 0, 0, 100, 0), (20, 1, 0, 100, 41)], 100, mode=mode)
    assert (report.playback.segments, report.playback.stalled, report.playback.startup_p95) == (25 + 15, 0, 2)
    assert report.bytes.payload == report.baselines.popular == 25 * 40_000
    assert report.bytes.unicast == 40 * 40_000
    assert report.requests[1].finished_at == 20 + 2 + 60


def test_a_cache_that_learns_has_only_the_part_of_a_title_that_was_watched(tmp_path):
    report = play(tmp_path, [(0, 0, 0, 39, 60), (200, 0, 0, 100, 0)], 100, mode="count", memory=1)
    assert report.baselines.lru == (10 + 15) * 40_000


@BOTH
def test_two_viewers_with_half_of_each_title_are_served_by_one_stream_of_half_the_size(tmp_path, mode):
    """This is the example of Maddah-Ali and Niesen, with N = K = 2 and M = 1, for viewers who are out of step."""
    rows = [(0, 0, 0, 400), (1.3, 1, 1, 400)]
    report = play(tmp_path, rows, 400, mode=mode, scheme="adaptive", memory=1, pieces=2)
    assert 100 * 20_000 <= report.bytes.payload <= 100 * 20_000 + 3 * 40_000
    assert report.playback.stalled == 0


def test_the_link_takes_the_earliest_deadline_first(tmp_path):
    """Nine tenths of the link are taken, so all buffers are full. A newcomer's first segment goes ahead of theirs."""
    rows = [(3 * user, user, user, 400) for user in range(8)] + [(200, 8, 8, 100)]
    report = play(tmp_path, rows, 400, mode="count", bandwidth=10 * 80_000)
    assert report.playback.stalled == 0


@pytest.mark.parametrize("buffer", [4, 9, 30])
def test_nothing_is_sent_before_it_fits_in_the_buffer(tmp_path, buffer):
    report = play(tmp_path, [(0, 0, 0, 100)], 100, mode="count", bandwidth=82_000, startup=10, buffer=buffer)
    starts = [start for start, _, size, _ in report.link if size > 40_000]
    assert len(starts) == 25
    assert all(start >= 10 + 4 * index - buffer for index, start in enumerate(starts))


def test_a_title_is_as_long_as_its_size_and_the_bitrate_say(tmp_path):
    report = play(tmp_path, [(0, 0, 0, 5000), (0, 1, 1, "")], {0: 10, 1: 21}.get, mode="inline")
    assert report.playback.segments == 3 + 6
    assert report.bytes.payload == 310_000
    assert any("1 viewings are longer than their titles" in note for note in report.notes)
    assert any("do not say for how long" in note for note in report.notes)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("watched", "90"),
        ("watched_ms", '"89,999.5"'),
        ("Watched (ms)", "90000"),
        ("watch_time_min", "1.5"),
        ("watched", "0:01:30"),
        ("watched", '"89,5"'),
    ],
)
def test_the_time_watched_is_read_as_people_write_it(tmp_path, header, cell):
    (tmp_path / "log.csv").write_text(f"time,user,file,{header}\n0,ann,a,{cell}\n5,bob,b,{cell}\n")
    assert run(Scenario(**SMALL, trace=tmp_path / "log.csv", length=600, mode="count")).playback.segments == 2 * 23


def test_without_segment_a_viewing_log_is_a_log_of_requests(tmp_path):
    report = run(Scenario(trace=written(tmp_path / "log.csv", [(0, 0, 0, "soon")], 9), scheme="uncoded", memory=0))
    assert (report.playback, report.bytes.payload) == (None, 10**6)
    assert not hasattr(report.baselines, "segments")


def test_seats_watch_one_title_after_another():
    keys = {"users": 50, "length": 600, "duration": "3 h", "breaks": 300, "give_up": 0.5, "give_up_after": 30}
    report = run(Scenario(**SMALL, **keys, mode="count"))
    mean = 0.5 * 600 + 0.5 * 30
    assert report.playback.viewings == pytest.approx(50 * 10_800 / (2 + mean + 300), rel=0.07)
    assert report.playback.segments / report.playback.viewings == pytest.approx(mean / 4, rel=0.1)
    own = [each for each in report.requests if each.user == 1]
    assert all(later.requested_at >= earlier.finished_at for earlier, later in pairwise(own))


@pytest.mark.parametrize("rate_of_each", [None, 0.01])
def test_a_further_seat_leaves_the_viewings_of_the_others_as_they_were(rate_of_each):
    def viewings(users):
        keys = {"duration": 600, "give_up": 0.5, "arrival_rate": rate_of_each and rate_of_each * users, "mode": "count"}
        own = prepare(Scenario(**SMALL, **keys, users=users, breaks=None if rate_of_each else 20)).workload
        return set(zip(own.times, own.users, own.files, own.watched, strict=True))

    assert viewings(8) < viewings(16) < viewings(32)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheme": "gbc"}, "scheme: gbc serves whole files; with segment, choose from uncoded, adaptive, popular"),
        ({"network": "d2d"}, "network: viewers share one link"),
        ({"bandwidth": [1e6, 2e6]}, "bandwidth: viewers share one link"),
        ({"stay": 5}, "stay: a viewer stays until"),
        ({"policy": "batch"}, "policy: every segment"),
        ({"buffer": 3}, "buffer: 3 s cannot hold a segment of 4 s"),
        ({"segment": 0}, "segment: 0 is too short"),
        ({"bitrate": "fast"}, "bitrate: 'fast' is no bitrate"),
        ({"give_up": 2}, "give_up: 2 is no share"),
        ({"breaks": 5}, "breaks: they lie between"),
        ({"duration": 60, "demands": "worst"}, "demands: with duration"),
        ({"duration": "1000 weeks", "users": 1000}, "duration: it would have over"),
        ({"scheme": "weighted", "pieces": 5000}, "pieces: a segment may have at most 4,096"),
        ({"bitrate": "1 Gbit/s", "length": "2 h", "files": 1000}, "use mode = count"),
        ({"trace": "log.csv", "give_up": 0.1}, "give_up: the trace already says"),
        ({"trace": "log.csv"}, "line 2: the time watched '-5' is no length of time"),
    ],
)
def test_what_viewers_cannot_do_is_refused(tmp_path, monkeypatch, keys, message):
    monkeypatch.chdir(tmp_path)
    written(tmp_path / "log.csv", [(0, 0, 0, -5)], 9)
    with pytest.raises(InputError, match=message):
        run(Scenario(**SMALL | keys))
