"""Splits a formula's text into its response and its kinds of terms."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import patsy
from patsy.parse_formula import parse_formula

from .._base.warnings import DataWarning, warn
from ._spelling import DOT, Expression, add_alias, respell, tokens

#: The calls that describe a partly observed variable.
PARTIAL = ("Interval", "Surv", "Dominance", "Order", "Truncated", "cbind")
#: The calls that qualify a model without being predictors.
SPECIALS = ("strata", "cluster", "offset")
#: The calls that let covariates or effects change with time. A user's own function comes first.
CHANGING = ("episodes", "tvc")
RESERVED = PARTIAL + SPECIALS + CHANGING

#: A term, as the name of each factor in its product.
Product: TypeAlias = tuple[str, ...]


class ReservedCall(NamedTuple):
    function: str
    arguments: list[Expression]
    options: dict[str, Expression]


@dataclass
class ParsedFormula:
    response: Expression
    #: Partly ordered right-hand sides, of which there may be one.
    partial: list[Expression] = field(default_factory=list)
    ordinary: list[Product] = field(default_factory=list)
    #: By name: the factors of those terms, other than strata(), and the columns that `.` stands
    #: for. As in R, a row must have even those that are then removed.
    factors: dict[str, Expression] = field(default_factory=dict)
    #: The arguments of strata(), cluster(), offset(), episodes() and tvc(), by name.
    specials: dict[str, dict[str, Expression]] = field(default_factory=dict)
    #: By the name of each strata() that is part of an interaction: the names of its arguments.
    crossed_strata: dict[str, list[str]] = field(default_factory=dict)
    #: By name: each call of tvc().
    varying: dict[str, ReservedCall] = field(default_factory=dict)

    def add(self, term: tuple[Expression, ...], environment: Mapping[str, Any]) -> None:
        calls = [reserved_call(factor, environment) for factor in term]
        has_covariate = None in calls
        if has_covariate:
            self.ordinary.append(tuple(factor.name for factor in term))
        for factor, call in zip(term, calls, strict=True):
            if call is None:
                self.factors[factor.name] = factor
            elif len(term) > 1 and call.function != "strata":
                raise ValueError(f"{factor.name} cannot be part of an interaction")
            elif call.function in PARTIAL:
                self.partial.append(factor)
            else:
                arguments = {argument.name: argument for argument in call.arguments}
                earlier = self.specials.setdefault(call.function, {})
                _check_special(call, earlier)
                earlier |= arguments
                if call.function == "tvc":
                    self.varying[factor.name] = call
                if has_covariate:
                    self.crossed_strata[factor.name] = list(arguments)
        if self.partial and len(self.partial) + len(self.ordinary) > 1:
            name = self.partial[0].name
            raise ValueError(f"{name} must be the only predictor on the right-hand side")


def parse(
    formula: str, columns: list[Any], environment: Mapping[str, Any], weights: Any = None
) -> ParsedFormula:
    """`columns` are the data's, and `weights` is the name of one that `.` leaves out."""
    if not isinstance(formula, str):
        raise TypeError("the formula must be a string such as 'Interval(left, right) ~ group'")
    response, right = _sides(respell(formula, columns))
    parsed = ParsedFormula(response)
    try:
        response.parse()
        terms, dotted = _terms(right), []
        if (DOT, True) in _placed_tokens(right):
            factors = [factor for term in terms for factor in term]
            specials = [factor for factor in factors if reserved_call(factor, environment)]
            taken = {weights}.union(*map(_columns_read, [response, *specials]))
            dotted = [name for name in columns if name not in taken]
            terms = _terms(_with_dot(right, dotted))
        else:
            _warn_of_idle_operators(right)
        for term in terms:
            parsed.add(term, environment)
        for name in dotted:
            parsed.factors.setdefault(name, Expression.of_column(name))
        return parsed
    except ValueError as error:
        odd = [n for n in columns if isinstance(n, str) and not n.isidentifier() and " " in n]
        typed = [n for n in odd if n in formula and not any(q + n in formula for q in "'\"`")]
        if not typed:
            raise
        raise ValueError(f"{error}. For the column {typed[0]!r}, write Q({typed[0]!r})") from None


def _placed_tokens(expression: Expression) -> Iterator[tuple[str, bool]]:
    """Each token, and whether it is outside every call and index, where operators are Python's."""
    opened: list[bool] = []
    last = ""
    for token in tokens(expression.code):
        if token in "([{":
            follows_value = last.replace(".", "_").isidentifier() or last in (")", "]")
            opened.append(token != "(" or (follows_value and last != "not"))
        yield token, not any(opened)
        if token in ")]}" and opened:
            opened.pop()
        last = last if token.isspace() else token


def _with_outer(expression: Expression, old: str, new: str) -> str:
    placed = _placed_tokens(expression)
    return "".join(new if token == old and is_outer else token for token, is_outer in placed)


def _sides(whole: Expression) -> tuple[Expression, Expression]:
    """The two sides of the first `~` that follows a value, outside all parentheses."""
    spelt = tokens(whole.code)
    depth = 0
    for place, token in enumerate(spelt):
        depth += (token in "([{") - (token in ")]}")
        left = "".join(spelt[:place]).strip()
        if token == "~" and depth == 0 and left and left[-1] not in "&|+-*/=<>":
            return whole.part(left), Expression("".join(spelt[place + 1 :]), whole.aliases)
    raise ValueError("the formula needs exactly one response before '~'")


