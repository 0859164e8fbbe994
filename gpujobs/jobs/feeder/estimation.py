"""From a model, its readings and a table of customers to the plan by which feeders' loads are estimated."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpujobs.customers.attributes import encode, encoded_blank, encoding_of
from gpujobs.ingestion.side_tables.bills import Bills
from gpujobs.ingestion.side_tables.customers import Customers
from gpujobs.ingestion.side_tables.temperatures import Temperatures
from gpujobs.jobs.feeder.growth import Growth
from gpujobs.library.model import Library, label
from gpujobs.notices import notice
from gpujobs.options import option, required, settings
from gpujobs.planning.calibration import Calibration, calibrate
from gpujobs.planning.devices import DeviceDays, lay_out
from gpujobs.planning.feeders import Estimation
from gpujobs.planning.metered import sample_meters
from gpujobs.planning.network import FeederNetwork
from gpujobs.planning.scenarios import Simulation
from gpujobs.planning.series import read_series, write_series
from gpujobs.planning.shapes import ESTIMATES, candidate_shapes
from gpujobs.planning.stand_ins import MIN_METERS, Pool, make_pool
from gpujobs.planning.traits import exporters, traits_of
from gpujobs.planning.validation import Errors, best_estimate, validate
from gpujobs.planning.virtual import Metered, Profiler, energy_features, fit_profiler
from gpujobs.profiles.calendar import day_number
from gpujobs.profiles.rows import Rows
from gpujobs.progress import stage
from gpujobs.report.page import counted
from gpujobs.storage.identity import hash_meter_ids
from gpujobs.storage.lookup import ByMeter
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow.context import JobContext
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.saved_model import rows_for
from gpujobs.workflow.settings import UsingModel
from gpujobs.workflow.side_inputs import TemperatureTable

MAX_VIRTUAL_VALUES = 200_000_000
CHOICE_CUSTOMERS = 100_000
MANY_BILLS = 2_000_000
DRAWS_FOR_MANY = 24
SIZES_KVA = [
    25.0,
    50.0,
    100.0,
    160.0,
    250.0,
    315.0,
    400.0,
    500.0,
    630.0,
    800.0,
    1000.0,
    1250.0,
    1600.0,
    2000.0,
    2500.0,
]


@settings
class Estimating(UsingModel, TemperatureTable):
    customers: str = required(
        "a table of meter_id, feeder, kwh, and month or start and end (or a column per month), and attributes"
    )
    estimate: str = option(
        "auto", f"auto is the best on hidden feeders of {', '.join(ESTIMATES)}; classes is the paper's"
    )
    feeder_size: int = option(25, "meters in a test feeder")
    holidays: str | None = option(None, "a country code; null uses the model's")
    temperature: str | None = option(
        None, "a table of outdoor temperatures, for dates with no readings and for what_if"
    )
    virtual_profiles: bool | None = option(
        None, f"write each billed customer's days; null does so up to {MAX_VIRTUAL_VALUES:,} values"
    )
    power_factor: float = option(0.95, "lagging, for the exports' reactive power and for ratings in kVA")
    sizes_kva: list[float] = option(SIZES_KVA, "the standard transformers, from which a size is recommended")


class Trained(NamedTuple):
    days: Rows
    sample: Metered
    metered: Metered  # those of them that do not export, from which shapes are learned
    profiler: Profiler
    errors: Errors
    feeder_size: int
    estimate: str


def learn(
    job: JobContext,
    config: Estimating,
    library: Library,
    attributes: pd.DataFrame,
    temperatures: Temperatures | None,
) -> Trained:
    """Sample the metered customers, learn their classes, and test every estimate on hidden feeders."""
    readings = open_input(job, config, str(config.input), config.interval)
    days = rows_for(library, job, config, readings, every_day=True)
    preparation = library.preparation
    with stage("Learning from the metered customers"):
        as_clustered = preparation.level == "day" and preparation.days == "all" and not preparation.season
        labelled = label(days if as_clustered else rows_for(library, job, config, readings), library)
        encoding = encoding_of(attributes)
        known = ByMeter.of(attributes.index, encode(attributes, encoding))
        sample = sample_meters(
            days, labelled, MINUTES_PER_DAY // days.interval, known, encoded_blank(encoding), config.seed
        )
        is_plain = ~exporters(sample)
        metered = sample.imports_of(is_plain | (is_plain.sum() < MIN_METERS))
    with stage("Testing on hidden feeders"):
        fit = partial(
            fit_profiler,
            metered,
            k=library.k,
            seasons=preparation.seasons,
            days_off=preparation.with_days_off(config.holidays, config.weekend).days_off,
        )
        size = min(config.feeder_size, len(metered.classes) // 2)
        errors = validate(metered, fit, temperatures, size, config.seed)
    if config.estimate == "auto":
        estimate = best_estimate(errors)
    else:
        estimate = config.estimate
    return Trained(days, sample, metered, fit(np.ones(len(metered.classes), bool)), errors, size, estimate)


def classes_of(
    customers: Customers, attributes: pd.DataFrame, profiler: Profiler, library: Library
) -> tuple[np.ndarray, np.ndarray]:
    """Return each customer's class as a position, and whether the table's own column cluster gave it."""
    bills = customers.bills
    table = customers.table
    ids = customers.feeder_of.index
    chosen = np.zeros(len(ids), np.int32)
    encoding = encoding_of(attributes)
    for first in range(0, len(ids), CHOICE_CUSTOMERS):
        some = ids[first : first + CHOICE_CUSTOMERS]
        rows = slice(*np.searchsorted(bills.customer, [first, first + CHOICE_CUSTOMERS]))
        own = Bills(*(column[rows] for column in bills))
        customer, month, kwh, days = profiler.monthly_kwh(own)
        features = energy_features(customer - first, month, kwh, days, len(some))
        chosen[first : first + len(some)] = profiler.choose(
            np.hstack([features, encode(attributes.loc[some], encoding)])
        )
    if not table.has("cluster"):
        return chosen, np.zeros(len(ids), bool)
    given = pd.Series(table.numbers("cluster"), table.ids().to_pandas())
    positions = given.map({number: position for position, number in enumerate(library.numbers)})
    if (bad := given.notna() & positions.isna()).any():
        raise table.error(int(np.argmax(bad)), "cluster", "the number of one of the model's patterns")
    metered_position = positions.groupby(level=0).first()[ids].to_numpy()
    return np.where(np.isnan(metered_position), chosen, metered_position).astype(np.int32), ~np.isnan(
        metered_position
    )


def dates_of(customers: Customers, days: Rows) -> np.ndarray:
    """List the days that any bill covers; or, without bills, those of the readings."""
    if len(dates := customers.bills.dates):
        return dates
    return np.arange(day_number(days.first_date, "start"), day_number(days.last_date, "end") + 1)


def _calibration(pool: Pool, customers: Customers, dates: np.ndarray, slots: int, seed: int) -> Calibration:
    """Test the stand-ins with the bills of a typical customer, on feeders of the sizes that are billed."""
    bills = customers.bills
    billed, counts = np.unique(bills.customer, return_counts=True)
    typical = np.isin(bills.customer, billed[np.argsort(counts, kind="stable")][len(billed) // 2 :][:1])
    spans = np.searchsorted(dates, np.array([bills.first[typical], bills.stop[typical]]))
    sizes = np.bincount(customers.feeder_of.cat.codes.to_numpy()[billed])
    return calibrate(pool, spans, sizes[sizes > 0], slots, seed)


def _with_devices(simulation: Simulation, devices: dict[Growth, DeviceDays], dates: np.ndarray) -> Simulation:
    """Put the devices' series after those of the stand-ins, in a new file."""
    pool = simulation.pool
    series = [read_series(pool.file, len(dates) * simulation.slots)]
    laid_out = []
    for growth, days in devices.items():
        device, kw = lay_out(growth.name, growth.shares, days, dates, simulation.slots, sum(map(len, series)))
        laid_out.append(device)
        series.append(kw)
    pool = replace(pool, file=pool.file.with_name("with-devices"))
    write_series(pool.file, np.concatenate(series))
    return replace(simulation, pool=pool, devices=laid_out)


