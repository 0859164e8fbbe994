from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import in_order, profile_frame, read_json, refused, run, saved, slots
from numpy.testing import assert_allclose

from gpujobs.compute.arrays import to_device, to_host, using_backend
from gpujobs.compute.kernels import least_disguise
from gpujobs.pricing import grouping
from gpujobs.pricing.audit import mci_disguise
from gpujobs.pricing.tariff import Tariff


def error_of(cuts, mci, energy, rho):
    total = 0
    for own in (slice(*ends) for ends in pairwise(cuts)):
        if np.ptp(mci[own]) > 2 * rho:
            return np.inf
        rate = np.clip(np.average(mci[own], weights=energy[own]), mci[own].max() - rho, mci[own].min() + rho)
        total += energy[own] @ (mci[own] - rate) ** 2
    return total


@pytest.mark.parametrize("seed", range(40))
def test_groupings_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    mci = np.unique(rng.integers(-20, 20, 1 + seed % 13)) / 4
    n, energy, rho = len(mci), rng.lognormal(0, 1.5, len(mci)), rng.choice([0, 0.5, 1, 1.75])
    every = [[0, *inner, n] for size in range(n) for inner in combinations(range(1, n), size)]
    fewest, least = min(
        (len(cuts), error) for cuts in every if (error := error_of(cuts, mci, energy, rho)) < np.inf
    )
    greedy, bisected, best = (
        grouping.gkc(mci, rho),
        grouping.skc(mci, rho),
        grouping.optimal(mci, lambda a, b: (mci[a:b], energy[a:b]), rho),
    )
    assert fewest == len(greedy) == len(best) <= len(bisected) and greedy[-1] == n
    assert max(error_of(cuts, mci, energy, rho) for cuts in (greedy, bisected)) < np.inf
    assert error_of(best, mci, energy, rho) == pytest.approx(least, abs=1e-9)
    widest = min(max(np.ptp(mci[a:b]) for a, b in pairwise(cuts)) for cuts in every if len(cuts) <= 4)
    assert grouping.least_rho(mci, 3) == pytest.approx(widest / 2)


def check_effort(backend):
    rng = np.random.default_rng(0)
    X, centres = rng.dirichlet(np.ones(24), 60).astype("f4"), rng.dirichlet(np.ones(24), 5)
    groups, mu = (
        np.square(X[:, None] - centres).sum(axis=2).argmin(axis=1).astype("i4"),
        np.linspace(0, 1, 4001)[:, None],
    )
    with using_backend(backend):
        found = map(to_host, least_disguise(to_device(X), to_device(groups), centres, np.arange(5), 0.1))
    for d, u, effort, target, best in zip(X, groups, *found, strict=True):
        grid = [
            mu[
                (
                    np.abs((1 - mu) * d + mu * c - centres[u]).sum(axis=1)
                    >= np.abs((1 - mu) * (d - c)).sum(axis=1)
                ).argmax(),
                0,
            ]
            for c in centres[:u]
        ]
        assert effort == pytest.approx(min(grid, default=np.inf), abs=2.6e-4)
        assert (target, best) == (
            np.argmin(grid) if u else -1,
            next((n for n, e in enumerate(grid) if e <= 0.1), -1),
        )


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_effort_equals_a_grid_search(backend):
    check_effort(backend)


def test_effort_on_a_device(gpu):
    check_effort("cuda")


@pytest.fixture
def market(tmp_path):
    """Half-hourly prices, some negative, for hourly days; the last two dates have none."""
    frame = profile_frame()
    frame.iloc[:3, 2:], frame.loc[50, "12:00"] = 0, -2
    times = pd.date_range("2024-01-01", periods=38 * 48, freq="30min")
    price = (np.random.default_rng(0).normal(5, 6, len(times)) + 12 * (times.hour > 16)).round(2)
    pd.DataFrame({"timestamp": times, "price": price}).to_csv(tmp_path / "prices.csv", index=False)
    days = frame[frame.date < "2024-02-08"][3:].copy()
    kwh = days[slots(60)].to_numpy(float)
    days["bill"], days["l1"] = (
        (kwh * price.reshape(38, 24, 2).mean(axis=2)[days.date.dt.day_of_year - 1]).sum(axis=1),
        abs(kwh).sum(axis=1),
    )
    return {"input": saved(frame, tmp_path / "a.parquet"), "prices": tmp_path / "prices.csv"}, days


def rates(folder, name="rates"):
    return in_order(pd.read_parquet(folder / f"{name}.parquet"))


@pytest.mark.parametrize("kind", ["gkc", "optimal", "skc"])
def test_rates_keep_every_promise(market, kind, out):
    keys, days = market
    found, metrics = (
        rates(run("price", output=out, grouping=kind, rho=0.4, theta=0.3, k=4, **keys)),
        read_json(out),
    )
    assert_allclose(found.mci * days.l1.to_numpy(), days.bill, rtol=1e-9)
    assert (found.mci - found.rate).abs().max() <= 0.4 + 1e-9 and not found.outside_guarantee.any()
    assert (
        metrics["dropped"]
        == {"zero": 3, "no_price": 24}
        == rates(out, "unpriced").reason.value_counts().to_dict()
    )
    assert (
        0 < rates(out, "audit").best_gain.max() == metrics["audit"][kind]["smoothness"] <= 0.4 * (1 + 1 / 0.7)
    )
    assert (
        metrics["revenue"]["tariff"]
        == pytest.approx(found.rate @ found.energy)
        == pytest.approx(rates(out, "bills").bill.sum())
    )
    shapes = pd.DataFrame(days[slots(60)].to_numpy() / days[["l1"]].to_numpy())
    diversity = (
        (shapes - shapes.groupby(found.group).transform("mean")).abs().sum(axis=1).groupby(found.group).mean()
    )
    assert_allclose(pd.read_csv(out / "groups.csv").diversity, diversity, atol=1e-5)


