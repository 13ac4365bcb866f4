"""Turns R's spelling of a formula into Python's, or says what ours is."""

import ast
import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

from .._base.storage import Stored

_TOKEN = re.compile(
    r"""
    '(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*" | `[^`]*`    # text in quotes
    | (?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+|L\b)?         # a number
    | [^\W\d][\w.]*                                    # a name, with any dots
    | != | && | \|\| | \*\* | %[a-z/]*% | \s+ | .
    """,
    re.VERBOSE | re.DOTALL,
)
_ALIAS = re.compile(r"\b_name\d+_\b")
_PYTHON_WORDS = {"and", "or", "not", "in", "is", "if", "else", "for", "None", "True", "False"}
#: R's operators and names that Python cannot parse, and what stands for them.
_IN_PYTHON = {
    "!": " not ",
    "&&": "&",
    "||": "|",
    "%%": "%",
    "%/%": "//",
    "as.factor": "factor",
    "Boundary.knots": "Boundary_knots",
}
#: What stands for R's dot, "all other columns", so that no attribute's dot is taken for it.
DOT = "_other_columns_"

#: For R's words that are not honoured: what to write instead.
OUR_SPELLING = {
    "%in%": "x.isin([...])",
    "$": "the column's name alone",
    "as.character": "C(x)",
    "as.integer": "x.astype(int), or for a duration x.dt.days",
    "as.logical": "x != 0",
    "as.numeric": "x.astype(float), or for a duration x.dt.days",
    "coalesce": "x.fillna(value)",
    "cut": "pd.cut(x, bins)",
    "findInterval": "pd.cut(x, bins, right=False)",
    "floor": "np.floor(x)",
    "ceiling": "np.ceil(x)",
    "frailty": "cluster(g) for errors that allow for dependence, or strata(g)",
    "frailty.gamma": "cluster(g) for errors that allow for dependence, or strata(g)",
    "frailty.gaussian": "cluster(g) for errors that allow for dependence, or strata(g)",
    "ifelse": "np.where(condition, a, b)",
    "interaction": "a:b",
    "is.na": "x.isna()",
    "log1p": "np.log1p(x)",
    "mean": "x.mean()",
    "median": "x.median()",
    "nsk": "ns(x, df=4)",
    "ordered": "factor(x, ordered=TRUE)",
    "pmax": "np.maximum(a, b)",
    "pmin": "np.minimum(a, b)",
    "pspline": "ns(x, df=4), which is not penalised",
    "quantile": "x.quantile(q)",
    "rcs": "ns(x, df=4)",
    "ridge": "the columns themselves, which are not penalised",
    "s": "ns(x, df=4), which is not penalised",
    "sd": "x.std()",
    "strat": "strata(g)",
    "tt": "x * strata(period) on rows split at the periods, with Surv(start, stop, event)",
}


def not_honoured(word: str) -> ValueError:
    shown = word if word[0] in "%$" else f"{word}()"
    return ValueError(f"R's {shown} is not honoured here; write {OUR_SPELLING[word]}")


@dataclass(frozen=True)
class Expression(Stored):
    """A piece of a formula. Names that Python cannot parse have an alias in its `code`."""

    code: str
    #: By alias: the column that it stands for, and how it is shown.
    aliases: dict[str, tuple[Any, str]]

    @classmethod
    def of_column(cls, name: Any) -> Self:
        return cls("_name0_", {"_name0_": (name, str(name))})

    @property
    def name(self) -> str:
        return self.show(self.code)

    def show(self, code: str) -> str:
        """Part of the code, as the user wrote it."""
        return _ALIAS.sub(lambda alias: self.aliases.get(alias[0], ("", alias[0]))[1], code)

    def column_name(self, identifier: str) -> Any:
        return self.aliases.get(identifier, (identifier,))[0]

    def name_at(self, node: ast.AST) -> Any:
        """The column or variable that a node names, as ``x`` and ``Q('x')`` do; or else None."""
        match node:
            case ast.Name(id=identifier):
                return self.column_name(identifier)
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
                return name
        return None

    def part(self, code: str) -> Self:
        used = {alias: self.aliases[alias] for alias in self.aliases if alias in code}
        return type(self)(code.strip(), used)

    def parse(self) -> tuple[str, ast.expr]:
        """The code as Python, and its tree. `^` is a power, and R's precedence holds if it must."""
        source = _replace_tokens(self.code, {"^": "**"})
        try:
            tree = ast.parse(source, mode="eval").body
            if not _needs_r_precedence(source, tree):
                return source, tree
        except SyntaxError:
            pass
        source = _replace_tokens(source, {"&": " and ", "|": " or "})
        try:
            return source, ast.parse(source, mode="eval").body
        except SyntaxError as error:
            remedy = "write column names that are not Python names as Q('name')"
            if re.search(r"\d\s*:\s*\d", source):
                remedy = "write R's 1:3 as c(1, 2, 3)"
            raise ValueError(f"cannot parse {self.name!r} ({error.msg}); {remedy}") from None


