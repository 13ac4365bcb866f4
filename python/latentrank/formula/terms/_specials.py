"""The terms that qualify a model without being predictors, for use on arrays."""

from dataclasses import dataclass
from typing import Any

from ..._base.aliases import Column
from ..._base.columns import read_together
from ..._base.storage import Stored


@dataclass(frozen=True)
class Special(Stored):
    """What :func:`strata`, :func:`cluster` and :func:`offset` return, for a model to read."""

    kind: str
    columns: Any


def _special(kind: str, columns: tuple[Column, ...]) -> Special:
    if len(columns) == 1:
        return Special(kind, columns[0])
    series, labelled = read_together({f"{kind}{j + 1}": column for j, column in enumerate(columns)})
    names = [column.name for column in series]
    if len(set(names)) < len(names):
        names = [f"{kind}{j + 1}" for j in range(len(series))]
    values = series if labelled else [column.array for column in series]
    return Special(kind, dict(zip(names, values, strict=True)))


def strata(*groups: Column) -> Special:
    """Form ranks, scores and baselines within each combination of `groups`.

    It needs no import in a formula. On arrays, list it after the predictors.

    Parameters
    ----------
    *groups : array_like
        One or more columns of labels.

    Returns
    -------
    Special
        A term to list in a model's `exog`.

    Examples
    --------
    >>> model = lr.PosetWilcoxon([1, 2, 3, 4], [["a", "b", "a", "b"], lr.strata([1, 1, 2, 2])])
    >>> model.fit(alternative="greater").pvalue
    0.25
    """
    return _special("strata", groups)


def cluster(*groups: Column) -> Special:
    """Allow for dependence within each combination of `groups`. It is used like :func:`strata`.

    Parameters
    ----------
    *groups : array_like
        One or more columns of labels.

    Returns
    -------
    Special
        A term to list in a model's `exog`.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> exog = [df.treatment, lr.cluster(df.index // 2)]
    >>> fit = lr.IntervalCensoredCox(lr.Interval(df.left, df.right), exog).fit()
    >>> "sandwich, 47 clusters" in str(fit.summary())
    True
    """
    return _special("cluster", groups)


def offset(values: Column) -> Special:
    """Add `values` to the linear predictor. It is used like :func:`strata`.

    Parameters
    ----------
    values : array_like
        A number for each row, whose coefficient is held at 1.

    Returns
    -------
    Special
        A term to list in a model's `exog`.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> exog = [df.treatment, lr.offset(0.5 * (df.treatment == "RadChem"))]
    >>> lr.IntervalCensoredCox(lr.Interval(df.left, df.right), exog).fit().params.round(3).tolist()
    [0.292]
    """
    return Special("offset", values)


def separate(exog: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The predictors, and the columns of the specials given by keyword or listed among them."""
    items = list(exog) if isinstance(exog, list | tuple) else [exog]
    listed = [item for item in items if isinstance(item, Special)]
    specials = {}
    for kind, value in given.items():
        found = [] if value is None else [value]
        found += [item for item in listed if item.kind == kind]
        if len(found) > 1:
            raise ValueError(f"{kind}() is given twice")
        if found:
            specials[kind] = found[0].columns if isinstance(found[0], Special) else found[0]
    if not listed:
        return exog, specials
    predictors = [item for item in items if not isinstance(item, Special)]
    if len(predictors) > 1:
        raise ValueError(
            "give the predictors as one array or frame, then strata(), cluster() or offset()"
        )
    return predictors[0] if predictors else None, specials
