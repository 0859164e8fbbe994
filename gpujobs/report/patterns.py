"""The sections that describe a pattern library and the rows that were given its labels."""

from dataclasses import replace

import numpy as np

from gpujobs.evaluation.breakdown import Breakdown
from gpujobs.evaluation.patterns import BAND_PERCENTILES, Patterns
from gpujobs.profiles.calendar import DAY_TYPES, MONTHS, WEEKDAYS, DaysOff, month_number, weekday
from gpujobs.profiles.rows import Rows
from gpujobs.report.anonymity import MIN_METERS, energy_without_few
from gpujobs.report.charts import day_chart
from gpujobs.report.page import (
    MANY,
    Explorer,
    Facts,
    Figure,
    Figures,
    Section,
    Shaded,
    Table,
    counted,
    number,
    percent,
)

MAX_CARDS = 400
MAX_SIZE_RATIO = 4
DROP_REASONS = {
    "incomplete": "Days with one or more missing readings",
    "not_selected": "Days outside the chosen day types, season or dates",
    "zero": "Days with no use, which have no MCI (listed in unpriced.parquet)",
    "no_price": "Days without a price for every slot (listed in unpriced.parquet)",
    "unpriced": "Days on which a tariff lacks a price for some time",
    "no_temperature": "Days without a temperature, or of meters without a station",
    "no_use": "Days with no use at all, which say nothing of the weather",
    "excluded": "Days that the table in exclude= lists",
    "not_in_only": "Days that only= does not list",
    "impossible": "Days with a reading that the meter's connection could not carry (clean.max_kw)",
    "repeated": "Identical repeats of a meter's day, which counts once",
    "no_meter_or_date": "Rows with no meter id or no date",
    "customers_lacking_a_day_type": "Customers with no complete day of one of the joined day types",
}


def title_of(patterns: Patterns, position: int) -> str:
    """Return a pattern's number and name."""
    return f"{patterns.numbers[position]}: {patterns.names[position]}"


def _days_and_customers(dropped: dict[str, int]) -> tuple[int, int]:
    customers = dropped.get("customers_lacking_a_day_type", 0)
    return sum(dropped.values()) - customers, customers


def found_in_words(rows: Rows, patterns: Patterns) -> str:
    """Count the patterns or segments, and any unusual customers apart."""
    found = counted(len(patterns.sizes) - 1 - len(patterns.unusual), f"{rows.preparation.noun}s")
    if unusual := int(patterns.sizes[patterns.unusual].sum()):
        found += f" and {counted(unusual, f'unusual {rows.preparation.unit}')}"
    return found


def day_types_in_words(days_off: DaysOff) -> str:
    """Say how public holidays count, and which days the types stand for under another weekend."""
    text = "Public holidays count as ordinary days."
    if days_off.holidays:
        text = f"The public holidays of {days_off.holidays} count as Sundays."
    if days_off.weekend == DaysOff().weekend:
        return text
    *earlier, last = days_off.weekend_names
    stands_for = f"“sunday” stands for {last}"
    if earlier:
        stands_for += f", and “saturday” for {' and '.join(earlier)}"
    return f"{text} Among the day types, {stands_for}."


def _span(rows: Rows) -> np.ndarray:
    """List the days since 1970 from the first date to the last."""
    first, last = np.array([rows.first_date, rows.last_date], "M8[D]").astype(int)
    return np.arange(first, last + 1)


def as_shown(rows: Rows, patterns: Patterns, anonymous: bool) -> Patterns:
    """Return the patterns with the energy that a report may give shares of."""
    if not anonymous:
        return patterns
    span = _span(rows)
    columns = np.append(weekday(span), len(WEEKDAYS) + month_number(span) % 12)
    dates = np.bincount(columns, minlength=patterns.days.shape[1])
    return energy_without_few(patterns, _meters_behind(rows, patterns), dates)


def _size_shares(rows: Rows, patterns: Patterns) -> np.ndarray:
    """Return the shares of the rows. Those of customers leave out hidden ones, as their table does."""
    if rows.preparation.unit != "customers":
        return patterns.sizes / rows.count
    shown = patterns.sizes[~np.isnan(patterns.energy)].sum()
    return patterns.sizes / (shown or rows.count)


