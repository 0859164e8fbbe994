"""Estimate feeder loads and peaks from metered customers and bills."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.customers.attributes import read_attributes
from gpujobs.errors import InputError, check_choice, check_count, check_number, suggestion
from gpujobs.ingestion.side_tables.customers import Customers, feeder_column, read_customers
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.ratings import Supply, rating_column, read_ratings
from gpujobs.ingestion.side_tables.table import SideTable
from gpujobs.jobs.feeder.estimation import Estimating, classes_of, learn, plan_of
from gpujobs.library.model import Library
from gpujobs.options import option, settings
from gpujobs.planning.feeders import Estimation, feeder_loads
from gpujobs.planning.grid_tools import MAX_WIDE_VALUES, TOOLS, export
from gpujobs.planning.load_files import MAX_CSV_VALUES, loads_of, write_loads_csv
from gpujobs.planning.shapes import ESTIMATES, WITH_CLASSES
from gpujobs.planning.what_if import what_if
from gpujobs.progress import stage
from gpujobs.report import feeders as pages
from gpujobs.report.findings import Coverage
from gpujobs.report.page import Personal, counted
from gpujobs.report.patterns import left_out
from gpujobs.storage.files import write_csv
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow.context import JobContext, Result, job_context
from gpujobs.workflow.inputs import on_the_clock_of
from gpujobs.workflow.saved_model import with_default_input
from gpujobs.workflow.side_inputs import climate_of


@settings
class Feeder(Estimating):
    output: str = "runs/feeder"
    ratings: str | None = option(
        None, "a table of feeder and rating_kw, rating_kva or rating_amps; or add such a column to customers"
    )
    power_factor: float = option(0.95, "lagging, for the exports' reactive power and for ratings in kVA")
    export: str | list[str] = option([], "time series for grid tools: [pandapower,opendss]")
    export_feeders: list[str] | None = option(None, "the feeders to export; null is all")
    what_if: float | None = option(None, "a daily mean in °C, at which to give each feeder's energy and peak")
    feeder_column: str | None = option(
        None, "the column of customers= that names the feeder, where it is not plain"
    )
    bill_end: str | None = option(
        None, "inclusive if a bill's end is its last day, or exclusive; null is inferred"
    )
    voltage: float | None = option(
        None, "in volts, between lines if there are three phases, for ratings in amperes"
    )
    phases: int | None = option(None, "1 or 3, for ratings in amperes; null is 3 from 300 V")


def _tools(config: Feeder) -> list[str]:
    return [config.export] if isinstance(config.export, str) else config.export


def checked(config: Feeder) -> Feeder:
    """Refuse bad settings, and take the model's own readings unless others are named."""
    check_count("feeder_size", config.feeder_size)
    check_choice("estimate", config.estimate, ("auto", *ESTIMATES))
    check_number("power_factor", config.power_factor, 0.1, 1)
    check_choice("bill_end", config.bill_end or "inclusive", ("inclusive", "exclusive"))
    check_choice("phases", str(3 if config.phases is None else config.phases), ("1", "3"))
    check_number("voltage", 400 if config.voltage is None else config.voltage, 100, 1e6)
    for tool in _tools(config):
        check_choice("export", tool, TOOLS)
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
            ratings = read_ratings(customers.table, customers.feeder_column, supply)
        except InputError as error:  # it may be each customer's own rating
            customers.table.warnings.append(f"{error} Until then, no feeder has a rating.")
    return customers, ratings, [customers.table, *tables]


def _check_export(config: Feeder, customers: Customers, interval: int) -> None:
    names = customers.feeder_of.cat.categories
    for name in set(config.export_feeders or ()) - set(names):
        raise InputError(
            f"export_feeders names {name!r}, which is not in "
            f"{customers.table.source}.{suggestion(name, names[:5000])}"
        )
    values = len(config.export_feeders or names) * len(customers.bills.dates) * MINUTES_PER_DAY // interval
    if "pandapower" in _tools(config) and values > MAX_WIDE_VALUES:
        raise InputError(
            f"A frame for pandapower would hold {values:,} values, and the limit is "
            f"{MAX_WIDE_VALUES:,}. Choose one network's feeders with export_feeders=[a,b]."
        )


