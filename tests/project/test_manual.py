import doctest
import re
import shlex
import subprocess

import pytest

from emulator import Scenario
from tests.helpers import ROOT, SCENARIOS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = [
    pytest.param(block, id=page.stem)
    for page in PAGES
    for block in re.findall(r"(?s)```console\n(.*?)```", page.read_text())
]


@pytest.mark.many_cases(keep_every=6)
@pytest.mark.parametrize("block", EXAMPLES)
def test_an_example_prints_what_its_page_shows(ccemu, tmp_path, block):
    """Only the breaks and spaces may differ, since they depend on the terminal's width."""
    (tmp_path / "scenarios").symlink_to(SCENARIOS)
    for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block):
        program, *arguments = shlex.split(command)
        if program == "ccemu":
            result = ccemu(*arguments)
            printed = result.out or result.complaint
        else:
            printed = subprocess.check_output([program, *arguments], text=True)
        parts = (re.escape(" ".join(part.split())) for part in re.split(r"(?m)^\.\.\.$", shown))
        assert re.fullmatch(".*".join(parts), " ".join(printed.split())), printed


def test_the_python_example_gives_what_its_page_shows():
    failed, attempted = doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda path: path.stem)
def test_a_page_opens_with_its_purpose_and_a_command_with_its_output(page):
    opening = page.read_text().split("\n## ")[0]
    assert re.match(r"# .+\n\n[\w`]", opening)
    assert re.search(r"(?m)^(\$|>>>) .+\n(?!```)", opening)


def test_the_files_and_folders_that_the_design_names_exist():
    there = [
        path.as_posix() + "/" * path.is_dir() for top in ("emulator", "tests") for path in ROOT.glob(f"{top}/**/*")
    ]
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/design.md").read_text())
    assert [name for name in named if not any(f"/{name}" in path for path in there)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_the_manuals_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_the_manual_lists_every_scenario_key():
    page = (ROOT / "docs/scenarios.md").read_text()
    assert [key for key in Scenario().to_dict() if f"\n| `{key}`" not in page] == []


def test_no_tests_input_depends_on_the_clock():
    """gzip stamps its output with the time, and that once gave each worker other test ids."""
    calls = [
        call for path in ROOT.glob("tests/**/*.py") for call in re.findall(r"gzip\.compress\(.*", path.read_text())
    ]
    assert calls
    assert all("mtime=0" in call for call in calls)
