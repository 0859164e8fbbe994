"""A feeder's customer table: who is on which feeder, and the monthly energy of those without meters."""

import re

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.inference.dates import day_number, parse_stamp
from gpujobs.ingestion.inference.vocabulary import means, unit_in
from gpujobs.ingestion.settings import UNITS
from gpujobs.ingestion.side_tables import SideTable


def _month(text: str) -> int | None:
    """Months since 1970, from 2024-01, 01/2024, Jan 2024 or a full date with the year first."""
    text = re.sub(r"(?i)^(kwh|energy)[ _]*|[ _]*\(?kwh\)?$", "", text.strip())
    for guess in (text, f"{text}-01", f"{text}01", f"01 {text}"):
        stamp = parse_stamp(guess, False)
        if (
            stamp
            and (not stamp.open or guess != text)
            and (day := day_number(stamp.fields, "dmy" if stamp.open else None)) is not None
        ):
            return int(np.datetime64(day, "D").astype("M8[M]").astype(int))
    return None


def read_bills(table: SideTable) -> tuple[pd.DataFrame, list[str | None]]:
    """Read meter_id, month and kwh, from columns month and kwh or a column a month. Also name the columns
    taken.
    """
    ids, wide = (
        table.ids().to_numpy(zero_copy_only=False),
        {name: m for name in table.columns if (m := _month(name)) is not None},
    )
    energies = [
        name
        for name in table.columns
        if name not in wide
        and (unit_in(name) in ("kwh", "wh", "mwh") or means(name, "value"))
        and table.is_numeric(name)
    ]
    parts = [
        pd.DataFrame({"meter_id": ids, "month": month, "kwh": table.numbers(name)})
        for name, month in wide.items()
    ]
    if table.has("month") and not wide:
        energy = table.find("kwh") or (energies[0] if len(energies) == 1 else "kwh")
        kwh = table.numbers(energy) * UNITS[unit_in(energy) or "kwh"][0]
        texts = table.text("month")
        months = pd.Series(texts).map({text: _month(text) for text in set(texts)})
        for row in np.flatnonzero(months.isna() & ~np.isnan(kwh)):
            raise table.error(int(row), "month", "a month, such as 2024-01")
        parts = [pd.DataFrame({"meter_id": ids, "month": months, "kwh": kwh})]
        wide = {energy: 0, str(table.find("month")): 0}
    elif energies and not wide:
        raise InputError(
            f"{table.source} has {energies[0]} and no month. Add a column month, such as 2024-01."
        )
    bills = pd.concat(parts) if parts else pd.DataFrame({"meter_id": ids[:0], "month": 0, "kwh": 0.0})
    bills = (
        bills.dropna()
        .astype({"month": int})
        .drop_duplicates()
        .sort_values(["meter_id", "month"], ignore_index=True)
    )
    if (twice := bills.duplicated(["meter_id", "month"]) | (bills["meter_id"] == "")).any():
        meter, month, _ = bills[twice].iloc[0]
        raise InputError(
            f"{table.source} has two energies, or no id, for meter {meter!r} in "
            f"{np.datetime64(int(month), 'M')}. Keep one."
        )
    return bills, list(wide)


def read_feeders(table: SideTable) -> pd.Series:
    """Read each meter's feeder. Without a column feeder, all are on one."""
    ids = table.ids().to_numpy(zero_copy_only=False)
    names = table.categories("feeder") if table.has("feeder") else np.full(len(ids), "all", object)
    feeders = pd.Series(names, ids)[ids != ""].replace("", np.nan).groupby(level=0)
    if (several := feeders.nunique() > 1).any():
        raise InputError(f"{table.source} puts meter {several.idxmax()} on two feeders. Keep one.")
    return feeders.first().fillna("(blank)").astype("category")
