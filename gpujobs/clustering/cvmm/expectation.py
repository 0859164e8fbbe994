"""The E-step, on the shards: the likelihood, the components' sizes, and a bounded sample of each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpujobs.compute.arrays import Array, look_up, namespace, on_device_of, to_host
from gpujobs.compute.columns import Clustered, Features
from gpujobs.compute.kernels.copula_mixture import mixture_log_joint, mixture_tables
from gpujobs.compute.kernels.posteriors import posteriors
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shards, join, take

MIN_PROBABILITY = 1e-3  # less likely members are drawn by chance, and weighted up to this


class Model(NamedTuple):
    weights: np.ndarray
    margins: np.ndarray  # [component, variable, margin]
    vines: np.ndarray  # [component, pair, 4]


@dataclass(frozen=True)
class Draw:
    """Priority sampling: a row's rank is its draw over its membership, and low ranks are kept.

    So one seed keeps the same rows from step to step, and on any number of workers.
    """

    limits: np.ndarray  # the highest rank worth sending, by component
    most: int | None
    seed: int

    @classmethod
    def of(cls, sizes: np.ndarray, most: int | None, seed: int) -> "Draw":
        """Set the limits so that about twice `most` rows of each component are sent."""
        limits = 2 * (most or np.inf) / np.maximum(sizes, 1)
        return cls(np.minimum(limits, 1 / MIN_PROBABILITY), most, seed)


class Members(NamedTuple):
    X: np.ndarray  # in order of rank
    keys: np.ndarray
    shares: np.ndarray
    ranks: np.ndarray  # with one more at the end: that of the first row left out

    def first(self, count: int | None) -> "Members":
        """Keep the `count` members of lowest rank, which are a smaller sample of the same kind."""
        stop = len(self.keys) if count is None else count
        return Members(self.X[:stop], self.keys[:stop], self.shares[:stop], self.ranks[: stop + 1])

    @property
    def weights(self) -> np.ndarray:
        """Return sampling weights that add up to the effective number of rows, as AIC assumes."""
        weights = np.maximum(self.shares, 1 / self.ranks[-1])
        return weights * weights.sum() / (weights @ weights)


class Expectation(NamedTuple):
    log_likelihood: float
    sizes: np.ndarray
    members: list[Members]


class _Drawn(Features):
    share: np.ndarray
    rank: np.ndarray


class _Summary(NamedTuple):
    log_likelihood: float
    sizes: np.ndarray
    samples: list[_Drawn]  # by component
    most: int | None


def _lowest(rows: _Drawn, most: int | None) -> _Drawn:
    return take(rows, np.argsort(rows["rank"], kind="stable")[: most + 1 if most else None])


def _summarise(shard: Features, shares: Array, log_density: Array, draw: Draw) -> _Summary:
    """Add up the rows and draw their members on the device, so that nothing else leaves it."""
    xp = namespace(shares)
    drawn = draws(shard["key"], draw.seed)
    reach = on_device_of(shares, draw.limits) * shares  # [row, component]
    (positions,) = xp.nonzero(xp.any(on_device_of(shares, drawn)[:, None] < reach, axis=1))
    sums = to_host(xp.concat([xp.sum(shares, axis=0), xp.sum(log_density, keepdims=True)]))
    wanted = to_host(positions)
    X = to_host(xp.take(shard["X"], positions, axis=0))
    wanted_shares = to_host(xp.take(shares, positions, axis=0))
    keys = shard["key"][wanted]
    drawn = drawn[wanted]
    samples = []
    for limit, share in zip(draw.limits, wanted_shares.T, strict=True):
        rows = np.flatnonzero(drawn < limit * share)
        members = _Drawn(X=X[rows], key=keys[rows], share=share[rows], rank=drawn[rows] / share[rows])
        samples.append(_lowest(members, draw.most))
    return _Summary(float(sums[-1]), sums[:-1], samples, draw.most)


def _from_labels(shard: Clustered, draw: Draw) -> _Summary:
    shares = look_up(np.eye(len(draw.limits)), shard["cluster"])
    return _summarise(shard, shares, namespace(shares).zeros_like(shares[:, 0]), draw)


def _from_model(shard: Features, model: Model, hard: bool, draw: Draw) -> _Summary:
    found = posteriors(mixture_log_joint(shard["X"], mixture_tables(*model)), hard)
    return _summarise(shard, found.shares, found.log_density, draw)


def _merge(left: _Summary, right: _Summary) -> _Summary:
    samples = [_lowest(join(both), left.most) for both in zip(left.samples, right.samples, strict=True)]
    return _Summary(left.log_likelihood + right.log_likelihood, left.sizes + right.sizes, samples, left.most)


def _finish(folded: _Summary, draw: Draw) -> Expectation:
    members = [
        Members(
            rows["X"].astype(np.float64), rows["key"], rows["share"], np.append(rows["rank"], limit)
        ).first(draw.most)
        for rows, limit in zip(folded.samples, draw.limits, strict=True)
    ]
    return Expectation(folded.log_likelihood, folded.sizes, members)


def from_labels(labelled: Shards[Clustered], draw: Draw) -> Expectation:
    """Return the sizes and members of a starting partition."""
    return _finish(labelled.fold(_merge, _from_labels, draw), draw)


def expect(data: Shards[Features], model: Model, hard: bool, draw: Draw) -> Expectation:
    """Take an E-step: the log likelihood, and each component's size and members."""
    return _finish(data.fold(_merge, _from_model, model, hard, draw), draw)
