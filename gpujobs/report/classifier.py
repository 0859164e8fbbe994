"""The pages of a classifier."""

from gpujobs.customers.classification import Classifier, Evaluation
from gpujobs.profiles.shape import SHAPE_INDICES
from gpujobs.report.page import Section, Shaded, Table, percent


def accuracy(classifier: Classifier, found: Evaluation, names: dict[int, str], unit: str) -> list[Section]:
    """Return the sections on a classifier's accuracy, its confusions and its rules."""
    crossed = found["cross_validation"]
    kind = "A pruned decision tree" if classifier.kind == "tree" else "A probabilistic neural network"
    text = (
        f"{kind} names the right cluster for {percent(crossed['accuracy'])} of the {unit} of meters "
        "that it has not seen. "
        f"Always naming the largest cluster would be right for {percent(crossed['largest_class_share'])}. "
        "Balanced accuracy counts each cluster equally, whatever its size."
    )
    tests = {
        f"{crossed['folds']}-fold cross-validation": crossed,
        "Two thirds to train, one to test": found["split"],
    }
    scores = [
        [
            name,
            test["rows"],
            *map(percent, (test["accuracy"], test["balanced_accuracy"], test["largest_class_share"])),
        ]
        for name, test in tests.items()
    ]
    matrix = [
        [f"{c}: {names[c]}", *(Shaded(f"{n:,}" if n else "", n / max(row.sum(), 1)) for n in row)]
        for c, row in zip(found["classes"], crossed["confusion"], strict=True)
    ]
    sections = [
        Section(
            "Accuracy",
            [
                text,
                Table(
                    ["Test", "Rows", "Accuracy", "Balanced accuracy", "Largest class"],
                    scores,
                    "No meter is on both sides of a test. All-zero rows take no part, and above "
                    "train_rows a sample is used.",
                ),
            ],
        ),
        Section(
            "Confusion",
            [
                Table(
                    ["True cluster", *map(str, found["classes"])],
                    matrix,
                    "What each true cluster was taken for, in cross-validation.",
                )
            ],
        ),
    ]
    if rules := classifier.rules():
        key = "; ".join(f"{name} is {meaning}" for name, meaning in SHAPE_INDICES.items())
        body = [
            [words, f"{c}: {names[c]}", support, percent(confidence)]
            for words, c, support, confidence in rules
        ]
        sections.append(
            Section(
                "Rules",
                [
                    f"{key}.",
                    Table(
                        ["If", "Then cluster", "Support", "Confidence"],
                        body,
                        "Support and confidence are on the training rows.",
                    ),
                ],
            )
        )
    return sections


def classes(sizes: dict[int, int], names: dict[int, str]) -> Section:
    """Return the section that counts the rows put into each class."""
    body = [[f"{c}: {names[c]}", n, percent(n / sum(sizes.values()))] for c, n in sorted(sizes.items())]
    return Section(
        "Classes given",
        [
            f"{sum(sizes.values()):,} rows were classified; labels.parquet has each.",
            Table(["Cluster", "Rows", "Share"], body),
        ],
    )
