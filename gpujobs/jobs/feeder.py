"""Estimate feeder loads from metered customers and monthly bills."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.customers.attributes import ByMeter, encode, encoded_blank, encoding_of, read_attributes
from gpujobs.errors import check_count
from gpujobs.ingestion.bills import read_bills, read_feeders
from gpujobs.ingestion.side_tables import SideTable, read_side_table
from gpujobs.library.model import Library, label
from gpujobs.options import option, required, settings
from gpujobs.planning import virtual
from gpujobs.planning.feeders import Network, feeder_loads, feeder_peaks, sample_meters
from gpujobs.profiles.calendar import first_day
from gpujobs.progress import stage
from gpujobs.report import feeders as pages
from gpujobs.report.page import counted, percent, write_report
from gpujobs.report.patterns import left_out
from gpujobs.storage.files import write_csv, write_json
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.result import Result
from gpujobs.workflow.running import running
from gpujobs.workflow.saved_run import rows_for, with_own_input
from gpujobs.workflow.settings import UsingModel


@settings
class Feeder(UsingModel):
    customers: str = required(
        "a table of meter_id, feeder, month and kwh (or a column a month), and attributes"
    )
    output: str = "runs/feeder"
    feeder_size: int = option(25, "meters in a test feeder")
    holidays: str | None = option(None, "a country code; null is the model's")


def checked(config: Feeder) -> Feeder:
    """Refuse bad settings, and take the model's own readings unless others are named."""
    check_count("feeder_size", config.feeder_size)
    return with_own_input(config)


def _classes(
    table: SideTable,
    bills: pd.DataFrame,
    attributes: pd.DataFrame,
    profiler: virtual.Profiler,
    library: Library,
) -> pd.Series:
    """Positions, by meter: the table's own column cluster where filled, and else the profiler's choice."""
    meter, ids = pd.factorize(bills["meter_id"])
    month = bills["month"].to_numpy()
    features = virtual.energy_features(
        meter, month, bills["kwh"].to_numpy(), first_day(month + 1) - first_day(month), len(ids)
    )
    chosen = pd.Series(
        profiler.choose(np.hstack([features, encode(attributes.loc[ids], encoding_of(attributes))])), ids
    )
    if not table.has("cluster"):
        return chosen
    given = pd.Series(table.numbers("cluster"), table.ids().to_pandas())
    positions = given.map({number: position for position, number in enumerate(library.numbers)})
    for row in np.flatnonzero(given.notna() & positions.isna()):
        raise table.error(int(row), "cluster", "the number of one of the model's patterns")
    return positions.groupby(level=0).first()[ids].fillna(chosen).astype(int)


def run(config: Feeder) -> Result:
    """Estimate each feeder's load from its customers' bills and readings, and test the estimate on hidden
    meters.
    """
    config = checked(config)
    library = Library.load(config.model)
    table = read_side_table(config.customers, "customers", config.read)
    (bills, taken), feeders = read_bills(table), read_feeders(table)
    attributes = read_attributes(
        table, config.attributes, [*taken, table.find("feeder"), table.find("cluster")]
    )
    encoding = encoding_of(attributes)
    calendar = (library.preparation.seasons, config.holidays or library.preparation.holidays)
    with running("feeder", config) as job:
        readings = open_input(job, config, str(config.input), config.interval)
        days = rows_for(library, job, config, readings, every_day=True)
        as_clustered = (
            library.preparation.level == "day"
            and library.preparation.days == "all"
            and not library.preparation.season
        )
        with stage("Learning the classes' days"):
            labelled = label(days if as_clustered else rows_for(library, job, config, readings), library)
            known = ByMeter.of(attributes.index, encode(attributes, encoding))
            metered = sample_meters(
                days.days, labelled, 1440 // days.interval, known, encoded_blank(encoding), config.seed
            )
            del labelled
            profiler = virtual.fit_profiler(
                metered, np.ones(len(metered.classes), bool), library.k, *calendar
            )
            errors = virtual.validate(metered, library.k, *calendar, config.feeder_size, config.seed)
        with stage("Summing feeders"):
            classes = _classes(table, bills, attributes, profiler, library)
            network = Network(feeders, bills.assign(position=classes[bills["meter_id"]].to_numpy()))
            loads = feeder_loads(
                job.engine, days.days, network, profiler, job.folder / "virtual_profiles.parquet"
            )
            peaks = feeder_peaks(loads, days.interval)
            write_csv(job.folder / "feeder_loads.csv", loads)
        write_csv(job.folder / "feeder_peaks.csv", peaks)
        write_csv(
            job.folder / "classes.csv",
            pd.DataFrame({"meter_id": classes.index, "cluster": library.numbers[classes.to_numpy(int)]}),
        )
        metrics: pages.FeederMetrics = {
            "feeders": len(peaks),
            "virtual_customers": len(classes),
            "other_customers": len(feeders) - len(classes),
            "dropped": days.dropped,
            "validation": errors,
            "validation_meters": len(metered.classes),
            "validation_feeder_size": min(config.feeder_size, len(metered.classes)),
        }
        write_json(job.folder / "metrics.json", dict(metrics))
        write_report(
            job.folder,
            f"Feeder loads of {Path(config.customers).name}",
            [*pages.feeders(loads, peaks, metrics, days.interval), left_out(days.dropped), *job.sections],
        )
        job.summary.append(
            f"{counted(len(peaks), 'feeders')}, with {counted(len(classes), 'virtual customers')}. "
            f"On hidden meters the feeder error is {percent(errors['classes']['feeder_error'])}, against "
            f"{percent(errors['one_average_profile']['feeder_error'])} with one average profile."
        )
    return job.result
