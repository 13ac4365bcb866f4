"""What every model shares: its two constructors and its refusal of terms it cannot honour."""

from typing import Any, ClassVar, Self

import patsy

from ._typing import Column
from .formula import _data
from .formula._data import ModelData
from .formula._terms import Dominance, Interval, Observed, Order, Term
from .formula._truncated import Truncated

ORDERED_TERMS = (Observed, Interval, Dominance, Order)


class Model:
    #: The terms accepted as the response, and as the one predictor.
    _responses: ClassVar[tuple[type[Term], ...]]
    _predictors: ClassVar[tuple[type[Term], ...]] = ()
    #: Which of "strata", "cluster", "offset" and "weights" the model honours.
    _extras: ClassVar[tuple[str, ...]] = ("weights",)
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
        missing: str = "drop",
    ) -> None:
        if not isinstance(endog, ModelData):
            specials = {"strata": strata, "cluster": cluster, "offset": offset}
            endog = _data.from_arrays(endog, exog, missing, weights, specials)
        self._data: ModelData = endog
        self._refuse_terms()
        endog.design.check_labels(dummies=self._dummies)
        self._prepare()

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        missing: str = "drop",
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
            A boolean mask, or the labels of the rows to use.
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
        for name in _data.SPECIALS:
            if name in options:
                raise ValueError(f"write {name}(column) in the formula instead of passing {name}=")
        environment = patsy.EvalEnvironment.capture(1).namespace
        return cls(
            _data.from_formula(formula, data, subset, missing, weights, environment), **options
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._data.formula}, {len(self._data):,} rows>"

    def _prepare(self) -> None:
        """Derive from the data whatever does not depend on the options of ``fit``."""

    def _refuse_terms(self) -> None:
        data, model = self._data, type(self).__name__
        for term, accepted, side in (
            (data.response, self._responses, "as its response"),
            (data.predictor, self._predictors, "on the right-hand side"),
        ):
            if term is None:
                continue
            entry = getattr(term, "_entry", None) is not None and Truncated not in accepted
            if entry or not isinstance(term, accepted):
                names = [
                    "a column" if kind is Observed else f"{kind.__name__}()" for kind in accepted
                ]
                raise ValueError(
                    f"{model} cannot honour {'the delayed entry of ' if entry else ''}{term._name} "
                    f"{side}; it takes {', '.join(names) or 'ordinary columns'}"
                )
        for name in (*data.specials, *(() if data.weights is None else ("weights",))):
            if name not in self._extras:
                raise ValueError(
                    f"{model} cannot honour {name}{'=' if name == 'weights' else '()'}; remove it"
                )


class Results:
    """What every results object shares."""

    model: Any
    #: The number of rows used.
    nobs: int

    def __init__(self, model: Model) -> None:
        self.model = model
        self.nobs = len(model._data)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model._data.formula}; see .summary()>"