def test_gains_and_losses_against_a_flat_rate_add_up_from_the_bills(market, out):
    run("price", output=out, rho=0.4, audit=False, **market[0])
    gains = rates(out, "bills").gain_against_flat
    assert read_json(out)["against_flat"] == pytest.approx(
        {
            "customers": len(gains),
            "gainers": (gains > 0).sum(),
            "losers": (gains < 0).sum(),
            "gained": gains.clip(lower=0).sum(),
            "lost": -gains.clip(upper=0).sum(),
        }
    )


def test_customers_a_count_of_groups_and_a_saved_tariff(market, tmp_path, out):
    keys, days = market
    found, totals = (
        rates(run("price", output=out, level="customer", groups=3, **keys)),
        days.groupby("meter_id")[["bill", "l1"]].sum(),
    )
    assert_allclose(found.mci, totals.bill / totals.l1)
    assert found.group.nunique() == 3 and "date" not in found
    new = pd.concat([pd.read_parquet(keys["input"]), profile_frame(meters=1).assign(meter_id="0012")])
    new.loc[new.meter_id == "0012", slots(60)] = np.eye(24, dtype="f4")[20] + 0
    new.loc[new.meter_id == "0012", "12:00"] = -9
    again = rates(
        run("price", input=saved(new, tmp_path / "new.parquet"), model=out, output=tmp_path / "new")
    )
    assert (
        again.group[:12].equals(found.group)
        and again.outside_guarantee[12]
        and not again.outside_guarantee[:12].any()
    )


def test_profile_groups_can_be_gamed_beyond_the_bound(tmp_path, out):
    frame = profile_frame(meters=1, days=300)
    frame[slots(60)] = (
        0.1
        + np.linspace(0, 1, 300)[:, None] * np.eye(24)[18]
        + np.linspace(1, 0, 300)[:, None] * np.eye(24)[3]
    )
    (tmp_path / "day.csv").write_text(
        "time;Preis\n" + "".join(f"{h + 1}:00;{40 if h == 18 else 5},5\n" for h in range(24)),
        "utf-8",
        newline="",
    )
    run(
        "price",
        input=saved(frame, tmp_path / "a.parquet"),
        prices=tmp_path / "day.csv",
        output=out,
        grouping="profile",
        k=3,
        rho=0.1,
    )
    audit, found = read_json(out)["audit"], rates(out)
    assert audit["profile"]["smoothness"] > 10 * audit["gkc"]["bound"]
    assert_allclose(found.mci, 5.5 + 35 * frame["18:00"] / 3.4, rtol=1e-6)
    assert_allclose(found.rate, found.groupby("group").mci.transform("mean"))


@pytest.mark.parametrize("days", [1, 5])
def test_a_single_customer_and_ties(days, tmp_path, out):
    frame = profile_frame(meters=1, days=days).assign(**dict.fromkeys(slots(60), 1.0))
    found = rates(
        run("price", input=saved(frame, tmp_path / "a.parquet"), a=2, b=-5, output=out, grouping="optimal")
    )
    assert found.rate.tolist() == [-3] * days


def test_the_cost_model_is_fitted_through_spikes(table, tmp_path, out, capsys):
    rng, times = np.random.default_rng(0), pd.date_range("2030-01-01 00:05", periods=2880, freq="5min")
    demand = rng.uniform(5000, 9000, 2880)
    price = np.where(rng.random(2880) < 0.02, 15_000, 0.02 * demand - 60 + rng.normal(0, 5, 2880))
    pd.DataFrame({"REGION": "N", "SETTLEMENTDATE": times, "TOTALDEMAND": demand, "RRP": price}).to_csv(
        path := tmp_path / "market.csv", index=False
    )
    fit = read_json(run("price", input=table, fit=path, output=out, audit=False))["cost_model"]
    assert (fit["a"], fit["b"], fit["spikes"]) == pytest.approx(
        (0.02, -60, (price == 15_000).sum()), rel=0.03
    )
    assert "typical_day=true" in refused(
        capsys, "price", input=table, fit=path, load=path, output=tmp_path / "b"
    )
    found = rates(
        run("price", input=table, fit=path, load=path, typical_day=True, output=tmp_path / "b", audit=False)
    )
    curve, kwh = (
        fit["a"] * demand.reshape(10, 24, 12).mean(axis=(0, 2)) + fit["b"],
        profile_frame()[slots(60)],
    )
    assert_allclose(found.mci, kwh @ curve / kwh.sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_mci_audit_equals_a_search_of_every_group(seed):
    rng, rho = np.random.default_rng(seed), 0.5
    rate = np.sort(rng.uniform(0, 12, 30).round(seed % 3))
    low, high = (rate + sign * rho * rng.random(30) * (rng.random(30) < 0.7) for sign in (-1, 1))
    groups, theta = rng.integers(30, size=300), rng.uniform(0, 0.95)
    mci = rng.uniform(low[groups], high[groups]) + rng.choice([0, -3, 3], 300, p=[0.8, 0.1, 0.1])
    found = mci_disguise(mci, groups, Tariff("skc", rho, low, high, rate, rate, np.zeros(30), None), theta)
    for value, own, effort, target, best in zip(mci, groups, *found, strict=True):
        options = [
            (0 if value <= high[n] else (value - high[n]) / (value - rate[n]), n)
            for n in range(30)
            if rate[n] < rate[own] and value >= rate[n] - rho
        ]
        assert (effort, target) == min(options, default=(np.inf, -1))
        assert best == min((n for mu, n in options if mu <= theta), default=-1)
