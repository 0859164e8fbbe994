# For editors and type checkers. `make docs` writes this file from the declared options.
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TypeAlias

from distributed import Client
from numpy.random import RandomState
from numpy.typing import ArrayLike

from gpujobs.api.results import RunFolder
from gpujobs.clustering import scikit

Place: TypeAlias = str | PathLike[str]
Table: TypeAlias = object  # a path, or a pandas, Polars or Arrow table
Estimator: TypeAlias = object  # any scikit-learn clusterer
Keys: TypeAlias = Mapping[str, object]

def ingest(
    input: Table,
    *,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    append: bool = False,
    accept_level: bool = False,
    dry_run: bool = False,
    weekend: list[str] | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Read exports into a new store, or add them to one.

    Parameters
    ----------
    input : Table
        a file, folder or quoted glob, or a Delta or Iceberg table; all but a glob may be on s3://
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot; None is the coarsest of the meters
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    append : bool
        add to the store at output; corrected readings replace old ones
    accept_level : bool
        add a delivery although its level is far from the stored days, or zeros replace them
    dry_run : bool
        show how the input would be read, from its first and last rows, and write nothing
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat], for filling gaps; None is the store's, or [Sat,Sun]
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        The store. `.profiles` has one row per meter and day, and `.quality` counts what was dropped or
        filled. With `dry_run`, the preview as text.

    References
    ----------
    S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support
        MV Electricity Customers' Characterization. Energy and Buildings 91.
        doi:10.1016/j.enbuild.2015.01.035

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> gpujobs.ingest(readings).profiles.shape
    (1180, 26)
    """

def store(
    input: Table,
    *,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    action: str = 'status',
    meters: Table | None = None,
    before: str | None = None,
    dry_run: bool = False,
    compute: str | Keys | Client = 'auto',
    read: Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Describe or check a store or a folder of labels; or undo a delivery, erase meters, or trim old days.

    Parameters
    ----------
    input : Table
        a store, or a folder of labels that assign wrote
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    action : str
        status, verify, undo (the latest delivery), erase (meters=) or trim (before=)
    meters : Table | None
        for erase: a table of meter ids
    before : str | None
        for trim: the first date to keep, as 2024-01-31
    dry_run : bool
        show what undo, erase or trim would do, and write nothing
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        The report. `.metrics` has the status, and `.coverage` the meters on each date. With `dry_run`,
        a text.

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> gpujobs.store(gpujobs.ingest(readings), action="erase", meters=["home0"]).metrics["meters"]
    19
    """

