"""Turns the states of format 1 into those of format 2.

Nothing is fitted or drawn again, so stored figures never change. A fit is put together as format 2
held it, and then goes through the later upgrades like any other.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._base import storage, warnings
from .._base.storage import State, Upgrade
from ..formula._data import ModelData
from ..formula._design import Design
from ..formula._factor import Factor
from ..formula._from_formula import Reader
from ..formula._spelling import Expression
from ..formula._table import Table
from ..formula.terms._terms import Dominance, Interval, Order, variable_of
from ..formula.terms._truncated import Truncated
from ..formula.terms._variables import Censored, Exact
from ..fuzzy._matched import MatchedComparison
from ..fuzzy._rank_tests import PosetRankTest
from ..inference._fuzzy_test import FuzzyTestResults
from ..inference._model import Model
from ..inference._pvalue import FuzzyPValue
from ..inference._results import Fit, Results
from ..inference._score_test import ScoreTestResults
from ..inference._whitening import Whitened
from ..likelihood._laws import ErrorLaw
from ..likelihood.steps._likelihood import StepLikelihood
from ..order._poset import structure_of
from ..ranklik._model import RankLikelihoodLM
from ..ranklik._results import RankLikelihoodResults
from ..survival.curves._results import NPMLEResults
from ..survival.regression.models._results import SurvivalRegressionResults
from ..truncation._truncated_test import TruncatedTestResults
from ._names import former_class

#: The private attributes of version 1 that are gone. Any other, such as a user's own, is kept.
_GONE = {
    *("_name", "_index", "_labels", "_missing", "_unit", "_values", "_left", "_right", "_entry"),
    *("_closed", "_places", "_poset", "_y", "_lower", "_upper", "_allowed", "_x", "_x_codes"),
    *("_keys", "_groups", "_design", "_rows", "_offset", "_offset_mean", "_clusters", "_strata"),
    *("_sizes", "_choice", "_against", "_wins", "_law", "_order", "_individuals", "_summary_test"),
    *("_codes", "_low", "_high", "_sets", "_by_value", "_side", "_spans", "_draws", "_null_draws"),
    *("_sides", "_title", "_label", "_notes", "_facts", "_crisp", "_null", "_estimates", "_fit"),
    *("_tolerance", "_solution", "_errors", "_state", "_resampled", "_baselines"),
    "_transformation",
}


def _kept(old: State) -> State:
    return {name: value for name, value in old.items() if name not in _GONE}


def _by_state(convert: Callable[[State], State]) -> Upgrade:
    """The upgrade of a class whose new attributes follow from its old ones."""
    return lambda _, old: _kept(old) | convert(old)


def _made(class_name: str, /, **state: Any) -> Any:
    """Today's object for one of format 2."""
    return storage.fill(object.__new__(former_class(class_name)), state, 2)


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
    ends = _made("Ends", left=old["_left"], right=old["_right"], closed=old["_closed"])
    variable = _made(
        "Censored", **_rows_of(old), unit=old["_unit"], ends=ends, entry=old.get("_entry")
    )
    return {"_variable": variable}


def _dominance(old: State) -> State:
    return {"_variable": _made("Indicators", **_rows_of(old), values=old["_values"])}


def _order(old: State) -> State:
    poset = structure_of(old["_poset"])
    return {"_variable": _made("Placed", **_rows_of(old), places=old["_places"], poset=poset)}


