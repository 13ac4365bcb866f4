"""Evaluates an expression on whole columns, one operation at a time.

Each operation sees only the rows in which all its operands are present, and its result is missing
in the others. So no comparison, and no function, can turn a missing value into an answer.
"""

import ast
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._base.aliases import Array
from ..._base.columns import as_named, is_shuffled, own_labels, series_of
from ..._core import LimitError
from .._parsing import RESERVED, called_word
from .._spelling import Expression, tokens
from .._values import NO_ROWS, Coding, ColumnValue, Constant, Pending, Value, either
from . import _operators
from ._names import SHORT_TRUTHS, Names
from ._operators import OPERATORS
from ._transforms import transform_class

#: These deal with missing values themselves, and so are shown them.
SEE_MISSING = {
    *("isna", "isnull", "isnan", "isnat", "notna", "notnull", "isfinite"),
    *("fillna", "nan_to_num", "combine_first", "replace", "ffill", "bfill", "interpolate"),
    *("fmax", "fmin", "nanmax", "nanmin", "nanmean", "nanmedian", "nansum"),
    *("len", "shift", "diff"),
}
#: Options that say what to do with missing values.
MISSING_OPTIONS = {"na", "fill_value", "skipna"}
#: Methods whose argument is a table to look values up in, and not a column.
LOOKUPS = {"map", "isin", "replace"}
#: These only pass values along. They are shown missing ones if the expression deals with any.
CARRY_MISSING = {"transform", "apply", "map", "agg", "array", "column_stack", "stack", "concat"}


