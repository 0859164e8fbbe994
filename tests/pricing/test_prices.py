"""Reading a day of prices, and fitting the cost model."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

from gpujobs.ingestion.settings import ReadSettings
from gpujobs.pricing.price_tables import PriceReader, TableKeys
from gpujobs.pricing.prices import fit_cost_model

HOURS = np.arange(24)
STARTS = [f"{hour:02}:00" for hour in HOURS]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"time": STARTS[1:] + STARTS[:1], "price": HOURS}),
        pd.DataFrame({"time": STARTS, "price": HOURS})[::-1],
        pd.DataFrame({"valid": STARTS, "price": HOURS}).sample(frac=1, random_state=0),
        pd.DataFrame({"hour": HOURS + 1, "price": HOURS}).sample(frac=1, random_state=0),
    ],
    ids=["ends", "backwards", "clocks under any header", "numbered hours"],
)
def test_a_days_prices_land_in_their_own_hours(table, tmp_path):
    table.to_csv(tmp_path / "prices.csv", index=False)
    curves = PriceReader(ReadSettings()).curves(str(tmp_path / "prices.csv"), "prices", "price", TableKeys())
    assert curves.values.tolist() == [HOURS.tolist()]


def test_the_cost_model_is_scipys_regression_without_the_spikes():
    rng = np.random.default_rng(0)
    demand = rng.uniform(5000, 9000, 500)
    price = 0.01 * demand + 20 + rng.uniform(-8, 8, 500)
    price[:4] = 3000
    expected = linregress(demand[4:], price[4:])
    found = fit_cost_model(demand, price)
    assert found["spikes"] == 4
    assert found["a"] == pytest.approx(expected.slope)
    assert found["b"] == pytest.approx(expected.intercept)
    assert found["r_squared"] == pytest.approx(expected.rvalue**2)
    assert found["r_squared_with_spikes"] < 0.1
