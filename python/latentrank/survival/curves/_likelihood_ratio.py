"""Likelihood-ratio limits for a survival curve and its quantiles."""

from bisect import bisect_left
from functools import partial

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ... import _core
from ..._base.aliases import Array
from ..._base.warnings import warn
from ...likelihood.steps._cells import Cells, coverage
from ...likelihood.steps._likelihood import StepLikelihood
from ...likelihood.steps._steps import Steps
from ...order._structure import count_below
from ._curve import Curve
from ._errors import CurveErrors, interpolate_runs
from ._sample import Sample

#: The shares at which cutoffs are tabulated. They crowd towards 0 and 1.
SHARES = special.expit(np.linspace(-20, 20, 401))
#: The two limits, as the signs of their distances from the estimate.
LOWER, UPPER = -1, 1


def exact_deviance(alpha: float) -> float:
    """The cutoff under which the limit after no events at all is Clopper and Pearson's."""
    return 2 * np.log(2 / alpha)


def cutoff_roots(expected: Array, critical: float, alpha: float) -> Array:
    """How large the root of the deviance may be, at a share under which `expected` rows are seen.

    The chi-square cutoff rejects too often where few are expected, so it is raised towards the
    exact one. It depends on the share and not on the time, which keeps the limits monotone.
    """
    exact = exact_deviance(alpha)
    raised = max(np.sqrt(exact) - special.ndtri(1 - alpha / 2), 0)
    return critical + raised * np.minimum(exact / 2 / expected, 1)


def warn_of_failed_refit(remedy: str = "") -> None:
    """`remedy` names what needs no refit, if anything does."""
    message = "a refit for a likelihood-ratio limit did not converge, so it is given as 0 or 1"
    warn(f"{message}; {remedy} needs no refit" if remedy else message, ConvergenceWarning)


class ProfileLimits:
    """The limits of one curve.

    A curve that is held away from its estimate may put mass where the estimate has none. So the
    cells here are all the stretches between the ends of rows, and not only the innermost.
    """

    def __init__(self, errors: CurveErrors, alpha: float) -> None:
        sample, keys = errors.sample, errors.sample.keys
        self._work = errors.work
        self._size = sample.size
        first_keys, last_keys = _stretches(sample)
        self._cells = Steps(keys.left(first_keys), keys.right(last_keys), first_keys % 2 == 0)
        self._origin = int(np.searchsorted(first_keys, sample.start_key, "right"))
        self._truncated = keys.window is not None
        distribution = _distribution(sample, errors.curve, first_keys)
        native = _likelihood(sample, self._cells, first_keys).native()
        self._profile = _core.CurveProfile(native, distribution, self._origin)

        #: By node: the estimate and its level. By level: its first node.
        self._survival = ((1 - distribution) / (1 - distribution[self._origin])).clip(max=1)
        rises = np.r_[True, np.diff(self._survival) < 0]
        self._level = np.cumsum(rises) - 1
        self._first_node = np.flatnonzero(rises)

        effect = np.interp(SHARES, *errors.design_effects) / sample.weight_effect
        size, critical = sample.size / effect, sample.critical_point(alpha)
        self._roots = {
            LOWER: np.sqrt(effect) * cutoff_roots(size * SHARES, critical, alpha),
            UPPER: np.sqrt(effect) * cutoff_roots(size * (1 - SHARES), critical, alpha),
        }
        self._solved: dict[tuple[int, int], float] = {}
        self._failed = False

    def survival(self, t: Array) -> Array:
        """The lower and upper limits, in two rows."""
        ended, begun = self._cells.levels(t)
        if self._truncated:
            # No cell lies beyond the rows, so the nearest one answers for the times there.
            begun = begun.clip(min=self._origin + 1)
            ended = np.where(np.isposinf(t), ended, ended.clip(max=len(self._survival) - 2))
        nodes, which = np.unique(np.c_[begun, ended], axis=0, return_inverse=True)
        lower, upper = self._at(nodes, np.tile([LOWER, UPPER], (len(nodes), 1))).T
        # The limits fall in theory. This removes what the search's tolerance leaves of a rise.
        lower = np.minimum.accumulate(lower)
        upper = np.maximum.accumulate(upper[::-1])[::-1]
        return np.array([lower, upper])[:, which.ravel()]

    def quantile(self, q: float) -> tuple[float, float]:
        """The first times at which the lower and the upper limit fall to 1 - q."""
        nodes = range(len(self._survival))
        estimate = int(np.argmax(self._survival <= 1 - q + 1e-9))

        def first_passing(side: int, low: int, high: int) -> int:
            def passed(node: int) -> bool:
                return bool(self._at(np.array([node]), np.array([side]))[0] <= 1 - q + 1e-9)

            return bisect_left(nodes, True, low, high, key=passed)

        lower = first_passing(LOWER, self._origin + 1, estimate) - 1
        upper = first_passing(UPPER, estimate, nodes[-1]) - 1
        earliest, latest = self._cells.left[lower], self._cells.right[upper]
        if self._truncated and lower == self._origin:
            earliest = -np.inf
        if self._truncated and upper == nodes[-2]:
            latest = np.inf
        return earliest, latest

    def _at(self, nodes: Array, sides: Array) -> Array:
        """The limit at each node, on its side. Those inside long runs are interpolated."""
        by_level = self._survival[self._first_node]

        def reach(side: int, levels: Array) -> Array:
            limits = self._solve(self._first_node[levels], np.full(len(levels), side))
            return side * (limits - by_level[levels])

        reaches = np.empty(nodes.shape)
        for side in np.unique(sides):
            own, measure = sides == side, partial(reach, side)
            reaches[own] = interpolate_runs(self._level[nodes[own]], by_level, self._size, measure)
        limits = (self._survival[nodes] + sides * reaches).clip(0, 1)
        rest = np.isnan(limits)
        limits[rest] = self._solve(nodes[rest], sides[rest])
        return limits

    def _solve(self, nodes: Array, sides: Array) -> Array:
        """The same by refits. They go in the order of the nodes, since neighbours share work."""
        asked = list(zip(nodes.tolist(), sides.tolist(), strict=True))
        wanted = sorted(set(asked).difference(self._solved))
        for node, side in self._work.each("limits", wanted):
            share = self._profile.limit(node, side == LOWER, SHARES, self._roots[side])
            if np.isnan(share):
                if not self._failed:
                    warn_of_failed_refit("conf_int(method='wald')")
                self._failed = True
                share = 1.0 if side == LOWER else 0.0
            self._solved[node, side] = 1 - share
        return np.array([self._solved[pair] for pair in asked])


