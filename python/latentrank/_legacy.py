"""Opens what earlier releases stored. No other module knows an old layout.

A pickle names each class by its module, and holds its attributes as a dict, the *state*. So two
tables serve: `_FORMER_NAMES` says what each old name means today, and `_UPGRADES` turns the state
of version 1 into today's. Nothing is fitted or drawn again, so stored figures never change.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ._base import storage, warnings
from ._base.storage import State
from ._base.summary import Report
from .formula._data import ModelData
from .formula._design import Design
from .formula._factor import Factor
from .formula._from_formula import Reader
from .formula._groups import Groups
from .formula._spelling import Expression
from .formula._surv import Surv
from .formula._table import Table
from .formula._terms import Dominance, Interval, Order, variable_of
from .formula._truncated import Truncated
from .formula._variables import Censored, Exact, Indicators, Placed, Windowed
from .fuzzy._matched import MatchedComparison
from .fuzzy._matchings import match_groups
from .fuzzy._rank_tests import (
    PosetRankTest,
)
from .inference._fuzzy_test import FuzzyTestFit, FuzzyTestResults
from .inference._model import Model
from .inference._pvalue import FuzzyPValue, Origin, _Table
from .inference._results import Fit, Results
from .inference._score_test import ScoreTestFit, ScoreTestResults
from .inference._whitening import Whitened
from .likelihood._cells import Cells
from .likelihood._solver import Solution
from .likelihood._step_likelihood import StepLikelihood
from .likelihood._steps import Steps
from .order._diagnostics import Diagnostics
from .order._keys import Ends, Keys
from .order._poset import structure_of
from .ranklik._exact_fit import ExactFit
from .ranklik._full_fit import FullFit
from .ranklik._model import RankLikelihoodLM
from .ranklik._pettitt_fit import PettittFit
from .ranklik._problem import RankLikelihoodProblem
from .ranklik._results import RankLikelihoodResults
from .survival._curve import Curve
from .survival._full_estimator import FullEstimator
from .survival._npmle_fit import CurveFit, CurveProblem
from .survival._npmle_results import NPMLEResults
from .survival._regression_fit import SurvivalFit
from .survival._regression_problem import SurvivalLaw, SurvivalProblem
from .survival._regression_results import SurvivalRegressionResults
from .truncation._fit import TruncationFit
from .truncation._problem import TruncationProblem
from .truncation._results import TruncatedTestResults


class _Retired:
    """Stands for a class that is gone. The upgrade of whatever held it reads its attributes."""


#: By old module, for the names that it no longer defines or imports.
_FORMER_NAMES: dict[str, dict[str, Any]] = {
    "_regression": {"Whitened": Whitened},
    "_summary": {"Report": Report},
    "_warnings": {
        "ApproximationWarning": warnings.ApproximationWarning,
        "DataWarning": warnings.DataWarning,
        "SamplingWarning": warnings.SamplingWarning,
    },
    "formula._design": {"Groups": Groups},
    "formula._keys": {"Keys": Keys},
    "formula._scope": {"Scope": _Retired},
    "formula._terms": {"Observed": Exact, "Surv": Surv},
    "fuzzy._matched": {"match_groups": match_groups},
    "fuzzy._pvalue": {"FuzzyPValue": FuzzyPValue, "_Table": _Table},
    "fuzzy._results": {"FuzzyTestResults": FuzzyTestResults},
    "fuzzy._score_test": {"ScoreTestResults": ScoreTestResults},
    "order._draws": {"Diagnostics": Diagnostics},
    "ranklik._results": {"Fit": _Retired},
    "survival._baseline": {"Baseline": _Retired},
    "survival._cells": {"Cells": Cells},
    "survival._curves": {"Steps": Steps},
    "survival._results": {"SurvivalRegressionResults": SurvivalRegressionResults},
    "survival._sample": {"Estimate": _Retired},
    "survival._solver": {"Solution": Solution, "Transformation": _Retired},
}


def install() -> None:
    """Lets plain ``pickle.load`` open version 1, as well as ``load``."""
    for suffix, names in _FORMER_NAMES.items():
        module_name = f"{__package__}.{suffix}"
        module = sys.modules.setdefault(module_name, ModuleType(module_name))
        vars(module).update(names)
    storage.UPGRADES.update(_UPGRADES)


#: The private attributes of version 1 that are gone. Any other, such as a user's own, is kept.
_GONE = {
    *("_name", "_index", "_labels", "_missing", "_unit", "_values", "_left", "_right", "_entry"),
    *("_closed", "_places", "_poset", "_y", "_lower", "_upper", "_allowed", "_x", "_x_codes"),
    *("_keys", "_groups", "_design", "_rows", "_offset", "_offset_mean", "_clusters", "_strata"),
    *(
        "_sizes",
        "_choice",
        "_against",
        "_wins",
        "_law",
        "_order",
        "_individuals",
        "_transformation",
    ),
    *("_codes", "_low", "_high", "_sets", "_by_value", "_side", "_spans", "_draws", "_null_draws"),
    *("_sides", "_title", "_label", "_notes", "_facts", "_crisp", "_null", "_estimates", "_fit"),
    *("_tolerance", "_solution", "_errors", "_state", "_resampled", "_baselines", "_summary_test"),
}


def _kept(old: State) -> State:
    return {name: value for name, value in old.items() if name not in _GONE}


def _by_state(convert: Callable[[State], State]) -> Callable[[Any, State], None]:
    """The upgrade of a class whose new attributes follow from its old ones."""
    return lambda item, old: vars(item).update(_kept(old) | convert(old))


# Terms and data


def _rows_of(old: State) -> State:
    """The fields of every variable."""
    labelled = old.get("_labels") is not None
    return {
        "name": old["_name"],
        "index": old["_index"],
        "labelled": labelled,
        "missing": old["_missing"],
    }


def _exact(old: State) -> State:
    return _rows_of(old) | {
        "unit": old["_unit"],
        "values": old["_values"],
        "ordinal": None,  # Ordered categories were stored as their places, with no mark.
        "rounded": old["_unit"] == "numbers",
    }


def _interval(old: State) -> State:
    ends = Ends(old["_left"], old["_right"], old["_closed"])
    variable = Censored(**_rows_of(old), unit=old["_unit"], ends=ends, entry=old.get("_entry"))
    return {"_variable": variable}


def _dominance(old: State) -> State:
    return {"_variable": Indicators(**_rows_of(old), values=old["_values"])}


def _order(old: State) -> State:
    poset = structure_of(old["_poset"])
    return {"_variable": Placed(**_rows_of(old), places=old["_places"], poset=poset)}


def _truncated(old: State) -> State:
    inner = variable_of(old["_y"])
    assert isinstance(inner, Exact | Censored)
    variable = Windowed(
        **_rows_of(old),
        unit=inner.unit,
        inner=inner,
        lower=old["_lower"],
        upper=old["_upper"],
        closed=old["_closed"],
        allowed=old["_allowed"],
    )
    return {"_variable": variable}


def _model_data(old: State) -> State:
    predictor = None if old["predictor"] is None else variable_of(old["predictor"])
    offset = old["specials"].get("offset")
    if offset is not None and offset.aliases.get("_0") in old["design"].aliases.values():
        offset.aliases["_0"] = "offset"  # A covariate of the same name is not its value.
        vars(offset)["terms"] = [("offset",)]
    return {"response": variable_of(old["response"]), "predictor": predictor}


class _Version1Design(Design):
    """Version 1 stored the columns that a design read, on the rows used, and not its factors."""

    #: By name: those columns, and the other values that its expressions use.
    columns: dict[Any, Any]
    names: dict[str, Any]
    #: For columns that were given as arrays: their names, by the code that stood for them.
    aliases: dict[str, str]

    @cached_property
    def factors(self) -> list[Factor]:
        columns = {self.aliases.get(name, name): column for name, column in self.columns.items()}
        series = {name: column for name, column in columns.items() if column.ndim == 1}
        table = Table(series or pd.DataFrame(index=self.index))
        reader = Reader(table, self.names | columns, slice(None))
        factors = []
        for name in dict.fromkeys(name for term in self.terms for name in term):
            expression = Expression.of_column(name) if self.from_arrays else Expression(name, {})
            factors.append(reader.factor(expression).factor(slice(None), self.index))
        return factors

    def conform(self, column: pd.Series) -> pd.Series:
        """Version 1 turned every date into UTC and dropped its zone."""
        return column.dt.tz_convert(None) if hasattr(column.dtype, "tz") else column

    def __getstate__(self) -> State:
        names = {name: storage.portable(value) for name, value in self.names.items()}
        return super().__getstate__() | {"names": names}


def _design(design: Design, old: State) -> None:
    aliases, scope = old["aliases"], old["_scope"]
    object.__setattr__(design, "__class__", _Version1Design)
    vars(design).update(
        terms=[tuple(aliases.get(code, code) for code in term) for term in old["terms"]],
        index=scope.index,
        crossed_strata={},
        from_arrays=bool(aliases),
        columns=scope.columns,
        names=scope.names,
        aliases=aliases,
    )


def _misread(data: ModelData, whitened: Whitened) -> tuple[str, ...]:
    """A warning, if today's reading of the formula gives another design than was fitted."""
    design = data.design
    if design.from_arrays or all(name.isidentifier() for term in design.terms for name in term):
        return ()
    with suppress(ValueError):
        z = (design.matrix() - whitened.means[data.strata.codes]) @ whitened.basis
        if np.allclose(z, whitened.z, atol=1e-3):
            return ()
    message = (
        f"this fit of {data.formula!r} was made by a release that read the formula otherwise, "
        "as it did for ^ and for small integer types, "
        "so its coefficients and predictions are not those of the formula; "
        "fit it again with .model.fit()"
    )
    return (warnings.warn(message, warnings.DataWarning),)


