"""A web server's log of segments gives the viewings that it was made from."""

from math import ceil

import pytest

from emulator import Scenario, compare, run, sweep
from emulator.errors import InputError
from emulator.plan.prepare import prepare
from tests.viewers.logs import SEGMENT, WIDE, access_log, fetches, merged_sendings, seats, with_jumps, written

ROWS = [(int(at), *rest) for at, *rest in seats(12, 15, 200, 900)]
NAMES = ["night-ferry", "slow_kiln", "Apollo%2013", "s01e02", "300", "2012", *(f"film{each}" for each in range(9))]


def viewings(log, **keys):
    """Return (time, user, title, seconds watched, seconds skipped) for each, and the notes."""
    prepared = prepare(Scenario(**WIDE | {"scheme": "popular", "memory": 0} | keys, trace=log))
    own = prepared.workload
    users = [int(own.user_ids[user].rpartition(".")[2]) for user in own.users]
    found = zip(own.times, users, [own.file_ids[file] for file in own.files], own.watched, own.skipped, strict=True)
    return sorted(found), " ".join(prepared.notes)


def expected(rows, title_of):
    return sorted(
        (at - rows[0][0], user, title_of(title), SEGMENT * ceil(watched / SEGMENT), sum(position))
        for at, user, title, watched, *position in rows
    )