class Evaluation:
    """One expression on one table.

    With `gaps_have_meaning`, as at the open end of an interval, the user's own functions are shown
    the missing values and trusted with them.
    """

    def __init__(self, expression: Expression, names: Names, gaps_have_meaning: bool) -> None:
        self._expression = expression
        self._source, self._tree = expression.parse()
        self._names = names
        self._learnt = names.memory.learnt
        self._index = names.table.index
        self._gaps_have_meaning = gaps_have_meaning
        #: The nodes that stand where a table to look values up in is expected.
        self._lookups: set[ast.expr] = set()

    def result(self) -> ColumnValue | Constant:
        with np.errstate(all="ignore"):
            value = self._operand(self._tree)
            if isinstance(value, Pending):
                with self._blaming(self._tree):
                    if getattr(value.operands[0], "value", None) is np.where:
                        raise ValueError("it gives row numbers; write np.where(condition, a, b)")
                    value = Constant(value.with_gaps())
        if isinstance(value, Constant) and isinstance(value.value, list | tuple | range):
            return self._from_outside(self._tree, value)
        return value

    def _code(self, node: ast.expr) -> str:
        return ast.get_source_segment(self._source, node) or ast.unparse(node)

    def _shown(self, node: ast.expr) -> str:
        whole = node is self._tree
        return self._expression.name if whole else self._expression.show(self._code(node))

    def _operand(self, node: ast.expr) -> Value:
        """The value of a node where a column is expected, so that one from outside may serve."""
        value = self._value(node)
        if not isinstance(value, Constant) or isinstance(value.value, list | tuple | range):
            return value
        is_summary = self._code(node) in self._learnt
        return value if is_summary else self._from_outside(node, value)

    def _from_outside(self, node: ast.expr, constant: Constant) -> ColumnValue | Constant:
        """A constant as a column, if it has an entry for each row that is being fitted."""
        name, values = self._shown(node), constant.value
        if not self._names.is_fitting or not self._names.runs_along_rows(values):
            return constant
        if _is_matrix(values):
            return constant  # Whoever takes a matrix knows what its columns mean.
        self._names.memory.outside = name
        return ColumnValue.of(self._names.table.aligned(values, name), self._index)

    def _lookup(self, node: ast.expr) -> Value:
        """The value of a node that is a table to index, and never a column from outside."""
        self._lookups.add(node)
        return self._value(node)

    def _value(self, node: ast.expr) -> Value:
        if self._code(node) in self._learnt:
            return Constant(self._learnt[self._code(node)])
        name = self._expression.name_at(node)
        if name is not None:
            return self._names.value(name, may_be_column=node not in self._lookups)
        match node:
            case ast.Constant(value=value):
                return Constant(value)
            case ast.Call():
                return self._call(node)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Subscript():
                operands = [self._lookup(node.value), self._operand(node.slice)]
                return self._step(node, lambda whole, part: whole[part], operands)
            case ast.UnaryOp():
                return self._unary(node)
            case ast.BinOp() | ast.BoolOp():
                return self._binary(node)
            case ast.Compare(ops=tests) if all(type(test) in OPERATORS for test in tests):
                return self._comparison(node)
            case ast.List(elts=items) | ast.Tuple(elts=items) if not _has_star(items):
                kind = list if isinstance(node, ast.List) else tuple
                return _gathered(lambda *values: kind(values), [*map(self._operand, items)])
            case ast.Slice():
                ends = node.lower, node.upper, node.step
                return _gathered(slice, [self._value(end or ast.Constant(None)) for end in ends])
        return self._as_python(node)

    def _as_python(self, node: ast.expr) -> Value:
        """Anything else, such as a comprehension, is one operation on its free names."""
        names = list(_free_names(node))
        columns = map(self._expression.column_name, names)
        code = compile(ast.Expression(node), "<formula>", "eval")

        def run(*values: Any) -> Any:
            return eval(code, dict(zip(names, values, strict=True)))

        return self._step(node, run, [*map(self._names.value, columns)])

    def _attribute(self, node: ast.Attribute) -> Value:
        root = node.value
        while isinstance(root, ast.Attribute):
            root = root.value
        if isinstance(root, ast.Name) and not self._names.is_known(self._expression.name_at(root)):
            table = self._names.table
            dotted = table.near(root.id) is None
            raise ValueError(table.not_found(self._shown(node) if dotted else root.id))
        read = self._lookup if node.attr in ("loc", "iloc", "get") else self._value
        owner = read(node.value)
        if node.attr == "dt" and isinstance(owner, ColumnValue):
            _operators.refuse_mixed_zones(owner.data)
        return self._step(node, lambda value: getattr(value, node.attr), [owner])

    def _unary(self, node: ast.UnaryOp) -> Value:
        operand = self._operand(node.operand)
        if isinstance(operand, Constant):
            return self._as_python(node)
        if isinstance(node.op, ast.UAdd):
            return operand
        function = _operators.reversal if isinstance(node.op, ast.USub) else _operators.negation
        return self._step(node, function, [operand])

    def _binary(self, node: ast.BinOp | ast.BoolOp) -> Value:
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
        may_be_bits = isinstance(node, ast.BinOp)
        with self._blaming(node):
            return _operators.logic(function, a, b, may_be_bits, self._index, self._shown(node))

    def _comparison(self, node: ast.Compare) -> Value:
        """``a < b < c`` is ``a < b`` and ``b < c``."""
        operands = [self._operand(part) for part in (node.left, *node.comparators)]
        tests = [
            self._step(node, partial(_operators.compare, OPERATORS[type(test)]), [a, b])
            for test, a, b in zip(node.ops, operands, operands[1:], strict=False)
        ]
        return reduce(partial(self._logic, node, OPERATORS[ast.And]), tests)

    def _call(self, node: ast.Call) -> Value:
        word, is_plain = called_word(node), isinstance(node.func, ast.Name)
        if is_plain and word in RESERVED and not self._names.is_known(word):
            raise ValueError(
                f"{self._shown(node)} must be a term of its own, not part of an expression"
            )
        if _has_star(node.args) or any(option.arg is None for option in node.keywords):
            return self._as_python(node)
        callee = self._names.function(word) if is_plain else self._value(node.func)
        function = callee.value if isinstance(callee, Constant) else None
        if function is np.select and (choices := _as_choices(node)) is not None:
            return self._value(choices)
        if function is patsy.builtins.scale and word == "scale":
            _operators.check_scale(node)
        read = self._lookup if word in LOOKUPS else self._operand
        arguments = [read(argument) for argument in node.args]
        options = {str(option.arg): self._option(option.value) for option in node.keywords}
        operands = [callee, *arguments, *options.values()]

        def call(target: Callable[..., Any], *values: Any) -> Any:
            positional, named = values[: len(arguments)], values[len(arguments) :]
            return target(*positional, **dict(zip(options, named, strict=True)))

        if function is patsy.builtins.I and len(arguments) == 1:
            return arguments[0]
        is_users = function is not None and not _operators.is_library(function)
        if not is_users:
            with self._blaming(node):
                operands = _operators.prepared(word, operands)
        kind = transform_class(function)
        if kind is not None and arguments and isinstance(arguments[0], ColumnValue):
            return self._transformed(node, call, kind, operands[1:])
        if is_users:
            return self._step(node, call, operands, sees_missing=self._gaps_have_meaning)

        is_method_choice = word in ("where", "mask") and function is None and arguments
        if is_method_choice or (function is np.where and len(arguments) == 3):
            return self._choice(node, call, operands, word)
        if self._sees_missing(word, options):
            return self._step(node, call, operands, sees_missing=True)
        run = call if word in LOOKUPS else partial(_operators.numeric_call, call)
        return self._step(node, run, operands)

    def _sees_missing(self, word: str, options: Collection[str]) -> bool:
        if word in SEE_MISSING or MISSING_OPTIONS.intersection(options):
            return True
        words = {part for token in tokens(self._expression.code) for part in token.split(".")}
        return word in CARRY_MISSING and bool(words & {*SEE_MISSING, "nan"})

    def _option(self, node: ast.expr) -> Value:
        word = getattr(node, "id", None)
        if word in SHORT_TRUTHS and not self._names.is_known(word):
            return Constant(SHORT_TRUTHS[word])
        return self._lookup(node)

    def _choice(
        self, node: ast.Call, call: Callable[..., Any], operands: list[Value], word: str
    ) -> Value:
        """``np.where(condition, a, b)``, ``a.where(condition, b)`` or ``b.mask(condition, a)``.

        It is missing where its condition is, or the value chosen is.
        """
        callee, condition, *branches = operands
        if isinstance(callee, Pending):
            branches = [callee.operands[0], *branches, Constant(np.nan)][:2]
        if not isinstance(condition, ColumnValue) or len(branches) != 2:
            return self._step(node, call, operands)
        with self._blaming(node):
            is_true = _operators.filled(condition, len(self._index)) != 0
            decided = Constant(series_of(is_true, self._index, "condition"))
            chosen = call(*(operand.with_gaps() for operand in (callee, decided, *operands[2:])))
        result = self._column(node, chosen, NO_ROWS)
        if_true, if_false = reversed(branches) if word == "mask" else branches
        missing = condition.missing | np.where(is_true, if_true.missing, if_false.missing)

        # A condition on a column that is itself a choice, and missing, leaves that column's gap.
        undecided = np.where(is_true, if_true.undecided, if_false.undecided)
        undecided |= condition.missing & ~if_true.missing & ~if_false.missing
        return replace(result, missing=result.missing | missing, undecided=undecided)

    def _transformed(
        self, node: ast.Call, call: Callable[..., Any], kind: type, given: list[Value]
    ) -> Value:
        """A call that learns from the whole column when fitting, and remembers afterwards."""
        key, infinite = f"transform {self._code(node)}", NO_ROWS
        with self._blaming(node):
            if not getattr(kind, "takes_labels", False):
                given = [*map(_operators.on_one_scale, given)]
                columns = [v for v in given if isinstance(v, ColumnValue) and not v.is_block]
                infinite = either(np.isinf(column.with_gaps().to_numpy()) for column in columns)
            skipped = infinite | either(operand.missing for operand in given)
            if skipped.all():
                return self._column(node, np.empty(0), skipped)
            values = [operand.without(skipped) for operand in given]
            if key not in self._learnt:
                self._learnt[key] = kind()
                call(self._learnt[key].memorize_chunk, *values)
                self._learnt[key].memorize_finish()
            transformed = call(self._learnt[key].transform, *values)
        result = self._column(node, transformed, skipped)
        if not infinite.any():
            return result
        # Infinite values were kept from the transform. They stay infinite, to be refused if used.
        spread = result.with_gaps().copy()  # Under pandas 3 it may be read-only.
        spread[infinite] = np.inf
        return ColumnValue.of(spread, self._index)

    def _step(
        self,
        node: ast.expr,
        function: Callable[..., Any],
        operands: list[Value],
        sees_missing: bool = False,
    ) -> Value:
        """One operation, on the rows where its operands are present unless it `sees_missing`."""
        skipped = undecided = NO_ROWS
        if sees_missing:
            values = [operand.with_gaps() for operand in operands]
        else:
            skipped = either(operand.missing for operand in operands)
            undecided = either(operand.undecided for operand in operands)
            values = [operand.without(skipped) for operand in operands]
        with self._blaming(node):
            result = function(*values)
        if all(isinstance(operand, Constant) for operand in operands):
            return Constant(result)

        cells = self._cells(node, result, skipped)
        if cells is not None:
            is_condition = cells.data.dtype.kind == "b"
            return replace(cells, undecided=cells.missing if is_condition else undecided)
        if _is_summary(result):
            self._learnt[self._code(node)] = result
            return Constant(result)
        return Pending(function, operands, skipped, undecided)

    def _column(self, node: ast.expr, result: Any, skipped: Array) -> ColumnValue:
        cells = self._cells(node, result, skipped)
        if cells is None:
            raise ValueError(f"cannot evaluate {self._shown(node)!r}: it is not a column")
        return cells

    def _cells(self, node: ast.expr, result: Any, skipped: Array) -> ColumnValue | None:
        """The result of an operation as a column or a block, if it has the rows it was given."""
        rows = self._index[~skipped] if skipped.any() else self._index
        may_be_table = node in self._lookups and isinstance(result, pd.Series)
        if may_be_table and not result.index.equals(rows):
            return None
        coding = None
        if hasattr(result, "contrast") and hasattr(result, "levels"):  # It is patsy's C().
            levels = None if result.levels is None else list(result.levels)
            coding, result = Coding(levels, result.contrast), result.data
        is_array = hasattr(result, "shape") or isinstance(result, list)
        if not is_array or hasattr(result, "ngroups") or np.shape(result)[:1] != (len(rows),):
            return None
        labels, name = own_labels(result), self._shown(node)
        if labels is not None and is_shuffled(labels, rows) and is_shuffled(rows, labels):
            raise ValueError(
                f"{name} has the data's row labels in another order, so its rows cannot be "
                "matched; compute it beforehand, as a column of the data"
            )
        if _is_matrix(result):
            with self._blaming(node):
                return ColumnValue.of(np.asarray(result, float), self._index, skipped)
        return ColumnValue.of(as_named(result, name, rows), self._index, skipped, coding=coding)

    @contextmanager
    def _blaming(self, node: ast.expr) -> Iterator[None]:
        """Turns any error into one that names this part of the expression."""
        try:
            yield
        except Warning:  # The user has turned warnings into errors.
            raise
        except Exception as error:
            for part in ast.walk(node):
                if isinstance(part, ast.Name) and part is not getattr(node, "func", None):
                    self._names.refuse_misspelt(part.id)
            kind = LimitError if isinstance(error, LimitError) else ValueError
            raise kind(f"cannot evaluate {self._shown(node)!r}: {error}") from error


def _gathered(make: Callable[..., Any], operands: list[Value]) -> Value:
    """An object that only holds its operands."""
    missing = either(operand.missing for operand in operands)
    pending = Pending(make, operands, missing, either(operand.undecided for operand in operands))
    is_constant = all(isinstance(operand, Constant) for operand in operands)
    return Constant(pending.with_gaps()) if is_constant else pending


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
    return pd.api.types.is_scalar(result) or isinstance(result, finished)


def _is_matrix(values: Any) -> bool:
    return np.ndim(values) == 2 and np.shape(values)[1] > 1


def _has_star(nodes: list[ast.expr]) -> bool:
    return any(isinstance(node, ast.Starred) for node in nodes)


def _free_names(node: ast.expr) -> set[str]:
    """The names that a piece of code reads and does not itself bind."""
    parts = list(ast.walk(node))
    names = [part for part in parts if isinstance(part, ast.Name)]
    bound = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    bound |= {part.arg for part in parts if isinstance(part, ast.arg)}
    return {name.id for name in names} - bound
