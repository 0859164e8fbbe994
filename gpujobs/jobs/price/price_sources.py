"""From the `price` job's keys to prices by date and slot."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.errors import ALL_ZERO, InputError
from gpujobs.ingestion.daily.clock import Clock
from gpujobs.ingestion.settings import check_clock
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.notices import notice
from gpujobs.options import option, settings
from gpujobs.pricing.comparison import NO_SEGMENT, Segments
from gpujobs.pricing.money import currency_in, factor_between, kwh_priced
from gpujobs.pricing.price_tables import PriceReader
from gpujobs.pricing.prices import CostModel, Curves, fit_cost_model, summed_load
from gpujobs.profiles.rows import Rows
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.store.table import ProfileTable
from gpujobs.workflow.settings import Selecting

MAX_SEGMENTS = 200


@settings
class PriceTables:
    price: str | None = option(None, "the column of prices")
    demand: str | None = option(None, "the column of demand")
    unit: str | None = option(
        None, "the prices' unit, such as p/kWh or EUR/MWh; null is what their table says"
    )
    stamp: str | None = option(None, "start or end: which end of its interval a stamp marks")
    timezone: str | None = option(None, "the clock of stamps that state none: a zone, or such as UTC+10")
    against_price: str | None = option(None, "the column of prices in against=")
    against_timezone: str | None = option(None, "the same as timezone, for against=")
    against_unit: str | None = option(None, "the prices' unit in against=; null is what their table says")


@settings
class Pricing(Selecting):
    model: str | None = option(None, "a run of price, to rate new customers by its tariff")
    prices: str | None = option(
        None, "a table of timestamp and price, one day's curve, or bands of start, end and price"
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
    against: str | None = option(None, "a second table of prices, to give each customer's bill under both")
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
    check_clock("tables.timezone", config.tables.timezone)
    check_clock("tables.against_timezone", config.tables.against_timezone)
    if config.segments and not config.against:
        raise InputError("segments= is for the comparison of two tariffs. Add against=.")
    if config.load and not any(sources[1:]):
        raise InputError("load= is for the cost model. Add fit=, or a= and b=.")


def reader_for(config: Pricing, table: ProfileTable) -> PriceReader:
    """Return a reader of tables onto the clock of these readings."""
    clock = Clock.of(table.about)
    dates = None
    if table.dates:
        dates = (int(table.dates.low), int(table.dates.high))
    reader = PriceReader(config.read, clock.zone or config.read.timezone, dates, bool(clock.zone))
    if clock.mixed:
        reader.notices.append(
            notice(
                "priced_on_several_clocks",
                "The meters are on several clocks, and each is priced by its own local time.",
            )
        )
    return reader


def _read(config: Pricing, reader: PriceReader, key: str, meaning: str) -> Curves:
    tables = config.tables
    return reader.curves(
        getattr(config, key), key, meaning, getattr(tables, meaning), tables.stamp, tables.timezone
    )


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
        prices = Curves(a * (scale or 1) * load.values + b, load.dates, unit, load.weekly)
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
    prices = replace(prices, unit=config.tables.unit or prices.unit, zone=zone)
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
    return prices.at_interval(days.interval), fit


def both_tariffs(config: Pricing, reader: PriceReader, prices: Curves, days: Rows) -> tuple[Curves, Curves]:
    """Read against= in the prices' unit, and return both tariffs on the dates that both have."""
    tables = config.tables
    against = reader.curves(
        str(config.against), "against", "price", tables.against_price, None, tables.against_timezone
    )
    units = prices.unit, tables.against_unit or against.unit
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
    if config.typical_day and against.dates is not None:
        against = against.typical()
    against = replace(against, values=against.values * factor, zone=prices.zone).at_interval(days.interval)
    known = [curves.dates for curves in (against, prices) if curves.dates is not None]
    if not known:
        return prices, against
    dates = known[0][(prices.positions(known[0]) >= 0) & (against.positions(known[0]) >= 0)]
    if not len(dates):
        raise InputError(
            f"The prices cover {prices.span}, and against={config.against} covers {against.span}. Give both "
            "for the same dates."
        )
    return prices.by_date(dates), against.by_date(dates)


def listed_segments(config: Pricing) -> Segments | None:
    """Read the customers' segments from a run's labels or from a table."""
    if not config.segments:
        return None
    labels = Path(config.segments).expanduser() / "labels.parquet"
    table = read_side_table(str(labels) if labels.exists() else config.segments, "segments", config.read)
    others = [name for name in table.columns if name != table.find("meter_id")]
    column = table.find("segment") or table.find("cluster") or (others[0] if len(others) == 1 else "segment")
    segment_of = (
        pd.Series(table.text(column), table.ids().to_pandas()).replace("", NO_SEGMENT).groupby(level=0)
    )
    if (several := segment_of.nunique() > 1).any() or len(set(table.text(column))) > MAX_SEGMENTS:
        if several.any():
            fault = f"gives meter {several.idxmax()} several"
        else:
            fault = f"has more than {MAX_SEGMENTS}"
        raise InputError(
            f"segments={config.segments} {fault} segments. Give a run of segment, or one row per meter."
        )
    chosen = segment_of.first()
    names = [
        *sorted(set(chosen) - {NO_SEGMENT}, key=lambda name: (len(name) if name.isdigit() else 99, name)),
        NO_SEGMENT,
    ]
    return Segments(names, ByMeter.of(chosen.index, pd.Index(names).get_indexer(chosen)))
