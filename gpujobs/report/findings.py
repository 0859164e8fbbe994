"""What every report starts with: what it covers, its main result, and any warnings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from gpujobs.profiles.rows import Rows
from gpujobs.profiles.tally import COUNTED_METERS
from gpujobs.report.page import (
    FEWEST_UNNAMED,
    METHOD,
    Alert,
    Explorer,
    Facts,
    Figures,
    Personal,
    Section,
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
    first_date: str
    last_date: str
    interval: int
    dropped: dict[str, int]

    @classmethod
    def of(cls, rows: Rows) -> "Coverage":
        """Describe the readings that these rows were made from."""
        return cls(rows.meters, rows.days_used, rows.first_date, rows.last_date, rows.interval, rows.dropped)

    def __str__(self) -> str:
        about = "about " if self.meters >= COUNTED_METERS else ""
        why = listing(reason.replace("_", " ") for reason in self.dropped) if self.dropped else ""
        return (
            f"This report covers {about}{counted(self.meters, 'meters')} and {counted(self.days, 'days')} of "
            f"{self.interval}-minute readings, from {self.first_date} to {self.last_date}"
        ) + (f", with {left_out_in_words(self.dropped)} ({why})." if why else ". Nothing was left out.")


def findings(main: Section, coverage: Coverage | None, warnings: Sequence[str]) -> Section:
    """Return the opening section, from the one that has the job's main result."""
    facts = [block for block in main.blocks if isinstance(block, Facts)]
    words = [block for block in main.blocks if isinstance(block, str)]
    others = [block for block in main.blocks if not isinstance(block, Facts | str)]
    covered = [str(coverage)] if coverage else []
    return Section("Findings", [*facts, *covered, *words, *map(Alert, warnings), *others])


def write_findings(
    folder: Path,
    title: str,
    metrics: Mapping[str, object],
    sections: Sequence[Section],
    coverage: Coverage | None,
    warnings: Sequence[str],
    anonymous: bool = False,
) -> None:
    """Write metrics.json and report.html, both with the warnings. The first section is the main result."""
    write_json(
        folder / "metrics.json", {**metrics, "covers": coverage and asdict(coverage), "warnings": warnings}
    )
    if anonymous:  # a file may be named after its meter
        title = re.sub(r" (in|of|for|assigned to) .*", "", title, flags=re.DOTALL)
        warnings = [
            "A warning about the files is in metrics.json." if isinstance(text, Personal) else text
            for text in warnings
        ]
    if anonymous and coverage and coverage.meters < FEWEST_UNNAMED:
        sections = [
            Section(s.title, [b for b in s.blocks if not isinstance(b, Figures | Explorer)]) for s in sections
        ]
    method = Section(METHOD, [block for each in sections if each.title == METHOD for block in each.blocks])
    others = [section for section in sections[1:] if section.title != METHOD]
    write_report(folder, title, [findings(sections[0], coverage, warnings), *others, method], anonymous)
