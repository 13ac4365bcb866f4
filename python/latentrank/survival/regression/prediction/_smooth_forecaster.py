"""Predictions from a smooth baseline, with the delta method's limits."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ...._base.aliases import Array, Convention
from ...._base.options import check_cells
from ...._base.precision import ROUNDING
from ...._base.thresholds import NOTABLE_BIAS
from ...._base.warnings import DataWarning, warn
from ...._base.work import Work
from ....formula._new_rows import NewRows
from ....likelihood._covariance import covariance_root
from ....likelihood._curves import CELLS_AT_ONCE, Covariates, CurveModel
from ....likelihood._forecast import DeltaMethod, Limits, Predicted
from ....likelihood._maximise import USUAL_STOPPING
from ....likelihood._units import in_stratum
from ....likelihood.smooth._curves import Shape, SmoothCurves
from ....likelihood.smooth._regression import SmoothRegression
from ...curves._likelihood_ratio import cutoff_roots
from ...shared._combined_limits import difference_limits
from ..estimators._fit import SurvivalFit, fit_survival
from ._compound_curves import EpisodeCurves, MeanCurves
from ._forecaster import QUARTILES, Forecast, Forecaster, pairs
from ._populations import Population, Shifts
from ._subjects import NewSubjects

#: The times at which the baseline is listed, in each stratum.
_GRID = 100
#: A cumulative hazard before all the windows that earns a warning. No data check it, and it moves
#: survival by about this share of itself, which is twice a notable bias.
_UNSEEN_HAZARD = 2 * NOTABLE_BIAS
#: So many values without gradients are found at once, which suits a processor's cache.
_FEW_CELLS = 100_000
_FEWER = "use fewer rows or strata"
_MORE_DF = 2
#: The finer spline may be all but flat somewhere, so a limit moves only to this many times as far.
_MOST_STRETCH = 2


@dataclass(eq=False)
class SmoothForecaster(Forecaster):
    #: A fit with more knots, whose intervals these must hold.
    finer_fit: SurvivalFit | None = None

    @cached_property
    def _finer(self) -> Self | None:
        if self.finer_fit is None:
            return None
        params = self.finer_fit.params + self.params - self.fit.params
        return type(self)(self.finer_fit, params, self.alpha)

    @cached_property
    def _likelihood(self) -> SmoothRegression:
        likelihood = self.fit.likelihood
        assert isinstance(likelihood, SmoothRegression)
        return likelihood

    @property
    def _ends(self) -> Array:
        """By stratum: the end of follow-up."""
        return self._likelihood.rows.follow_up[:, 1]

    def _within_reach(self, curves: CurveModel, at: Array) -> Array:
        """A baseline of one's own may level off, so its end is read at a far time, and is not 0."""
        if self._likelihood.rows.form.cubics:
            return at
        return np.where(at == np.inf, np.exp(curves.log_span[1]), at)

    def _of_rows(self, rows: Covariates) -> SmoothCurves:
        shown = replace(self.fit.solution, beta=self.fit.whitened.whiten(self.params))
        return self._likelihood.curves(shown, rows)

    def _of_subjects(self, subjects: NewSubjects) -> CurveModel:
        curves = self._of_rows(subjects.covariates(self.fit))
        if subjects.is_steady.all():
            return curves.take(subjects.firsts[:-1])
        return EpisodeCurves(curves, subjects, np.arange(len(subjects)))

    def _at_means(self, strata: Array) -> SmoothCurves:
        z = np.zeros((len(strata), len(self.params)))
        z[:, : self.fit.whitened.intercepts] = 1
        problem, offset = self.fit.problem, np.zeros(len(strata))
        if problem.is_accelerated:  # Only then is the offset not centred.
            offset += np.average(problem.offset_by_row, weights=problem.weights)
        return self._likelihood.curves(self.fit.solution, Covariates(z, offset, strata))

    def _of_levels(self, levels: list[NewRows]) -> MeanCurves:
        populations, shapes = [], dict[int, Shape]()
        for rows in levels:
            check_cells("the gradients", len(rows.index) * self.fit.parameter_count, _FEWER)
            curves = self._of_rows(self.members(rows).covariates(self.fit))
            shifts, strata = curves.shifts(), curves.rows.strata
            shifted = Shifts(shifts.value, shifts.gradient(), strata)
            populations.append(Population.of(shifted, self.fit.problem))
            for code in populations[-1].parts.keys() - shapes:
                shapes[code] = Shape(self._of_rows(self._at_means(np.array([code])).rows))
        return MeanCurves(populations, shapes, curves.law, curves.follow_up)

    @cached_property
    def _delta_method(self) -> DeltaMethod:
        fit, critical = self.fit, float(special.ndtri(1 - self.alpha / 2))
        assert fit.joint_covariance is not None and fit.problem.family is not None

        def raised(errors: Array) -> Array:
            """Bias reduction raises small chances, which shrinks the errors of their links.

            So below them the critical value is raised as for the NPMLE's limits from few events.
            """
            return cutoff_roots(1 / np.clip(errors, 1e-100, 1e100) ** 2, critical, self.alpha)

        root = covariance_root(fit.joint_covariance)
        is_parametric = not fit.problem.family.is_flexible
        below = raised if fit.estimator.reduces_bias else None
        return DeltaMethod(root, critical, is_parametric, below)

    def _limits(self, curves: CurveModel, what: Predicted, at: Array) -> Limits:
        return self._delta_method.limits(curves, what, self._within_reach(curves, at))

    def survival(self, subjects: NewSubjects, t: Array, convention: Convention | None) -> Array:
        values = np.empty((len(subjects), len(t)))
        for cells, curves, times in _each_with_each(self._of_subjects(subjects), t, _FEW_CELLS):
            values.flat[cells] = curves.survival(self._within_reach(curves, times))
        if convention is None:
            return values
        depends_on = np.broadcast_to(np.where(t < np.inf, t, 0), values.shape)
        return self._flagged(subjects.strata, values, depends_on, convention)

    def quantiles(self, subjects: NewSubjects, q: Array, convention: Convention) -> Array:
        times = np.empty((len(subjects), len(q)))
        for cells, curves, shares in _each_with_each(self._of_subjects(subjects), q, _FEW_CELLS):
            times.flat[cells] = curves.time_at(curves.law.link(1 - shares))
        return self._flagged(subjects.strata, times, times, convention)

    def mean_curve(self, rows: NewRows, t: Array) -> Array:
        curves = self._of_levels([rows])
        return curves.mean_survival(curves.populations[0], t)

    def of_subjects(self, subjects: NewSubjects, what: Predicted, at: Array) -> Forecast:
        check_cells("the gradients", len(subjects) * self.fit.parameter_count, _FEWER)
        if what != "hazard":  # A hazard does not depend on what truncation hides.
            self._warn_of_unseen_mass(subjects.strata)
        figures = self.subject_figures(subjects, what, at)
        if self._finer:
            figures = _holding(figures, self._finer.subject_figures(subjects, what, at))
        return _forecast(figures, self._ends[subjects.strata], what, at)

    def subject_figures(self, subjects: NewSubjects, what: Predicted, at: Array) -> Array:
        """The estimates and the two limits, each by subject and place."""
        figures = np.empty((3, len(subjects) * len(at)))
        at_once = CELLS_AT_ONCE // max(self.fit.parameter_count, 10)
        with Work.fixed().bar("limits", figures.shape[1]) as progress:
            for cells, curves, places in _each_with_each(self._of_subjects(subjects), at, at_once):
                figures[:, cells] = self._limits(curves, what, places).figures
                if progress:
                    progress(cells.stop)
        return figures.reshape(3, len(subjects), len(at))

    def of_levels(
        self, levels: list[NewRows], what: Predicted, at: Array
    ) -> tuple[Forecast, Array]:
        self._warn_of_unseen_mass(self.fit.data.strata.codes)
        figures = self.level_figures(levels, what, at)
        if self._finer:
            figures = _holding(figures, self._finer.level_figures(levels, what, at))
        figures, differences = np.split(figures, [len(levels)], axis=1)
        ends = np.array([self._ends[rows.strata()].min() for rows in levels])
        return _forecast(figures, ends, what, at), differences

    def level_figures(self, levels: list[NewRows], what: Predicted, at: Array) -> Array:
        """The same by level and then by pair."""
        curves, found = self._of_levels(levels), []
        for place in Work.fixed().each("limits", at):
            limits = self._limits(curves, what, np.full(len(levels), place))
            found.append(np.hstack([limits.figures, self._differences(limits, what)]))
        count = len(levels) + len(pairs(len(levels))[0])
        return np.reshape(found, (len(at), 3, count)).transpose(1, 2, 0)

    def _differences(self, limits: Limits, what: Predicted) -> Array:
        """Those of quantiles keep their skewness. All others are normal on their own scale."""
        figures, loadings = limits
        first, second = pairs(len(loadings))
        if what == "quantile":
            directions = loadings / np.linalg.norm(loadings, axis=1, keepdims=True).clip(min=1e-300)
            correlation = (directions @ directions.T)[first, second]
            return difference_limits(figures[[0, 0]].T, figures[1:].T, first, second, correlation)
        errors = [
            np.linalg.norm(loadings[a] - loadings[b]) for a, b in zip(first, second, strict=True)
        ]
        reach = self._delta_method.critical * np.outer([0, -1, 1], errors)
        return figures[0, first] - figures[0, second] + reach

    def end_of_follow_up(self, stratum: int) -> float:
        return float(self._ends[stratum])

    def baseline_table(self) -> tuple[pd.DataFrame, Array]:
        whitened, strata = self.fit.whitened, np.arange(len(self._ends)).repeat(_GRID)
        times = np.outer(self._ends, np.arange(1, _GRID + 1) / _GRID).ravel()
        zero = whitened.completed(np.zeros((1, len(self.params) - whitened.intercepts)))
        z = ((zero - whitened.means) @ whitened.basis)[strata]
        offset = np.full(len(strata), -self.fit.problem.offset_mean)
        curves = self._of_rows(Covariates(z, offset, strata))
        with np.errstate(over="ignore"):
            hazard = np.exp(curves.log_hazard(times).value)
        columns = {"time": times, "survival": curves.survival(times), "hazard": hazard}
        return pd.DataFrame(columns), strata

    def quartile_table(self, strata: Array) -> dict[str, list[Any]]:
        curves, table = self._at_means(strata), {}
        if not curves.form.is_accelerated:
            table["parameters"] = [f"{len(curves.form.bases[stratum]):,}" for stratum in strata]
        for name, share in QUARTILES.items():
            times = curves.time_at(curves.law.link(np.full(len(strata), 1 - share)))
            beside = zip(times, self._ends[strata], strict=True)
            table[name] = [f"{time:.5g}" if time <= end else f"> {end:.5g}" for time, end in beside]
        return table

    def baseline_facts(self) -> dict[str, str]:
        """A summary's line on the one baseline of a fit without strata."""
        family, curve = self.fit.problem.family, self._at_means(np.zeros(1, int))
        if family is None or family.accelerated or family.own or self.fit.data.strata.name:
            return {}
        if family.is_flexible:
            return {"Knots": ", ".join(f"{knot:.5g}" for knot in curve.bends()) or "none"}
        # The curve is shape * log(time / scale).
        line, at_one = curve.form.bases[0], (self.fit.solution.baseline, np.zeros(1))
        level, shape = line.curve(*at_one).item(), line.slope(*at_one).item()
        with np.errstate(over="ignore"):
            scale = np.exp(-level / shape)
        return {"Baseline": f"shape {shape:.5g} and scale {scale:.5g}, at the mean covariates"}

    def _flagged(self, strata: Array, values: Array, times: Array, convention: Convention) -> Array:
        """The values, with NaN or a warning for those whose `times` lie past follow-up."""
        self._warn_of_unseen_mass(strata)
        ends = self._ends[strata]
        late = times > ends[:, None] * (1 + ROUNDING)
        if convention == "undefined":
            return np.where(late, np.nan, values)
        if late.any():
            row = np.argmax(late.any(axis=1))
            message = (
                f"follow-up{in_stratum(self.fit.data.strata, strata[row])} ends at {ends[row]:g}, "
                f"so {late.sum():,} of these {late.size:,} answers are extrapolated beyond it, and "
                "rest on the baseline's form alone. Use convention='undefined' to get NaN there"
            )
            warn(message, DataWarning)
        return values

    def _warn_of_unseen_mass(self, strata: Array) -> None:
        if message := self.unseen_mass(np.unique(strata)):
            warn(message, DataWarning)

    def unseen_mass(self, strata: Array) -> str | None:
        """A caution, if the baseline of one of these strata may lie much outside all its windows.

        The fitted share there is no guide, since it is least where it is most wrong.
        """
        keys, codes = self.fit.problem.keys, self.fit.data.strata.codes
        if keys.window is None or not len(strata):
            return None
        opens, closes = np.full((2, codes.max() + 1), [[np.inf], [-np.inf]])
        np.minimum.at(opens, codes, keys.left(keys.window[0]))
        np.maximum.at(closes, codes, keys.right(keys.window[1]))
        first, last = opens[strata].clip(min=0), self._ends[strata]
        curves = self._at_means(strata)
        before, by_end = (curves.law.cumulative_hazard(curves.link(t).value) for t in (first, last))
        mean_hazard = (by_end - before) / np.maximum(last - first, 1e-300)
        is_hidden = np.maximum(before, first * mean_hazard) > _UNSEEN_HAZARD
        is_hidden |= np.isfinite(closes[strata])
        if not is_hidden.any():
            return None
        worst = strata[np.argmax(is_hidden)]
        return (
            f"no event{in_stratum(self.fit.data.strata, worst)} could have been seen outside "
            f"{max(opens[worst], 0):g} to {closes[worst]:g}, so the share of events there, "
            "and with it every curve, is extrapolated from the baseline's form. "
            "Chances given a time within that range hold: take them from differences and ratios "
            "of predict_survival()"
        )


