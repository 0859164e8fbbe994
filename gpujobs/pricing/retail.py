"""A retail tariff: standing, energy, tiered, demand and export charges."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpujobs.ingestion.side_tables.tariff_lines import Lines
from gpujobs.pricing.prices import Curves
from gpujobs.profiles.calendar import DaysOff
from gpujobs.storage.files import Json

CHARGES = ("standing", "energy", "tiers", "demand", "export")


def free() -> Curves:
    """Return a price of zero at all times."""
    return Curves(np.zeros((1, 1)))


def zero_elsewhere(lines: Lines, days_off: DaysOff) -> Curves:
    """Return the prices of some lines, with zero at the times when none applies."""
    schedule = lines.schedule()
    return Curves.of(schedule._replace(values=np.nan_to_num(schedule.values)), days_off)


class MonthlyCharge(NamedTuple):
    """A tier or a demand charge, which depends on a whole month's readings within a window."""

    price: Curves  # one value per day, and NaN on the dates when it does not apply
    window: Curves  # the share of each slot that counts
    above_kwh: float
    is_daily: bool = False  # the price is for each day of the month, and not for the month


def monthly_charges(lines: Lines, above_kwh: np.ndarray, days_off: DaysOff) -> list[MonthlyCharge]:
    """Make one charge of the lines that differ only in their seasons and dates. Different charges add up."""
    start, end = lines.minutes.T
    length = (end - start) % (24 * 60)
    keys = np.column_stack([above_kwh, np.where(length > 0, start, 0), length, lines.weekdays])
    charge_of = np.unique(keys, axis=0, return_inverse=True)[1]
    charges = []
    for charge in range(charge_of.max() + 1):
        rows = np.flatnonzero(charge_of == charge)
        own = lines.take(rows)
        always = Lines.always(own.source, own.price)
        daily = replace(own, minutes=always.minutes, weekdays=always.weekdays)
        window = replace(always, price=np.ones(len(rows)), minutes=own.minutes, weekdays=own.weekdays)
        price = Curves.of(daily.schedule(), days_off).at_interval(24 * 60)
        charges.append(MonthlyCharge(price, zero_elsewhere(window, days_off), above_kwh[rows[0]]))
    return charges


@dataclass(frozen=True)
class RetailTariff:
    """All prices are in the main unit of the currency, such as pounds and not pence."""

    currency: str = ""
    per_day: Curves = field(default_factory=free)
    per_month: Curves = field(default_factory=free)
    energy: Curves = field(default_factory=free)  # per imported kWh
    export: Curves = field(default_factory=free)  # per exported kWh
    tiers: list[MonthlyCharge] = field(default_factory=list)
    demand: list[MonthlyCharge] = field(default_factory=list)
    document: Json = field(default_factory=dict)  # as a tariff file has it, with plain numbers

    @property
    def other_charges(self) -> list[str]:
        """Name the parts that it has beside the price of energy."""
        return [part for part in CHARGES if part in self.document and part != "energy"]

    def at_interval(self, interval: int) -> "RetailTariff":
        """Return the tariff with one price per reading."""

        def windows(charges: list[MonthlyCharge]) -> list[MonthlyCharge]:
            return [charge._replace(window=charge.window.at_interval(interval)) for charge in charges]

        return replace(
            self,
            energy=self.energy.at_interval(interval),
            export=self.export.at_interval(interval),
            tiers=windows(self.tiers),
            demand=windows(self.demand),
        )

    def prices_dates(self, dates: np.ndarray) -> np.ndarray:
        """Mark the dates on which every slot has a price."""
        return (self.energy.positions(dates) >= 0) & (self.export.positions(dates) >= 0)
