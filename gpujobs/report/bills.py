"""The findings of `bills`: the bills by component, a comparison, and designed bands."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpujobs.customers.classes import Classes
from gpujobs.pricing.billing import COMPONENTS, Tariffs, total
from gpujobs.pricing.bills import Billed
from gpujobs.pricing.design import Design, Trial
from gpujobs.pricing.money import Currency
from gpujobs.profiles.calendar import day_number, iso_date
from gpujobs.report.anonymity import beside_a_total
from gpujobs.report.changes import change_in_words, money, who_gains
from gpujobs.report.charts import day_chart
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import Block, Facts, Figure, Figures, Section, Table, Title, counted, number, percent
from gpujobs.report.patterns import left_out, left_out_in_words
from gpujobs.storage.files import Json

PART_MONTHS = (
    "Only complete days are billed. A month with some of its days counts as that share of a month, for "
    "monthly standing charges, demand charges and the tiers' thresholds."
)
TRIALS = {
    "fitted": "The readings that were fitted",
    "hidden_customers": "Hidden customers",
    "later_days": "Later days",
}
MAX_DRAWN_DATES = 1100


class Outcome(NamedTuple):
    billed: Billed
    tariffs: Tariffs  # before any scaling
    classes: Classes
    scale: float | None  # on the energy prices, with neutral=true
    design: Design | None
    coverage: Coverage

    @property
    def currency(self) -> Currency:
        """Return the currency of all sums of money."""
        return Currency(self.tariffs["tariff"].currency)

    @property
    def rate_unit(self) -> str:
        """Name the unit of a price."""
        return f"{self.currency.name}/kWh" if self.currency.name else "per kWh"


def _bills_in_words(outcome: Outcome) -> str:
    parts = outcome.billed.components["tariff"]
    words = {"standing": "standing charges", "energy": "energy", "demand": "demand charges"}
    charged = [f"{money(parts[part], outcome.currency)} for {words[part]}" for part in words if parts[part]]
    if parts["export"]:
        charged.append(f"less {money(parts['export'], outcome.currency)} for export")
    coverage = outcome.coverage
    text = (
        f"The bills of {counted(coverage.meters, 'customers')} for {counted(coverage.days, 'days')} come to "
        f"{money(total(parts), outcome.currency)}"
    )
    if len(charged) > 1:
        text += f": {', '.join(charged)}"
    return f"{text}; {left_out_in_words(coverage.dropped)}."


def _mean_prices(outcome: Outcome) -> Figure:
    last = day_number(str(outcome.coverage.last_date), "end")
    dates = np.arange(day_number(str(outcome.coverage.first_date), "start"), last + 1)[-MAX_DRAWN_DATES:]
    days = {key: np.nanmean(tariff.energy.on(dates), axis=0) for key, tariff in outcome.tariffs.items()}
    days["tariff"] *= outcome.scale or 1
    chart = day_chart(list(days.values()), outcome.rate_unit, list(days), wide=True)
    return Figure("The price of energy through the day", chart, "The mean over the dates, before any tiers")


def _bills(outcome: Outcome) -> list[Block]:
    billed = outcome.billed
    currency = outcome.currency
    headings = ["Standing", "Energy", "Demand", "Export credit", "Bill"]

    def amounts(parts: np.ndarray, count: float) -> list[str]:
        return [money(amount / count, currency) for amount in (*parts[list(COMPONENTS)], total(parts))]

    rows = [[key, *amounts(parts, 1)] for key, parts in billed.components.items()]
    blocks: list[Block] = [
        _bills_in_words(outcome),
        Table(["Under", *headings], rows, "All customers' bills"),
    ]
    if len(outcome.classes.names) > 1:
        segments = sorted(billed.by_segment.items())
        counts = np.array([int(sums["customers"]) for _, sums in segments])
        rows = [
            [outcome.classes.names[place], count, sums["import_kwh"] / count, *amounts(sums, count)]
            for (place, sums), count in zip(segments, counts, strict=True)
        ]
        header = ["Segment", "Customers", "kWh imported", *headings]
        blocks.append(Table(header, rows, "The mean customer of each segment", meters=beside_a_total(counts)))
    return [*blocks, Figures([_mean_prices(outcome)], wide=True)]


def _trial_in_words(name: str, trial: Trial | None) -> str:
    subject = f"On {TRIALS[name].lower()}"
    if trial is None:
        return f"{subject} the bands cannot be tested, for lack of customers or days."
    gap = f"the revenue gap is {percent(trial.revenue_gap, signed=True)}"
    if not trial.flat_subsidy:
        return f"{subject} a flat rate has no cross-subsidy to remove, and {gap}."
    effect = f"remove {percent(trial.removed)} of"
    if trial.removed < 0:
        effect = f"add {percent(-trial.removed)} to"
    return (
        f"{subject} the bands {effect} a flat rate's cross-subsidy (a rate for every slot removes "
        f"{percent(trial.removed_by_slot_rates)}), and {gap}."
    )


def _bands(outcome: Outcome) -> list[list[str]]:
    lines = outcome.tariffs["tariff"].document["energy"]
    return [[line["start"], line["end"], number(line["price"] * (outcome.scale or 1))] for line in lines]


def _design_in_words(outcome: Outcome, design: Design) -> list[str]:
    bands = "; ".join(f"{start}-{end} at {rate}" for start, end, rate in _bands(outcome))
    tested = [_trial_in_words(name, design.trials[name]) for name in ("hidden_customers", "later_days")]
    return [f"The bands in tariff.yaml are {bands} {outcome.rate_unit}.", *tested]


def _design(outcome: Outcome, design: Design) -> list[Block]:
    rows = [
        [
            TRIALS[name],
            trial.customers,
            *map(percent, (trial.flat_subsidy, trial.removed, trial.removed_by_slot_rates)),
            percent(trial.revenue_gap, signed=True),
        ]
        for name, trial in design.trials.items()
        if trial
    ]
    header = [
        "Tested on",
        "Customers",
        "Cross-subsidy, of cost",
        "Removed by the bands",
        "Removed by a rate for every slot",
        "Revenue gap",
    ]
    caption = (
        "The cross-subsidy is what customers pay above their own cost under a flat rate. Each half of the "
        f"customers is tested on bands from the other. The days from {iso_date(design.later_from)} are "
        "tested on bands from the earlier days. The gap is revenue less cost, before any scaling."
    )
    chart = day_chart([design.mean_cost, design.rates], outcome.rate_unit, ["cost", "bands"], wide=True)
    blocks: list[Block] = [
        *_design_in_words(outcome, design),
        Table(["From", "To", outcome.rate_unit], _bands(outcome)),
        Figures([Figure("The bands and the cost", chart, "The cost is weighted by load.")], wide=True),
    ]
    if rows:
        blocks.append(Table(header, rows, caption, meters=np.array([row[1] for row in rows])))
    return blocks


def _metrics(outcome: Outcome) -> Json:
    billed = outcome.billed
    revenues = {key: {**parts.to_dict(), "bill": total(parts)} for key, parts in billed.components.items()}
    metrics: Json = {
        "customers": outcome.coverage.meters,
        "rows": outcome.coverage.days,
        "dropped": outcome.coverage.dropped,
        "currency": outcome.currency.name or None,
        "import_kwh": billed.use["import_kwh"],
        "export_kwh": billed.use["export_kwh"],
        "revenue": revenues["tariff"],
    }
    if billed.changes:
        metrics |= {"revenue_against": revenues["against"], "against": billed.changes.totals}
    if outcome.scale:
        metrics["neutral_scale"] = outcome.scale
    if design := outcome.design:
        trials = {name: trial and trial._asdict() for name, trial in design.trials.items()}
        metrics["design"] = {**trials, "later_from": iso_date(design.later_from)}
    return metrics


def findings(outcome: Outcome, input_name: str, notes: Sequence[str]) -> Findings:
    """Return the findings, which lead with any comparison, then any design, then the bills."""
    sections = []
    summary = []
    if changes := outcome.billed.changes:
        blocks = who_gains(changes, outcome.classes, "the tariff", outcome.currency)
        summary.append(change_in_words(changes, "the tariff", outcome.currency))
        if outcome.scale:
            summary.append(f"For equal revenue, the energy prices are multiplied by {outcome.scale:.5g}.")
            blocks.append(summary[-1])
        sections.append(Section("Who gains and who loses", blocks))
    if outcome.design:
        sections.append(Section("The bands", _design(outcome, outcome.design)))
        summary += _design_in_words(outcome, outcome.design)
    blocks = _bills(outcome)
    if not sections:
        mean = total(outcome.billed.components["tariff"]) / outcome.coverage.meters
        blocks.append(
            Facts({"customers": outcome.coverage.meters, "mean bill": money(mean, outcome.currency)})
        )
    sections += [Section("The bills", blocks), left_out(outcome.coverage.dropped)]
    summary.append(_bills_in_words(outcome))
    title = Title("Bills", f"for {input_name}")
    return Findings(title, _metrics(outcome), sections, outcome.coverage, summary, [PART_MONTHS, *notes])
