"""Permanents of non-negative matrices: exact, or estimated with a check on the error."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.iolib.summary import Summary

from .. import _core
from .._base.aliases import Array, Seed
from .._base.options import choice, whole_number
from .._base.rows import refuse_rows
from .._base.storage import Savable
from .._base.summary import Report, scientific
from .._base.warnings import SamplingWarning, warn
from .._base.work import Work
from ..formula.terms._truncated import check_restricted
from ..order._diagnostics import problem_of_weights
from ._bands import Band, quick_recursion
from ._proposals import (
    FilledBy,
    Filling,
    Ordering,
    Proposal,
    Weights,
    blocks_of,
    choose_proposal,
    is_even_enough,
    matching,
    nested_counts,
    sinkhorn,
    usable,
    weigh,
)

_MAX_BY_SUBSETS = 20
_POPULATIONS = 16
#: The standard deviation of the populations' log estimates: that aimed at, and the most at which
#: their mean is near enough to normal for its error to hold. If the estimates are log-normal with
#: this spread they have skewness 4.7, and the mean of 16 has 1.2.
_AIMED_SPREAD = 0.6
_MAX_SPREAD = 0.9
#: Populations grow unasked up to this many draws times entries, which take about a minute.
_BUDGET = 1.5e9
#: Belief propagation costs this many times as much, and is tried up to so many entries a row.
_BELIEF_COST = 20
_MAX_BELIEF_ENTRIES = 30
#: The most bytes of one population.
_MAX_BYTES = 250_000_000


@dataclass(frozen=True)
class PermanentResults(Savable):
    """A permanent, exact or estimated.

    Attributes
    ----------
    log_estimate : float
        Its natural logarithm; minus infinity if it is 0.
    relative_error : float
        The standard error over the estimate; 0 if exact.
    method : str
        "exact", "resampling", or the proposal that ran.
    count : int or None
        The exact integer, for a 0/1 matrix that needed no sampling.
    cv2, ess, dead_ends : float
        The weights' squared coefficient of variation, the effective number of draws, and the share
        of draws that failed. With resampling, the first two are those of lone draws with the same
        error, and the last is the share of populations that died out.
    converged : bool
        False if the weights collapsed, so that the estimate cannot be trusted.
    log_bender : float
        The log of Bender's (1974) approximation, which is good when zeros are few; NaN unless the
        matrix is 0/1.
    """

    log_estimate: float
    relative_error: float
    method: str
    count: int | None = field(repr=False)
    log_bender: float = field(repr=False)
    cv2: float = 0.0
    ess: float = np.inf
    dead_ends: float = 0.0
    converged: bool = True
    _facts: dict[str, str] = field(default_factory=dict, repr=False)
    _notes: tuple[str, ...] = field(default=(), repr=False)

    def summary_frame(self) -> pd.DataFrame:
        """The main figures, in one row."""
        names = ("log_estimate", "relative_error", "cv2", "ess", "dead_ends", "log_bender")
        return pd.DataFrame({name: getattr(self, name) for name in names}, index=[self.method])

    def summary(self) -> Summary:
        """The permanent and how it was found."""
        facts: dict[str, Any] = {"Permanent": scientific(self.log_estimate)}
        if self._facts:
            facts["Relative error"] = self.relative_error
            facts |= self._facts
        else:
            facts["Method"] = "exact"
        if not np.isnan(self.log_bender):
            facts["Bender's approximation"] = scientific(self.log_bender)
        report = Report("Permanent", facts)
        report.add_notes(self._notes)
        return report


def permanent(
    matrix: Any,
    *,
    draws: int = 2_000,
    proposal: Proposal = "auto",
    by: FilledBy = "auto",
    ordering: Ordering = "auto",
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> PermanentResults:
    """The permanent of a matrix: for 0 and 1, the number of permutations that it allows.

    Parameters
    ----------
    matrix : array_like
        Square and not negative, with at most 5,000 rows.
    draws : int
        The number of draws, if it is sampled. Resampling takes more if its error needs them.
    proposal : {"auto", "sinkhorn", "sis1", "sis2", "kuznetsov"}
        "auto" is exact for blocks of up to 20 rows, for nested and derangement patterns, and for
        narrow bands, in any order of rows and columns. Otherwise it picks a proposal by a pilot
        run, and resamples if the weights are uneven. A named proposal always samples.
    by : {"auto", "rows", "columns"}
        What is filled in turn.
    ordering : {"auto", "static", "dynamic"}
        Fill them in the order of their sums, or always take the one with the fewest choices left.
    rng, n_jobs, progress
        The seed, the number of threads, and whether to show progress.

    Returns
    -------
    PermanentResults
        The log of the permanent, and its error.

    Examples
    --------
    >>> lr.permanent(1 - np.eye(10)).count
    1334961
    """
    choice("proposal", proposal, Proposal)
    filling = Filling(by, ordering)
    draws = whole_number("draws", draws, 2)
    work = Work.of(rng, n_jobs, progress)
    values = _read(matrix)
    binary = values.dtype == bool
    n = len(values)
    # Bender's approximation is n! exp(-zeros / n).
    log_bender = math.lgamma(n + 1) - np.sum(~values) / n if binary else np.nan
    blocks = blocks_of(values > 0)
    if blocks is None:
        return PermanentResults(-np.inf, 0.0, "exact", 0 if binary else None, log_bender)

    # The permanent is the product of those of the blocks. Some are found exactly.
    row_blocks, column_blocks = blocks
    known = []
    unknown = []
    for block in np.unique(row_blocks):
        part = values[row_blocks == block][:, column_blocks == block]
        exact = _exact(part) if proposal == "auto" else None
        if exact is None:
            unknown.append(block)
        else:
            known.append(exact)

    # The others are sampled together.
    estimate = None
    if unknown:
        rest = values[np.isin(row_blocks, unknown)][:, np.isin(column_blocks, unknown)]
        estimate = _by_weights(rest, proposal, filling, draws, work)
        if estimate is None:
            band = Band(usable(rest))
            recursion = band.recursion(counted=binary)
            if recursion is None:
                estimate = by_populations(band, draws, work)
            else:
                known.append((recursion.log_permanent, recursion.count))

    log_known = math.fsum(log_value for log_value, _ in known)
    if estimate is None:
        count = math.prod(count or 0 for _, count in known) if binary else None
        return PermanentResults(log_known, 0.0, "exact", count, log_bender)
    return replace(estimate, log_estimate=log_known + estimate.log_estimate, log_bender=log_bender)


def _read(matrix: Any) -> Array:
    """The checked matrix: boolean if it holds only 0 and 1, and otherwise float."""
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"the matrix must be square and not empty, not of shape {shape}")
    check_restricted(shape[0])
    values = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
    if values.dtype == bool:
        return values
    try:
        values = values.astype(float)
    except (TypeError, ValueError):
        raise ValueError("the matrix must hold numbers only") from None
    bad = ~(np.isfinite(values) & (values >= 0)).all(axis=1)
    refuse_rows(
        pd.RangeIndex(len(values)),
        bad,
        "the matrix is negative, missing or infinite",
        "correct those entries",
    )
    binary = ((values == 0) | (values == 1)).all()
    return values == 1 if binary else values


def _exact(part: Array) -> tuple[float, int | None] | None:
    """The log and any count of one block, if it has a closed form, is small or is a narrow band."""
    binary = part.dtype == bool
    count = _count(part) if binary else None
    if count is not None:
        return math.log(count), count
    if len(part) <= _MAX_BY_SUBSETS:
        return _log_permanent(part), None
    recursion = quick_recursion(part, counted=binary)
    return None if recursion is None else (recursion.log_permanent, recursion.count)


def _log_permanent(part: Array) -> float:
    """For a small block. Its rows and columns are scaled first, so that nothing overflows."""
    row_scales = part.max(axis=1, keepdims=True)
    column_scales = (part / row_scales).max(axis=0)
    scaled_permanent = _core.exact_permanent(part / row_scales / column_scales)
    log_scale = np.log(row_scales).sum() + np.log(column_scales).sum()
    return float(log_scale + np.log(scaled_permanent))


def _count(allowed: Array) -> int | None:
    """The exact count for one block, if there is a closed form or it is small."""
    n = len(allowed)
    nested = nested_counts(allowed)
    if nested is not None:
        # From the most restricted row on, each loses one column to every row before it.
        counts, _ = nested
        choices = np.sort(counts) - np.arange(n)
        return math.prod(choices.tolist())
    zeros_by_column = (~allowed).sum(axis=0)
    zeros_by_row = (~allowed).sum(axis=1)
    if max(zeros_by_column.max(), zeros_by_row.max()) == 1:
        return _count_derangements(n, zeros=int(zeros_by_row.sum()))
    if n <= _MAX_BY_SUBSETS:
        return _core.count_matchings(allowed.view(np.uint8))
    return None


def _count_derangements(n: int, zeros: int) -> int:
    """The permutations that avoid some zeros, of which no two share a row or a column.

    By inclusion and exclusion this is the sum over k of (-1)^k C(zeros, k) (n - k)!.
    """
    total = 0
    term = math.factorial(n)
    for k in range(zeros + 1):
        total += term
        term = -term * (zeros - k) // ((k + 1) * max(n - k, 1))
    return total


def _by_weights(
    matrix: Array, proposal: Proposal, filling: Filling, draws: int, work: Work
) -> PermanentResults | None:
    """The mean weight of independent draws. None if "auto" finds no weights even enough."""
    source = choose_proposal(matrix, proposal, filling, draws, work)
    if source is None:
        return None
    weights = weigh(source, len(matrix), draws, work)
    if proposal == "auto" and not is_even_enough(weights.cv2, draws):
        return None
    doubt = problem_of_weights(draws, max(draws / (1 + weights.cv2), 1e-9))
    if doubt:
        doubt += ", so the estimate and its error cannot be trusted; use proposal='auto'"
    return _estimated(weights, source.name, source.description, doubt)


def by_populations(band: Band, draws: int, work: Work) -> PermanentResults:
    """The mean of independent populations, in which copies of good draws replace poor ones.

    Until the populations agree or the budget is spent, their members are multiplied. If they are
    far apart and the matrix is sparse, they first change to filling it by belief propagation.
    """
    matrix = band.matrix.toarray()
    n = len(matrix)
    scaled = np.maximum(sinkhorn(matrix), 1e-100 * (matrix > 0))
    # Scaling rows and columns multiplies every permutation by one factor, so any of them gives it.
    cells = np.arange(n), matching(matrix > 0)
    log_scale = float(np.sum(np.log(matrix[cells]) - np.log(scaled[cells])))
    rows = sparse.csr_array(scaled)

    by_beliefs = False
    while True:
        logs, draws = _population_logs(rows, by_beliefs, draws, work)
        spread = np.inf if np.isinf(logs).any() else float(logs.std(ddof=1))
        if spread <= _AIMED_SPREAD:
            break
        if spread > _MAX_SPREAD and not by_beliefs and rows.nnz <= _MAX_BELIEF_ENTRIES * n:
            by_beliefs = True
            draws //= 8
            continue
        cost = draws * rows.nnz * (_BELIEF_COST if by_beliefs else 1)
        growth = min(2 * (spread / _AIMED_SPREAD) ** 2, 8, _BUDGET / cost)
        if growth < 2:
            break
        draws = int(draws * growth)

    # The populations may agree because all have missed the same rare choice.
    found = Weights.of(logs)
    error = math.sqrt(max(found.cv2 / (len(logs) - 1), 1 / draws))
    lone_cv2 = error**2 * (draws - 1)  # That at which lone draws would have the same error.
    weights = Weights(draws, log_scale + found.log_mean, error, lone_cv2, found.dead_ends)
    doubt = ""
    if spread > _MAX_SPREAD:
        advised = (80 if by_beliefs else 10) * draws
        doubt = (
            f"{len(logs)} independent populations of draws disagree, so the estimate and its error "
            f"cannot be trusted; take more draws, such as draws={advised:_}"
        )
    description = f"{len(logs)} populations, by {'beliefs' if by_beliefs else 'column sums'}"
    return _estimated(weights, "resampling", description, doubt)


def _population_logs(
    rows: sparse.csr_array, by_beliefs: bool, draws: int, work: Work
) -> tuple[Array, int]:
    """The log estimate of each population, and the members of them all."""
    n = rows.shape[0]
    member_bytes = 25 * n + (8 * rows.nnz if by_beliefs else 0)
    members = int(np.clip(draws // _POPULATIONS, 16, _MAX_BYTES // member_bytes))
    populations = max(_POPULATIONS, draws // members)
    with work.bar("rows filled", populations * n) as progress:
        options = by_beliefs, populations, members, work.seed(), work.threads, progress
        logs = _core.population_estimates(rows.indptr, rows.indices, rows.data, *options)
    return np.asarray(logs), populations * members


def _estimated(weights: Weights, method: str, description: str, doubt: str) -> PermanentResults:
    """`doubt` says why the estimate cannot be trusted and what to do, or nothing."""
    if weights.dead_ends == 1:
        remedy = "take more draws" if method == "resampling" else "use proposal='auto'"
        raise ValueError(f"all {weights.draws:,} draws were dead ends; {remedy}")
    ess = weights.draws / (1 + weights.cv2)
    unevenness = f"cv2 {weights.cv2:.3g}, dead ends {weights.dead_ends:.1%}"
    facts = {
        "Sampler": f"{method} ({description})",
        "Draws": f"{weights.draws:,}, effective size {ess:,.0f} ({unevenness})",
    }
    return PermanentResults(
        log_estimate=weights.log_mean,
        relative_error=weights.relative_error,
        method=method,
        count=None,
        log_bender=np.nan,
        cv2=weights.cv2,
        ess=ess,
        dead_ends=weights.dead_ends,
        converged=not doubt,
        _facts=facts,
        _notes=(warn(doubt, SamplingWarning),) if doubt else (),
    )