def _writes_profiles(job: JobContext, config: Estimating, bills: Bills, slots: int) -> bool:
    values = int((bills.stop - bills.first).sum(dtype=np.int64)) * slots
    if config.virtual_profiles is None and values > MAX_VIRTUAL_VALUES:
        job.notices.append(
            notice(
                "profiles_not_written",
                f"The customers' own profiles would be {values:,} values, and are not written. "
                f"virtual_profiles=true writes them.",
            )
        )
    if config.virtual_profiles is None:
        return values <= MAX_VIRTUAL_VALUES
    return config.virtual_profiles


class Known(NamedTuple):
    """What the tables say, beside the readings."""

    customers: Customers
    attributes: pd.DataFrame
    ratings: pd.Series
    temperatures: Temperatures | None
    devices: dict[Growth, DeviceDays]
    notes: list[str]  # on how the tables were read


def plan_of(
    job: JobContext, config: Estimating, learned: Trained, known: Known, classes: np.ndarray
) -> tuple[Estimation, Calibration]:
    """Prepare the shapes of the chosen estimate and the stand-ins, and test those on hidden feeders."""
    customers = known.customers
    metered = learned.metered
    slots = metered.kwh.shape[1]
    dates = dates_of(customers, learned.days)
    traits = traits_of(known.attributes, customers, learned.sample)
    if not traits.export_is_known and len(customers.bills.kwh):
        job.notices.append(
            notice(
                "exporters_unknown",
                "Some metered customers export, and the table does not say which billed ones can. Only those "
                "with a negative bill are taken to, so reverse peaks may be too low. Add a column solar, "
                "with yes or no.",
            )
        )
    network = FeederNetwork.of(customers, classes, traits, job.scratch / "network")
    feeders = network.feeders_of(hash_meter_ids(pa.array(learned.sample.ids, pa.string())))
    pool = make_pool(learned.sample, traits, feeders, dates, network.folder / "stand-ins", config.seed)
    exporting_customers = int(traits.can_export[np.unique(customers.bills.customer)].sum())
    if exporting_customers and not pool.exports.any():
        job.notices.append(
            notice(
                "no_metered_export",
                f"No metered customer exports, so the reverse peaks lack the export of "
                f"{counted(exporting_customers, 'billed customers')} with solar panels or a negative bill. "
                "Give net readings with read.flow=net, or add real roofs with add.solar.profiles=.",
            )
        )
    calibration = _calibration(pool, customers, dates, slots, config.seed)
    if len(customers.bills.kwh) > MANY_BILLS:
        pool = replace(pool, draws=DRAWS_FOR_MANY)
    widenings = calibration["widening"], calibration["reverse_widening"]
    simulation = Simulation(pool, [], slots, widenings, config.sizes_kva, config.power_factor, config.seed)
    exporting = read_series(pool.file, len(dates) * slots)[pool.exports].sum(axis=0) * 24 / slots
    everybody = np.ones(len(metered.classes), bool)
    shapes = candidate_shapes(metered, everybody, learned.profiler, dates, known.temperatures)
    plan = Estimation(
        network,
        shapes[learned.estimate].with_flat(),
        exporting.reshape(-1, slots) / max(pool.exports.sum(), 1),
        _with_devices(simulation, known.devices, dates) if known.devices else simulation,
        known.ratings.reindex(network.names).to_numpy(float),
        _writes_profiles(job, config, customers.bills, slots),
        job.folder,
    )
    return plan, calibration
