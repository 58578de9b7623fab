import csv
import signal
from statistics import fmean, stdev
from types import ModuleType

import pytest
from matplotlib.figure import Figure

from emulator import InputError, Scenario, sweep
from emulator.studies.reach import reach_digest
from emulator.studies.statistics import t_quantile
from tests.helpers import files_under, has_ended, wait_until
from tests.schemes.test_own import Pairs

SMALL = Scenario(files=4, users=6, file_size=6000, demands="uniform")
LONG = 'scheme = "gbd"\nfile_size = 40000\nusers = 60\narrival_rate = 50\n[sweep]\nmemory = [1, 2]\nrepeats = 6\n'


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_t_quantiles_match_the_tables():
    table = {1: 12.706, 2: 4.303, 4: 2.776, 9: 2.262, 30: 2.042, 1000: 1.962}
    assert {degrees: round(t_quantile(degrees), 3) for degrees in table} == table


@pytest.mark.slow
def test_a_grid_with_repeats_intervals_and_a_refused_point(tmp_path):
    result = sweep(SMALL, {"scheme": ["gbc", "gbd"], "memory": ["2/3", 2, 5]}, repeats=5, out=tmp_path)
    runs, summary = rows(tmp_path / "runs.csv"), rows(tmp_path / "summary.csv")
    assert result.ok
    assert list(runs[0])[:6] == ["scheme", "memory", "repeat", "status", "measured", "theory"]
    assert [row["status"] for row in summary] == ["ok", "ok", "refused"] * 2
    assert "more than the library" in summary[2]["reason"]
    assert len(runs) == 30
    assert float(summary[0]["memory_decimal"]) == pytest.approx(2 / 3)
    assert len({row["run_seed"] for row in runs[:5]}) == 5
    samples = [float(row["measured"]) for row in runs[15:20]]
    assert float(summary[3]["measured"]) == pytest.approx(fmean(samples))
    assert float(summary[3]["measured_ci95"]) == pytest.approx(2.7764 * stdev(samples) / 5**0.5, rel=1e-4)
    assert stdev(samples) > 0
    assert (tmp_path / "rate.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "rate.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_a_failing_point_is_recorded_and_the_rest_go_on(tmp_path):
    class Crashing(Pairs):
        def packets(self, demands):
            if not (tmp_path / "mended").exists():
                signal.raise_signal(signal.SIGKILL)
            return super().packets(demands)

    arguments = SMALL.replace(memory=2), {"scheme": [Crashing, Pairs, "man"]}
    result = sweep(*arguments, out=tmp_path, jobs=1)
    assert [row["status"] for row in result.runs] == ["failed", "ok", "ok"]
    assert "process died" in result.runs[0]["reason"]
    assert not result.ok
    (tmp_path / "mended").touch()
    assert sweep(*arguments, out=tmp_path).ok


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_after_an_interruption_only_what_is_missing_is_run(processes, ccemu, tmp_path, number):
    (tmp_path / "s.toml").write_text(LONG)
    command = processes.ccemu("sweep", "s.toml", "--out", "out", "--jobs", 1)
    wait_until(lambda: list(tmp_path.glob("out/runs/*.json")) or command.poll() is not None)
    workers = command.children()
    command.send_signal(number)
    assert command.status() in (130, -signal.SIGKILL)
    wait_until(lambda: all(map(has_ended, workers)))
    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/runs/*.json")}
    assert 0 < len(done) < 12
    assert ccemu("sweep", "s.toml", "--out", "out").status == 0
    assert {path: path.stat().st_mtime_ns for path in done} == done
    assert [row["status"] for row in rows(tmp_path / "out/runs.csv")] == ["ok"] * 12


def test_a_folder_of_another_scenario_is_refused(tmp_path, library):
    scenario, out = SMALL.replace(library=library.path), tmp_path / "out"
    sweep(scenario, {"memory": [1]}, out=out)
    before = files_under(out)
    for other, axes, cause in [(scenario.replace(users=7), [1], "users"), (scenario, [2], "the axes")]:
        with pytest.raises(InputError, match=f"different scenario's results .{cause}"):
            sweep(other, {"memory": axes}, out=out)
    (library.path / "one").write_bytes(b"22")
    with pytest.raises(InputError, match=r"different scenario's results .library"):
        sweep(scenario, {"memory": [1]}, out=out)
    assert files_under(out) == before


@pytest.mark.slow
def test_users_text_is_no_formula_and_no_markup(tmp_path):
    texts = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", r"$\frac{$", "<b>x</b>"]
    (tmp_path / "log").write_text(f"time,{','.join(texts[4:])}\n1,a,b\n")
    scenario = Scenario(trace=tmp_path / "log", file_size=100, memory=0)
    values = [*texts[:4], *(f"file={text}" for text in texts[4:])]
    sweep(scenario, {"trace_columns": values}, out=tmp_path / "out")
    summary = rows(tmp_path / "out/summary.csv")
    assert [row["trace_columns"] for row in summary] == ["'" + each for each in values[:4]] + values[4:]
    assert [row["status"] for row in summary[4:]] == ["ok", "ok"]
    assert "<b>" not in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("users = 3", "no [sweep] table"),
        ("[sweep]\nmemroy = [1]", "did you mean memory?"),
        ("[sweep]\nmemory = 1", "needs a list"),
        ("[sweep]\nmemory = [1]\nrepeats = 0", "repeats"),
    ],
)
def test_a_bad_sweep_table(ccemu, tmp_path, table, complaint):
    (tmp_path / "s.toml").write_text(table)
    result = ccemu("sweep", "s.toml", "--out", "out")
    assert result.status == 2
    assert complaint in result.complaint


def test_a_library_that_changes_part_way_spoils_no_result(library, tmp_path):
    def change(stage, done, total):
        if stage == "runs" and done == 1:
            (library.path / "one").write_bytes(b"2")

    result = sweep(SMALL.replace(library=library.path), repeats=3, out=tmp_path / "out", jobs=1, progress=change)
    assert [run["status"] for run in result.runs] == ["ok", "failed", "failed"]
    assert "has changed since the sweep began" in result.runs[1]["reason"]


SCHEME = """
import helpers
LIMIT = [3]
def near(): return 1
class Own:
    @staticmethod
    def fixed(): return 2
    @property
    def kept(self): return 4
    def pieces(self): return [near() + helpers.far() + LIMIT[0] for _ in {1, 2}]
"""


@pytest.mark.parametrize("edit", ["return 1", "return 2", "return 4", "[3]", "return 5"])
def test_a_class_is_known_by_all_the_code_that_it_reaches(edit):
    def digest(old="", new=""):
        helpers, names = ModuleType("helpers"), {"__name__": "own"}
        exec("def far(): return 5".replace(old, new), vars(helpers))
        exec(SCHEME.replace("import helpers", "").replace(old, new), names := names | {"helpers": helpers})
        return reach_digest(names["Own"])

    assert (
        digest()
        == digest("def near", "\n\ndef near")
        != digest(edit, edit[:-2] + edit[-2:].translate(str.maketrans("12345", "99999")))
    )


def test_an_edited_helper_makes_it_another_sweep(tmp_path):
    def scheme(half):
        def side():
            return half

        return type("Own", (Pairs,), {"rate": lambda self, demands: side()})

    sweep(SMALL.replace(scheme=scheme(1), memory=2), out=tmp_path, jobs=1)
    with pytest.raises(InputError, match="the scheme's code"):
        sweep(SMALL.replace(scheme=scheme(2), memory=2), out=tmp_path)


def test_a_log_axis_has_plain_numbers():
    result = sweep(SMALL.replace(mode="count"), {"file_size": [2**power for power in range(12)]}, jobs=1)
    axes = result.plot(Figure().add_subplot())
    assert {"10", "100", "1,000"} <= {label.get_text() for label in axes.get_xticklabels()}
