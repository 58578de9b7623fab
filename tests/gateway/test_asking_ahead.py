"""What a gateway asks for ahead, when the server sends it, and what counts as a title."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from blake3 import blake3

from emulator import Scenario
from emulator.apps.join.gateway.playlists import Track
from emulator.apps.join.gateway.stock import Memory, Segment, Shelf
from emulator.apps.join.gateway.supply import Supply
from emulator.apps.join.gateway.viewings import Viewings
from emulator.inputs.title_files import titles_in
from emulator.plan.prepare import prepare_server
from emulator.request_table import Status
from emulator.scheduling.viewers.needs import Need, Needs
from emulator.wire import messages
from emulator.wire.events import LINK, Close
from emulator.wire.inventory import FileVersion
from emulator.wire.parts import WHOLE
from tests.gateway.helpers import LARGE, write_title
from tests.helpers import files_under
from tests.server.test_editions import NOTHING, Served


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        (
            "\ufeff#EXTM3U\r\n#EXTINF:4.5,a, b\r\n/x/a.ts\r\n\r\n#EXTINF:2\r\nb.ts",
            [("x/a.ts", 0, None), ("t/b.ts", 0, None)],
        ),
        (
            "#EXTINF:2,\n#EXT-X-BYTERANGE:10@5\nall.ts\n#EXTINF:2,\n#EXT-X-BYTERANGE:7\nall.ts\n",
            [("t/all.ts", 5, 15), ("t/all.ts", 15, 22)],
        ),
        ("#EXTINF:2,\nhttps://ads.example/t/a.ts\n#EXTINF:2,\n../../../a.ts\n", [("", 0, None), ("a.ts", 0, None)]),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow/index.m3u8\n", []),
        *((f"#EXTINF:{length},\na.ts\n", []) for length in ("nan", "-1", "long")),
        ("\0\1\2", []),
    ],
)
def test_playlists(text, entries):
    assert [each[:3] for each in Track("t/index.m3u8", text.encode()).entries] == entries


class Audience:
    """Players of one title with 20 segments of 4 s, on a clock that the test moves."""

    def __init__(self, folder):
        write_title(folder / "t", 20, size=10, length=4)
        self.data = files_under(folder)
        self.files = {name: FileVersion(name, len(data), blake3(data).digest()) for name, data in self.data.items()}
        self.supply, self.now = Supply(1 << 20, 10), 1000.0
        self.supply.stock(Shelf(list(self.files.values()), None))
        self.supply.settle(Segment(self.files["t/index.m3u8"], WHOLE), self.data["t/index.m3u8"])
        self.viewings = Viewings(self.supply)

    def asks(self, index, connection, waits=0.0):
        with (
            mock.patch("emulator.apps.join.gateway.viewings.time", SimpleNamespace(monotonic=lambda: self.now)),
            self.viewings.playing(f"t/seg{index}.ts", 0, connection),
        ):
            self.now += waits

    def wished(self):
        """Each wished segment's seconds from now."""
        wishes = {
            index: self.supply.earliest_wish(Segment(self.files[f"t/seg{index}.ts"], WHOLE)) for index in range(20)
        }
        return {index: wish.due - self.now for index, wish in wishes.items() if wish}


class Connection:
    is_closed = False

    def is_closing(self):
        return self.is_closed


@pytest.fixture
async def audience(tmp_path):
    own = Audience(tmp_path)
    await own.viewings.read_playlist(own.files["t/index.m3u8"])
    return own


async def test_a_player_who_leaves_or_seeks_takes_only_its_own_wishes_along(audience):
    one, other = Connection(), Connection()
    audience.asks(0, one)
    assert audience.wished() == {index: 4 * index for index in range(1, 8)}
    audience.asks(1, one)
    audience.asks(4, other)
    assert audience.wished() == {2: 4, 3: 8, 4: 12} | {index: 4 * (index - 4) for index in range(5, 12)}
    one.is_closed = True
    audience.viewings.notice_who_has_left(audience.now)
    assert list(audience.wished()) == list(range(5, 12))
    audience.asks(17, other)
    assert audience.wished() == {18: 4, 19: 8}
    audience.viewings.notice_who_has_left(audience.now + 60)
    assert not audience.wished()


async def test_only_a_wait_for_a_segment_that_is_due_is_a_stall(audience):
    player = Connection()
    audience.asks(0, player, waits=0.5)
    audience.asks(1, player, waits=3)  # It is due 4 s after the first has come.
    audience.asks(2, player, waits=7)  # This one is due after 8 s, and comes after 10.
    audience.now += 100  # The player pauses.
    audience.asks(3, player)
    ((_, *played),) = (vars(each).values() for each in audience.supply.reports.values())
    assert played == [4, 0.5, 16, 2]


def test_memory_keeps_within_its_room_and_drops_what_was_used_longest_ago():
    memory, segments = Memory(3_100_000), [Segment(FileVersion(str(each), 10**6, b""), WHOLE) for each in range(4)]
    for each in segments[:3]:
        memory.put(each, bytes(10**6))
    memory.get(segments[0])
    memory.put(segments[3], bytes(10**6))
    assert [each in memory for each in segments] == [True, False, True, True]


