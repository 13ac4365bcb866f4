"""Chooses the sampler of the permutations that leave every row in its own window."""

from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from .. import _core
from .._base.work import Work
from ..order._draws import Draws
from ..order._samplers import Source, exact_source
from ._bands import Band, quick_recursion
from ._measure import Measure
from ._problem import TruncationProblem
from ._proposals import Filling, Weights, choose_proposal, is_even_enough, nested_counts, usable

RestrictedSampler: TypeAlias = Literal[
    "auto", "exact", "sinkhorn", "sis1", "sis2", "kuznetsov", "swap"
]


def permute(
    measure: Measure, sampler: RestrictedSampler, filling: Filling, draws: int, work: Work
) -> tuple[Source, Draws]:
    """The sampler that served, and the statistic on its draws."""
    source = _source(measure.problem, sampler, filling, draws, work)
    drawn = measure.draw(source, draws, work)
    logs = drawn.log_weights
    # A pilot run can miss the heavy weights.
    if sampler == "auto" and logs is not None and not is_even_enough(Weights.of(logs).cv2, draws):
        source = _unweighted(measure.problem)
        drawn = measure.draw(source, draws, work)
    return source, drawn


def _source(
    problem: TruncationProblem, sampler: RestrictedSampler, filling: Filling, draws: int, work: Work
) -> Source:
    if sampler == "swap":
        return _swap_chain(problem)
    if sampler in ("auto", "exact") and problem.side is not None:
        first, last = problem.spans()
        places = np.arange(len(first))
        if problem.side == "lower":
            return exact_source(_core.nested_sampler(len(first) - first, places[::-1]))
        return exact_source(_core.nested_sampler(last + 1, places))

    matrix = problem.matrix()
    nested = nested_counts(matrix) if sampler in ("auto", "exact") else None
    if nested is not None:
        return exact_source(_core.nested_sampler(*nested))
    if sampler == "exact":
        raise ValueError("sampler='exact' needs one-sided or nested windows; use sampler='auto'")
    recursion = quick_recursion(matrix) if sampler == "auto" else None
    if recursion is not None:
        return recursion.source
    return choose_proposal(matrix, sampler, filling, draws, work) or _unweighted(problem)


def _unweighted(problem: TruncationProblem) -> Source:
    """Where weights fail: exact draws if the band allows, or else a Markov chain."""
    allowed = usable(problem.matrix())
    recursion = Band(allowed).recursion()
    if recursion is not None:
        return recursion.source
    rows = sparse.csr_array(allowed)
    steps = 2 * len(allowed)
    observed = np.argsort(problem.by_value)
    native = _core.cycle_sampler(rows.indptr, rows.indices, observed, steps, 250 * steps)
    return Source(native, "cycles", f"a Markov chain, {steps:,} proposals a draw")


def _swap_chain(problem: TruncationProblem) -> Source:
    if problem.sets is not None:
        raise ValueError(
            "sampler='swap' may not reach every permutation unless the windows are intervals; "
            "use sampler='auto'"
        )
    steps = 20 * len(problem.codes)
    observed = np.argsort(problem.by_value)
    native = _core.swap_sampler(*problem.spans(), observed, steps, 500 * steps)
    return Source(native, "swap", f"Efron and Petrosian's chain, {steps:,} proposals a draw")