def _stretches(sample: Sample) -> tuple[Array, Array]:
    """The first and last key of each stretch that may have mass.

    Under truncation those that no row holds are left out. Otherwise nearly all the mass could hide
    where a single window reaches, and every limit would be near 0 or 1.
    """
    keys = sample.keys
    top = 2 * len(keys.times) - 2
    cuts = np.zeros(top + 2, bool)
    cuts[[max(sample.floor_key + 1, 1), max(sample.start_key + 1, 1), top]] = True
    for low, high in filter(None, [(keys.low, keys.high), keys.window]):
        cuts[low] = True
        cuts[high + 1] = True
    edges = np.flatnonzero(cuts)
    first, last = edges[:-1], edges[1:] - 1
    if keys.window is None:
        return first, last
    held = coverage(keys.low, keys.high, top + 1)[first] > 0
    return first[held], last[held]


def _distribution(sample: Sample, curve: Curve, first_keys: Array) -> Array:
    """The estimate at the nodes between the stretches. Mass that may follow the start does so."""
    cells = curve.likelihood.cells
    mass = np.diff(curve.solution.baseline)
    used = np.flatnonzero(mass > 0)
    first = 2 * np.searchsorted(sample.keys.times, cells.left[used]) + ~cells.closed[used]
    first = np.where(used >= curve.nodes[0], np.maximum(first, sample.start_key + 1), first)
    values = np.zeros(len(first_keys) + 1)
    values[np.searchsorted(first_keys, first) + 1] = curve.solution.baseline[used + 1]
    values = np.maximum.accumulate(values)
    return values / values[-1]


def _likelihood(sample: Sample, stretches: Steps, first_keys: Array) -> StepLikelihood:
    """On the stretches, with weights that add up to the effective number of rows."""
    keys, count = sample.keys, len(first_keys)

    def held(low: Array, high: Array) -> tuple[Array, Array]:
        first, beyond = count_below(first_keys, low), count_below(first_keys, high + 1)
        # A row that holds everything changes nothing. The kernel wants a row for every four nodes.
        return np.r_[first, 0], np.r_[beyond, count] - 1

    ends = stretches.left, stretches.right, stretches.closed
    window = keys.window and held(*keys.window)
    cells = Cells(*ends, np.zeros(count, int), *held(keys.low, keys.high), window)
    return StepLikelihood.of(cells, np.r_[sample.weights / sample.weight_effect, 1e-9])
