"""Folders of real files."""

import os

import pytest

from emulator import Scenario, run
from emulator.formulas.registry import RUNNABLE
from tests.helpers import files_under, verified


@pytest.mark.parametrize("scheme", RUNNABLE)
@pytest.mark.parametrize("memory", [None, 2.2])
def test_each_file_comes_back_byte_for_byte_under_its_name(library, tmp_path, scheme, memory):
    scenario = Scenario(scheme=scheme, library=library.path, users=8, memory=memory, mode="inline")
    report = run(scenario, out=tmp_path / "out")
    names = sorted(library.files)
    assert {request.name for request in report.requests} == set(names)
    for request in report.requests:
        assert request.name == names[request.file - 1]
        assert files_under(tmp_path / f"out/files/user-{request.user}") == {request.name: library.files[request.name]}


def test_an_xor_is_as_long_as_its_longest_term(tmp_path):
    for name, size in {"a": 3000, "b": 300, "c": 30}.items():
        (tmp_path / name).write_bytes(os.urandom(size))
    report = verified(library=tmp_path, demands=[1, 2, 3])
    # One XOR for each pair of users, of thirds of their files: a with b, a with c, and b with c.
    assert report.bytes.payload == 1000 + 1000 + 100
    assert (report.file_size, report.rate.theory, report.rate.lower_bound) == (3000, 1, None)
    assert "upper bound" in report.notes[0]


def test_hidden_files_are_skipped_with_a_note(library):
    (library.path / ".DS_Store").write_text("clutter")
    (library.path / ".git").mkdir()
    (library.path / ".git/HEAD").write_text("clutter")
    report = verified(library=library.path)
    assert report.scenario.files == len(library.files)
    assert ".DS_Store, .git" in report.notes[0]


@pytest.mark.parametrize("scheme", ["gbc", "adaptive", "best"])
def test_a_library_of_empty_files(tmp_path, scheme):
    (tmp_path / "a").touch()
    (tmp_path / "b").touch()
    assert verified(library=tmp_path, scheme=scheme).bytes.payload == 0


def test_names_stay_text_in_the_terminal(ccemu, library):
    (library.path / ".[red]\x1b[2J:smile:").touch()
    out = ccemu("run", "--library", "library", "--mode", "inline").out
    assert r".[red]\x1b[2J:smile:" in out
    assert "\x1b" not in out


def test_out_may_not_lie_in_the_library(ccemu, library):
    assert "inside the library" in ccemu("run", "--library", "library", "--out", "library/out").complaint
    assert files_under(library.path) == library.files
