"""Estimate feeder loads and peaks from metered customers and bills."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.customers.attributes import read_attributes
from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.ingestion.side_tables.customers import Customers, feeder_column, read_customers
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.ratings import Supply, rating_column, read_ratings
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.jobs.feeder import exports
from gpujobs.jobs.feeder.estimation import Known, Trained, classes_of, learn, plan_of
from gpujobs.jobs.feeder.exports import Exporting
from gpujobs.jobs.feeder.growth import Growth, device_days, growth_of
from gpujobs.library.model import Library
from gpujobs.notices import notice
from gpujobs.options import option, settings
from gpujobs.planning.diversity import Diversity, period_diversity
from gpujobs.planning.feeders import PEAK_COLUMNS, feeder_loads
from gpujobs.planning.load_files import MAX_CSV_VALUES, loads_of, write_loads_csv
from gpujobs.planning.scenarios import PeakTables
from gpujobs.planning.season import missed_month
from gpujobs.planning.shapes import ESTIMATES, WITH_CLASSES
from gpujobs.planning.what_if import what_if
from gpujobs.profiles.calendar import iso_date, month_number
from gpujobs.profiles.rows import Rows
from gpujobs.progress import stage
from gpujobs.report import feeders as pages
from gpujobs.report import overloads
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import Section, Title
from gpujobs.report.patterns import left_out
from gpujobs.storage.files import write_csv
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow.context import JobContext, Result, job_context
from gpujobs.workflow.inputs import on_the_clock_of
from gpujobs.workflow.saved_model import with_default_input
from gpujobs.workflow.side_inputs import climate_of, with_equipment


@settings
class Feeder(Exporting):
    output: str = "runs/feeder"
    ratings: str | None = option(
        None, "a table of feeder and rating_kw, rating_kva or rating_amps; or add such a column to customers"
    )
    add: dict[str, dict[str, object]] = option(
        {},
        "growth, as add.cars.profiles=FILE add.cars.share=[0.3,1]; also flow=export for generation, kw= for "
        "charging sessions, and unit=",
    )
    what_if: float | None = option(None, "a daily mean in °C, at which to give each feeder's energy and peak")
    feeder_column: str | None = option(
        None, "the column of customers= that names the feeder, if it cannot be detected"
    )
    bill_end: str | None = option(
        None, "inclusive if a bill's end is its last day, or exclusive; null is inferred"
    )
    voltage: float | None = option(
        None, "in volts, between lines if there are three phases, for ratings in amperes"
    )
    phases: int | None = option(None, "1 or 3, for ratings in amperes; null is 3 from 300 V")


def _growths(config: Feeder) -> list[Growth]:
    return [growth_of(name, keys) for name, keys in config.add.items()]


def checked(config: Feeder) -> Feeder:
    """Refuse bad settings, and take the model's own readings unless others are named."""
    check_count("feeder_size", config.feeder_size)
    check_choice("estimate", config.estimate, ("auto", *ESTIMATES))
    check_number("power_factor", config.power_factor, 0.1, 1)
    check_choice("bill_end", config.bill_end or "inclusive", ("inclusive", "exclusive"))
    check_choice("phases", str(3 if config.phases is None else config.phases), ("1", "3"))
    check_number("voltage", 400 if config.voltage is None else config.voltage, 100, 1e6)
    for size in config.sizes_kva or [0]:
        check_number("sizes_kva", size, 1)
    exports.check_keys(config, _growths(config))
    if config.what_if is not None:
        check_number("what_if", config.what_if, -60, 50)
        if not config.temperature:
            raise InputError(
                "what_if= needs the temperatures of the metered days. Give them as temperature=."
            )
    return with_default_input(config)