def _write_tables(
    job: JobContext, config: Feeder, plan: Estimation, peaks: pd.DataFrame, interval: int
) -> None:
    dates = plan.shapes.dates
    if peaks["days"].sum() * (MINUTES_PER_DAY // interval) <= MAX_CSV_VALUES:
        job.engine.on_cpus(write_loads_csv, [job.folder])
    else:
        job.unused.append("Note: the loads are too many for a CSV file. feeder_loads.parquet has them.")
    unrated = ["rating_kw", "overload_chance"] if peaks["rating_kw"].isna().all() else []
    write_csv(job.folder / "feeder_peaks.csv", peaks.drop(columns=unrated).assign(interval_minutes=interval))
    if not unrated:
        write_csv(job.folder / "overloads.csv", pages.by_risk(peaks))
    if diversity := plan.diversities[0][0]:
        write_csv(job.folder / "diversity.csv", diversity.table)
    if tools := _tools(config):
        chosen = peaks[peaks["feeder"].isin(config.export_feeders)] if config.export_feeders else peaks
        export(job.engine, job.folder, tools, chosen, dates, interval, config.power_factor)
        if gaps := int((len(dates) - chosen["days"]).sum()):
            job.warnings.append(
                f"{counted(gaps, 'feeder-days')} have neither readings nor a bill, and are exported as 0."
            )


def run(config: Feeder) -> Result:
    """Estimate each feeder's load and peak from its customers' bills and readings.

    The estimate is tested on hidden feeders.
    """
    config = checked(config)
    library = Library.load(config.model)
    customers, ratings, tables = _customers_and_ratings(config)
    table = customers.table
    reserved = [customers.feeder_column, table.find("cluster"), rating_column(table)]
    attributes = read_attributes(table, config.attributes, reserved)
    temperatures = None
    if config.temperature:
        read = on_the_clock_of(str(config.input), config.for_tables)
        temperatures = climate_of(config.temperature, None, config, read).temperatures.pooled()
    _check_export(config, customers, library.interval)
    with job_context("feeder", config) as job:
        learned = learn(job, config, library, attributes, temperatures)
        days = learned.days
        ids = customers.feeder_of.index
        billed = np.unique(customers.bills.customer)
        with stage("Learning diversity"):
            classes, given = classes_of(customers, attributes, learned.profiler, library)
            used = np.where(given | (learned.estimate not in WITH_CLASSES), classes, library.k)
            plan = plan_of(job, config, learned, customers, used, temperatures, ratings)
        with stage("Summing feeders"):
            peaks = feeder_loads(days.days, plan, job.scratch)
            if temperatures and config.what_if is not None:
                columns, (low, high) = what_if(
                    job.engine, job.folder, learned.metered, temperatures, config.what_if, config.seed
                )
                peaks = peaks.join(columns, on="feeder")
                if not low - 1 <= config.what_if <= high + 1:
                    job.warnings.append(
                        f"what_if={config.what_if:g} extrapolates: the metered days range from "
                        f"{low:.1f} to {high:.1f} °C."
                    )
        with stage("Writing"):
            _write_tables(job, config, plan, peaks, days.interval)
            write_csv(
                job.folder / "classes.csv",
                pd.DataFrame({"meter_id": ids[billed], "cluster": library.numbers[classes[billed]]}),
            )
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
                "unmetered_dates": int((~np.isin(plan.shapes.dates, learned.metered.date)).sum())
                if len(billed)
                else 0,
                "feeders_without_load": len(plan.network.names) - len(peaks),
                "ratings_without_feeder": len(ratings.index.difference(plan.network.names)),
                "what_if": config.what_if,
            }
            job.summary.extend(
                [*pages.in_words(peaks, metrics), *(temperatures.notes if temperatures else ())]
            )
            job.summary.extend(note for each in tables for note in each.notes)
            job.warnings.extend(Personal(warning) for each in tables for warning in each.warnings)
            job.warnings.extend(
                [*(temperatures.warnings if temperatures else ()), *pages.warnings(peaks, metrics)]
            )
            loads = loads_of(job.folder, pages.charted(peaks)["feeder"].tolist())
            sections = pages.sections(loads, peaks, plan.diversities[0][0], metrics, job.summary)
            job.finish(
                f"Feeder loads of {Path(config.customers).name}",
                metrics,
                [*sections, left_out(days.dropped)],
                Coverage.of(days),
            )
    return job.result