def segment(
    input: Table,
    *,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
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
    method: str | Estimator = 'kmeans',
    k: int | str | list[int | str] = 8,
    normalise: str | None = 'sqrt',
    zeros: str = 'separate',
    prebin: str = 'none',
    previous: Place | None = None,
    choose: str = 'held_out',
    customers: Table | None = None,
    attributes: list[str] | None = None,
    names: Table | None = None,
    window: str | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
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
    """Sort customers into segments by the shape of their mean day, test those, and write their tables.

    Parameters
    ----------
    input : Table
        a file, folder, quoted glob or store; raw exports are ingested on the way
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    level : str
        always customer: one row per meter, its average day
    days : str | list[str]
        all, working, saturday, sunday (with holidays), weekday or weekend; weekday+weekend joins two
    period : str
        month gives one row per meter and month, with level=customer
    season : str | None
        use one of the seasons, such as winter
    seasons : str | dict[str, str]
        each season's first day
    holidays : str | None
        a country code, such as CH or GB-ENG
    smooth : float
        blur each row over about this many minutes first, so that near peaks are alike
    fit_rows : int | str
        a larger input is fitted on a sample of this many rows, and then all are labelled; or all
    sweep_rows : int
        rows on which each k of a range is fitted and scored
    pairwise_rows : int
        silhouette, dunn, hubert and ps are exact up to this many rows, and sampled above
    amc_edges : list[float]
        the edges of the amc bins, in kWh per month
    integral_bins : int
        how many integral bins
    constraints : Table | None
        for pck_means and mpck_means: a table of meter_a, meter_b and link (must or cannot)
    constraint_label : str | None
        or the name of a partly filled column of that table, beside meter_id
    method : str | Estimator
        the method, whose options go under its name, as in kmeans.n_init=10
    k : int | str | list[int | str]
        how many segments, or a range to choose from: 5..20, 5..50:5 or [5,8,11]
    normalise : str | None
        sqrt gives the steadiest segments; also peak, unit, demin, mean, l1 or none
    zeros : str
        separate: all-zero rows form cluster -1; keep: they are clustered with the rest
    prebin : str
        amc (monthly use) or integral: cluster each bin alone, with its own best k
    previous : Place | None
        an earlier run, whose settings, centres and pattern numbers carry on
    choose : str
        in a range of k, held_out takes the smallest with 90% of the best held-out gain; index takes the
        lowest combined index
    customers : Table | None
        a table of meter_id and attributes, to describe each segment by
    attributes : list[str] | None
        the columns of customers= to use, as [heating,rooms]; None is all
    names : Table | None
        your own names: [Homes,Shops] from segment 0 on, {2:Shops}, or a table of cluster and name
    window : str | None
        hours in which to report each customer's mean load, as 16:00-19:00
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal
    kmeans : Keys | None
        options of k-means
    cvmm : Keys | None
        options of a C-vine copula mixture
    gmm : Keys | None
        options of a Gaussian mixture
    hierarchical : Keys | None
        options of hierarchical clustering
    som : Keys | None
        options of a self-organising map
    som_kmeans : Keys | None
        options of k-means on a self-organising map
    repeated_kmeans : Keys | None
        options of repeated k-means splits
    fuzzy_cmeans : Keys | None
        options of fuzzy c-means
    ncut : Keys | None
        options of normalised cut
    pck_means : Keys | None
        options of constrained k-means
    mpck_means : Keys | None
        options of constrained k-means with a learned metric

    Returns
    -------
    RunFolder
        `.customers` has each customer's segment and figures, `.segments` their sums, and
        `.typical_days` the segments' mean days by season and day type.

    References
    ----------
    S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support
        MV Electricity Customers' Characterization. Energy and Buildings 91.
        doi:10.1016/j.enbuild.2015.01.035

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> gpujobs.segment(readings, k=2).patterns["size"].tolist()
    [10, 10]
    """

def cluster(
    input: Table,
    *,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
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
    method: str | Estimator = 'kmeans',
    k: int | str | list[int | str] = 8,
    normalise: str | None = None,
    zeros: str = 'separate',
    prebin: str = 'none',
    previous: Place | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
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
    input : Table
        a file, folder, quoted glob or store; raw exports are ingested on the way
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    level : str
        day: one row per meter and day; customer: one row per meter, its average day
    days : str | list[str]
        all, working, saturday, sunday (with holidays), weekday or weekend; weekday+weekend joins two
    period : str
        month gives one row per meter and month, with level=customer
    season : str | None
        use one of the seasons, such as winter
    seasons : str | dict[str, str]
        each season's first day
    holidays : str | None
        a country code, such as CH or GB-ENG
    smooth : float
        blur each row over about this many minutes first, so that near peaks are alike
    fit_rows : int | str
        a larger input is fitted on a sample of this many rows, and then all are labelled; or all
    sweep_rows : int
        rows on which each k of a range is fitted and scored
    pairwise_rows : int
        silhouette, dunn, hubert and ps are exact up to this many rows, and sampled above
    amc_edges : list[float]
        the edges of the amc bins, in kWh per month
    integral_bins : int
        how many integral bins
    constraints : Table | None
        for pck_means and mpck_means: a table of meter_a, meter_b and link (must or cannot)
    constraint_label : str | None
        or the name of a partly filled column of that table, beside meter_id
    method : str | Estimator
        the method, whose options go under its name, as in kmeans.n_init=10
    k : int | str | list[int | str]
        how many patterns, or a range to choose from: 5..20, 5..50:5 or [5,8,11]
    normalise : str | None
        unit (the default for days), peak (for customers), sqrt, demin, mean, l1 or none
    zeros : str
        separate: all-zero rows form cluster -1; keep: they are clustered with the rest
    prebin : str
        amc (monthly use) or integral: cluster each bin alone, with its own best k
    previous : Place | None
        an earlier run, whose settings, centres and pattern numbers carry on
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal
    kmeans : Keys | None
        options of k-means
    cvmm : Keys | None
        options of a C-vine copula mixture
    gmm : Keys | None
        options of a Gaussian mixture
    hierarchical : Keys | None
        options of hierarchical clustering
    som : Keys | None
        options of a self-organising map
    som_kmeans : Keys | None
        options of k-means on a self-organising map
    repeated_kmeans : Keys | None
        options of repeated k-means splits
    fuzzy_cmeans : Keys | None
        options of fuzzy c-means
    ncut : Keys | None
        options of normalised cut
    pck_means : Keys | None
        options of constrained k-means
    mpck_means : Keys | None
        options of constrained k-means with a learned metric

    Returns
    -------
    RunFolder
        `.labels` has each row's pattern, and `.patterns` each pattern's size and mean day.

    References
    ----------
    W. Toussaint and D. Moodley (2020). Clustering Residential Electricity Consumption Data to Create
        Archetypes that Capture Household Behaviour in South Africa. South African Computer Journal
        32(2). doi:10.18489/sacj.v32i2.845
    M. Sun, I. Konstantelos and G. Strbac (2017). C-Vine Copula Mixture Model for Clustering of
        Residential Electrical Load Pattern Data. IEEE Transactions on Power Systems 32(3).
    Y.-I. Kim, J.-M. Ko, J.-J. Song and H. Choi (2012). Repeated Clustering to Improve the
        Discrimination of Typical Daily Load Profile. Journal of Electrical Engineering and Technology
        7(3).
    S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support
        MV Electricity Customers' Characterization. Energy and Buildings 91.
        doi:10.1016/j.enbuild.2015.01.035

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> gpujobs.cluster(readings, k=2).patterns["size"].tolist()
    [590, 590]
    """

def compare(
    input: Table,
    *,
    grids: list[Keys] | None = None,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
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
    methods: str | Estimator | list[str | Estimator] | None = None,
    k: int | str | list[int | str] | None = None,
    normalise: str | list[str] | None = None,
    prebin: str | list[str] | None = None,
    zeros: str | list[str] | None = None,
    select: str = 'matrix',
    choose: str | None = None,
    min_explained: float = 0.75,
    finalists: int = 6,
    rounds: int = 3,
    accuracy: str | None = None,
    shape_indices: list[str] = ['f1', 'f2', 'f3', 'f4', 'f5'],
    stability_runs: int = 2,
    threshold: float | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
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
    input : Table
        a file, folder, quoted glob or store; raw exports are ingested on the way
    grids : list[Keys] | None
        the experiments, which study= gives
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    level : str
        day: one row per meter and day; customer: one row per meter, its average day
    days : str | list[str]
        all, working, saturday, sunday (with holidays), weekday or weekend; weekday+weekend joins two
    period : str
        month gives one row per meter and month, with level=customer
    season : str | None
        use one of the seasons, such as winter
    seasons : str | dict[str, str]
        each season's first day
    holidays : str | None
        a country code, such as CH or GB-ENG
    smooth : float
        blur each row over about this many minutes first, so that near peaks are alike
    fit_rows : int | str
        a larger input is fitted on a sample of this many rows, and then all are labelled; or all
    sweep_rows : int
        rows on which each k of a range is fitted and scored
    pairwise_rows : int
        silhouette, dunn, hubert and ps are exact up to this many rows, and sampled above
    amc_edges : list[float]
        the edges of the amc bins, in kWh per month
    integral_bins : int
        how many integral bins
    constraints : Table | None
        for pck_means and mpck_means: a table of meter_a, meter_b and link (must or cannot)
    constraint_label : str | None
        or the name of a partly filled column of that table, beside meter_id
    methods : str | Estimator | list[str | Estimator] | None
        overrides the study's value, such as [kmeans,som]
    k : int | str | list[int | str] | None
        overrides the study's value, such as 5..20
    normalise : str | list[str] | None
        overrides the study's value, such as [unit,peak]
    prebin : str | list[str] | None
        overrides the study's value, such as [none,amc,integral]
    zeros : str | list[str] | None
        overrides the study's value, such as [separate,keep]
    select : str
        matrix: the combined index, then weighted ranks of usefulness; votes: indices vote
    choose : str | None
        held_out: the fewest segments with 90% of the best held-out gain; index: by select=; None is
        held_out for customers, unless there are bins or votes
    min_explained : float
        a candidate must explain this share of the variance that the best of its kind does; 0 is the
        papers' rule
    finalists : int
        the number of candidates that are refitted and scored on fit_rows rows
    rounds : int
        the maximum number of rounds of voting
    accuracy : str | None
        tree, pnn or logistic: also test such a classifier on each finalist
    shape_indices : list[str]
        the indices that a tree may use
    stability_runs : int
        refits of each finalist under other seeds, and as many on resamples
    threshold : float | None
        days that a cluster must cover to count; None is 5% of the meters times 14
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    weights : Keys | None
        the weight of each rank in the scoring matrix
    study : str
        the grid and its rules: archetypes, copula_mixture, mv_characterisation, quick,
        repeated_clustering
    progress : bool | None
        show progress; None does so in a notebook or a terminal
    kmeans : Keys | None
        options of k-means
    cvmm : Keys | None
        options of a C-vine copula mixture
    gmm : Keys | None
        options of a Gaussian mixture
    hierarchical : Keys | None
        options of hierarchical clustering
    som : Keys | None
        options of a self-organising map
    som_kmeans : Keys | None
        options of k-means on a self-organising map
    repeated_kmeans : Keys | None
        options of repeated k-means splits
    fuzzy_cmeans : Keys | None
        options of fuzzy c-means
    ncut : Keys | None
        options of normalised cut
    pck_means : Keys | None
        options of constrained k-means
    mpck_means : Keys | None
        options of constrained k-means with a learned metric

    Returns
    -------
    RunFolder
        `.scores` ranks the candidates, and `.labels` and `.patterns` are the winner's.

    References
    ----------
    W. Toussaint and D. Moodley (2020). Clustering Residential Electricity Consumption Data to Create
        Archetypes that Capture Household Behaviour in South Africa. South African Computer Journal
        32(2). doi:10.18489/sacj.v32i2.845
    M. Sun, I. Konstantelos and G. Strbac (2017). C-Vine Copula Mixture Model for Clustering of
        Residential Electrical Load Pattern Data. IEEE Transactions on Power Systems 32(3).
    Y.-I. Kim, J.-M. Ko, J.-J. Song and H. Choi (2012). Repeated Clustering to Improve the
        Discrimination of Typical Daily Load Profile. Journal of Electrical Engineering and Technology
        7(3).
    S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support
        MV Electricity Customers' Characterization. Energy and Buildings 91.
        doi:10.1016/j.enbuild.2015.01.035

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> study = gpujobs.compare(readings, methods="kmeans", k=[2, 5], normalise="unit", prebin="none")
    >>> sorted(study.scores["k"])
    [2, 5]
    """

def assign(
    input: Table,
    *,
    model: Place,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
    append: bool = False,
    alert: bool = False,
    expect: str | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Label the readings with the model's patterns, and say whether those still fit.

    Parameters
    ----------
    input : Table
        a file, folder, quoted glob or store; raw exports are ingested on the way
    model : Place
        a run of segment, cluster or compare
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    append : bool
        label only the days that are new or changed since the last run, and add them to its output
    alert : bool
        exit with status 3 if it is time to recluster, or if many meters are missing
    expect : str | None
        the date that must have been delivered, as 2024-01-31 or yesterday; it implies alert
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        `.labels` has each row's pattern, and `.unfit` the rows that are far from every pattern.

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> segments = gpujobs.segment(readings, k=2)
    >>> len(gpujobs.assign(readings, model=segments).labels)
    20
    """

def classify(
    model: Place,
    *,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
    input: Table | None = None,
    attributes: list[str] | None = None,
    equipment: Table | None = None,
    indices: Table | None = None,
    classifier: str = 'tree',
    shape_indices: list[str] = ['f1', 'f2', 'f3', 'f4', 'f5'],
    customers: Table | None = None,
    response: Place | None = None,
    max_rules: int = 40,
    train_rows: int = 50000,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Train and test a classifier of the model's patterns, or apply one that is already trained.

    Parameters
    ----------
    model : Place
        a run of segment or cluster, to train; or a run of classify, to classify new customers
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    input : Table | None
        readings; None is the model's own
    attributes : list[str] | None
        the columns of customers= to use, as [heating,rooms]; None is all
    equipment : Table | None
        a run of detect, whose verdicts car and solar join the attributes
    indices : Table | None
        a table of meter_id and f1 to f5, to classify instead of readings
    classifier : str
        tree gives rules; logistic is the most accurate; pnn is a probabilistic neural network
    shape_indices : list[str]
        the indices that the rules may use
    customers : Table | None
        a table of meter_id and attributes to use with the shape indices
    response : Place | None
        a run of weather, whose slopes and base loads join the attributes
    max_rules : int
        the maximum number of rules, before pruning
    train_rows : int
        the maximum number of rows to train on
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        `.metrics` has the classifier's accuracy. When a classifier is applied, `.labels` has the
        classes.

    References
    ----------
    S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support
        MV Electricity Customers' Characterization. Energy and Buildings 91.
        doi:10.1016/j.enbuild.2015.01.035
    Y.-I. Kim, J.-M. Ko, J.-J. Song and H. Choi (2012). Repeated Clustering to Improve the
        Discrimination of Typical Daily Load Profile. Journal of Electrical Engineering and Technology
        7(3).

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> segments = gpujobs.segment(readings, k=2)
    >>> gpujobs.classify(segments).metrics["accuracy"]
    1.0
    """

def archetypes(
    model: Place,
    *,
    customers: Table,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
    input: Table | None = None,
    attributes: list[str] | None = None,
    equipment: Table | None = None,
    response: Place | None = None,
    ranges: dict[str, list[float]] = {},
    archetypes: dict[str, dict[str, object]] = {},
    holidays: str | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Regress patterns on attributes, and write the odds ratios and each archetype's expected days.

    Parameters
    ----------
    model : Place
        a run of segment, cluster or compare
    customers : Table
        a table of meter_id and attributes, or a run of weather or detect
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    input : Table | None
        readings; None is the model's own
    attributes : list[str] | None
        the columns of customers= to use, as [heating,rooms]; None is all
    equipment : Table | None
        a run of detect, whose verdicts car and solar join the attributes
    response : Place | None
        a run of weather, whose slopes and base loads join the attributes
    ranges : dict[str, list[float]]
        edges for numbers, as ranges.floor_area=[50,80,150]; otherwise quartiles
    archetypes : dict[str, dict[str, object]]
        as archetypes.NAME.heating='heat pump'; otherwise one per value
    holidays : str | None
        a country code; None uses the model's
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        `.odds_ratios` links each attribute's values to the patterns.

    References
    ----------
    W. Toussaint and D. Moodley (2020). Clustering Residential Electricity Consumption Data to Create
        Archetypes that Capture Household Behaviour in South Africa. South African Computer Journal
        32(2). doi:10.18489/sacj.v32i2.845

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> segments = gpujobs.segment(readings, k=2)
    >>> kinds = pd.DataFrame({"meter_id": readings.columns, "kind": ["a", "b"] * 10})
    >>> odds = gpujobs.archetypes(segments, customers=kinds).odds_ratios
    >>> sorted(odds.query("attribute == 'kind' and significant and linked")["value"])
    ['a', 'b']
    """

def typical(
    input: Table,
    *,
    classes: Table | None = None,
    by: str | None = None,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
    year: int | None = None,
    holidays: str | None = None,
    shapes: str = 'smooth',
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Make each class's typical days by month and day type, and a calendar year of coefficients.

    Parameters
    ----------
    input : Table
        a file, folder, quoted glob or store; raw exports are ingested on the way
    classes : Table | None
        the customers' classes: a run of segment, or a table of meter_id and the column by=
    by : str | None
        the column of classes=; None is class, segment, cluster or the only one
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    year : int | None
        the calendar year of the coefficients; None is the year in the middle of the readings
    holidays : str | None
        a country code, such as GB-ENG, whose holidays count as Sundays; None follows a run in classes=
    shapes : str
        smooth: each date of the year is a mean of the days around it; months: it repeats the tables
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        `.typical_days` has each class's load by month, day type and time, with confidence bands.
        `.year` has its share of the year's energy per date and slot.

    References
    ----------
    Y.-I. Kim, J.-M. Ko, J.-J. Song and H. Choi (2012). Repeated Clustering to Improve the
        Discrimination of Typical Daily Load Profile. Journal of Electrical Engineering and Technology
        7(3).
    S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support
        MV Electricity Customers' Characterization. Energy and Buildings 91.
        doi:10.1016/j.enbuild.2015.01.035

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> segments = gpujobs.segment(readings, k=2)
    >>> year = gpujobs.typical(readings, classes=segments, year=2026).year
    >>> year.groupby("class").sum(numeric_only=True).sum(axis=1).round(6).tolist()
    [1.0, 1.0]
    """

def feeder(
    model: Place,
    *,
    customers: Table,
    temperature_column: str | None = None,
    temperature_unit: str | None = None,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
    input: Table | None = None,
    attributes: list[str] | None = None,
    equipment: Table | None = None,
    estimate: str = 'auto',
    feeder_size: int = 25,
    holidays: str | None = None,
    temperature: Table | None = None,
    virtual_profiles: bool | None = None,
    power_factor: float = 0.95,
    sizes_kva: list[float] = [25.0, 50.0, 100.0, 160.0, 250.0, 315.0, 400.0, 500.0, 630.0, 800.0, 1000.0, 1250.0, 1600.0, 2000.0, 2500.0],
    export: str | list[str] = [],
    export_feeders: list[str] | None = None,
    export_days: str = 'all',
    export_scenario: str | None = None,
    export_share: float | None = None,
    ratings: Table | None = None,
    add: dict[str, dict[str, object]] = {},
    what_if: float | None = None,
    feeder_column: str | None = None,
    bill_end: str | None = None,
    voltage: float | None = None,
    phases: int | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Estimate each feeder's load and peaks from its customers' bills and readings, now and with growth.

    The estimates are tested on hidden feeders.

    Parameters
    ----------
    model : Place
        a run of segment, cluster or compare
    customers : Table
        a table of meter_id, feeder, kwh, and month or start and end (or a column per month), and
        attributes
    temperature_column : str | None
        the column of temperatures, if it cannot be detected
    temperature_unit : str | None
        C, F, K, or 0.1C or 0.1F for tenths; None is what the table says, or its values suggest
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    input : Table | None
        readings; None is the model's own
    attributes : list[str] | None
        the columns of customers= to use, as [heating,rooms]; None is all
    equipment : Table | None
        a run of detect, whose verdicts car and solar join the attributes
    estimate : str
        auto is the best on hidden feeders of same_day, same_day_classes, one_class, classes,
        one_average_profile; classes is the paper's
    feeder_size : int
        meters in a test feeder
    holidays : str | None
        a country code; None uses the model's
    temperature : Table | None
        a table of outdoor temperatures, for dates with no readings and for what_if
    virtual_profiles : bool | None
        write each billed customer's days; None does so up to 200,000,000 values
    power_factor : float
        lagging, for the exports' reactive power and for ratings in kVA
    sizes_kva : list[float]
        the standard transformers, from which a size is recommended
    export : str | list[str]
        time series for grid tools: [pandapower,opendss]
    export_feeders : list[str] | None
        the feeders to export; None is all
    export_days : str
        all, or critical for the days of each feeder's highest load and export
    export_scenario : str | None
        a scenario of add, such as cars or cars+solar; None is today
    export_share : float | None
        one of that scenario's shares; None is the highest
    ratings : Table | None
        a table of feeder and rating_kw, rating_kva or rating_amps; or add such a column to customers
    add : dict[str, dict[str, object]]
        growth, as add.cars.profiles=FILE add.cars.share=[0.3,1]; also flow=export for generation, kw=
        for charging sessions, and unit=
    what_if : float | None
        a daily mean in °C, at which to give each feeder's energy and peak
    feeder_column : str | None
        the column of customers= that names the feeder, if it cannot be detected
    bill_end : str | None
        inclusive if a bill's end is its last day, or exclusive; None is inferred
    voltage : float | None
        in volts, between lines if there are three phases, for ratings in amperes
    phases : int | None
        1 or 3, for ratings in amperes; None is 3 from 300 V
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        `.peaks` has each feeder's expected peak and its bound, and `.loads` its kWh per date and slot.
        With `add`, there are also `.scenarios` and `.headroom`.

    References
    ----------
    Y.-I. Kim, J.-M. Ko, J.-J. Song and H. Choi (2012). Repeated Clustering to Improve the
        Discrimination of Typical Daily Load Profile. Journal of Electrical Engineering and Technology
        7(3).

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> segments = gpujobs.segment(readings, k=2)
    >>> bills = pd.DataFrame({"meter_id": ["a"], "feeder": "F1", "month": "2025-01", "kwh": 120})
    >>> gpujobs.feeder(segments, customers=bills).peaks["feeder"].tolist()
    ['F1']
    """

def weather(
    input: Table,
    *,
    temperature: Table,
    temperature_column: str | None = None,
    temperature_unit: str | None = None,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
    stations: Table | None = None,
    holidays: str | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Find how each meter's use follows the temperature and days off, and what it uses in a normal year.

    Parameters
    ----------
    input : Table
        a file, folder, quoted glob or store; raw exports are ingested on the way
    temperature : Table
        a table of times and outdoor temperatures, hourly or daily
    temperature_column : str | None
        the column of temperatures, if it cannot be detected
    temperature_unit : str | None
        C, F, K, or 0.1C or 0.1F for tenths; None is what the table says, or its values suggest
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    stations : Table | None
        a table of meter_id and station, if the temperatures are of several
    holidays : str | None
        a country code, such as GB-ENG, whose public holidays are days off
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        `.response` has each meter's base load, and its slopes for heating and cooling.

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> air = pd.DataFrame({"date": times[::24], "temperature": np.linspace(-5, 20, 59)})
    >>> gpujobs.weather(readings, temperature=air).response["response"].mode().item()
    'neither'
    """

def detect(
    input: Table,
    *,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
    known: Table | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
    clean: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Judge whether each meter has a car or solar panels, and list those that seem broken.

    Parameters
    ----------
    input : Table
        a file, folder, quoted glob or store; raw exports are ingested on the way
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    known : Table | None
        registered equipment: a table of meter_id with car and solar, or with a column equipment
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        `.equipment` says who seems to have a car or solar panels, and `.suspect_meters` which meters
        seem broken.

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> readings.loc[(times.day % 4 == 0) & (times.hour >= 21), "home3"] += 7.2
    >>> gpujobs.detect(readings).equipment.query("car == 'yes'")["meter_id"].tolist()
    ['home3']
    """

def price(
    input: Table,
    *,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
    holidays: str | None = None,
    model: Place | None = None,
    prices: Table | None = None,
    a: float | None = None,
    b: float | None = None,
    fit: Table | None = None,
    load: Table | None = None,
    load_scale: float | None = None,
    typical_day: bool = False,
    against: Table | None = None,
    segments: Table | None = None,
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
    read: str | Keys | None = None,
    clean: Keys | None = None,
    tables: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Rate every day or customer, under a new tariff or a saved one, and audit that tariff.

    Parameters
    ----------
    input : Table
        a file, folder, quoted glob or store; raw exports are ingested on the way
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    holidays : str | None
        a country code, such as GB-ENG, whose public holidays are priced as Sundays
    model : Place | None
        a run of price, to rate new customers by its tariff
    prices : Table | None
        a table of timestamp and price, one day's curve, time-of-use bands, or a tariff file
    a : float | None
        or the slope of the cost model, price = a * load + b
    b : float | None
        the cost model's intercept
    fit : Table | None
        or a table of timestamp, demand and price, to fit a and b
    load : Table | None
        a table of system load for the cost model; None sums the profiles, in kW
    load_scale : float | None
        multiplies the load; with fit= and no load=, None matches the mean demand
    typical_day : bool
        price every date by the mean day of the prices
    against : Table | None
        other prices, to give each customer's bill under both
    segments : Table | None
        for against=: a run of segment, or a table of meter_id and segment; None is by mean day
    level : str
        day, or customer for one rate over the whole period
    grouping : str
        gkc, balanced (revenue equals cost), optimal (as few groups, least error), skc, or profile (the
        gameable baseline)
    rho : float | None
        the maximum difference between a rate and a cost; None is 0.5
    groups : int | None
        or a number of groups, for which the minimum rho is found
    k : int
        profile clusters, for skc, profile and the audit's comparison
    fit_rows : int | str
        the rows that those clusters are fitted on, as a sample; or all
    theta : float
        the effort that a strategic customer will make, from 0 to 1
    audit : bool
        measure how easily the tariff is gamed
    inspect : int | None
        the group whose kinds of profile are drawn; None is a large, diverse one
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    tables : Keys | None
        how to read prices, fit and load, if it cannot be detected
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        `.groups` has each group's rate, `.rates` each row's group, and `.bills` each customer's bill.

    References
    ----------
    J. Cui, H. Wang, C. Wu and Y. Yu (2019). Robust Data-driven Profile-based Pricing Schemes. arXiv
        preprint.

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> prices = pd.DataFrame({"hour": range(24), "price": [10] * 17 + [30] * 7})
    >>> len(gpujobs.price(readings, prices=prices, level="customer", k=2).groups)
    2
    """

def bills(
    input: Table,
    *,
    classes: Table | None = None,
    by: str | None = None,
    log: str = 'text',
    output: Place | None = None,
    overwrite: bool = False,
    anonymous: bool = False,
    seed: int = 0,
    interval: int | None = None,
    start: str | None = None,
    end: str | None = None,
    exclude: Table | None = None,
    only: Table | None = None,
    weekend: list[str] | None = None,
    holidays: str | None = None,
    tariff: Table | None = None,
    against: Table | None = None,
    neutral: bool = False,
    design: int | None = None,
    costs: Table | None = None,
    compute: str | Keys | Client = 'auto',
    read: str | Keys | None = None,
    clean: Keys | None = None,
    tables: Keys | None = None,
    progress: bool | None = None,
    **dotted: object,
) -> RunFolder:
    """Work out each customer's bill by component, and who gains between two tariffs.

    Parameters
    ----------
    input : Table
        a file, folder, quoted glob or store; raw exports are ingested on the way
    classes : Table | None
        the customers' classes: a run of segment, or a table of meter_id and the column by=
    by : str | None
        the column of classes=; None is class, segment, cluster or the only one
    log : str
        text, or json for one JSON object per line, with the time, host and job id
    output : Place | None
        the folder to write; None keeps the run in a temporary one, until you save it
    overwrite : bool
        replace a finished output folder; files that you added to it are kept
    anonymous : bool
        leave ids, file names and figures of under five meters out of the report
    seed : int
        the same seed gives the same result, on any number of threads or CPU workers
    interval : int | None
        minutes per slot, to coarsen the input: any multiple of its own that divides the day
    start : str | None
        the first date to use, as 2024-01-31
    end : str | None
        the last date to use
    exclude : Table | None
        meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last
    only : Table | None
        the meters to use, in the same forms as exclude
    weekend : list[str] | None
        the days of the weekend, as [Fri,Sat]; None follows holidays=, or is [Sat,Sun]
    holidays : str | None
        a country code, such as GB-ENG, whose public holidays are priced as Sundays
    tariff : Table | None
        a YAML file of charges, a table of prices, one price per kWh, or a run of bills
    against : Table | None
        a second tariff, such as today's, to find who gains and who loses
    neutral : bool
        scale the energy prices so that revenue equals that of against=
    design : int | None
        instead of tariff=, find this many time-of-use bands
    costs : Table | None
        for design=: a table of the prices that the bands are to follow
    compute : str | Keys | Client
        auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client
    read : str | Keys | None
        keys for raw exports, which are inferred if None; or the preset of a data set
    clean : Keys | None
        what is done about conflicts, gaps and spikes in raw exports
    tables : Keys | None
        how to read a table of prices, if it cannot be detected
    progress : bool | None
        show progress; None does so in a notebook or a terminal

    Returns
    -------
    RunFolder
        `.bills` has each customer's bill by component. With `against`, `.changes` has each segment's.

    Examples
    --------
    >>> import numpy as np, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
    >>> peaks = times.hour.to_numpy()[:, None] == [2, 19] * 10
    >>> noise = np.random.default_rng(0).random(peaks.shape) / 4
    >>> readings = pd.DataFrame(peaks + noise, times).add_prefix("home")
    >>> tariff = {"standing": {"per_day": 0.5}, "energy": 0.24}
    >>> gpujobs.bills(readings, tariff=tariff).bills["standing"].unique().tolist()
    [29.5]
    """

class KMeans(scikit.KMeans):
    """Cluster an array or shards by k-means, in float32 with float64 sums.

    The passes that follow a sample also stop when inertia falls by less than the share `tol`.

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    effort : str, default 'normal'
        draft, quick, normal or best, from the fastest to the least inertia; the first two fit a sample
        alone
    init : str, default 'k-means++'
        k-means++ (greedy) or random; in Python also centres, from which all rows are iterated
    n_init : int | str, default 4
        restarts, of which the one with the least inertia goes on; auto is 4
    max_iter : int, default 300
        the maximum number of iterations of one run
    tol : float, default 0.0001
        a run stops when the centres' squared shift is at most this times the columns' mean variance
    sample_size : int | str | None, default 'auto'
        rows for the restarts; auto is 600 per cluster, from 8,000 to 200,000; null is all
    swaps : int | None, default None
        in place of restarts, tries of moving one centre, which find the best partition of a few
        thousand rows; null is 0, but 300 in segment
    sample_first : bool, default False
        given centres settle on the sample first, and then stop as a new fit does

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted
    inertia_ : float
        the weighted sum of squared distances to the nearest centre, over all rows
    n_iter_ : int
        the number of iterations of the last run
    path_ : str
        what did the arithmetic: cuML or the built-in kernels

    References
    ----------
    W. Toussaint and D. Moodley (2020). Clustering Residential Electricity Consumption Data to Create
        Archetypes that Capture Household Behaviour in South Africa. South African Computer Journal
        32(2). doi:10.18489/sacj.v32i2.845

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import KMeans
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = KMeans(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        effort: str = 'normal',
        init: str | ArrayLike = 'k-means++',
        n_init: int | str = 4,
        max_iter: int = 300,
        tol: float = 0.0001,
        sample_size: int | str | None = 'auto',
        swaps: int | None = None,
        sample_first: bool = False,
    ) -> None: ...
    def fit(self, X: object, y: object = None, sample_weight: object = None) -> KMeans: ...

class CVMM(scikit.CVMM):
    """Fit a mixture of C-vine copulas with kernel margins, on principal components.

    Densities, AIC and BIC are those of the principal component scores.

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    criterion : str, default 'aic'
        aic or bic, by which a job chooses from a range of k
    unusual_share : float, default 0.01
        the share of rows, those of the lowest density, that a job flags
    n_pcs : int | float, default 12
        how many principal components, or a share of the variance such as 0.975
    max_pcs : int, default 20
        the maximum number of components that a share may take
    init : str, default 'average'
        average (linkage) or kmeans; a job's auto is kmeans for days and average for customers; in
        Python also centres, or one label per row
    init_rows : int, default 10000
        the maximum number of rows for average linkage
    families : list[str] | None, default None
        pair copulas to choose among by AIC; null is [indep,gaussian,student,clayton,gumbel,frank]
    truncation : int | None, default None
        trees to fit, beyond which pairs are independent; null is all
    assignment : str, default 'hard'
        hard (the paper's), or soft, which weights the M-step by membership
    max_iter : int, default 50
        the maximum number of EM iterations
    tol : float, default 1e-05
        EM stops on a relative change in log likelihood of at most this
    min_gain : float | None, default None
        EM also stops when 5 iterations together gain fewer nats per row; null is 0.025 unless tol is
        changed, and the paper's is 0
    em_rows : int | None, default 50000
        EM runs on a sample this large, then a few times on all rows; the paper's is null
    vine_rows : int | None, default 3000
        the maximum number of rows of a component that its vine is fitted on; the paper's is null
    warm_start : bool, default True
        continue from the last parameters, and leave those that still fit; the paper's is false
    refit_change : float, default 0.005
        a component is refitted when this share of its members has changed; the paper's is 0
    reselect_change : float, default 0.25
        its families are chosen again when this share has changed; the paper's is 0

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted
    weights_ : ndarray of shape (n_clusters,)
        the share of each component
    trace_ : ndarray
        the log likelihood at each iteration of EM
    n_iter_ : int
        the number of iterations of the last run

    References
    ----------
    M. Sun, I. Konstantelos and G. Strbac (2017). C-Vine Copula Mixture Model for Clustering of
        Residential Electrical Load Pattern Data. IEEE Transactions on Power Systems 32(3).

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import CVMM
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = CVMM(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        criterion: str = 'aic',
        unusual_share: float = 0.01,
        n_pcs: int | float = 12,
        max_pcs: int = 20,
        init: str | ArrayLike = 'average',
        init_rows: int = 10000,
        families: Sequence[str] | None = None,
        truncation: int | None = None,
        assignment: str = 'hard',
        max_iter: int = 50,
        tol: float = 1e-05,
        min_gain: float | None = None,
        em_rows: int | None = 50000,
        vine_rows: int | None = 3000,
        warm_start: bool = True,
        refit_change: float = 0.005,
        reselect_change: float = 0.25,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> CVMM: ...

class GMM(scikit.GMM):
    """Fit a Gaussian mixture, on at most `max_rows` rows.

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    criterion : str, default 'bic'
        aic or bic, by which a job chooses from a range of k
    unusual_share : float, default 0.01
        the share of rows, those of the lowest density, that a job flags
    covariance : str, default 'full'
        full or diag
    max_iter : int, default 100
        the maximum number of EM iterations
    tol : float, default 0.001
        EM stops on a gain in log likelihood per row below this
    max_rows : int, default 50000
        above this many rows, a sample is fitted and the rest are assigned

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted
    weights_ : ndarray of shape (n_clusters,)
        the share of each component
    n_iter_ : int
        the number of iterations of the last run

    References
    ----------
    M. Sun, I. Konstantelos and G. Strbac (2017). C-Vine Copula Mixture Model for Clustering of
        Residential Electrical Load Pattern Data. IEEE Transactions on Power Systems 32(3).

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import GMM
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = GMM(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        criterion: str = 'bic',
        unusual_share: float = 0.01,
        covariance: str = 'full',
        max_iter: int = 100,
        tol: float = 0.001,
        max_rows: int = 50000,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> GMM: ...

class Hierarchical(scikit.Hierarchical):
    """Cluster by agglomeration. The distances of `max_rows` rows take 4·max_rows² bytes.

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    linkage : str, default 'average'
        average, weighted, complete, ward or single
    max_rows : int, default 10000
        above this many rows, a sample is fitted and the rest are assigned

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted

    References
    ----------
    M. Sun, I. Konstantelos and G. Strbac (2017). C-Vine Copula Mixture Model for Clustering of
        Residential Electrical Load Pattern Data. IEEE Transactions on Power Systems 32(3).

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import Hierarchical
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = Hierarchical(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        linkage: str = 'average',
        max_rows: int = 10000,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> Hierarchical: ...

class SOM(scikit.SOM):
    """Train a self-organising map whose nodes are the clusters: 9, 16, 25 and so on make it square.

    A node may end with no rows.

    Parameters
    ----------
    n_clusters : int, default 9
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    epochs : int, default 30
        passes of the batch map
    last_radius : float, default 0.3
        the neighbourhood's final radius, in nodes

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted

    References
    ----------
    W. Toussaint and D. Moodley (2020). Clustering Residential Electricity Consumption Data to Create
        Archetypes that Capture Household Behaviour in South Africa. South African Computer Journal
        32(2). doi:10.18489/sacj.v32i2.845

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import SOM
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = SOM(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 9,
        *,
        random_state: int | RandomState | None = 0,
        epochs: int = 30,
        last_radius: float = 0.3,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> SOM: ...

class SOMKMeans(scikit.SOMKMeans):
    """Cluster the codebook of a square self-organising map by k-means.

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    epochs : int, default 30
        passes of the batch map
    last_radius : float, default 0.3
        the neighbourhood's final radius, in nodes
    side : int | None, default None
        the side of the map, whose square must exceed k; null is ⌈3√k⌉

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted
    codebook_ : ndarray of shape (n_nodes, n_features)
        the map's nodes that have rows

    References
    ----------
    W. Toussaint and D. Moodley (2020). Clustering Residential Electricity Consumption Data to Create
        Archetypes that Capture Household Behaviour in South Africa. South African Computer Journal
        32(2). doi:10.18489/sacj.v32i2.845

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import SOMKMeans
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = SOMKMeans(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        epochs: int = 30,
        last_radius: float = 0.3,
        side: int | None = None,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> SOMKMeans: ...

class RepeatedKMeans(scikit.RepeatedKMeans):
    """Split, step by step, the cluster with the largest mean distance to its centre.

    New rows follow the same splits, so their cluster need not be that of the nearest centre.

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    n_splits : int, default 3
        the parts that a split makes
    min_size : float, default 0.03
        only larger clusters are split: rows, or below 1 a share of them

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted
    splits_ : list of dict
        each split's centres, and the clusters that it made

    References
    ----------
    Y.-I. Kim, J.-M. Ko, J.-J. Song and H. Choi (2012). Repeated Clustering to Improve the
        Discrimination of Typical Daily Load Profile. Journal of Electrical Engineering and Technology
        7(3).

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import RepeatedKMeans
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = RepeatedKMeans(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        n_splits: int = 3,
        min_size: float = 0.03,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> RepeatedKMeans: ...

class FuzzyCMeans(scikit.FuzzyCMeans):
    """Cluster by fuzzy c-means, which gives each row a degree of membership in every cluster.

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    fuzziness : float, default 1.2
        the exponent m; the customary 2 draws the centres of load profiles onto their mean
    init : str or array-like, default 'k-means++'
        how the k-means that gives the start begins
    max_iter : int, default 300
        the maximum number of iterations
    tol : float, default 0.0001
        the stopping rule, as for k-means

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted
    n_iter_ : int
        the number of iterations of the last run

    References
    ----------
    Y.-I. Kim, J.-M. Ko, J.-J. Song and H. Choi (2012). Repeated Clustering to Improve the
        Discrimination of Typical Daily Load Profile. Journal of Electrical Engineering and Technology
        7(3).

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import FuzzyCMeans
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = FuzzyCMeans(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        fuzziness: float = 1.2,
        init: str | ArrayLike = 'k-means++',
        max_iter: int = 300,
        tol: float = 0.0001,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> FuzzyCMeans: ...

class NormalisedCut(scikit.NormalisedCut):
    """Cluster by normalised cut, with the affinity exp(-d²/(σᵢσⱼ)).

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    n_neighbors : int, default 7
        a row's scale σ is its distance to this neighbour
    max_rows : int, default 2500
        above this many rows, a sample is fitted and the rest are assigned

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted

    References
    ----------
    S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support
        MV Electricity Customers' Characterization. Energy and Buildings 91.
        doi:10.1016/j.enbuild.2015.01.035

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import NormalisedCut
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = NormalisedCut(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        n_neighbors: int = 7,
        max_rows: int = 2500,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> NormalisedCut: ...

class PCKMeans(scikit.PCKMeans):
    """Minimise ½Σ‖x - μ‖² plus `weight` for each broken constraint (Basu, Banerjee and Mooney).

    A sample always holds the constrained rows.

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    must_link : array-like, default None
        pairs of row numbers that belong together
    cannot_link : array-like, default None
        pairs of row numbers that belong apart
    weight : float, default 1.0
        the cost of breaking a constraint
    max_iter : int, default 100
        the maximum number of iterations
    max_rows : int, default 5000
        above this many rows, a sample is fitted and the rest are assigned

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted
    objective_ : float
        the value that the fit minimised
    n_iter_ : int
        the number of iterations of the last run

    References
    ----------
    S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support
        MV Electricity Customers' Characterization. Energy and Buildings 91.
        doi:10.1016/j.enbuild.2015.01.035

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import PCKMeans
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = PCKMeans(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        must_link: ArrayLike | None = None,
        cannot_link: ArrayLike | None = None,
        weight: float = 1.0,
        max_iter: int = 100,
        max_rows: int = 5000,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> PCKMeans: ...

class MPCKMeans(scikit.MPCKMeans):
    """Minimise Σ(‖x - μ‖²_A - log det A) plus penalties by distance (Bilenko, Basu and Mooney).

    Parameters
    ----------
    n_clusters : int, default 8
        how many clusters
    random_state : int | RandomState | None, default 0
        the seed
    must_link : array-like, default None
        pairs of row numbers that belong together
    cannot_link : array-like, default None
        pairs of row numbers that belong apart
    weight : float, default 1.0
        the cost of breaking a constraint
    max_iter : int, default 100
        the maximum number of iterations
    max_rows : int, default 5000
        above this many rows, a sample is fitted and the rest are assigned

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        the centre of each cluster
    labels_ : ndarray of shape (n_samples,)
        the cluster of each fitted row
    n_features_in_ : int
        the number of columns that were fitted
    objective_ : float
        the value that the fit minimised
    metric_ : ndarray of shape (n_features,)
        the diagonal of the learned metric A
    n_iter_ : int
        the number of iterations of the last run

    References
    ----------
    S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support
        MV Electricity Customers' Characterization. Energy and Buildings 91.
        doi:10.1016/j.enbuild.2015.01.035

    Examples
    --------
    >>> import numpy as np
    >>> from gpujobs import MPCKMeans
    >>> mornings = np.random.default_rng(0).normal([2, 1, 0, 0], 0.1, (50, 4))
    >>> X = np.vstack([mornings, mornings[:, ::-1]])
    >>> model = MPCKMeans(n_clusters=2, random_state=0).fit(X)
    >>> np.bincount(model.predict(X)).tolist()
    [50, 50]
    """
    def __init__(
        self,
        n_clusters: int = 8,
        *,
        random_state: int | RandomState | None = 0,
        must_link: ArrayLike | None = None,
        cannot_link: ArrayLike | None = None,
        weight: float = 1.0,
        max_iter: int = 100,
        max_rows: int = 5000,
    ) -> None: ...
    def fit(self, X: object, y: object = None) -> MPCKMeans: ...
