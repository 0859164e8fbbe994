"""The pages on which transformers to act on, now and as customers get more devices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.notices import Notice, notice
from gpujobs.planning.devices import Device
from gpujobs.planning.peaks import LIKELY
from gpujobs.planning.scenarios import ADOPTION
from gpujobs.report.charts import Chart, Line
from gpujobs.report.feeders import behind_highest
from gpujobs.report.page import (
    Facts,
    Figure,
    Figures,
    Section,
    Shaded,
    Table,
    counted,
    listing,
    number,
    percent,
)

NAMED = 5
FEW_DEVICES = 10


class Results(NamedTuple):
    peaks: pd.DataFrame
    scenarios: pd.DataFrame
    headroom: pd.DataFrame
    overloaded: dict[str, np.ndarray]  # by device, the count of feeders at each of ADOPTION
    devices: Sequence[Device]


def by_risk(peaks: pd.DataFrame) -> pd.DataFrame:
    """Rank the rated feeders from the likeliest to be overloaded, in either direction."""
    loading = np.maximum(peaks["expected_peak_kw"], peaks["reverse_peak_kw"]) / peaks["rating_kw"]
    rated = peaks.assign(loading=loading).dropna(subset="rating_kw")
    columns = [
        "feeder",
        "overload_chance",
        "loading",
        "rating_kw",
        "expected_peak_kw",
        "peak_kw_90",
        "extrapolates",
    ]
    columns += ["reverse_peak_kw", "reverse_peak_kw_90", "hours_over_rating", "recommended_kva"]
    return rated.sort_values(["overload_chance", "loading"], ascending=False)[columns]


def _named(names: Sequence[str]) -> str:
    return listing([*names[:NAMED], *([f"{len(names) - NAMED:,} more"] if len(names) > NAMED else [])])


def _running_out(results: Results, device: Device) -> pd.DataFrame:
    """Return the feeders that hold now and run out later, from the first."""
    room = results.headroom
    return room[(room["scenario"] == device.name) & room["runs_out"] & ~room["overloaded_now"]].sort_values(
        "share"
    )


def in_words(results: Results) -> list[str]:
    """Name the feeders that are at risk now, and those that run out first."""
    risks = by_risk(results.peaks).dropna(subset="overload_chance")
    if risks.empty:
        return []
    over = risks[risks["overload_chance"] > LIKELY]
    rated = counted(len(risks), "rated feeders")
    found = [f"No rated feeder has a chance of overload above {LIKELY:.0%}."]
    if len(over):
        found = [
            f"The chance of overload is above {LIKELY:.0%} for {len(over):,} of {rated}: "
            f"{_named(list(over['feeder']))}."
        ]
    if len(exporting := over[over["reverse_peak_kw_90"] > over["rating_kw"]]):
        found.append(f"Export may pass the rating of {_named(list(exporting['feeder']))}.")
    for device in results.devices:
        if len(later := _running_out(results, device)):
            first = later.iloc[0]
            feeders = counted(len(later), "other feeders" if len(over) else "feeders")
            room = f"takes {first['devices']:,}, or {first['share']:.0%} of its customers"
            found.append(
                f"With more {device.name}, the room runs out on {feeders}. The first is {first['feeder']}, "
                f"which {room if first['devices'] else 'has room for none'}."
            )
        elif len(over) < len(risks):
            found.append(f"Feeders that hold now also hold with {device.name} for every customer.")
    return found


def method(results: Results) -> list[str]:
    """Say what each device is drawn from."""
    return [
        f"For {device.name}, the draws come from {counted(device.units, 'devices')} that "
        f"{'use' if device.kwh_a_day >= 0 else 'generate'} {number(abs(device.kwh_a_day))} kWh a day on "
        "average."
        for device in results.devices
    ]


def warnings(results: Results) -> list[Notice]:
    """List what makes the scenarios or the recommended sizes less sure."""
    peaks = results.peaks
    found = []
    for device in results.devices:
        if device.units < FEW_DEVICES and device.kwh_a_day > 0:
            found.append(
                notice(
                    "few_devices",
                    f"The readings for {device.name} are of {counted(device.units, 'devices')}, so many of "
                    "them peak together more than different ones would. Give more.",
                )
            )
        if device.out_of_season:
            found.append(
                notice(
                    "devices_out_of_season",
                    f"The readings for {device.name} lack the season of "
                    f"{counted(device.out_of_season, 'dates')}, which take days from another time of the "
                    "year.",
                )
            )
    if results.devices and peaks["rating_kw"].isna().all():
        found.append(
            notice(
                "no_ratings",
                "No feeder has a rating, so there is no headroom. Add a column rating_kva, or give ratings=.",
            )
        )
    if too_large := int((peaks["recommended_kva"].isna() & peaks["peak_kw_90"].notna()).sum()):
        found.append(
            notice(
                "no_size_large_enough",
                f"No size in sizes_kva is large enough for {counted(too_large, 'feeders')}.",
            )
        )
    return found


def facts(results: Results) -> Facts:
    """Return the figures that open the report."""
    peaks = results.peaks
    found: dict[str, object] = {"feeders": len(peaks)}
    if peaks["overload_chance"].notna().any():
        found["feeders at risk now"] = int((peaks["overload_chance"] > LIKELY).sum())
    found["highest expected peak, kW"] = peaks["expected_peak_kw"].max()
    if peaks["reverse_peak_kw"].max() > 0:
        found["highest reverse peak, kW"] = peaks["reverse_peak_kw"].max()
    return Facts(found, behind_highest(peaks))


def _chance(share: float) -> Shaded:
    if np.isnan(share):
        return Shaded("undefined", 0)
    if share < 0.01 or share > 0.99:
        return Shaded("<1%" if share < 0.01 else ">99%", share)
    return Shaded(f"{share:.0%}", share)


def _room(row: pd.Series) -> str:
    if row["overloaded_now"]:
        return "no room"
    if not row["runs_out"]:
        return "all"
    return f"{row['share']:.0%} ({row['devices']:,})"


def _risk_table(results: Results, risks: pd.DataFrame, caption: str) -> Table:
    risks = risks.head(2000)
    columns = {
        "Feeder": risks["feeder"],
        "Chance of overload": risks["overload_chance"].map(_chance),
        "Expected loading": risks["loading"].map(percent),
        "Rating, kW": risks["rating_kw"],
        "90% bound, kW": risks["peak_kw_90"],
    }
    if risks["reverse_peak_kw_90"].max() > 0:
        columns["90% bound of export, kW"] = risks["reverse_peak_kw_90"]
    columns["Hours over"] = risks["hours_over_rating"].map(lambda hours: number(hours, 1))
    columns["Size needed, kVA"] = risks["recommended_kva"].to_numpy(object, na_value="")
    for device in results.devices:
        room = results.headroom[results.headroom["scenario"] == device.name].set_index("feeder")
        texts = {name: _room(row) for name, row in room[room.index.isin(risks["feeder"])].iterrows()}
        columns[f"Room for {device.name}"] = risks["feeder"].map(texts).to_numpy(object, na_value="")
    if (risks["extrapolates"] != "").any():
        columns["Less sure because of"] = risks["extrapolates"]
    if results.devices:
        caption += " Room is the share of customers, and the number, who can get a device."
    body = pd.DataFrame(columns).to_numpy().tolist()
    customers = risks["feeder"].map(results.peaks.set_index("feeder")["customers"])
    return Table(list(columns), body, caption, meters=customers.to_numpy())


def leading_blocks(results: Results) -> list[Table | Figures]:
    """Return the table of the transformers to act on, and the chart of overloads as adoption grows."""
    risks = by_risk(results.peaks)
    if risks.empty:
        return []
    order = pd.Series(-1.0, risks["feeder"][risks["overload_chance"] > LIKELY])
    for device in results.devices:
        order = pd.concat([order, _running_out(results, device).set_index("feeder")["share"]])
    names = order.sort_values(kind="stable").index.unique()
    first = risks.set_index("feeder").loc[names].rename_axis("feeder").reset_index()
    blocks: list[Table | Figures] = [
        _risk_table(results, first, "The transformers to act on, from the most urgent.")
    ]
    if results.devices:
        lines = [
            Line(100 * ADOPTION, counts, name, style="joined") for name, counts in results.overloaded.items()
        ]
        chart = Chart(lines, "% of customers who get one", "feeders at risk", from_zero=True)
        caption = f"Feeders with a chance of overload above {LIKELY:.0%}, of {len(risks):,} with a rating."
        blocks.append(Figures([Figure("Overloads as adoption grows", chart, caption)], wide=True))
    return blocks


def _scenario_section(results: Results) -> Section:
    customers = results.peaks.set_index("feeder")["customers"]
    body = []
    meters = []
    for (scenario, _), rows in results.scenarios.groupby(["scenario", "share"], sort=False):
        meters.append(behind_highest(rows.assign(customers=rows["feeder"].map(customers))))
        shares = [percent(rows[f"{device.name}_share"].iloc[0]) for device in results.devices]
        at_risk = (
            int((rows["overload_chance"] > LIKELY).sum()) if rows["overload_chance"].notna().any() else ""
        )
        body.append(
            [scenario, *shares, at_risk, rows["expected_peak_kw"].max(), rows["reverse_peak_kw"].max()]
        )
    header = ["Scenario", *(f"Share with {device.name}" for device in results.devices)]
    header += ["Feeders at risk", "Highest peak, kW", "Highest reverse peak, kW"]
    caption = "scenarios.csv and headroom.csv have every feeder."
    return Section("Scenarios", [Table(header, body, caption, meters=np.array(meters))])


def sections(results: Results) -> list[Section]:
    """Return the sections on the scenarios, and on all rated feeders."""
    found = [_scenario_section(results)] if results.devices else []
    if len(risks := by_risk(results.peaks)):
        caption = "The chance that the period's peak, in either direction, is above the rating."
        found.append(Section("Likeliest overloads", [_risk_table(results, risks, caption)]))
    return found
