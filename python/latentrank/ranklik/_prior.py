"""Reads a normal prior on the coefficients."""

from typing import Any, TypeAlias

import numpy as np

from .._base.aliases import Array
from ..inference._constraints import in_order_of
from ._pettitt import Quadratic

#: A standard deviation, or a mean and a covariance; None is flat.
Prior: TypeAlias = float | tuple[Any, Any] | list[Any] | None


def log_prior(prior: Prior, basis: Array, names: list[str]) -> Quadratic:
    """The log density, up to a constant, as a quadratic in the whitened coefficients."""
    p = len(basis)
    if isinstance(prior, tuple | list):
        prior = [in_order_of(part, names, "prior", square=True) for part in prior]
    if prior is None:
        return Quadratic.flat(p)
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
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        whitened_root = root @ basis
        precision = whitened_root.T @ (root @ basis)
        shift = whitened_root.T @ root @ np.broadcast_to(mean, p)
    except (TypeError, ValueError):
        raise refusal from None
    if not (np.isfinite(precision).all() and np.isfinite(shift).all()):
        raise refusal
    return Quadratic(shift, precision)
