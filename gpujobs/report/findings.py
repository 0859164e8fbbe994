"""What every report starts with: what it covers, its main result, and any warnings."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from gpujobs.notices import Notice, as_json, warning_texts
from gpujobs.profiles.rows import Rows
from gpujobs.profiles.tally import COUNTED_METERS
from gpujobs.report.anonymity import anonymised
from gpujobs.report.page import (
    MANY,
    METHOD,
    Alert,
    Facts,
    Section,
    Title,
    counted,
    listing,
)
from gpujobs.report.patterns import left_out_in_words
from gpujobs.report.rendering import write_report
from gpujobs.storage.files import write_json


@dataclass(frozen=True)
class Coverage:
    meters: int
    days: int
    first_date: str | None  # mean days have no dates
    last_date: str | None
    interval: int
    dropped: dict[str, int]

    @classmethod
    def of(cls, rows: Rows) -> "Coverage":
        """Describe the readings that these rows were made from."""
        if rows.table.is_undated:
            return cls(rows.meters, rows.days_used, None, None, rows.interval, rows.dropped)
        return cls(rows.meters, rows.days_used, rows.first_date, rows.last_date, rows.interval, rows.dropped)

    def __str__(self) -> str:
        about = "about " if self.meters >= COUNTED_METERS else ""
        why = ""
        if self.dropped:
            why = listing(reason.replace("_", " ") for reason in self.dropped)
        text = (
            f"This report covers {about}{counted(self.meters, 'meters')} and {counted(self.days, 'days')} of "
            f"{self.interval}-minute readings, from {self.first_date} to {self.last_date}"
        )
        if self.first_date is None:
            text = f"This report covers the mean days of {about}{counted(self.meters, 'meters')}"
        elif not why:
            return f"{text}. Nothing was left out."
        return text + (f", with {left_out_in_words(self.dropped)} ({why})." if why else ".")


@dataclass(frozen=True)
class Findings:
    """What a job found, ready to be written. The first section is the main result."""

    title: Title
    metrics: Mapping[str, object]
    sections: Sequence[Section]
    coverage: Coverage | None
    summary: Sequence[str] = ()  # the lines that the command prints
    method: Sequence[str] = ()  # notes for those lines, and for the end of the report
    meters: float = MANY  # behind the whole report, if it has no coverage


def _opening(main: Section, coverage: Coverage | None, warnings: Sequence[str]) -> Section:
    """Return the opening section, from the one that has the job's main result."""
    facts = [block for block in main.blocks if isinstance(block, Facts)]
    words = [block for block in main.blocks if isinstance(block, str)]
    others = [block for block in main.blocks if not isinstance(block, Facts | str)]
    covered = [str(coverage)] if coverage else []
    return Section("Findings", [*facts, *covered, *words, *map(Alert, warnings), *others])


def write_findings(folder: Path, found: Findings, notices: Sequence[Notice], anonymous: bool = False) -> None:
    """Write metrics.json and report.html, both with the warnings."""
    title = found.title
    sections = found.sections
    coverage = found.coverage
    write_json(
        folder / "metrics.json",
        {**found.metrics, "covers": coverage and asdict(coverage), **as_json(notices)},
    )
    heading = f"{title.subject} {title.origin}".strip()
    if anonymous:
        heading = title.subject
        sections = anonymised(sections, coverage.meters if coverage else found.meters)
        notices = list(dict.fromkeys(each.anonymous() for each in notices))
    method = Section(METHOD, [block for each in sections if each.title == METHOD for block in each.blocks])
    others = [section for section in sections[1:] if section.title != METHOD]
    write_report(
        folder, heading, [_opening(sections[0], coverage, warning_texts(notices)), *others, method], anonymous
    )
