"""Likelihood-ratio limits for a survival curve and its quantiles."""

from __future__ import annotations

from bisect import bisect_left
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ... import _core
from ..._base.aliases import Array
from ..._base.warnings import warn
from ..._base.work import Work
from ...likelihood.steps._cells import coverage
from ...likelihood.steps._steps import Steps
from ._curve import Curve
from ._runs import interpolate_runs
from ._sample import Sample

Side: TypeAlias = Literal["lower", "upper"]

#: The shares at which cutoffs are tabulated. They crowd towards 0 and 1.
SHARES = special.expit(np.linspace(-20, 20, 401))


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


class ProfileLimits:
    """The limits of one curve.

    A curve that is held away from its estimate may put mass where the estimate has none. So the
    cells here are all the stretches between the ends of rows, and not only the innermost.
    """

    def __init__(
        self,
        sample: Sample,
        curve: Curve,
        design_effects: tuple[Array, Array],
        critical: float,
        alpha: float,
        work: Work,
    ) -> None:
        self._work = work
        first_keys, last_keys = _stretches(sample)
        keys = sample.keys
        self._cells = Steps(keys.left(first_keys), keys.right(last_keys), first_keys % 2 == 0)
        self._origin = int(np.searchsorted(first_keys, sample.start_key, "right"))
        self._truncated = keys.window is not None
        distribution = _distribution(sample, curve, first_keys)
        self._size = sample.weights.sum() / sample.weight_effect
        native = _native(sample, first_keys)
        self._profile = _core.CurveProfile(native, distribution, self._origin)

        #: By node: the estimate and its level. By level: its first node.
        self._survival = ((1 - distribution) / (1 - distribution[self._origin])).clip(max=1)
        rises = np.r_[True, np.diff(self._survival) < 0]
        self._level = np.cumsum(rises) - 1
        self._first_node = np.flatnonzero(rises)

        effect = np.interp(SHARES, *design_effects) / sample.weight_effect
        size = self._size / effect
        self._roots = {
            "lower": np.sqrt(effect) * cutoff_roots(size * SHARES, critical, alpha),
            "upper": np.sqrt(effect) * cutoff_roots(size * (1 - SHARES), critical, alpha),
        }
        self._solved: dict[tuple[int, Side], float] = {}
        self._failed = False

    def survival(self, t: Array) -> Array:
        """The lower and upper limits, in two rows."""
        ended, begun = self._cells.levels(t)
        if self._truncated:
            # No cell lies beyond the rows, so the nearest one answers for the times there.
            begun = begun.clip(min=self._origin + 1)
            ended = np.where(np.isposinf(t), ended, ended.clip(max=len(self._survival) - 2))
        nodes, which = np.unique(np.c_[begun, ended], axis=0, return_inverse=True)
        lower, upper = self._at({"lower": nodes[:, 0], "upper": nodes[:, 1]})
        # The limits fall in theory. This removes what the search's tolerance leaves of a rise.
        lower = np.minimum.accumulate(lower)
        upper = np.maximum.accumulate(upper[::-1])[::-1]
        return np.array([lower, upper])[:, which.ravel()]

    def quantile(self, q: float) -> tuple[float, float]:
        """The first times at which the lower and the upper limit fall to 1 - q."""
        nodes = range(len(self._survival))
        estimate = int(np.argmax(self._survival <= 1 - q + 1e-9))

        def first_passing(side: Side, low: int, high: int) -> int:
            def passed(node: int) -> bool:
                return bool(self._at({side: np.array([node])})[0][0] <= 1 - q + 1e-9)

            return bisect_left(nodes, True, low, high, key=passed)

        lower = first_passing("lower", self._origin + 1, estimate) - 1
        upper = first_passing("upper", estimate, nodes[-1]) - 1
        earliest, latest = self._cells.left[lower], self._cells.right[upper]
        if self._truncated and lower == self._origin:
            earliest = -np.inf
        if self._truncated and upper == nodes[-2]:
            latest = np.inf
        return earliest, latest

    def _at(self, nodes: dict[Side, Array]) -> list[Array]:
        """For each side, the limits at its nodes. Those inside long runs are interpolated."""
        by_level = self._survival[self._first_node]
        signs = {"lower": -1, "upper": 1}

        def reach(side: Side, levels: Array) -> Array:
            (limits,) = self._solve({side: self._first_node[levels]})
            return signs[side] * (limits - by_level[levels])

        found = {}
        for side, at in nodes.items():
            reaches = interpolate_runs(self._level[at], by_level, self._size, partial(reach, side))
            found[side] = (self._survival[at] + signs[side] * reaches).clip(0, 1)
        solved = self._solve({side: at[np.isnan(found[side])] for side, at in nodes.items()})
        for limits, rest in zip(found.values(), solved, strict=True):
            limits[np.isnan(limits)] = rest
        return list(found.values())

    def _solve(self, nodes: dict[Side, Array]) -> list[Array]:
        """The same by refits. They go in the order of the nodes, since neighbours share work."""
        asked = {(node, side) for side, at in nodes.items() for node in at.tolist()}
        wanted = sorted(pair for pair in asked if pair not in self._solved)
        with self._work.bar("limits", len(wanted)) as progress:
            for done, (node, side) in enumerate(wanted, start=1):
                share = self._profile.limit(node, side == "lower", SHARES, self._roots[side])
                self._solved[node, side] = self._widest(side) if np.isnan(share) else 1 - share
                if progress:
                    progress(done)
        return [
            np.array([self._solved[node, side] for node in at.tolist()])
            for side, at in nodes.items()
        ]

    def _widest(self, side: Side) -> float:
        if not self._failed:
            self._failed = True
            warn(
                "a refit for a likelihood-ratio limit did not converge, so that limit is given as "
                "0 or 1; conf_int(method='wald') needs no refit",
                ConvergenceWarning,
            )
        return 0.0 if side == "lower" else 1.0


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


def _native(sample: Sample, first_keys: Array) -> _core.Problem:
    """The likelihood on the stretches, with weights that add up to the effective number of rows."""
    keys = sample.keys
    starts = np.zeros(2 * len(keys.times) + 1, np.int32)
    starts[first_keys + 1] = 1
    node = np.cumsum(starts, dtype=np.int32)  # By key: how many stretches begin before it.
    weights = sample.weights / sample.weight_effect
    # A row that holds everything changes nothing. The kernel wants a row for every four nodes.
    low: list[Array] = [node[keys.low], node[:1]]
    high: list[Array] = [node[keys.high + 1], node[-1:]]
    power: list[Array] = [weights, np.array([1e-9])]
    if keys.window:
        low.append(node[keys.window[0]])
        high.append(node[keys.window[1] + 1])
        power.append(-weights)
    powers = np.concatenate(power)
    return _core.Problem(
        None,
        _core.Scale.probability,
        np.array([0, len(first_keys) + 1]),
        np.concatenate(low),
        np.concatenate(high),
        powers,
        np.empty((len(powers), 0)),
        np.empty(0),
    )
