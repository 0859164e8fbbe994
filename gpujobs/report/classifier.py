"""The pages of a classifier."""

from pathlib import Path

from gpujobs.customers.classification import Classifier, Evaluation, Outcome, Trained, headline
from gpujobs.library.model import Library
from gpujobs.notices import Notice, notice
from gpujobs.profiles.shape import SHAPE_INDICES
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import METHOD, Section, Shaded, Table, Title, counted, percent
from gpujobs.report.patterns import left_out
from gpujobs.report.quality import Intake

MIN_GAIN = 0.01  # in accuracy, over always naming the largest class
KINDS = {
    "tree": "rules on the shape indices",
    "pnn": "a probabilistic neural network on the whole profile",
    "logistic": "a logistic regression on the whole profile",
}


def _in_words(used: str, tests: dict[str, Evaluation], library: Library) -> list[str]:
    """Describe the accuracy of the classifier, and of the one that it is compared with."""
    noun = library.preparation.noun
    crossed = tests[used]["cross_validation"]
    (other,) = set(tests) - {used}
    return [
        f"Accuracy on unseen meters is {percent(crossed['accuracy'])} by {KINDS[used]}, or "
        f"{percent(crossed['balanced_accuracy'])} with every {noun} counting equally. Always naming the "
        f"largest would give {percent(crossed['largest_class_share'])}.",
        f"It is {percent(tests[other]['cross_validation']['accuracy'])} by {KINDS[other]}.",
    ]


def _scores(used: str, tests: dict[str, Evaluation]) -> Section:
    body = [
        [
            KINDS[kind].capitalize() + (" (saved)" if kind == used else ""),
            name,
            test["rows"],
            *map(percent, (test["accuracy"], test["balanced_accuracy"], test["largest_class_share"])),
        ]
        for kind, found in tests.items()
        for name, test in (
            (f"{found['cross_validation']['folds']}-fold cross-validation", found["cross_validation"]),
            ("Two thirds to train, one to test", found["split"]),
        )
    ]
    header = ["Classifier", "Test", "Rows", "Accuracy", "Balanced accuracy", "Largest class"]
    caption = "No meter is on both sides of a test. Balanced accuracy counts each class equally."
    return Section("Accuracy", [Table(header, body, caption)])


def _accuracy(classifier: Classifier, tests: dict[str, Evaluation], library: Library) -> list[Section]:
    """Return the sections on the classifiers' accuracy, the saved one's confusions, and the rules."""
    names = library.names
    noun = library.preparation.noun
    found = tests[classifier.kind]
    matrix = [
        [f"{c}: {names[c]}", *(Shaded(f"{n:,}" if n else "", n / max(row.sum(), 1)) for n in row)]
        for c, row in zip(found["classes"], found["cross_validation"]["confusion"], strict=True)
    ]
    confusion = Table(
        [f"True {noun}", *map(str, found["classes"])],
        matrix,
        f"The predictions for each true {noun}, in cross-validation.",
    )
    key = "; ".join(f"{name} is the {meaning}" for name, meaning in SHAPE_INDICES.items())
    rules = Table(
        ["If", f"Then {noun}", "Support", "Confidence"],
        [[words, f"{c}: {names[c]}", n, percent(share)] for words, c, n, share in classifier.rules()],
        "Support and confidence are on the training rows.",
    )
    method = f"The classifier that is saved is classifier={classifier.kind}. All-zero rows take no part."
    if classifier.kind == "tree":
        method += " To save the regression instead, set classifier=logistic."
    return [
        _scores(classifier.kind, tests),
        Section("Confusion", [confusion]),
        Section("Rules", [f"Here {key}.", rules]),
        Section(METHOD, [method]),
    ]


def _classes(sizes: dict[int, int], library: Library) -> Section:
    """Return the section that counts the rows put into each class."""
    total = sum(sizes.values())
    body = [[f"{c}: {library.names[c]}", n, percent(n / total)] for c, n in sorted(sizes.items())]
    text = f"labels.parquet has the class of {counted(total, 'rows')}."
    return Section("Classes given", [text, Table([library.preparation.noun.title(), "Rows", "Share"], body)])


def rules_text(classifier: Classifier) -> str:
    """Return the text of rules.txt."""
    return "".join(
        f"if {words} then cluster {c}  (support {n}, confidence {percent(share)})\n"
        for words, c, n, share in classifier.rules()
    )


def warnings(trained: Trained, library: Library) -> list[Notice]:
    """Return a warning if the classifier is no better than guessing."""
    crossed = trained.tests[trained.classifier.kind]["cross_validation"]
    if crossed["accuracy"] > crossed["largest_class_share"] + MIN_GAIN:
        return []
    text = f"The classifier does no better than always naming the largest {library.preparation.noun}."
    return [notice("classifier_no_gain", f"{text} Do not rely on it.")]


def _metrics(found: Outcome) -> dict[str, object]:
    metrics: dict[str, object] = {}
    if found.rows:
        metrics = {"rows": found.rows.count, "dropped": found.rows.dropped}
    if found.trained:
        kind = found.classifier.kind
        tests = found.trained.tests
        metrics |= {
            "classifier": kind,
            "rows": found.trained.examples,
            **headline(tests[kind]),
            **tests[kind],
        }
        metrics["by_classifier"] = {name: headline(test) for name, test in tests.items()}
    optional = {"rows_without_attributes": found.unlisted, "sizes": found.sizes}
    return metrics | {name: value for name, value in optional.items() if value is not None}


def findings(found: Outcome, library: Library, intake: Intake, model: str) -> Findings:
    """Return the metrics, the summary and the report."""
    summary = []
    sections = []
    if found.trained:
        summary += _in_words(found.classifier.kind, found.trained.tests, library)
        sections += _accuracy(found.classifier, found.trained.tests, library)
    if found.rows:
        sections.append(left_out(found.rows.dropped))
    if found.rows and found.unlisted:
        summary.append(
            f"{found.unlisted:,} of {counted(found.rows.count, found.rows.preparation.unit)} belong to "
            "meters that customers= does not list, so their attributes count as blank."
        )
    if found.sizes is not None:
        summary.append(f"{counted(sum(found.sizes.values()), 'rows')} classified.")
        sections.insert(0, _classes(found.sizes, library))
    title = Title(f"Classifying into the {library.preparation.noun}s", f"of {Path(model).name}")
    main = Section("Summary", [*intake.summary, *summary])
    coverage = Coverage.of(found.rows) if found.rows else None
    return Findings(title, _metrics(found), [main, *sections], coverage, summary)
