"""A normal prior on the coefficients, and the regions of highest density of their posterior."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from .._base.options import whole_number
from .._base.storage import Savable
from ..inference._regression import in_order_of
from ..inference._whitening import Whitened
from ..likelihood._wrappers import Penalty, normal_prior

#: A standard deviation, or a mean and a covariance; None is flat.
Prior: TypeAlias = float | tuple[Any, Any] | list[Any] | None


def log_prior(prior: Prior, whitened: Whitened) -> Penalty:
    """The log density of the whitened coefficients, up to a constant."""
    p = len(whitened.names)
    if prior is None:
        return normal_prior(np.zeros((p, p)))
    if isinstance(prior, tuple | list):
        prior = [in_order_of(part, whitened.names, "prior", square=True) for part in prior]
    refusal = ValueError(
        "prior must be a positive standard deviation, "
        f"or a mean and a symmetric positive definite covariance for {p} coefficients"
    )
    try:
        # A negative standard deviation keeps its sign, and so is refused.
        mean, covariance = prior if isinstance(prior, tuple | list) else (0.0, abs(prior) * prior)
        covariance = np.asarray(covariance, float)
        if covariance.ndim != 2:
            covariance = np.diag(np.broadcast_to(covariance, p))
        scales = np.sqrt(np.abs(np.diag(covariance)))
        if (np.abs(covariance - covariance.T) > 1e-6 * np.outer(scales, scales)).any():
            raise refusal
        root = np.linalg.solve(np.linalg.cholesky(covariance), whitened.basis)
        precision = root.T @ root
        centre = whitened.whiten(np.broadcast_to(mean, p).astype(float))
    except (TypeError, ValueError):
        raise refusal from None
    if not (np.isfinite(precision).all() and np.isfinite(centre).all()):
        raise refusal
    return normal_prior(precision, centre)


@dataclass(frozen=True)
class CredibleRegion(Savable):
    """A highest posterior density ellipsoid. ``beta in region`` tests membership.

    Attributes
    ----------
    center : Series
        The posterior mean.
    covariance : DataFrame
        The posterior covariance.
    probability : float
        The posterior probability of the region.
    """

    center: pd.Series
    covariance: pd.DataFrame = field(repr=False)
    probability: float

    def level(self, beta: Any) -> float:
        """The probability of the smallest such region that holds `beta`.

        Parameters
        ----------
        beta : float, array_like or Series
            A value of the coefficients. A series is matched by name.

        Returns
        -------
        float
            The posterior probability.
        """
        named = pd.Series(beta) if isinstance(beta, dict) else beta
        values = named[self.center.index] if isinstance(named, pd.Series) else named
        gap = np.broadcast_to(values, len(self.center)) - self.center.to_numpy()
        distance = gap @ np.linalg.solve(self.covariance, gap)
        return float(stats.chi2.cdf(distance, len(gap)))

    def __contains__(self, beta: Any) -> bool:
        return self.level(beta) <= self.probability

    def boundary(self, points: int = 200) -> pd.DataFrame:
        """Points around the ellipse, for a region of two coefficients.

        Parameters
        ----------
        points : int
            Their number.

        Returns
        -------
        DataFrame
            One column a coefficient.
        """
        if len(self.center) != 2:
            raise ValueError("a boundary needs two coefficients; choose them with names=")
        angles = np.linspace(0, 2 * np.pi, whole_number("points", points))
        radius = np.sqrt(stats.chi2.ppf(self.probability, 2))
        circle = radius * np.c_[np.cos(angles), np.sin(angles)]
        ellipse = circle @ np.linalg.cholesky(self.covariance).T
        return pd.DataFrame(self.center.to_numpy() + ellipse, columns=self.center.index)
