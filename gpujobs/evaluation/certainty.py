"""How sure a mixture or a fuzzy method is of its labels."""

import numpy as np

from gpujobs.compute.arrays import namespace, to_host
from gpujobs.compute.columns import InClusters, Memberships
from gpujobs.compute.kernels import group_counts

CERTAINTY_BINS = 20


class _Members(InClusters, Memberships):
    """Labels with whatever the method knows of them."""


def certainty(shard: _Members) -> dict[str, np.ndarray]:
    """Return a histogram of the rows' highest membership, and the count of unusual rows, if there are any."""
    if "probability" not in shard:
        return {}
    xp = namespace(shard["probability"])
    step = xp.minimum(xp.astype(shard["probability"] * CERTAINTY_BINS, xp.int32), CERTAINTY_BINS - 1)
    found = {"histogram": group_counts(xp.where(shard["cluster"] < 0, -1, step), CERTAINTY_BINS)}
    return found | ({"unusual": to_host(shard["unusual"]).sum()} if "unusual" in shard else {})
