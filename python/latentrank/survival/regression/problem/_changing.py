"""The problem that a Cox model poses when its covariates or its effects change with time.

Its rows are episodes: the user's rows, cut wherever a coefficient changes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.options import check_cells
from ...._base.precision import ROUNDING
from ....formula._data import ModelData
from ....formula._design import Design
from ....formula._matrix import MatrixLayout
from ....formula._new_rows import NewRows
from ....formula.terms._variables import Exact, Timed, Windowed
from ....inference._outliers import naming_outliers
from ....inference._whitening import Whitened
from ....likelihood._episodes import last_needed
from ....likelihood._units import read_clusters
from ....likelihood.smooth._families import Family
from ....likelihood.smooth._form import SmoothForm
from ....order._keys import Keys
from ._baselines import smooth_form
from ._effects import Effect
from ._episodes import read_episodes, whole_lives, with_entries, with_times
from ._problem import SurvivalProblem, weight_scale


def all_cuts(effects: list[Effect]) -> Array:
    return np.unique(np.concatenate([np.empty(0), *(effect.cuts for effect in effects)]))


def episode_matrix(new: NewRows, effects: list[Effect], rows: Array, t: Array) -> Array:
    """The design for episodes of these rows, each of which lies in the slice of a time."""
    width = sum(len(effect.columns) * len(effect.labels) for effect in effects)
    remedy = "use fewer terms, or give tvc() a few breaks="
    check_cells("the design", len(rows) * (len(new.data.design.column_names) + width), remedy)
    x = new.matrix()[rows]
    if not effects:
        return x
    covariates = new.matrix("tvc")[rows]
    return np.hstack([x, *(effect.matrix(covariates, t) for effect in effects)])


@dataclass(frozen=True, eq=False, kw_only=True)
class EpisodeDesign(Design):
    """The user's terms and then those of tvc(), by episode."""

    given: ModelData
    effects: list[Effect]
    #: By episode: its row of the data, and its last time.
    rows: Array
    times: Array

    @cached_property
    def layout(self) -> MatrixLayout:
        plain = self.given.design.layout
        names, term_columns = list(plain.column_names), dict(plain.term_columns)
        for effect in self.effects:
            own = effect.column_names(self.given.specials["tvc"].column_names)
            term_columns[effect.name] = list(range(len(names), len(names) + len(own)))
            names += own
        columns = plain.columns + [()] * (len(names) - len(plain.columns))
        return MatrixLayout(columns, names, term_columns, plain.levels)

    def matrix(self) -> Array:
        return episode_matrix(NewRows.of(self.given, None), self.effects, self.rows, self.times)

    def each_column(self) -> Iterator[Array]:
        return iter(self.matrix().T)


@dataclass(frozen=True, eq=False)
class EpisodeData(ModelData):
    """It counts and describes the user's rows and subjects, and not its own episodes."""

    individuals: float = 0
    opening: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> float:
        return self.individuals

    def facts(self) -> dict[str, Any]:
        return dict(self.opening)


