"""Small published data sets. Each loader returns a new data frame."""

from importlib import resources as _resources

import pandas as _pd

__all__ = [
    "load_aids",
    "load_channing",
    "load_cosmesis",
    "load_flies",
    "load_jurors",
    "load_siegel",
]


def _read(name: str) -> _pd.DataFrame:
    return _pd.read_csv(_resources.files(__name__) / f"{name}.csv")


def load_cosmesis() -> _pd.DataFrame:
    """Months until breast retraction in 94 women treated for early breast cancer.

    From Finkelstein and Wolfe (1985), as tabulated in the R package npsurv.

    Returns
    -------
    DataFrame
        ``left`` and ``right``, the visits between which retraction appeared (``right`` is infinite
        if it never did), and ``treatment``: "Rad" (radiotherapy) or "RadChem" (with chemotherapy).
    """
    return _read("cosmesis")


def load_flies() -> _pd.DataFrame:
    """Light preference in 14 types of fruit fly with manipulated serotonin signalling.

    From Table 3 of Mondal and Hinrichs (2016); collected by the Evolution of Behavior Group at the
    Rowland Institute at Harvard.

    Returns
    -------
    DataFrame
        ``type``, ``preference``, and ``a1`` to ``a8``: 1 where that manipulation raises the
        signal, -1 where it lowers it, and 0 where it is absent.
    """
    return _read("flies")


def load_jurors() -> _pd.DataFrame:
    """Verdicts of 168 mock jurors, each of whom could choose among only some verdicts.

    From Vidmar (1972), as in Table 5 of Chen and Liu (2007).

    Returns
    -------
    DataFrame
        ``condition`` (1 to 7), ``verdict`` (1 not guilty, 2 manslaughter, 3 second-degree and 4
        first-degree murder), and ``allowed``, the tuple of verdicts open to that juror.
    """
    cells = _read("jurors")
    cells["allowed"] = cells["condition"].map(cells.groupby("condition")["verdict"].agg(tuple))
    return cells.loc[cells.index.repeat(cells.pop("count"))].reset_index(drop=True)


def load_siegel() -> _pd.DataFrame:
    """Ranks of 14 observations in three groups.

    From Siegel (1956), as in section 5.2 of Pettitt (1982).

    Returns
    -------
    DataFrame
        ``rank`` and ``group``: "I", "II" or "III".
    """
    return _read("siegel")


def load_aids() -> _pd.DataFrame:
    """Years from a transfusion to AIDS in 295 people, seen only if diagnosed within the study.

    From Lagakos, Barraj and De Gruttola (1988), by way of Klein and Moeschberger (1997) and the R
    package KMsurv. The data are right-truncated: ``induct <= 8 - infect``.

    Returns
    -------
    DataFrame
        ``infect`` (years from 1 April 1978 to infection), ``induct`` (years from infection to
        AIDS) and ``adult`` (1, or 0 for a child).
    """
    return _read("aids")


def load_channing() -> _pd.DataFrame:
    """Ages at entry and at death or leaving of 462 residents of Channing House.

    From Hyde (1980), by way of Klein and Moeschberger (1997) and the R package KMsurv. Four
    residents left in the month they came, and so were never at risk.

    Returns
    -------
    DataFrame
        ``ageentry`` and ``age`` in months, ``death`` (1, or 0 if censored) and ``gender``
        (1 male, 2 female).
    """
    return _read("channing")