def summary(rows: Rows, patterns: Patterns, how: str) -> Section:
    """Return the opening section: how the rows were labelled, and the main patterns."""
    unit = rows.preparation.unit
    shares = _size_shares(rows, patterns)
    energy = patterns.energy_shares
    noun = rows.preparation.noun
    k = len(patterns.sizes) - 1 - len(patterns.unusual)
    is_hidden = np.isnan(energy)
    largest = int(shares[:-1].argmax())
    heaviest = int(np.where(is_hidden, -np.inf, energy)[:-1].argmax())
    sentences = [
        f"The most common {noun} is number {patterns.numbers[largest]}, “{patterns.names[largest]}”, with "
        f"{percent(shares[largest])} of the {unit} and {percent(energy[largest])} of the energy.",
    ]
    if heaviest != largest:
        sentences.append(
            f"The most energy goes to number {patterns.numbers[heaviest]}, “{patterns.names[heaviest]}”: "
            f"{percent(energy[heaviest])} of it, on {percent(shares[heaviest])} of the {unit}."
        )
    if is_hidden[largest]:
        sentences = []
    if patterns.sizes[-1]:
        sentences.append(f"Number -1 holds the {counted(patterns.sizes[-1], unit)} with no use at all.")
    if unit == "customers" and patterns.sizes[is_hidden].any():
        sentences.append(f"Shares leave out the groups of fewer than {MIN_METERS} meters.")
    elif patterns.sizes[:-1][is_hidden[:-1]].any():
        sentences.append(f"Shares of energy leave out the {noun}s of fewer than {MIN_METERS} meters.")
    days, lacking = _days_and_customers(rows.dropped)
    facts = {f"{noun}s": k, unit: rows.count, "days left out": days}
    if len(patterns.unusual):
        facts[f"unusual {unit}"] = int(patterns.sizes[patterns.unusual].sum())
    if lacking:
        facts |= {f"{unit} left out": lacking}
    return Section("Summary", [Facts(facts), how, " ".join(sentences)])


def fitted_in_words(rows: Rows, fitted: int) -> str:
    """Say how many rows the method was fitted on."""
    unit = rows.preparation.unit
    if fitted == rows.count:
        return f"All {counted(fitted, unit)} were fitted."
    return (
        f"A sample of {counted(fitted, unit)} was fitted (fit_rows), and all {rows.count:,} were then "
        "labelled and counted."
    )


def gallery(rows: Rows, patterns: Patterns) -> Section:
    """Return the section with a chart of each pattern."""
    conditions = rows.preparation.joined
    unit = rows.preparation.unit
    kw = 60 / rows.interval
    shares = _size_shares(rows, patterns)
    cards = []
    for position in [p for p in patterns.shown if p >= 0 and patterns.sizes[p]][:MAX_CARDS]:
        curves = np.split(patterns.means[position] * kw, len(conditions))
        bands = np.split(patterns.bands[position] * kw, len(conditions), axis=1)
        daily_kwh = " and ".join(number(curve.sum() / kw) for curve in curves)
        caption = (
            f"{counted(patterns.sizes[position], unit)} ({percent(shares[position])}), "
            f"{percent(patterns.energy_shares[position])} of energy, {daily_kwh} kWh a day"
        )
        names = conditions if len(conditions) > 1 else []
        cards.append(
            Figure(
                title_of(patterns, position),
                day_chart(curves, "kW", names, bands),
                caption,
                _meters_behind(rows, patterns)[position],
            )
        )
    low, high = BAND_PERCENTILES
    text = (
        f"Each line is the members' mean demand, and the band runs from their {low}th to their {high}th "
        "percentile. Each chart has its own scale."
    )
    if len(cards) == MAX_CARDS:
        text += f" The first {MAX_CARDS} are drawn; patterns.csv has them all."
    return Section(f"{rows.preparation.noun.title()}s", [text, Figures(cards)])


def calendar_use(rows: Rows, patterns: Patterns) -> Section:
    """Return the section on when each pattern occurs."""
    by_day = rows.preparation.level == "day"
    tables = []
    for what, names, first in (("weekday", WEEKDAYS, 0), ("month", MONTHS, 7)):
        seen = [first + i for i in range(len(names)) if patterns.days[:, first + i].any()]
        days = patterns.days[:, seen]
        kwh = patterns.kwh[:, seen]
        if by_day:
            values = days / days.sum(axis=0)
        else:
            values = kwh / np.where(days > 0, days, np.nan)
        body = []
        for position in patterns.shown:
            scale = np.abs(np.nan_to_num(values[position]))
            depths = (scale / (scale.max() or 1)) ** 3
            if by_day:
                texts = list(map(percent, values[position]))
            else:
                texts = ["" if np.isnan(value) else number(value) for value in values[position]]
            body.append([title_of(patterns, position), *map(Shaded, texts, depths)])
        header = [rows.preparation.noun.title(), *(names[i - first][:3] for i in seen)]
        tables.append(
            Table(header, body, f"By {what}", meters=_meters_behind(rows, patterns)[patterns.shown])
        )
    text = "The members' mean use in kWh per day."
    if by_day:
        text = "The share of days that follow each pattern; each column adds up to 100%."
    elif np.isnan(patterns.kwh).any():
        text += f" A cell that may show fewer than {MIN_METERS} meters is blank."
    return Section("Weekdays and months", [f"{text} Darker cells are the higher ones in their row.", *tables])


