"""From the `price` job's keys to prices by date and slot."""

from dataclasses import replace

import numpy as np

from gpujobs.errors import InputError
from gpujobs.options import option, settings
from gpujobs.pricing.prices import CostModel, Curves, fit_cost_model, read_curves, summed_load
from gpujobs.profiles.rows import Rows
from gpujobs.workflow.settings import Selecting


@settings
class PriceTables:
    price: str | None = option(None, "the column of prices")
    demand: str | None = option(None, "the column of demand")
    unit: str | None = option(None, "of the prices, such as p/kWh or EUR/MWh; null is what their table says")
    stamp: str | None = option(None, "start or end: which end of its interval a stamp marks")


@settings
class Pricing(Selecting):
    model: str | None = option(None, "a run of price, to rate new customers by its tariff")
    prices: str | None = option(None, "a table of timestamp and price, or one day's curve")
    a: float | None = option(None, "or the slope of the cost model, price = a * load + b")
    b: float | None = option(None, "the cost model's intercept")
    fit: str | None = option(None, "or a table of timestamp, demand and price, to fit a and b")
    load: str | None = option(
        None, "a table of system load for the cost model; null sums the profiles, in kW"
    )
    load_scale: float | None = option(
        None, "multiplies the load; with fit= and no load=, null matches the mean demand"
    )
    typical_day: bool = option(False, "price every date by the mean day of the prices")
    tables: PriceTables = option(PriceTables(), "for prices, fit and load, where they are not plain")


def check_sources(config: Pricing) -> None:
    """Refuse settings that give the prices in no way, or in several."""
    sources = [
        config.prices is not None,
        config.fit is not None,
        config.a is not None or config.b is not None,
    ]
    if sum(sources) != 1 and not (config.model and not any(sources)):
        raise InputError("Give prices one way: prices=TABLE, fit=TABLE of demand and price, or a= and b=.")
    if (config.a is None) != (config.b is None) or not np.isfinite([config.a or 0, config.b or 0]).all():
        raise InputError("The cost model needs both a= and b=, as finite numbers.")
    if config.load and not any(sources[1:]):
        raise InputError("load= is for the cost model. Add fit=, or a= and b=.")


def _read(config: Pricing, key: str, meaning: str) -> Curves:
    return read_curves(
        getattr(config, key), key, meaning, getattr(config.tables, meaning), config.tables.stamp, config.read
    )


def prices_of(
    config: Pricing, days: Rows, saved: Curves | None
) -> tuple[Curves, CostModel | None, list[str]]:
    """Return the prices at the days' interval, the cost model's fit if any, and what a reader should know."""
    fit = None
    notes = []
    a = config.a
    b = config.b
    unit = ""
    if config.fit:
        fitted = _read(config, "fit", "price")
        demand = _read(config, "fit", "demand").values
        price = fitted.values
        unit = fitted.unit
        if np.array_equal(demand, price, equal_nan=True):
            raise InputError(
                f"fit={config.fit} needs a column of demand and another of price. For prices alone, "
                "use prices=."
            )
        fit = fit_cost_model(demand, price)
        a = fit["a"]
        b = fit["b"]
    if a is not None and b is not None:
        load = _read(config, "load", "demand") if config.load else summed_load(days)
        scale = config.load_scale
        if scale is None and fit and not config.load and load.values.size:
            scale = fit["mean_demand"] / load.values.mean()
            notes.append(
                f"System load is the profiles' sum, times {scale:,.4g} to match the fitted demand's mean."
            )
        prices = Curves(a * (scale or 1) * load.values + b, load.dates, unit)
    else:
        prices = saved if saved and not config.prices else _read(config, "prices", "price")
    if not prices.values.size:
        raise InputError("Every day is all zero, so there is no load to price.")
    prices = replace(prices, unit=config.tables.unit or prices.unit)
    prices = prices.typical() if config.typical_day else prices
    if prices.dates is None:
        notes.append("One day's curve prices every date.")
    return prices.at_interval(days.interval), fit, notes
