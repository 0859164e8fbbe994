"""The passes over customers' months: the revenue that `neutral` needs, and the bills themselves."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from gpujobs.compute.shards import Shards
from gpujobs.customers.classes import Classes
from gpujobs.errors import InputError
from gpujobs.pricing.billing import COMPONENTS, Months, Tariffs, customers_of, total
from gpujobs.pricing.changes import Changes, change_between
from gpujobs.storage.store.table import write_part


class Billed(NamedTuple):
    """What the report shows of all customers. Two are added field by field."""

    use: pd.Series  # customers, days, import_kwh, export_kwh, missing_days, and with_gaps (customers)
    components: dict[str, pd.Series]  # the revenue under each tariff
    by_segment: dict[int, pd.Series]  # customers, import_kwh and the components of `tariff`
    changes: Changes | None


def _revenues(months: Months, tariffs: Tariffs) -> dict[str, pd.Series]:
    return {name: parts.sum() for name, parts in customers_of(months, tariffs)[1].items()}


def neutral_scale(months: Shards[Months], tariffs: Tariffs) -> float:
    """Return the factor on the energy charge of `tariff` at which it collects as much as `against`."""
    revenues = months.sum_uncached(_revenues, tariffs)
    energy = revenues["tariff"]["energy"]
    others = total(revenues["tariff"]) - energy
    wanted = total(revenues["against"])
    if energy <= 0 or wanted <= others:
        raise InputError(
            f"neutral=true finds no positive factor: against= collects {wanted:,.2f}, while the tariff "
            f"collects {energy:,.2f} for energy and {others:,.2f} otherwise. Change the tariff's charges."
        )
    return float((wanted - others) / energy)


def write_bills(months: Months, tariffs: Tariffs, scale: float, classes: Classes, folder: Path) -> Billed:
    """Write a shard's part of bills.parquet, with the energy charge of `tariff` times `scale`."""
    customers, components = customers_of(months, tariffs)
    components["tariff"]["energy"] *= scale
    missing = customers.pop("missing_days")
    bills = customers.join(components["tariff"])
    bills["bill"] = total(bills)
    meters = pa.array(bills["meter_id"].to_numpy(), pa.string())
    segment = classes.of(meters)
    changes = None
    if "against" in tariffs:
        bill, against = (total(components[name]).to_numpy() for name in ("tariff", "against"))
        bills["bill_against"] = against
        bills["change"] = change_between(bill, against)
        changes = Changes.of(meters, bill, against, segment)
    write_part(folder, months[0].number, {**{name: bills[name] for name in bills}, "meter_id": meters})

    use = customers.drop(columns="meter_id").assign(customers=1, missing_days=missing, with_gaps=missing > 0)
    by_segment = bills[["import_kwh", *COMPONENTS]].assign(customers=1).groupby(segment).sum()
    return Billed(
        use.sum(),
        {name: parts.sum() for name, parts in components.items()},
        dict(by_segment.iterrows()),
        changes,
    )
