"""The pages of a tariff: prices, groups, revenue and the audit."""

from typing import Literal

import numpy as np

from gpujobs.pricing.audit import THETAS, Audit, GroupsNeeded
from gpujobs.pricing.money import Currency, currency_in
from gpujobs.pricing.prices import CostModel, Curves
from gpujobs.pricing.rating import Rated, Revenue
from gpujobs.report.anonymity import beside_a_total
from gpujobs.report.changes import money
from gpujobs.report.charts import Chart, Line, day_chart
from gpujobs.report.page import Facts, Figure, Figures, Section, Shaded, Table, counted, number, percent

NAMES = {
    "gkc": "By MCI, greedy",
    "balanced": "By MCI, recovering cost",
    "optimal": "By MCI, least error",
    "skc": "By profile, then MCI",
    "profile": "By profile",
}


def _rate(value: float, rated: Rated) -> str:
    """Write a rate with enough decimals to tell groups apart, and with three digits or more."""
    tariff = rated.tariff
    finest = min(tariff.rho or np.inf, np.abs(tariff.rate).max() / 10 or 1)
    return number(value, int(np.clip(1 - np.floor(np.log10(finest)), 0, 8)))


def _against_flat(outcome: dict[str, float], currency: Currency) -> str:
    sides = [
        f"the bills of {counted(int(outcome[who]), 'customers')} {verb} by "
        f"{money(outcome[amount], currency)} in all"
        for who, verb, amount in (("gainers", "fall", "gained"), ("losers", "rise", "lost"))
        if outcome[who]
    ]
    return ", and ".join(sides) or "no bill changes"


def gap_in_words(revenue: Revenue, currency: Currency) -> str:
    """Say what the tariff collects, against what the energy costs."""
    collects = f"The tariff collects {money(revenue['tariff'], currency)}"
    if abs(revenue["gap_share"]) < 1e-9:
        return f"{collects}, which is what the energy costs: the revenue gap is 0."
    return (
        f"{collects} and the energy costs {money(revenue['real_time'], currency)}: a revenue gap of "
        f"{money(revenue['gap'], currency)} ({revenue['gap_share']:+z.2%})."
    )


def summary(rated: Rated, outcome: dict[str, float], unit: str, currency: Currency) -> Section:
    """Return the opening section: the guarantee, the revenue, and who gains."""
    tariff = rated.tariff
    revenue = rated.revenue
    rows = int(rated.groups["size"].sum())
    per = currency.rate_unit
    promise = f"Every rate is within {number(tariff.rho)} {per} of that cost."
    if revenue["outside_guarantee"]:
        promise = (
            f"For {counted(revenue['outside_guarantee'], unit)} the rate is more than {number(tariff.rho)} "
            f"{per} from that cost; they are flagged."
        )
    return Section(
        "Rates by group",
        [
            Facts(
                {
                    "groups": len(tariff.rate),
                    unit: rows,
                    f"lowest rate, {per}": _rate(tariff.rate[0], rated),
                    f"highest rate, {per}": _rate(tariff.rate[-1], rated),
                }
            ),
            "The marginal cost impact (MCI) is the mean price of a customer's energy at the times "
            f"when it is used. {promise}"
            + (
                ""
                if currency.name
                else " The prices name no currency, so money is in their unit times kWh; "
                "tables.unit= gives one."
            ),
            gap_in_words(revenue, currency),
            f"Against a flat rate of {_rate(revenue['flat_rate'], rated)} {per}, "
            f"{_against_flat(outcome, currency)}. bills.parquet has each.",
        ],
    )


def both_prices(ours: Curves, against: Curves, currency: Currency) -> Figures:
    """Draw the mean days of two tariffs."""
    days = [curves.typical().values[0] for curves in (ours, against)]
    chart = day_chart(days, currency.rate_unit, ["prices", "against"], wide=True)
    return Figures([Figure("The two tariffs", chart, "Each one's mean day")], wide=True)


def prices(curves: Curves, fit: CostModel | None) -> Section:
    """Return the section on the prices used, and on any cost model's fit."""
    per = currency_in([curves.unit]).rate_unit
    band = np.nanpercentile(curves.each_day(), [5, 95], axis=0)
    figures = [
        Figure(
            "Price through the day",
            day_chart([curves.typical().values[0]], per, bands=[band], wide=True),
            f"The mean over {curves.span}, and the 5th to 95th percentile",
        )
    ]
    notes = []
    if fit:
        ends = np.array([fit["points"][0].min(), fit["points"][0].max()])
        lines = [
            Line(fit["points"][0], fit["points"][1], name="observed", style="dots"),
            Line(ends, fit["a"] * ends + fit["b"], "fitted"),
        ]
        figures.append(
            Figure(
                "Price against demand",
                Chart(
                    lines,
                    "system demand",
                    per,
                ),
                "Without the spikes",
            )
        )
        notes = [
            f"The cost model is price = a × demand + b, with a = {number(fit['a'])} and b = "
            f"{number(fit['b'])}. It explains {percent(fit['r_squared'])} of the variance once "
            f"the spikes ({fit['spikes']:,} of {fit['rows']:,} prices) are set aside, and "
            f"{percent(max(fit['r_squared_with_spikes'], 0))} with them.",
        ]
    return Section("Prices", [*notes, Figures(figures, wide=True)])