def _customers_and_ratings(config: Feeder) -> tuple[Customers, pd.Series, list[SideTable]]:
    """Read the customers and the feeders' ratings, and also return the tables that they came from."""
    supply = Supply(config.power_factor, config.voltage, config.phases)
    ratings = pd.Series(dtype=float)
    tables = []
    if config.ratings:
        tables.append(table := read_side_table(config.ratings, "ratings", config.for_tables, ("feeder",)))
        named = table.find(config.feeder_column or "feeder") or feeder_column(table)
        ratings = read_ratings(table, named or next(iter(table.columns)), supply)
    customers = read_customers(
        config.customers, config.for_tables, config.feeder_column, ratings.index, config.bill_end
    )
    if not config.ratings and rating_column(customers.table) and customers.feeder_column:
        try:
            ratings = read_ratings(customers.table, customers.feeder_column, supply, of_customers=True)
        except InputError as error:  # it may be each customer's own rating
            customers.table.notices.append(
                notice(
                    "ratings_not_read", f"{error} Until then, no feeder has a rating.", customers.table.name
                )
            )
    return customers, ratings, [customers.table, *tables]


def _scenario_table(found: PeakTables, devices: list[str]) -> pd.DataFrame:
    """Return scenarios.csv, with every device's share in each row."""
    shares = [f"{name}_share" for name in devices]
    columns = ["feeder", "scenario", "share", *PEAK_COLUMNS, *shares]
    if not found.scenarios:
        return pd.DataFrame(columns=columns)
    table = pd.concat(found.scenarios, ignore_index=True).reindex(columns=columns)
    for name, column in zip(devices, shares, strict=True):
        table[column] = table[column].fillna(table["share"].where(table["scenario"] == name, 0))
    return table.sort_values("feeder", kind="stable")


