"""The pages on standard load profiles."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gpujobs.customers.classes import NO_CLASS, Classes
from gpujobs.notices import Notice, notice
from gpujobs.planning.standard_profiles import CONFIDENCE, TYPES, StandardProfiles
from gpujobs.profiles import calendar
from gpujobs.profiles.calendar import DAY_TYPES, MONTHS
from gpujobs.report.charts import Chart, Line, day_chart
from gpujobs.report.page import (
    METHOD,
    Explorer,
    Facts,
    Figure,
    Figures,
    Section,
    Table,
    counted,
    listing,
    number,
    percent,
)
from gpujobs.report.patterns import day_types_in_words
from gpujobs.storage.store.table import slot_names
from gpujobs.units import MINUTES_PER_DAY

FEW_METERS = 10  # of equal size; with fewer, the bands cover too little
MAX_DRAWN = 24
MAX_NAMED = 5
CLASSES = "classes"  # as the source of a notice, since a class may be named after its one meter
UNIT = "kW per 1,000 kWh a year"
DAY_NAMES = ["working day", "Saturday", "Sunday or holiday"]


@dataclass(frozen=True)
class Standard:
    """What `typical` found."""

    classes: Classes
    profiles: StandardProfiles
    kw_per_mwh: np.ndarray  # by class, for one unit of its profile; NaN without net use
    year: int
    dates: np.ndarray
    shares: np.ndarray  # [class, date, slot]; NaN for a class that has no year
    days_off: calendar.DaysOff

    @cached_property
    def kw(self) -> np.ndarray:
        """Return the kW [class, kind of day, slot] of a customer who uses 1,000 kWh in the year."""
        return self.profiles.sums.per_size.means * self.kw_per_mwh[:, None, None]

    @cached_property
    def margins(self) -> np.ndarray:
        """Return half the width of the band around `kw`."""
        return self.profiles.margins * np.abs(self.kw_per_mwh)[:, None, None]

    @property
    def present(self) -> np.ndarray:
        """List the positions of the classes that have meters."""
        return np.flatnonzero(self.profiles.sums.meters)

    @property
    def in_year(self) -> np.ndarray:
        """List the positions of the classes that have a year of coefficients."""
        return np.flatnonzero(np.isfinite(self.shares[:, 0, 0]))

    @cached_property
    def fewest_meters(self) -> np.ndarray:
        """Count each class's meters on the kind of day that has the fewest."""
        meters = self.profiles.sums.per_meter.meters[..., 0]
        return np.where(meters > 0, meters, meters.max()).min(axis=1)

    def title(self, place: int) -> str:
        """Name a class for a reader."""
        label, name = self.classes.labels[place], self.classes.names[place]
        return name if name == label else f"{label}: {name}"


def missing_months(profiles: StandardProfiles) -> np.ndarray:
    """Mark the months [class, month] that have no readings."""
    return profiles.is_known.reshape(-1, 12, TYPES).sum(axis=2) == 0


