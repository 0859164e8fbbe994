"""The tables of a run that describe its patterns beyond their mean days."""

import numpy as np
import pandas as pd

from gpujobs.compute.arrays import to_host
from gpujobs.compute.shards import where
from gpujobs.library.model import Library, RowLabels
from gpujobs.library.result import ClusteringResult
from gpujobs.profiles.shape import index_names, joined_indices


def shapes_table(library: Library) -> pd.DataFrame:
    """Return each pattern's shape indices, and the mean of its members' normalised rows."""
    preparation = library.preparation
    indices = joined_indices(library.learned["patterns"], len(preparation.joined))
    parts = [
        pd.DataFrame({"cluster": library.numbers, "name": library.learned["names"]}),
        pd.DataFrame(indices, columns=index_names(preparation.joined)),
        pd.DataFrame(library.learned["centroids"], columns=preparation.columns(library.interval)),
    ]
    return pd.concat(parts, axis=1).sort_values("cluster")


def _members(shard: RowLabels, positions: np.ndarray) -> RowLabels:
    return where(shard, np.isin(to_host(shard["cluster"]), positions))


def unusual_customers(outcome: ClusteringResult) -> pd.DataFrame:
    """List the members of the tiny segments."""
    patterns = outcome.patterns
    if not len(patterns.unusual):
        return pd.DataFrame(columns=["meter_id", "cluster", "name"])
    rows = outcome.labels.gather(_members, patterns.unusual)
    columns = {
        "meter_id": rows["meter"].to_pandas(),
        "cluster": patterns.numbers[rows["cluster"]],
        "name": np.array(patterns.names)[rows["cluster"]],
    }
    return pd.DataFrame(columns).drop_duplicates().sort_values(["cluster", "meter_id"])