def _terms(right: Expression) -> list[tuple[Expression, ...]]:
    """The products that patsy's algebra makes of a right-hand side."""
    try:
        description = patsy.ModelDesc.from_formula("~ " + _with_outer(right, "^", "**"))
    except (patsy.PatsyError, SyntaxError) as error:
        reason = right.show(getattr(error, "message", str(error)))
        raise ValueError(
            f"cannot parse the formula ({reason}); write arithmetic inside I(), "
            "and column names that are not Python names as Q('name')"
        ) from None
    products = [term.factors for term in description.rhs_termlist if term.factors]
    return [tuple(right.part(factor.code) for factor in product) for product in products]


def _with_dot(right: Expression, columns: list[Any]) -> Expression:
    """The right-hand side with `.` written out."""
    if not columns:
        raise ValueError("'.' stands for the data's other columns, but there are none")
    aliases = dict(right.aliases)
    names = []
    for column in columns:
        is_word = isinstance(column, str) and column.replace(".", "_").isidentifier()
        if not is_word or column.startswith("."):
            names.append(f"Q({column!r})")
        else:
            is_odd = respell(column, columns).aliases
            names.append(add_alias(aliases, column, column) if is_odd else column)
    return Expression(_with_outer(right, DOT, f"({' + '.join(names)})"), aliases)


def _columns_read(expression: Expression) -> set[Any]:
    nodes = list(ast.walk(expression.parse()[1]))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    return {expression.name_at(node) for node in nodes if node not in functions}


def _warn_of_idle_operators(right: Expression) -> None:
    """``x^2`` is only x, and ``a - b`` only a. Who writes them means arithmetic."""
    text = "~ " + _with_outer(right, "^", "**")
    pending = list(parse_formula(text).args)
    while pending:
        node = pending.pop()
        pending += node.args
        if node.type not in ("-", "**") or len(node.args) != 2:
            continue
        first, second = (Expression(_text_of(part, text), right.aliases) for part in node.args)
        before = {frozenset(factor.code for factor in term) for term in _terms(first)}
        if node.type == "**" and len(before) == 1:
            message = (
                f"outside I(), {first.name}^{second.name} only crosses a term with itself; "
                f"for the power write I({first.name}^{second.name})"
            )
            if ("^", True) in _placed_tokens(right):
                raise ValueError(message)
            warn(message, DataWarning)
        elif node.type == "-":
            removed = {frozenset(factor.code for factor in term) for term in _terms(second)}
            if removed and not removed & before:
                warn(
                    f"'- {second.name}' removes a term that is not in the formula, "
                    "so it is ignored; for a difference write I(a - b)",
                    DataWarning,
                )


def _text_of(node: Any, text: str) -> str:
    """A node of patsy's tree as text. Its span leaves out parentheses at either end."""
    span = text[node.origin.start : node.origin.end]
    depth = lowest = 0
    for token in tokens(span):
        depth += (token == "(") - (token == ")")
        lowest = min(lowest, depth)
    return "(" * -lowest + span + ")" * (depth - lowest)


def called_word(call: ast.Call) -> str:
    """The name of the function or method, if it has one."""
    return getattr(call.func, "id", None) or getattr(call.func, "attr", "")


def reserved_call(expression: Expression, environment: Mapping[str, Any]) -> ReservedCall | None:
    """The parts of an expression that is a call of one of our terms."""
    source, node = expression.parse()
    if not isinstance(node, ast.Call):
        return None
    function = called_word(node)
    users_own = function in ("cbind", *CHANGING) and callable(environment.get(function))
    is_method = function in CHANGING and not isinstance(node.func, ast.Name)
    if users_own or is_method or function not in RESERVED:
        return None

    def part(argument: ast.expr) -> Expression:
        return expression.part(ast.get_source_segment(source, argument) or "")

    if any(option.arg is None for option in node.keywords):
        raise ValueError(f"cannot evaluate {expression.name}: write its options out, without **")
    options = {str(option.arg): part(option.value) for option in node.keywords}
    return ReservedCall(function, [*map(part, node.args)], options)


def _check_special(call: ReservedCall, earlier: dict[str, Expression]) -> None:
    """`earlier` has the arguments of the formula's other calls of the same function."""
    names = [argument.name for argument in call.arguments]
    if call.function == "episodes":
        if earlier or call.options or len(names) != 3 or len(set(names)) != 3:
            raise ValueError("write episodes(id, start, stop) once, with three different columns")
    elif call.function == "tvc":
        if len(names) != 1 or len(call.options) > 1 or set(call.options) - {"df", "breaks"}:
            raise ValueError("tvc() takes one covariate, and either df= or breaks=")
        if names[0] in earlier:
            raise ValueError(f"tvc({names[0]}) is given twice")
    elif call.options or not names:
        raise ValueError(
            f"{call.function}() takes one or more columns and no options; "
            "to make a level of missing values, write x.fillna(label)"
        )
