"""A file that the warm-up never saw is in no cache at the start, and takes no room there."""

import runpy

import pytest

from emulator import Scenario, run
from emulator.formulas.registry import RUNNABLE
from tests.helpers import SCENARIOS, as_csv, counted, files_under, verified

Pairs = runpy.run_path(str(SCENARIOS / "own_scheme.py"))["Pairs"]
ARRAY = f"pda:{SCENARIOS / 'array.csv'}"
SCHEMES = pytest.mark.parametrize("scheme", [*RUNNABLE, ARRAY, Pairs], ids=[*RUNNABLE, "array", "class"])
SIZE = 7200
WARMUP = [(at, f"u{at % 6}", file, SIZE) for at, file in enumerate("abcdabcaba")]


@pytest.fixture
def replay(log):
    """Six users ask for `files` in turn, after a warm-up with four files. A cache has room for two."""

    def keys(scheme, files):
        later = [(100 + turn, f"u{turn % 6}", file, SIZE) for turn, file in enumerate(files)]
        memory = None if scheme == ARRAY else 2  # the array takes half of each file by itself
        given = {"scheme": scheme, "warmup": "50 s", "memory": memory, "file_size": SIZE, "pieces": 48}
        return log(as_csv(WARMUP + later)) | given

    return keys


@SCHEMES
def test_new_files_are_sent_whole(replay, scheme):
    report = verified(**replay(scheme, "uvwxyz"))
    assert report.bytes.payload == report.bytes.uncoded == report.baselines.popular == 6 * SIZE
    assert 0.999 * 2 * SIZE <= report.bytes.largest_cache <= 2 * SIZE


@SCHEMES
def test_new_files_among_old_ones_are_counted_as_they_run_and_pass_the_audit(replay, scheme, ccemu, tmp_path):
    keys = replay(scheme, "axbxcyzaydxb")
    real, count = run(Scenario(mode="inline", **keys), out=tmp_path / "out"), counted(**keys)
    assert {request.status for request in real.requests} == {"verified"}
    for field in ("payload", "header", "placement_once"):
        assert getattr(count.bytes, field) == getattr(real.bytes, field)
    assert ccemu("decode", "out/caches/user-2.bin", "out/broadcast.bin", "--out", "got").status == 0
    assert files_under(tmp_path / "got") == files_under(tmp_path / "out/files/user-2") != {}


@pytest.mark.parametrize("mode", ["process", "udp"])
@pytest.mark.parametrize("scheme", ["man", "adaptive"])
def test_new_files_arrive_in_the_other_modes(replay, scheme, mode):
    keys = replay(scheme, "") | {"max_wait": 0.05}
    rows = WARMUP + [(100 + turn / 100, f"u{turn}", file, SIZE) for turn, file in enumerate("axbxcy")]
    keys["trace"].write_text(as_csv(rows))
    assert {request.status for request in run(Scenario(mode=mode, **keys)).requests} == {"verified"}


def test_the_files_of_a_real_library_are_known_beforehand(log, library):
    rows = [(0, "u0", "one", 1), (100, "u0", "z", 1)]
    keys = log(as_csv(rows)) | {"library": library.path, "file_size": None, "warmup": "50 s", "memory": "50%"}
    assert verified(**keys | {"scheme": "uncoded"}).bytes.payload == len(library.files["z"]) // 2
