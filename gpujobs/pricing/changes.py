"""Who gains and who loses between two tariffs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.customers.classes import Classes

WORST_HIT = 20
SAME_BILL = 1e-9  # a smaller relative change is rounding
# The edges of the ranges of a relative change, on either side of zero.
CHANGE_EDGES = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.5])


def change_between(bill: np.ndarray, against: np.ndarray) -> np.ndarray:
    """Return how much more each customer pays."""
    return np.where(np.isclose(bill, against, rtol=SAME_BILL, atol=0), 0, bill - against)


def _worst(customers: pd.DataFrame) -> pd.DataFrame:
    return customers[customers["change"] > 0].nlargest(WORST_HIT, "change")


@dataclass(frozen=True)
class Changes:
    """A summary of some customers' two bills, whose size is fixed. Adding two joins them."""

    sums: pd.DataFrame  # by the position of the segment
    counts: np.ndarray  # by range of the relative change, from the largest fall; "no change" is in the middle
    worst: pd.DataFrame  # the customers whose bills rise most

    @classmethod
    def of(cls, meters: pa.Array, bill: np.ndarray, against: np.ndarray, segment: np.ndarray) -> "Changes":
        """Summarise the customers of one shard."""
        change = change_between(bill, against)
        customers = pd.DataFrame({"bill": bill, "bill_against": against, "change": change})
        sums = customers.assign(
            customers=1,
            pay_less=change < 0,
            pay_more=change > 0,
            saved=np.maximum(-change, 0),
            added=np.maximum(change, 0),
        )
        edges_passed = (np.abs(change)[:, None] > CHANGE_EDGES * np.abs(against)[:, None]).sum(axis=1)
        middle = len(CHANGE_EDGES) + 1
        place = middle + np.sign(change).astype(int) * (edges_passed + 1)
        worst = _worst(customers.assign(segment=segment))
        worst = worst.assign(meter_id=meters.take(worst.index.to_numpy()).to_pylist())
        return cls(sums.groupby(segment).sum(), np.bincount(place, minlength=2 * middle + 1), worst)

    def __add__(self, other: "Changes") -> "Changes":
        return Changes(
            pd.concat([self.sums, other.sums]).groupby(level=0).sum(),
            self.counts + other.counts,
            _worst(pd.concat([self.worst, other.worst])),
        )

    def table(self, classes: Classes) -> pd.DataFrame:
        """Return changes.csv, with one row per segment that has customers."""
        table = self.sums[["customers", "pay_less", "pay_more", "bill", "bill_against", "change"]].copy()
        table.insert(0, "segment", [classes.labels[place] for place in table.index])
        table["change_share"] = table["change"] / table["bill_against"].abs().replace(0, np.nan)
        table["name"] = [classes.names[place] for place in table.index]
        return table

    @property
    def totals(self) -> dict[str, float]:
        """Return the counts and the sums of money over all segments."""
        return {str(name): column.sum().item() for name, column in self.sums.items()}
