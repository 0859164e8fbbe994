"""Who is on which feeder, and their bills, as scratch files that workers map."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from gpujobs.ingestion.side_tables.customers import Customers
from gpujobs.planning.stand_ins import Billed
from gpujobs.planning.traits import Traits
from gpujobs.profiles.calendar import month_number
from gpujobs.storage.identity import text_keys
from gpujobs.storage.lookup import places_among
from gpujobs.storage.shuffle.exchange import BUCKETS
from gpujobs.storage.shuffle.scratch import read_scratch_batch, write_scratch_batch


def _cells(customer: np.ndarray, date: np.ndarray) -> np.ndarray:
    return (customer.astype(np.int64) << 32) + date


@dataclass(frozen=True)
class FeederNetwork:
    """What workers need to know of the customers. The long columns are scratch files that they map."""

    folder: Path
    names: np.ndarray  # of the feeders
    members: np.ndarray  # by feeder
    months: list[int]  # the commonest set of months for which a feeder has bills

    @classmethod
    def of(cls, customers: Customers, classes: np.ndarray, traits: Traits, folder: Path) -> "FeederNetwork":
        """Write the customers and their bills, which are sorted by feeder."""
        customer, first, stop, kwh = customers.bills
        ids = pa.array(customers.feeder_of.index, pa.string())
        feeder = customers.feeder_of.cat.codes.to_numpy(np.int32)
        keys = text_keys(ids)
        order = np.argsort(feeder[customer], kind="stable")
        by_key = np.argsort(keys)
        columns = {
            "id": ids,
            "class": classes,
            "exports": traits.can_export.astype(np.int8),
            "traits": pa.FixedSizeListArray.from_arrays(traits.of_customers.ravel(), len(traits.weights)),
        }
        write_scratch_batch(folder, "customers", pa.record_batch(columns))
        by_meter = {"key": keys[by_key], "feeder": feeder[by_key], "customer": by_key.astype(np.int32)}
        write_scratch_batch(folder, "keys", pa.record_batch(by_meter))
        write_scratch_batch(
            folder,
            "billed",
            pa.record_batch({"first": _cells(customer, first), "stop": _cells(customer, stop)}),
        )
        bills = {"feeder": feeder[customer], "customer": customer, "first": first, "stop": stop, "kwh": kwh}
        write_scratch_batch(
            folder, "bills", pa.record_batch({name: column[order] for name, column in bills.items()})
        )
        names = customers.feeder_of.cat.categories.to_numpy(object)
        low, high = month_number(first), month_number(stop - 1) + 1
        months = np.arange(low.min(initial=2**30), high.max(initial=0) + 1)
        opened, closed = (
            np.bincount(
                feeder[customer] * len(months) + (month - months[:1]), minlength=len(names) * len(months)
            )
            for month in (low, high)
        )
        billed = (opened - closed).reshape(len(names), len(months)).cumsum(axis=1) > 0
        sets, counts = np.unique(billed[billed.any(axis=1)], axis=0, return_counts=True)
        commonest = months[sets[counts.argmax()]].tolist() if len(sets) else []
        return cls(folder, names, np.bincount(feeder), commonest)

    def column(self, table: str, name: str) -> np.ndarray:
        """Map one of the long columns."""
        return read_scratch_batch(self.folder / table)[name].to_numpy()

    def places(self, table: str, keys: np.ndarray) -> np.ndarray:
        """Return the rows of a table that have these keys, or -1."""
        return places_among(self.column(table, "key"), keys)

    def is_billed(self, customer: np.ndarray, date: np.ndarray) -> np.ndarray:
        """Return whether a bill covers each of these customers' days."""
        cells = _cells(customer, date)
        started, stopped = (
            np.searchsorted(self.column("billed", end), cells, "right") for end in ("first", "stop")
        )
        return started > stopped

    def bucket(self, feeder: np.ndarray) -> np.ndarray:
        """Spread the feeders over the buckets of an exchange, in order."""
        return (feeder.astype(np.int64) * BUCKETS // len(self.names)).astype(np.int32)

    def feeders_of(self, keys: np.ndarray) -> np.ndarray:
        """Return the feeder of each of these meters, or -1."""
        places = self.places("keys", keys)
        return np.where(places >= 0, self.column("keys", "feeder")[places], -1)

    def billed(self, first: int, stop: int, dates: np.ndarray) -> Billed:
        """Return the billed customers of a range of feeders, with days as positions among these dates."""
        low, high = np.searchsorted(self.column("bills", "feeder"), np.array([first, stop], np.int32))
        rows = read_scratch_batch(self.folder / "bills")[low:high]
        starts = np.diff(rows["customer"].to_numpy(), prepend=-1) != 0
        customer = rows["customer"].to_numpy()[starts]
        traits = read_scratch_batch(self.folder / "customers")["traits"].flatten().to_numpy()
        return Billed(
            customer,
            rows["feeder"].to_numpy()[starts],
            traits.reshape(int(self.members.sum()), -1)[customer],
            self.column("customers", "exports")[customer] > 0,
            np.cumsum(starts) - 1,
            np.searchsorted(dates, rows["first"].to_numpy()),
            np.searchsorted(dates, rows["stop"].to_numpy()),
            rows["kwh"].to_numpy(),
        )
