"""How easily a tariff is gamed: the least effort to pass as a cheaper group, and what that gains."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypedDict, cast

import numpy as np

from gpujobs.compute.kernels import least_disguise
from gpujobs.compute.offload import offloaded
from gpujobs.compute.shards import Extent
from gpujobs.pricing import grouping
from gpujobs.pricing.marginal_cost import Cost, Shaped
from gpujobs.pricing.rating import Rated
from gpujobs.pricing.sorted_costs import SortedCosts
from gpujobs.pricing.tariff import Costs, Tariff
from gpujobs.storage.store.table import write_rows

THETAS = np.linspace(0, 0.5, 26)
SCALES = np.array([0.25, 0.5, 1, 2, 4])


class AuditFigures(TypedDict):
    strategic_share: float
    smoothness: float  # the largest gain in rate
    bound: float
    revenue_at_risk: float
    rms_rate_error: float


class AuditSums(NamedTuple):
    able: np.ndarray  # [group, THETAS then theta itself] rows that could disguise
    gains: Extent
    revenue_at_risk: float


class GroupsNeeded(TypedDict):
    rho: np.ndarray
    a_times: np.ndarray
    gkc: np.ndarray
    skc: np.ndarray


@dataclass(frozen=True)
class Audit:
    grouping: str
    groups: int
    shares: np.ndarray  # of rows that could disguise, at each of THETAS
    group_shares: np.ndarray  # [group, THETAS then theta itself]
    figures: AuditFigures


def mci_disguise(mci: np.ndarray, groups: np.ndarray, tariff: Tariff, theta: float) -> tuple[np.ndarray, ...]:
    """Return each row's minimum effort to pass as a cheaper group.

    Also return that group, and the cheapest group within `theta`.

    A row blends in a profile whose MCI is the target's rate, until its own is within the target's bounds.

    Each row tries the cheaper groups from its own down, and stops where no lower one can be within reach.
    """
    effort = np.full(len(mci), np.inf)
    target, best = np.full((2, len(mci)), -1, np.int32)
    widest = np.max(tariff.high - tariff.rate, initial=0)
    rows = np.arange(len(mci))
    tried = np.searchsorted(tariff.rate, tariff.rate)[groups] - 1
    while len(rows := rows[tried >= 0]):
        tried = tried[tried >= 0]
        row_mci = mci[rows]
        above = row_mci - tariff.rate[tried]
        mu = np.maximum(row_mci - tariff.high[tried], 0) / np.maximum(above, 1e-300)
        reachable = above >= -tariff.rho  # under skc a dearer group can reach below this one
        easier = reachable & (mu <= effort[rows])
        cheap = reachable & (mu <= theta)
        effort[rows[easier]] = mu[easier]
        target[rows[easier]] = tried[easier]
        best[rows[cheap]] = tried[cheap]
        # Any lower group needs an effort of at least 1 - widest/above.
        hopeless = (1 - np.clip(effort[rows], theta, 1)) * above > widest * (1 + 1e-9)
        tried = np.where(hopeless, -1, tried - 1)
    return effort, target, best


def audit_shard(shard: Cost, tariff: Tariff, theta: float, folder: Path | None) -> AuditSums:
    """Add up who in a shard could disguise. Only a tariff by profile needs the rows' profiles."""
    group = tariff.groups_of(shard)
    rates = tariff.rate
    if tariff.grouping == "profile":
        X = cast(Shaped, shard)["X"]
        centres = cast(np.ndarray, tariff.centres)[tariff.family].astype(float)
        effort, target, best = offloaded(
            least_disguise, [X, group], centres, np.searchsorted(rates, rates), theta
        )
    else:
        effort, target, best = mci_disguise(shard["mci"], group, tariff, theta)
    gain, best_gain = (np.where(to >= 0, rates[group] - rates[to], 0) for to in (target, best))
    if folder:
        write_rows(
            shard,
            folder,
            {
                "group": group,
                "effort": np.where(target >= 0, effort, np.nan),
                "target_group": target,
                "gain": gain,
                "best_gain": best_gain,
            },
        )
    steps = np.bincount(
        group * (len(THETAS) + 1) + np.searchsorted(THETAS, effort), minlength=len(rates) * (len(THETAS) + 1)
    )
    able = np.column_stack(
        [steps.reshape(len(rates), -1).cumsum(axis=1)[:, :-1], np.bincount(group, best >= 0, len(rates))]
    )
    return AuditSums(able, Extent(0.0, best_gain.max(initial=0)), best_gain @ shard["energy"])


def audit(rated: Rated, sums: AuditSums, theta: float) -> Audit:
    """Finish the figures of who could disguise, and what they would gain."""
    tariff = rated.tariff
    sizes = rated.groups["size"].to_numpy()
    able, gains, lost = sums
    figures: AuditFigures = {
        "strategic_share": able[:, -1].sum() / sizes.sum(),
        "smoothness": gains.high,
        "bound": np.nan if tariff.grouping == "profile" else tariff.rho * (1 + 1 / (1 - theta)),
        "revenue_at_risk": lost,
        "rms_rate_error": rated.revenue["rms_rate_error"],
    }
    return Audit(
        tariff.grouping,
        len(sizes),
        able[:, :-1].sum(axis=0) / sizes.sum(),
        able / np.maximum(sizes, 1)[:, None],
        figures,
    )


def groups_needed(whole: Costs, by_profile: Costs, rho: float) -> GroupsNeeded:
    """Count the groups at multiples of rho.

    MCI differences are proportional to a, so doubling a is halving rho.
    """
    return whole.on_a_worker(_groups_needed, by_profile.families, rho)


def _groups_needed(
    whole: dict[int, SortedCosts], by_profile: dict[int, SortedCosts], rho: float
) -> GroupsNeeded:
    rhos = rho * SCALES
    most = grouping.MAX_GROUPS

    def bisected(value: float) -> float:
        too_many = len(grouping.greedy_cuts(whole[0], value)) > most / 4
        if too_many:
            return np.nan
        return sum(len(grouping.skc(mci, value)) - 1 for mci in by_profile.values())

    greedy = np.array([len(grouping.greedy_cuts(whole[0], value)) - 1 for value in rhos])
    return {
        "rho": rhos,
        "a_times": 1 / SCALES,
        "gkc": np.where(greedy > most, np.nan, greedy),
        "skc": np.array([bisected(value) for value in rhos]),
    }
