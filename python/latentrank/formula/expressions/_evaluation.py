"""Evaluates an expression on whole columns, one operation at a time.

Each operation sees only the rows in which all its operands are present, and its result is missing
in the others. So no comparison, and no function, can turn a missing value into an answer.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._base.columns import MIXED_ZONES, as_named, own_labels, series_of
from .._parsing import CHANGING, PARTIAL, SPECIALS, quoted_name
from .._spelling import Expression, tokens
from .._values import Coding, ColumnValue, Constant, Marks, Pending, Value, as_mask, either
from ..terms._terms import Term
from . import _arguments, _missing, _operators
from ._names import Names
from ._operators import OPERATORS
from ._vocabulary import (
    CARRY_MISSING,
    LOOKUPS,
    MISSING_OPTIONS,
    SEE_MISSING,
    SHORT_TRUTHS,
    is_library,
    transform_class,
)


class Evaluation:
    """One expression on one table.

    With `gaps_have_meaning`, as at the open end of an interval, the user's own functions are shown
    the missing values and trusted with them.
    """

    def __init__(
        self, expression: Expression, names: Names, *, gaps_have_meaning: bool = False
    ) -> None:
        self._expression = expression
        self._source, self._tree = expression.parse()
        self._names = names
        self._index = names.table.index
        self._gaps_have_meaning = gaps_have_meaning

    def result(self) -> ColumnValue | Constant:
        with np.errstate(all="ignore"):
            value = self._operand(self._tree)
            if isinstance(value, Pending):
                value = Constant(value.with_gaps())
        if isinstance(value, Constant) and isinstance(value.value, list | tuple | range):
            is_column = self._names.is_fitting and self._names.runs_along_rows(value.value)
            return self._from_outside(self._tree, value.value) if is_column else value
        return value

    def _code(self, node: ast.expr) -> str:
        return ast.get_source_segment(self._source, node) or ast.unparse(node)

    def _shown(self, node: ast.expr) -> str:
        whole = node is self._tree
        return self._expression.name if whole else self._expression.show(self._code(node))

    def _operand(self, node: ast.expr) -> Value:
        """The value of a node where a column is expected, so that one from outside may serve."""
        value = self._value(node)
        if not isinstance(value, Constant) or not self._names.is_fitting:
            return value
        if not isinstance(value.value, list | tuple | range) and self._names.runs_along_rows(
            value.value
        ):
            is_summary = self._code(node) in self._names.memory.learnt
            return value if is_summary else self._from_outside(node, value.value)
        return value

    def _from_outside(self, node: ast.expr, values: Any) -> ColumnValue | Constant:
        name, table = self._shown(node), self._names.table
        if np.ndim(values) == 2 and np.shape(values)[1] > 1:
            return Constant(values)  # Whoever takes a matrix knows what its columns mean.
        self._names.memory.outside = name
        return ColumnValue.of(table.aligned(values, name), self._index)

    def _value(self, node: ast.expr, *, is_lookup: bool = False) -> Value:
        """With `is_lookup`, the value is a table to index, and never a column from outside."""
        learnt = self._names.memory.learnt
        if self._code(node) in learnt:
            return Constant(learnt[self._code(node)])
        match node:
            case ast.Constant(value=value):
                return Constant(value)
            case ast.Name(id=name):
                return self._names.value(
                    self._expression.column_name(name), may_be_column=not is_lookup
                )
            case ast.Call() if quoted_name(node) is not None:
                return self._names.value(quoted_name(node), may_be_column=not is_lookup)
            case ast.Call():
                return self._call(node, is_lookup)
            case ast.Attribute():
                return self._attribute(node, is_lookup)
            case ast.Subscript():
                container = self._value(node.value, is_lookup=True)
                key = self._operand(node.slice)
                return self._step(
                    node, lambda whole, part: whole[part], [container, key], is_lookup
                )
            case ast.BinOp() | ast.BoolOp() | ast.UnaryOp():
                return self._operator(node)
            case ast.Compare(ops=tests) if all(type(test) in OPERATORS for test in tests):
                return self._comparison(node)
            case ast.List(elts=items) | ast.Tuple(elts=items) if not _has_star(items):
                kind = list if isinstance(node, ast.List) else tuple
                return self._gathered(lambda *values: kind(values), [*map(self._operand, items)])
            case ast.Slice(lower=lower, upper=upper, step=step):
                ends = [
                    Constant(None) if end is None else self._value(end)
                    for end in (lower, upper, step)
                ]
                return self._gathered(slice, ends)
        return self._as_python(node, is_lookup)

    def _gathered(self, make: Callable[..., Any], operands: list[Value]) -> Value:
        """An object that only holds its operands."""
        if all(isinstance(operand, Constant) for operand in operands):
            return Constant(make(*(operand.without(None) for operand in operands)))
        missing = either(*(operand.missing for operand in operands))
        return Pending(
            make, operands, missing, either(*(operand.undecided for operand in operands))
        )

    def _as_python(self, node: ast.expr, is_lookup: bool) -> Value:
        """Anything else, such as a comprehension, is one operation on its free names."""
        names = list(_free_names(node))
        operands: list[Value] = [
            self._names.value(self._expression.column_name(name)) for name in names
        ]
        code = compile(ast.Expression(node), "<formula>", "eval")

        def run(*values: Any) -> Any:
            return eval(code, dict(zip(names, values, strict=True)))

        return self._step(node, run, operands, is_lookup)

    def _attribute(self, node: ast.Attribute, is_lookup: bool) -> Value:
        root = node.value
        while isinstance(root, ast.Attribute):
            root = root.value
        if isinstance(root, ast.Name) and not self._names.is_known(
            self._expression.column_name(root.id)
        ):
            table = self._names.table
            dotted = table.near(root.id) is None
            raise ValueError(table.not_found(self._shown(node) if dotted else root.id))
        owner = self._value(node.value, is_lookup=node.attr in ("loc", "iloc", "get"))
        if node.attr == "dt" and isinstance(owner, ColumnValue) and _has_mixed_zones(owner.data):
            raise ValueError(
                f"{owner.data.name!r} has dates with several offsets, so it has no one local time; "
                "convert it first with pandas.to_datetime(column, utc=True).dt.tz_convert(zone)"
            )
        return self._step(node, lambda value: getattr(value, node.attr), [owner], is_lookup)

    def _operator(self, node: ast.BinOp | ast.BoolOp | ast.UnaryOp) -> Value:
        if isinstance(node, ast.UnaryOp):
            operand = self._operand(node.operand)
            if isinstance(operand, Constant):
                return self._as_python(node, False)
            if isinstance(node.op, ast.UAdd):
                return operand
            is_minus = isinstance(node.op, ast.USub)
            return self._step(
                node, _operators.reversal if is_minus else _operators.negation, [operand]
            )

        parts = node.values if isinstance(node, ast.BoolOp) else [node.left, node.right]
        operands = [self._operand(part) for part in parts]
        function = OPERATORS[type(node.op)]
        if all(isinstance(operand, Constant) for operand in operands):
            return self._step(node, lambda *values: reduce(function, values), operands)
        if isinstance(node.op, ast.BitAnd | ast.BitOr | ast.And | ast.Or):
            return reduce(partial(self._logic, node, function), operands)
        if isinstance(node.op, ast.Pow) and "^" in tokens(self._expression.code):
            return self._step(node, _operators.caret, operands)
        return self._step(node, partial(_operators.arithmetic, function), operands)

    def _logic(self, node: ast.expr, function: Callable[..., Any], a: Value, b: Value) -> Value:
        return self._guarded(
            node,
            _missing.logic,
            function,
            a,
            b,
            isinstance(node, ast.BinOp),
            self._index,
            self._shown(node),
        )

    def _comparison(self, node: ast.Compare) -> Value:
        """``a < b < c`` is ``a < b`` and ``b < c``."""
        operands = [self._operand(part) for part in (node.left, *node.comparators)]
        tests = [
            self._step(node, partial(_operators.compare, OPERATORS[type(test)]), [a, b])
            for test, a, b in zip(node.ops, operands, operands[1:], strict=False)
        ]
        return reduce(partial(self._logic, node, OPERATORS[ast.And]), tests)

    def _call(self, node: ast.Call, is_lookup: bool) -> Value:
        word = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
        if (
            isinstance(node.func, ast.Name)
            and word in PARTIAL + SPECIALS + CHANGING
            and not self._names.is_known(word)
        ):
            raise ValueError(
                f"{self._shown(node)} must be a term of its own, not part of an expression"
            )
        if _has_star(node.args) or any(option.arg is None for option in node.keywords):
            return self._as_python(node, is_lookup)
        callee = (
            self._names.function(word)
            if isinstance(node.func, ast.Name)
            else self._value(node.func)
        )
        function = callee.value if isinstance(callee, Constant) else None
        if function is np.select and (choices := _as_choices(node)) is not None:
            return self._value(choices)
        if function is patsy.builtins.scale and word == "scale":
            _arguments.check_scale(node)
        read = partial(self._value, is_lookup=True) if word in LOOKUPS else self._operand
        arguments = [read(argument) for argument in node.args]
        options = {str(option.arg): self._option(option.value) for option in node.keywords}
        operands = [callee, *arguments, *options.values()]

        def call(target: Callable[..., Any], *values: Any) -> Any:
            positional, named = values[: len(arguments)], values[len(arguments) :]
            return target(*positional, **dict(zip(options, named, strict=True)))

        if function is patsy.builtins.I and len(arguments) == 1:
            return arguments[0]
        is_users = function is not None and not is_library(function)
        if not is_users:
            operands = self._guarded(node, _arguments.prepared, word, operands)
        if (
            transform_class(function) is not None
            and arguments
            and isinstance(arguments[0], ColumnValue)
        ):
            return self._transformed(node, call, operands)
        if is_users:
            return self._step(node, call, operands, is_lookup, sees_missing=self._gaps_have_meaning)

        is_method_choice = word in ("where", "mask") and function is None and arguments
        if is_method_choice or (function is np.where and len(arguments) == 3):
            return self._choice(node, call, operands, word)
        if self._sees_missing(word, options):
            return self._step(node, call, operands, is_lookup, sees_missing=True)
        run = call if word in LOOKUPS else partial(_arguments.numeric_call, call)
        return self._step(node, run, operands, is_lookup)

    def _sees_missing(self, word: str, options: Collection[str]) -> bool:
        if word in SEE_MISSING or MISSING_OPTIONS.intersection(options):
            return True
        words = {part for token in tokens(self._expression.code) for part in token.split(".")}
        return word in CARRY_MISSING and bool(words & {*SEE_MISSING, "nan"})

    def _option(self, node: ast.expr) -> Value:
        if (
            isinstance(node, ast.Name)
            and node.id in SHORT_TRUTHS
            and not self._names.is_known(node.id)
        ):
            return Constant(SHORT_TRUTHS[node.id])
        return self._value(node, is_lookup=True)

    def _choice(
        self, node: ast.Call, call: Callable[..., Any], operands: list[Value], word: str
    ) -> Value:
        """``np.where(condition, a, b)``, ``a.where(condition, b)`` or ``b.mask(condition, a)``."""
        callee, condition, *branches = operands
        if isinstance(callee, Pending):
            branches = [callee.operands[0], *branches, Constant(np.nan)][:2]
        if not isinstance(condition, ColumnValue) or len(branches) != 2:
            return self._step(node, call, operands)
        known = Constant(self._guarded(node, _missing.decided, condition, self._index))
        given = [callee, known, *operands[2:]]
        values = [operand.with_gaps() for operand in given]
        result = self._cells(node, self._guarded(node, call, *values), None)
        if result is None:
            raise ValueError(f"cannot evaluate {self._shown(node)!r}: it is not a column")
        return _missing.chosen(result, condition, *(branches[::-1] if word == "mask" else branches))

    def _transformed(
        self, node: ast.Call, call: Callable[..., Any], operands: list[Value]
    ) -> Value:
        """A call that learns from the whole column when fitting, and remembers afterwards."""
        callee, *given = operands
        kind = transform_class(callee.without(None))
        assert kind is not None
        infinite = None
        if not getattr(kind, "takes_labels", False):
            given = [self._guarded(node, _arguments.on_one_scale, operand) for operand in given]
            infinite = either(*(_arguments.infinite_rows(operand) for operand in given))
        skipped = either(infinite, *(operand.missing for operand in given))
        values = [operand.without(skipped) for operand in given]

        key = f"transform {self._code(node)}"
        learnt = self._names.memory.learnt
        if as_mask(skipped, len(self._index)).all():
            return ColumnValue.of(
                series_of(np.empty(0), self._index[:0], self._shown(node)), self._index, skipped
            )
        if key not in learnt:
            transform = kind()
            self._guarded(node, call, transform.memorize_chunk, *values)
            self._guarded(node, transform.memorize_finish)
            learnt[key] = transform
        result = self._cells(
            node, self._guarded(node, call, learnt[key].transform, *values), skipped
        )
        if result is None:
            raise ValueError(f"cannot evaluate {self._shown(node)!r}: it is not a column")
        return result if infinite is None else _arguments.infinite_again(result, infinite)

    def _step(
        self,
        node: ast.expr,
        function: Callable[..., Any],
        operands: list[Value],
        is_lookup: bool = False,
        *,
        sees_missing: bool = False,
    ) -> Value:
        """One operation, on the rows where its operands are present unless it `sees_missing`."""
        skipped = undecided = None
        if sees_missing:
            values = [operand.with_gaps() for operand in operands]
        else:
            skipped = either(*(operand.missing for operand in operands))
            undecided = either(*(operand.undecided for operand in operands))
            values = [operand.without(skipped) for operand in operands]
        result = self._guarded(node, function, *values)
        if all(isinstance(operand, Constant) for operand in operands):
            return Constant(result)

        is_table = (
            is_lookup and isinstance(result, pd.Series) and not self._follows(result, skipped)
        )
        cells = None if is_table else self._cells(node, result, skipped)
        if cells is not None:
            is_condition = not cells.is_block and cells.data.dtype.kind == "b"
            return replace(cells, undecided=cells.missing if is_condition else undecided)
        if _is_summary(result):
            self._names.memory.learnt[self._code(node)] = result
            return Constant(result)
        return Pending(function, operands, skipped, undecided)

    def _rows(self, skipped: Marks) -> pd.Index:
        return self._index if skipped is None else self._index[~skipped]

    def _follows(self, result: Any, skipped: Marks) -> bool:
        return bool(result.index.equals(self._rows(skipped)))

    def _cells(self, node: ast.expr, result: Any, skipped: Marks) -> ColumnValue | None:
        """The result of an operation as a column or a block, if it has the rows it was given."""
        coding = None
        if hasattr(result, "contrast") and hasattr(result, "levels"):  # It is patsy's C().
            levels = None if result.levels is None else list(result.levels)
            coding, result = Coding(levels, result.contrast), result.data
        rows, name = self._rows(skipped), self._shown(node)
        is_array = hasattr(result, "shape") or isinstance(result, list)
        if not is_array or hasattr(result, "ngroups") or np.shape(result)[:1] != (len(rows),):
            return None
        labels = own_labels(result)
        if labels is not None and not labels.equals(rows) and _same_labels(labels, rows):
            raise ValueError(
                f"{name} has the data's row labels in another order, "
                "so its rows cannot be matched; "
                "compute it beforehand, as a column of the data"
            )
        if np.ndim(result) == 2 and np.shape(result)[1] > 1:
            return ColumnValue.of(
                self._guarded(node, np.asarray, result, float), self._index, skipped
            )
        column = as_named(result, name, rows)
        return ColumnValue.of(column, self._index, skipped, coding=coding)

    def _guarded(self, node: ast.expr, function: Callable[..., Any], *values: Any) -> Any:
        try:
            return function(*values)
        except Warning:  # The user has turned warnings into errors.
            raise
        except Exception as error:
            for part in ast.walk(node):
                if isinstance(part, ast.Name) and part is not getattr(node, "func", None):
                    self._names.refuse_misspelt(part.id)
            raise ValueError(f"cannot evaluate {self._shown(node)!r}: {error}") from error


def _as_choices(node: ast.Call) -> ast.expr | None:
    """``np.select([p, q], [a, b], c)`` as ``np.where(p, a, np.where(q, b, c))``."""
    defaults = [*node.args[2:], *(option.value for option in node.keywords), ast.Constant(0)]
    match node.func, node.args[:2]:
        case ast.Attribute(value=module), [ast.List(elts=conditions), ast.List(elts=choices)] if (
            len(conditions) == len(choices)
        ):
            where = ast.copy_location(ast.Attribute(module, "where", ast.Load()), node.func)
            result = defaults[0]
            for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
                result = ast.copy_location(ast.Call(where, [condition, choice, result], []), node)
            return result
    return None


def _is_summary(result: Any) -> bool:
    """Whether an operation on columns gave a finished value, such as a mean or some quantiles."""
    if isinstance(result, list | tuple):
        return all(map(pd.api.types.is_scalar, result))
    finished = np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray | dict
    return not isinstance(result, Term) and (
        pd.api.types.is_scalar(result) or isinstance(result, finished)
    )


def _same_labels(first: pd.Index, second: pd.Index) -> bool:
    return first.nlevels == second.nlevels and bool(
        first.isin(second).all() and second.isin(first).all()
    )


def _has_mixed_zones(column: Any) -> bool:
    zone = getattr(column.dtype, "tz", None)
    return zone is not None and str(zone) == str(MIXED_ZONES)


def _has_star(nodes: list[ast.expr]) -> bool:
    return any(isinstance(node, ast.Starred) for node in nodes)


def _free_names(node: ast.expr) -> set[str]:
    """The names that a piece of code reads and does not itself bind."""
    parts = list(ast.walk(node))
    names = [part for part in parts if isinstance(part, ast.Name)]
    bound = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    bound |= {part.arg for part in parts if isinstance(part, ast.arg)}
    return {name.id for name in names} - bound
