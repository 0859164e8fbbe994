"""The E-step, on the shards: the likelihood, the components' sizes, and a bounded sample of each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpujobs.clustering.mixture import posterior
from gpujobs.compute.arrays import Array, namespace, row_blocks, take_rows, to_host
from gpujobs.compute.columns import Clustered, Features
from gpujobs.compute.kernels import margin_cdfs, vine_log_density
from gpujobs.compute.kernels.vine.table import vine_table
from gpujobs.compute.sampling import draws
from gpujobs.compute.shards import Shards, join, take

MIN_PROBABILITY = 1e-3  # less likely members are drawn by chance, and weighted up to this


class Model(NamedTuple):
    weights: np.ndarray
    margins: np.ndarray  # [component, variable, margin]
    vines: np.ndarray  # [component, pair, 4]

    def tables(self) -> np.ndarray:
        """Return each component's vine in the form that the kernels read."""
        return np.stack([vine_table(vine) for vine in self.vines])


def log_joint(scores: Array, model: Model, tables: np.ndarray) -> Array:
    """Return the log of weight × density, as [row, component]."""
    xp = namespace(scores)
    blocks = []
    for block in row_blocks(scores):
        columns = xp.stack(xp.unstack(xp.astype(scores[block, :], xp.float64), axis=1))
        parts = []
        for weight, margins, table in zip(model.weights, model.margins, tables, strict=True):
            U, log_margins = margin_cdfs(columns, margins)
            parts.append(float(np.log(weight)) + log_margins + vine_log_density(U, table)[0])
        blocks.append(xp.stack(parts, axis=1))
    return xp.concat(blocks)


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


def _summarise(shard: Features, shares: np.ndarray, log_likelihood: float, draw: Draw) -> _Summary:
    drawn = draws(shard["key"], draw.seed)
    is_drawn = drawn[:, None] < draw.limits * shares
    # All components' rows leave a GPU in one copy.
    wanted = np.flatnonzero(is_drawn.any(axis=1))
    X = to_host(take_rows(shard["X"], wanted))
    samples = []
    for component in range(len(draw.limits)):
        places = np.flatnonzero(is_drawn[wanted, component])
        rows = wanted[places]
        share = shares[rows, component]
        members = _Drawn(X=X[places], key=shard["key"][rows], share=share, rank=drawn[rows] / share)
        samples.append(_lowest(members, draw.most))
    return _Summary(log_likelihood, shares.sum(axis=0), samples, draw.most)


def _one_hot(labels: Array, k: int) -> np.ndarray:
    return np.eye(k)[to_host(labels)]


def _from_labels(shard: Clustered, draw: Draw) -> _Summary:
    return _summarise(shard, _one_hot(shard["cluster"], len(draw.limits)), 0.0, draw)


def _from_model(shard: Features, model: Model, tables: np.ndarray, hard: bool, draw: Draw) -> _Summary:
    xp = namespace(shard["X"])
    shares, log_density = posterior(log_joint(shard["X"], model, tables))
    shares = _one_hot(xp.argmax(shares, axis=1), len(tables)) if hard else to_host(shares)
    return _summarise(shard, shares, float(to_host(xp.sum(log_density))), draw)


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
    return _finish(data.fold(_merge, _from_model, model, model.tables(), hard, draw), draw)
