"""The pages of a classifier."""

from gpujobs.customers.classification import Classifier, Evaluation
from gpujobs.library.model import Library
from gpujobs.profiles.rows import Rows
from gpujobs.profiles.shape import SHAPE_INDICES
from gpujobs.report.page import METHOD, Section, Shaded, Table, counted, percent

KINDS = {
    "tree": "rules on the shape indices",
    "pnn": "a probabilistic neural network on the whole profile",
    "logistic": "a logistic regression on the whole profile",
}


def in_words(used: str, tests: dict[str, Evaluation], library: Library) -> list[str]:
    """Say how accurate the classifier is, and how accurate the one beside it."""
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


def accuracy(classifier: Classifier, tests: dict[str, Evaluation], library: Library) -> list[Section]:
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
        f"What each true {noun} was taken for, in cross-validation.",
    )
    key = "; ".join(f"{name} is the {meaning}" for name, meaning in SHAPE_INDICES.items())
    rules = Table(
        ["If", f"Then {noun}", "Support", "Confidence"],
        [[words, f"{c}: {names[c]}", n, percent(share)] for words, c, n, share in classifier.rules()],
        "Support and confidence are on the training rows.",
    )
    method = f"The classifier that is saved is classifier={classifier.kind}. All-zero rows take no part."
    if classifier.kind == "tree":
        method += " To save the regression in its place, set classifier=logistic."
    return [
        _scores(classifier.kind, tests),
        Section("Confusion", [confusion]),
        Section("Rules", [f"Here {key}.", rules]),
        Section(METHOD, [method]),
    ]


def classes(sizes: dict[int, int], library: Library) -> Section:
    """Return the section that counts the rows put into each class."""
    total = sum(sizes.values())
    body = [[f"{c}: {library.names[c]}", n, percent(n / total)] for c, n in sorted(sizes.items())]
    text = f"labels.parquet has the class of {counted(total, 'rows')}."
    return Section("Classes given", [text, Table([library.preparation.noun.title(), "Rows", "Share"], body)])


def unlisted_in_words(count: int | None, rows: Rows) -> list[str]:
    """Say how many rows have no attributes, if any."""
    if not count:
        return []
    return [
        f"{count:,} of {counted(rows.count, rows.preparation.unit)} are of meters that customers= "
        "does not list, so their attributes count as blank."
    ]
