"""Learning to tell a row's cluster from its shape indices, and measuring how well that works."""

from dataclasses import dataclass
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np
from sklearn.metrics import confusion_matrix

from gpujobs.compute.arrays import namespace, to_host
from gpujobs.compute.columns import InClusters
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.sampling import sample_by_cluster
from gpujobs.compute.shards import Shards
from gpujobs.customers.attributes import Term, encoded_blank
from gpujobs.customers.classifiers import CLASSIFIERS, PNN, TreeRules
from gpujobs.errors import InputError
from gpujobs.evaluation.patterns import Labelled
from gpujobs.library.model import ZERO_CLUSTER, cluster_sizes
from gpujobs.profiles.normalise import is_zero
from gpujobs.profiles.shape import SHAPE_INDICES, shape_indices
from gpujobs.storage.columns import Profiles, undated
from gpujobs.storage.identity import hash_meter_ids
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.models import load_model, save_model
from gpujobs.storage.store.table import write_rows

FOLDS = 10


class Accuracy(TypedDict):
    rows: int
    accuracy: float
    balanced_accuracy: float
    largest_class_share: float
    confusion: np.ndarray
    folds: NotRequired[int]


class Evaluation(TypedDict):
    classes: np.ndarray
    meters: int
    cross_validation: Accuracy
    split: Accuracy


class _Example(Profiles, InClusters):
    position: np.ndarray


def headline(found: Evaluation) -> dict[str, float]:
    """Pick the three figures of the cross-validation that are always quoted together."""
    crossed = found["cross_validation"]
    return {
        "accuracy": crossed["accuracy"],
        "balanced_accuracy": crossed["balanced_accuracy"],
        "largest_class_share": crossed["largest_class_share"],
    }


