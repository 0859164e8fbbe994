"""Reports in a real browser: every control works, nothing is fetched, and users' text stays text."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from exports import long_form
from helpers import cluster_of, labels, profile_frame, run, slots, store
from numpy.testing import assert_allclose
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.slow
HOSTILE = [
    "<script>document.title='run'</script>",
    '"><img src=x onerror=alert(1)>',
    "=1+2",
    "@SUM(A1)",
    "</svg><b id=x>",
    "{{7*7}}",
]


# Plotly silently draws lines in place of a kind of chart that it has not loaded.
KINDS_WANTED = "figures.flatMap((figure) => contentOf(figure).data.map((trace) => trace.type ?? 'scatter'))"
KINDS_DRAWN = "all('.chart').flatMap((chart) => chart._fullData.map((trace) => trace.type))"
OVERLAPS = """() => [...document.querySelectorAll(".chart")].flatMap(chart => {
  const labels = [...chart.querySelectorAll("svg text")], boxes = labels.map(l => l.getBoundingClientRect());
  const cross = (a, b) =>
    a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 3 && b.top < a.bottom - 3;
  const upright = l => !/rotate\\([1-9]/.test(l.getAttribute("transform"));
  const crossed = (l, i) => upright(l) && boxes.slice(0, i).some(b => cross(boxes[i], b));
  return labels.filter(crossed).map(l => l.textContent);
})"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("reports")
    frame, ids = profile_frame(days=70), {f"{i:04}": f"{HOSTILE[i % 6]} {i}" for i in range(12)}
    rows = long_form(frame).assign(meter_id=lambda r: r.meter_id.map(ids))[["meter_id", "start", "kwh"]]
    rows.drop(rows.index[100::1680]).to_csv(export := tmp_path / "<i>.csv", index=False)
    table = pd.DataFrame({"meter_id": ids.values(), "feeder": HOSTILE * 2, "<u>kind": HOSTILE[:3] * 4})
    table.to_csv(customers := tmp_path / "customers.csv", index=False)
    store = run("ingest", input=export, output=tmp_path / "store")
    model = run(
        "compare",
        input=store,
        output=tmp_path / "study",
        methods="[kmeans,cvmm]",
        k="3..4",
        normalise="unit",
        cvmm__n_pcs=2,
        stability_runs=0,
    )
    for job in ("classify", "archetypes", "feeder"):
        run(job, model=model, customers=customers, output=tmp_path / job)
    run("cluster", input=store, previous=model, method="kmeans", k=60, output=tmp_path / "sixty")
    run(
        "bills",
        input=store,
        tariff=0.3,
        against=0.2,
        classes=customers,
        by="feeder",
        output=tmp_path / "bills",
    )
    run("price", input=store, a=1, b=2, output=tmp_path / "price")
    pd.DataFrame({"date": frame.date[:70], "temperature": np.arange(70) / 4}).to_csv(
        tmp_path / "t.csv", index=False
    )
    run("weather", input=store, temperature=tmp_path / "t.csv", output=tmp_path / "weather")
    run("segment", input=store, k=3, output=tmp_path / "segment")
    run("typical", input=store, classes=tmp_path / "segment", year=2025, output=tmp_path / "typical")
    return tmp_path


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        assert not os.environ.get("CI"), "CI must install chromium"
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        page, faults = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append("a dialog"), dialog.dismiss()))
        page.on("request", lambda request: request.url.endswith("/report.html") or faults.append(request.url))
        yield page
    assert not faults


def test_every_report_prints_fits_a_phone_and_keeps_text_as_text(runs, page):
    texts = {}
    for report in runs.rglob("report.html"):
        page.set_viewport_size({"width": 380, "height": 800})
        page.goto(report.as_uri())
        assert report.stat().st_size < 8e6 and page.locator("h2").first.inner_text() == "Findings"
        assert page.evaluate("document.documentElement.scrollWidth") <= 380, report
        page.set_viewport_size({"width": 1200, "height": 800})
        while page.locator(".chart").count() and not page.evaluate("!!window.Plotly"):
            page.wait_for_timeout(50)
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        expect(page.locator(".chart:not(:has(svg))")).to_have_count(0)
        assert page.evaluate(KINDS_DRAWN) == page.evaluate(KINDS_WANTED), report
        assert not page.locator("main script, img, i, u, #x").count() and not page.evaluate(OVERLAPS), report
        texts[report.parent.name] = page.locator("main").text_content()
    assert len(texts) == 12 and all(text in texts[name] for text in HOSTILE for name in ("store", "feeder"))
    for file in runs.glob("*/*.csv"):
        assert not pd.read_csv(file, dtype=str).fillna("").stack().str.match("[=@]").any(), file


def hover(page, figure):
    figure.locator(".chart").evaluate("chart => chart.scrollIntoView({block: 'center'})")
    box = figure.locator(".nsewdrag").bounding_box()
    for step in (0.4, 0.5):
        page.mouse.move(box["x"] + step * box["width"], box["y"] + step * box["height"], steps=3)
        page.wait_for_timeout(150)
    return figure.locator(".hoverlayer").text_content()


def downloaded(page, figure):
    with page.expect_download() as waiting:
        figure.get_by_role("button", name="Download data").press("Enter")
    return pd.read_csv(waiting.value.path())


@pytest.mark.parametrize("name", ["study/best", "segment"])
def test_the_reader_explores_patterns_and_meters(name, runs, page):
    page.goto((runs / name / "report.html").as_uri())
    overlay, finder = page.locator(".explorer").all()
    for box in overlay.get_by_role("checkbox").all()[1:]:
        box.click()
    expect(overlay.locator(".trace")).to_have_count(1, timeout=60_000)
    overlay.get_by_label("Season").select_option(label="winter")
    overlay.get_by_label("Days").select_option(label="saturday")
    days = (
        store(runs / "store")
        .merge(labels(runs / name))
        .query("cluster == 0 and date < '2024-03-01' and date.dt.day_of_week == 5")
    )
    assert_allclose(downloaded(page, overlay).kW, days[slots(60)].mean(), rtol=1e-3)
    overlay.get_by_label("Scale").select_option("shape")
    assert downloaded(page, overlay).iloc[:, 2].mean() == pytest.approx(1, rel=1e-3)
    assert re.search(r"midnight\d\.\d", hover(page, overlay))
    for i in (0, 2, 4):
        finder.get_by_label("Find").fill(meter := f"{HOSTILE[i]} {i}")
        noun = "Segment" if name == "segment" else "Pattern"
        expect(finder.locator(".note")).to_contain_text(f"{noun} {cluster_of(runs / name, meter)}:")
        assert "after midnight" in hover(page, finder)
        assert (
            downloaded(page, finder).series[0] == "'" * meter.startswith("=") + meter
            and not page.locator("#x").count()
        )


def test_tables_sort_by_keyboard_and_are_searched(runs, page):
    page.goto((runs / "price/report.html").as_uri())
    table = page.locator(".table", has_text="Lowest MCI")
    for _ in range(2):
        table.get_by_role("button", name="kWh").press("Enter")
    energies = [float(text.replace(",", "")) for text in table.locator("td:nth-child(6)").all_text_contents()]
    assert energies == sorted(energies, reverse=True) and len(energies) > 1
    page.goto((runs / "sixty/report.html").as_uri())
    table = page.locator(".table", has_text="By weekday")
    table.get_by_label("Find").fill("59: ")
    expect(table.locator("tbody tr:visible")).to_have_count(1)
