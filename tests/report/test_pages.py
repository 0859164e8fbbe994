import numpy as np
import pytest
from helpers import profile_frame, run

from gpujobs.report.charts import day_chart
from gpujobs.report.page import Figure, Figures, Section, Shaded, Table, counted, number
from gpujobs.report.rendering import write_report


def test_an_anonymous_report_has_no_id_and_no_single_curve(tmp_path):
    frame = profile_frame(meters=31).assign(meter_id=lambda rows: "home" + rows.meter_id)
    frame.loc[frame.meter_id == "home0030", "15:00"] = 77.75  # a pattern of one meter
    frame.loc[5, "03:00"] = np.nan
    frame.to_csv(export := tmp_path / "home0003.csv", index=False)
    for anonymous in (False, True):
        page = (
            run("cluster", input=export, k=4, anonymous=anonymous, output=tmp_path / str(anonymous))
            / "report.html"
        ).read_text("utf-8")
        ours = page.partition('id="plotly"')[0]
        assert ("home00" in ours, "77.75" in ours, "evening peak" in ours) == (
            not anonymous,
            not anonymous,
            True,
        )


def test_a_huge_run_gives_a_small_page_that_says_what_it_leaves_out(tmp_path):
    rng = np.random.default_rng(0)
    figures = [Figure("day", day_chart(rng.random((8, 1440)), "kW")) for _ in range(500)]
    table = Table(list(map(str, range(300))), [[Shaded("1", 0.5)] * 300] * 3000)
    write_report(tmp_path, "Large", [Section("All", [Figures(figures), table])])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        len(page) < 8e6 and "of 500 charts" in page and "of 3,000 rows" in page and "of 300 columns" in page
    )


@pytest.mark.parametrize(
    ("value", "text"),
    [(-5.47e-12, "0"), (-0.0, "0"), (1.234e-5, "0.0000123"), (999.7, "1,000"), (99.96, "100"), (2.5, "2.5")],
)
def test_a_number_has_no_exponent_and_no_negative_zero(value, text):
    assert number(value) == text


def test_one_of_anything_is_singular():
    found = [counted(1, words) for words in ("groups", "days left out", "billed customers", "feeder-days")]
    assert found == ["1 group", "1 day left out", "1 billed customer", "1 feeder-day"]
