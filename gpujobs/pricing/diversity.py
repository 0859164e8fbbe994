"""The second scan of `price`: how varied the profiles inside each group are, and the audit by profile."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpujobs.clustering.base import distinct_rows
from gpujobs.clustering.kmeans import KMeans
from gpujobs.compute.arrays import row_blocks, row_sums
from gpujobs.compute.columns import Clustered
from gpujobs.compute.kernels import group_counts, group_sums
from gpujobs.compute.sampling import Quotas, Reservoir, lowest
from gpujobs.compute.shards import Shards, numbered, where
from gpujobs.evaluation.moments import centroids_of, offsets
from gpujobs.pricing.audit import AuditSums, audit_shard
from gpujobs.pricing.marginal_cost import Priced, Shaped
from gpujobs.pricing.rating import Rated
from gpujobs.pricing.tariff import Tariff

KINDS = 4
KIND_ROWS = 20_000  # of a group, at most
SAMPLE_ROWS = 200_000  # of all groups together


class ProfileAudit(NamedTuple):
    """The audit of a tariff by profile."""

    tariff: Tariff
    theta: float
    folder: Path | None  # for each row's figures


@dataclass(frozen=True)
class Inside:
    diversity: np.ndarray  # of each group (eq. 20)
    members: Clustered  # a sample of each group
    audit: AuditSums | None

    def kinds(self, group: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres of k-means within a group, and their shares."""
        X = lowest(where(self.members, self.members["cluster"] == group), KIND_ROWS, seed)["X"]
        model = KMeans(len(distinct_rows(Shards.of(numbered(X)), KINDS)), random_state=seed).fit(X)
        return model.cluster_centers_, np.bincount(model.labels_) / len(X)


def _by_group(shard: Shaped, tariff: Tariff) -> Clustered:
    return Clustered(key=shard["key"], X=shard["X"], cluster=tariff.groups_of(shard))


def _distances(shard: Clustered, centres: np.ndarray) -> np.ndarray:
    """Add up by group the rows' city-block distances from their centres."""
    X = shard["X"]
    group = shard["cluster"]
    centres = centres.astype(np.float32)
    lengths = [row_sums(np.abs(offsets(X[block, :], group[block], centres))) for block in row_blocks(X)]
    return group_sums(np.concatenate(lengths), group, len(centres))


def _sums(
    shard: Shaped, tariff: Tariff, centres: np.ndarray, quotas: Quotas, audit: ProfileAudit | None
) -> tuple[np.ndarray, np.ndarray, Reservoir[Clustered], AuditSums | None]:
    rows = _by_group(shard, tariff)
    sums = group_sums(rows["X"], rows["cluster"], len(centres))
    return sums, _distances(rows, centres), quotas.draw(rows), audit_shard(shard, *audit) if audit else None


def look_inside(priced: Priced, rated: Rated, audit: ProfileAudit | None, seed: int) -> Inside:
    """Scan the profiles of every group.

    Distances are added up about the centres of the fitted sample. A sample of each group then moves them to
    the true centres, which are the same if every row was fitted.
    """
    sizes = rated.groups["size"].to_numpy()
    guessed = centroids_of(priced.sample.map_columns(_by_group, rated.tariff), len(sizes)).by_cluster
    quotas = Quotas(min(KIND_ROWS, SAMPLE_ROWS // len(sizes)), 0, sizes, priced.count, seed)
    profiles = priced.profiles.near_device() if audit else priced.profiles
    if audit and audit.folder:
        scan = profiles.sum_uncached
    else:
        scan = profiles.sum
    sums, distances, reservoir, audited = scan(_sums, rated.tariff, guessed, quotas, audit)
    members = reservoir.rows()
    centres = sums / np.maximum(sizes, 1)[:, None]
    moved = _distances(members, centres) - _distances(members, guessed)
    correction = moved / np.maximum(group_counts(members["cluster"], len(sizes)), 1)
    return Inside(distances / np.where(sizes, sizes, np.nan) + correction, members, audited)
