"""From the `price` job's keys to prices by date and slot."""

from dataclasses import replace

import numpy as np

from gpujobs.errors import ALL_ZERO, InputError
from gpujobs.notices import notice
from gpujobs.options import option, settings
from gpujobs.pricing.money import currency_in, factor_between, kwh_priced
from gpujobs.pricing.price_tables import PriceReader
from gpujobs.pricing.prices import CostModel, Curves, fit_cost_model, summed_load
from gpujobs.pricing.tariff_files import is_tariff_file, read_tariff
from gpujobs.profiles.calendar import day_number
from gpujobs.profiles.rows import Rows
from gpujobs.report.page import listing
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow.context import table_in
from gpujobs.workflow.tariffs import TariffTables, UsingTariffs, too_coarse


@settings
class PriceTables(TariffTables):
    demand: str | None = option(None, "the column of demand")


@settings
class Pricing(UsingTariffs):
    model: str | None = option(None, "a run of price, to rate new customers by its tariff")
    prices: str | None = option(
        None, "a table of timestamp and price, one day's curve, time-of-use bands, or a tariff file"
    )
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
    tables: PriceTables = option(PriceTables(), "how to read prices, fit and load, if it cannot be detected")
    against: str | None = option(None, "other prices, to give each customer's bill under both")
    segments: str | None = option(
        None, "for against=: a run of segment, or a table of meter_id and segment; null is by mean day"
    )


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
    config.tables.check()
    if config.segments and not config.against:
        raise InputError("segments= is for the comparison of two tariffs. Add against=.")
    if config.load and not any(sources[1:]):
        raise InputError("load= is for the cost model. Add fit=, or a= and b=.")


def _read(config: Pricing, reader: PriceReader, key: str, meaning: str) -> Curves:
    """Read the table of a setting, or the energy prices of its tariff file."""
    name = table_in(key, getattr(config, key))
    keys = config.tables.of(key)
    if meaning == "demand":
        keys = keys._replace(column=config.tables.demand, column_key="tables.demand")
    if key not in ("prices", "against") or not is_tariff_file(name):
        return reader.curves(name, key, meaning, keys)
    tariff = read_tariff(name, key, reader, keys)
    if "energy" not in tariff.document:
        raise InputError(f"{name} has no price of energy. For its other charges, use the job bills.")
    if others := tariff.other_charges:
        text = f"price uses only the energy prices of {key}=. For its {listing(others)}, use the job bills."
        reader.notices.append(notice("charge_not_used", text))
    return replace(tariff.energy, unit=tariff.currency and f"{tariff.currency}/kWh")


def _at_interval(prices: Curves, interval: int, key: str, reader: PriceReader) -> Curves:
    """Return one price per reading, and say so if the readings are too coarse for the prices."""
    if interval == MINUTES_PER_DAY and prices.changes_within(interval):
        raise InputError(
            f"The readings are daily totals, which do not show the time of use that {key}= depends on. Use "
            "finer readings, or one price per day."
        )
    reader.notices += too_coarse(prices, interval, key)
    return prices.at_interval(interval)


def prices_of(
    config: Pricing, reader: PriceReader, days: Rows, saved: Curves | None
) -> tuple[Curves, CostModel | None]:
    """Return the prices at the days' interval, and the cost model's fit if any."""
    fit = None
    notes = reader.notes
    a = config.a
    b = config.b
    unit = ""
    if config.fit:
        alone = PriceReader(config.read, reader.zone or "UTC")  # its two columns need no clock to match
        fitted = _read(config, alone, "fit", "price")
        demand = _read(config, alone, "fit", "demand").values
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
        if config.load:
            load = _read(config, reader, "load", "demand")
        else:
            load = summed_load(days)
        scale = config.load_scale
        if scale is None and fit and not config.load and load.values.size:
            scale = fit["mean_demand"] / load.values.mean()
            notes.append(
                f"System load is the profiles' sum, times {scale:,.4g} to match the fitted demand's mean."
            )
        prices = replace(load, values=a * (scale or 1) * load.values + b, unit=unit, zone=None)
    else:
        if saved and not config.prices:
            prices = saved
        else:
            prices = _read(config, reader, "prices", "price")
    if not prices.values.size:
        raise InputError(ALL_ZERO)
    if prices is saved and saved.dates is not None and saved.zone and reader.zone not in (None, saved.zone):
        reader.notices.append(
            notice(
                "saved_prices_clock",
                f"The saved prices are on the clock of {saved.zone}, and the readings on that of "
                f"{reader.zone}. If those differ, give prices=.",
            )
        )
    zone = reader.zone if reader.follows_changes else prices.zone
    prices = replace(prices, zone=zone)
    if config.tables.unit and not config.prices:  # a table's reader has applied it
        prices = replace(prices, unit=config.tables.unit)
    if config.typical_day:
        prices = prices.typical()
    if prices.dates is None and not prices.weekly:
        notes.append("One day's curve prices every date.")
    currency = currency_in([prices.unit])
    if currency.name and not kwh_priced(prices.unit):
        reader.notices.append(
            notice(
                "price_unit_assumed",
                f"The prices name no unit of energy, and are taken as {currency.name} a kWh. If they are "
                "not, set tables.unit.",
            )
        )
    return _at_interval(prices, days.interval, "load" if config.load else "prices", reader), fit


def both_tariffs(config: Pricing, reader: PriceReader, prices: Curves, days: Rows) -> tuple[Curves, Curves]:
    """Read against= in the prices' unit, and return both tariffs on the dates that both have."""
    against = _read(config, reader, "against", "price")
    units = prices.unit, against.unit
    ours, theirs = (currency_in([unit]) for unit in units)
    if (factor := factor_between(*units)) is None:
        raise InputError(
            f"The prices are in {ours.name}, and against={config.against} is in {theirs.name}. Convert one "
            "of them."
        )
    if bool(ours.name) != bool(theirs.name) or [kwh_priced(unit) for unit in units].count(None) == 1:
        reader.notices.append(
            notice(
                "shared_unit_assumed",
                "Only one of the two tariffs states its unit in full, and the other is taken to share it. "
                "Set tables.unit and tables.against_unit.",
            )
        )
    if config.typical_day and against.is_dated:
        against = against.typical()
    against = replace(against, values=against.values * factor, zone=prices.zone)
    against = _at_interval(against, days.interval, "against", reader)
    if not (prices.is_dated or against.is_dated):
        return prices, against
    dates = next((curves.dates for curves in (against, prices) if curves.dates is not None), None)
    if dates is None:
        dates = np.arange(day_number(days.first_date, "start"), day_number(days.last_date, "end") + 1)
    dates = dates[(prices.positions(dates) >= 0) & (against.positions(dates) >= 0)]
    if not len(dates):
        raise InputError(
            f"The prices cover {prices.span}, and against={config.against} covers {against.span}. Give both "
            "for the same dates."
        )
    return prices.by_date(dates), against.by_date(dates)
