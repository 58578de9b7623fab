"""Data frames, plots on the caller's axes, LaTeX tables and PDF figures."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace

import matplotlib
import pandas
import pytest
from matplotlib.figure import Figure

from emulator import DeliveryArray, InputError, Scenario, compare, sweep
from tests.helpers import SCENARIOS, as_csv, counted, zipf_log

LABEL = r"[_a$b$ & 50% #1 {x} ~^ \input{none} <|> é 日 α --"
MINE = DeliveryArray([["*", 1], [1, "*"]], LABEL)
SYSTEM = Scenario(files=2, file_size=4000, mode="count")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("paper")


@pytest.fixture(scope="module")
def comparison(folder):
    return compare(SYSTEM, [MINE, "uncoded"], repeats=2, jobs=1, out=folder / "compare")


@pytest.fixture(scope="module")
def swept(folder):
    return sweep(SYSTEM, {"scheme": [MINE, "man"], "file_size": [1, 1000, 4000]}, jobs=1, out=folder / "sweep")


@pytest.mark.slow
def test_frames_have_the_results_rows(comparison, swept):
    report = counted(network="mirrors:2", users=4)
    assert report.to_frame()["file"].tolist() == [request.file for request in report.requests]
    assert report.to_frame("links").set_index("name")["bytes"].to_dict() == {
        each.name: each.bytes for each in report.links
    }
    assert comparison.to_frame().set_index("scheme")["payload"].to_dict() == {LABEL: 2000, "uncoded": 4000}
    assert comparison.to_frame("baselines")["wire"].tolist() == [4000]
    assert swept.to_frame()["measured"].tolist() == [1, 0.5, 0.5] * 2
    assert swept.to_frame("runs")["wait_mean"].dtype == swept.to_frame()["load_peak"].dtype == float
    with pytest.raises(InputError, match="did you mean runs"):
        swept.to_frame("run")


def test_without_pandas_the_error_says_what_to_install(monkeypatch, swept):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        swept.to_frame()


def test_a_notebook_gets_a_fragment_in_which_names_stay_text(comparison, swept):
    for result in (comparison, swept):
        page = result._repr_html_()
        assert "<html" not in page
        assert "data:image/png" in page
        assert "&lt;|&gt;" in page


@pytest.mark.filterwarnings("ignore:Glyph")
def test_plots_go_on_the_callers_axes_and_change_no_style(comparison, swept):
    matplotlib.use("agg")
    before = dict(matplotlib.rcParams)
    left, right = Figure().subplots(1, 2)
    assert (comparison.plot(left), swept.plot(ax=right)) == (left, right)
    left.figure.draw_without_rendering()
    assert [bar.get_width() for bar in left.patches][-1] == 4
    assert right.lines[0].get_ydata().tolist() == [0.5, 0.5, 0.5]
    assert not any(text.get_parse_math() for text in [*left.get_yticklabels(), *right.get_legend().get_texts()])
    assert swept.plot(what="advantage").get_ylabel().startswith("Advantage")
    assert dict(matplotlib.rcParams) == before


def test_figures_are_a_column_wide_with_truetype_fonts(comparison, swept, folder):
    figures = list(folder.glob("*/*.pdf"))
    assert {"ranking.pdf", "rate.pdf"} <= {path.name for path in figures}
    for data in (path.read_bytes() for path in figures):
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", data)[1]) == 3.5 * 72
        assert b"/FontFile2" in data
        assert b"/Type3" not in data


def test_the_tables_compile(ccemu, comparison, swept, folder, unavailable):
    assert r"uncoded (counted) & $1.000$ & $4.00$ & -- & -- \\" in comparison.to_latex()
    unearned = replace(comparison, ranking=[row | {"standing": "exceeds M"} for row in comparison.ranking]).to_latex()
    assert r"$^\ddagger$Its caches hold more than $M$." in unearned
    (folder / "unearned.tex").write_text(unearned)
    if not shutil.which("pdflatex") or subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).returncode:
        unavailable("there is no pdflatex with booktabs")
    (folder / "array.tex").write_text(ccemu("array", "-K", 12, "-M", 6, "--max-pieces", 32, "--latex").out)
    body = r"\input{compare/table}\par\input{sweep/table}\par\input{array}\input{unearned}"
    (folder / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Missing character" not in (folder / "paper.log").read_text(errors="replace")


def as_dates(frame):
    return frame.assign(time=pandas.to_datetime(frame["time"] + 1_700_000_000, unit="s"))


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame,
        as_dates,
        lambda frame: as_dates(frame).set_index("time").tz_localize("Asia/Tokyo"),
        lambda frame: as_dates(frame).set_index("time").rename_axis(None),
        lambda frame: frame.assign(time=pandas.to_timedelta(frame["time"], unit="s")),
        lambda frame: frame.set_index(["user", "file"]),
        lambda frame: frame.astype({"user": "category", "size": float}).assign(note='a,"b"\n#'),
        lambda frame: frame.convert_dtypes().set_axis(range(500, 620)),
    ],
)
def test_a_data_frame_replays_as_its_file_does(log, reshape):
    keys = log(as_csv(zipf_log(3, 120))) | {"file_size": "log", "warmup": "20%"}
    from_file, from_frame = counted(**keys), counted(**keys | {"trace": reshape(pandas.read_csv(keys["trace"]))})
    assert (from_frame.bytes, list(from_frame.requests)) == (from_file.bytes, list(from_file.requests))


@pytest.mark.slow
def test_a_data_frame_reaches_the_workers_and_counts_by_its_content(tmp_path):
    frame = pandas.read_csv(SCENARIOS / "requests.csv")
    scenario, axes = Scenario(trace=frame, scheme="popular", mode="count"), {"memory": [1, 2]}
    result = sweep(scenario, axes, out=tmp_path, jobs=1)
    assert [row["payload_bytes"] for row in result.summary] == [
        counted(trace=SCENARIOS / "requests.csv", scheme="popular", memory=memory).bytes.payload for memory in (1, 2)
    ]
    assert sweep(scenario.replace(trace=frame.copy()), axes, out=tmp_path).runs == result.runs
    with pytest.raises(InputError, match=r"different scenario's results \(trace\)"):
        sweep(scenario.replace(trace=frame[1:]), axes, out=tmp_path)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pandas.DataFrame(), "the data frame is empty"),
        (pandas.DataFrame({"time": [1, "soon"], "user": [1, 2], "file": ["a", "b"]}), "data frame .*2.*soon"),
        (pandas.DataFrame({"left": [1], "right": [2]}), "trace_columns"),
    ],
)
def test_a_bad_data_frame_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        counted(trace=frame)
