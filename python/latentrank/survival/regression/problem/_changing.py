"""The problem that a Cox model poses when its covariates or its effects change with time.

Its rows are spells: the user's rows, cut wherever a coefficient changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.options import check_cells
from ....formula._data import ModelData
from ....formula._design import Design
from ....formula._matrix import MatrixLayout
from ....formula._new_rows import NewRows
from ....formula.terms._variables import Exact, Timed, Windowed
from ....inference._outliers import naming_outliers
from ....inference._whitening import Whitened
from ....likelihood._episodes import SpellKeys
from ....likelihood.smooth._families import Family
from ....likelihood.smooth._form import SmoothForm
from ....order._keys import Keys
from ._baselines import smooth_form
from ._effects import Effect
from ._episodes import read_episodes, whole_lives, with_times
from ._problem import SurvivalProblem, read_clusters, weight_scale


def changes_with_time(data: ModelData) -> bool:
    return "episodes" in data.specials or "tvc" in data.specials


def all_cuts(effects: list[Effect]) -> Array:
    return np.unique(np.concatenate([np.empty(0), *(effect.cuts for effect in effects)]))


def spell_matrix(new: NewRows, effects: list[Effect], rows: Array, t: Array) -> Array:
    """The design for spells of these rows, each of which lies in the slice of a time."""
    width = sum(len(effect.columns) * len(effect.labels) for effect in effects)
    remedy = "use fewer terms, or give tvc() a few breaks="
    check_cells("the design", len(rows) * (len(new.data.design.column_names) + width), remedy)
    x = new.matrix()[rows]
    if not effects:
        return x
    covariates = new.matrix("tvc")[rows]
    return np.hstack([x, *(effect.matrix(covariates, t) for effect in effects)])


@dataclass(frozen=True, eq=False, kw_only=True)
class SpellDesign(Design):
    """The user's terms and then those of tvc(), by spell."""

    given: ModelData
    effects: list[Effect]
    #: By spell: its row of the data, and its last time.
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
        return spell_matrix(NewRows.of(self.given, None), self.effects, self.rows, self.times)

    def each_column(self) -> Iterator[Array]:
        return iter(self.matrix().T)


@dataclass(frozen=True, eq=False)
class SpellData(ModelData):
    """It counts and describes the user's rows and subjects, and not its own spells."""

    individuals: float = 0
    opening: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> float:
        return self.individuals

    def facts(self) -> dict[str, Any]:
        return dict(self.opening)


@dataclass(frozen=True, eq=False, kw_only=True)
class SpellProblem(SurvivalProblem):
    keys: SpellKeys
    #: The user's rows, and by spell the one that it came from.
    given: ModelData
    rows: Array
    #: The ids of the subjects; without episodes, the labels of the rows.
    labels: pd.Index
    effects: list[Effect]

    @classmethod
    def of_changes(cls, given: ModelData, family: Family | None) -> SpellProblem:
        keys = _response(given).keys()
        if "episodes" in given.specials:
            rows, spells, labels = read_episodes(given, keys)
        else:
            (rows, spells), labels = whole_lives(keys), given.response.index
        weights = np.ones(len(given)) if given.weights is None else given.weights
        own_weights = weights[rows[spells.leaders]]
        effects = [Effect.of(call, given, spells.subjects, own_weights) for call in given.varying]
        if effects:
            spells, cuts = _with_cuts(spells, all_cuts(effects))
            source, spells = spells.cut_at(cuts)
            rows = rows[source]

        data = _spell_data(given, effects, rows, spells)
        # Each subject counts once in the means, however many spells it has.
        shares = weights[rows] / np.bincount(spells.subject)[spells.subject]
        with naming_outliers(data.design):
            names = data.design.column_names
            whitened = Whitened.of(data.design.matrix(), names, data.strata.codes, shares)
        offset = np.broadcast_to(data.offset(), len(data))
        offset_mean = float(np.average(offset, weights=shares))
        problem = cls(
            data=data,
            law="extreme",
            keys=spells,
            whitened=whitened,
            offset=offset - offset_mean,
            offset_mean=offset_mean,
            clusters=read_clusters(data, len(names)),
            weight_scale=weight_scale(_taken(given, rows[spells.leaders])),
            given=given,
            rows=rows,
            labels=labels,
            effects=effects,
        )
        return problem if family is None else problem.with_baseline(family)

    def _form(self, family: Family) -> SmoothForm:
        """The knots follow the subjects' own times, wherever their spells end."""
        leaders = self.keys.leaders
        subjects = _taken(self.given, self.rows[leaders])
        return smooth_form(subjects, self.keys.subjects, self.weights[leaders], family, self.law)

    @property
    def subjects(self) -> Array:
        return self.keys.subject

    @property
    def subject_labels(self) -> pd.Index:
        return self.labels

    @property
    def subject_keys(self) -> Keys:
        return self.keys.subjects

    @property
    def has_episodes(self) -> bool:
        return "episodes" in self.given.specials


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


def _with_cuts(spells: SpellKeys, times: Array) -> tuple[SpellKeys, Array]:
    rekeyed, cuts = with_times(spells, times)
    assert isinstance(rekeyed, SpellKeys)
    return rekeyed, np.unique(cuts)


def _taken(data: ModelData, rows: Array) -> ModelData:
    """All but the design, for some rows."""
    kinds = [kind for kind in ("strata", "cluster", "offset") if kind in data.specials]
    return replace(
        data,
        response=data.response.take(rows),
        specials={kind: data.specials[kind].take(rows) for kind in kinds},
        weights=None if data.weights is None else data.weights[rows],
    )


def _spell_data(given: ModelData, effects: list[Effect], rows: Array, keys: SpellKeys) -> SpellData:
    subjects = _taken(given, rows[keys.leaders])
    opening = given.facts()
    if "episodes" in given.specials:
        entries = keys.left(keys.first[keys.leaders])
        late = int((entries > max(entries.min(), 0)).sum())
        opening["Subjects"] = f"{len(subjects):,}" + (f", of whom {late:,} enter late" * bool(late))
    if subjects.weights is not None:
        opening["Sum of weights"] = subjects.facts()["Sum of weights"]

    spells = _taken(given, rows)
    design = SpellDesign(
        terms=[*given.design.terms, *((effect.name,) for effect in effects)],
        factors=[],
        index=spells.response.index,
        given=given,
        effects=effects,
        rows=rows,
        times=keys.right(keys.last),
    )
    parts = spells.response, None, design, spells.specials, spells.weights
    return SpellData(given.formula, *parts, individuals=subjects.size, opening=opening)
