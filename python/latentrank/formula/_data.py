"""A model's data: the response and the right-hand side, on the rows that are complete."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._options import choice
from .._typing import Array
from ._columns import (
    as_series,
    finite_numbers,
    listing,
    ordered_values,
    refuse_rows,
    refuse_shuffled,
)
from ._design import Design, Groups
from ._scope import Expression, Scope, Table
from ._specials import separate
from ._terms import Dominance, Interval, Observed, Order, Surv, Term
from ._truncated import Truncated

_TERMS = {term.__name__: term for term in (Interval, Surv, Dominance, Order, Truncated)}
SPECIALS = ("strata", "cluster", "offset")


@dataclass(frozen=True)
class ModelData:
    formula: str
    response: Term
    #: A partly ordered right-hand side.
    predictor: Term | None
    design: Design
    #: The arguments of strata(), cluster() and offset().
    specials: dict[str, Design]
    weights: Array | None
    #: How many rows were left out, by reason.
    dropped: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.response)

    def take(self, rows: Array) -> ModelData:
        return replace(
            self,
            response=self.response._take(rows),
            predictor=None if self.predictor is None else self.predictor._take(rows),
            design=self.design.take(rows),
            specials={name: design.take(rows) for name, design in self.specials.items()},
            weights=None if self.weights is None else self.weights[rows],
        )

    @cached_property
    def strata(self) -> Groups:
        """A single stratum if the formula has none."""
        if "strata" in self.specials:
            return Groups.of(self.specials["strata"].factors)
        return Groups("", np.zeros(len(self), np.int32), [None])

    def offset(self, new: Any = None) -> Array | float:
        if "offset" not in self.specials:
            return 0.0
        design = self.specials["offset"]
        factors = design.factors if new is None else design.new_factors(new)
        return sum((finite_numbers(factor.values) for factor in factors), start=np.zeros(1))

    def repeats(self) -> Array:
        """Each row's number as often as its weight, for methods that rank individuals."""
        if self.weights is None:
            return np.arange(len(self))
        refuse_rows(
            self.response._index,
            self.weights != np.round(self.weights),
            "the weights are not whole numbers",
            "ranks and permutations need frequency weights that count individuals",
        )
        if self.weights.sum() > 1e7:
            raise ValueError("the weights add up to more than the limit of 10,000,000 individuals")
        return np.repeat(np.arange(len(self)), self.weights.astype(int))

    def facts(self) -> dict[str, Any]:
        """The opening lines of every summary."""
        reasons = ", ".join(
            f"{count:,} {reason}" for reason, count in self.dropped.items() if count
        )
        facts = {"Formula": self.formula, "Rows used": len(self), "Rows dropped": reasons or "0"}
        if self.weights is not None:
            facts["Sum of weights"] = f"{self.weights.sum():,.6g}"
        if "strata" in self.specials:
            facts["Strata"] = len(self.strata.labels)
        return facts


def from_formula(
    formula: str, data: Any, subset: Any, missing: str, weights: Any, environment: Mapping[str, Any]
) -> ModelData:
    response, terms = _parse(formula)
    table = Table(data)
    scope = Scope.gather([response, *(code for term in terms for code in term)], table, environment)
    if weights is not None:
        named = isinstance(weights, str)
        weights = table.column(weights) if named else table.aligned(weights, "weights")
    rows: Array | slice = slice(None)
    if subset is not None:
        rows = _subset_rows(subset, table)
        weights = None if weights is None else weights.iloc[rows]

    ordinary, partial = [], []
    specials: dict[str, list[tuple[str, ...]]] = {}
    for term in terms:
        calls = [(code, *call) for code in term if (call := _reserved_call(code))]
        if not calls:
            ordinary.append(term)
            continue
        code, name, node = calls[0]
        if len(term) > 1:
            raise ValueError(f"{code} cannot be part of an interaction")
        if name in _TERMS:
            partial.append(code)
        elif node.keywords or not node.args:
            raise ValueError(f"{name}() takes one or more columns and no options")
        else:
            specials.setdefault(name, []).extend((ast.unparse(arg),) for arg in node.args)
    if len(partial) > 1 or (partial and ordinary):
        raise ValueError(f"{partial[0]} must be the only predictor on the right-hand side")

    def read(code: str) -> Term:
        value = _evaluate(ast.parse(code, mode="eval").body, scope.take(rows, [code]))
        return value if isinstance(value, Term) else Observed(value, code)

    assembled = ModelData(
        " ".join(formula.split()),
        read(response),
        read(partial[0]) if partial else None,
        Design(ordinary, scope).take(rows),
        {name: Design(parts, scope).take(rows) for name, parts in specials.items()},
        _weights(weights),
    )
    outside = len(table.index) - len(table.index[rows])
    return _complete_rows(replace(assembled, dropped={"outside the subset": outside}), missing)


def from_arrays(
    endog: Any, exog: Any, missing: str, weights: Any, specials: dict[str, Any]
) -> ModelData:
    exog, specials = separate(exog, specials)
    response = endog if isinstance(endog, Term) else Observed(endog)
    index = response._index
    predictor = exog if isinstance(exog, Term) else None
    if predictor is not None and len(predictor) != len(response):
        raise ValueError(f"endog has {len(response):,} rows but exog has {len(predictor):,}")
    refuse_shuffled(response, exog, weights, *specials.values())
    design = _array_design(None if predictor is not None else exog, "x", index)
    given = {k: _array_design(v, k, index) for k, v in specials.items() if v is not None}
    right = [
        *design.aliases.values(),
        *(f"{k}({', '.join(d.aliases.values())})" for k, d in given.items()),
    ]
    formula = " + ".join([predictor._name, *right] if predictor is not None else right) or "1"
    weights = None if weights is None else _weights(as_series(weights, "weights", index))
    data = ModelData(f"{response._name} ~ {formula}", response, predictor, design, given, weights)
    return _complete_rows(data, missing)


