"""The tutorial in a real kernel, and the types that editors see."""

import nbformat
import pytest
from mypy import api
from nbclient import NotebookClient

from emulator.inputs.scenario import KEYS
from emulator.inputs.scenario_keys import ScenarioKeys
from tests.helpers import PATIENCE, ROOT, SCENARIOS

PROGRAM = """
from emulator import Scenario, compare, run, sweep

scenario = Scenario(scheme=[["*", 1], [1, "*"]], K=2, file_size="1 MB", max_wait=2)
reveal_type(run(scenario).rate.measured)
reveal_type(compare(scenario).verdict)
reveal_type(sweep(scenario).ok)
Scenario(user=3)
run(scenario).rate.measure
"""


@pytest.mark.slow
def test_the_tutorial_runs_from_the_top():
    notebook = nbformat.read(SCENARIOS / "tutorial.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=3 * PATIENCE, resources={"metadata": {"path": str(SCENARIOS)}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    printed = "".join(output.get("text", "") for output in outputs)
    assert all(text in printed for text in ("measured: 12/5", "rate: 1 with 4 pieces", r"\toprule", "Coding wins"))
    shown = [output["data"] for output in outputs if "data" in output]
    assert sum("image/png" in each for each in shown) == 2
    assert sum('class="ccemu"' in each.get("text/html", "") for each in shown) == 2


def test_every_key_has_a_type():
    assert set(ScenarioKeys.__annotations__) == {*KEYS, "N", "K", "M"}


@pytest.mark.slow
def test_mypy_sees_keys_and_fields(tmp_path, monkeypatch):
    monkeypatch.setenv("MYPYPATH", str(ROOT))
    monkeypatch.chdir(tmp_path)
    said = api.run(["-c", PROGRAM, "--follow-imports=silent", "--cache-dir", str(tmp_path)])[0].replace("builtins.", "")
    types = [line.partition("is ")[2] for line in said.splitlines() if "Revealed" in line]
    assert [each.replace("Union[fractions.Fraction, None]", "fractions.Fraction | None") for each in types] == [
        '"fractions.Fraction | None"',
        '"str"',
        '"bool"',
    ]
    assert 'Unexpected keyword argument "user"' in said
    assert 'no attribute "measure"' in said
    assert "Found 2 errors" in said
