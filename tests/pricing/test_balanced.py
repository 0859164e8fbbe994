from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import read_json, run

from gpujobs.pricing import grouping
from gpujobs.pricing.money import currency_in


@pytest.mark.parametrize("seed", range(10))
def test_balanced_runs_are_the_longest_that_fit(seed, monkeypatch):
    monkeypatch.setattr(grouping, "RUN_VALUES", 7)
    rng = np.random.default_rng(seed)
    mci, energy, rho = np.sort(rng.lognormal(size=80)), rng.lognormal(size=80), rng.uniform(0.05, 1)

    def fits(start, stop):
        return np.abs(mci[start:stop] - np.average(mci[start:stop], weights=energy[start:stop])).max() <= rho

    for start, stop in pairwise(grouping.balanced(mci, lambda a, b: (mci[a:b], energy[a:b]), rho)):
        assert stop == max(end for end in range(start + 1, 81) if fits(start, end))


@pytest.mark.parametrize("choice", [{"rho": 1.5}, {"groups": 4}])
def test_revenue_equals_cost_and_gkcs_gap_is_in_money(choice, table, tmp_path):
    pd.DataFrame({"hour": range(24), "price (p/kWh)": 5 + np.arange(24) ** 2 / 9}).to_csv(
        tmp_path / "p.csv", index=False
    )
    for kind in ("balanced", "gkc"):
        out = run(
            "price",
            input=table,
            prices=tmp_path / "p.csv",
            grouping=kind,
            audit=False,
            output=tmp_path / kind,
            **choice,
        )
        rates, metrics = pd.read_parquet(out / "rates.parquet"), read_json(out)
        gap = (rates.rate - rates.mci) @ rates.energy / 100
        assert (rates.rate - rates.mci).abs().max() <= metrics["rho"] + 1e-9 and metrics[
            "groups"
        ] <= choice.get("groups", 99)
        assert metrics["currency"] == "GBP" and metrics["revenue_gap"] == pytest.approx(gap, abs=1e-6)
        assert kind == "gkc" or abs(gap) < 1e-6


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("price", ("", 1)),
        ("price_eur_per_mwh", ("EUR", 1e-3)),
        ("£/kWh", ("GBP", 1)),
        ("ct/kWh", ("cents", 1)),
        ("p", ("", 1)),
        ("RRP $/MWh", ("$", 1e-3)),
    ],
)
def test_currencies(text, expected):
    assert currency_in([text]) == expected
