"""The latent Wald test of Mondal and Hinrichs (2016, section 2.2)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._options import ALTERNATIVES, choice, whole_number
from .._regression import Whitened
from .._typing import Array
from .._warnings import ApproximationWarning, warn
from .._work import Work
from ..fuzzy._latent import Side, latent_draws
from ..fuzzy._nulls import chi_squared, normal
from ..fuzzy._permutation import Permutations
from ..fuzzy._rank_tests import describe_alternative
from ..fuzzy._results import FuzzyTestResults
from ..order._draws import run
from ..order._samplers import Sampler, Source, as_sampler
from ..order._structure import Structure
from ._solver import finite_maximum

if TYPE_CHECKING:
    from ._regression import SurvivalRegression


def test(
    model: SurvivalRegression,
    term: str | None,
    alternative: str,
    draws: int | str,
    sampler: str | Sampler,
    null: str,
    work: Work,
) -> FuzzyTestResults:
    data, names = model._data, model._design.names
    if not names:
        raise ValueError("the model has no coefficients to test")
    if model._keys.window or model._clusters is not None:
        raise ValueError(
            "the latent test needs independent rows at risk from the start, so it cannot honour "
            "cluster() or delayed entry"
        )
    options = {name: [j] for j, name in enumerate(names)} | data.design.term_columns
    tested = list(range(len(names))) if term is None else options[choice("term", term, options)]
    _, tail = describe_alternative(
        None, choice("alternative", alternative, ALTERNATIVES), len(tested) > 1
    )
    permute = choice("null", null, ("asymptotic", "permutation")) == "permutation"

    # The tested columns go last, where whitening leaves their test as it was.
    kept = [j for j in range(len(names)) if j not in tested]
    x, strata = data.design.matrix()[:, kept + tested], data.strata.codes
    z = Whitened.of(x, [names[j] for j in kept + tested], strata, data.weights).z
    offset = np.broadcast_to(model._offset, len(z))
    order, rows = Structure.from_keys(model._keys.low, model._keys.high), data.repeats()
    rows = rows[np.lexsort((*x[rows].T, offset[rows], order.classes[rows], strata[rows]))]
    places = np.arange(float(len(rows)))
    permutations = Permutations(places, places, strata[rows], "auto", work)
    statistic = _core.cox_statistic(z[rows], offset[rows], permutations.blocks, len(tested))

    notes = []
    if kept or offset.any():
        if model._law != "extreme" or permute or as_sampler(sampler)._name != "auto":
            raise ValueError(
                "beside other terms or an offset, rankings are drawn from the fitted reduced "
                "model; that "
                "needs IntervalCensoredCox, sampler='auto' and null='asymptotic'"
            )
        source = _reduced_model(model, z[:, : len(kept)], offset, rows, permutations.blocks, work)
        result = run(
            (source, places), (None, places), statistic, whole_number("draws", draws), work
        )
        notes.append("This fuzzy test is approximate: its rankings come from a fitted model.")
    else:
        result = latent_draws(
            Side(places, order.take(rows, strata[rows])),
            Side(places),
            statistic,
            draws,
            sampler,
            work,
        )
    if (stuck := 1 - result.layout.mean(result.values[:, 1])) > 0.01:
        message = (
            f"in {stuck:.0%} of the rankings a coefficient is infinite, which makes the Wald "
            "statistic near 0"
        )
        notes.append(
            warn(f"{message}; use PosetRankTest with scores='logrank'", ApproximationWarning)
        )
    if permute:
        law = permutations.general(statistic, 30 + 2 * len(names) ** 2)
    else:
        law = normal() if len(tested) == 1 else chi_squared(len(tested))
    relation = {"two-sided": "is not 0", "greater": "is positive", "less": "is negative"}[
        alternative
    ]
    several = "some coefficient is not 0" if term is None else f"{term} has an effect"
    return FuzzyTestResults(
        model,
        title="Latent Cox Wald test" + (" (approximate)" if kept or offset.any() else ""),
        label="z" if len(tested) == 1 else "chi-squared",
        hypothesis=f"{names[tested[0]]} {relation}" if len(tested) == 1 else several,
        alternative=tail,
        draws=result,
        null=law,
        crisp=None,
        notes=tuple(notes),
    )


def _reduced_model(
    model: SurvivalRegression, z: Array, offset: Array, rows: Array, blocks: Array, work: Work
) -> Source:
    fitted = model._rows
    solution = finite_maximum(fitted, z, offset, work)
    if solution is None:
        raise ValueError("the model without the tested term has no finite maximum")
    hazard, risk = np.exp(solution.baseline), np.exp(z @ solution.beta + offset)
    native = _core.hazard_rank_sampler(
        hazard[fitted.low[rows]], hazard[fitted.high[rows]], risk[rows], blocks
    )
    return Source(
        native, "reduced model", "independent draws under the fit without the tested term"
    )