# Models. Today they store their data and options alone, and pose the problem again when fitted.

#: By its data, what each old model had derived. Its results are read against that.
_DERIVED: WeakKeyDictionary[ModelData, State] = WeakKeyDictionary()
#: A result that its own model holds is opened before that model, and waits for it here.
_WAITING: WeakKeyDictionary[Model[Any], list[Callable[[], None]]] = WeakKeyDictionary()


def _model(model: Model[Any], old: State) -> None:
    _DERIVED[old["_data"]] = {name: old[name] for name in old.keys() & _GONE}
    state = _kept(old)
    if isinstance(model, RankLikelihoodLM):
        state["_errors"] = old["_errors"]
    if isinstance(model, PosetRankTest):
        state["_scores"], state["_statistic"] = old["_choice"]
    if isinstance(model, MatchedComparison):
        del state["poset"]
    vars(model).update(state)
    for finish in _WAITING.pop(model, []):
        finish()


# Results


def _results(read_fit: Callable[[State, ModelData], Fit]) -> Callable[[Any, State], None]:
    """The old public attributes stay as they are, and a fit is put behind them."""

    def upgrade(results: Results[Any], old: State) -> None:
        model = old["model"]
        vars(results).update(_kept(old))

        def finish() -> None:
            vars(results)["_fit"] = read_fit(old, vars(model)["_data"])

        if isinstance(model, Model) and vars(model):
            finish()
        elif isinstance(model, Model):
            _WAITING.setdefault(model, []).append(finish)

    return upgrade


