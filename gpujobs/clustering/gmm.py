"""The Gaussian mixture baseline: scikit-learn's, fitted on a bounded sample and applied on the shards."""

import warnings
from dataclasses import KW_ONLY
from typing import ClassVar

import numpy as np

from gpujobs.clustering.base import SAMPLED_ABOVE, from_options
from gpujobs.clustering.mixture import Mixture
from gpujobs.compute.arrays import Array, namespace, on_device_of, row_squares
from gpujobs.compute.columns import Features
from gpujobs.compute.shards import Shards
from gpujobs.errors import check_choice, check_count, check_number
from gpujobs.options import option

PRODUCT_SECONDS = 1e-10  # of one core, per term of a float64 matrix product


@from_options
class GMM(Mixture):
    """Fit a Gaussian mixture, on at most `max_rows` rows."""

    imports: ClassVar[tuple[str, ...]] = ("sklearn.mixture",)
    by_cluster = ("cluster_centers_", "weights_", "whiteners_")
    _: KW_ONLY
    covariance: str = option("full", "full or diag")
    max_iter: int = option(100, "the maximum number of EM iterations")
    tol: float = option(1e-3, "EM stops on a gain in log likelihood per row below this")
    max_rows: int = option(50_000, SAMPLED_ABOVE)
    criterion: str = "bic"

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("gmm.covariance", self.covariance, ("full", "diag"))
        check_count("gmm.max_iter", self.max_iter)
        check_count("gmm.max_rows", self.max_rows, 2)
        check_number("gmm.tol", self.tol)

    def _fit(self, data: Shards[Features], seed: int) -> None:
        from sklearn.mixture import GaussianMixture

        rows = self._bounded_rows(data, self.max_rows, seed)["X"].astype(np.float64)
        k = self.n_clusters
        width = rows.shape[1]
        floor = 1e-4 * (rows.var(axis=0).mean() or 1)  # relative, since normalisations differ in scale
        model = GaussianMixture(
            k,
            covariance_type=self.covariance,
            tol=self.tol,
            reg_covar=floor,
            max_iter=self.max_iter,
            random_state=seed,
        )
        from sklearn.exceptions import ConvergenceWarning

        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(rows)
        factors = model.precisions_cholesky_
        full = self.covariance == "full"
        self.whiteners_ = factors if full else factors[:, None] * np.eye(width)
        self.weights_ = model.weights_
        self.cluster_centers_ = model.means_
        self.n_iter_ = model.n_iter_
        self.converged_ = model.converged_
        self.n_parameters_ = k - 1 + k * width + k * (width * (width + 1) // 2 if full else width)
        self.n_rows_ = len(rows)
        self.log_likelihood_ = model.score(rows) * len(rows)
        self._set_threshold(rows)

    def labelling_seconds(self, width: int) -> float:
        return PRODUCT_SECONDS * self.n_clusters * width**2

    def log_joint(self, X: Array) -> Array:
        xp = namespace(X)
        columns = []
        X = xp.astype(X, xp.float64)
        for weight, mean, whitener in zip(self.weights_, self.cluster_centers_, self.whiteners_, strict=True):
            constant = np.log(weight) + np.log(np.diag(whitener) / np.sqrt(2 * np.pi)).sum()
            columns.append(
                float(constant) - row_squares((X - on_device_of(X, mean)) @ on_device_of(X, whitener)) / 2
            )
        return xp.stack(columns, axis=1)
