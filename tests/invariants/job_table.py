"""Every job that reads readings: its keys, the figures that its user relies on, and their truth.

A new job joins the invariants by one entry in JOBS.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import read_json
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score
from small_town import (
    BILLS_KWH,
    CHARGER_KW,
    CUSTOMERS,
    HEATING_KWH_PER_DEGREE,
    PRICES,
    RATING_KW,
    SOLAR_KW,
)


class Figure(NamedTuple):
    """Values whose index depends on neither the interval nor the numbering of clusters."""

    values: pd.Series
    kind: str  # "amount" scales with the readings, "number" does not; or "verdict", or "partition"
    is_sampled: bool = False  # it comes from random draws or folds
    has_threshold: bool = False  # the manual states an absolute threshold for it
    is_monthly: bool = False  # it depends on where the calendar's months start


def slot_columns(table):
    return table.filter(regex=r"^\d\d:\d\d$")


def by_hour(table):
    """Add the slots of each row up to hours."""
    kwh = slot_columns(table)
    return kwh.T.groupby(lambda slot: slot[:2]).sum().T.stack()


def kinds_of(rows):
    return CUSTOMERS.kind[rows.index.get_level_values("meter_id")].to_numpy()


def ingest_figures(output, delivery):
    days = delivery.read(output / "profiles")
    return {"kWh by meter and hour": Figure(by_hour(days.groupby("meter_id").sum()), "amount")}


def ingest_truth(output, delivery):
    days = delivery.read(output / "profiles")
    assert list(days.index) == list(delivery.kw.index)
    assert_allclose(days, delivery.kwh(), atol=1e-4)


def label_figures(output, delivery):
    return {"clusters": Figure(delivery.read(output / "labels.parquet").cluster, "partition")}


def label_truth(output, delivery):
    """Saved patterns tell the town's kinds apart, and no pattern fits a row of zeros."""
    clusters = delivery.read(output / "labels.parquet").cluster
    assert list(clusters.index) == list(delivery.kw.index)
    if delivery.kw.any(axis=None):
        assert adjusted_rand_score(kinds_of(clusters), clusters) == 1
    else:
        assert set(clusters) == {-1}


def pattern_figures(output, delivery):
    clusters = delivery.read(output / "labels.parquet").cluster
    patterns = pd.read_csv(output / "patterns.csv", index_col="cluster")
    # Clusters may be renumbered, so a pattern is known by the kind of customer that has it most often.
    commonest = pd.crosstab(kinds_of(clusters), clusters.to_numpy()).idxmax(axis=1)
    of_kind = patterns.loc[commonest].set_axis(commonest.index)
    return label_figures(output, delivery) | {"kWh of patterns": Figure(by_hour(of_kind), "amount")}


def pattern_truth(output, delivery):
    """A pattern is the mean of its members, and different patterns are different."""
    clusters = delivery.read(output / "labels.parquet").cluster
    patterns = pd.read_csv(output / "patterns.csv", index_col="cluster").sort_index()
    rows = delivery.kwh().groupby(clusters.index.names).mean()
    assert list(clusters.index) == list(rows.index)
    assert patterns["size"].to_dict() == clusters.value_counts().to_dict()
    assert_allclose(slot_columns(patterns), rows.groupby(clusters).mean(), atol=1e-4)
    assert not slot_columns(patterns).duplicated().any()


def compare_figures(output, delivery):
    scores = pd.read_csv(output / "scores.csv", index_col="k").sort_index()
    return pattern_figures(output / "best", delivery) | {
        "winner": Figure(scores.winner, "verdict"),
        "explained variance": Figure(scores.explained, "number", is_sampled=True),
    }


def compare_truth(output, delivery):
    pattern_truth(output / "best", delivery)


def classify_figures(output, delivery):
    metrics = pd.Series(read_json(output))
    shares = metrics[["accuracy", "balanced_accuracy", "largest_class_share"]].astype(float)
    return {"accuracy": Figure(shares, "number", is_sampled=True)}


def classify_truth(output, delivery):
    """The kinds are equally common and plainly different. Rules need two of them, in rows with some use."""
    metrics = read_json(output)
    used = delivery.kw[delivery.kw.any(axis=1)]
    kinds = set(kinds_of(used))
    assert len(kinds) > 1
    assert metrics["rows"] == len(used)
    assert metrics["largest_class_share"] == pytest.approx(1 / len(kinds))
    assert metrics["accuracy"] > 0.8


def expected_days(output):
    table = pd.read_csv(output / "archetypes.csv")
    table["kind"] = table.archetype.str.removeprefix("kind: ")
    return table.set_index(["kind", "season", "day_type"]).sort_index()


def archetype_figures(output, delivery):
    odds = pd.read_csv(output / "odds_ratios.csv")
    return {
        "kWh of expected days": Figure(by_hour(expected_days(output)), "amount"),
        "significant links": Figure(odds.groupby("value").significant.sum(), "verdict"),
    }


