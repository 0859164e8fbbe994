"""What mixture models share, given each component's log of weight × density."""

from dataclasses import KW_ONLY, field
from typing import TYPE_CHECKING

import numpy as np

from gpujobs.clustering.base import Clusterer, Data, from_options
from gpujobs.compute.arrays import Array, device_of, look_up, namespace
from gpujobs.compute.columns import Labels
from gpujobs.compute.kernels.posteriors import posteriors
from gpujobs.errors import check_choice, check_number
from gpujobs.options import option

MIN_MEMBERS = 20  # a smaller component is a group of outliers
ROUNDING = 1e-6  # of a log density; rows at the threshold must not be flagged on one device only


@from_options
class Mixture(Clusterer):
    """A mixture supplies `log_joint`, and gains probabilities, densities, AIC and BIC."""

    _: KW_ONLY
    criterion: str = option("aic", "aic or bic, by which a job chooses from a range of k")
    unusual_share: float = option(0.01, "the share of rows, those of the lowest density, that a job flags")

    if TYPE_CHECKING:
        weights_: np.ndarray = field(init=False)
        n_parameters_: float = field(init=False)
        n_rows_: int = field(init=False)
        log_likelihood_: float = field(init=False)

    def log_joint(self, X: Array) -> Array:
        """Return the log of weight × density, as [row, component], on X's device."""
        raise NotImplementedError

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("criterion", self.criterion, ("aic", "bic"))
        check_number("unusual_share", self.unusual_share, 0, 0.5)

    def _set_threshold(self, X: np.ndarray) -> None:
        log_density = posteriors(self.log_joint(X)).log_density
        self.unusual_below_ = float(np.quantile(log_density, self.unusual_share))

    def label_rows(self, X: Array) -> Labels:
        xp = namespace(X)
        probabilities, log_density, cluster = posteriors(self.log_joint(X))
        # A component of a few outliers fits them closely, so their density alone would not flag them.
        outlying = (self.weights_ * self.n_rows_ < MIN_MEMBERS) & (self.weights_ < self.unusual_share)
        return {
            "cluster": cluster,
            "probability": xp.astype(xp.max(probabilities, axis=1), xp.float32),
            "log_density": log_density,
            "unusual": (log_density < self.unusual_below_ - ROUNDING) | look_up(outlying, cluster),
        }

    def _posteriors(self, X: Data, part: int) -> np.ndarray:
        return self._each_row(X, _posterior_part, part)

    def predict_proba(self, X: Data) -> np.ndarray:
        """Return each row's probability of belonging to each component."""
        return self._posteriors(X, 0)

    def score_samples(self, X: Data) -> np.ndarray:
        """Return each row's log density."""
        return self._posteriors(X, 1)

    def _log_likelihood(self, X: Data) -> tuple[float, int]:
        scores = self.score_samples(X)
        with device_of(scores):
            return float(scores.sum()), len(scores)

    def score(self, X: Data, y: object = None) -> float:
        """Return the mean log density."""
        total, rows = self._log_likelihood(X)
        return total / rows

    def criteria(self, X: Data | None = None) -> dict[str, float]:
        """Return the AIC and the BIC, of X or else of the rows fitted. Lower is better."""
        if X is None:
            total, n = (self.log_likelihood_, self.n_rows_)
        else:
            total, n = self._log_likelihood(X)
        return {
            "aic": float(2 * self.n_parameters_ - 2 * total),
            "bic": float(np.log(n) * self.n_parameters_ - 2 * total),
        }

    def figures(self) -> dict[str, object]:
        return super().figures() | self.criteria()

    def aic(self, X: Data | None = None) -> float:
        """Return Akaike's criterion, of X or else of the rows fitted. Lower is better."""
        return self.criteria(X)["aic"]

    def bic(self, X: Data | None = None) -> float:
        """Return Schwarz's criterion, of X or else of the rows fitted. Lower is better."""
        return self.criteria(X)["bic"]


def _posterior_part(X: Array, model: Mixture, part: int) -> Array:
    return posteriors(model.log_joint(X))[part]
