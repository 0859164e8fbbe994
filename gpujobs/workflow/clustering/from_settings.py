"""From config keys to the objects that the lower layers take."""

import re
from collections.abc import Sequence

import numpy as np

from gpujobs.clustering.base import MAX_CLUSTERS, Clusterer
from gpujobs.clustering.methods import is_external, method_class
from gpujobs.errors import InputError, check_count
from gpujobs.ingestion.side_tables.constraints import read_constraints
from gpujobs.library.sweep import Scoring
from gpujobs.profiles.fit_sample import draw_sample
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import Rows
from gpujobs.workflow.settings import Clustering, Clusters

MIN_FIT_ROWS = 100
MAX_EXTERNAL_ROWS = 10_000_000  # which one process holds


def parse_k(value: Clusters | None, key: str = "k") -> list[int]:
    """List the numbers of clusters in 8, "5..20", "5..136:3" (every third) or a list of those."""
    ks: set[int] = set()
    for item in value if isinstance(value, list) else [value]:
        found = re.fullmatch(r"(\d+)(?:\.\.(\d+)(?::([1-9]\d*))?)?", str(item))
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise InputError(
                f"{key}={value} is not a number of clusters. Write 8, 5..20, 5..50:5 or [5,8,11]."
            )
        first, last = int(found[1]), int(found[2] or found[1])
        for end in (first, last):
            check_count(key, end, 1, MAX_CLUSTERS)
        ks.update(range(first, last + 1, int(found[3] or 1)))
    if not ks:
        raise InputError(f"{key} is an empty list. Give at least one number of clusters.")
    return sorted(ks)


def parse_fit_rows(value: int | str) -> int | None:
    """Return the maximum number of rows to fit, or None for all."""
    if value == "all":
        return None
    if not re.fullmatch(r"\d+", str(value)) or int(value) < MIN_FIT_ROWS:
        raise InputError(f"fit_rows={value} must be all, or a whole number from {MIN_FIT_ROWS} up.")
    return int(value)


def sample_to_fit(rows: Rows, config: Clustering, methods: Sequence[Clusterer]) -> Rows:
    """Return the rows that these methods are fitted on, which have all those that a constraint names."""
    required = np.unique(np.concatenate([method.required_keys() for method in methods]))
    return draw_sample(rows, parse_fit_rows(config.fit_rows), config.seed, required)


def preparation_of(config: Clustering, normalise: str | None, zeros: str) -> Preparation:
    """Say how the rows are prepared under these settings."""
    return Preparation(
        level=config.level,
        normalise=normalise or ("peak" if config.level == "customer" else "unit"),
        zeros=zeros,
        interval=config.interval,
        days="+".join(map(str, config.days)) if isinstance(config.days, list) else str(config.days),
        period=config.period,
        season=config.season,
        seasons=config.seasons,
        start=config.start,
        end=config.end,
        smooth=config.smooth,
    ).with_days_off(config.holidays, config.weekend)


def check_bins(config: Clustering) -> None:
    """Refuse a count of bins or edges that are out of range."""
    check_count("integral_bins", config.integral_bins, 1, 100)
    if not config.amc_edges or config.amc_edges != sorted(set(config.amc_edges)):
        raise InputError(
            f"amc_edges={config.amc_edges} must be increasing kWh per month, such as [50,150,400]."
        )


def _external(config: Clustering, method: str, k: int) -> Clusterer:
    """Make a method of another library's clusterer, whose own seed counts unless `seed` is given."""
    estimator = config.estimators.get(method)
    if estimator is None:
        raise InputError(
            f"{method} is a Python object, which neither a command nor a saved run can hold. In Python, give "
            "it as method=; or name another method."
        )
    given = config.given_keys()
    seed = getattr(estimator, "random_state", None)
    if "seed" in given or not isinstance(seed, int):
        seed = config.seed
    made = method_class(method)(k, random_state=seed).set_params(estimator=estimator)
    if "fit_rows" in given:
        made.set_params(max_rows=parse_fit_rows(config.fit_rows) or MAX_EXTERNAL_ROWS)
    return made


def estimator_of(config: Clustering, method: str, k: int, **varied: object) -> Clusterer:
    """Make the method's estimator with the job's options and constraints, and any that a grid varies."""
    if is_external(method):
        return _external(config, method, k)
    kind = method_class(method)
    parameters = config.options_of(method) | varied
    if method == "cvmm" and parameters["init"] == "auto":
        parameters["init"] = "kmeans" if config.level == "day" else "average"
    if "must_link" in kind().get_params() and config.constraints is not None:
        dated = config.level == "day" or config.period == "month"
        parameters |= read_constraints(
            config.constraints, config.constraint_label, dated, config.seed, config.read
        )
    estimator = kind(k, random_state=config.seed).set_params(**parameters)
    estimator.check_parameters()
    return estimator


def scoring_of(config: Clustering) -> Scoring:
    """Say on what samples partitions are scored under these settings."""
    parse_fit_rows(config.fit_rows)
    return Scoring(config.seed, config.sweep_rows, config.pairwise_rows)
