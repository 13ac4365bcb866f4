"""What every model shares: its two constructors and its refusal of terms it cannot honour."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import patsy

from .._base.aliases import Column, Missing
from .._base.storage import Savable
from ..formula._data import ModelData
from ..formula._from_arrays import from_arrays
from ..formula._from_formula import from_formula
from ..formula._parsing import SPECIALS
from ..formula.terms._variables import Censored, Variable, Windowed
from ._specials import refuse_terms, terms_taken

ProblemType = TypeVar("ProblemType")


class Model(Savable, ABC, Generic[ProblemType]):
    """Turns data into a frozen problem, which `fit` hands to a solver."""

    #: The kinds of variable accepted as the response, and as the one partly ordered predictor.
    _responses: ClassVar[tuple[type[Variable], ...]]
    _predictors: ClassVar[tuple[type[Variable], ...]] = ()
    #: Whether numbers held as text would be misread as categories.
    _dummies: ClassVar[bool] = False

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        weights: Column = None,
        strata: Column = None,
        cluster: Column = None,
        offset: Column = None,
        missing: Missing = "drop",
    ) -> None:
        if isinstance(endog, ModelData):  # A formula has read the data already.
            data = endog
        else:
            specials = {"strata": strata, "cluster": cluster, "offset": offset}
            data = from_arrays(endog, exog, missing, weights, specials)
        self._refuse_terms(data)
        data.design.check_labels(dummies=self._dummies)
        self._data = data
        self._problem = self._pose(data)

    @cached_property
    def _problem(self) -> ProblemType:
        """A stored model holds its data and options alone, and poses its problem again."""
        return self._pose(self._data)

    @abstractmethod
    def _pose(self, data: ModelData) -> ProblemType:
        """All that follows from the data and does not depend on the options of `fit`."""

    @abstractmethod
    def fit(self) -> Any:
        """Solve the problem, and return results."""

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        missing: Missing = "drop",
        *,
        weights: Column = None,
        **options: Any,
    ) -> Self:
        """Make the model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            A patsy formula. It is run as Python code, so it must come from someone you trust.
        data : DataFrame or dict
            A pandas or polars frame, or a dict of columns. It is never changed.
        subset : array_like, optional
            A boolean mask, or the labels of the rows to use, each as often as it is listed.
        missing : {"drop", "raise"}
            What to do with incomplete rows. The summary counts those dropped.
        weights : str or array_like, optional
            Frequency weights, or the name of their column.
        **options
            The model's own options.

        Returns
        -------
        Model
            The model, ready for ``fit()``.
        """
        for name in SPECIALS:
            if name in options:
                raise ValueError(f"write {name}(column) in the formula instead of passing {name}=")
        environment = patsy.EvalEnvironment.capture(1).namespace
        cause = options.pop("cause", None) if "cause" in terms_taken(cls) else None
        read = from_formula(formula, data, subset, missing, weights, environment, cause)
        return cls(read, **options)

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._data.response.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the design's columns, which for a regression are those of `params`."""
        return list(self._data.design.column_names)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._data.formula}, {len(self._data):,} rows>"

    def _refuse_terms(self, data: ModelData) -> None:
        self._refuse_variable(data.response, self._responses, "as its response")
        if data.predictor is not None:
            self._refuse_variable(data.predictor, self._predictors, "on the right-hand side")
        refuse_terms(type(self), data)

    def _refuse_variable(
        self, variable: Variable, accepted: tuple[type[Variable], ...], place: str
    ) -> None:
        delayed = isinstance(variable, Censored) and variable.entry is not None
        if delayed and Windowed not in accepted:
            refused = f"the delayed entry of {variable.name}"
        elif not isinstance(variable, accepted):
            refused = variable.name
        else:
            return
        takes = ", ".join(kind.spelling for kind in accepted) or "ordinary columns"
        raise ValueError(f"{type(self).__name__} cannot honour {refused} {place}; it takes {takes}")
