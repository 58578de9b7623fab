import re

import pytest

from emulator import Scenario
from tests.helpers import ROOT


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.stem)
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
