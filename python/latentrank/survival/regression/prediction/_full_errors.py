"""The errors of a step baseline that maximises a full likelihood.

Its value at one time is far from normal, so those limits invert the likelihood ratio. One more row
pulls the curve aside at that time, and the refit is the constrained maximum for whatever value
results. A limit is a search over that row's weight. Sums over time, such as a restricted mean, are
nearly normal, and take the information on the support.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .... import _core
from ...._base.aliases import Array
from ....likelihood._laws import Law
from ....likelihood._maximise import MAX_ITERATIONS, Solution
from ....likelihood._profile import ProfileSearch
from ....likelihood.steps._cells import Cells
from ....likelihood.steps._likelihood import StepLikelihood
from ....likelihood.steps._regression import StepRegression
from ...curves._likelihood_ratio import cutoff_roots, warn_of_failed_refit
from ...shared._times import key_at
from ._populations import Error, by_unit
from ._step_errors import StratumErrors

#: The added row's predictor lies this far out in a tail, where its pull hardly changes as it acts.
_TAIL = 3.0
#: The search stops when the root of the deviance is this near its cutoff, and ends by the slope.
_NEAR = 0.03


def row_terms(likelihood: StepLikelihood, baseline: Array, eta: Array) -> tuple[Array, Array]:
    """By row: its log chance, and the derivative of that by its predictor."""
    low, high = baseline[likelihood.low], baseline[likelihood.high]
    with np.errstate(all="ignore"):
        if likelihood.law == "logistic":
            sides = special.log_expit(high + eta) + special.log_expit(-low - eta)
            score = special.expit(-high - eta) - special.expit(low + eta)
            return sides + np.log(-np.expm1(low - high)), score
        if likelihood.scale == "hazard":
            assert likelihood.cells.window
            entry = baseline[likelihood.node[likelihood.cells.window[0]]]
            survived, within = (low - entry) * np.exp(eta), (high - low) * np.exp(eta)
        else:
            survived, within = np.exp(low + eta), -np.exp(high + eta) * np.expm1(low - high)
        return np.log(-np.expm1(-within)) - survived, 1 / special.exprel(within) - survived


class FullErrors(StratumErrors):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._likelihood = StepLikelihood.of(Cells.of(self.keys), self.weights, self.baseline.law)
        self._native = self._likelihood.native(None, self.eta)
        assert isinstance(self.fit.likelihood, StepRegression)
        whole = self.fit.likelihood.rows
        first = whole.node[np.searchsorted(whole.cells.stratum, self.stratum)]
        #: The fitted baseline at this stratum's nodes, and each row's log chance under it.
        self._estimate = self.fit.solution.baseline[first : first + self._likelihood.starts[-1]]
        self._best = row_terms(self._likelihood, self._estimate, self.eta)[0]

    def linear(self, coefficients: Array) -> tuple[Error, Array]:
        likelihood, estimate = self._likelihood, self._estimate
        gradient = self._by_node(coefficients[1:-1])
        solved = _core.solve_information(self._native, estimate, gradient)
        variance = gradient @ solved
        if not variance > 0:
            return Error(), self.no_centre

        # Along that direction the rows' log chances change by their influence on the sum.
        step = 1e-4 / np.sqrt(variance)
        ahead = row_terms(likelihood, estimate + step * solved, self.eta)
        behind = row_terms(likelihood, estimate - step * solved, self.eta)
        influence, cross = (np.array(ahead) - np.array(behind)) / (2 * step)
        loadings = by_unit(self.fit.problem, self.rows, influence)
        size = np.sqrt(variance * self._design_effect(influence))
        loadings *= size / max(float(np.linalg.norm(loadings)), 1e-300)
        shocks = self.stratum if self.fit.problem.sandwich_units is None else "units"
        return Error({shocks: loadings}), (self.weights * cross) @ self.z

    def _by_node(self, coefficients: Array) -> Array:
        """The gradient, by the solver's values, of a sum over the finite levels."""
        estimate, below = self._estimate, self._likelihood.node
        rises = (estimate[below + 1] > estimate[below]) & np.isfinite(estimate[below + 1])
        jumps = below[rises][: len(coefficients)]
        gradient = np.zeros(len(estimate))
        if self._likelihood.scale == "link":
            gradient[jumps + 1] = coefficients
            return gradient
        by_jump = np.cumsum((coefficients * np.exp(-self.baseline.levels[1:-1]))[::-1])[::-1]
        gradient[jumps + 1] += by_jump
        gradient[jumps] -= by_jump
        return gradient

    def _limit(self, t: float, side: int, level: int) -> tuple[float, Array]:
        finite = self.baseline.levels[1:-1]
        near = finite[np.clip(level - 1, 0, len(finite) - 1)] if len(finite) else -self.eta.mean()
        eta = np.r_[self.eta, -near - side * _TAIL]
        pulled = self._with_added_row(t, side)
        baseline = self._start(pulled, near)
        search = ProfileSearch(self._first_log_weight(near, side), slope=1.0, longest=3.0)
        for log_weight in search:
            baseline = self._refit(pulled, baseline, np.exp(log_weight), eta)
            if baseline is None:
                break
            log_chances, scores = row_terms(pulled, baseline, eta)
            link = self._link_of(log_chances[-1], side) - eta[-1]
            change = log_chances[:-1] - self._best
            # The root of the deviance, and how large it may be here.
            root = np.sqrt(max(-2 * self.weights @ change, 0))
            cutoff = self._cutoff(link, side, self._design_effect(change))
            excess = np.log(max(root, 1e-3) / cutoff)
            if link == side * np.inf and excess < 0:
                return link, self.no_centre
            if abs(excess) < _NEAR:
                pulls = self.weights * scores[:-1]
                limit = link - (cutoff - root) * root / pulls.sum()
                limit = side * max(side * limit, side * self.baseline.levels[level])
                return limit, pulls @ self.z / pulls.sum()
            search.report(excess)
        warn_of_failed_refit("baseline='spline'")
        return side * np.inf, self.no_centre

    def _first_log_weight(self, near: float, side: int) -> float:
        """About right if the link were known as well as a proportion of a third of the rows."""
        share = special.expit(near + self.eta.mean())
        pull = self.critical * np.sqrt(1 + self.weights.sum() / 3 * share * (1 - share))
        is_exponential = side < 0 and self.fit.problem.law == "extreme"
        return float(np.log(pull)) - is_exponential * _TAIL

    def _with_added_row(self, t: float, side: int) -> StepLikelihood:
        """The likelihood with a last row that had the event by `t`, or on side -1 after it."""
        keys, key = self.keys, int(key_at(self.keys, np.array(t)))
        first, top = self.entry.min(), keys.top
        low, high = (first, key) if side > 0 else (max(key | 1, first), top)
        window = keys.window and (np.r_[keys.window[0], first], np.r_[keys.window[1], top])
        added = replace(keys, low=np.r_[keys.low, low], high=np.r_[keys.high, high], window=window)
        return StepLikelihood.of(Cells.of(added), np.r_[self.weights, 1], self.fit.problem.law)

    def _start(self, pulled: StepLikelihood, near: float) -> Array | None:
        """The estimate on the nodes of the longer likelihood; None under delayed entry."""
        if pulled.scale != "link":
            return None
        start = np.full(pulled.starts[-1], -np.inf)
        start[pulled.low[:-1]] = self._estimate[self._likelihood.low]
        start[pulled.high[:-1]] = self._estimate[self._likelihood.high]
        finite = np.r_[start[np.isfinite(start)], near]
        inner = np.maximum.accumulate(start)[1:-1].clip(finite.min() - 1, finite.max() + 1)
        return np.r_[-np.inf, inner, np.inf]

    def _refit(
        self, pulled: StepLikelihood, start: Array | None, weight: float, eta: Array
    ) -> Array | None:
        """The baseline when the added row has that weight; None if it does not converge."""
        chances, size = pulled.chances, self.weights.sum()
        is_added = np.arange(len(eta))[chances.rows] == len(self.eta)
        weighted = replace(chances, power=np.where(is_added, weight, 1) * chances.power)
        native = replace(pulled, chances=weighted).native(None, eta)
        tolerance = 1e-3 * np.sqrt(size) / (size + weight)
        gap = np.inf
        if start is not None:
            baseline, gap = _core.refit(native, start, tolerance, MAX_ITERATIONS)
        if gap > tolerance:
            afresh = Solution(*native.newton(tolerance, MAX_ITERATIONS, None))
            baseline, gap = afresh.baseline, afresh.kkt_gap
        return baseline if gap <= 10 * tolerance else None

    def _link_of(self, log_chance: float, side: int) -> float:
        """From the added row's log chance. One that is as good as certain has no limit."""
        if log_chance > -1e-12:
            return side * np.inf
        log_survival = np.log(-np.expm1(log_chance)) if side > 0 else log_chance
        return float(Law(self.baseline.law).link_at(-np.array(log_survival)))

    def _cutoff(self, link: float, side: int, effect: float) -> float:
        """At a value of the link, from the rows expected to have the outcome this side favours."""
        size = self.weights.sum()
        surviving = self.weights @ Law(self.fit.problem.law).survival(link + self.eta) / size
        share = max(1 - surviving if side > 0 else surviving, 1e-300)
        root = cutoff_roots(np.array(size * share / effect), self.critical, self.alpha)
        return float(np.sqrt(effect) * root)
