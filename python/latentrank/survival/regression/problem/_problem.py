"""The problem that a regression for censored times poses."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.storage import Stored
from ....formula._data import ModelData
from ....formula.terms._variables import Censored, Timed, Windowed
from ....inference._whitening import Whitened
from ....inference._wide import Matrix
from ....likelihood._episodes import EpisodeKeys
from ....likelihood._units import in_stratum, read_clusters
from ....likelihood.smooth._families import Family
from ....likelihood.smooth._form import SmoothForm, SmoothLaw
from ....order._keys import Keys
from ._baselines import smooth_form


@dataclass(frozen=True)
class Cohort:
    """The rows that a likelihood takes."""

    keys: Keys
    strata: Array
    weights: Array
    z: Matrix
    offset: Array

    def take(self, rows: Array) -> Self:
        parts = self.strata, self.weights, self.z, self.offset
        return type(self)(self.keys.take(rows), *(part[rows] for part in parts))


@dataclass(frozen=True, eq=False)
class SurvivalProblem(Stored):
    data: ModelData
    law: SmoothLaw
    keys: Keys
    whitened: Whitened
    #: The offset less its mean, and that mean. Beside an intercept it is left as it is.
    offset: Array | float
    offset_mean: float
    #: Each row's cluster, numbered from 0.
    clusters: Array | None
    #: The mean of sampling weights, by which they are divided. None for frequencies.
    weight_scale: float | None = None
    #: The smooth baseline that was asked for, and its shape on these data. None for steps.
    family: Family | None = None
    form: SmoothForm | None = None

    @classmethod
    def of(cls, data: ModelData, law: SmoothLaw, model: str, family: Family | None = None) -> Self:
        response = data.response
        assert isinstance(response, Timed)
        if family is None:
            _refuse_truncation(response, law, model)
        if isinstance(response, Windowed) and np.isinf(response.upper).all():
            response = response.as_delayed_entry()
        keys = response.keys()
        if len(data) == 1 and data.design.terms:
            raise ValueError("there is only one row, so the coefficients cannot be estimated")
        has_intercept = family is not None and family.accelerated
        whitened = Whitened.with_intercept(data) if has_intercept else Whitened.from_data(data)
        offset = data.offset()
        by_row = np.broadcast_to(offset, len(data))
        offset_mean = 0.0 if has_intercept else float(np.average(by_row, weights=data.weights))
        problem = cls(
            data=data,
            law=law,
            keys=keys,
            whitened=whitened,
            offset=offset - offset_mean,
            offset_mean=offset_mean,
            clusters=read_clusters(data, len(whitened.names)),
            weight_scale=weight_scale(data),
        )
        return problem if family is None else problem.with_baseline(family)

    def with_baseline(self, family: Family) -> Self:
        return replace(self, family=family, form=self._form(family))

    def _form(self, family: Family) -> SmoothForm:
        return smooth_form(self.data, self.keys, self.weights, family, self.law)

    @property
    def cohort(self) -> Cohort:
        strata, z = self.data.strata.codes, self.whitened.matrix
        return Cohort(self.keys, strata, self.weights, z, self.offset_by_row)

    @property
    def where(self) -> list[str]:
        """By smooth baseline: the words that place a finding in its stratum."""
        count = 0 if self.form is None else len(self.form.bases)
        return [in_stratum(self.data.strata, code) for code in range(count)]

    @property
    def changes(self) -> bool:
        """Whether covariates or effects change with time, so that the rows are episodes."""
        return isinstance(self.keys, EpisodeKeys)

    def refuse_changes(self, what: str, remedy: str) -> None:
        if self.changes:
            raise ValueError(f"{what} is not offered with episodes() or tvc(); {remedy}")

    @property
    def subjects(self) -> Array:
        """By row: the number of its subject. It has several rows only if its covariates change."""
        keys = self.keys
        return keys.subject if isinstance(keys, EpisodeKeys) else np.arange(len(self.data))

    @property
    def leaders(self) -> Array:
        """By subject: its first row."""
        return self.keys.leaders if isinstance(self.keys, EpisodeKeys) else self.subjects

    @property
    def subject_labels(self) -> pd.Index:
        return self.data.response.index

    @property
    def subject_keys(self) -> Keys:
        return self.keys.subjects if isinstance(self.keys, EpisodeKeys) else self.keys

    @property
    def user_data(self) -> ModelData:
        """The rows as they were given, against which new rows are read."""
        return self.data

    @property
    def user_rows(self) -> Array | slice:
        """By row: the one of those that it came from."""
        return slice(None)

    @property
    def subject_weights(self) -> Array:
        return np.bincount(self.subjects, self.weights) / np.bincount(self.subjects)

    @property
    def is_accelerated(self) -> bool:
        return self.family is not None and self.family.accelerated

    @property
    def has_sampling_weights(self) -> bool:
        return self.weight_scale is not None

    @cached_property
    def weights(self) -> Array:
        """Frequencies, or sampling weights of mean 1, so that their scale cannot matter."""
        return self.data.row_weights() / (self.weight_scale or 1)

    @property
    def sandwich_units(self) -> Array | None:
        """Each row's independent unit, where the inverse information is not the covariance."""
        if self.clusters is None and self.has_sampling_weights:
            return self.subjects
        return self.clusters

    @property
    def cluster_count(self) -> int:
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def offset_by_row(self) -> Array:
        return np.broadcast_to(self.offset, len(self.data))


def _refuse_truncation(response: Timed, law: SmoothLaw, model: str) -> None:
    """A step baseline allows only delayed entry, and that only under proportional hazards."""
    remedy = "with baseline='npmle'; use baseline='spline'"
    if law != "extreme" and isinstance(response, Windowed):
        raise ValueError(f"{model} cannot honour {response.name} {remedy}")
    if law != "extreme" and isinstance(response, Censored) and response.entry is not None:
        raise ValueError(f"{model} cannot honour the delayed entry of {response.name} {remedy}")
    if isinstance(response, Windowed) and np.isfinite(response.upper).any():
        raise ValueError(
            f"{model} honours delayed entry, but not the upper limit of {response.name}, {remedy}"
        )


def weight_scale(data: ModelData) -> float | None:
    """The mean of any sampling weights."""
    if data.weights is None or not data.has_sampling_weights:
        return None
    return float(data.weights.mean())
