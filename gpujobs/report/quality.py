"""The page that accounts for every reading of an export."""

from gpujobs.ingestion.quality import Quality
from gpujobs.report.page import Facts, Section, Table, listing

REASONS = {
    "blank": "Blank or null",
    "duplicate": "An exact duplicate",
    "conflicting_duplicate": "Another reading has the same time and a different value (clean.conflicts)",
    "repeated_hour_averaged": "Averaged with the other pass through a repeated hour",
    "other_flow": "Not the flow asked for (read.flow)",
    "not_active_energy": "Reactive energy, or another quantity",
    "counted_in_another_register": "Already counted in another register",
    "no_meter": "No meter id",
    "no_timestamp": "No timestamp, as in a row of totals",
    "off_the_grid": "Between the meter's usual slots",
    "first_register_reading": "A register's first reading, which only sets its level",
    "register_reset": "A register fell or was reset",
    "after_a_long_gap": "A register's rise over more than four hours",
}
WORST_METERS = 25


def quality_sections(quality: Quality) -> list[Section]:
    """Give the sections on what became of the readings, and on how the files were read."""
    files = sum(len(kind["files"]) for kind in quality["inputs"])
    text = (
        f"{quality['rows']:,} rows of {files:,} file{'s' * (files != 1)} hold {quality['readings']:,} "
        "readings, of which "
        f"{quality['used']:,} were placed in days. {quality['days']:,} days were stored, and "
        f"{quality['days_dropped']:,} were too empty "
        f"to fill. {quality['slots_interpolated']:,} slots were interpolated and "
        f"{quality['slots_estimated']:,} estimated from "
        f"similar days; {quality['spikes']:,} readings look like spikes. A store's marks folder has "
        "each such day as it was read."
    )
    if quality["days_corrected"] or quality["days_unchanged"]:
        text += (
            f" Of the days already stored, {quality['days_corrected']:,} were corrected and "
            f"{quality['days_unchanged']:,} were the same."
        )
    facts = {
        "meters": len(quality["meters"].keys() - {""}),
        "readings": quality["readings"],
        "days stored": quality["days"],
        "days filled": quality["days_filled"],
    }
    reasons = [[REASONS[reason], count] for reason, count in quality["dropped"].items()]
    shown = [*quality["dropped"], "days_dropped", "days_filled", "spikes"]
    troubled = sorted(
        quality["meters"].items(), key=lambda item: -sum(item[1].get(name, 0) for name in shown)
    )
    meters = [
        [meter or "(none)", *(counts.get(name, 0) for name in ["readings", *shown])]
        for meter, counts in troubled[:WORST_METERS]
        if set(counts) & set(shown)
    ]
    inferred = [
        [
            listing(
                [file["file"].rpartition("/")[2] for file in kind["files"][:3]]
                + [f"{len(kind['files']) - 3:,} more"] * (len(kind["files"]) > 3)
            ),
            " ".join(kind["inferred"][:12]),
        ]
        for kind in quality["inputs"]
        if kind["files"]
    ]
    skipped = (
        [
            "Passed over, as they hold no readings: "
            f"{listing(name.rpartition('/')[2] for name in quality['skipped_files'][:10])}."
        ]
        if quality["skipped_files"]
        else []
    )
    header = ["Meter", "Readings", *(name.replace("_", " ").capitalize() for name in shown)]
    return [
        Section(
            "Data quality",
            [
                Facts(facts),
                text,
                Table(["Reason", "Readings"], reasons, "Readings left out"),
                Table(header, meters, "The meters most affected; quality.json has them all."),
            ],
        ),
        Section(
            "How the files were read",
            [Table(["Files", "What was inferred"], inferred), *quality["notes"], *skipped],
        ),
    ]