def _array_design(values: Any, stem: str, index: pd.Index) -> Design:
    columns: dict[str, Any] = {}
    if hasattr(values, "columns"):
        table = Table(values)
        columns = {str(name): table.column(name) for name in table.names}
    elif values is not None and np.ndim(values) == 2:
        columns = {f"{stem}{j + 1}": column for j, column in enumerate(np.asarray(values).T)}
    elif values is not None:
        column = as_series(values, stem, index)
        columns = {str(column.name): column}
    aliases = {f"_{j}": name for j, name in enumerate(columns)}
    series = {
        code: as_series(columns[name], name, index).set_axis(index)
        for code, name in aliases.items()
    }
    return Design([(code,) for code in aliases], Scope(index, series), aliases).take(slice(None))


def _parse(formula: str) -> tuple[str, list[tuple[str, ...]]]:
    if not isinstance(formula, str):
        raise TypeError("the formula must be a string such as 'Interval(left, right) ~ group'")
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
        left, right = (
            [tuple(factor.code for factor in term.factors) for term in side if term.factors]
            for side in (parsed.lhs_termlist, parsed.rhs_termlist)
        )
        for term in left + right:
            for code in term:
                ast.parse(code, mode="eval")
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(
            f"cannot parse the formula; write column names that are not Python names as "
            f"Q('name'). {error}"
        ) from None
    if len(left) != 1 or len(left[0]) != 1:
        raise ValueError("the formula needs exactly one response before '~'")
    return left[0][0], right


def _reserved_call(code: str) -> tuple[str, ast.Call] | None:
    node = ast.parse(code, mode="eval").body
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
        if name in _TERMS or name in SPECIALS:
            return name, node
    return None


def _evaluate(node: ast.expr, scope: Scope, *, ranked: bool = False) -> Any:
    """Evaluates a term's arguments one by one, so that errors can name them and their rows."""
    code = ast.unparse(node)
    if call := _reserved_call(code):
        name, parts = call
        if name in SPECIALS:
            raise ValueError(f"{code} belongs on the right-hand side")
        arguments = [_evaluate(arg, scope, ranked=name == "Dominance") for arg in parts.args]
        options = {str(option.arg): _evaluate(option.value, scope) for option in parts.keywords}
        try:
            term = _TERMS[name](*arguments, **options)
        except TypeError as error:
            raise ValueError(f"cannot evaluate {code}: {error}") from None
        term._name = code
        return term
    if ranked and isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        column = as_series(_evaluate(node.operand, scope, ranked=True), code)
        return pd.Series(-ordered_values(column), scope.index, name=code)
    value = Expression(code, scope)(scope)
    if isinstance(value, Term) and len(value) != len(scope.index):
        raise ValueError(f"{code} has {len(value):,} rows where {len(scope.index):,} are expected")
    if isinstance(value, pd.Series | np.ndarray) and value.ndim == 1:
        quoted = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q"
        column = as_series(value, code, scope.index)
        return column if quoted else column.rename(code)
    return value


def _subset_rows(subset: Any, table: Table) -> Array:
    if isinstance(subset, str) or not pd.api.types.is_list_like(subset):
        raise ValueError("subset must be a boolean mask or a list of row labels")
    if pd.api.types.infer_dtype(as_series(subset, "subset")) == "boolean":
        return np.flatnonzero(table.aligned(subset, "subset").eq(True))
    unknown = pd.Index(subset).difference(table.index)
    if len(unknown):
        raise ValueError(f"subset has labels that are not in the data's index: {listing(unknown)}")
    return np.flatnonzero(table.index.isin(subset))


def _weights(column: pd.Series | None) -> Array | None:
    if column is None:
        return None
    values = finite_numbers(column)
    refuse_rows(
        column.index, values < 0, f"the weights {column.name!r} are negative", "weights count rows"
    )
    return values


def _complete_rows(data: ModelData, missing: str) -> ModelData:
    choice("missing", missing, ("drop", "raise"))
    total, counts = len(data), {"missing": 0, "with zero weight": 0}

    def drop(data: ModelData, gaps: dict[str, Array], reason: str = "missing") -> ModelData:
        bad = np.zeros(len(data), bool)
        for name, gap in gaps.items():
            if missing == "raise" and reason == "missing":
                refuse_rows(
                    data.response._index,
                    gap,
                    f"{name} is missing",
                    "fill them in or pass missing='drop'",
                )
            bad |= gap
        if bad.all():
            causes = ", ".join(name for name, gap in gaps.items() if gap.any())
            raise ValueError(
                f"no rows are left: all {total:,} are {reason} in {causes}"
                if total
                else "the data have no rows"
            )
        counts[reason] += int(bad.sum())
        return data.take(np.flatnonzero(~bad)) if bad.any() else data

    gaps = {
        term._name: term._missing for term in (data.response, data.predictor) if term is not None
    }
    for design in (data.design, *data.specials.values()):
        gaps |= {design.aliases.get(name, name): gap for name, gap in design.incomplete().items()}
    if data.weights is not None:
        gaps["the weight"] = np.isnan(data.weights)
    data = drop(data, gaps)
    if data.weights is not None:
        data = drop(data, {"the weights": data.weights == 0}, "with zero weight")
    # An expression such as log(x) can be missing where its columns are not.
    designs = (data.design, *data.specials.values())
    data = drop(
        data, {c: f.missing() for d in designs for c, f in zip(d.codes, d.factors, strict=True)}
    )
    for design in data.specials.values():
        design.check_labels(dummies=False)
    return replace(data, dropped=data.dropped | counts)
