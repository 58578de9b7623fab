"""Everything in scenarios/ runs, with smaller files to be quick."""

import runpy

import pytest

from emulator import Scenario, run
from emulator.inputs.scenario_file import read_scenario
from tests.helpers import SCENARIOS


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.stem)
def test_a_scenario_runs(path):
    last_point = {key: values[-1] for key, values in (read_scenario(path)[1] or {}).items() if key != "repeats"}
    report = run(Scenario.load(path, file_size=256, mode="inline", requests=300, **last_point))
    assert report.ok
    assert report.bytes.payload > 0


def test_the_comparison_script(capsys):
    runpy.run_path(str(SCENARIOS / "compare_schemes.py"))
    assert ["gbc", "2.4000", "2.4000"] in [line.split() for line in capsys.readouterr().out.splitlines()]


def test_the_plot_of_the_networks():
    script = runpy.run_path(str(SCENARIOS / "plot_networks.py"))
    rates, airtimes = script["plot"]([2]).axes
    assert [float(line.get_ydata()[0]) for line in rates.lines[1::2]] == pytest.approx([8 / 3, 2, 2, 4, 4, 2])
    assert [line.get_ydata()[0] for line in airtimes.lines[1::2]] == pytest.approx([8 / 3, 8, 76 / 15, 10.4], rel=0.01)


@pytest.mark.parametrize(("arguments", "name"), [([], "requests.csv"), (["drifting"], "drifting.csv")])
def test_a_log_is_what_its_script_prints(capsys, monkeypatch, arguments, name):
    monkeypatch.setattr("sys.argv", ["make_log.py", *arguments])
    runpy.run_path(str(SCENARIOS / "make_log.py"))
    assert capsys.readouterr().out == (SCENARIOS / name).read_text()
