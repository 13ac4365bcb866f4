"""Reads a column as the labels of groups."""

import unicodedata
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .aliases import Array
from .numbers import DECIMAL_COMMA, parse_number
from .precision import merge_close
from .rows import listing, refuse_rows
from .warnings import DataWarning, warn

#: Text that is mostly numbers is taken for a spoilt numeric column if it has more distinct numbers
#: than this, or if its other cells are no more than this share. Both are judgements, which let
#: graded labels such as "1", "2" and "3+" pass.
_MOST_NUMBERED_LEVELS = 10
_STRAY_SHARE = 0.05


def categories(column: pd.Series) -> pd.Categorical:
    """The column as a categorical of the levels that occur."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return without_unused(column.array)
    try:
        return pd.Categorical(column)
    except TypeError:
        raise ValueError(f"{column.name!r} holds lists, which cannot label groups") from None


def without_unused(values: pd.Categorical) -> pd.Categorical:
    """As ``remove_unused_categories``, which would sort every row."""
    counts = np.bincount(values.codes + np.intp(1), minlength=len(values.categories) + 1)
    return values if counts[1:].all() else values.remove_unused_categories()


def find_levels(column: pd.Series, levels: Sequence[Any]) -> Array:
    """The place of each value among `levels`, or -1. They match by value, so 1, 1.0 and True do."""
    place = {level: j for j, level in enumerate(levels)}
    found = categories(column)
    places = [place.get(label, -1) for label in found.categories.tolist()]
    return np.array([*places, -1])[found.codes]


def level_codes(column: pd.Series, levels: Sequence[Any]) -> Array:
    """Like `find_levels`, but a value that is no level is refused."""
    codes = find_levels(column, levels)
    unknown = (codes < 0) & column.notna().to_numpy()
    if unknown.any():
        problem = f"{column.name!r} has unknown levels ({listing(column[unknown].unique())})"
        refuse_rows(column.index, unknown, problem, f"the known levels are {listing(levels, 10)}")
    return codes


def plain_form(label: str) -> str:
    """A label without its case, spaces and closing stop."""
    folded = unicodedata.normalize("NFKC", label).casefold().rstrip(". ")
    return "".join(folded.split())


def check_labels(name: str, labels: Sequence[Any]) -> None:
    """Warns of labels that nearly coincide."""
    alike: dict[Any, list[Any]] = {}
    for label in labels:
        if isinstance(label, str):
            alike.setdefault(plain_form(label), []).append(label)
    clashes = [label for group in alike.values() if len(group) > 1 for label in group]
    if clashes:
        warn(
            f"{name!r} has labels that differ only in case or spaces, or in form "
            f"({listing(clashes, 6)}), and are treated as different groups; "
            "unify them with .str.strip().str.lower()",
            DataWarning,
        )
    if name in alike.get(plain_form(name), ()):
        message = f"{name!r} has its own name as a label; is the header repeated among the data?"
        warn(message, DataWarning)


def check_numbered_labels(name: str, labels: Array) -> None:
    """Warns of distinct floats, in rising order, that label one group but for rounding."""
    noisy = merge_close(labels) != labels
    if noisy.any():
        warn(
            f"{name!r} has labels that differ from others only by rounding "
            f"({listing(labels[noisy], 3)}), and are treated as different groups; round it first",
            DataWarning,
        )


def check_numbers_as_text(column: pd.Series, labels: Sequence[Any]) -> None:
    """For text about to become dummies: refuses numbers with stray cells, and warns of others."""
    name = column.name
    if_labels = f"write C({name}) if these are labels"
    parsed = [parse_number(label) for label in labels]
    strays = list(compress(labels, np.isnan(np.array(parsed, float))))
    commas = [label for label in strays if DECIMAL_COMMA.fullmatch(str(label).strip())]
    if commas and len(commas) == parsed.count(None):
        raise ValueError(
            f"{name!r} has decimal commas ({listing(commas, 3)}); "
            f"read the file with decimal=',', or {if_labels}"
        )
    numbered = len(labels) - len(strays)
    if numbered <= len(strays):
        return

    stray = column.isin(strays).to_numpy()
    if numbered > _MOST_NUMBERED_LEVELS or stray.sum() <= max(1, _STRAY_SHARE * len(column)):
        remedy = f"correct or blank those cells and convert it, or {if_labels}"
        if name in strays:
            remedy = "the header seems to be repeated among the data; remove those rows"
        found = f"text that is not a number ({listing(strays, 3)})"
        refuse_rows(column.index, stray, f"{name!r} holds numbers, but also {found}", remedy)
    warn(
        f"{name!r} looks numeric but is stored as text, "
        f"so each of its {len(labels):,} values becomes a category with a dummy; "
        f"convert it with pandas.to_numeric, or write C({name})",
        DataWarning,
    )