def archetype_truth(output, delivery):
    """An expected day is the mean of the members' readings."""
    kwh = delivery.kwh()
    means = kwh.groupby(kinds_of(kwh)).mean()
    assert_allclose(slot_columns(expected_days(output)), means, atol=1e-4)


def feeder_figures(output, delivery):
    peaks = pd.read_csv(output / "feeder_peaks.csv", index_col="feeder").sort_index()
    drawn = ["expected_peak_kw", "peak_kw_90", "reverse_peak_kw", "reverse_peak_kw_90"]
    return {
        **{name: Figure(peaks[name], "amount", is_sampled=True) for name in drawn},
        "peak_kw": Figure(peaks.peak_kw, "amount", is_sampled=True),
        "kwh": Figure(peaks.kwh, "amount"),
        "recommended_kva": Figure(peaks.recommended_kva, "amount"),
        "hours_over_rating": Figure(peaks.hours_over_rating, "number", is_sampled=True),
        "overload_chance": Figure(peaks.overload_chance, "number", is_sampled=True),
    }


def feeder_truth(output, delivery):
    """A metered feeder has its measured load, and a billed one has the energy of its bills."""
    peaks = pd.read_csv(output / "feeder_peaks.csv", index_col="feeder")
    kwh = delivery.kwh()
    feeders = CUSTOMERS.feeder[kwh.index.get_level_values("meter_id")].to_numpy()
    load_kwh = kwh[feeders == "metered"].groupby("date").sum().to_numpy()
    hours_per_slot = delivery.minutes / 60
    load_kw = load_kwh / hours_per_slot
    hours_over = hours_per_slot * np.sum(np.abs(load_kw) > RATING_KW["metered"])
    billed_kwh = BILLS_KWH.groupby(CUSTOMERS.feeder).sum()
    assert peaks.kwh["metered"] == pytest.approx(load_kwh.sum(), rel=1e-4)
    assert peaks.expected_peak_kw["metered"] == pytest.approx(load_kw.max(), rel=1e-4)
    assert peaks.hours_over_rating["metered"] == hours_over
    assert peaks.kwh["billed"] == pytest.approx(billed_kwh["billed"], rel=1e-4)


def typical_days(output):
    table = pd.read_csv(output / "typical_days.csv")
    return table.groupby(["class", "day_type", "month", table.time.str[:2]]).mean(numeric_only=True)


def typical_figures(output, delivery):
    """Later dates fall into other months, so the months are added up."""
    table = typical_days(output)
    kw = (table.mean_kw * table.days).groupby(["class", "day_type", "time"]).sum()
    days = table.days.groupby(["class", "day_type", "time"]).sum()
    year = pd.read_parquet(output / "year.parquet").set_index(["class", "date"])
    return {
        "mean_kw": Figure(kw / days, "amount"),
        "coefficients": Figure(by_hour(year.groupby("class").sum()), "number", is_monthly=True),
    }


def typical_truth(output, delivery):
    """A class's mean load is that of its members' days."""
    kwh = delivery.kwh()
    table = pd.read_csv(output / "typical_days.csv")
    energy = (table.mean_kw * table.days * delivery.minutes / 60).groupby([table["class"], table.time]).sum()
    assert_allclose(energy.unstack(), kwh.groupby(kinds_of(kwh)).sum(), atol=1e-2)


def weather_figures(output, delivery):
    response = delivery.read(output / "response.parquet")
    return {
        "base_kwh": Figure(response.base_kwh, "amount"),
        "heating_kwh_per_degree": Figure(response.heating_kwh_per_degree, "amount"),
        "cooling_kwh_per_degree": Figure(response.cooling_kwh_per_degree, "amount"),
        "heating_below": Figure(response.heating_below, "number"),
        "response": Figure(response.response, "verdict"),
    }


def weather_truth(output, delivery):
    """Shops heat and nobody else does. A meter needs 30 days with some use."""
    response = delivery.read(output / "response.parquet")
    days = delivery.kw.any(axis=1).groupby("meter_id").sum()
    fitted = response[response.response != "not fitted"]
    assert list(fitted.index) == list(days.index[days >= 30])
    slopes = np.where(kinds_of(fitted) == "shop", HEATING_KWH_PER_DEGREE, 0)
    assert_allclose(fitted.heating_kwh_per_degree, slopes, atol=0.05)


def detect_figures(output, delivery):
    found = delivery.read(output / "equipment.parquet")
    # No car is sought above a mean load of 5 kW.
    return {
        "car": Figure(found.car, "verdict", has_threshold=True),
        "charger_kw": Figure(found.charger_kw, "amount", has_threshold=True),
        "solar": Figure(found.solar[kinds_of(found) == "solar"], "verdict"),
        "solar elsewhere": Figure(found.solar[kinds_of(found) != "solar"], "verdict", has_threshold=True),
        "solar_kw": Figure(found.solar_kw, "amount"),
    }


