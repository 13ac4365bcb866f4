"""Names the huge value that may lie behind the refusal of a column."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._base.aliases import Array
from .._base.rows import name_rows
from .._base.warnings import DataWarning, warn
from ..formula._design import Design

#: A value swamps the others if it is so many times farther from the median than any of them.
#: Their squares are then under 1e-8 of its own, so sums of squares keep only half of their digits.
_SWAMPING = 1e4


@contextmanager
def naming_outliers(design: Design) -> Iterator[None]:
    """Adds the rows of its outliers to an error that names a column of the design.

    Whitening scales a column by its spread. Beside a huge value the others then seem equal, and the
    column seems to be collinear or to hold no information.
    """
    try:
        yield
    except ValueError as error:
        named = {j: name for j, name in enumerate(design.column_names) if repr(name) in str(error)}
        if not named:
            raise
        for j, column in enumerate(design.each_column()):
            if j in named and (huge := _swamping(column)).any():
                raise ValueError(
                    f"{error}. But first check {name_rows(design.index, huge)}, "
                    f"where {named[j]!r} is so far out that it may only hide the other values, "
                    f"which lie between {column[~huge].min():g} and {column[~huge].max():g}; "
                    "correct it there, or transform the column"
                ) from None
        raise


def outlier_notes(design: Design, covariate: Array) -> tuple[str, ...]:
    """For a test of the design's one column, in which such a value hides the order of the rest."""
    huge = _swamping(covariate)
    if not huge.any():
        return ()
    message = (
        f"{design.factors[0].name!r} is so far out in {name_rows(design.index, huge)} that the "
        "test sees little else, and its p-value may be much too large; "
        "correct it there, or transform the column"
    )
    return (warn(message, DataWarning),)


def _swamping(column: Array) -> Array:
    """Marks the minority, if any, that lies vastly farther out than the rest, who do vary."""
    distance = np.abs(column - np.median(column))
    outer = np.sort(distance)[len(column) // 2 :]
    before_gap = outer[:-1][(outer[:-1] > 0) & (outer[1:] / _SWAMPING > outer[:-1])]
    return distance > (before_gap[-1] if len(before_gap) else np.inf)
