"""An anonymous report names no meter and no file, and shows nothing of one home."""

import numpy as np
import pandas as pd
import pytest
from helpers import profile_frame, run

from gpujobs.report.anonymity import TOO_FEW, anonymised, beside_a_total
from gpujobs.report.charts import day_chart
from gpujobs.report.page import Figure, Figures, Section, Table

SECRET = "site4711"  # in every id and every file's name
JOBS = {
    "ingest": "ingest input={export}",
    "segment": "segment input={export} k=4",
    "cluster": "cluster input={export} k=4 pairwise_rows=300",
    "compare": "compare input={export} methods=kmeans k=[3,4] normalise=unit pairwise_rows=300",
    "assign": "assign input={export} model={model}",
    "classify": "classify model={model} customers={customers} attributes=[kind]",
    "archetypes": "archetypes model={model} customers={customers} attributes=[kind]",
    "feeder": "feeder model={model} customers={customers} temperature={air}",
    "weather": "weather input={export} temperature={air}",
    "typical": "typical input={export} classes={model} year=2025",
    "detect": "detect input={export}",
    "price": "price input={export} prices={prices} against={flat} segments={model} level=customer",
    "bills": "bills input={export} tariff={prices} against={flat} classes={model}",
    "store": "store input={store}",
}
# What the odd home alone gives: its kWh or kW in the one hour that it uses, and its bill or its change.
OF_THE_ODD_HOME = {
    "segment": "77.7",
    "cluster": "77.7",
    "assign": "77.7",
    "feeder": "77.7",
    "typical": "77.7",
    "price": "326.34",
    "bills": "326.34",
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("anonymous")
    files = {
        name: folder / f"{SECRET}-{name}.csv" for name in ("export", "customers", "air", "prices", "flat")
    }
    days = profile_frame(meters=31, days=42)
    days["meter_id"] = SECRET + days["meter_id"]
    ids = days["meter_id"].unique()
    days.iloc[-42:, 2:] = 0
    days.loc[days.index[-42:], "02:00"] = 77.7
    days.to_csv(files["export"], index=False)
    # Each table gives a warning that starts with its name.
    homes = {"meter_id": ids, "kind": ["Fläche", "Haus", "Hof"] * 10 + ["Haus"], "feeder": ["A"] * 30 + ["B"]}
    pd.DataFrame(homes).to_csv(files["customers"], index=False, encoding="cp1252")
    air = {"date": days["date"].unique(), "temperature": np.linspace(40, 80, 42).round(1)}
    pd.DataFrame(air).to_csv(files["air"], index=False)
    files["prices"].write_text("start,end,p/kWh\n00:00,07:00,10\n07:00,24:00,30\n", "utf-8")
    files["flat"].write_text("start,end,p/kWh\n00:00,24:00,20\n", "utf-8")
    files["store"] = run("ingest", input=files["export"], output=folder / f"{SECRET}-store")
    files["model"] = run("segment", input=files["store"], k=4, output=folder / f"{SECRET}-model")
    return files


def report(job, inputs, output, anonymous):
    run(*JOBS[job].format(**inputs).split(), output=output, anonymous=anonymous)
    pages = sorted(output.rglob("report.html"))
    return "".join(page.read_text("utf-8").partition('id="plotly"')[0] for page in pages)


@pytest.mark.parametrize("job", JOBS)
def test_every_job(job, inputs, tmp_path):
    whole = report(job, inputs, tmp_path / "whole", False)
    anonymous = report(job, inputs, tmp_path / "anonymous", True)
    for private in [SECRET, *([OF_THE_ODD_HOME[job]] if job in OF_THE_ODD_HOME else [])]:
        assert private in whole
        assert private not in anonymous


def test_five_meters_are_enough_and_four_are_not():
    table = Table(["name"], [["four"], ["five"]], meters=np.array([4, 5]))
    figures = Figures([Figure(str(count), day_chart([np.ones(24)], "kW"), meters=count) for count in (4, 5)])
    sections = [Section("All", ["words", table, figures])]
    _, table, figures = anonymised(sections, 9)[0].blocks
    assert table.rows == [["five"]]
    assert [figure.title for figure in figures.figures] == ["5"]
    assert anonymised(sections, 4)[0].blocks == [TOO_FEW]


@pytest.mark.parametrize(("job", "figure"), [("ingest", "day is 79 kWh"), ("bills", "326.34")])
def test_a_report_of_one_home_gives_none_of_its_figures(job, figure, inputs, tmp_path):
    pd.read_csv(inputs["export"]).tail(42).to_csv(tmp_path / "one.csv", index=False)
    one = inputs | {"export": tmp_path / "one.csv"}
    assert figure in report(job, one, tmp_path / "whole", False)
    assert figure not in report(job, one, tmp_path / "anonymous", True)


def test_the_total_less_the_shown_classes_is_not_one_home_s_bill(inputs, tmp_path):
    ids = pd.read_csv(inputs["export"])["meter_id"].unique()
    classes = ["mansions"] * 20 + ["cottages"] * 10 + ["castles"]
    pd.DataFrame({"meter_id": ids, "class": classes}).to_csv(tmp_path / "classes.csv", index=False)
    (tmp_path / "prices.csv").write_text("start,end,p/kWh\n00:00,24:00,30\n02:00,03:00,10\n", "utf-8")
    given = inputs | {"model": tmp_path / "classes.csv", "prices": tmp_path / "prices.csv"}
    whole = report("bills", given, tmp_path / "whole", False)
    anonymous = report("bills", given, tmp_path / "anonymous", True)
    assert [name for name in dict.fromkeys(classes) if name in anonymous] == ["mansions"]
    assert "bills that rise" in whole  # all but the odd home's, whose saving the total would then give
    assert "bills that rise" not in anonymous


@pytest.mark.parametrize(
    ("meters", "hidden"),
    [([9, 6, 1], 7), ([9, 6, 3, 2], 5), ([9, 6, 0], 0), ([9, 6], 0), ([2, 1], 3), ([], 0)],
)
def test_groups_beside_a_total_hide_no_more_than_they_must(meters, hidden):
    meters = np.array(meters, int)
    assert meters[beside_a_total(meters) < 5].sum() == hidden
