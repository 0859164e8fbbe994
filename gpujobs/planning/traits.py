"""Which attributes make a customer like another, and who can export."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.compute.kernels import group_sums
from gpujobs.customers.attributes import BLANK, discretised
from gpujobs.ingestion.side_tables.customers import Customers
from gpujobs.planning.virtual import Metered
from gpujobs.profiles.normalise import normalise

UNKNOWN = -1  # the trait of a meter that the table does not list
NOT_STATED = 0  # the trait of a blank cell
EXPORT_KW = 0.05
EXPORT_DAYS = 0.02  # the share of its days on which an exporting meter sends that much
MAX_WEIGHT = 2.0  # which a differing trait adds to a squared distance
WEIGHT_PER_EXPLAINED = 10
NEARLY_ALL = 0.8
SOLAR = re.compile(r"(?i)(^|[\W_])(solar|pv|photovolt\w*|panels?|generation|exports?)($|[\W_])")
YES = re.compile(r"(?i)y|yes|true|ja|oui|s[ií]|solar|pv")


class Traits(NamedTuple):
    """Attributes as small whole numbers. There is at least one, which may be the same for everybody."""

    of_customers: np.ndarray  # [customer, trait]
    of_meters: np.ndarray
    weights: np.ndarray  # by trait
    can_export: np.ndarray  # by customer
    export_is_known: bool  # false if some meters export, and nothing says which customers do


def exporters(metered: Metered) -> np.ndarray:
    """Mark the meters that export."""
    is_export_day = metered.kwh.min(axis=1) * metered.kwh.shape[1] / 24 < -EXPORT_KW
    return np.bincount(metered.meter, is_export_day) >= EXPORT_DAYS * np.bincount(metered.meter)


def _explained(values: np.ndarray, trait: np.ndarray) -> float:
    """Return the share of the variance of some rows that a trait explains, less what chance would."""
    values = values[trait != UNKNOWN]
    levels, group, sizes = np.unique(trait[trait != UNKNOWN], return_inverse=True, return_counts=True)
    if not 1 < len(levels) < len(values) - 1 or not np.ptp(values, axis=0).any():
        return 0.0
    values = values - values.mean(axis=0)
    share = np.sum(group_sums(values, group, len(levels)) ** 2 / sizes[:, None]) / np.sum(values**2)
    return float(max(1 - (1 - share) * (len(values) - 1) / (len(values) - len(levels)), 0))


def _codes(attributes: pd.DataFrame) -> pd.DataFrame:
    codes = {"": np.zeros(len(attributes), np.int16)}
    for name, column in discretised(attributes, {}).items():
        code = np.where(column == BLANK, NOT_STATED, column.cat.codes.to_numpy(np.int16) + 1)
        if attributes[name].dtype.kind == "f":  # none of a thing is unlike a little of it
            code[attributes[name] == 0] = len(column.cat.categories) + 1
        codes[str(name)] = code
    return pd.DataFrame(codes, attributes.index, dtype=np.int16)


def _marked_as_solar(attributes: pd.DataFrame) -> np.ndarray | None:
    """Read a column that is named for solar panels as yes or no, if there is one."""
    names = [name for name in attributes if SOLAR.search(name) and not re.search("score|evidence", name)]
    if not names:
        return None
    column = attributes[names[0]]
    if column.dtype.kind == "f":
        return (column > 0).to_numpy()
    is_yes = column.isin([text for text in column.unique() if text != BLANK and YES.fullmatch(text)])
    if is_yes.any() or column.nunique() <= 3:
        return is_yes.to_numpy()
    return None


def _can_export(
    attributes: pd.DataFrame, of_customers: np.ndarray, of_meters: np.ndarray, exports: np.ndarray
) -> np.ndarray | None:
    """Mark the customers who can export, by a trait that tells the meters apart, or else by a name."""
    explained = [_explained(1.0 * exports[:, None], trait) for trait in of_meters.T]
    if max(explained) > 0.5:
        trait = int(np.argmax(explained))
        shares = pd.Series(exports).groupby(of_meters[:, trait]).mean()
        return np.isin(of_customers[:, trait], shares.index[shares > 0.5])
    if (marked := _marked_as_solar(attributes)) is not None:
        return marked
    if not exports.any() or exports.mean() >= NEARLY_ALL:
        return np.full(len(attributes), exports.any())
    return None


def traits_of(attributes: pd.DataFrame, customers: Customers, metered: Metered) -> Traits:
    """Weigh each attribute by how much it says of the meters' shapes."""
    codes = _codes(attributes)
    ids = customers.feeder_of.index
    of_customers = np.ascontiguousarray(codes.loc[ids].to_numpy())
    of_meters = codes.reindex(metered.ids, fill_value=UNKNOWN).to_numpy()
    shapes = normalise(group_sums(metered.kwh, metered.meter, len(metered.ids)), "sqrt")
    explained = np.array([_explained(shapes, trait) for trait in of_meters.T])
    exports = exporters(metered)
    marked = _can_export(attributes.loc[ids], of_customers, of_meters, exports)
    if marked is None:
        can_export = np.zeros(len(ids), bool)
    else:
        can_export = marked.copy()
    can_export[customers.bills.customer[customers.bills.kwh < 0]] = True
    weights = np.minimum(WEIGHT_PER_EXPLAINED * explained, MAX_WEIGHT)
    return Traits(of_customers, of_meters, weights, can_export, marked is not None)