@dataclass(frozen=True, eq=False, kw_only=True)
class EpisodeProblem(SurvivalProblem):
    #: The user's rows, and by episode the one that it came from.
    given: ModelData
    rows: Array
    #: The ids of the subjects; without episodes, the labels of the rows.
    labels: pd.Index
    effects: list[Effect]

    @classmethod
    def of_changes(
        cls, given: ModelData, family: Family | None, keeps_episodes: bool = False
    ) -> Self:
        if family is not None and family.own:
            raise ValueError(f"episodes() and tvc() are not offered with a {family.title} baseline")
        keys = _response(given).keys()
        if "episodes" in given.specials:
            rows, episodes, labels = read_episodes(given, keys)
        else:
            (rows, episodes), labels = whole_lives(keys), given.response.index
        weights = given.row_weights()
        own_weights = weights[rows[episodes.leaders]]
        effects = [Effect.of(call, given, episodes.subjects, own_weights) for call in given.varying]
        if effects:
            episodes, cuts = with_times(episodes, all_cuts(effects))
            source, episodes = episodes.cut_at(np.unique(cuts))
            rows = rows[source]

        leaders = rows[episodes.leaders]
        if effects or keeps_episodes or _has_changes(given, rows, leaders[episodes.subject]):
            keys, subjects = episodes, episodes.subject
        else:  # The subjects are then ordinary rows, and get the ordinary fit.
            keys = with_entries(keys.take(leaders), episodes)
            rows, subjects = leaders, np.arange(len(leaders))
        data = _episode_data(given, effects, rows, keys, leaders, episodes.subjects)

        # Each subject counts once in the means, however many episodes it has.
        shares = weights[rows] / np.bincount(subjects)[subjects]
        with naming_outliers(data.design):
            names = data.design.column_names
            whitened = Whitened.of(data.design.matrix(), names, data.strata.codes, shares)
        offset = np.broadcast_to(data.offset(), len(data))
        offset_mean = float(np.average(offset, weights=shares))
        problem = cls(
            data=data,
            law="extreme",
            keys=keys,
            whitened=whitened,
            offset=offset - offset_mean,
            offset_mean=offset_mean,
            clusters=read_clusters(data, len(names)),
            weight_scale=weight_scale(_taken(given, leaders)),
            given=given,
            rows=rows,
            labels=labels,
            effects=effects,
        )
        return problem if family is None else problem.with_baseline(family)

    def _form(self, family: Family) -> SmoothForm:
        """The knots follow the subjects' own times, wherever their episodes end."""
        subjects = _taken(self.given, self.rows[self.leaders])
        weights = self.weights[self.leaders]
        return smooth_form(subjects, self.subject_keys, weights, family, self.law)

    @property
    def subject_labels(self) -> pd.Index:
        return self.labels

    @property
    def user_data(self) -> ModelData:
        return self.given

    @property
    def user_rows(self) -> Array:
        return self.rows


def _response(data: ModelData) -> Timed:
    response = data.response
    assert isinstance(response, Timed)
    if isinstance(response, Exact) and response.ordinal:
        raise ValueError(f"{response.name} has ordered labels, but episodes() and tvc() need times")
    if not isinstance(response, Windowed):
        return response
    if np.isfinite(response.upper).any():
        raise ValueError(
            f"episodes() and tvc() allow delayed entry, but not the upper limit of {response.name}"
        )
    return response.as_delayed_entry()


def _taken(data: ModelData, rows: Array) -> ModelData:
    """All but the design, for some rows."""
    kinds = [kind for kind in ("strata", "cluster", "offset") if kind in data.specials]
    return replace(
        data,
        response=data.response.take(rows),
        specials={kind: data.specials[kind].take(rows) for kind in kinds},
        weights=None if data.weights is None else data.weights[rows],
    )


def _has_changes(given: ModelData, rows: Array, firsts: Array) -> bool:
    """Whether any of some rows differs from the first of its subject."""
    offset = np.broadcast_to(given.offset(), len(given))
    columns = chain(given.design.each_column(), [offset])
    return any((abs(x[rows] - x[firsts]) > ROUNDING * np.ptp(x)).any() for x in columns)


def _episode_data(
    given: ModelData, effects: list[Effect], rows: Array, keys: Keys, leaders: Array, whole: Keys
) -> EpisodeData:
    """`rows` and `keys` are by episode, and `leaders` and `whole` are the like by subject."""
    subjects = _taken(given, leaders)
    opening = given.facts()
    if "episodes" in given.specials and whole.window:
        entries = whole.left(whole.window[0])
        late = int((entries > max(entries.min(), 0)).sum())
        opening["Subjects"] = f"{len(subjects):,}" + (f", of whom {late:,} enter late" * bool(late))
    if subjects.weights is not None:
        opening["Sum of weights"] = subjects.facts()["Sum of weights"]

    episodes = _taken(given, rows)
    design = EpisodeDesign(
        terms=[*given.design.terms, *((effect.name,) for effect in effects)],
        factors=[],
        index=episodes.response.index,
        given=given,
        effects=effects,
        rows=rows,
        times=keys.right(last_needed(keys)),
    )
    parts = episodes.response, None, design, episodes.specials, episodes.weights
    return EpisodeData(given.formula, *parts, individuals=subjects.size, opening=opening)
