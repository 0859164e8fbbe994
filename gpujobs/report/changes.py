"""Who gains and who loses between two tariffs, for `bills` and for `price`."""

from itertools import pairwise

import numpy as np
import pandas as pd

from gpujobs.customers.classes import Classes
from gpujobs.pricing.changes import CHANGE_EDGES, Changes
from gpujobs.pricing.money import Currency
from gpujobs.report.anonymity import beside_a_total
from gpujobs.report.charts import Chart, Line
from gpujobs.report.page import Block, Facts, Figure, Figures, Personal, Table, counted, number, percent

MAX_BARS = 40


def money(amount: float, currency: Currency) -> str:
    """Write a sum of prices times kWh, in the currency if there is one."""
    value = amount * currency.scale
    if not currency.name and abs(value) < 1:
        return number(value)
    return f"{number(value, 2 if abs(value) < 1000 else 0)} {currency.name}".rstrip()


def _share(change: float, against: float) -> str:
    return percent(change / abs(against), signed=True) if against else ""


def change_in_words(changes: Changes, key: str, currency: Currency) -> str:
    """Say what the customers pay under the setting `key` and under against=, and how many pay less."""
    totals = changes.totals
    share = _share(totals["change"], totals["bill_against"])
    return (
        f"The customers pay {money(totals['bill'], currency)} under {key}, and "
        f"{money(totals['bill_against'], currency)} under the other tariff{share and f' ({share})'}. "
        f"Under {key}, the bill is lower for {totals['pay_less']:,} and higher for {totals['pay_more']:,} "
        f"of {counted(int(totals['customers']), 'customers')}."
    )


def _distribution(changes: Changes) -> Figure:
    edges = [0, *(100 * CHANGE_EDGES)]
    ranges = [*(f"{low:g}–{high:g}" for low, high in pairwise(edges)), f"{edges[-1]:g}+"]
    names = [*(f"↓{each}" for each in ranges[::-1]), "0", *(f"↑{each}" for each in ranges)]
    used = np.flatnonzero(changes.counts)
    shown = slice(used[0], used[-1] + 1)
    bars = Line(np.arange(len(names[shown])), changes.counts[shown], style="bars")
    return Figure(
        "How the bills change", Chart([bars], "% less (↓) or more (↑)", "customers", categories=names[shown])
    )


def _by_segment(table: pd.DataFrame, currency: Currency) -> tuple[Figure, Table]:
    largest = table.nlargest(MAX_BARS, "customers").sort_index()
    bars = Line(np.arange(len(largest)), 100 * largest["change_share"], style="bars")
    chart = Chart([bars], "segment", "% change", categories=largest["name"].tolist())
    rows = [
        [
            row.name,
            row.customers,
            row.pay_less,
            row.pay_more,
            money(row.change / row.customers, currency),
            _share(row.change, row.bill_against),
        ]
        for row in table.itertuples()
    ]
    meters = beside_a_total(table["customers"].to_numpy())
    header = ["Segment", "Customers", "Pay less", "Pay more", "Mean change", "Change"]
    return (
        Figure("Change in each segment's bills", chart, "Below zero, it gains.", meters.min()),
        Table(header, rows, "The changes by segment, as in changes.csv", meters=meters),
    )


def _worst_hit(changes: Changes, classes: Classes, currency: Currency) -> Table:
    rows = [
        [
            row.meter_id,
            classes.names[row.segment],
            *(money(amount, currency) for amount in (row.bill_against, row.bill, row.change)),
            _share(row.change, row.bill_against),
        ]
        for row in changes.worst.itertuples()
    ]
    header = ["Worst-hit customer", "Segment", "Bill against", "Bill", "Rise", "Change"]
    return Table(header, rows, "The largest rises. bills.parquet has every customer.", personal=True)


def who_gains(changes: Changes, classes: Classes, key: str, currency: Currency) -> list[Block]:
    """Return the counts, the distribution, the segments and the worst-hit customers."""
    totals = changes.totals
    facts = {"customers": totals["customers"], "pay less": totals["pay_less"], "pay more": totals["pay_more"]}
    blocks: list[Block] = [Facts(facts), change_in_words(changes, key, currency)]
    sides = (("pay_less", "saved", "fall"), ("pay_more", "added", "rise"))
    stated = beside_a_total(np.array([totals["pay_less"], totals["pay_more"]]))
    for (side, amount, words), meters in zip(sides, stated, strict=True):
        if totals[side]:
            mean = money(totals[amount] / totals[side], currency)
            blocks.append(Personal.of(f"The bills that {words} do so by {mean} on average.", meters))
    blocks.append("Use is taken as it was, with no response to price.")
    if len(classes.names) > 1:
        figure, table = _by_segment(changes.table(classes), currency)
        blocks += [Figures([_distribution(changes), figure], wide=True), table]
    else:
        blocks.append(Figures([_distribution(changes)], wide=True))
    if len(changes.worst):
        blocks.append(_worst_hit(changes, classes, currency))
    return blocks
