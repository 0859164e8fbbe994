"""From a model, its readings and a table of customers to the plan by which feeders' loads are estimated."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpujobs.customers.attributes import encode, encoded_blank, encoding_of
from gpujobs.ingestion.side_tables.bills import Bills
from gpujobs.ingestion.side_tables.customers import Customers
from gpujobs.ingestion.side_tables.temperatures import Temperatures
from gpujobs.library.model import Library, label
from gpujobs.options import option, required, settings
from gpujobs.planning.diversity import period_diversity
from gpujobs.planning.feeders import Estimation, FeederNetwork, periods_of
from gpujobs.planning.metered import sample_meters
from gpujobs.planning.shapes import ESTIMATES, candidate_shapes
from gpujobs.planning.validation import Errors, best_estimate, validate
from gpujobs.planning.virtual import Metered, Profiler, energy_features, fit_profiler
from gpujobs.profiles.calendar import day_number, month_number
from gpujobs.profiles.rows import Rows
from gpujobs.progress import stage
from gpujobs.storage.lookup import ByMeter
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow.context import JobContext
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.saved_model import rows_for
from gpujobs.workflow.settings import UsingModel
from gpujobs.workflow.side_inputs import TemperatureTable

MAX_VIRTUAL_VALUES = 200_000_000
CHOICE_CUSTOMERS = 100_000


@settings
class Estimating(UsingModel, TemperatureTable):
    customers: str = required(
        "a table of meter_id, feeder, kwh, and month or start and end (or a column a month), and attributes"
    )
    estimate: str = option(
        "auto", f"auto is the best on hidden feeders of {', '.join(ESTIMATES)}; classes is the paper's"
    )
    feeder_size: int = option(25, "meters in a test feeder")
    holidays: str | None = option(None, "a country code; null is the model's")
    temperature: str | None = option(
        None, "a table of outdoor temperatures, for dates with no readings and for what_if"
    )
    virtual_profiles: bool | None = option(
        None, f"write each billed customer's days; null does so up to {MAX_VIRTUAL_VALUES:,} values"
    )


class Learned(NamedTuple):
    days: Rows
    metered: Metered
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
) -> Learned:
    """Sample the metered customers, learn their classes, and test every estimate on hidden feeders."""
    readings = open_input(job, config, str(config.input), config.interval)
    days = rows_for(library, job, config, readings, every_day=True)
    preparation = library.preparation
    with stage("Learning from the metered customers"):
        as_clustered = preparation.level == "day" and preparation.days == "all" and not preparation.season
        labelled = label(days if as_clustered else rows_for(library, job, config, readings), library)
        encoding = encoding_of(attributes)
        known = ByMeter.of(attributes.index, encode(attributes, encoding))
        metered = sample_meters(
            days, labelled, MINUTES_PER_DAY // days.interval, known, encoded_blank(encoding), config.seed
        )
    with stage("Testing on hidden feeders"):
        fit = partial(
            fit_profiler,
            metered,
            k=library.k,
            seasons=preparation.seasons,
            holidays=config.holidays or preparation.holidays,
        )
        size = min(config.feeder_size, len(metered.classes) // 2)
        errors = validate(metered, fit, temperatures, size, config.seed)
    estimate = best_estimate(errors) if config.estimate == "auto" else config.estimate
    return Learned(days, metered, fit(np.ones(len(metered.classes), bool)), errors, size, estimate)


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
        bill, month, lengths = own.by_month()
        kwh = own.kwh[bill] * lengths / (own.stop - own.first)[bill]
        features = energy_features(own.customer[bill] - first, month, kwh, lengths, len(some))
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


def plan_of(
    job: JobContext,
    config: Estimating,
    learned: Learned,
    customers: Customers,
    classes: np.ndarray,
    temperatures: Temperatures | None,
    ratings: pd.Series,
) -> Estimation:
    """Prepare the shapes of the chosen estimate, and the diversity of each period that is billed."""
    metered = learned.metered
    dates = dates_of(customers, learned.days)
    network = FeederNetwork.of(customers, classes, job.scratch / "network")
    shapes = candidate_shapes(
        metered, np.ones(len(metered.classes), bool), learned.profiler, dates, temperatures
    )
    periods, period, borrowed = periods_of(network)
    whole = np.unique(month_number(dates)).tolist()
    diversities = [period_diversity(months, metered, config.seed) for months in periods or [whole]]
    values = int((customers.bills.stop - customers.bills.first).sum(dtype=np.int64)) * metered.kwh.shape[1]
    profiles = values <= MAX_VIRTUAL_VALUES if config.virtual_profiles is None else config.virtual_profiles
    if not profiles and config.virtual_profiles is None:
        job.unused.append(
            f"Note: the customers' own profiles would be {values:,} values, and are not written. "
            f"virtual_profiles=true writes them."
        )
    rated = ratings.reindex(network.names).to_numpy(float)
    return Estimation(
        network,
        shapes[learned.estimate].with_flat(),
        diversities,
        period,
        borrowed,
        rated,
        profiles,
        job.folder,
    )
