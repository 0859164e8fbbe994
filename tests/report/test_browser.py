"""Reports hold up in a browser."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pandas as pd
import pytest
from exports import long_form
from helpers import profile_frame, run

HOSTILE = [
    "<script>document.title='run'</script>",
    '"><img src=x onerror=alert(1)>',
    "=1+2",
    "@SUM(A1)",
    "</svg><b id=x>",
    "{{7*7}}",
]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags |= {tag, *(f"{name}={value}" for name, value in attributes)}

    def handle_data(self, data):
        self.text += data


MEASURE = """<script>
const crossing = (a, b) =>
  a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 3 && b.top < a.bottom - 3;
const faults = document.documentElement.scrollWidth > innerWidth ? ["too wide"] : [];
for (const svg of document.querySelectorAll("svg")) {
  const frame = svg.getBoundingClientRect(), labels = [...svg.querySelectorAll("text")];
  const boxes = labels.map(label => label.getBoundingClientRect());
  boxes.forEach((a, i) => {
    const cut = a.left < frame.left - 3 || a.right > frame.right + 3 || a.top < frame.top - 3;
    if (cut || boxes.slice(0, i).some(b => crossing(a, b))) faults.push(labels[i].textContent);
  });
}
document.body.dataset.faults = faults;
</script>"""


def in_browser(report, profile):
    """Without its content policy, so that any markup that got through would run."""
    copy = report.with_name("unguarded.html")
    copy.write_text(re.sub(r"<meta http-equiv[^>]*>", "", report.read_text()) + MEASURE)
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--window-size=1250,900",
        f"--user-data-dir={profile}",
    ]
    html = subprocess.run(
        ["chromium", *flags, "--dump-dom", copy.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    return Page(html.replace(MEASURE, ""))


@pytest.mark.slow
def test_reports_keep_users_text_as_text_and_labels_apart(tmp_path):
    if not shutil.which("chromium"):
        assert not os.environ.get("CI"), "CI must install chromium"
        pytest.skip("needs chromium")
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
    run("price", input=store, a=1, b=2, output=tmp_path / "price")
    pages = {
        report.parent.name: in_browser(report, tmp_path / "browser")
        for report in tmp_path.rglob("report.html")
    }
    for name, page in pages.items():
        assert [tag for tag in page.tags if tag.startswith("data-faults")] == ["data-faults="], name
        assert not page.tags & {"script", "img", "i", "u", "id=x"}, name
    assert len(pages) == 8 and all(
        text in pages[name].text for text in HOSTILE for name in ("store", "feeder")
    )
    for file in tmp_path.glob("*/*.csv"):
        assert not pd.read_csv(file, dtype=str).fillna("").stack().str.match("[=@]").any(), file
