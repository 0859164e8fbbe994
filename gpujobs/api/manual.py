"""What the docstring of each job's function adds to its keys: its result, its papers and an example."""

from typing import NamedTuple

from gpujobs.references import CUI, KIM, RAMOS, SUN, TOUSSAINT

READINGS = """\
>>> import numpy as np, pandas as pd, gpujobs
>>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
>>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
>>> noise = np.random.default_rng(0).random(peaks.shape) / 4
>>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
"""
SEGMENTS = ">>> segments = gpujobs.segment(readings, k=2)\n"


class Page(NamedTuple):
    returns: str
    papers: list[str]
    example: str  # which follows READINGS


PAGES = {
    "ingest": Page(
        "The store. `.profiles` has one row per meter and day, and `.quality` counts what was dropped or "
        "filled. With `dry_run`, the preview as text.",
        [RAMOS],
        ">>> gpujobs.ingest(readings).profiles.shape\n(1180, 26)",
    ),
    "store": Page(
        "The report. `.metrics` has the status, and `.coverage` the meters on each date. With `dry_run`, a "
        "text.",
        [],
        '>>> gpujobs.store(gpujobs.ingest(readings), action="erase", meters=["home0"]).metrics["meters"]\n19',
    ),
    "segment": Page(
        "`.customers` has each customer's segment and figures, `.segments` their sums, and `.typical_days` "
        "the segments' mean days by season and day type.",
        [RAMOS],
        '>>> gpujobs.segment(readings, k=2).patterns["size"].tolist()\n[10, 10]',
    ),
    "cluster": Page(
        "`.labels` has each row's pattern, and `.patterns` each pattern's size and mean day.",
        [TOUSSAINT, SUN, KIM, RAMOS],
        '>>> gpujobs.cluster(readings, k=2).patterns["size"].tolist()\n[590, 590]',
    ),
    "compare": Page(
        "`.scores` ranks the candidates, and `.labels` and `.patterns` are the winner's.",
        [TOUSSAINT, SUN, KIM, RAMOS],
        '>>> study = gpujobs.compare(readings, methods="kmeans", k=[2, 5], normalise="unit", prebin="none")\n'
        '>>> sorted(study.scores["k"])\n[2, 5]',
    ),
    "assign": Page(
        "`.labels` has each row's pattern, and `.unfit` the rows that are far from every pattern.",
        [],
        SEGMENTS + ">>> len(gpujobs.assign(readings, model=segments).labels)\n20",
    ),
    "classify": Page(
        "`.metrics` has the classifier's accuracy. When a classifier is applied, `.labels` has the classes.",
        [RAMOS, KIM],
        SEGMENTS + '>>> gpujobs.classify(segments).metrics["accuracy"]\n1.0',
    ),
    "archetypes": Page(
        "`.odds_ratios` links each attribute's values to the patterns.",
        [TOUSSAINT],
        SEGMENTS + '>>> kinds = pd.DataFrame({"meter_id": readings.columns, "kind": ["a", "b"] * 10})\n'
        ">>> odds = gpujobs.archetypes(segments, customers=kinds).odds_ratios\n"
        ">>> sorted(odds.query(\"attribute == 'kind' and significant and linked\")[\"value\"])\n['a', 'b']",
    ),
    "typical": Page(
        "`.typical_days` has each class's load by month, day type and time, with confidence bands. `.year` "
        "has its share of the year's energy per date and slot.",
        [KIM, RAMOS],
        SEGMENTS + ">>> year = gpujobs.typical(readings, classes=segments, year=2026).year\n"
        '>>> year.groupby("class").sum(numeric_only=True).sum(axis=1).round(6).tolist()\n[1.0, 1.0]',
    ),
    "feeder": Page(
        "`.peaks` has each feeder's expected peak and its bound, and `.loads` its kWh per date and slot. "
        "With `add`, there are also `.scenarios` and `.headroom`.",
        [KIM],
        SEGMENTS
        + '>>> bills = pd.DataFrame({"meter_id": ["a"], "feeder": "F1", "month": "2025-01", "kwh": 120})\n'
        ">>> gpujobs.feeder(segments, customers=bills).peaks[\"feeder\"].tolist()\n['F1']",
    ),
    "weather": Page(
        "`.response` has each meter's base load, and its slopes for heating and cooling.",
        [],
        '>>> air = pd.DataFrame({"date": times[::24], "temperature": np.linspace(-5, 20, 59)})\n'
        ">>> gpujobs.weather(readings, temperature=air).response[\"response\"].mode().item()\n'neither'",
    ),
    "detect": Page(
        "`.equipment` says who seems to have a car or solar panels, and `.suspect_meters` which meters seem "
        "broken.",
        [],
        '>>> readings.loc[(times.day % 4 == 0) & (times.hour >= 21), "home3"] += 7.2\n'
        ">>> gpujobs.detect(readings).equipment.query(\"car == 'yes'\")[\"meter_id\"].tolist()\n['home3']",
    ),
    "price": Page(
        "`.groups` has each group's rate, `.rates` each row's group, and `.bills` each customer's bill.",
        [CUI],
        '>>> prices = pd.DataFrame({"hour": range(24), "price": [10] * 17 + [30] * 7})\n'
        '>>> len(gpujobs.price(readings, prices=prices, level="customer", k=2).groups)\n2',
    ),
    "bills": Page(
        "`.bills` has each customer's bill by component. With `against`, `.changes` has each segment's.",
        [],
        '>>> tariff = {"standing": {"per_day": 0.5}, "energy": 0.24}\n'
        '>>> gpujobs.bills(readings, tariff=tariff).bills["standing"].unique().tolist()\n[29.5]',
    ),
}