def _each_with_each(
    curves: CurveModel, at: Array, most: int
) -> Iterator[tuple[slice, CurveModel, Array]]:
    """Each curve with each place, at most so many at a time: their cells, curves and places."""
    count = len(curves) * len(at)
    for first in range(0, count, most):
        curve, place = np.divmod(np.arange(first, min(first + most, count)), len(at))
        yield slice(first, first + len(curve)), curves.take(curve), at[place]


def _forecast(figures: Array, follow_up: Array, what: Predicted, at: Array) -> Forecast:
    """From the estimates and the limits, and each curve's end of follow-up."""
    reached = figures[0] if what == "quantile" else np.where(np.isfinite(at), at, 0)
    beyond = reached > follow_up[:, None] * (1 + ROUNDING)
    return Forecast(figures[0], figures[1:], np.where(beyond, follow_up[:, None], np.nan))


def finer_fit(fit: SurvivalFit) -> SurvivalFit | None:
    """For a spline with default knots: the fit with more of them, if the data allow one.

    The default knots suit the coefficients. Where the hazard turns sharply, their curve may be off
    by a standard error or two, most of all in a tail. A finer spline has much less of that bias.
    """
    problem, family = fit.problem, fit.problem.family
    if family is None or family.name != "spline" or family.df or family.knots is not None:
        return None
    assert problem.form is not None
    df = max(len(basis) for basis in problem.form.bases) - 1
    finer = replace(family, df=df + _MORE_DF)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem = problem.with_baseline(finer)
            estimator = replace(fit.estimator, form=problem.form)
            found = fit_survival(problem, estimator, USUAL_STOPPING, None, Work.fixed())
    except ValueError:  # There are too few distinct times for it.
        return None
    return found if found.converged else None


def _holding(own: Array, finer: Array) -> Array:
    """Limits widened to hold the finer fit's, from the estimates and the two limits of each."""
    estimate, lower, upper = own
    with np.errstate(invalid="ignore"):  # A quantile may be infinite.
        least, most = estimate + _MOST_STRETCH * (own[1:] - estimate)
    lower = np.fmin(lower, np.maximum(finer[1], least))
    upper = np.fmax(upper, np.minimum(finer[2], most))
    return np.array([estimate, lower, upper])
