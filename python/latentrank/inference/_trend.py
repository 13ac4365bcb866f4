"""Says what a test for trend assumes, and tests the same levels as plain groups beside it.

Readers of Stata files and of polars' Enum make any labelled column ordered, so an analyst can get a
test for trend without having asked for one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.aliases import Array, NullMethod
from .._base.summary import pvalue_text
from .._base.warnings import DataWarning, warn
from .._base.work import Work
from ..formula._data import ModelData
from ..formula._groups import Groups
from ..formula._predictor import trend_groups
from ._outliers import outlier_notes
from .nulls._forms import QUADRATIC
from .nulls._null import PValue
from .nulls._permutation import Permutations

#: The level at which the two verdicts are compared.
_LEVEL = 0.05


@dataclass(frozen=True)
class TrendRemarks:
    facts: dict[str, str]
    notes: tuple[str, ...] = ()


def trend_remarks(
    data: ModelData, covariate: Array, individuals: Array, permutations: Permutations, pvalue: float
) -> TrendRemarks:
    """`covariate` is by row and `permutations` by individual. `pvalue` is two-sided."""

    def test_groups(groups: Groups) -> PValue:
        # Its own fixed seed keeps it from changing the draws of the trend.
        method: NullMethod = "asymptotic" if permutations.method == "asymptotic" else "auto"
        codes = groups.codes[individuals].astype(float)
        draws = min(10_000, permutations.affordable_draws()) if permutations.avoid_draws else 10_000
        by_group = replace(
            permutations, x=codes, method=method, work=Work.fixed(progress=False), draws=draws
        )
        observed = _core.evaluate(QUADRATIC.statistic(by_group), by_group.y, codes)[0]
        return QUADRATIC.null_at(by_group, observed).judge(observed, "greater")

    return compare_with_groups(data, covariate, pvalue, test_groups)


def compare_with_groups(
    data: ModelData,
    covariate: Array,
    pvalue: float,
    test_groups: Callable[[Groups], PValue | tuple[float, float]],
) -> TrendRemarks:
    """`test_groups` gives the p-value of the levels as groups, and its error."""
    (factor,) = data.design.factors
    groups = trend_groups(data)
    swamped = outlier_notes(data.design, covariate)
    if groups is None or swamped:
        return TrendRemarks({"Test": f"for trend in {factor.name}"}, swamped)
    _, first_rows = np.unique(groups.codes, return_index=True)
    scored = [
        f"{label} = {covariate[row]:g}"
        for label, row in zip(groups.labels, first_rows, strict=True)
    ]
    as_groups = PValue(*test_groups(groups))
    facts = {
        "Test": f"for trend in {factor.name}",
        "Trend scores": ", ".join(scored),
        f"As {len(groups.labels)} groups": f"p-value {as_groups.text()}",
    }
    if not factor.is_ordered or (as_groups.value <= _LEVEL) == (pvalue <= _LEVEL):
        return TrendRemarks(facts)
    message = (
        f"{factor.name!r} has ordered categories, so this is a test for trend, "
        f"with two-sided p-value {pvalue_text(pvalue)}; "
        f"as {len(groups.labels)} groups in no order the p-value is {as_groups.text()}. "
        f"If their order means nothing, write C({factor.name})"
    )
    return TrendRemarks(facts, (warn(message, DataWarning),))