def _write_tables(
    job: JobContext, results: overloads.Results, diversity: Diversity | None, interval: int
) -> None:
    peaks = results.peaks
    if peaks["days"].sum() * (MINUTES_PER_DAY // interval) <= MAX_CSV_VALUES:
        job.engine.on_cpus(write_loads_csv, [job.folder])
    else:
        job.notices.append(
            notice(
                "loads_not_in_csv", "The loads are too many for a CSV file. feeder_loads.parquet has them."
            )
        )
    unrated = []
    if peaks["rating_kw"].isna().all():
        unrated = ["rating_kw", "overload_chance", "hours_over_rating"]
    write_csv(job.folder / "feeder_peaks.csv", peaks.drop(columns=unrated).assign(interval_minutes=interval))
    if not unrated:
        write_csv(job.folder / "overloads.csv", overloads.by_risk(peaks))
    if diversity:
        write_csv(job.folder / "diversity.csv", diversity.table)
    if results.devices:
        write_csv(job.folder / "scenarios.csv", results.scenarios)
        write_csv(job.folder / "headroom.csv", results.headroom)


def _with_what_if(
    job: JobContext,
    config: Feeder,
    learned: Trained,
    known: Known,
    peaks: pd.DataFrame,
    diversity: Diversity | None,
) -> pd.DataFrame:
    if not known.temperatures or config.what_if is None:
        return peaks
    period = diversity, peaks.set_index("feeder")["expected_peak_kw"]
    columns, (low, high) = what_if(
        job.engine, job.folder, learned.metered, known.temperatures, config.what_if, period, config.seed
    )
    if not low - 1 <= config.what_if <= high + 1:
        job.notices.append(
            notice(
                "what_if_extrapolates",
                f"what_if={config.what_if:g} extrapolates: the metered days range from {low:.1f} to "
                f"{high:.1f} °C.",
            )
        )
    return peaks.join(columns, on="feeder")


def _known(job: JobContext, config: Feeder, interval: int) -> Known:
    """Read all the tables that go with the readings, and collect their warnings."""
    customers, ratings, tables = _customers_and_ratings(config)
    exports.check_size(config, customers, interval)
    table = customers.table
    reserved = [customers.feeder_column, table.find("cluster"), rating_column(table)]
    attributes = with_equipment(read_attributes(table, config.attributes, reserved), config.equipment)
    notes = [note for each in tables for note in each.notes]
    job.notices.extend(found for each in tables for found in each.notices)
    read = on_the_clock_of(str(config.input), config.for_tables)
    temperatures = None
    if config.temperature:
        temperatures = climate_of(config.temperature, None, config, read).temperatures.pooled()
        notes += temperatures.notes
        job.notices.extend(temperatures.notices)
    devices = {}
    for growth in _growths(config):
        devices[growth], device_notes = device_days(job, growth, read, MINUTES_PER_DAY // interval)
        notes += device_notes
    return Known(customers, attributes, ratings, temperatures, devices, notes)


def _findings(
    job: JobContext,
    config: Feeder,
    results: overloads.Results,
    metrics: pages.FeederMetrics,
    diversity: Diversity | None,
    days: Rows,
    notes: list[str],
) -> Findings:
    peaks = results.peaks
    summary = [*overloads.in_words(results), *pages.in_words(peaks, metrics)]
    loads = loads_of(job.folder, pages.charted(peaks)["feeder"].tolist())
    words = [*job.intake.summary, *summary]
    sections = [
        Section("Summary", [overloads.facts(results), *words, *overloads.leading_blocks(results)]),
        *overloads.sections(results),
        *pages.sections(loads, peaks, diversity, metrics),
        left_out(days.dropped),
    ]
    title = Title("Feeder loads", f"of {Path(config.customers).name}")
    method = [*pages.method(metrics), *overloads.method(results), *notes]
    return Findings(title, metrics, sections, Coverage.of(days), summary, method)


def run(config: Feeder) -> Result:
    """Estimate each feeder's load and peaks from its customers' bills and readings, now and with growth.

    The estimates are tested on hidden feeders.
    """
    config = checked(config)
    library = Library.load(config.model)
    with job_context("feeder", config) as job:
        with stage("Reading the tables"):
            known = _known(job, config, library.interval)
        learned = learn(job, config, library, known.attributes, known.temperatures)
        days = learned.days
        ids = known.customers.feeder_of.index
        billed = np.unique(known.customers.bills.customer)
        with stage("Testing stand-ins"):
            classes, given = classes_of(known.customers, known.attributes, learned.profiler, library)
            used = np.where(given | (learned.estimate not in WITH_CLASSES), classes, library.k)
            plan, calibration = plan_of(job, config, learned, known, used)
            months = plan.network.months or np.unique(month_number(plan.shapes.dates)).tolist()
            diversity = period_diversity(months, learned.metered, config.seed)
        with stage("Summing feeders"):
            found = feeder_loads(days.days, plan, job.scratch)
            peaks = _with_what_if(
                job, config, learned, known, pd.concat(found.peaks, ignore_index=True), diversity
            )
        results = overloads.Results(
            peaks,
            _scenario_table(found, list(config.add)),
            pd.concat(found.headroom or [pd.DataFrame()], ignore_index=True),
            found.overloaded,
            plan.simulation.devices,
        )
        with stage("Writing"):
            _write_tables(job, results, diversity, days.interval)
            if config.tools:
                exports.write_exports(job, config, plan, peaks, results.scenarios)
            write_csv(
                job.folder / "classes.csv",
                pd.DataFrame({"meter_id": ids[billed], "cluster": library.numbers[classes[billed]]}),
            )
            unmetered_dates = int((~np.isin(plan.shapes.dates, learned.metered.date)).sum())
            metrics: pages.FeederMetrics = {
                "feeders": len(peaks),
                "virtual_customers": len(billed),
                "other_customers": len(ids) - len(billed),
                "dropped": days.dropped,
                "interval": days.interval,
                "estimate": learned.estimate,
                "validation": learned.errors,
                "validation_meters": len(learned.metered.classes),
                "validation_feeder_size": learned.feeder_size,
                "peak_validation": calibration,
                "unmetered_dates": unmetered_dates if len(billed) else 0,
                "feeders_without_load": len(plan.network.names) - len(peaks),
                "ratings_without_feeder": len(known.ratings.index.difference(plan.network.names)),
                "what_if": config.what_if,
                "period": [iso_date(day) for day in plan.shapes.dates[[0, -1]]],
                "missed_month": missed_month(learned.metered, months),
            }
            job.notices.extend([*pages.warnings(peaks, metrics), *overloads.warnings(results)])
            job.finish(_findings(job, config, results, metrics, diversity, days, known.notes))
    return job.result
