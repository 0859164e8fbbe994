"""The page that accounts for every reading of an export."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpujobs.ingestion.daily.quality import REASONS, Quality
from gpujobs.notices import Notice, notice
from gpujobs.profiles.calendar import iso_date
from gpujobs.report.page import Facts, Personal, Section, Table, counted, listing
from gpujobs.storage.store.manifest import spans_of
from gpujobs.storage.store.table import DateFilter

WORST_METERS = 25
MIN_GAP_DAYS = 3  # so that readings of working days alone give no warning
MIN_GAP_SHARE = 0.02  # of the period
STRAY_DAYS = 5 * 365  # a longer gap suggests a wrong date


@dataclass
class Intake:
    """What opening a job's readings showed."""

    quality: Quality | None = None  # if they were raw exports
    excluded_meters: int | None = None  # if exclude= was given

    @property
    def summary(self) -> list[str]:
        """Say what became of raw exports."""
        if self.quality is None:
            return []
        return [_in_words(self.quality)]

    @property
    def sections(self) -> list[Section]:
        """Return the sections that account for raw exports."""
        if self.quality is None:
            return []
        return _quality_sections(self.quality)

    @property
    def method(self) -> list[str]:
        """Say how many meters were to be left out."""
        if self.excluded_meters is None:
            return []
        if not self.excluded_meters:
            return ["The table in exclude= lists no meter."]
        meters = counted(self.excluded_meters, "meters")
        return [f"exclude= lists {meters}, whose days are left out if they match."]


def _in_words(quality: Quality) -> str:
    text = (
        f"{quality['readings']:,} readings gave {counted(quality['days'], 'days')} of "
        f"{quality['interval']}-minute slots; "
        f"{counted(sum(quality['dropped'].values()), 'readings')} and "
        f"{counted(quality['days_dropped'], 'days')} left out, "
        f"{counted(quality['days_filled'], 'days')} filled."
    )
    if quality["days"]:
        text += f" A typical day is {quality['typical_kwh_a_day']:,g} kWh."
    if quality["days_corrected"]:
        text += f" {counted(quality['days_corrected'], 'stored days')} corrected."
    return text


def _quality_sections(quality: Quality) -> list[Section]:
    """Return the sections on what became of the readings, and on how the files were read."""
    files = sum(kind["file_count"] for kind in quality["inputs"])
    text = (
        f"{quality['rows']:,} rows of {files:,} file{'s' if files != 1 else ''} hold {quality['readings']:,} "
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
    if quality["slots_incomplete"]:
        text += (
            f" {quality['slots_incomplete']:,} slots have only some of their readings, and so count as gaps."
        )
    facts = {
        "meters": quality["meter_count"],
        "readings": quality["readings"],
        "days stored": quality["days"],
        "days filled": quality["days_filled"],
        "kWh on a typical day": quality["typical_kwh_a_day"],
    }
    reasons = [[REASONS[reason], count] for reason, count in quality["dropped"].items()]
    shown = [*quality["dropped"], "days_dropped", "days_filled", "spikes"]
    if quality["slots_impossible"]:
        shown.append("slots_impossible")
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
                [Path(file["file"]).name for file in kind["files"][:3]]
                + ([f"{kind['file_count'] - 3:,} more"] if kind["file_count"] > 3 else [])
            ),
            " ".join(kind["inferred"][:12]),
        ]
        for kind in quality["inputs"]
        if kind["files"]
    ]
    skipped = []
    if quality["skipped_files"]:
        skipped = [
            "Passed over, as they hold no readings: "
            f"{listing(Path(name).name for name in quality['skipped_files'][:10])}."
        ]
    header = ["Meter", "Readings", *(name.replace("_", " ").capitalize() for name in shown)]
    return [
        Section(
            "Data quality",
            [
                Facts(facts),
                text,
                Table(["Reason", "Readings"], reasons, "Readings left out"),
                Table(
                    header, meters, "The meters most affected; quality.parquet has them all.", personal=True
                ),
            ],
        ),
        Section(
            "How the files were read",
            [
                Table(["Files", "What was inferred"], inferred, personal=True),
                *(
                    Table(
                        ["Column", "Role", "Why", "Key to change it"],
                        kind["columns"],
                        Path(kind["files"][0]["file"]).name,
                        personal=True,
                    )
                    for kind in quality["inputs"][:5]
                ),
                *map(Personal, [*quality["notes"], *skipped]),
            ],
        ),
    ]


def missing_dates(days: Sequence[int], wanted: DateFilter | None = None) -> list[Notice]:
    """Warn of the wanted dates that no meter has, between the first and the last of these sorted days."""
    if not days:
        return []
    period = np.arange(days[0], days[-1] + 1)
    missing = np.setdiff1d(period, days)
    gaps = [(first, last) for first, last in spans_of(missing) if last - first + 1 >= MIN_GAP_DAYS]
    if not gaps:
        return []
    missing = np.concatenate([np.arange(first, last + 1) for first, last in gaps])
    if wanted:
        period = period[wanted(period)]
        missing = missing[wanted(missing)]
    if len(missing) <= MIN_GAP_SHARE * len(period):
        return []
    first, last = max(spans_of(missing), key=lambda gap: gap[1] - gap[0])
    text = (
        f"No meter has readings on {counted(len(missing), 'dates')}, so totals and averages lack them. The "
        f"longest gap is from {iso_date(first)} to {iso_date(last)}."
    )
    if last - first > STRAY_DAYS:
        text += " If the dates on one side of it are wrong, correct them, or set start= or end=."
    return [notice("dates_missing", text)]


def span_in_words(quality: Quality) -> str:
    """Say which meters and dates the readings cover."""
    dates = ""
    if quality["days"]:
        dates = f", from {quality['first_date']} to {quality['last_date']}"
    return f"The readings are of {counted(quality['meter_count'], 'meters')}{dates}."