def _figures_of(found: Standard, place: int) -> dict[str, object]:
    sums = found.profiles.sums
    has_band = np.isfinite(found.margins[place])
    with np.errstate(invalid="ignore"):
        band = found.margins[place][has_band].sum() / np.abs(found.kw[place][has_band]).sum()
    figures = {
        "class": found.classes.labels[place],
        "name": found.classes.names[place],
        "meters": int(sums.meters[place]),
        "days": int(sums.per_meter.weights[place].sum()),
        "kwh_per_day": sums.per_meter.kwh[place].sum() / sums.per_meter.weights[place].sum(),
        "band": band,
        "peak_kw_per_mwh": np.nan,
        "peak_at": "",
    }
    if place in found.in_year:
        shares = found.shares[place]
        date, slot = np.unravel_index(shares.argmax(), shares.shape)
        time = slot_names(MINUTES_PER_DAY // shares.shape[1])[slot]
        figures["peak_kw_per_mwh"] = 1000 * shares.max() * shares.shape[1] / 24
        figures["peak_at"] = f"{calendar.iso_date(found.dates[date])} {time}"
    return figures


def class_figures(found: Standard) -> pd.DataFrame:
    """Return each class's counts, its use, the relative half width of its bands, and its year's peak."""
    return pd.DataFrame([_figures_of(found, place) for place in found.present])


def _classes(count: int) -> str:
    return "1 class" if count == 1 else f"{count:,} classes"


def in_words(found: Standard) -> str:
    """Say what was made."""
    meters = counted(int(found.profiles.sums.meters.sum()), "meters")
    text = f"Typical days for {_classes(len(found.present))} of {meters}"
    if len(found.in_year) == len(found.present):
        return f"{text}, with coefficients for {found.year}."
    if len(found.in_year):
        return f"{text}, with coefficients for {found.year} for {len(found.in_year):,} of the classes."
    return f"{text}, without a year of coefficients."


def _named(found: Standard, places: np.ndarray) -> str:
    """Name some classes, to start a sentence."""
    names = [found.classes.labels[place] for place in places[:MAX_NAMED]]
    if len(places) > MAX_NAMED:
        names.append(f"{len(places) - MAX_NAMED:,} more")
    return f"Class {names[0]}" if len(places) == 1 else f"Classes {listing(names)}"


def _gaps_in_words(is_unknown: np.ndarray) -> str:
    """Name the months, or else the kinds of day, that any of some classes [class, kind] lack."""
    by_month = is_unknown.reshape(-1, 12, TYPES)
    months = np.asarray(by_month.all(axis=2).any(axis=0))
    gaps = [MONTHS[month] for month in np.flatnonzero(months)]
    for day_type, is_lacking in zip(DAY_NAMES, (by_month.any(axis=0) & ~months[:, None]).T, strict=True):
        if is_lacking.any():
            gaps.append(f"a {day_type} in {', '.join(MONTHS[month] for month in np.flatnonzero(is_lacking))}")
    return listing(gaps)


def notices(found: Standard) -> Iterator[Notice]:
    """Yield what a reader must know of the classes and the calendar."""
    profiles = found.profiles
    usable = np.flatnonzero(np.isfinite(found.kw_per_mwh))
    if len(unusable := np.setdiff1d(found.present, usable)):
        text = "there is no use, or export cancels nearly all of it, so there is only a mean load."
        yield notice("no_net_use", f"{_named(found, unusable)}: {text}", CLASSES)
    lacking = usable[~profiles.is_known[usable].all(axis=1)]
    outcomes = {
        "The nearest like days stand in for them.": np.intersect1d(lacking, found.in_year),
        "That is too little for a year; year= makes one anyway.": np.setdiff1d(lacking, found.in_year),
    }
    for outcome, places in outcomes.items():
        if len(places):
            text = f"readings are lacking for {_gaps_in_words(~profiles.is_known[places])}. {outcome}"
            yield notice("typical_days_missing", f"{_named(found, places)}: {text}", CLASSES)
    effective = np.nanmedian(profiles.effective_meters[usable, :, 0], axis=1)
    if len(few := usable[effective < FEW_METERS]):
        text = (
            f"the profile rests on fewer than {FEW_METERS} meters, or on a few large ones. It may not hold "
            "for others, and its band is unreliable."
        )
        yield notice("few_meters_in_class", f"{_named(found, few)}: {text}", CLASSES)
    if found.classes.listed and (unlisted := int(profiles.sums.meters[-1])):
        text = f"classes= gives no class for {counted(unlisted, 'meters')}. They form the class {NO_CLASS}."
        yield notice("meters_without_class", text)
    if found.days_off.holidays is None:
        text = "Public holidays count as ordinary days. Set holidays= to a country code, such as GB-ENG."
        yield notice("no_holidays", text)


def _class_table(found: Standard) -> Table:
    header = ["Class", "Meters", "kWh per day and meter", "Band", f"Peak, {UNIT}", "Time of the peak"]
    rows = [
        [
            found.title(place),
            row.meters,
            row.kwh_per_day,
            f"±{percent(row.band)}" if np.isfinite(row.band) else "",
            number(row.peak_kw_per_mwh) if row.peak_at else "",
            row.peak_at,
        ]
        for place, row in zip(found.present, class_figures(found).itertuples(), strict=True)
    ]
    caption = (
        f"The band is the mean {CONFIDENCE:.0%} confidence band. The peak is that of very many "
        "customers together; a small group's is higher."
    )
    return Table(header, rows, caption, meters=found.fewest_meters[found.present])


def _explorer(found: Standard) -> Explorer:
    sums = found.profiles.sums.per_meter
    shape = (len(found.present), 12, TYPES)
    kw = np.nan_to_num(sums.means[found.present]) * sums.kwh.shape[2] / 24
    return Explorer(
        "Mean load per meter",
        [found.title(place) for place in found.present],
        kw.reshape(*shape, -1),
        sums.weights[found.present].reshape(shape),
        MONTHS,
        DAY_TYPES,
        meters=found.fewest_meters[found.present],
        caption="Tick classes to overlay them. Shape divides each by its own mean.",
    )


def _card(found: Standard, place: int) -> Figure:
    """Draw a class's working day in its highest and its lowest month, with their bands."""
    known = np.flatnonzero(found.profiles.is_known[place])
    kinds = known[known % TYPES == (known % TYPES).min()]
    use = found.kw[place, kinds].sum(axis=1)
    kinds = pd.unique(kinds[[use.argmax(), use.argmin()]])
    kw, margins = found.kw[place, kinds], found.margins[place, kinds]
    names = [f"{MONTHS[kind // TYPES]}, {DAY_NAMES[kind % TYPES]}" for kind in kinds]
    chart = day_chart(list(kw), "kW", names, list(np.stack([kw - margins, kw + margins], axis=1)))
    meters = counted(int(found.profiles.sums.meters[place]), "meters")
    return Figure(found.title(place), chart, meters, found.fewest_meters[place])


def _year_card(found: Standard, place: int) -> Figure:
    line = Line(np.arange(len(found.dates)) + 1, 1000 * found.shares[place].sum(axis=1))
    chart = Chart([line], f"day of {found.year}", "kWh", from_zero=True)
    return Figure(found.title(place), chart, meters=found.fewest_meters[place])


def sections(found: Standard, shapes: str) -> list[Section]:
    """Return the main result, each class's days and its year, and the method."""
    facts = Facts({"meters": int(found.profiles.sums.meters.sum()), "profiles": len(found.present)})
    parts = [Section("Summary", [facts, in_words(found), _class_table(found), _explorer(found)])]
    if len(drawn := np.flatnonzero(np.isfinite(found.kw_per_mwh))[:MAX_DRAWN]):
        text = (
            f"The months of the highest and the lowest use, in {UNIT}. The {CONFIDENCE:.0%} confidence bands "
            "are for the mean of all such customers. typical_days.csv has every class, month and day type."
        )
        parts.append(Section("Typical days", [text, Figures([_card(found, place) for place in drawn])]))
    if len(found.in_year):
        text = "Each date's use, out of 1,000 kWh in the year. year.parquet has the share of each slot."
        cards = [_year_card(found, place) for place in found.in_year[:MAX_DRAWN]]
        parts.append(Section(f"The year {found.year}", [text, Figures(cards)]))
    method = [
        "A profile is a class's use divided by its members' sizes, so a larger customer counts for more. The "
        "bands treat the meters as a random sample of their class. The weather is that of the readings."
    ]
    if shapes == "smooth":
        method.append("A date of the year is a weighted mean of the days of its type within a few weeks.")
    method.append(day_types_in_words(found.days_off))
    return [*parts, Section(METHOD, list(method))]