def rendition(index, *choices):
    return choices[index // 7 % len(choices)]


# Each has a title's id, and the URLs for one segment. `t` is the title, `n` its name, and `i` the index from 0.
LAYOUTS = {
    "one folder each": ("/vod/{n}", lambda t, n, i: [f"/vod/{n}/index{i}.ts"]),
    "bare numbers": ("/v/{t}", lambda t, n, i: [f"/v/{t}/{i + 1}.ts"]),
    "titles called v1": ("/video/v{t}", lambda t, n, i: [f"/video/v{t}/seg-{i:05}.ts"]),
    "renditions": ("/{n}", lambda t, n, i: [f"/{n}/{rendition(i, '720p', '1080p', '640x360')}/seg_{i:05}.ts?key={i}"]),
    "bit rates": ("/{n}", lambda t, n, i: [f"/{n}/{rendition(i, 800, 2500)}/segment{i}.m4s"]),
    "rendition first": ("/vod/{n}", lambda t, n, i: [f"/vod/{rendition(i, 'hd', 'sd')}/{n}/{i}.ts"]),
    "numbered streams": ("/{n}", lambda t, n, i: [f"/{n}/{rendition(i, 0, 1, 2)}/data{i:02}.ts"]),
    "named by a playlist": (
        "/{n}",
        lambda t, n, i: [f"/{n}/master.m3u8", f"/{n}/{rendition(i, 'phone', 'cinema')}/{i}.ts"],
    ),
    "flat": ("/films/{n}", lambda t, n, i: [f"/films/{n}_{rendition(i, '720p', '360p')}_{i + 1:05}.ts"]),
    "flat with ids": ("t{t}", lambda t, n, i: [f"/t{t}_{i}.ts"]),
    "titles called stream1": (
        "/hls/stream{t}",
        lambda t, n, i: [f"/hls/stream{t}/index.m3u8", f"/hls/stream{t}/{i}.ts"],
    ),
    "named twice": ("/{n}", lambda t, n, i: [f"/{n}/{n}_{rendition(i, 1, 2)}_{i:05}.ts"]),
    "rendition last": ("/i/{n}", lambda t, n, i: [f"/i/{n}/segment{i + 1}_{rendition(i, 0, 1, 2)}_av.ts"]),
    "ffmpeg's DASH": (
        "/{n}",
        lambda t, n, i: [f"/{n}/init-stream0.m4s", *(f"/{n}/chunk-stream{each}-{i + 1:05}.m4s" for each in (0, 1))],
    ),
    "Bento4": (
        "/{n}",
        lambda t, n, i: [
            f"/{n}/{track}/seg-{i + 1}.m4s" for track in (f"video/avc1/{rendition(i, 1, 2)}", "audio/en/mp4a.40.2")
        ],
    ),
    "nginx-vod": (
        "/hls/{n}.mp4",
        lambda t, n, i: [f"/hls/{n}.mp4/seg-{i + 1}-f{rendition(i, 1, 2)}-v1-a1.ts"],
    ),
    "Wowza": ("/vod/mp4:{n}.mp4", lambda t, n, i: [f"/vod/mp4:{n}.mp4/media_w{713577 + t}_b2500000_{i}.ts"]),
    "Jellyfin": ("/videos/{n}", lambda t, n, i: [f"/videos/{n}/hls1/main/{i}.mp4"]),
    "times for numbers": (
        "/{n}.ism",
        lambda t, n, i: [
            f"/{n}.ism/dash/{n}-video=2000000-{360_000 * i}.dash",
            f"/{n}.ism/dash/{n}-audio_eng=128000-{192_000 * i + 512 * (i % 2)}.dash",
        ],
    ),
    "shorter audio": (
        "/{n}",
        lambda t, n, i: [f"/{n}/video/{i}.m4s", f"/{n}/audio/{2 * i}.m4s", f"/{n}/subs/en/{i // 9}.vtt"],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_titles_and_positions_are_found_in_the_urls(tmp_path, layout):
    (title, urls), rows = LAYOUTS[layout], with_jumps(ROWS, 200)
    rows = list({(user, title): (at, user, title, *rest) for at, user, title, *rest in rows[::-1]}.values())[::-1]
    rows.sort()
    log = access_log(tmp_path / "access.log", fetches(rows, lambda t, i: urls(t, NAMES[t], i)))
    assert viewings(log)[0] == expected(rows, lambda t: title.format(t=t, n=NAMES[t]))


@pytest.mark.parametrize(
    "pattern",
    ["/{number}/of/{title}.bin", r"^/get/(?P<number>\d+)/of/(?P<title>\w+)", r"(?<number>\d+)/of/(?<title>\w+)"],
)
def test_a_pattern_names_the_title_and_the_number(tmp_path, pattern):
    log = access_log(tmp_path / "access.log", fetches(ROWS, lambda title, index: [f"/get/{index}/of/t{title}.bin"]))
    assert viewings(log, segment_pattern=pattern)[0] == expected(ROWS, "t{}".format)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("/{title}/x{number}", "matches none of the log's URLs, such as '/vod/t"),
        ("{title}", "with {title} and {number}"),
    ],
)
def test_a_pattern_that_cannot_work_is_refused(tmp_path, pattern, message):
    with pytest.raises(InputError, match=message):
        viewings(access_log(tmp_path / "access.log", fetches(ROWS)), segment_pattern=pattern)


def one_client(tmp_path, *runs):
    """Each run is a time and the segments that are fetched from then on, in step with playing."""
    lines = [
        (at + SEGMENT * turn, 1, f"/a/{index if isinstance(index, str) else f'720p/{index}'}.ts")
        for at, indices in runs
        for turn, index in enumerate(indices)
    ]
    return [(at, watched, skipped) for at, _, _, watched, skipped in viewings(access_log(tmp_path / "log", lines))[0]]


@pytest.mark.parametrize(
    ("runs", "found"),
    [
        ([(0, [*range(10), *range(200, 205)])], [(0, 40, 0), (40, 20, 800)]),
        ([(0, [*range(10), *range(4, 12)])], [(0, 40, 0), (40, 32, 16)]),
        ([(0, [0, 1, 2, 2, 3, 5, 6])], [(0, 28, 0)]),
        ([(0, [*range(10), *(f"1080p/{index}" for index in range(5, 14))])], [(0, 56, 0)]),
        ([(0, range(10)), (600, range(10, 15))], [(0, 40, 0), (600, 20, 40)]),
        ([(0, range(30)), (41, range(30))], [(0, 120, 0), (41, 120, 0)]),
    ],
    ids=["a jump", "a jump back", "a retry and a lost line", "a buffer fetched again", "a pause", "two at one address"],
)
def test_what_starts_a_new_viewing(tmp_path, runs, found):
    assert one_client(tmp_path, *runs) == found


def test_the_notes_say_how_the_lines_were_taken(tmp_path):
    def urls(title, index):
        own = [f"/t{title}/{rendition(index, '720p', '480p')}/{index}.ts", f"/t{title}/audio/{index}.aac"]
        return own + [f"/t{title}/master.m3u8", f"/t{title}/poster.jpg"] * (not index)

    sizes = {"ts": 900_000, "aac": 100_000}
    log = access_log(tmp_path / "log", fetches(ROWS, urls), lambda url: sizes.get(url.rpartition(".")[2], 500))
    notes = viewings(log)[1]
    assert f"Left out: {len(ROWS)} lines of playlists, and {len(ROWS)} of other files" in notes
    assert "The renditions (720p/#.ts, 480p/#.ts) are taken as one stream" in notes
    assert "Separate audio and subtitles (audio/#.aac) are taken as part of that one stream" in notes
    assert "The catalogue is taken to be the log's" in notes
    assert prepare(Scenario(**WIDE, trace=log)).scenario.bitrate == 8 * 1_000_000 / SEGMENT
    assert prepare(Scenario(**WIDE, trace=log, bitrate=1000)).scenario.bitrate == 1000


def test_a_wrong_segment_is_pointed_out(tmp_path):
    log = access_log(tmp_path / "log", fetches([(0, 1, 1, 2000), (9, 2, 2, 2000)]))
    assert "one every 4 s, where segment is 6 s" in viewings(log, segment=6)[1]
    assert "another pace" not in viewings(log)[1]


def test_numbered_films_are_no_segments(tmp_path):
    lines = [(900 * turn + user, user, f"/films/{turn}.mp4") for user in range(3) for turn in range(9)]
    log = access_log(tmp_path / "log", [*lines, (5, 1, "/films/index.m3u8")])
    assert [title for _, _, title, _, _ in viewings(log)[0]] == [url for _, _, url in sorted(lines)]
    assert not any("segment" in note for note in run(Scenario(trace=log, scheme="popular", mode="count")).notes)


def test_merging_is_counted_from_where_each_viewing_starts(tmp_path):
    rows = with_jumps(seats(30, 8, 400, 3000), 400)
    report = run(Scenario(**WIDE, trace=written(tmp_path / "log.csv", rows, 400), scheme="popular", memory=0))
    assert report.baselines.popular / 2_500_000 == pytest.approx(merged_sendings(rows).total(), rel=0.02)


@pytest.mark.slow
def test_a_segment_log_has_the_verdict_of_its_rows(tmp_path):
    rows = [(int(at), *rest) for at, *rest in seats(60, 40, 600, 4000)]
    keys = WIDE | {"memory": "20%", "warmup": "50%"}
    logs = access_log(tmp_path / "access.log", fetches(rows)), written(tmp_path / "rows.csv", rows, 600)
    ours, theirs = (compare(Scenario(**keys, trace=log), "weighted", repeats=2) for log in logs)
    assert ours.outcome == theirs.outcome == "wins"
    assert ours.ranking[0]["advantage"] == pytest.approx(theirs.ranking[0]["advantage"], abs=0.01)
    assert ours.baselines["unicast"]["wire"] == pytest.approx(theirs.baselines["unicast"]["wire"], rel=0.005)


def test_without_segment_a_segment_log_has_no_winner(tmp_path, ccemu):
    """Eight users who start different titles together are the best case for coding."""
    lines = fetches([(0, user, user, 200) for user in range(8)])
    keys = {"scheme": "man", "memory": "50%", "mode": "count", "max_wait": 2, "file_size": 70_000}
    plain = access_log(tmp_path / "plain.log", [(at, user, url.replace("seg", "x") + "x") for at, user, url in lines])
    assert compare(Scenario(**keys, trace=plain), "man").outcome == "wins"
    scenario = Scenario(**keys, trace=access_log(tmp_path / "access.log", lines))
    comparison = compare(scenario, "man")
    assert (comparison.outcome, comparison.ranking[0]["standing"]) == ("unclear", "needs segment")
    assert any("Give segment, such as segment = 4s" in note for note in comparison.notes)
    assert "needs segment" in sweep(scenario, repeats=2)._repr_html_()
    printed = ccemu("run", "--trace", "access.log", *(f"--{key}={value}" for key, value in keys.items())).out
    assert "Coding does not win" in printed
    assert "wins" not in printed
