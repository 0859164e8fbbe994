"""Odds ratios from a multinomial fit, with standard errors clustered by meter."""

import numpy as np
import pandas as pd
from scipy import stats

from gpujobs.customers.links import discoveries

LINK = 1.05  # the paper's odds ratio


def _against_the_rest(sizes: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """Return the matrix that contrasts each item with the size-weighted mean of its peers."""
    others = peers * sizes * ~np.eye(len(sizes), dtype=bool)
    return np.eye(len(sizes)) - others / np.maximum(others.sum(axis=1, keepdims=True), 1e-9)


def odds_ratios(
    terms: pd.DataFrame,
    counts: np.ndarray,
    sizes: np.ndarray,
    coefficients: np.ndarray,
    covariance: np.ndarray,
    squares: tuple[np.ndarray, ...],
    permuted: np.ndarray,
    of_customers: np.ndarray,
) -> pd.DataFrame:
    """Tabulate each value's odds ratio for each cluster, with its 95% interval and its significance.

    The terms `of_customers` take their p-values from `permuted`. The terms of time vary within a meter, so
    their p-values come from the standard errors.
    """
    names = terms["attribute"].to_numpy()
    meters = terms["meters"].to_numpy()[:, None]
    of_terms = _against_the_rest(counts.sum(axis=1), names[:, None] == names)
    of_clusters = _against_the_rest(sizes, np.ones(1))
    effect = of_terms @ coefficients @ of_clusters.T  # [term, cluster]
    covariance = covariance.reshape(*counts.shape, *counts.shape)
    by_term = np.einsum("ajbl,ab->ajl", np.tensordot(of_terms, covariance, 1), of_terms)
    variance = np.einsum("ij,ajl,il->ai", of_clusters, by_term, of_clusters, optimize=True)
    # A few meters can supply most of a cluster's days, so this is their effective number.
    inside = counts**2 / np.maximum(squares[0], 1)
    outside = (sizes - counts) ** 2 / np.maximum(squares[1], 1)
    freedom = np.minimum(np.where(effect > 0, inside, outside), meters) - 1
    # An empty cell has no finite ratio, and would seem to have no error.
    freedom[(freedom < 1) | (counts == 0) | (counts == sizes)] = np.nan
    error = np.sqrt(np.maximum(variance, 1e-18)) * (freedom + 1) / freedom
    reach = np.minimum(stats.t.ppf(0.975, freedom) * error, 50)
    p = np.where(of_customers[:, None], permuted, 2 * stats.t.sf(np.abs(effect) / error, freedom))
    significant = np.zeros(p.shape, bool)
    for family in (of_customers, ~of_customers):
        significant[family] = discoveries(p[family])
    values = {
        "odds_ratio": np.exp(effect),
        "low": np.exp(effect - reach),
        "high": np.exp(effect + reach),
        "p_value": p,
        "rows": counts.astype(int),
        "linked": np.exp(effect) >= LINK,
        "significant": significant,
    }
    odds = (
        terms.drop(columns="rows")
        .merge(pd.DataFrame({"position": range(len(sizes))}), how="cross")
        .assign(**{n: v.ravel() for n, v in values.items()})
    )
    contrasted = (terms["rows"] > 0) & ((terms["rows"] > 0).groupby(names).transform("sum") > 1)
    return odds[np.repeat(contrasted.to_numpy(), len(sizes)) & np.tile(sizes > 0, len(terms))]
