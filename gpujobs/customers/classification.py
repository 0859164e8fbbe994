"""Learning to tell a row's cluster from its shape, and measuring how well that works."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
from sklearn.metrics import confusion_matrix

from gpujobs.compute.arrays import row_sums, to_host
from gpujobs.compute.columns import InClusters
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.sampling import sample_by_cluster
from gpujobs.compute.shards import Shards
from gpujobs.customers.attributes import Term, encoded_blank
from gpujobs.customers.classifiers import CLASSIFIERS, Model, TreeRules
from gpujobs.errors import ALL_ZERO, InputError
from gpujobs.evaluation.patterns import Labelled
from gpujobs.library.model import ZERO_CLUSTER, Library, cluster_sizes
from gpujobs.profiles.normalise import Shaping, is_zero
from gpujobs.profiles.rows import Rows
from gpujobs.profiles.shape import SHAPE_INDICES, index_names, joined_indices
from gpujobs.storage.columns import Profiles, undated
from gpujobs.storage.files import Json
from gpujobs.storage.identity import hash_meter_ids
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.models import load_model, save_model
from gpujobs.storage.store.table import write_rows

FOLDS = 10
ATTRIBUTE_DAMPING = 3  # a pattern is made from the profile, so an attribute counts for less than a slot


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


class Examples(Profiles, InClusters):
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
    """What a classifier sees of a row: its shape indices or its whole profile, and its meter's attributes."""

    conditions: list[str]  # the day types joined in a row
    encoding: list[Term]  # of the attributes
    used: list[str] = field(default_factory=lambda: list(SHAPE_INDICES))
    shaping: Json | None = None  # of the profile, if that takes the place of the indices
    with_size: bool = False  # whether the row's total is a predictor, as it is with bins
    scale: np.ndarray | float = 1.0

    @property
    def indices(self) -> list[str]:
        """Name the shape indices that are used."""
        return [name for name in index_names(self.conditions) if name[-2:] in self.used]

    def of(self, shard: Profiles, attributes: ByMeter | None) -> np.ndarray:
        """Return the rows' predictors."""
        kwh = shard["kwh"]
        if self.shaping is None:
            is_used = np.isin(index_names(self.conditions), self.indices)
            columns = [joined_indices(kwh, len(self.conditions))[:, is_used]]
        else:
            columns = [to_host(Shaping(**self.shaping)(kwh))]
        if self.with_size:
            columns.append(np.arcsinh(to_host(row_sums(kwh)))[:, None])
        if attributes:
            columns.append(attributes.find(shard["meter"], encoded_blank(self.encoding)))
        return np.hstack(columns) / self.scale

    def on_profiles(self, library: Library, rows: Profiles, attributes: ByMeter | None) -> "Predictors":
        """Return predictors of the profile as the library sees it, scaled by its spread in these rows."""
        plain = replace(self, shaping=vars(library.preparation.shaping), with_size=library.binning.count > 1)
        variances = plain.of(rows, attributes).var(axis=0)
        slots = rows["kwh"].shape[1]
        # The slots share one scale, so that distances stay those of the clustering.
        variances[:slots] = variances[:slots].mean()
        variances[slots + plain.with_size :] *= ATTRIBUTE_DAMPING**2
        return replace(plain, scale=np.sqrt(np.where(variances > 0, variances, 1)))


@dataclass(frozen=True)
class Classifier:
    kind: str
    model: Model  # which predicts the clusters' numbers
    features: Predictors
    by_indices: "Classifier | None" = None  # the rules that accompany a classifier of whole profiles

    def _tree(self) -> dict[str, object]:
        tree = {"kind": self.kind, "model": self.model._asdict(), "features": vars(self.features)}
        return tree | {"by_indices": self.by_indices._tree() if self.by_indices else None}

    @classmethod
    def _from_tree(cls, tree: Json) -> "Classifier":
        model = CLASSIFIERS[tree["kind"]][0](**tree["model"])
        by_indices = None
        if tree.get("by_indices"):
            by_indices = cls._from_tree(tree["by_indices"])
        return cls(tree["kind"], model, Predictors(**tree["features"]), by_indices)

    def save(self, run: Path) -> None:
        """Write the classifier into the run folder's model/."""
        save_model(run / "model", "classifier", self._tree())

    @classmethod
    def load(cls, run: str) -> "Classifier":
        """Read the classifier that a run of classify saved."""
        return cls._from_tree(load_model(run, "classifier"))

    def rules(self) -> list[tuple[str, int, int, float]]:
        """List a tree's rules: the conditions in words, the cluster, the support and the confidence."""
        if not isinstance(self.model, TreeRules):
            return self.by_indices.rules() if self.by_indices else []
        terms = [Term(name=name) for name in self.features.indices] + self.features.encoding
        rules = []
        for low, high, label, support, confidence in zip(*self.model, strict=True):
            conditions = filter(None, map(_condition, terms, low, high))
            rules.append((" and ".join(conditions) or "always", label, support, confidence))
        return rules


