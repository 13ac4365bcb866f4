"""Functions that learn from the whole column, and remember for prediction.

They follow patsy's protocol of stateful transforms, so that its own are run in the same way.
"""

from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.interpolate import BSpline

from ..._base.aliases import Array
from ..._base.columns import as_series, series_of
from ..._base.labels import categories, find_levels
from ..._base.options import whole_number
from ..._base.rows import listing
from ..._base.storage import Stored


class Transform(Stored):
    #: Whether it takes its column as it is. Others get finite floats, with dates in days.
    takes_labels = False

    def memorize_finish(self) -> None:
        """The whole column comes in one chunk, so nothing is left to do."""


class NaturalSpline(Transform):
    """R's ``ns``: cubic between the knots and straight beyond them, in the same basis as R's."""

    def memorize_chunk(
        self,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> None:
        x = np.asarray(x)
        low, high = (x.min(), x.max()) if Boundary_knots is None else sorted(Boundary_knots)
        if knots is None:
            least = 1 + intercept
            inner = 0 if df is None else whole_number("df", df, least, 1_000) - least
            shares = np.linspace(0, 1, inner + 2)[1:-1]
            knots = np.quantile(x[(x >= low) & (x <= high)], shares)
        knots = np.sort(np.atleast_1d(np.asarray(knots, float)))
        if not (low < high and (knots > low).all() and (knots < high).all()):
            raise ValueError(
                f"its knots ({listing(knots)}) must lie strictly between {low:g} and {high:g}; "
                "lower df, or give knots="
            )
        self.ends = float(low), float(high)
        self.knots = np.r_[[low] * 4, knots, [high] * 4]

        # The combinations of B-splines that have no curvature at either end.
        used = np.eye(len(knots) + 4)[:, 0 if intercept else 1 :]
        curvature = BSpline(self.knots, used, 3)(self.ends, nu=2)
        rotation, _ = np.linalg.qr(curvature.T, mode="complete")
        self.combinations = used @ rotation[:, 2:]

    def transform(self, x: Any, *_: Any, **__: Any) -> Array:
        x = np.asarray(x)
        spline = BSpline(self.knots, self.combinations, 3)
        nearest = x.clip(*self.ends)
        basis = spline(nearest)
        beyond = np.flatnonzero(x != nearest)
        basis[beyond] += (x - nearest)[beyond, None] * spline(nearest[beyond], nu=1)
        return basis


class Polynomials(Transform):
    """R's ``poly``: powers of x made orthogonal over the column, each of length 1."""

    def memorize_chunk(self, x: Any, *more: Any, degree: int = 1, raw: bool = False) -> None:
        degree = more[0] if more else degree
        if len(more) > 1 or np.ndim(degree) or np.ndim(x) != 1:
            raise ValueError("it takes one column; for several write poly(a, 2) * poly(b, 2)")
        self.degree = whole_number("degree", degree, 1, 50)
        self.raw = raw
        x = np.asarray(x)
        if raw:
            return
        if len(np.unique(x)) <= self.degree:
            raise ValueError("its degree must be below the number of distinct values")

        # Each polynomial is (x - centre) times the last, less some of the one before.
        self.rows = len(x)
        self.centres: list[float] = []
        self.norms = [0.0]
        before, last = np.zeros(len(x)), np.full(len(x), self.rows**-0.5)
        for _ in range(self.degree):
            self.centres.append(float(x @ last**2))
            following = (x - self.centres[-1]) * last - self.norms[-1] * before
            self.norms.append(float(np.linalg.norm(following)))
            before, last = last, following / self.norms[-1]

    def transform(self, x: Any, *_: Any, **__: Any) -> Array:
        x = np.asarray(x)
        if self.raw:
            return x[:, None] ** np.arange(1, self.degree + 1)
        columns = [np.zeros(len(x)), np.full(len(x), self.rows**-0.5)]
        for k, centre in enumerate(self.centres):
            following = (x - centre) * columns[-1] - self.norms[k] * columns[-2]
            columns.append(following / self.norms[k + 1])
        return np.column_stack(columns[2:])


class Bins(Transform):
    """``pd.cut``, with the edges that it found on the whole column."""

    takes_labels = True

    def memorize_chunk(self, x: Any, *arguments: Any, **options: Any) -> None:
        binned, self.edges = pd.cut(x, *arguments, **options, retbins=True)
        right = arguments[1] if len(arguments) > 1 else options.get("right", True)
        self.options = {"right": right, "include_lowest": options.get("include_lowest", False)}
        self.dtype = getattr(binned, "dtype", None)

    def transform(self, x: Any, *_: Any, **options: Any) -> Any:
        if isinstance(self.edges, pd.IntervalIndex):
            return pd.cut(x, self.edges)
        bins = pd.cut(x, self.edges, labels=False, **self.options)
        if not isinstance(self.dtype, pd.CategoricalDtype):
            return bins
        codes = np.nan_to_num(np.asarray(bins, float), nan=-1).astype(int)
        labels = options.get("labels")
        if labels is None:
            return pd.Categorical.from_codes(codes, dtype=self.dtype)
        return pd.Categorical(np.array([*labels, None], object)[codes], dtype=self.dtype)


class QuantileBins(Bins):
    """``pd.qcut``, likewise."""

    def memorize_chunk(self, x: Any, *arguments: Any, **options: Any) -> None:
        binned, self.edges = pd.qcut(x, *arguments, **options, retbins=True)
        self.options = {"right": True, "include_lowest": True}
        self.dtype = getattr(binned, "dtype", None)


class Levels(Transform):
    """R's ``factor``. A value that is not among given `levels` is missing, as in R."""

    takes_labels = True

    def memorize_chunk(
        self, x: Any, levels: Any = None, labels: Any = None, ordered: bool = False, **others: Any
    ) -> None:
        if others:
            raise ValueError(
                "it takes levels=, labels= and ordered=; to leave a level out, list the others"
            )
        column = as_series(x, "x")
        self.is_closed = levels is not None or labels is not None
        self.levels = _levels_of(column)
        if levels is not None:
            self.levels = [_as_level(level, self.levels) for level in levels]
        self.labels = list(map(_without_point, self.levels) if labels is None else labels)
        if len(self.labels) != len(self.levels):
            raise ValueError(f"it needs one label for each of the levels {listing(self.levels)}")
        self.ordered = bool(ordered)

    def transform(self, x: Any, *_: Any, **__: Any) -> Any:
        column = as_series(x, "x")
        levels, labels = self.levels, self.labels
        if not self.is_closed:  # New levels are kept, so that a refusal can name them.
            new = _levels_of(column[find_levels(column, levels) < 0])
            levels, labels = levels + new, labels + new
        distinct = list(dict.fromkeys(labels))
        codes = np.array([*map(distinct.index, labels), -1])[find_levels(column, levels)]
        values = pd.Categorical.from_codes(codes, pd.Index(distinct), ordered=self.ordered)
        labelled = series_of(values, column.index, column.name)
        return labelled if self.ordered else patsy.builtins.C(labelled)


class Relevel(Levels):
    """R's ``relevel``. As in R, text names the reference level and a number gives its place."""

    def memorize_chunk(self, x: Any, ref: Any) -> None:  # type: ignore[override]
        column = as_series(x, "x")
        levels = _levels_of(column)
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.dtype.categories.tolist()
        if isinstance(ref, int) and not isinstance(ref, bool):
            reference = levels[ref - 1] if 1 <= ref <= len(levels) else None
        else:
            reference = _as_level(ref, levels)
        if reference not in levels:
            raise ValueError(
                f"ref={ref!r} is neither the name of a level, in quotes, nor its place from 1; "
                f"the levels are {listing(levels, 10)}"
            )
        self.levels = [reference, *(level for level in levels if level != reference)]
        self.labels = [_without_point(level) for level in self.levels]
        self.is_closed = self.ordered = False

    def transform(self, x: Any, *_: Any, **__: Any) -> Any:
        return patsy.builtins.C(super().transform(x), _AgainstFirst(self.labels[0]))


class _AgainstFirst(Stored, patsy.Treatment):
    """Treatment contrasts, for a reference level that must be among the rows used."""

    def code_without_intercept(self, levels: list[Any]) -> Any:
        if levels[0] != self.reference:
            raise ValueError(
                f"the reference level {self.reference!r} is not in the rows used; choose another"
            )
        return super().code_without_intercept(levels)


def transform_class(function: Any) -> type | None:
    """The class that learns for `function`, if it is one that must remember."""
    if function is pd.cut or function is pd.qcut:
        return Bins if function is pd.cut else QuantileBins
    return getattr(function, "__patsy_stateful_transform__", None)


def _levels_of(column: pd.Series) -> list[Any]:
    return categories(column).categories.tolist()


def _without_point(level: Any) -> Any:
    """R shows the level 1.0 as 1."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _as_level(given: Any, levels: list[Any]) -> Any:
    """R matches levels by their text, so "1" names the level 1."""
    if given in levels:
        return levels[levels.index(given)]
    text = str(_without_point(given))
    return next((level for level in levels if str(_without_point(level)) == text), given)
