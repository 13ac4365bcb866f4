"""The names that a formula knows without an import. A user's own name comes before them."""

import builtins
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ._operators import as_floats
from ._transforms import Bins, Levels, NaturalSpline, Polynomials, QuantileBins, Relevel


def _log(x: Any, base: float | None = None) -> Any:
    natural = np.log(as_floats(x))
    return natural if base is None else natural / np.log(base)


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if np.ndim(value) else [value])]


_FROM_R: dict[str, Any] = {
    "log": _log,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "c": _combine,
    "factor": patsy.stateful_transform(Levels),
    "relevel": patsy.stateful_transform(Relevel),
    "ns": patsy.stateful_transform(NaturalSpline),
    "poly": patsy.stateful_transform(Polynomials),
    "TRUE": True,
    "FALSE": False,
    "Inf": np.inf,
    "NA": np.nan,
}
VOCABULARY: dict[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **_FROM_R,
    "np": np,
    "pd": pd,
}
#: R's short forms. They are known only as the value of an option, since they may be columns.
SHORT_TRUTHS = {"T": True, "F": False}

#: Functions and methods that deal with missing values themselves, and so are shown them.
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


def transform_class(function: Any) -> type | None:
    """The class that learns for `function`, if it is one that must remember."""
    if function is pd.cut:
        return Bins
    if function is pd.qcut:
        return QuantileBins
    return getattr(function, "__patsy_stateful_transform__", None)


def is_library(function: Any) -> bool:
    """Whether a function is NumPy's, pandas', patsy's, Python's or ours, and not the user's own."""
    module = getattr(function, "__module__", None) or type(function).__module__
    libraries = ("numpy", "scipy", "pandas", "patsy", "builtins", "latentrank")
    return module.partition(".")[0] in libraries and not isinstance(function, np.vectorize)
