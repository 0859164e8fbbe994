"""Classifiers whose whole state is a few arrays.

They are a pruned tree, which is kept as its rules, a Parzen network and a logistic regression.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

PRUNING_CONFIDENCE = 0.25  # the default of C4.5
EXACT_ROWS = 5000  # above these, a tree tries only SPLIT_POINTS quantiles
SPLIT_POINTS = 255
PNN_ROWS = 3000
PNN_BLOCK_ROWS = 256
LOGISTIC_ROWS = 10_000
BANDWIDTHS = (0.05, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6, 2.5)  # in standard deviations


class TreeRules(NamedTuple):
    """A row meets a rule if low < value ≤ high for every feature. Exactly one rule fits any row."""

    low: np.ndarray
    high: np.ndarray
    classes: np.ndarray
    support: np.ndarray  # training rows
    confidence: np.ndarray

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return for each row the class of the rule that it meets."""
        columns = X.T.astype(np.float32).astype(float)  # as the tree saw them
        labels = np.zeros(len(X), np.int32)
        for low, high, label in zip(self.low, self.high, self.classes, strict=True):
            tests = [
                (columns[f] > low[f]) & (columns[f] <= high[f])
                for f in np.flatnonzero(np.isfinite(low) | np.isfinite(high))
            ]
            labels[np.all(tests, axis=0)] = label
        return labels


def _likely_errors(counts: np.ndarray) -> float:
    """Return Quinlan's pessimistic estimate: the upper confidence limit on a leaf's errors."""
    return float(
        counts.sum() * betaincinv(counts.sum() - counts.max() + 1, counts.max(), 1 - PRUNING_CONFIDENCE)
    )


def _on_quantiles(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's place among its feature's quantiles, and those as [quantile, feature]."""
    X = X.astype(np.float32)
    points = np.quantile(X, np.linspace(0, 1, SPLIT_POINTS + 2)[:-1], axis=0, method="inverted_cdf")
    return np.column_stack(list(map(np.searchsorted, points.T, X.T))), points


def fit_tree(X: np.ndarray, y: np.ndarray, meters: np.ndarray, max_rules: int, seed: int) -> TreeRules:
    """Grow an information-gain tree of at most `max_rules` leaves, and prune it as C4.5 does."""
    model = DecisionTreeClassifier(
        criterion="entropy", max_leaf_nodes=max_rules, min_samples_leaf=2, random_state=seed
    )
    places, points = _on_quantiles(X) if len(X) > EXACT_ROWS else (X, None)
    tree = model.fit(places, y).tree_
    # A leaf has a threshold and a feature of -2, and neither is used.
    if points is None:
        thresholds = tree.threshold
    else:
        thresholds = points[tree.threshold.astype(int), tree.feature]

    def pruned(node: int, low: np.ndarray, high: np.ndarray) -> tuple[float, list[tuple]]:
        counts = np.round(tree.value[node, 0] * tree.n_node_samples[node])
        leaf = (
            _likely_errors(counts),
            [(low, high, model.classes_[counts.argmax()], int(counts.sum()), counts.max() / counts.sum())],
        )
        if tree.children_left[node] < 0:
            return leaf
        split = np.arange(X.shape[1]) == tree.feature[node]
        left = pruned(tree.children_left[node], low, np.where(split, thresholds[node], high))
        right = pruned(tree.children_right[node], np.where(split, thresholds[node], low), high)
        pointless = len({rule[2] for rule in left[1] + right[1]}) == 1
        if pointless or leaf[0] <= left[0] + right[0]:
            return leaf
        return (left[0] + right[0], left[1] + right[1])

    rules = pruned(0, np.full(X.shape[1], -np.inf), np.full(X.shape[1], np.inf))[1]
    return TreeRules(*map(np.array, zip(*sorted(rules, key=lambda rule: (rule[2], -rule[3])), strict=True)))


class PNN(NamedTuple):
    """Specht's probabilistic neural network: each class sums a Gaussian kernel on each of its examples."""

    examples: np.ndarray
    labels: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    bandwidth: float

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return for each row the class whose kernels sum to the most there."""
        classes = np.unique(self.labels)
        examples = ((self.examples - self.mean) / self.scale / self.bandwidth).astype(np.float32)
        members = (self.labels[:, None] == classes).astype(np.float32)
        labels = np.zeros(len(X), np.int32)
        halves = (examples**2).sum(axis=1) / 2
        for start in range(0, len(X), PNN_BLOCK_ROWS):
            block = slice(start, start + PNN_BLOCK_ROWS)
            rows = ((X[block] - self.mean) / self.scale / self.bandwidth).astype(np.float32)
            closeness = rows @ examples.T - halves  # [row, example]
            closeness -= closeness.max(axis=1, keepdims=True)
            kernels = np.exp(np.maximum(closeness, -60))  # smaller ones would be slow subnormal numbers
            labels[block] = classes[(kernels @ members).argmax(axis=1)]
        return labels


def fit_network(X: np.ndarray, y: np.ndarray, meters: np.ndarray, max_rules: int, seed: int) -> PNN:
    """Fit a network with the bandwidth that does best on a third of the meters, held out.

    The features must share one scale, with a standard deviation of about 1.
    """
    rng = np.random.default_rng(seed)
    kept = rng.permutation(len(X))[:PNN_ROWS]
    X = X[kept]
    y = y[kept]
    meters = np.unique(meters[kept], return_inverse=True)[1]
    held = rng.permutation(meters.max() + 1)[meters] % 3 == 1
    scaling = X.mean(axis=0), np.ones(X.shape[1])
    best = max(
        BANDWIDTHS, key=lambda b: np.sum(PNN(X[~held], y[~held], *scaling, b).predict(X[held]) == y[held])
    )
    return PNN(X, y, *scaling, best)


class Linear(NamedTuple):
    """A multinomial logistic regression."""

    classes: np.ndarray
    weights: np.ndarray  # [feature and 1, class]

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return each row's most likely class."""
        return self.classes[(X @ self.weights[:-1] + self.weights[-1]).argmax(axis=1)].astype(np.int32)


def fit_logistic(X: np.ndarray, y: np.ndarray, meters: np.ndarray, max_rules: int, seed: int) -> Linear:
    """Fit a logistic regression to features that share one scale, with a standard deviation of about 1."""
    kept = np.random.default_rng(seed).permutation(len(X))[:LOGISTIC_ROWS]
    classes = np.unique(y[kept])
    weights = np.zeros((X.shape[1] + 1, len(classes)))
    if len(classes) > 1:
        mean = X.mean(axis=0)
        model = LogisticRegression(tol=1e-3, max_iter=1000).fit((X[kept] - mean).astype(np.float32), y[kept])
        # With two classes there is one column, which is the second one's.
        weights[:, -len(model.coef_) :] = np.vstack([model.coef_.T, model.intercept_ - model.coef_ @ mean])
    return Linear(classes, weights)


Model = TreeRules | PNN | Linear
CLASSIFIERS: dict[str, tuple[type, Callable[..., Model]]] = {
    "tree": (TreeRules, fit_tree),
    "pnn": (PNN, fit_network),
    "logistic": (Linear, fit_logistic),
}
