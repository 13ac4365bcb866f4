"""Runs samplers, and says how far their draws can be trusted."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _core
from .._options import check_cells
from .._typing import Array
from .._warnings import SamplingWarning, warn
from .._work import Work
from . import _chains
from ._samplers import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BURN_IN = {
    "bracketed": "the two extreme starts, which bracket all others, had met",
    "coupled": "the two extreme starts had met",
    "failed": "the two extreme starts had not met",
}


@dataclass(frozen=True)
class Diagnostics:
    """How a set of draws was made, and how far it can be trusted.

    Attributes
    ----------
    sampler : str
        The sampler that ran. It is "enumeration" if every possibility was listed.
    draws : int
        The number of draws.
    ess : float
        The effective number of independent draws.
    rhat : float
        The rank-normalised split R-hat of the monitored statistic; NaN without chains.
    burn_in : int
        The sweeps discarded before the first draw.
    cv2 : float
        The squared coefficient of variation of the importance weights.
    dead_ends : float
        The share of draws that failed, and so have weight 0.
    converged : bool
        False if a warning was raised about these draws.
    trace : ndarray
        The monitored statistic, with one row a chain.
    """

    sampler: str
    draws: int
    ess: float
    rhat: float
    burn_in: int
    cv2: float
    dead_ends: float
    converged: bool
    trace: Array = field(repr=False, compare=False)

    def raftery_lewis(self, *, q: float = 0.025, r: float = 0.005, s: float = 0.95) -> pd.DataFrame:
        """The run length needed to estimate a quantile (Raftery and Lewis 1992), by chain.

        Parameters
        ----------
        q, r, s : float
            The chance of falling below the `q` quantile is wanted within `r`, with probability `s`.

        Returns
        -------
        DataFrame
            ``burn_in``, ``total``, ``minimum`` (for independent draws) and ``dependence``.
        """
        return pd.DataFrame([_chains.raftery_lewis(c, q, r, s) for c in self.trace]).rename_axis(
            "chain"
        )

    def heidelberger_welch(self, *, eps: float = 0.1, alpha: float = 0.05) -> pd.DataFrame:
        """The stationarity and half-width tests of Heidelberger and Welch (1983), by chain.

        Parameters
        ----------
        eps : float
            The largest half-width allowed, relative to the mean.
        alpha : float
            The level of the stationarity test.

        Returns
        -------
        DataFrame
            ``stationary``, ``start`` (draws discarded), ``pvalue``, ``precise``, ``mean`` and
            ``halfwidth``.
        """
        rows = [_chains.heidelberger_welch(chain, eps, alpha) for chain in self.trace]
        return pd.DataFrame(rows).rename_axis("chain")

    def to_arviz(self) -> Any:
        """The trace as ArviZ data, with the variable ``statistic``. Needs the arviz package."""
        import arviz

        if self.cv2 > 0:
            raise ValueError("ArviZ does not take weighted draws; use an unweighted sampler")
        posterior = {"statistic": self.trace}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    def plot_trace(self, *, ax: Axes | None = None) -> Axes:
        """Plot the monitored statistic along the first four chains."""
        from ..plotting._orders import trace

        return trace(self.trace, ax)

    def plot_autocorrelation(self, *, lags: int = 30, ax: Axes | None = None) -> Axes:
        """Plot the autocorrelation of the monitored statistic, averaged over the chains."""
        from ..plotting._orders import autocorrelation

        return autocorrelation(_chains.autocorrelation(self.trace, lags), ax)


@dataclass(frozen=True)
class Layout:
    """How draws depend on one another: enough to give the error of any mean over them."""

    #: Normalised, or None if equal.
    weights: Array | None = None
    #: Draw d belongs to chain d % chains; 0 for independent draws.
    chains: int = 0
    complete: bool = False
    #: The effective size of the weighted draws from which these were resampled.
    source_size: float = np.inf

    def mean(self, values: Array) -> float:
        return float(values.mean() if self.weights is None else values @ self.weights)

    def by_chain(self, values: Array) -> Array:
        chains = min(max(self.chains, 1), len(values))
        return values[: len(values) // chains * chains].reshape(-1, chains).T

    def effective_size(self, values: Array) -> float:
        if self.complete:
            return np.inf
        if self.weights is not None:
            return float(1 / (self.weights @ self.weights))
        if self.chains:
            return _chains.effective_size(self.by_chain(values))
        return (
            1 / (1 / len(values) + 1 / self.source_size)
            if self.source_size < np.inf
            else float(len(values))
        )

    def error(self, values: Array) -> float:
        """The Monte Carlo standard error of the mean of `values`."""
        if self.complete:
            return 0.0
        if len(values) < 2:
            return np.nan
        if self.weights is not None:
            return float(np.linalg.norm(self.weights * (values - self.mean(values))))
        return float(values.std(ddof=1) / np.sqrt(self.effective_size(values)))


@dataclass(frozen=True)
class Draws:
    values: Array
    ranks: Array
    log_weights: Array | None
    mean_y: Array
    mean_x: Array
    layout: Layout
    sources: tuple[tuple[str, str], ...]
    burn_in: str
    burn_in_sweeps: int

    @classmethod
    def listing(cls, values: Array, chances: Array) -> Draws:
        """Every possible value of a statistic, with its exact chance."""
        layout, none = Layout(chances / chances.sum(), complete=True), np.empty(0)
        return cls(
            values[:, None],
            none,
            None,
            none,
            none,
            layout,
            (("enumeration", "the exact law"),),
            "none",
            0,
        )

    def diagnose(self, monitored: Array) -> tuple[Diagnostics, dict[str, str], list[str]]:
        """Diagnostics, with the summary's lines and notes. Poor draws raise a warning."""
        layout, n = self.layout, len(monitored)
        trace, ess = layout.by_chain(monitored), layout.effective_size(monitored)
        rhat = _chains.rhat(trace) if layout.chains else np.nan
        cv2 = dead = 0.0
        facts = {
            "Sampler": "; ".join(f"{name} ({text})" for name, text in self.sources),
            "Draws": f"{n:,}",
        }
        problem = ""
        if self.log_weights is not None or layout.source_size < np.inf:
            size = (
                min(ess, layout.source_size) if self.log_weights is not None else layout.source_size
            )
            cv2 = max(n / size - 1, 0.0)
            dead = 0.0 if self.log_weights is None else float(np.isinf(self.log_weights).mean())
            facts["Draws"] += f", effective size {ess:,.0f} (cv2 {cv2:.3g}, dead ends {dead:.1%})"
            if size < max(min(100, n / 4), n / 100):
                problem = f"the importance weights have collapsed: {n:,} draws are worth {size:.1f}"
        elif layout.chains:
            facts["Draws"] += (
                f" in {len(trace)} chains, effective size {ess:,.0f}, R-hat {rhat:.3f}"
            )
            if self.burn_in in _BURN_IN:
                facts["Burn-in"] = f"{self.burn_in_sweeps:,} sweeps; {_BURN_IN[self.burn_in]}"
            if self.burn_in == "failed":
                problem = "the burn-in did not end: chains from the two extreme starts had not met"
            elif not (rhat <= 1.05 and ess >= 100):
                problem = (
                    f"the chains are too short or poorly mixed (R-hat {rhat:.3f}, effective size "
                    f"{ess:.0f})"
                )
        notes = []
        if problem:
            cure = (
                "so the estimates and their errors cannot be trusted; take more draws or another "
                "sampler"
            )
            notes.append(warn(f"{problem}, {cure}", SamplingWarning))
        name = " and ".join(dict.fromkeys(name for name, _ in self.sources))
        return (
            Diagnostics(name, n, ess, rhat, self.burn_in_sweeps, cv2, dead, not problem, trace),
            facts,
            notes,
        )


