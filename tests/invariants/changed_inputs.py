"""The changes of input that every job goes through, grouped by what must happen."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from helpers import saved
from small_town import CUSTOMERS, DATES, METERED_KW, Delivery

IMPOSSIBLE_KWH = 99_999  # in half an hour, which is 200 MW in a home


def in_watt_hours(table, folder):
    watt_hours = table.set_index(["meter_id", "date"]) * 1000
    watt_hours.round().astype(int).to_csv(folder / "readings.csv")
    return folder / "readings.csv"


def shuffled_into_three_files(table, folder):
    shuffled = table.sample(frac=1, random_state=0)
    (folder / "parts").mkdir()
    for part in range(3):
        saved(shuffled.iloc[part::3], folder / "parts" / f"{part}.parquet")
    return folder / "parts"


def names_in_another_order():
    numbers = np.random.default_rng(0).permutation(len(CUSTOMERS))
    return {old: f"site-{number}" for old, number in zip(CUSTOMERS.index, numbers, strict=True)}


def with_impossible_value(meters, dates):
    def write(table, folder):
        is_hit = table.meter_id.isin(meters) & table.date.isin(dates)
        table.loc[is_hit, "03:00"] = IMPOSSIBLE_KWH
        return saved(table, folder / "readings.parquet")

    return Delivery(write_readings=write)


def with_a_day_in_1970(table, folder):
    table.loc[30, "date"] = pd.Timestamp("1970-01-01")
    return saved(table, folder / "readings.parquet")


def cut_short(table, folder):
    """Lose the last third of a file, from the middle of a row."""
    lines = table.to_csv(index=False).splitlines()
    kept = lines[: 2 * len(lines) // 3]
    kept[-1] = kept[-1][:100]
    (folder / "readings.csv").write_text("\n".join(kept), "utf-8")
    return folder / "readings.csv"


class Change(NamedTuple):
    delivery: Delivery
    cause: str = ""  # a pattern that a warning or a refusal matches if it names the change


UNCHANGED = {"unchanged": Change(Delivery())}

# The figures must be the same, or scale with the readings.
EQUIVALENT = {
    "15_minutes": Change(Delivery(minutes=15)),
    "60_minutes": Change(Delivery(minutes=60)),
    "times_1000": Change(Delivery(factor=1000)),
    "in_wh": Change(Delivery(write_readings=in_watt_hours, unit="Wh")),
    "shuffled_split_renamed": Change(
        Delivery(write_readings=shuffled_into_three_files, new_names=names_in_another_order())
    ),
    "52_weeks_later": Change(Delivery(days_later=364)),
}

# The figures must barely move, or the job must name the damage.
IMPOSSIBLE = r"impossible|implausible|99,?999|199,?998|max_kw|readings? (is|are) (a )?spike"
DAMAGED = {
    "one_impossible_value": Change(with_impossible_value(["m01"], DATES[30:31]), IMPOSSIBLE),
    "many_impossible_values": Change(with_impossible_value(["m00", "m01", "m02"], DATES[::4]), IMPOSSIBLE),
    "missing_month": Change(
        Delivery(kw=METERED_KW.drop(DATES[DATES.month == 2], level="date")),
        r"2023-02|February|\b28 (\w+ )?(days|dates)",
    ),
    "stray_date": Change(Delivery(write_readings=with_a_day_in_1970), "1970"),
    "cut_short": Change(Delivery(write_readings=cut_short), "cut short"),
}

# The result must be true, or the job must refuse and name the cause.
DEGENERATE = {
    "all_zeros": Change(Delivery(kw=0 * METERED_KW), r"(all|only|are|is)[ -]zero|(no|any) use"),
    "one_meter": Change(
        Delivery(kw=METERED_KW.loc[["m01"]]),
        r"\b(1|one) (meter|customer|distinct row)|(meters|customers).* (there (is|are) 1|fewer than 2)\b",
    ),
    "one_day": Change(Delivery(kw=METERED_KW.drop(DATES[1:], level="date")), r"\b(1|one) (day|date)"),
    "daily_totals": Change(Delivery(minutes=1440), r"daily|1,?440|\b(1|one) (slot|reading|value)"),
}

CHANGES = UNCHANGED | EQUIVALENT | DAMAGED | DEGENERATE
