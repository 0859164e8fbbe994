"""Train a classifier of rows by their shape, or apply a trained one to new customers."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.customers import classification
from gpujobs.customers.attributes import Term, encode, encoded_blank, encoding_of, unlisted_rows
from gpujobs.customers.classification import Classifier, Outcome, Predictors
from gpujobs.customers.classifiers import CLASSIFIERS
from gpujobs.errors import InputError, check_choice, check_count
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.library.model import Library, label
from gpujobs.notices import notice
from gpujobs.options import option, required, settings
from gpujobs.profiles.fit_sample import FIT_ROWS, draw_sample
from gpujobs.profiles.rows import Rows, with_tally
from gpujobs.profiles.shape import SHAPE_INDICES, check_indices
from gpujobs.progress import stage
from gpujobs.report import classifier as pages
from gpujobs.storage.columns import Profiles
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.models import model_folder
from gpujobs.storage.store.table import write_part
from gpujobs.workflow.context import JobContext, Result, job_context
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.saved_model import rows_for, with_default_input
from gpujobs.workflow.settings import RESPONSE, UsingModel
from gpujobs.workflow.side_inputs import attributes_of

TRAINING_KEYS = ("classifier", "attributes", "shape_indices", "max_rules", "train_rows")


@settings
class Classify(UsingModel):
    model: str = required(
        "a run of segment or cluster, to train; or a run of classify, to classify new customers"
    )
    indices: str | None = option(None, "a table of meter_id and f1 to f5, to classify instead of readings")
    output: str = "runs/classify"
    classifier: str = option(
        "tree", "tree gives rules; logistic is the most accurate; pnn is a probabilistic neural network"
    )
    shape_indices: list[str] = option(list(SHAPE_INDICES), "the indices that the rules may use")
    customers: str | None = option(None, "a table of meter_id and attributes to use with the shape indices")
    response: str | None = option(None, RESPONSE)
    max_rules: int = option(40, "the maximum number of rules, before pruning")
    train_rows: int = option(50_000, "the maximum number of rows to train on")


def checked(config: Classify) -> Classify:
    """Refuse bad settings. To train, take the model's own readings unless others are named."""
    check_choice("classifier", config.classifier, CLASSIFIERS)
    check_indices(config.shape_indices)
    check_count("max_rules", config.max_rules, 2, 500)
    check_count("train_rows", config.train_rows, 10)
    if not model_folder(config.model, "classifier"):
        config = with_default_input(config)
    elif (config.input is None) == (config.indices is None):
        raise InputError(
            "model= is a trained classifier. Give it new readings as input=, or a table as indices=."
        )
    return config


def _attributes(
    job: JobContext, config: Classify, source: str | None, encoding: list[Term] | None
) -> tuple[list[Term], ByMeter | None]:
    """Read the customers' attributes: with an encoding, those that a trained classifier needs."""
    if encoding is None:
        names = config.attributes
    else:
        names = list(dict.fromkeys(term["name"] for term in encoding))
    given = source or config.response or config.equipment
    if names and not given:
        raise InputError(
            f"The classifier uses {', '.join(names)}. Give a table of them as customers=, or a run "
            f"of weather as response=."
        )
    if not given or names == []:
        return [], None
    frame = attributes_of(source, config, config.response, names, job.notices)
    encoding = encoding or encoding_of(frame)
    return encoding, ByMeter.of(frame.index, encode(frame, encoding))


def _unlisted(shard: Profiles, attributes: ByMeter | None) -> int | None:
    if not attributes:
        return None
    return unlisted_rows(shard, attributes)


def _classify(
    shard: Profiles, classifier: Classifier, attributes: ByMeter | None, separate_zeros: bool, folder: Path
) -> tuple[dict[int, int], int | None]:
    sizes = classification.write_classes(shard, classifier, attributes, separate_zeros, folder)
    return sizes, _unlisted(shard, attributes)


def _rows(job: JobContext, config: Classify, library: Library) -> Rows:
    return rows_for(library, job, config, open_input(job, config, str(config.input), config.interval))


def _train(job: JobContext, config: Classify, library: Library) -> Outcome:
    rows = _rows(job, config, library)
    encoding, attributes = _attributes(job, config, config.customers, None)
    indices = Predictors(library.preparation.joined, encoding, config.shape_indices)
    with stage("Training"):
        sample = label(draw_sample(rows, max(FIT_ROWS, 2 * config.train_rows), config.seed), library)
        examples = classification.examples(sample.persist(), library.k, config.train_rows, config.seed)
        trained = classification.train(
            job.engine,
            config.classifier,
            examples,
            library,
            indices,
            attributes,
            config.max_rules,
            config.seed,
        )
    with stage("Counting"):
        unlisted = rows.sum(_unlisted, attributes)
    (job.folder / "rules.txt").write_text(pages.rules_text(trained.classifier), encoding="utf-8")
    job.notices.extend(pages.warnings(trained, library))
    return Outcome(trained.classifier, trained, rows, unlisted)


def _classify_readings(
    job: JobContext, config: Classify, classifier: Classifier, library: Library
) -> Outcome:
    rows = _rows(job, config, library)
    _, attributes = _attributes(job, config, config.customers, classifier.features.encoding)
    separate_zeros = library.preparation.zeros == "separate"
    with stage("Classifying"):
        (sizes, unlisted), tally = rows.shards.sum_uncached(
            with_tally, _classify, classifier, attributes, separate_zeros, job.folder / "labels.parquet"
        )
        rows.record(tally)
    return Outcome(classifier, None, rows, unlisted, sizes)


def _classify_table(job: JobContext, config: Classify, classifier: Classifier, source: str) -> dict[int, int]:
    table = read_side_table(source, "indices", config.for_tables)
    if classifier.by_indices:
        classifier = classifier.by_indices
        job.notices.append(
            notice("classified_by_rules", "A table of indices has no profiles, so the rules classified it.")
        )
    features = classifier.features
    X = np.column_stack([table.numbers(name) for name in features.indices])
    _, attributes = _attributes(job, config, config.customers or source, features.encoding)
    if np.isnan(X).any():
        row, column = np.argwhere(np.isnan(X))[0]
        raise table.error(int(row), features.indices[column], "a number")
    if attributes:
        X = np.hstack([X, attributes.find(table.ids(), encoded_blank(features.encoding))])
    labels = classifier.model.predict(X)
    write_part(job.folder / "labels.parquet", 0, {"meter_id": table.ids(), "cluster": labels})
    return pd.Series(labels).value_counts().to_dict()


def run(config: Classify) -> Result:
    """Train and test a classifier of the model's patterns, or apply one that is already trained."""
    config = checked(config)
    library = Library.load(config.model)
    with job_context("classify", config) as job:
        if model_folder(config.model, "classifier"):
            job.ignore(TRAINING_KEYS, "a trained classifier")
            found = Outcome(Classifier.load(config.model))
        else:
            found = _train(job, config, library)
        if config.indices is not None:
            found = found._replace(sizes=_classify_table(job, config, found.classifier, config.indices))
        elif not found.trained:
            found = _classify_readings(job, config, found.classifier, library)
        found.classifier.save(job.folder)
        library.save(job.folder)
        job.finish(pages.findings(found, library, job.intake, config.model))
    return job.result
