"""The status of a store or a folder of labels, in words and as a page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpujobs.ingestion.daily.quality import Quality
from gpujobs.report.charts import Chart, Line
from gpujobs.report.findings import Findings
from gpujobs.report.page import Facts, Figure, Figures, Section, Table, Title, counted
from gpujobs.report.quality import Intake, span_in_words
from gpujobs.storage.files import Json

SHOWN_DATES = 14


def _change_in_words(change: Json) -> str:
    days = counted(change.get("days", 0), "days")
    if change["action"] != "ingest":
        return f"{change['action']} of {days}"
    dates = ""
    if change.get("last_date"):
        dates = f", up to {change['last_date']}"
    return f"a delivery of {days} ({change['days_corrected']:,} corrected){dates}"


def status_in_words(status: Json) -> list[str]:
    """Say what is held, on which clock, and what changed last."""
    about = "" if status["meters_are_exact"] else "about "
    rows = counted(status["days"], "days" if status["kind"] == "store" else "labels")
    span = ""
    if status["first_date"]:
        span = f", from {status['first_date']} to {status['last_date']}"
    lines = [
        f"It holds {rows} of {about}{counted(status['meters'], 'meters')}{span}.",
        f"It takes {status['bytes'] / 1e6:,.1f} MB, of which {status['retired_bytes'] / 1e6:,.1f} MB are "
        "replaced parts.",
    ]
    if status["interval"]:
        lines.append(
            f"Its slots are of {status['interval']} minutes, and its clock is "
            f"{status['clock'] or 'not known'}."
        )
    if status["coverage"]:
        usual = np.median(list(status["coverage"].values())[-SHOWN_DATES:])
        lines.append(
            f"The last date has {counted(status['coverage'][status['last_date']], 'meters')}, and a recent "
            f"date usually has {usual:,.0f}. Dates in between with no rows: {status['dates_without_days']:,}."
        )
    lines += [f"{change['time']}: {_change_in_words(change)}." for change in status["deliveries"][-3:]]
    return lines + ["The latest delivery can be undone."] * status["can_undo"]


def _status_sections(status: Json, done: Sequence[str]) -> list[Section]:
    """Return the sections of the report: the status, the coverage by date, and the latest changes."""
    facts = {"meters": status["meters"], "rows": status["days"], "MB": status["bytes"] / 1e6}
    sections = [Section("Summary", [Facts(facts), *done, *status_in_words(status)])]
    if coverage := status["coverage"]:
        dates = np.array(list(coverage), "M8[D]")
        line = Line((dates - dates[0]).astype(int), list(coverage.values()), style="bars")
        chart = Chart([line], f"days since {dates[0]}", "meters", from_zero=True)
        latest = Table(
            ["Date", "Meters"], list(coverage.items())[: -SHOWN_DATES - 1 : -1], "The latest dates"
        )
        sections.append(
            Section("Coverage", [Figures([Figure("Meters on each date", chart)], wide=True), latest])
        )
    if changes := status["deliveries"]:
        rows = [
            [change["time"], _change_in_words(change), change.get("source", "")]
            for change in reversed(changes)
        ]
        sections.append(Section("Latest changes", [Table(["Time", "Change", "Input"], rows, personal=True)]))
    return sections


def status_findings(status: Json, done: Sequence[str], path: Path | None = None) -> Findings:
    """Return the metrics, the summary and the report of `store`. `done` describes its action."""
    title = Title("Status", f"of {path.name}") if path else Title("Status")
    return Findings(title, status, _status_sections(status, done), None, [*done, *status_in_words(status)])


def verified_in_words(parts: int) -> list[str]:
    """Describe a check of every part that found nothing wrong."""
    return [f"Read {counted(parts, 'parts')} in full, and found no damage."]


def ingest_findings(
    quality: Quality,
    intake: Intake,
    source: str,
    read: int,
    listed: int,
    dates: tuple[str | None, str | None],
) -> Findings:
    """Return the metrics, the summary and the report of `ingest`, which read some of the listed files."""
    counts = {name: value for name, value in quality.items() if isinstance(value, int | float)}
    metrics = counts | {"dropped": quality["dropped"], "files": listed, "files_read": read}
    chosen = _files_in_words(read, listed, *dates)
    main = Section("Summary", [span_in_words(quality), *intake.summary, *chosen])
    meters = quality["meter_count"]
    return Findings(
        Title("Readings", f"of {Path(source).name}"), metrics, [main], None, chosen, meters=meters
    )


def _files_in_words(read: int, listed: int, start: str | None, end: str | None) -> list[str]:
    """Say which files and dates of its input an ingest passed over."""
    lines = []
    if read < listed:
        lines.append(
            f"Read {read:,} of {counted(listed, 'files')}. The others were read before, or hold other dates."
        )
    if start or end:
        lines.append(f"Only the days from {start or 'the first'} to {end or 'the last'} were stored.")
    return lines
