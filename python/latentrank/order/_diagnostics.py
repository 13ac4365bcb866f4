"""Says how far a set of draws can be trusted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._base.aliases import Array
from .._base.storage import Savable
from .._base.warnings import SamplingWarning, warn
from ..plotting import _orders as plots
from ..plotting._style import Axes
from . import _chains
from ._draws import Draws

#: Chains warn past this R-hat, at which the pooled variance is a tenth more than that within them.
_MAX_RHAT = 1.05
#: Draws warn below this effective size, at which a mean's error is a tenth of the spread.
_LEAST_ESS = 100
#: Weights worth this share of their draws, a cv2 of 3, need not reach that size in a short run.
#: Those worth less than the second, a cv2 of 99, warn in any run.
_AMPLE_SHARE = 0.25
_LEAST_SHARE = 0.01
#: Past this cv2, weights must be worth so many times their cv2. At the border that takes 600 draws,
#: and log-normal weights then give their own mean square only to 65%: the root of 255 / 600.
_UNEVEN_CV2 = 3
_ESS_PER_CV2 = 50
_BURN_IN = {
    "bracketed": "the two extreme starts, which bracket all others, had met",
    "coupled": "two opposite starts had met, in every element",
    "failed": "two opposite starts had not met",
}


@dataclass(frozen=True)
class Diagnostics(Savable):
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
        The rank-normalised split R-hat of the monitored statistic, or that of the worst element's
        rank if it is larger. NaN without chains.
    burn_in : int
        The sweeps discarded before the first draw.
    cv2 : float
        The squared coefficient of variation of the importance weights.
    dead_ends : float
        The share of draws that failed, and so have weight 0.
    converged : bool
        False if a warning was raised about these draws.
    trace : ndarray
        The monitored statistic, with one row a chain. For chains from :meth:`Poset.sample` it is
        the rank of the slowest element.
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
        rows = [_chains.raftery_lewis(chain, q, r, s) for chain in self.trace]
        return pd.DataFrame(rows).rename_axis("chain")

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
        """Plot the monitored statistic along the first four chains.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        return plots.trace(self.trace, ax)

    def plot_autocorrelation(self, *, lags: int = 30, ax: Axes | None = None) -> Axes:
        """Plot the autocorrelation of the monitored statistic, averaged over the chains.

        Parameters
        ----------
        lags : int
            The largest lag.
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        return plots.autocorrelation(_chains.autocorrelation(self.trace, lags), ax)


@dataclass(frozen=True)
class Diagnosis:
    """Diagnostics, with the lines and notes that a summary prints about them."""

    diagnostics: Diagnostics
    facts: dict[str, str]
    notes: tuple[str, ...]


def diagnose(draws: Draws, monitored: Array) -> Diagnosis:
    """Judges draws by one statistic of each, and chains by their worst element too.

    Poor draws raise a warning.
    """
    layout = draws.layout
    count = len(monitored)
    trace = layout.by_chain(monitored)
    ess = layout.effective_size(monitored)
    rhat = _chains.rhat(trace) if layout.chains else np.nan
    cv2 = dead_ends = 0.0
    facts = {
        "Sampler": "; ".join(f"{name} ({description})" for name, description in draws.sources),
        "Draws": f"{count:,}",
    }

    problem = ""
    remedy = "take more draws or another sampler"
    if draws.log_weights is not None or layout.source_size < np.inf:
        worth = layout.source_size  # Resampled draws are judged by those that they came from.
        if draws.log_weights is not None:
            worth = ess
            dead_ends = float(np.isinf(draws.log_weights).mean())
        cv2 = max(count / worth - 1, 0.0)
        facts["Draws"] += f", effective size {ess:,.0f} (cv2 {cv2:.3g}, dead ends {dead_ends:.1%})"
        problem = problem_of_weights(count, worth)
    elif layout.chains:
        facts["Draws"] += f" in {len(trace)} chains, effective size {ess:,.0f}, R-hat {rhat:.3f}"
        if draws.burn_in in _BURN_IN:
            facts["Burn-in"] = f"{draws.burn_in_sweeps:,} sweeps; {_BURN_IN[draws.burn_in]}"
        worst_ess = ess
        if draws.mixing:
            element_rhat = max(side.rhat for side in draws.mixing)
            element_ess = min(side.ess for side in draws.mixing)
            facts["Worst element"] = f"effective size {element_ess:,.0f}, R-hat {element_rhat:.3f}"
            rhat = max(rhat, element_rhat)
            worst_ess = min(ess, element_ess)
        problem, remedy = _problem_of_chains(draws, rhat, worst_ess)
    if draws.doubt and not problem:
        problem = draws.doubt
        remedy = "leave out steps=, or use sampler='auto'"

    notes: tuple[str, ...] = ()
    if problem:
        message = f"{problem}, so the estimates and their errors cannot be trusted; {remedy}"
        notes = (warn(message, SamplingWarning),)
    diagnostics = Diagnostics(
        sampler=" and ".join(dict.fromkeys(name for name, _ in draws.sources)),
        draws=count,
        ess=ess,
        rhat=rhat,
        burn_in=draws.burn_in_sweeps,
        cv2=cv2,
        dead_ends=dead_ends,
        converged=not problem,
        trace=trace,
    )
    return Diagnosis(diagnostics, facts, notes)


def problem_of_weights(count: int, worth: float) -> str:
    """Why weighted draws with this effective size cannot be trusted, or nothing."""
    cv2 = count / worth - 1
    # Most of the variance of uneven weights lies in a tail that a short run has not seen.
    is_tail_unseen = cv2 > _UNEVEN_CV2 and worth < _ESS_PER_CV2 * cv2
    needed = max(min(_LEAST_ESS, _AMPLE_SHARE * count), _LEAST_SHARE * count)
    if is_tail_unseen or worth < needed:
        return f"the importance weights have collapsed: {count:,} draws are worth {worth:.1f}"
    return ""


def _problem_of_chains(draws: Draws, rhat: float, ess: float) -> tuple[str, str]:
    """Why chains cannot be trusted, or nothing, and the remedy."""
    remedy = "take more draws, which makes the chains longer, or "
    if any(name == "gibbs" for name, _ in draws.sources):
        remedy += "space them further apart, as with sampler=lr.Sampler('gibbs', steps=100)"
    else:
        remedy += "use sampler='auto'"
    if draws.burn_in == "failed":
        return "the burn-in did not end: chains from two opposite starts had not met", remedy
    if rhat <= _MAX_RHAT and ess >= _LEAST_ESS:
        return "", ""
    figures = f"R-hat {rhat:.3f}, effective size {ess:.0f}"
    return f"the chains are too short or poorly mixed ({figures})", remedy
