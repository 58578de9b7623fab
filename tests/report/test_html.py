"""report.html in headless Chromium."""

import os

import pytest

from emulator import Scenario, compare, run, size, sweep
from tests import made_up_logs
from tests.helpers import as_csv
from tests.topologies.cases import NETWORKS, SIX

MARKUP = '<img src=x onerror="document.title=1">&amp;.bin'


@pytest.fixture
def visit(browser):
    """Opens a file with the network off, and checks that it asked for nothing and logged no error."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

    def open_file(path, width=1000):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield open_file
    assert not faults


def test_a_small_run_shows_rates_timeline_caches_and_packets(visit, tmp_path):
    run(Scenario(mode="inline"), out=tmp_path)
    page = visit(tmp_path / "report.html")
    assert page.inner_text("#verdict") == "10 of 10 requests verified"
    assert page.locator("#rates tr").nth(1).inner_text().split() == ["Measured", "payload", "2.4000", "2,400,000"]
    assert "Headers" in page.inner_text("#gap")
    assert page.locator("#timeline .request").count() == 10
    assert page.locator("#timeline .load").first.is_visible()
    assert page.locator(".caches .held").count() == 10
    assert page.locator(".packets .packet").count() == 24
    # W[1,1] ⊕ W[1,2] serves the four users who want file 1.
    assert page.locator(".packets .packet").first.locator(".served").count() == 4


@pytest.mark.slow
def test_the_timeline_runs_left_to_right_above_the_load(visit, tmp_path):
    run(Scenario(scheme="adaptive", users=40, file_size=9000, arrival_rate=4, stay=3, mode="inline"), out=tmp_path)
    page = visit(tmp_path / "report.html")
    boxes = [each.bounding_box() for each in page.locator("#timeline .request").all()]
    assert len(boxes) == 40
    assert [box["x"] for box in boxes] == sorted(box["x"] for box in boxes)
    assert boxes[-1]["y"] < page.locator("#timeline .load").first.bounding_box()["y"]


def test_file_names_stay_text(visit, tmp_path):
    (tmp_path / "library").mkdir()
    (tmp_path / "library" / MARKUP).write_bytes(os.urandom(100))
    run(Scenario(library=tmp_path / "library", users=2, mode="inline"), out=tmp_path / "out")
    page = visit(tmp_path / "out/report.html")
    assert MARKUP in page.text_content("#requests")
    assert page.locator("img").count() == 0


@pytest.mark.slow
def test_a_sweep_shows_its_plots_and_refusals(visit, tmp_path):
    sweep(Scenario(file_size=1000), {"memory": ["3/10", 3, "<i>"]}, out=tmp_path)
    page = visit(tmp_path / "report.html")
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    assert "2.4000" in page.inner_text("#rates")
    assert "'<i>' is no cache size" in page.inner_text("#stopped")


@pytest.mark.slow
def test_a_comparison_gives_the_workload_the_ranking_the_load_and_the_costs_at_any_width(visit, tmp_path, log):
    rows = made_up_logs.steady(1, 1000, files=100)
    scenario = Scenario(trace=log(as_csv(rows))["trace"], warmup="30%", memory=20, pieces=16, mode="count")
    comparison = compare(scenario, "adaptive,popular", repeats=2, jobs=1, out=tmp_path / "out")
    first_requests = len({row[2] for row in rows} - {row[2] for row in rows[:300]}) / 700
    for width, side_by_side in ((360, False), (1400, True)):
        page = visit(tmp_path / "out/report.html", width)
        assert page.inner_text("#verdict") == comparison.verdict
        assert page.locator("#costs th").all_inner_texts() == ["Wait", "Peak", "Pieces", "Placement"]
        assert (page.locator("#ranking .coded").count(), page.locator("#ranking .rival").count()) == (1, 9)
        assert f"{first_requests:.1%} are first requests" in page.inner_text("#workload")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
        ranking, load = (page.locator(f"#{name}-chart").bounding_box() for name in ("ranking", "load"))
        assert (load["x"] > ranking["x"]) == side_by_side


@pytest.mark.slow
def test_both_pages_show_how_online_divided_the_room(visit, tmp_path, log):
    keys = log(as_csv(made_up_logs.steady(1, 2000, files=200))) | {"scheme": "online", "max_wait": 1, "memory": 20}
    scenario = Scenario(**keys | {"file_size": "1 MB"}, mode="count")
    last = run(scenario, out=tmp_path / "run").online.room[-1]
    compare(scenario, "online", repeats=1, jobs=1, out=tmp_path / "compare")
    for name in ("compare", "run"):
        page = visit(tmp_path / name / "report.html", 360 if name == "compare" else 1000)
        assert "a share of" in page.inner_text("#chosen")
    whole, shares = (each.get_attribute("points").split() for each in page.locator("#room polygon").all()[:2])
    assert whole[0] == "0.0,130.0"
    assert f"360.0,{130 * (1 - last.whole):.1f}" in set(whole) & set(shares)
    assert 0 < last.whole < last.whole + last.shares <= 1


def test_a_report_shows_itself_in_a_notebook():
    fragment = run(Scenario(mode="inline"))._repr_html_()
    assert "10 of 10 requests verified" in fragment
    assert "<html" not in fragment


@pytest.mark.many_cases(keep_every=4)
@pytest.mark.parametrize(
    ("name", "boxes", "links", "reads"),
    [("ring", 1 + 6 + 6, 1, 12), ("d2d", 1 + 6, 6, 0), ("mirrors", 1 + 3 + 6, 4, 0), ("speeds", 1 + 6, 1, 0)],
)
def test_the_network_is_drawn_with_each_links_load(visit, tmp_path, name, boxes, links, reads):
    report = run(Scenario(**SIX | NETWORKS[name], mode="count"), out=tmp_path)
    page = visit(tmp_path / "report.html", width=400)
    assert [page.locator(f"#network {part}").count() for part in ("rect", ".read")] == [boxes, reads]
    assert page.locator("#links tr").count() == 1 + links
    loads = " ".join(page.locator("#network .link-load").all_text_contents())
    assert all(f"{float(link.rate):.3g}"[:3] in loads for link in report.links)


@pytest.mark.slow
@pytest.mark.parametrize("study", [size, compare])
def test_a_page_for_viewers_leads_with_what_a_manager_asks(visit, tmp_path, study):
    rows = "".join(f"{3 * turn},{turn % 9},{MARKUP[:11]}{turn % 5},40\n" for turn in range(60))
    (tmp_path / "<b>.csv").write_text("time,user,title,duration\n" + rows)
    scenario = Scenario(trace=tmp_path / "<b>.csv", segment=4, memory="40%", bandwidth=3e8, mode="count")
    study(scenario, schemes="adaptive", repeats=2, out=tmp_path / "out")
    for width in (360, 1200):
        page = visit(tmp_path / "out/report.html", width)
        options = page.locator(".option")
        assert options.locator("h2").all_inner_texts() == ["Unicast, as today", "Best without coding", "With coding"]
        assert all(word in own for own in options.all_inner_texts() for word in ("Viewers served", "Mbit/s", "Stalls"))
        boxes = [each.bounding_box() for each in options.all()]
        assert len({box["y"] for box in boxes}) == (3 if width == 360 else 1)
        assert all(box["x"] + box["width"] <= width for box in boxes)
        tops = [
            page.locator(each).first.bounding_box()["y"]
            for each in ("#verdict", ".option", "#storage", ".plain", "img")
        ]
        assert tops == sorted(tops)
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    # Each cache holds two titles of 40 s at 5 Mbit/s.
    assert "50 MB" in page.locator("#storage tr").nth(2).inner_text()
    assert "<b>.csv" in page.text_content("body")
    assert "bandwidth300 Mbit/s" in page.text_content("body")