def _fuzzy_pvalue(old: State) -> State:
    origin = None
    if old["_draws"] is not None:
        which, split, layout = old["_draws"]
        origin = Origin(which, split, layout, old["_null_draws"], old["_sides"])
    return {name: old[name] for name in ("_lower", "_upper", "_mass")} | {"_origin": origin}


def _test_fields(old: State, data: ModelData) -> State:
    """What the fits of all tests share."""
    return {
        "data": data,
        "notes": tuple(old["_notes"]),
        "label": old["_label"],
        "facts": old["_facts"],
        "statistic": old["statistic"],
        "pvalue": old["pvalue"],
        "mcse": old["mcse"],
    }


def _fuzzy_test(old: State, data: ModelData) -> Fit:
    return FuzzyTestFit(
        **_test_fields(old, data),
        title=old["_title"],
        statistics=old["statistics"],
        weights=old["weights"],
        fuzzy_pvalue=old["fuzzy_pvalue"],
        randomised=old["_crisp"],
        diagnostics=old["diagnostics"],
    )


def _score_test(old: State, data: ModelData) -> Fit:
    return ScoreTestFit(
        **_test_fields(old, data),
        title=old["_title"],
        df=old["df"],
        scores=old["scores"].to_numpy(),
        by_group=old["_groups"],
    )


