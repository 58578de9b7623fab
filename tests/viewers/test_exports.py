"""Viewing exports and catalogues, as media servers, TV services and spreadsheets write them."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction

import pytest

from emulator import Scenario, run, sweep
from emulator.errors import InputError
from emulator.plan.prepare import prepare
from tests.viewers.logs import SEGMENT_BYTES, WIDE, access_log, fetches, seats, written

# These are a start, a user, a title, and the seconds watched and paused.
ROWS = [(0, "ann", "What If?", 5400, 0), (60, "bo", "Kiln, Slow", 75, 30), (120, "ann", "What If?", 3725, 600)]
START = datetime(2024, 3, 14, 20, tzinfo=UTC)


def date(seconds):
    return f"{START + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"


def epoch(seconds):
    return int(START.timestamp()) + seconds


def prepared(**keys):
    return prepare(Scenario(**WIDE | {"scheme": "popular", "memory": 0} | keys))


def export(tmp_path, header, cells, more=""):
    lines = (";".join(map(str, [user, title, *cells(at, seen, paused)])) for at, user, title, seen, paused in ROWS)
    (tmp_path / "log.csv").write_text("\n".join([header, *lines, more]))
    return tmp_path / "log.csv"


EXPORTS = {
    "Profile Name;Title;Start Time;Duration": lambda at, seen, _: (date(at), timedelta(seconds=seen)),
    "UserID;Channel2;RecordDate2;Duration 2": lambda at, seen, _: (date(at), timedelta(seconds=seen)),
    "user;full_title;started;stopped;paused_counter": lambda at, seen, p: (epoch(at), epoch(at + seen + p), p),
    "user;title;date;start;end;paused_ms;duration": lambda at, seen, p: (
        date(0)[:10],
        *(date(at), date(at + seen + p), 1000 * p, "2:00:00"),
    ),
    "viewer;ItemName;DateCreated;PlayDuration": lambda at, seen, _: (date(at), seen),
    "account;episode;ts;ms_played": lambda at, seen, _: (date(at), 1000 * seen),
    "seat;film;time;minutesWatched": lambda at, seen, _: (at, seen / 60),
    "user;video;time;watched;duration (ms)": lambda at, seen, _: (at, "true", 1000 * seen),
    "user;asset;time;view_duration": lambda at, seen, _: (at, f"PT{seen // 60}M{seen % 60}S"),
    "user;file;time;watch time": lambda at, seen, _: (at, str(timedelta(seconds=seen)).removeprefix("0:")),
}


@pytest.mark.parametrize("header", EXPORTS)
def test_an_export_gives_its_viewings(tmp_path, header):
    log = export(tmp_path, header, EXPORTS[header])
    own = prepared(trace=log).workload
    found = zip(own.times, own.users, own.files, own.watched.round(6), strict=True)
    assert [(at, own.user_ids[user], own.file_ids[file], seen) for at, user, file, seen in found] == [
        row[:4] for row in ROWS
    ]
    notes = run(Scenario(trace=log, scheme="popular", mode="count")).notes
    assert any("Give segment, such as segment = 4s" in note for note in notes)


def test_trailers_are_left_out_and_a_viewing_without_a_stop_goes_to_the_end(tmp_path):
    header = "user;title;started;stopped;Supplemental Video Type"
    more = f"bo;Kiln trailer;{epoch(5)};{epoch(9)};TRAILER\ncy;What If?;{epoch(130)};0;"
    found = prepared(trace=export(tmp_path, header, lambda at, seen, _: (epoch(at), epoch(at + seen), ""), more))
    assert found.workload.watched.tolist() == [5400, 75, 3725, 5400]
    assert any("1 lines" in note and "trailers" in note for note in found.notes)


@pytest.mark.parametrize(
    ("cell", "unit", "message"),
    [
        (
            lambda seen: 1000 * seen,
            "ms",
            "'Duration' is unclear: 5,400,000 .* could be milliseconds; add watched_unit=ms",
        ),
        (lambda seen: f"{seen // 3600}:{seen // 60 % 60:02}", "min", "'1:30' could be minutes and seconds, or hours"),
    ],
)
def test_an_unclear_unit_is_named(tmp_path, cell, unit, message):
    log = export(tmp_path, "user;title;time;Duration", lambda at, seen, _: (at, cell(seen)))
    with pytest.raises(InputError, match=message):
        prepared(trace=log)
    assert prepared(trace=log, trace_columns=f"watched_unit={unit}").workload.watched[0] == 5400


@pytest.mark.parametrize(
    ("stop", "message"), [(epoch(0), "is before the start"), ("soon", "is not written as the starts")]
)
def test_a_bad_stop_is_refused_with_its_line(tmp_path, stop, message):
    header, more = "user;title;started;stopped", f"cy;x;{epoch(9)};{stop}"
    with pytest.raises(InputError, match=f"line 5: the stop '{stop}' {message}"):
        prepared(trace=export(tmp_path, header, lambda at, seen, _: (epoch(at), epoch(at + seen)), more))


def test_a_log_of_requests_with_short_durations_gets_no_note_on_viewings(tmp_path):
    log = export(tmp_path, "user;file;time;duration", lambda at, *_: (at, 0.25))
    assert not any("segment" in note for note in run(Scenario(trace=log, scheme="popular", mode="count")).notes)


def lengths_of(found):
    names = found.setup.catalogue.names if found.scenario.library else found.workload.file_ids
    return {
        name: size * 8 / found.scenario.bitrate for name, size in zip(names, found.setup.catalogue.sizes, strict=True)
    }


def test_without_a_catalogue_a_title_ends_where_several_stopped(tmp_path):
    ends = {
        "film": [6000, 6000, 90],
        "episode": [1200, 1200],
        "other episode": [1200, 1200],
        "rare": [40],
        "long": [2000],
    }
    rows = [(title, seen) for title, own in ends.items() for seen in own]
    (tmp_path / "log.csv").write_text(
        "time,file,watched\n" + "".join(f"{at},{t},{s}\n" for at, (t, s) in enumerate(rows))
    )
    found = prepared(trace=tmp_path / "log.csv")
    assert lengths_of(found) == {"film": 6000, "episode": 1200, "other episode": 1200, "rare": 6000, "long": 6000}
    assert any("The log gives no lengths" in note and "3 of 5 titles" in note for note in found.notes)


@pytest.mark.parametrize(
    "table",
    [
        'title,length\nWhat If?,5400\n"Kiln, Slow",600\nUnseen,3000\nTotal,9000\n',
        "id;Title;Year;Runtime (min)\r\n1;What If?;1999;90\r\n2;Kiln, Slow;2004;10\r\n3;Unseen;2020;50\r\n",
        "what if?.mp4\t1:30:00\nKiln, Slow.mkv\t0:10:00\nUnseen\t0:50:00\n",
    ],
)
def test_a_table_of_lengths_is_the_catalogue(tmp_path, table):
    (tmp_path / "titles.csv").write_text(table)
    log = export(tmp_path, "user;title;time;watched", lambda at, seen, _: (at, seen))
    found = prepared(trace=log, library=tmp_path / "titles.csv", memory="10%")
    assert list(lengths_of(found).values()) == [5400, 600, 3000]
    assert found.workload.files.tolist() == [0, 1, 0]
    assert found.setup.design.budgets.tolist() == [900 * 5_000_000 // 8]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,5400000\nb,600000\n", "unit of the lengths in .* is unclear: .*length_ms"),
        ("a,5400\na,600\n", "gives 'a' two lengths"),
        ("title,length\na,5400\nb,long\n", "line 3: 'b,long' is not a name and a length"),
        ("title,length\n", "holds no lengths"),
    ],
)
def test_a_bad_table_of_lengths_is_refused(tmp_path, table, message):
    (tmp_path / "titles.csv").write_text(table)
    with pytest.raises(InputError, match=f"library: .*{message}"):
        prepared(library=tmp_path / "titles.csv")


def folder_of_titles(tmp_path, counts, seconds=4):
    for title, count in enumerate(counts):
        for track, size in (("720p", 300), ("360p", 100), ("audio", 50)):
            (folder := tmp_path / f"films/t{title}/{track}").mkdir(parents=True)
            (folder / "index.m3u8").write_text("#EXTM3U\n" + f"#EXTINF:{seconds},\nx.ts\n" * count)
            for index in range(count):
                (folder / f"seg{index}.ts").write_bytes(bytes(size))
    return tmp_path / "films"


def test_a_folder_of_titles_has_also_what_no_one_reached(tmp_path):
    library = folder_of_titles(tmp_path, [10, 30, 60])
    log = access_log(tmp_path / "log", fetches([(0, 1, 0, 40), (5, 2, 1, 20)]))
    found = prepared(trace=log, library=library, memory="10%")
    assert lengths_of(found) == {"t0": 40, "t1": 120, "t2": 240}
    assert (found.scenario.memory, found.setup.design.budgets[0]) == (Fraction(3, 10), 10 * SEGMENT_BYTES)
    assert found.workload.watched.tolist() == [40, 20]
    drawn = run(Scenario(segment=4, library=library, users=3, demands=[1, 2, 3], scheme="adaptive", mode="inline"))
    assert (drawn.ok, drawn.playback.segments, drawn.scenario.bitrate) == (True, 100, 8 * 350 / 4)


def test_a_playlist_gives_the_length_where_segment_differs(tmp_path):
    found = prepared(library=folder_of_titles(tmp_path, [10, 30], seconds=6), bitrate=8000)
    assert lengths_of(found) == {"t0": 60, "t1": 180}


@pytest.mark.slow
def test_a_sweep_notices_that_its_catalogue_has_changed(tmp_path):
    (table := tmp_path / "titles.csv").write_text("a,40\nb,80\n")
    scenario = Scenario(**WIDE, library=table, scheme="popular", demands="uniform")
    assert sweep(scenario, {"memory": [0, 1]}, out=tmp_path / "out").summary[1]["runs_ok"] == 1
    table.write_text("a,40\nb,90\n")
    with pytest.raises(InputError, match=r"different scenario's results \(library\)"):
        sweep(scenario, {"memory": [0, 1]}, out=tmp_path / "out")


def test_a_smaller_audience_is_a_part_of_the_log_and_of_every_larger_one(tmp_path):
    log, seen = written(tmp_path / "log.csv", seats(20, 10, 200, 2000), 200), []
    for audience in (5, 20, 33, 70):
        own = prepared(trace=log, audience=audience).workload
        assert len(own.caches) == audience
        rows = zip(own.users, own.files, own.watched, strict=True)
        seen.append({(own.user_ids[user], own.file_ids[file], watched) for user, file, watched in rows})
    assert seen[0] < seen[1] < seen[2] < seen[3]
    assert seen[1] == {(f"u{user}", f"t{title}", watched) for _, user, title, watched in seats(20, 10, 200, 2000)}


@pytest.mark.slow
def test_a_log_that_is_made_larger_costs_about_what_a_real_one_of_that_size_does(tmp_path):
    """Exact copies would be merged with their originals, and would cost what the small log does."""
    small, large = (written(tmp_path / f"{count}.csv", seats(count, 50, 400, 12_000), 400) for count in (25, 100))
    keys = WIDE | {"scheme": "popular", "memory": 5, "warmup": "50%"}
    made, real = run(Scenario(**keys, trace=small, audience=100)), run(Scenario(**keys, trace=large))
    assert made.baselines.unicast == pytest.approx(real.baselines.unicast, rel=0.05)
    assert made.baselines.popular == pytest.approx(real.baselines.popular, rel=0.07)
