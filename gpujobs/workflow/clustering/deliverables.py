"""The tables and the workbook that `segment` hands over."""

from dataclasses import replace

import pandas as pd

from gpujobs.customers.segment_tables import segments_table, typical_days, with_attributes
from gpujobs.errors import InputError
from gpujobs.library.customer_table import CUSTOMERS, SegmentSums, write_customers
from gpujobs.library.result import ClusteringResult
from gpujobs.notices import notice
from gpujobs.report import segments as pages
from gpujobs.report.anonymity import LEFT_OUT_OF_TOTALS, sums_without_few
from gpujobs.report.findings import Findings
from gpujobs.report.page import counted
from gpujobs.report.patterns import day_types_in_words
from gpujobs.report.workbook import Contents, write_workbook
from gpujobs.storage.files import write_csv
from gpujobs.workflow.context import JobContext


def write_tables(
    job: JobContext, outcome: ClusteringResult, window: str | None, attributes: pd.DataFrame | None
) -> SegmentSums:
    """Write the tables of customers, segments and typical days. Return the sums that a report may show."""
    listed = pd.Index([], dtype=str) if attributes is None else attributes.index
    sums, positions = write_customers(outcome, window, listed, job.folder)
    if attributes is not None:
        if positions.empty:
            raise InputError(
                "No meter in customers= has readings. Check that its ids are spelled as in the input."
            )
        if missing := outcome.rows.count - len(positions):
            text = f"customers= lacks {counted(missing, 'meters')} with readings, whose attributes are blank."
            job.notices.append(notice("meters_not_in_table", text))
        sums = with_attributes(sums, attributes, positions)
    job.notices.extend(pages.customer_notices(sums))
    write_csv(job.folder / "segments.csv", segments_table(sums, outcome.library))
    if sums.peak:
        write_csv(job.folder / "typical_days.csv", typical_days(sums, outcome.library))
    if job.anonymous:
        return sums_without_few(sums)
    return sums


def hand_over(
    job: JobContext,
    findings: Findings,
    outcome: ClusteringResult,
    sums: SegmentSums,
    window: str | None,
    k_choice: pd.DataFrame | None,
) -> Findings:
    """Write the workbook, and return the findings with the table of segments at their top."""
    table = pages.with_total(sums, outcome)
    about = pages.about_table(sums, outcome, window)
    if sums.customers.sum() < outcome.rows.count:
        about.append(LEFT_OUT_OF_TOTALS)
    notices = [each.anonymous() if job.anonymous else each for each in job.notices]
    library = outcome.library
    days = typical_days(sums, library)
    about_day_types = day_types_in_words(library.preparation.days_off)
    if outcome.rows.table.is_undated:
        about_day_types = ""
        days = days.assign(season="all", day_type="all")
    contents = Contents(
        findings=[str(findings.coverage), *findings.summary, *about, *map(str, dict.fromkeys(notices))],
        segments=table,
        about_segments=" ".join(about),
        typical_days=days,
        about_day_types=about_day_types,
        charted=sorted(set(library.numbers) - set(library.numbers[outcome.patterns.unusual])),
        k_choice=k_choice,
        customers=None if job.anonymous else job.folder / CUSTOMERS,
    )
    write_workbook(job.folder / "segments.xlsx", contents, job.scratch)
    main, *others = findings.sections
    main = replace(main, blocks=[*main.blocks, *pages.segment_blocks(table, about)])
    metrics = {**findings.metrics, "system_peak": pages.peak_time(sums, outcome.rows.interval)}
    summary = [*findings.summary, "segments.xlsx has the segments, their typical days and the customers."]
    if job.anonymous:
        summary[-1] = "segments.xlsx has the segments and their typical days."
    return replace(findings, sections=[main, *others], metrics=metrics, summary=summary)