def detect_truth(output, delivery):
    """A verdict needs 28 days with some use, in readings of an hour or less."""
    found = delivery.read(output / "equipment.parquet")
    days = delivery.kw.any(axis=1).groupby("meter_id").sum()
    can_tell = (days >= 28) & (delivery.minutes <= 60)
    for device in ("car", "solar"):
        verdicts = np.where(kinds_of(found) == device, "yes", "no")
        assert list(found[device]) == list(np.where(can_tell, verdicts, "cannot tell"))
    assert_allclose(found.charger_kw[found.car == "yes"], CHARGER_KW, rtol=0.1)
    assert_allclose(found.solar_kw[found.solar == "yes"], SOLAR_KW, rtol=0.15)


def price_figures(output, delivery):
    bills = delivery.read(output / "bills.parquet")
    rates = delivery.read(output / "rates.parquet")
    return {
        **{name: Figure(bills[name], "amount") for name in ("real_time_bill", "bill", "energy")},
        "gain_against_flat": Figure(bills.gain_against_flat, "amount"),
        "rate": Figure(rates.rate, "number"),
        "groups": Figure(rates.group, "partition"),
    }


def price_truth(output, delivery):
    """The real-time bill is each hour's energy at that hour's price."""
    bills = delivery.read(output / "bills.parquet")
    true = (delivery.kw @ PRICES).groupby("meter_id").sum()
    assert list(bills.index) == list(true.index)
    assert_allclose(bills.real_time_bill, true, rtol=1e-4)


TARIFF = {
    "standing": {"per_day": 0.5},
    "energy": [{"price": 0.2}, {"price": 0.45, "start": "16:00", "end": "19:00"}],
    "demand": 3,
    "export": 0.05,
}


def bills_figures(output, delivery):
    bills = delivery.read(output / "bills.parquet")
    amounts = ("import_kwh", "export_kwh", "energy", "export", "bill_against")
    return {name: Figure(bills[name], "amount") for name in amounts} | {
        "standing": Figure(bills.standing, "number"),
        "demand": Figure(bills.demand, "amount", is_monthly=True),
    }


def bills_truth(output, delivery):
    """Each charge follows from the hours' power. Daily totals hide that, and the job must say so."""
    bills = delivery.read(output / "bills.parquet")
    kw = delivery.kw
    assert_allclose(bills.standing, 0.5 * kw.groupby("meter_id").size())
    assert_allclose(bills.import_kwh - bills.export_kwh, kw.sum(axis=1).groupby("meter_id").sum(), rtol=1e-4)
    is_warned = "readings_too_coarse" in {notice["code"] for notice in read_json(output)["notices"]}
    assert is_warned == (delivery.minutes > 60)
    if is_warned:
        return
    dates = kw.index.get_level_values("date")
    peaks = kw.max(axis=1).groupby(["meter_id", dates.month]).transform("max")
    assert_allclose(bills.demand, (3 * peaks / dates.days_in_month).groupby("meter_id").sum(), rtol=1e-4)
    assert_allclose(bills.energy, (kw.clip(0) @ PRICES / 100).groupby("meter_id").sum(), rtol=1e-4)
    assert_allclose(bills.export, 0.05 * (-kw).clip(0).sum(axis=1).groupby("meter_id").sum(), rtol=1e-4)


class Job(NamedTuple):
    figures: Callable
    assert_true: Callable
    keys: dict
    needs: tuple = ()  # the keys that a delivery supplies, beside the readings
    model: str | None = None  # the job whose output is this one's model


SMALL_STUDY = {"k": [2, 3], "methods": "kmeans", "normalise": "unit", "prebin": "none", "stability_runs": 0}

JOBS = {
    "ingest": Job(ingest_figures, ingest_truth, {}),
    "segment": Job(pattern_figures, pattern_truth, {"k": 3}),
    "cluster": Job(pattern_figures, pattern_truth, {"k": 3}),
    "compare": Job(compare_figures, compare_truth, SMALL_STUDY),
    "assign": Job(label_figures, label_truth, {}, model="cluster"),
    "classify": Job(classify_figures, classify_truth, {}, model="cluster"),
    "archetypes": Job(
        archetype_figures, archetype_truth, {"attributes": ["kind"]}, ("customers",), "segment"
    ),
    "feeder": Job(
        feeder_figures, feeder_truth, {"bill_end": "inclusive"}, ("customers", "sizes_kva"), "segment"
    ),
    "typical": Job(typical_figures, typical_truth, {"by": "kind", "year": 2025}, ("classes",)),
    "weather": Job(weather_figures, weather_truth, {}, ("temperature",)),
    "detect": Job(detect_figures, detect_truth, {}),
    "bills": Job(bills_figures, bills_truth, {"tariff": TARIFF, "against": 0.25}),
    "price": Job(price_figures, price_truth, {"level": "customer", "k": 3}, ("prices",)),
}