def _truncated_test(old: State, data: ModelData) -> Fit:
    model = _DERIVED[data]
    sides: dict[int, Any] = {1: "lower", -1: "upper", 0: None}
    problem = TruncationProblem(
        data=data,
        individuals=model["_rows"],
        x=model["_x"],
        y=model["_y"],
        codes=model["_codes"],
        low=model["_low"],
        high=model["_high"],
        sets=model["_sets"],
        side=sides[model["_side"]],
    )
    return TruncationFit(
        **_test_fields(old, data),
        problem=problem,
        diagnostics=old["diagnostics"],
        permuted=old["_null"],
    )


def _curves(old: State, data: ModelData) -> Fit:
    curves = {}
    for label, estimate in zip(old["_labels"], old["_estimates"], strict=True):
        fields = dict(vars(estimate))
        rows = fields.pop("model")
        curves[label] = Curve(likelihood=StepLikelihood.of(rows.cells, rows.weights), **fields)
    return CurveFit(
        data=data,
        notes=tuple(old["_notes"]),
        problem=CurveProblem(data, _DERIVED[data]["_keys"], old["_groups"]),
        curves=curves,
        tolerance=old["_tolerance"],
    )


def _survival_regression(old: State, data: ModelData) -> Fit:
    model = _DERIVED[data]
    whitened, rows = model["_design"], model["_rows"]
    law: SurvivalLaw = "logistic" if rows.law == "logistic" else "extreme"
    problem = SurvivalProblem(
        data=data,
        law=law,
        keys=model["_keys"],
        whitened=whitened,
        offset=model["_offset"],
        offset_mean=model["_offset_mean"],
        clusters=model["_clusters"],
    )
    likelihood = StepLikelihood.of(rows.cells, rows.weights, law)
    to_whitened = np.linalg.inv(whitened.basis)
    return SurvivalFit(
        data=data,
        notes=(*old["_notes"], *_misread(data, whitened)),
        whitened=whitened,
        beta=old["_solution"].beta,
        covariance=to_whitened @ old["_covariance"] @ to_whitened.T,
        llf=old["llf"],
        converged=old["converged"],
        problem=problem,
        estimator=FullEstimator(likelihood, crosses_gaps=False),
        solution=old["_solution"],
        state=old["_state"],
        covariance_method=old["_errors"],
        resampled=old["_resampled"],
    )


def _rank_regression(old: State, data: ModelData) -> Fit:
    model, fit = _DERIVED[data], old["_fit"]
    shared = {
        "data": data,
        "notes": (*fit.notes, *_misread(data, model["_design"])),
        "whitened": model["_design"],
        "beta": fit.beta,
        "covariance": fit.covariance,
        "llf": fit.llf,
        "converged": fit.converged,
        "problem": RankLikelihoodProblem(data, model["_errors"], model["_order"], model["_design"]),
        "facts": fit.facts,
    }
    if fit.method == "exact":
        return ExactFit(**shared)
    if fit.method == "npmle":
        return FullFit(**shared)
    return PettittFit(
        **shared,
        quadratic=fit.quadratic,
        moments=fit.moments,
        params_mcse=fit.mcse,
        llr_mcse=fit.llr_mcse,
    )


#: A subclass takes the upgrade of its nearest base.
_UPGRADES: dict[type, Callable[[Any, State], None]] = {
    Exact: _by_state(_exact),
    Interval: _by_state(_interval),
    Dominance: _by_state(_dominance),
    Order: _by_state(_order),
    Truncated: _by_state(_truncated),
    Design: _design,
    ModelData: _by_state(_model_data),
    FuzzyPValue: _by_state(_fuzzy_pvalue),
    Model: _model,
    FuzzyTestResults: _results(_fuzzy_test),
    NPMLEResults: _results(_curves),
    RankLikelihoodResults: _results(_rank_regression),
    ScoreTestResults: _results(_score_test),
    SurvivalRegressionResults: _results(_survival_regression),
    TruncatedTestResults: _results(_truncated_test),
}