@dataclass(frozen=True)
class Predictors:
    conditions: list[str]  # the day types joined in a row
    encoding: list[Term]  # of the attributes

    @property
    def indices(self) -> list[str]:
        """Name the shape indices, which joined day types each have their own of."""
        return [
            (f"{c}_" if len(self.conditions) > 1 else "") + name
            for c in self.conditions
            for name in SHAPE_INDICES
        ]

    def of(self, shard: Profiles, attributes: ByMeter | None) -> np.ndarray:
        """Return the rows' shape indices, followed by their meters' encoded attributes."""
        kwh = shard["kwh"]
        count = len(self.conditions)
        days = namespace(kwh).reshape(kwh, (kwh.shape[0] * count, kwh.shape[1] // count))
        found = to_host(shape_indices(days)).reshape(kwh.shape[0], 5 * count)
        return (
            np.hstack([found, attributes.find(shard["meter"], encoded_blank(self.encoding))])
            if attributes
            else found
        )


@dataclass(frozen=True)
class Classifier:
    kind: str
    model: TreeRules | PNN  # which predicts the clusters' numbers
    features: Predictors

    def save(self, run: Path) -> None:
        """Write the classifier into the run folder's model/."""
        save_model(
            run / "model",
            "classifier",
            {"kind": self.kind, "model": self.model._asdict(), "features": vars(self.features)},
        )

    @classmethod
    def load(cls, run: str) -> "Classifier":
        """Read the classifier that a run of classify saved."""
        tree = load_model(run, "classifier")
        return cls(
            tree["kind"], CLASSIFIERS[tree["kind"]][0](**tree["model"]), Predictors(**tree["features"])
        )

    def rules(self) -> list[tuple[str, int, int, float]]:
        """List a tree's rules: the conditions in words, the cluster, the support and the confidence."""
        if not isinstance(self.model, TreeRules):
            return []
        terms = [Term(name=name) for name in self.features.indices] + self.features.encoding
        return [
            (
                " and ".join(filter(None, map(_condition, terms, low, high))) or "always",
                label,
                support,
                confidence,
            )
            for low, high, label, support, confidence in zip(*self.model, strict=True)
        ]


def _condition(term: Term, low: float, high: float) -> str:
    if np.isinf([low, high]).all():
        return ""
    if "level" in term:
        return f"{term['name']} is {'not ' if np.isfinite(high) else ''}{term['level']}"
    if np.isinf(high):
        return f"{term['name']} > {low:.4g}"
    return (f"{low:.4g} < " if np.isfinite(low) else "") + f"{term['name']} <= {high:.4g}"


def _eligible(shard: Labelled) -> _Example:
    """Return the rows as one cluster to sample from, without the all-zero rows."""
    cluster = to_host(shard["cluster"])
    return {**undated(shard), "kwh": shard["kwh"], "position": cluster, "cluster": np.minimum(cluster, 0)}


def examples(
    labelled: Shards[Labelled],
    numbers: np.ndarray,
    features: Predictors,
    attributes: ByMeter | None,
    most: int,
    seed: int,
) -> tuple[np.ndarray, ...]:
    """Return the predictors, cluster numbers and meters of a sample. All-zero rows need no classifier."""
    count = labelled.sum(cluster_sizes, len(numbers)).sum(keepdims=True)
    rows = sample_by_cluster(labelled.map(_eligible), np.minimum(count, most), count, seed)
    distinct, meters = np.unique(hash_meter_ids(rows["meter"]), return_inverse=True)
    if len(distinct) < 3:
        raise InputError(
            f"Testing a classifier needs 3 meters or more, and there are {len(distinct)}. Give more readings."
        )
    return features.of(rows, attributes), numbers[rows["position"]], meters


def _predict_held_out(
    held: np.ndarray, data: tuple[np.ndarray, ...], kind: str, max_rules: int, seed: int
) -> np.ndarray:
    return CLASSIFIERS[kind][1](*(column[~held] for column in data), max_rules, seed).predict(data[0][held])


def _accuracy(truth: np.ndarray, guess: np.ndarray, classes: np.ndarray) -> Accuracy:
    matrix = confusion_matrix(truth, guess, labels=classes) if len(classes) > 1 else np.array([[len(truth)]])
    sizes = matrix.sum(axis=1)
    recall = np.diag(matrix)[sizes > 0] / sizes[sizes > 0]
    return {
        "rows": len(truth),
        "accuracy": float(np.mean(truth == guess)),
        "balanced_accuracy": recall.mean(),
        "largest_class_share": sizes.max() / sizes.sum(),
        "confusion": matrix,
    }


def evaluate(
    engine: Engine, data: tuple[np.ndarray, ...], kind: str, max_rules: int, seed: int
) -> Evaluation:
    """Measure accuracy by ten folds and by a split of two thirds, both of whole meters."""
    _, y, meters = data
    count = int(meters.max()) + 1
    place = np.random.default_rng(seed).permutation(count)[meters]
    classes = np.unique(y)
    folds = [place % FOLDS == fold for fold in range(min(FOLDS, count))]
    third = place < count // 3
    *by_fold, by_split = engine.tasks(_predict_held_out, [*folds, third], data, kind, max_rules, seed)
    crossed = _accuracy(np.concatenate([y[held] for held in folds]), np.concatenate(by_fold), classes)
    return {
        "classes": classes,
        "meters": count,
        "cross_validation": crossed | {"folds": len(folds)},
        "split": _accuracy(y[third], by_split, classes),
    }


def write_classes(
    shard: Profiles, classifier: Classifier, attributes: ByMeter | None, separate_zeros: bool, folder: Path
) -> dict[int, int]:
    """Classify a shard, write its labels, and give the count of each."""
    labels = classifier.model.predict(classifier.features.of(shard, attributes))
    labels[to_host(is_zero(shard["kwh"])) & separate_zeros] = ZERO_CLUSTER
    write_rows(shard, folder, {"cluster": labels})
    return {
        int(number): int(count) for number, count in zip(*np.unique(labels, return_counts=True), strict=True)
    }
