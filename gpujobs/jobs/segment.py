"""Find the kinds of customer: `cluster` on each customer's mean day, tested on held-out meters and weeks."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from gpujobs.clustering.base import Clusterer
from gpujobs.customers.attributes import read_attributes
from gpujobs.errors import InputError, check_choice
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.library.customer_table import window_minutes
from gpujobs.library.held_out import (
    CHOICES,
    DEFAULT_K,
    HeldOut,
    by_held_out,
    held_out,
    k_choice,
    scores_of,
    searching,
)
from gpujobs.library.result import ClusteringResult
from gpujobs.notices import notice
from gpujobs.options import option, required, settings
from gpujobs.profiles.rows import Rows, load_rows
from gpujobs.progress import stage
from gpujobs.report.library import held_out_in_words, held_out_section
from gpujobs.report.page import Title
from gpujobs.report.segments import k_in_words, k_section, with_exact_figures
from gpujobs.report.warnings import segment_warnings
from gpujobs.storage.files import write_csv
from gpujobs.workflow.clustering import from_settings
from gpujobs.workflow.clustering.deliverables import hand_over, write_tables
from gpujobs.workflow.clustering.given_names import Names, names_by_number
from gpujobs.workflow.clustering.run import Additions, checked_clustering, fit_patterns, needs_of, write_run
from gpujobs.workflow.context import JobContext, Result, job_context, table_in
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.settings import READINGS, Clusters, OneClustering
from gpujobs.workflow.sizing import Needs


@settings
class Segment(OneClustering):
    input: str = required(READINGS)
    output: str = "runs/segment"
    level: str = option("customer", "always customer: one row per meter, its average day")
    k: Clusters = option(
        DEFAULT_K, "how many segments, or a range to choose from: 5..20, 5..50:5 or [5,8,11]"
    )
    choose: str = option(
        "held_out",
        "in a range of k, held_out takes the smallest with 90% of the best held-out gain; index takes the "
        "lowest combined index",
    )
    normalise: str | None = option(
        "sqrt", "sqrt gives the steadiest segments; also peak, unit, demin, mean, l1 or none"
    )
    customers: str | None = option(None, "a table of meter_id and attributes, to describe each segment by")
    attributes: list[str] | None = option(
        None, "the columns of customers= to use, as [heating,rooms]; null is all"
    )
    names: Names | None = option(
        None,
        "your own names: [Homes,Shops] from segment 0 on, {2:Shops}, or a table of cluster and name",
    )
    window: str | None = option(None, "hours in which to report each customer's mean load, as 16:00-19:00")


def checked(config: Segment) -> Segment:
    """Refuse bad settings, and fill in those that carry on from `previous`."""
    config = checked_clustering(
        replace(config, given=config.given_keys(), normalise=config.normalise or "sqrt")
    )
    if config.level != "customer":
        raise InputError(
            "segment groups customers, and level= or previous= asks for days. Use gpujobs cluster."
        )
    check_choice("choose", config.choose, CHOICES)
    names_by_number(config.names, config.read)
    if config.window is not None:
        window_minutes(config.window)
    if config.attributes and not config.customers:
        raise InputError("attributes= names columns of a table. Give that table as customers=.")
    return config


def needs(config: Segment) -> Needs:
    """Estimate the resources that the job needs."""
    return needs_of(config)


def _attributes(job: JobContext, config: Segment) -> pd.DataFrame | None:
    if config.customers is None:
        return None
    table = read_side_table(table_in("customers", config.customers), "customers", config.read)
    attributes = read_attributes(table, config.attributes, with_codes=True)
    if attributes.empty:
        raise InputError(f"{table.source} has no attributes beside the ids. Add a column, such as heating.")
    job.notices.extend(table.notices)
    return attributes


def _test(config: Segment, rows: Rows, method: Clusterer, ks: list[int]) -> dict[int, HeldOut]:
    assert rows.halves
    with stage("Testing on held-out weeks"):
        return held_out(rows.shards.engine, rows.halves, method, ks, rows.preparation.shaping, config.seed)


def _fit_and_test(
    job: JobContext, config: Segment, rows: Rows, sample: Rows, method: Clusterer
) -> tuple[ClusteringResult, Additions, dict[int, HeldOut]]:
    """Find the segments, and return them with the test of each k."""
    ks = from_settings.parse_k(config.k)
    names = names_by_number(config.names, config.read)
    quick = searching(method, len(ks))
    if config.prebin != "none":  # each bin has its own k, which only an index can choose
        job.ignore(["choose"], f"prebin={config.prebin}")
        outcome, added = fit_patterns(job, config, rows, sample, quick, names=names)
        return outcome, added, _test(config, rows, quick, [outcome.library.k])
    tests = _test(config, rows, quick, ks)
    preferred = []
    if len(ks) == 1:
        job.ignore(["choose"], "a single k")
    elif config.choose == "held_out":
        preferred = [searching(method).with_parameters(n_clusters=k) for k in by_held_out(scores_of(tests))]
        if not preferred:
            text = "No k shows a gain on held-out weeks, so an index has chosen among them."
            job.notices.append(notice("chosen_by_index", text))
    outcome, added = fit_patterns(job, config, rows, sample, quick, preferred, names)
    return outcome, added, tests


def _report_tests(
    job: JobContext, outcome: ClusteringResult, added: Additions, tests: dict[int, HeldOut]
) -> pd.DataFrame | None:
    """Add the tests to the report. For a range of k, write k_choice.csv and return it."""
    choice = None
    k = min(tests)
    if len(tests) > 1:
        (sweep,) = outcome.choices
        k = sweep.chosen.k
        choice = k_choice(tests, sweep, outcome.patterns.sizes[:-1])
        write_csv(job.folder / "k_choice.csv", choice)
        if sweep.rule == "held_out":
            added.remarks.append(k_in_words(choice, len(outcome.patterns.unusual) > 0))
        if choice["gain"].notna().any():
            added.sections.append(k_section(choice))
    added.metrics["held_out"] = tests[k]
    job.notices.extend(segment_warnings(tests[k], k))
    if not tests[k]["reason"]:
        added.remarks.append(held_out_in_words(tests[k]))
        added.sections.append(held_out_section(tests[k]))
    return choice


def run(config: Segment) -> Result:
    """Sort customers into segments by the shape of their mean day, test those, and write their tables."""
    config = checked(config)
    preparation = from_settings.preparation_of(config, config.normalise, config.zeros)
    method = from_settings.estimator_of(config, config.method, min(from_settings.parse_k(config.k)))
    has_tables = config.period == "all"
    title = Title("Customer segments", f"in {Path(config.input).name}")
    with job_context("segment", config, lambda: needs(config).work) as job:
        attributes = _attributes(job, config)
        table = open_input(job, config, config.input, config.interval)
        with stage("Reading"):
            rows = load_rows(
                job.engine, table, preparation, job.scratch, True, with_groups=True, by_kind=has_tables
            )
            sample = from_settings.sample_to_fit(rows, config, [method])
        outcome, added, tests = _fit_and_test(job, config, rows, sample, method)
        choice = _report_tests(job, outcome, added, tests)
        with stage("Writing"):
            if has_tables:
                sums = write_tables(job, outcome, config.window, attributes)
                findings = write_run(job, with_exact_figures(outcome, sums), added, title)
                job.finish(hand_over(job, findings, outcome, sums, config.window, choice))
            else:
                job.ignore(["customers", "attributes", "window"], "period=month")
                job.finish(write_run(job, outcome, added, title))
    return job.result