def tokens(text: str) -> list[str]:
    return _TOKEN.findall(text)


def _replace_tokens(text: str, replacements: dict[str, str]) -> str:
    return "".join(replacements.get(token, token) for token in tokens(text)).strip()


def _needs_r_precedence(source: str, tree: ast.expr) -> bool:
    """Whether `&` or `|` stands beside a comparison or a negation, without parentheses.

    Python would read ``a == 2 | b`` as ``a == (2 | b)``. A mask of bits, ``a & 4 > 0``, is let be.
    """

    def is_bare_logic(operand: ast.expr) -> bool:
        if not (isinstance(operand, ast.BinOp) and isinstance(operand.op, ast.BitAnd | ast.BitOr)):
            return False
        line = source.encode()
        opened = line[: operand.col_offset].rstrip().endswith(b"(")
        return not (opened and line[operand.end_col_offset :].lstrip().startswith(b")"))

    for node in ast.walk(tree):
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return True
        if isinstance(node, ast.Compare):
            is_mask = isinstance(getattr(node.left, "right", None), ast.Constant)
            operands = node.comparators if is_mask else [node.left, *node.comparators]
            if any(map(is_bare_logic, operands)):
                return True
    return False


def respell(formula: str, columns: Collection[Any]) -> Expression:
    """The formula on one line, with R's operators and names in a form that Python can read."""
    aliases: dict[str, tuple[Any, str]] = {}
    spelt = tokens(formula)
    words = ["", *(token for token in spelt if not token.isspace()), ""]
    neighbours = zip(words, words[2:], strict=False)
    pieces = []
    for token in spelt:
        if token.isspace():
            pieces.append(" ")
            continue
        before, after = next(neighbours)
        column, rest = _odd_column(token, before, after, columns)
        if column is not None:
            pieces.append(add_alias(aliases, column, token.removesuffix(rest)) + rest)
        elif token in OUR_SPELLING and (token[0] in "%$" or "." in token):
            raise not_honoured(token)
        elif token == "." and before in ("~", "+", "-", "*", "/", ":", "("):
            pieces.append(DOT)
        elif token[0].isdigit():
            pieces.append(token.removesuffix("L"))
        else:
            pieces.append(_IN_PYTHON.get(token, token))
    return Expression("".join(pieces).strip(), aliases)


def add_alias(aliases: dict[str, tuple[Any, str]], column: Any, shown: str) -> str:
    """The alias of a column, which is entered in `aliases` if it is new."""
    known = (alias for alias, (name, _) in aliases.items() if name == column)
    alias = next(known, f"_name{len(aliases)}_")
    aliases.setdefault(alias, (column, shown))
    return alias


def _odd_column(
    token: str, before: str, after: str, columns: Collection[Any]
) -> tuple[str | None, str]:
    """The column with which `token` begins, if Python cannot name it, and the rest of the token."""
    if token.startswith("`"):
        return token.strip("`"), ""
    if before == "." or not re.match(r"[^\W\d]", token):
        return None, ""
    parts = token.split(".")
    for count in range(len(parts), 0, -1):
        name = ".".join(parts[:count])
        is_call = count == len(parts) and after == "("
        if name not in columns or is_call:
            continue
        is_lambda = name == "lambda" and (after == ":" or after.isidentifier())
        reserved = keyword.iskeyword(name) and name not in _PYTHON_WORDS and not is_lambda
        if count > 1 or reserved:
            return name, token.removeprefix(name)
    return None, ""