def left_out_in_words(dropped: dict[str, int]) -> str:
    """Say how many days and customers were left out."""
    days, customers = _days_and_customers(dropped)
    also = ""
    if customers:
        also = f" and {counted(customers, 'customers')}"
    return f"{counted(days, 'days')}{also} left out"


def left_out(dropped: dict[str, int]) -> Section:
    """Return the section that counts what was left out, by reason."""
    if not dropped:
        return Section("Left out", ["Every row of the input was used."])
    body = [[DROP_REASONS.get(reason, reason.replace("_", " ")), count] for reason, count in dropped.items()]
    return Section("Left out", [Table(["Reason", "Count"], body, "These take no part in any result.")])


def exploring(rows: Rows, patterns: Patterns, look: Breakdown) -> tuple[Explorer, Section]:
    """Return the chart that overlays the patterns, and the section in which to look a meter up."""
    kw = 60 / rows.interval
    noun = rows.preparation.noun
    seasons = list(rows.preparation.seasons)
    shown = [p for p in patterns.shown if 0 <= p < len(look.patterns) and patterns.sizes[p]]
    if not look.from_meters:
        shown = [position for position in shown if look.patterns[position].any()]
    sums = look.patterns[shown].reshape(len(shown), len(seasons), len(DAY_TYPES), look.patterns.shape[2])
    caption = f"Tick {noun}s to overlay them. Shape divides each by its own mean. "
    caption += day_types_in_words(rows.preparation.days_off)
    if look.from_meters:
        caption += f" The curves come from a sample of {look.from_meters:,} meters."
    names = [title_of(patterns, p) for p in shown]
    usual = [position for position in shown if position not in patterns.unusual]
    means = kw * sums[..., 1:] / np.maximum(sums[..., :1], 1)
    behind = _meters_behind(rows, patterns)[shown]
    days = look.patterns[shown, :, 0]
    in_kinds = _meters_by_kind(rows, days)
    fewest = in_kinds.min(axis=1, where=days > 0, initial=MANY)
    if rows.seasonal is not None:  # the curves may be of a sample
        behind = np.minimum(behind, in_kinds.max(axis=1))
    elif rows.preparation.level != "day":  # exact sums, which already lack those of few meters
        fewest[:] = MANY
    overlay = Explorer(
        f"All {noun}s together",
        names,
        means,
        sums[..., 0],
        seasons,
        DAY_TYPES,
        (),
        behind,
        caption,
        opens_on_shape=_differ_widely(np.abs(patterns.means[usual]).sum(axis=1)),
        unticked={title_of(patterns, position) for position in patterns.unusual},
        meters_in_a_kind=fewest,
    )
    meters = look.meters
    unit = rows.preparation.unit
    notes = [
        f"{noun.title()} {title_of(patterns, position)}"
        + (f", in {percent(share)} of its {counted(count, unit)}" if unit != "customers" else "")
        + "."
        for position, share, count in meters[["position", "share", "rows"]].itertuples(index=False)
    ]
    sample = ""
    if len(meters) < rows.meters:
        sample = f"This is a sample of {len(meters):,} meters; labels.parquet has all."
    days = kw * meters.iloc[:, 3:].to_numpy()[:, None, None]
    finder = Explorer(
        "A meter's mean day",
        list(meters.index),
        days,
        np.ones(days.shape[:3]),
        notes=notes,
        meters=1,
        caption=sample,
    )
    return overlay, Section("Look up a meter", [finder])


def _differ_widely(sizes: np.ndarray) -> bool:
    """Return whether the smallest curves would be hard to read beside the largest."""
    return bool(len(sizes) and sizes.max() > MAX_SIZE_RATIO * sizes.min())


def _meters_behind(rows: Rows, patterns: Patterns) -> np.ndarray:
    """Return a lower bound on each position's meters, from the share of its two commonest ones."""
    if rows.preparation.unit == "customers":
        return patterns.sizes
    shares = np.where(patterns.two_meters > 0, patterns.two_meters, 1)  # unknown for the all-zero rows
    return np.minimum(2 / shares, patterns.sizes)


def _meters_by_kind(rows: Rows, days: np.ndarray) -> np.ndarray:
    """Return a lower bound on the meters behind each count of `days` [position, kind]."""
    dates = np.bincount(rows.preparation.kind_of(_span(rows)), minlength=days.shape[1])
    return np.ceil(days / np.maximum(dates, 1))


def pattern_sections(rows: Rows, patterns: Patterns, look: Breakdown) -> list[Section]:
    """Return the sections that draw the patterns, say when they occur, and find a meter's."""
    overlay, finder = exploring(rows, patterns, look)
    when = [calendar_use(rows, patterns)]
    if rows.table.is_undated:
        overlay = replace(overlay, seasons=(), day_types=(), caption="")
        when = []
    curves = Section(f"{rows.preparation.noun.title()}s", [overlay, *gallery(rows, patterns).blocks])
    return [curves, *when, finder]