def _condition(term: Term, low: float, high: float) -> str:
    if np.isinf([low, high]).all():
        return ""
    name = term["name"]
    if "level" in term:
        verb = "is" if np.isinf(high) else "is not"
        return f"{name} {verb} {term['level']}"
    if np.isinf(high):
        return f"{name} > {low:.4g}"
    if np.isinf(low):
        return f"{name} <= {high:.4g}"
    return f"{low:.4g} < {name} <= {high:.4g}"


def _eligible(shard: Labelled) -> Examples:
    """Return the rows as one cluster to sample from, without the all-zero rows."""
    cluster = to_host(shard["cluster"])
    return {**undated(shard), "kwh": shard["kwh"], "position": cluster, "cluster": np.minimum(cluster, 0)}


def examples(labelled: Shards[Labelled], k: int, most: int, seed: int) -> Examples:
    """Draw a sample to learn from. All-zero rows need no classifier."""
    count = labelled.sum(cluster_sizes, k).sum(keepdims=True)
    if not count.any():
        raise InputError(ALL_ZERO)
    rows = sample_by_cluster(labelled.map(_eligible), np.minimum(count, most), count, seed)
    if (meters := len(np.unique(hash_meter_ids(rows["meter"])))) < 3:
        raise InputError(
            f"Testing a classifier needs 3 meters or more, and there are {meters}. Give the readings of more."
        )
    return rows


def training_data(
    kind: str, rows: Examples, library: Library, features: Predictors, attributes: ByMeter | None
) -> tuple[Predictors, tuple[np.ndarray, ...]]:
    """Return this kind of classifier's predictors, and the rows' values of them, clusters and meters."""
    if kind != "tree":
        features = features.on_profiles(library, rows, attributes)
    meters = np.unique(hash_meter_ids(rows["meter"]), return_inverse=True)[1]
    return features, (features.of(rows, attributes), library.numbers[rows["position"]], meters)


def _predict_held_out(
    held: np.ndarray, data: tuple[np.ndarray, ...], kind: str, max_rules: int, seed: int
) -> np.ndarray:
    return CLASSIFIERS[kind][1](*(column[~held] for column in data), max_rules, seed).predict(data[0][held])


def _accuracy(truth: np.ndarray, guess: np.ndarray, classes: np.ndarray) -> Accuracy:
    if len(classes) > 1:
        matrix = confusion_matrix(truth, guess, labels=classes)
    else:
        matrix = np.array([[len(truth)]])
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


class Trained(NamedTuple):
    """A classifier with its tests, and those of one other kind for comparison."""

    classifier: Classifier
    tests: dict[str, Evaluation]  # by kind of classifier
    examples: int


class Outcome(NamedTuple):
    """The result of training a classifier, of applying it, or of both."""

    classifier: Classifier
    trained: Trained | None = None
    rows: Rows | None = None  # the readings, if any were read
    unlisted: int | None = None  # rows whose meters have no attributes
    sizes: dict[int, int] | None = None  # the number of rows classified into each class


def train(
    engine: Engine,
    kind: str,
    rows: Examples,
    library: Library,
    indices: Predictors,
    attributes: ByMeter | None,
    max_rules: int,
    seed: int,
) -> Trained:
    """Fit and test a tree and one classifier of whole profiles, and keep the given kind."""
    on_profiles = "logistic" if kind == "tree" else kind
    fitted = {}
    tests = {}
    for name in ("tree", on_profiles):
        features, data = training_data(name, rows, library, indices, attributes)
        tests[name] = evaluate(engine, data, name, max_rules, seed)
        fitted[name] = Classifier(name, CLASSIFIERS[name][1](*data, max_rules, seed), features)
    by_indices = None if kind == "tree" else fitted["tree"]
    return Trained(replace(fitted[kind], by_indices=by_indices), tests, len(rows["key"]))


def write_classes(
    shard: Profiles, classifier: Classifier, attributes: ByMeter | None, separate_zeros: bool, folder: Path
) -> dict[int, int]:
    """Classify a shard, write its labels, and return the count of each."""
    labels = classifier.model.predict(classifier.features.of(shard, attributes))
    labels[to_host(is_zero(shard["kwh"])) & separate_zeros] = ZERO_CLUSTER
    write_rows(shard, folder, {"cluster": labels})
    return {
        int(number): int(count) for number, count in zip(*np.unique(labels, return_counts=True), strict=True)
    }
