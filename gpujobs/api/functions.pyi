# For editors and type checkers. `make docs` writes this file from the jobs' settings.
from collections.abc import Mapping
from os import PathLike
from typing import TypeAlias

from distributed import Client

from gpujobs.api.results import RunFolder

Place: TypeAlias = str | PathLike[str]
Table: TypeAlias = object  # a path, or a pandas, Polars or Arrow table
Keys: TypeAlias = Mapping[str, object]

def ingest(
    input: Table,
    *,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    append: bool = False,
    accept_level: bool = False,
    dry_run: bool = False,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Read exports into a new store, or add them to one.

    Parameters
    ----------
    input
        a file, folder or quoted glob
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot; None is the coarsest of the meters
    append
        add to the store at output; corrected readings replace old ones
    accept_level
        add a delivery although its level is far from that of the same meters' stored days
    dry_run
        show how the input would be read, from its first and last rows, and write nothing
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    progress
        show progress; None does so in a notebook or a terminal
    """

def segment(
    input: Table,
    *,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    level: str = 'customer',
    days: str | list[str] = 'all',
    period: str = 'all',
    season: str | None = None,
    seasons: str | dict[str, str] = 'north',
    holidays: str | None = None,
    smooth: float = 0.0,
    fit_rows: int | str = 500000,
    sweep_rows: int = 100000,
    pairwise_rows: int = 20000,
    amc_edges: list[float] = [1.0, 50.0, 150.0, 400.0, 600.0, 1200.0, 2500.0, 4000.0],
    integral_bins: int = 8,
    constraints: Table | None = None,
    constraint_label: str | None = None,
    method: str = 'kmeans',
    k: int | str | list[int | str] = 8,
    normalise: str | None = 'sqrt',
    zeros: str = 'separate',
    prebin: str = 'none',
    previous: Place | None = None,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    kmeans: Keys | None = None,
    cvmm: Keys | None = None,
    gmm: Keys | None = None,
    hierarchical: Keys | None = None,
    som: Keys | None = None,
    som_kmeans: Keys | None = None,
    repeated_kmeans: Keys | None = None,
    fuzzy_cmeans: Keys | None = None,
    ncut: Keys | None = None,
    pck_means: Keys | None = None,
    mpck_means: Keys | None = None,
    **dotted: object,
) -> RunFolder:
    """Sort customers into segments by the shape of their mean day, and say how well those hold.

    Parameters
    ----------
    input
        a file, folder, quoted glob or store; raw exports are ingested on the way
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot, to coarsen the input: any multiple of its own that divides the day
    start
        the first date to use, as 2024-01-31
    end
        the last date to use
    level
        always customer: a row a meter, its average day
    days
        all, working, saturday, sunday (with holidays), weekday or weekend; weekday+weekend joins two
    period
        month gives a row a meter and month, with level=customer
    season
        use one of the seasons, such as winter
    seasons
        each season's first day
    holidays
        a country code, such as CH or GB-ENG
    smooth
        blur each row over about this many minutes first, so that near peaks are alike
    fit_rows
        a larger input is fitted on a sample of this many rows, and then all are labelled; or all
    sweep_rows
        rows on which each k of a range is fitted and scored
    pairwise_rows
        silhouette, dunn, hubert and ps are exact up to this many rows, and sampled above
    amc_edges
        of the amc bins, in kWh a month
    integral_bins
        how many integral bins
    constraints
        for pck_means and mpck_means: a table of meter_a, meter_b and link (must or cannot)
    constraint_label
        or the name of a partly filled column of that table, beside meter_id
    method
        the method, whose options go under its name, as in kmeans.n_init=10
    k
        how many segments, or a range to choose from: 5..20, 5..50:5 or [5,8,11]
    normalise
        sqrt gives the steadiest segments; also peak, unit, demin, mean, l1 or none
    zeros
        separate: all-zero rows form cluster -1; keep: they are clustered with the rest
    prebin
        amc (monthly use) or integral: cluster each bin alone, with its own best k
    previous
        an earlier run, whose settings, centres and pattern numbers carry on
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    progress
        show progress; None does so in a notebook or a terminal
    kmeans
        options of k-means
    cvmm
        options of a C-vine copula mixture
    gmm
        options of a Gaussian mixture
    hierarchical
        options of hierarchical clustering
    som
        options of a self-organising map
    som_kmeans
        options of k-means on a self-organising map
    repeated_kmeans
        options of repeated k-means splits
    fuzzy_cmeans
        options of fuzzy c-means
    ncut
        options of normalised cut
    pck_means
        options of constrained k-means
    mpck_means
        options of constrained k-means with a learned metric
    """

def cluster(
    input: Table,
    *,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    level: str = 'day',
    days: str | list[str] = 'all',
    period: str = 'all',
    season: str | None = None,
    seasons: str | dict[str, str] = 'north',
    holidays: str | None = None,
    smooth: float = 0.0,
    fit_rows: int | str = 500000,
    sweep_rows: int = 100000,
    pairwise_rows: int = 20000,
    amc_edges: list[float] = [1.0, 50.0, 150.0, 400.0, 600.0, 1200.0, 2500.0, 4000.0],
    integral_bins: int = 8,
    constraints: Table | None = None,
    constraint_label: str | None = None,
    method: str = 'kmeans',
    k: int | str | list[int | str] = 8,
    normalise: str | None = None,
    zeros: str = 'separate',
    prebin: str = 'none',
    previous: Place | None = None,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    kmeans: Keys | None = None,
    cvmm: Keys | None = None,
    gmm: Keys | None = None,
    hierarchical: Keys | None = None,
    som: Keys | None = None,
    som_kmeans: Keys | None = None,
    repeated_kmeans: Keys | None = None,
    fuzzy_cmeans: Keys | None = None,
    ncut: Keys | None = None,
    pck_means: Keys | None = None,
    mpck_means: Keys | None = None,
    **dotted: object,
) -> RunFolder:
    """Find the typical patterns of the readings, and write their labels, model and report.

    Parameters
    ----------
    input
        a file, folder, quoted glob or store; raw exports are ingested on the way
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot, to coarsen the input: any multiple of its own that divides the day
    start
        the first date to use, as 2024-01-31
    end
        the last date to use
    level
        day: a row a meter and day; customer: a row a meter, its average day
    days
        all, working, saturday, sunday (with holidays), weekday or weekend; weekday+weekend joins two
    period
        month gives a row a meter and month, with level=customer
    season
        use one of the seasons, such as winter
    seasons
        each season's first day
    holidays
        a country code, such as CH or GB-ENG
    smooth
        blur each row over about this many minutes first, so that near peaks are alike
    fit_rows
        a larger input is fitted on a sample of this many rows, and then all are labelled; or all
    sweep_rows
        rows on which each k of a range is fitted and scored
    pairwise_rows
        silhouette, dunn, hubert and ps are exact up to this many rows, and sampled above
    amc_edges
        of the amc bins, in kWh a month
    integral_bins
        how many integral bins
    constraints
        for pck_means and mpck_means: a table of meter_a, meter_b and link (must or cannot)
    constraint_label
        or the name of a partly filled column of that table, beside meter_id
    method
        the method, whose options go under its name, as in kmeans.n_init=10
    k
        how many patterns, or a range to choose from: 5..20, 5..50:5 or [5,8,11]
    normalise
        unit (the default for days), peak (for customers), sqrt, demin, mean, l1 or none
    zeros
        separate: all-zero rows form cluster -1; keep: they are clustered with the rest
    prebin
        amc (monthly use) or integral: cluster each bin alone, with its own best k
    previous
        an earlier run, whose settings, centres and pattern numbers carry on
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    progress
        show progress; None does so in a notebook or a terminal
    kmeans
        options of k-means
    cvmm
        options of a C-vine copula mixture
    gmm
        options of a Gaussian mixture
    hierarchical
        options of hierarchical clustering
    som
        options of a self-organising map
    som_kmeans
        options of k-means on a self-organising map
    repeated_kmeans
        options of repeated k-means splits
    fuzzy_cmeans
        options of fuzzy c-means
    ncut
        options of normalised cut
    pck_means
        options of constrained k-means
    mpck_means
        options of constrained k-means with a learned metric
    """

def compare(
    input: Table,
    *,
    grids: list[Keys] | None = None,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    level: str = 'day',
    days: str | list[str] = 'all',
    period: str = 'all',
    season: str | None = None,
    seasons: str | dict[str, str] = 'north',
    holidays: str | None = None,
    smooth: float = 0.0,
    fit_rows: int | str = 500000,
    sweep_rows: int = 100000,
    pairwise_rows: int = 10000,
    amc_edges: list[float] = [1.0, 50.0, 150.0, 400.0, 600.0, 1200.0, 2500.0, 4000.0],
    integral_bins: int = 8,
    constraints: Table | None = None,
    constraint_label: str | None = None,
    methods: str | list[str] | None = None,
    k: int | str | list[int | str] | None = None,
    normalise: str | list[str] | None = None,
    prebin: str | list[str] | None = None,
    zeros: str | list[str] | None = None,
    select: str = 'matrix',
    min_explained: float = 0.75,
    finalists: int = 6,
    rounds: int = 3,
    accuracy: str | None = None,
    stability_runs: int = 2,
    threshold: float | None = None,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    weights: Keys | None = None,
    study: str = 'quick',
    progress: bool | None = None,
    kmeans: Keys | None = None,
    cvmm: Keys | None = None,
    gmm: Keys | None = None,
    hierarchical: Keys | None = None,
    som: Keys | None = None,
    som_kmeans: Keys | None = None,
    repeated_kmeans: Keys | None = None,
    fuzzy_cmeans: Keys | None = None,
    ncut: Keys | None = None,
    pck_means: Keys | None = None,
    mpck_means: Keys | None = None,
    **dotted: object,
) -> RunFolder:
    """Try the study's clusterings, rank them, and write the winner to best/.

    Parameters
    ----------
    input
        a file, folder, quoted glob or store; raw exports are ingested on the way
    grids
        the experiments, which study= gives
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot, to coarsen the input: any multiple of its own that divides the day
    start
        the first date to use, as 2024-01-31
    end
        the last date to use
    level
        day: a row a meter and day; customer: a row a meter, its average day
    days
        all, working, saturday, sunday (with holidays), weekday or weekend; weekday+weekend joins two
    period
        month gives a row a meter and month, with level=customer
    season
        use one of the seasons, such as winter
    seasons
        each season's first day
    holidays
        a country code, such as CH or GB-ENG
    smooth
        blur each row over about this many minutes first, so that near peaks are alike
    fit_rows
        a larger input is fitted on a sample of this many rows, and then all are labelled; or all
    sweep_rows
        rows on which each k of a range is fitted and scored
    pairwise_rows
        silhouette, dunn, hubert and ps are exact up to this many rows, and sampled above
    amc_edges
        of the amc bins, in kWh a month
    integral_bins
        how many integral bins
    constraints
        for pck_means and mpck_means: a table of meter_a, meter_b and link (must or cannot)
    constraint_label
        or the name of a partly filled column of that table, beside meter_id
    methods
        in place of the study's own, such as [kmeans,som]
    k
        in place of the study's own, such as 5..20
    normalise
        in place of the study's own, such as [unit,peak]
    prebin
        in place of the study's own, such as [none,amc,integral]
    zeros
        in place of the study's own, such as [separate,keep]
    select
        matrix: the combined index, then weighted ranks of usefulness; votes: indices vote
    min_explained
        a candidate must explain this share of the variance that the best of its kind does; 0 is the
        papers' rule
    finalists
        candidates that are fitted on fit_rows rows, and examined on those
    rounds
        the most rounds of voting
    accuracy
        tree or pnn: also test a classifier of shape indices on each finalist
    stability_runs
        refits of each finalist under other seeds, and as many on resamples
    threshold
        days that a cluster must cover to count; None is 5% of the meters times 14
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    weights
        of each rank in the scoring matrix
    study
        the grid and its rules: archetypes, copula_mixture, mv_characterisation, quick,
        repeated_clustering
    progress
        show progress; None does so in a notebook or a terminal
    kmeans
        options of k-means
    cvmm
        options of a C-vine copula mixture
    gmm
        options of a Gaussian mixture
    hierarchical
        options of hierarchical clustering
    som
        options of a self-organising map
    som_kmeans
        options of k-means on a self-organising map
    repeated_kmeans
        options of repeated k-means splits
    fuzzy_cmeans
        options of fuzzy c-means
    ncut
        options of normalised cut
    pck_means
        options of constrained k-means
    mpck_means
        options of constrained k-means with a learned metric
    """

def assign(
    input: Table,
    *,
    model: Place,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    append: bool = False,
    alert: bool = False,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Label the readings with the model's patterns, and say whether those still fit.

    Parameters
    ----------
    input
        a file, folder, quoted glob or store; raw exports are ingested on the way
    model
        a run of segment, cluster or compare
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot, to coarsen the input: any multiple of its own that divides the day
    start
        the first date to use, as 2024-01-31
    end
        the last date to use
    append
        label only the days that are new or changed since the last run, and add them to its output
    alert
        exit with status 3 if it is time to recluster, or if many meters are missing
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    progress
        show progress; None does so in a notebook or a terminal
    """

def classify(
    model: Place,
    *,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    input: Table | None = None,
    attributes: list[str] | None = None,
    indices: Table | None = None,
    classifier: str = 'tree',
    customers: Table | None = None,
    response: Place | None = None,
    max_rules: int = 40,
    train_rows: int = 50000,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Train and test a classifier of the model's patterns, or apply one that is already trained.

    Parameters
    ----------
    model
        a run of segment or cluster, to train; or a run of classify, to classify new customers
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot, to coarsen the input: any multiple of its own that divides the day
    start
        the first date to use, as 2024-01-31
    end
        the last date to use
    input
        readings; None is the model's own
    attributes
        the columns of customers= to use, as [heating,rooms]; None is all
    indices
        in place of readings to classify, a table of meter_id and f1 to f5
    classifier
        tree, or pnn for a probabilistic neural network
    customers
        a table of meter_id and attributes to use beside the shape indices
    response
        a run of weather, whose slopes and base loads join the attributes
    max_rules
        the most rules, before pruning
    train_rows
        more rows than this are sampled
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    progress
        show progress; None does so in a notebook or a terminal
    """

def archetypes(
    model: Place,
    *,
    customers: Table,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    input: Table | None = None,
    attributes: list[str] | None = None,
    response: Place | None = None,
    ranges: dict[str, list[float]] = {},
    archetypes: dict[str, dict[str, object]] = {},
    holidays: str | None = None,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Regress patterns on attributes, and write the odds ratios and each archetype's expected days.

    Parameters
    ----------
    model
        a run of segment, cluster or compare
    customers
        a table of meter_id and attributes, or a run of weather
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot, to coarsen the input: any multiple of its own that divides the day
    start
        the first date to use, as 2024-01-31
    end
        the last date to use
    input
        readings; None is the model's own
    attributes
        the columns of customers= to use, as [heating,rooms]; None is all
    response
        a run of weather, whose slopes and base loads join the attributes
    ranges
        edges for numbers, as ranges.floor_area=[50,80,150]; otherwise quartiles
    archetypes
        as archetypes.NAME.heating='heat pump'; otherwise one for each value
    holidays
        a country code; None is the model's
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    progress
        show progress; None does so in a notebook or a terminal
    """

def feeder(
    model: Place,
    *,
    customers: Table,
    temperature_column: str | None = None,
    temperature_unit: str | None = None,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    input: Table | None = None,
    attributes: list[str] | None = None,
    estimate: str = 'auto',
    feeder_size: int = 25,
    holidays: str | None = None,
    temperature: Table | None = None,
    virtual_profiles: bool | None = None,
    ratings: Table | None = None,
    power_factor: float = 0.95,
    export: str | list[str] = [],
    export_feeders: list[str] | None = None,
    what_if: float | None = None,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Estimate each feeder's load and peak from its customers' bills and readings, and test that on hidden
    feeders.

    Parameters
    ----------
    model
        a run of segment, cluster or compare
    customers
        a table of meter_id, feeder, month and kwh (or a column a month), and attributes
    temperature_column
        the column of temperatures, where it is not plain
    temperature_unit
        C, F or K; None is what the table says, or its values suggest
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot, to coarsen the input: any multiple of its own that divides the day
    start
        the first date to use, as 2024-01-31
    end
        the last date to use
    input
        readings; None is the model's own
    attributes
        the columns of customers= to use, as [heating,rooms]; None is all
    estimate
        auto is the best on hidden feeders of same_day, same_day_classes, one_class, classes,
        one_average_profile; classes is the paper's
    feeder_size
        meters in a test feeder
    holidays
        a country code; None is the model's
    temperature
        a table of outdoor temperatures, for dates with no readings and for what_if
    virtual_profiles
        write each billed customer's days; None does so up to 200,000,000 values
    ratings
        a table of feeder and rating_kw or rating_kva; or add such a column to customers
    power_factor
        lagging, for the exports' reactive power and for ratings in kVA
    export
        time series for grid tools: [pandapower,opendss]
    export_feeders
        the feeders to export; None is all
    what_if
        a daily mean in °C, at which to give each feeder's energy and peak
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    progress
        show progress; None does so in a notebook or a terminal
    """

def weather(
    input: Table,
    *,
    temperature: Table,
    temperature_column: str | None = None,
    temperature_unit: str | None = None,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    stations: Table | None = None,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Find how much each meter uses for heating and cooling, and in a normal year.

    Parameters
    ----------
    input
        a file, folder, quoted glob or store; raw exports are ingested on the way
    temperature
        a table of times and outdoor temperatures, hourly or daily
    temperature_column
        the column of temperatures, where it is not plain
    temperature_unit
        C, F or K; None is what the table says, or its values suggest
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot, to coarsen the input: any multiple of its own that divides the day
    start
        the first date to use, as 2024-01-31
    end
        the last date to use
    stations
        a table of meter_id and station, if the temperatures are of several
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    progress
        show progress; None does so in a notebook or a terminal
    """

def price(
    input: Table,
    *,
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    model: Place | None = None,
    prices: Table | None = None,
    a: float | None = None,
    b: float | None = None,
    fit: Table | None = None,
    load: Table | None = None,
    load_scale: float | None = None,
    typical_day: bool = False,
    level: str = 'day',
    grouping: str = 'gkc',
    rho: float | None = None,
    groups: int | None = None,
    k: int = 30,
    fit_rows: int | str = 500000,
    theta: float = 0.1,
    audit: bool = True,
    inspect: int | None = None,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    tables: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Rate every day or customer, under a new tariff or a saved one, and audit that tariff.

    Parameters
    ----------
    input
        a file, folder, quoted glob or store; raw exports are ingested on the way
    output
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite
        replace a finished output folder; files that you added to it are kept
    anonymous
        leave every meter id and individual curve out of the report, so that it can be forwarded
    seed
        the same seed gives the same result, on any number of threads or CPU workers
    interval
        minutes a slot, to coarsen the input: any multiple of its own that divides the day
    start
        the first date to use, as 2024-01-31
    end
        the last date to use
    model
        a run of price, to rate new customers by its tariff
    prices
        a table of timestamp and price, or one day's curve
    a
        or the slope of the cost model, price = a * load + b
    b
        the cost model's intercept
    fit
        or a table of timestamp, demand and price, to fit a and b
    load
        a table of system load for the cost model; None sums the profiles, in kW
    load_scale
        multiplies the load; with fit= and no load=, None matches the mean demand
    typical_day
        price every date by the mean day of the prices
    level
        day, or customer for one rate over the whole period
    grouping
        gkc, balanced (revenue equals cost), optimal (as few groups, least error), skc, or profile (the
        gameable baseline)
    rho
        the most that a rate may differ from a cost; None is 0.5
    groups
        or a number of groups, for which the least rho is found
    k
        profile clusters, for skc, profile and the audit's comparison
    fit_rows
        the rows that those clusters are fitted on, as a sample; or all
    theta
        the effort that a strategic customer will make, from 0 to 1
    audit
        measure how easily the tariff is gamed
    inspect
        the group whose kinds of profile are drawn; None is a large, diverse one
    compute
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read
        for raw exports; None is inferred, and the job says what it inferred
    clean
        what is done about conflicts, gaps and spikes in raw exports
    tables
        for prices, fit and load, where they are not plain
    progress
        show progress; None does so in a notebook or a terminal
    """