def groups(
    rated: Rated,
    meters: np.ndarray,
    unit: str,
    kinds: tuple[int, np.ndarray, np.ndarray] | None,
    currency: Currency,
) -> Section:
    """Return the section on the groups' sizes, rates and diversity. Each has at least its `meters`."""
    table = rated.groups
    figures = [
        Figure(
            "Size of each group",
            Chart(
                [Line(table["group"], table["size"], style="bars")],
                "group, from the cheapest",
                unit,
            ),
        ),
        Figure(
            "Diversity of its profiles",
            Chart(
                [Line(table["group"], table["diversity"], style="joined")],
                "group, from the cheapest",
                "mean distance to the centre",
                from_zero=True,
            ),
        ),
    ]
    if kinds:
        group, centres, shares = kinds
        drawn = day_chart(
            list(100 * centres),
            "% of daily energy",
            [f"{percent(share)} of them" for share in shares],
            wide=True,
        )
        figures.append(
            Figure(
                f"Kinds of profile in group {group}",
                drawn,
                "Different shapes can cost the same to serve.",
                meters[group] * min(shares),
            )
        )
    columns = {
        "group": "Group",
        "low": "Lowest MCI",
        "high": "Highest MCI",
        "rate": f"Rate, {currency.rate_unit}",
        "size": "Size",
        "energy": "kWh",
        "diversity": "Diversity",
        "gain_against_flat": "Gain against flat",
    }
    shown = table.assign(
        **{name: [_rate(value, rated) for value in table[name]] for name in ("low", "high", "rate")},
        gain_against_flat=[money(gain, currency) for gain in table["gain_against_flat"]],
    )
    caption = (
        "Diversity is how far members' shapes lie from their mean, from 0 to 2. The gain is the whole "
        "group's."
    )
    return Section(
        "Groups",
        [
            Figures(figures, wide=True),
            Table(
                list(columns.values()),
                list(shown[list(columns)].itertuples(index=False)),
                caption,
                meters=beside_a_total(meters),
            ),
        ],
    )


def _groups_needed(counts: GroupsNeeded, axis: Literal["rho", "a_times"], against: str, label: str) -> Figure:
    lines = [Line(counts[axis], counts[kind], NAMES[kind], style="joined") for kind in ("gkc", "skc")]
    return Figure(
        f"Groups needed against {against}",
        Chart(
            lines,
            label,
            "groups",
            from_zero=True,
        ),
    )


def audits(
    found: list[Audit], meters: np.ndarray, counts: GroupsNeeded | None, theta: float, currency: Currency
) -> Section:
    """Return the section on how easily each tariff is gamed."""
    text = (
        f"A customer is strategic if moving at most {percent(theta)} of the way toward a cheaper "
        "group's profile gets its rate. Under MCI "
        "groups some can reach the next group down, but the gain is bounded, and the shift truly "
        "lowers their cost. Under profile groups nothing bounds it."
    )
    body = [
        [
            NAMES[a.grouping],
            a.groups,
            percent(a.figures["strategic_share"]),
            a.figures["smoothness"],
            "none" if a.grouping == "profile" else number(a.figures["bound"]),
            money(a.figures["revenue_at_risk"], currency),
            a.figures["rms_rate_error"],
        ]
        for a in found
    ]
    lines = [Line(100 * THETAS, 100 * a.shares, NAMES[a.grouping]) for a in found]
    figures = [
        Figure(
            "Who could disguise",
            Chart(
                lines,
                "effort allowed, %",
                "% strategic",
                mark=100 * theta,
                from_zero=True,
            ),
        )
    ]
    if counts:
        figures += [
            _groups_needed(
                counts, "rho", "the tolerance", "rho: the maximum difference between a rate and a cost"
            ),
            _groups_needed(counts, "a_times", "the swings in price", "multiple of today's swings"),
        ]
    shown = [1, 2, 5, 10, 15, 25]
    by_group = [
        [g, *(Shaded(percent(s), s) for s in row[shown])] for g, row in enumerate(found[0].group_shares)
    ]
    return Section(
        "Audit",
        [
            text,
            Table(
                [
                    "Tariff",
                    "Groups",
                    "Strategic",
                    f"Largest gain, {currency.rate_unit}",
                    "Its bound",
                    "Revenue at risk",
                    "RMS error of rates",
                ],
                body,
            ),
            Figures(figures, wide=True),
            Table(
                ["Group", *(f"{t:.0%}" for t in THETAS[shown])],
                by_group,
                "The strategic share of each group, by the effort allowed",
                meters=meters,
            ),
        ],
    )