def run(
    y: tuple[Source | None, Array],
    x: tuple[Source | None, Array],
    statistic: _core.Statistic | None,
    draws: int,
    work: Work,
    *,
    keep_ranks: bool = False,
    label: str = "draws",
) -> Draws:
    """Evaluates `statistic` on draws. Each side is a source of ranks and the scores by rank."""
    sources = [source for source, _ in (y, x) if source]
    if keep_ranks:
        check_cells("the ranks", draws * len(y[1]), "take fewer draws")
    with work.bar(label, draws) as progress:
        natives = [source.native if source else None for source, _ in (y, x)]
        raw = _core.run_draws(
            natives[0],
            y[1],
            natives[1],
            x[1],
            statistic,
            keep_ranks,
            draws,
            work.seed(),
            work.threads,
            progress,
        )
    rows: Array | slice = slice(None)
    if raw["chains"]:
        by_stream = np.arange(len(raw["values"])).reshape(raw["streams"], -1, raw["chains"])
        rows = by_stream.transpose(1, 0, 2).ravel()[:draws]
    log_weights = raw["log_weights"][rows] if any(s.weighted for s in sources) else None
    layout = Layout(
        chains=raw["chains"] * raw["streams"], complete=all(s.complete for s in sources)
    )
    if log_weights is not None:
        if np.isinf(log_weights).all():
            raise ValueError(
                f"all {draws:,} draws were dead ends; take more draws or leave the choice to 'auto'"
            )
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        layout = Layout(weights)
        if any(source.resample for source in sources):
            rows, log_weights = work.rng.choice(draws, draws, p=weights), None
            layout = Layout(source_size=layout.effective_size(weights))
    described = tuple(dict.fromkeys((source.name, source.description) for source in sources))
    return Draws(
        raw["values"][rows],
        raw["ranks"][rows],
        log_weights,
        raw["mean_y"],
        raw["mean_x"],
        layout,
        described or (("enumeration", "the order is fully known"),),
        raw["burn_in"],
        raw["burn_in_sweeps"],
    )
