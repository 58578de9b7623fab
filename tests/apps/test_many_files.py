"""In a library of many files, a return and a change cost in step with what changed."""

import os
import shutil
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.storage.cache import notes
from emulator.storage.cache.bundles import Bundles, Checked
from emulator.storage.stamps import stamp_at
from emulator.wire.ranges import Ranges, rows_around
from tests.helpers import Relay, bytes_held, change, fetched, files_under, joining

FILES = 2000


@pytest.fixture
def many(library):
    shutil.rmtree(library.path)
    library.path.mkdir()
    generator = Random(3)
    for number in range(FILES):
        (library.path / f"file-{number:04}").write_bytes(generator.randbytes(generator.randint(900, 1100)))


@pytest.fixture
def visit(ccemu, tmp_path, monkeypatch):
    """Joins, and says what crossed the connection, and how many bundles were read and written."""
    loaded, load = [], Bundles._load
    monkeypatch.setattr(Bundles, "_load", lambda bundles, name: loaded.append(name) or load(bundles, name))

    def stamps():
        return {(each.name, stamp_at(each)) for each in tmp_path.glob("cache-a/ccemu-pieces/*")}

    def join(server, *requests):
        loaded.clear()
        before = stamps()
        with Relay(server) as relay:
            result = ccemu(*joining(relay, "a", *requests))
        assert result.status == 0, result.err
        result.crossed, result.read, result.written = len(relay.passed), len(set(loaded)), len(stamps() - before)
        return result

    return join


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize("scheme", ["adaptive", "popular", "man -K 10"])
def test_a_return_and_a_change_cost_little(serve, visit, many, library, tmp_path, scheme):
    options = ("-M", "30%", "--max-wait", 0, "--scheme", *scheme.split())
    first = visit(server := serve(*options))
    lists = first.crossed - fetched(first)
    assert lists > 50 * FILES
    back = visit(server)
    assert (back.read, back.written, back.crossed < lists / 30) == (0, 0, True)

    server.kill()
    (library.path / "a first one").write_bytes(os.urandom(1000))
    (library.path / "file-1500").unlink()
    server = serve(*options)
    change(server, lambda: (library.path / "file-0300").write_bytes(os.urandom(1000)))
    changed = visit(server)
    assert (0 < changed.written < 100, changed.read < 100, changed.crossed < lists / 3) == (True, True, True)
    assert bytes_held(tmp_path / "cache-a") == pytest.approx(fetched(first), rel=0.01)
    visit(server, "a first one", "file-03*")
    assert files_under(tmp_path / "out-a").items() <= files_under(library.path).items()
    assert len(files_under(tmp_path / "out-a")) == 101


def test_a_bundle_that_rots_under_its_stamp_is_found_when_it_is_used(serve, visit, library, tmp_path):
    visit(server := serve("--scheme", "adaptive", "-M", "30%", "--max-wait", 0))
    own, checked = notes.read_notes(path := tmp_path / "cache-a" / notes.NAME)
    for bundle in tmp_path.glob("cache-a/ccemu-pieces/*"):
        bundle.write_bytes(bytes(bundle.stat().st_size))
        checked[bundle.name] = Checked(stamp_at(bundle), *checked[bundle.name][1:])
    notes.write_notes(path, own, checked)
    assert "damaged, and will be fetched again" in visit(server, "z").err
    assert files_under(tmp_path / "out-a") == {"z": library.files["z"]}


@pytest.mark.parametrize("content", [b"", b"CC\x01garbage"])
def test_damaged_notes_cost_only_time(serve, visit, tmp_path, content):
    visit(server := serve("--scheme", "adaptive", "-M", "30%"))
    (tmp_path / "cache-a" / notes.NAME).write_bytes(content)
    again = visit(server)
    assert ("cache kept" in again.err, again.read > 0, visit(server).read) == (True, True, 0)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 5), st.integers(1, 10)), unique_by=lambda each: each[:2]),
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 60), st.integers(1, 10))),
)
def test_the_range_around_another_is_found(slots, inner):
    outer = [(file, 10 * slot, length) for file, slot, length in slots]
    expected = [
        next(
            (row for row, (own, at, size) in enumerate(outer) if own == file and at <= start <= at + size - length), -1
        )
        for file, start, length in inner
    ]
    found = rows_around(*(Ranges(*np.array(each, np.int64).reshape(-1, 3).T) for each in (outer, inner)))
    assert found.tolist() == expected
