"""Learn to classify rows by their shape; or, given a run of this job as the model, classify new customers."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.customers import classification
from gpujobs.customers.attributes import Term, encode, encoded_blank, encoding_of, unlisted_rows
from gpujobs.customers.classification import Classifier, Predictors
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
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import Section, Title, counted, percent
from gpujobs.report.patterns import left_out
from gpujobs.storage.columns import Profiles
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.models import model_folder
from gpujobs.storage.store.table import write_part
from gpujobs.workflow.context import JobContext, Result, job_context
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.saved_model import rows_for, with_default_input
from gpujobs.workflow.settings import RESPONSE, UsingModel
from gpujobs.workflow.side_inputs import attributes_of


@settings
class Classify(UsingModel):
    model: str = required(
        "a run of segment or cluster, to train; or a run of classify, to classify new customers"
    )
    indices: str | None = option(None, "in place of readings to classify, a table of meter_id and f1 to f5")
    output: str = "runs/classify"
    classifier: str = option(
        "tree", "tree gives rules; logistic is the most accurate; pnn is a probabilistic neural network"
    )
    shape_indices: list[str] = option(list(SHAPE_INDICES), "the indices that the rules may use")
    customers: str | None = option(None, "a table of meter_id and attributes to use beside the shape indices")
    response: str | None = option(None, RESPONSE)
    max_rules: int = option(40, "the maximum number of rules, before pruning")
    train_rows: int = option(50_000, "more rows than this are sampled")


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


class _Stage(NamedTuple):
    """What training or classifying adds to the run."""

    metrics: dict[str, object]
    sections: list[Section]
    summary: list[str]
    rows: Rows | None = None


def _unlisted_metrics(count: int | None) -> dict[str, object]:
    if count is None:
        return {}
    return {"rows_without_attributes": count}


def _train(job: JobContext, config: Classify, library: Library) -> tuple[Classifier, _Stage]:
    assert config.input is not None
    rows = rows_for(library, job, config, open_input(job, config, str(config.input), config.interval))
    encoding, attributes = _attributes(job, config, config.customers, None)
    indices = Predictors(library.preparation.joined, encoding, config.shape_indices)
    settings = (config.max_rules, config.seed)
    fitted = {}
    tests = {}
    with stage("Training"):
        sample = label(draw_sample(rows, max(FIT_ROWS, 2 * config.train_rows), config.seed), library)
        examples = classification.examples(sample.persist(), library.k, config.train_rows, config.seed)
        for kind in ("tree", "logistic" if config.classifier == "tree" else config.classifier):
            features, data = classification.training_data(kind, examples, library, indices, attributes)
            tests[kind] = classification.evaluate(job.engine, data, kind, *settings)
            fitted[kind] = Classifier(kind, CLASSIFIERS[kind][1](*data, *settings), features)
    found = tests[config.classifier]
    classifier = fitted[config.classifier]
    if config.classifier != "tree":
        classifier = replace(classifier, by_indices=fitted["tree"])
    with stage("Counting"):
        unlisted = rows.sum(_unlisted, attributes)
    lines = [
        f"if {words} then cluster {c}  (support {n}, confidence {percent(share)})"
        for words, c, n, share in classifier.rules()
    ]
    (job.folder / "rules.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    crossed = found["cross_validation"]
    if crossed["accuracy"] <= crossed["largest_class_share"] + 0.01:
        job.notices.append(
            notice(
                "classifier_no_gain",
                f"The classifier does no better than always naming the largest {library.preparation.noun}. "
                "Do not rely on it.",
            )
        )
    metrics: dict[str, object] = {
        "classifier": config.classifier,
        "rows": len(data[0]),
        "dropped": rows.dropped,
        **classification.headline(found),
        **found,
        "by_classifier": {kind: classification.headline(test) for kind, test in tests.items()},
        **_unlisted_metrics(unlisted),
    }
    sections = [*pages.accuracy(classifier, tests, library), left_out(rows.dropped)]
    summary = [*pages.in_words(config.classifier, tests, library), *pages.unlisted_in_words(unlisted, rows)]
    return classifier, _Stage(metrics, sections, summary, rows)


def _classify_readings(
    job: JobContext, config: Classify, classifier: Classifier, library: Library
) -> tuple[dict[int, int], _Stage]:
    rows = rows_for(library, job, config, open_input(job, config, str(config.input), config.interval))
    _, attributes = _attributes(job, config, config.customers, classifier.features.encoding)
    with stage("Classifying"):
        (sizes, unlisted), tally = rows.shards.sum_uncached(
            with_tally,
            _classify,
            classifier,
            attributes,
            library.preparation.zeros == "separate",
            job.folder / "labels.parquet",
        )
        rows.record(tally)
    metrics = {"rows": rows.count, "dropped": rows.dropped, **_unlisted_metrics(unlisted)}
    return sizes, _Stage(metrics, [left_out(rows.dropped)], pages.unlisted_in_words(unlisted, rows), rows)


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
    labels = classifier.model.predict(
        np.hstack([X, attributes.find(table.ids(), encoded_blank(features.encoding))]) if attributes else X
    )
    write_part(job.folder / "labels.parquet", 0, {"meter_id": table.ids(), "cluster": labels})
    return pd.Series(labels).value_counts().to_dict()


def run(config: Classify) -> Result:
    """Train and test a classifier of the model's patterns, or apply one that is already trained."""
    config = checked(config)
    library = Library.load(config.model)
    trained = model_folder(config.model, "classifier")
    with job_context("classify", config) as job:
        if trained:
            classifier = Classifier.load(config.model)
            found = _Stage({}, [], [])
        else:
            classifier, found = _train(job, config, library)
        sizes = None
        if config.indices is not None:
            sizes = _classify_table(job, config, classifier, config.indices)
        elif trained:
            sizes, found = _classify_readings(job, config, classifier, library)
        metrics, sections, summary, rows = found
        if sizes is not None:
            metrics = metrics | {"sizes": sizes}
            sections = [pages.classes(sizes, library), *sections]
            summary = [*summary, f"{counted(sum(sizes.values()), 'rows')} classified."]
        if trained:
            job.ignore(
                ("classifier", "attributes", "shape_indices", "max_rules", "train_rows"),
                "a trained classifier",
            )
        classifier.save(job.folder)
        library.save(job.folder)
        title = Title(f"Classifying into the {library.preparation.noun}s", f"of {Path(config.model).name}")
        main = Section("Summary", [*job.intake.summary, *summary])
        coverage = Coverage.of(rows) if rows else None
        job.finish(Findings(title, metrics, [main, *sections], coverage, summary))
    return job.result
