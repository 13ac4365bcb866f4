"""Says what a test for trend assumes, and tests the same levels as plain groups beside it.

Readers of Stata files and of polars' Enum make any labelled column ordered, so an analyst can get a
test for trend without having asked for one.
"""

from collections.abc import Callable

import numpy as np

from .._base.aliases import Array
from .._base.summary import pvalue_text
from .._base.warnings import DataWarning, warn
from .._base.work import Work
from ..formula._data import ModelData
from ..formula._groups import Groups
from ..formula._predictor import trend_groups
from ._outliers import outlier_notes
from ._pvalue import USUAL_LEVEL
from .nulls._groups import GroupTest
from .nulls._null import PValue
from .nulls._permutation import Permutations


def permuted_groups(trend: Permutations, individuals: Array, groups: Groups) -> PValue:
    """The test of a trend's y against groups, which are by row. `trend` is by individual."""
    test = GroupTest.of(
        trend,
        x=groups.codes[individuals].astype(float),
        method="asymptotic" if trend.method == "asymptotic" else "auto",
        # Its own fixed seed keeps it from changing the draws of the trend.
        work=Work.fixed(progress=False),
        draws=min(10_000, trend.affordable_draws()) if trend.avoid_draws else 10_000,
    )
    return test.null(test.observed).judge(test.observed, "greater")


def trend_remarks(
    data: ModelData, covariate: Array, pvalue: float, test_groups: Callable[[Groups], PValue]
) -> tuple[dict[str, str], tuple[str, ...]]:
    """Facts and notes. `covariate` is by row, and `pvalue` is two-sided."""
    (factor,) = data.design.factors
    groups = trend_groups(data)
    swamped = outlier_notes(data.design, covariate)
    facts = {"Test": f"for trend in {factor.name}"}
    if groups is None or swamped:
        return facts, swamped
    _, first_rows = np.unique(groups.codes, return_index=True)
    scored = [
        f"{label} = {covariate[row]:g}"
        for label, row in zip(groups.labels, first_rows, strict=True)
    ]
    as_groups = test_groups(groups)
    facts["Trend scores"] = ", ".join(scored)
    facts[f"As {len(groups.labels)} groups"] = f"p-value {as_groups.text()}"
    if not factor.is_ordered or (as_groups.value <= USUAL_LEVEL) == (pvalue <= USUAL_LEVEL):
        return facts, ()
    message = (
        f"{factor.name!r} has ordered categories, so this is a test for trend, "
        f"with two-sided p-value {pvalue_text(pvalue)}; "
        f"as {len(groups.labels)} groups in no order the p-value is {as_groups.text()}. "
        f"If their order means nothing, write C({factor.name})"
    )
    return facts, (warn(message, DataWarning),)