def _truncated(old: State) -> State:
    inner = variable_of(old["_y"])
    assert isinstance(inner, Exact | Censored)
    variable = _made(
        "Windowed",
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


def _design(design: Design, old: State) -> State:
    aliases, scope = old["aliases"], old["_scope"]
    object.__setattr__(design, "__class__", _Version1Design)
    return {
        "terms": [tuple(aliases.get(code, code) for code in term) for term in old["terms"]],
        "index": scope.index,
        "crossed_strata": {},
        "from_arrays": bool(aliases),
        "columns": scope.columns,
        "names": scope.names,
        "aliases": aliases,
    }


def _whitened(_: Whitened, old: State) -> State:
    return {"matrix" if name == "z" else name: value for name, value in old.items()}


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
_WAITING: WeakKeyDictionary[Model[Any], list[Callable[[ModelData], None]]] = WeakKeyDictionary()


def _model(model: Model[Any], old: State) -> State:
    _DERIVED[old["_data"]] = {name: old[name] for name in old.keys() & _GONE}
    state = _kept(old)
    if isinstance(model, RankLikelihoodLM):
        state["_errors"] = old["_errors"]
    if isinstance(model, PosetRankTest):
        state["_scores"], state["_statistic"] = old["_choice"]
    if isinstance(model, MatchedComparison):
        del state["poset"]
    for finish in _WAITING.pop(model, []):
        finish(old["_data"])
    return state


# Results


def _results(read_fit: Callable[[State, ModelData], Fit]) -> Upgrade:
    """The old public attributes stay as they are, and a fit is put behind them."""

    def upgrade(results: Results[Any], old: State) -> State:
        model, state = old["model"], _kept(old)
        if not isinstance(model, Model):
            return state
        if vars(model):
            return state | {"_fit": read_fit(old, vars(model)["_data"])}
        waiting = _WAITING.setdefault(model, [])
        waiting.append(lambda data: vars(results).update(_fit=read_fit(old, data)))
        return state

    return upgrade


def _fuzzy_pvalue(old: State) -> State:
    origin = None
    if old["_draws"] is not None:
        which, split, layout = old["_draws"]
        nulls = {"null_draws": old["_null_draws"], "sides": old["_sides"]}
        origin = _made("Origin", which=which, split=split, layout=layout, **nulls)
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
    return _made(
        "FuzzyTestFit",
        **_test_fields(old, data),
        title=old["_title"],
        statistics=old["statistics"],
        weights=old["weights"],
        fuzzy_pvalue=old["fuzzy_pvalue"],
        randomised=old["_crisp"],
        diagnostics=old["diagnostics"],
    )


def _score_test(old: State, data: ModelData) -> Fit:
    return _made(
        "ScoreTestFit",
        **_test_fields(old, data),
        title=old["_title"],
        df=old["df"],
        scores=old["scores"].to_numpy(),
        by_group=old["_groups"],
    )


def _truncated_test(old: State, data: ModelData) -> Fit:
    model = _DERIVED[data]
    sides: dict[int, Any] = {1: "lower", -1: "upper", 0: None}
    problem = _made(
        "TruncationProblem",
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
    return _made(
        "TruncationFit",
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
        likelihood = StepLikelihood.of(rows.cells, rows.weights)
        curves[label] = _made("Curve", likelihood=likelihood, **fields)
    problem = _made("CurveProblem", data=data, keys=_DERIVED[data]["_keys"], groups=old["_groups"])
    return _made(
        "CurveFit",
        data=data,
        notes=tuple(old["_notes"]),
        problem=problem,
        curves=curves,
        tolerance=old["_tolerance"],
    )


def _survival_regression(old: State, data: ModelData) -> Fit:
    model = _DERIVED[data]
    whitened, rows = model["_design"], model["_rows"]
    law: ErrorLaw = "logistic" if rows.law == "logistic" else "extreme"
    problem = _made(
        "SurvivalProblem",
        data=data,
        law=law,
        keys=model["_keys"],
        whitened=whitened,
        offset=model["_offset"],
        offset_mean=model["_offset_mean"],
        clusters=model["_clusters"],
    )
    to_whitened = np.linalg.inv(whitened.basis)
    return _made(
        "SurvivalFit",
        data=data,
        notes=(*old["_notes"], *_misread(data, whitened)),
        whitened=whitened,
        beta=old["_solution"].beta,
        covariance=to_whitened @ old["_covariance"] @ to_whitened.T,
        llf=old["llf"],
        converged=old["converged"],
        problem=problem,
        estimator=_made("FullEstimator", crosses_gaps=False),
        solution=old["_solution"],
        state=old["_state"],
        covariance_method=old["_errors"],
        resampled=old["_resampled"],
    )


def _rank_regression(old: State, data: ModelData) -> Fit:
    model, fit = _DERIVED[data], old["_fit"]
    posed = {"errors": model["_errors"], "order": model["_order"]}
    shared = {
        "data": data,
        "notes": (*fit.notes, *_misread(data, model["_design"])),
        "whitened": model["_design"],
        "beta": fit.beta,
        "covariance": fit.covariance,
        "llf": fit.llf,
        "converged": fit.converged,
        "problem": _made("RankLikelihoodProblem", data=data, whitened=model["_design"], **posed),
        "facts": fit.facts,
    }
    if fit.method == "exact":
        return _made("ExactFit", **shared)
    if fit.method == "npmle":
        return _made("FullFit", **shared)
    return _made(
        "PettittFit",
        **shared,
        quadratic=fit.quadratic,
        moments=fit.moments,
        params_mcse=fit.mcse,
    )


UPGRADES: dict[type, Upgrade] = {
    Whitened: _whitened,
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
