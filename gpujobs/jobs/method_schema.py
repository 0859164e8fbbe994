"""The types of each method's options, named as its estimator's parameters."""

from dataclasses import dataclass
from typing import Any


@dataclass
class KMeans:
    init: str
    n_init: int
    max_iter: int
    tol: float
    sample_size: Any


@dataclass
class Mixture:
    max_iter: int
    tol: float
    criterion: str
    unusual_share: float


@dataclass
class CVMM(Mixture):
    n_pcs: Any
    max_pcs: int
    init: str
    init_rows: int
    families: list[str] | None
    truncation: int | None
    assignment: str
    em_rows: int | None
    vine_rows: int | None
    warm_start: bool
    refit_change: float
    reselect_change: float


@dataclass
class GMM(Mixture):
    covariance: str
    max_rows: int


@dataclass
class Hierarchical:
    linkage: str
    max_rows: int


@dataclass
class SOM:
    epochs: int
    last_radius: float


@dataclass
class SOMKMeans(SOM):
    side: int | None


@dataclass
class RepeatedKMeans:
    n_splits: int
    min_size: float


@dataclass
class FuzzyCMeans:
    fuzziness: float
    max_iter: int
    tol: float


@dataclass
class NormalisedCut:
    n_neighbors: int
    max_rows: int


@dataclass
class Constrained:
    weight: float
    max_iter: int
    max_rows: int


@dataclass
class Methods:
    kmeans: KMeans
    cvmm: CVMM
    gmm: GMM
    hierarchical: Hierarchical
    som: SOM
    som_kmeans: SOMKMeans
    repeated_kmeans: RepeatedKMeans
    fuzzy_cmeans: FuzzyCMeans
    ncut: NormalisedCut
    pck_means: Constrained
    mpck_means: Constrained
