"""A bounded sample of whole metered customers, from which shapes and diversity are learned."""

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.compute.arrays import row_sums
from gpujobs.compute.columns import InClusters
from gpujobs.compute.shards import Shards, where
from gpujobs.errors import InputError
from gpujobs.evaluation.patterns import Labelled
from gpujobs.planning.virtual import Metered
from gpujobs.profiles.meter_sample import key_cutoff, whole_meters
from gpujobs.profiles.rows import Rows
from gpujobs.storage.columns import OfMeters, meter_keys
from gpujobs.storage.lookup import ByMeter

SAMPLE_VALUES = 32_000_000  # readings


class _Class(OfMeters, InClusters):
    """A row's meter and cluster alone."""


def _classes(shard: Labelled) -> _Class:
    return {**meter_keys(shard), "cluster": shard["cluster"]}


def sample_meters(
    days: Rows,
    labelled: Shards[Labelled],
    width: int,
    attributes: ByMeter,
    blank: np.ndarray,
    seed: int,
) -> Metered:
    """Draw whole meters, each with its commonest cluster as its class.

    Those with no use at all are left out.
    """
    share = max(SAMPLE_VALUES / width / days.count, 20 / days.meters)
    rows = days.days.gather(whole_meters, key_cutoff(share), seed)
    labels = labelled.map(_classes).gather(whole_meters, key_cutoff(share), seed)
    frame = pd.DataFrame({"meter": labels["meter"].to_pandas(), "cluster": labels["cluster"]}).query(
        "cluster >= 0"
    )
    classes = (
        frame.groupby(["meter", "cluster"])
        .size()
        .sort_values(kind="stable")
        .reset_index()
        .groupby("meter")["cluster"]
        .last()
    )
    if len(classes) < 2:
        raise InputError(
            "Classes' days are learned from metered customers, and fewer than 2 have any use. Give "
            "more as input=."
        )
    meter = classes.index.get_indexer(rows["meter"].to_pandas())
    rows = where(rows, meter >= 0)
    ids = pa.array(classes.index, pa.string())
    return Metered(
        meter[meter >= 0],
        rows["date"],
        rows["kwh"],
        classes.to_numpy(),
        attributes.find(ids, blank),
        row_sums(rows["kwh"]),
        classes.index.to_numpy(object),
    )