def test_a_round_has_the_next_segment_of_each_viewer_and_comes_in_time():
    needs, starts = Needs(bandwidth=1e8), {"a": 20, "b": 21, "c": 23}
    for viewer, start in starts.items():
        for index in range(3):
            needs.put((viewer, index), Need(start + 4 * index, 4, False, viewer, (viewer, index), 2_500_000))
    needs.put("behind a", Need(45, 4, False, "d", ("a", 1), 2_500_000))
    needs.put("a seek", Need(3, 0, True, "e", "elsewhere", 2_500_000))
    assert (needs.next_round_at < 0, needs.take_turn()) == (True, ["a seek"])
    for index in range(3):
        assert 4 * index + 15 < needs.next_round_at < 4 * index + 19
        assert needs.take_turn() == [(viewer, index) for viewer in starts] + ["behind a"] * (index == 1)
    assert needs.next_round_at == np.inf


def test_a_start_gets_between_the_turns_of_a_large_round():
    needs = Needs(bandwidth=1e9)
    for viewer in range(8):
        needs.put(viewer, Need(20 + viewer / 8, 4, False, viewer % 2, viewer, 2_500_000))
    assert needs.take_turn() == [0, 1, 2, 3]
    needs.put("a start", Need(18, 0, True, 0, "a first segment", 2_500_000))
    assert [(needs.next_round_at, needs.take_turn()) for _ in range(2)] == [
        (-np.inf, ["a start"]),
        (-np.inf, [4, 5, 6, 7]),
    ]


def visit(peer):
    return [(peer, messages.Visit(peer, None, None, None)), (peer, messages.Lacking(NOTHING))]


def test_the_server_holds_a_need_until_its_time_and_forgets_one_that_is_withdrawn(library):
    served = Served(library)
    needs = [(1, messages.Need(0, 0, WHOLE, 20.0, 4.0)), (1, messages.Need(1, 3, WHOLE, 21.0, 4.0))]
    assert served.step(0, *visit(1), *visit(2), *needs, (2, messages.Need(0, 5, WHOLE, 29.0, 4.0)))[1] == []
    assert served.step(10, (1, messages.Forgo(1)), (2, messages.Need(0, 5, WHOLE, 12.0, 4.0)))[1] == []
    assert served.step(19) == ([(1, messages.Accepted), (2, messages.Accepted)], [0])
    # A new time for a need that has been served meanwhile asks for nothing.
    assert served.step(19, (LINK, messages.Sent(0)), (1, messages.Need(0, 0, WHOLE, 0.0, 4.0)))[1] == []
    served.step(60, (2, messages.Forgo(0)))
    requests = served.record.ledger.requests.trimmed()
    assert (requests.file.tolist(), requests.status[1]) == ([0, 5], Status.LEFT)


@pytest.mark.parametrize(
    "message",
    [
        *(
            messages.Need(0, file, part, 1.0, 1.0)
            for file, part in [(7, WHOLE), (-1, WHOLE), (0, 0), (2, 9), (2, WHOLE)]
        ),
        *(messages.Need(0, 0, WHOLE, within, 1.0) for within in (-1.0, np.nan, np.inf)),
        messages.Need(2**63, 0, WHOLE, 0.0, 1.0),
        messages.Played(1, 2**63, 0.0, 0.0, 0.0),
        messages.Played(1, 1, np.nan, 0.0, 0.0),
    ],
)
def test_a_bad_message_costs_only_its_connection(library, message):
    (library.path / "film").write_bytes(bytes(LARGE))
    served = Served(library)
    assert served.step(0, *visit(1), (1, message))[0][-1] == (1, Close)
    assert served.step(1, *visit(2), (2, messages.Need(0, 2, 8, 0.0, 0.0)))[1] == [0]


@pytest.mark.parametrize(
    "titles",
    [
        {"a": "a/master.m3u8 a/720p/i.m3u8 a/720p/seg1.ts a/720p/seg2.ts a/poster.jpg", "b.mp4": "b.mp4"},
        {"ferry": "ferry.m3u8 ferry0.ts ferry1.ts", "night": "night.m3u8 night_0.m4s night_1.m4s night-init.mp4"},
        {"x/a": "x/a/manifest.mpd x/a/init-stream0.m4s x/a/chunk-stream0-00001.m4s", "x/b": "x/b/i.m3u8 x/b/i.ts"},
        {"index.m3u8": "index.m3u8 index0.ts index1.ts", "Rocky2.mp4": "Rocky2.mp4", "Rocky3.mp4": "Rocky3.mp4"},
    ],
)
def test_files_are_grouped_into_titles(titles):
    expected = {name: title for title, names in titles.items() for name in names.split()}
    found = titles_in(names := sorted(expected))
    assert {name: found.names[title] for name, title in zip(names, found.titles, strict=True)} == expected


@pytest.mark.parametrize(
    "popularity", ["zipf:1", {"a": 9, "b": 4, "c": 1}, {"a/seg3.ts": 9, "b/index.m3u8": 4}], ids=str
)
def test_a_title_is_placed_as_one_with_its_start_first(tmp_path, popularity):
    for name in "abc":
        write_title(tmp_path / name, 12)
    setup = prepare_server(Scenario(library=tmp_path, scheme="popular", memory="50%", popularity=popularity)).setup
    held = {name for name, lacks in zip(setup.catalogue.names, setup.design.lacking(), strict=True) if not lacks}
    whole_of_a = {name for name in setup.catalogue.names if name.startswith("a/")}
    assert held == whole_of_a | {"b/index.m3u8", *(f"b/seg{index}.ts" for index in range(5))}
