"""Checks that follow-up and inspection do not differ with the predictor, as permutations assume.

If they do not, a row's interval (L, R] says nothing of its predictor x but that the event lay
inside. Whatever the effect of x, the mean of x given (L, R] is then the average over that interval
of m(t), the mean of x among events at t. So x is regressed on the intervals' averages of a flexible
basis for m, which takes up any real effect, and what is left is tested against measures of how
coarsely each row was seen.
"""

import numpy as np
from scipy import special

from .._base.aliases import Array
from .._base.warnings import DataWarning, warn
from ..formula._data import ModelData
from ..formula._groups import Groups
from ..formula.terms._variables import Censored
from ..order._keys import Keys
from .nulls._table import dense_codes

#: The chance of a needless warning, shared among all the comparisons of one check. With the two
#: that follow, it warned of none of 1,200 data sets that were inspected alike, of all with six
#: visits against two, and of half with six against four (docs/validation.md).
_LEVEL = 0.004
#: A difference is plain from this many standard deviations of the measure, however certain it is;
#: or, in censoring, if it hides or shows the events of this share of a group.
_PLAIN = 0.3
_PLAIN_SHARE = 0.05
#: So few odd individuals show nothing about their group.
_ODD_ONES = 2
#: Time is cut at this many quantiles of the left ends, and as many of the right ends.
_QUANTILES = 48
#: Only so many groups, the oddest, or columns are checked.
_MAX_COLUMNS = 30
#: Strata of this size get a curve of their own, up to a number. The others share one.
_LARGE_STRATUM = 60
_MAX_LARGE_STRATA = 20

SCORE_TEST = "IntervalLogrank(...).fit(variance='score')"
COX_TEST = "the Wald or likelihood-ratio test of IntervalCensoredCox(...).fit()"


def check_inspection(
    data: ModelData, predictor: Groups | Array, remedy: str = SCORE_TEST, where: str = ""
) -> tuple[str, ...]:
    """Warns if inspection plainly differs with groups, a covariate, or the columns of a design."""
    if not _is_unlike(data, predictor):
        return ()
    among = "between the groups of" if isinstance(predictor, Groups) else "with"
    names = [factor.name for factor in data.design.factors]
    name = data.predictor.name if data.predictor is not None else " or ".join(names)
    where = where or f"{among} {name}"
    message = (
        f"follow-up or inspection plainly differs {where}, beyond what a difference in "
        "event times explains. This test assumes that it does not, so its p-value may be too "
        f"large or too small; {remedy} does not assume it"
    )
    return (warn(message, DataWarning),)


def _is_unlike(data: ModelData, predictor: Groups | Array) -> bool:
    if not isinstance(data.response, Censored):
        return False
    keys = data.response.keys()
    is_open = keys.is_open
    if is_open.all() or (keys.low == keys.high).all():
        return False
    weights = data.frequencies()
    strata = data.strata.codes
    if keys.is_right_censored and _is_censored_unlike(keys, strata, weights, predictor):
        return True

    totals = np.bincount(strata, weights)
    columns = [
        column - (np.bincount(strata, weights * column) / totals)[strata]
        for column in _columns(predictor, keys, weights)
    ]
    if not columns:
        return False
    parts = []
    for rows in _parts(strata, totals):
        kinds = _Kinds(keys.low[rows], keys.high[rows], is_open[rows], weights[rows])
        if kinds.overlap():
            parts.append(_evidence(kinds, [column[rows] for column in columns], weights[rows]))
    if not parts:
        return False
    covariance, variance, scale = np.sum(parts, axis=0)
    groups = len(predictor.labels) if isinstance(predictor, Groups) else 0
    comparisons = covariance.size * max(groups / _MAX_COLUMNS, 1)
    critical = -special.ndtri(_LEVEL / 2 / comparisons)
    certain = np.abs(covariance) > critical * np.sqrt(variance) + 1e-9 * totals.sum()
    plain = np.abs(covariance) > _PLAIN * scale
    return bool((certain & plain).any())


def _is_censored_unlike(keys: Keys, strata: Array, weights: Array, x: Groups | Array) -> bool:
    """Whether a group of right-censored rows was cut short plainly more, or less, than the others.

    It is a log-rank test of the censoring. That needs no model for the events, so it sees a few
    rows that were all cut short.
    """
    # A row censored at t has the key after t, so those with events at t have left by then.
    span = keys.top + 2
    times, time = dense_codes(strata.astype(np.int64) * span + keys.low)
    stratum = times // span
    first = np.searchsorted(stratum, stratum)
    stop = np.searchsorted(stratum, stratum, "right")

    def from_then(values: Array) -> Array:
        """By time: the sum over that time and the later ones of its stratum."""
        later = np.r_[np.cumsum(values[::-1])[::-1], 0]
        return later[:-1] - later[stop]

    def so_far(values: Array) -> Array:
        """By row: the sum over the times at which it was at risk."""
        earlier = np.r_[0, np.cumsum(values)]
        return (earlier[1:] - earlier[first])[time]

    leaving = np.bincount(time, weights)
    censored = np.bincount(time, weights * keys.is_open)
    at_risk = from_then(leaving)
    # The censoring of all who remain says nothing about the groups.
    is_telling = censored < at_risk
    hazard = is_telling * censored / at_risk
    # The chance that a row would have shown its event, had it been followed as the others were.
    loss = from_then(leaving - censored) / np.maximum(at_risk - censored, 1)

    observed = weights * keys.is_open * is_telling[time]
    expected = weights * so_far(hazard)
    variance = weights * so_far(hazard * (1 - hazard))
    hidden = observed * loss[time] - weights * so_far(hazard * loss)
    groupings = [x.codes] if isinstance(x, Groups) else [_thirds(each) for each in _covariates(x)]
    for codes in groupings:
        sizes = np.bincount(codes, weights)
        tails = _tails(*(np.bincount(codes, part) for part in (observed, expected, variance)))
        smaller_side = np.minimum(sizes, sizes.sum() - sizes)
        is_plain = np.abs(np.bincount(codes, hidden)) > _PLAIN_SHARE * smaller_side
        is_certain = tails < _LEVEL / 2 / (2 * len(sizes) * len(groupings))
        if (is_plain & is_certain & (smaller_side > _ODD_ONES)).any():
            return True
    return False


def _tails(observed: Array, expected: Array, variance: Array) -> Array:
    """By group: the smaller tail of a binomial law with the mean and variance of its count."""
    tails = np.ones(len(observed))
    used = (expected > 1e-9) & (expected < expected.sum() - 1e-9)
    count, mean = observed[used], expected[used]
    others = 1 - mean / expected.sum()  # Given the total, a large group's count varies less.
    chance = (1 - others * variance[used] / mean).clip(1e-9, 1 - 1e-9)
    trials = np.maximum(mean / chance, count)
    at_least = special.betainc(count.clip(min=1e-9), trials - count + 1, chance)
    at_most = special.betainc((trials - count).clip(min=1e-9), count + 1, 1 - chance)
    tails[used] = np.minimum(at_least, at_most)
    return tails


def _covariates(predictor: Array) -> Array:
    return predictor.reshape(len(predictor), -1).T[:_MAX_COLUMNS]


def _thirds(values: Array) -> Array:
    first, second = np.quantile(values, [1 / 3, 2 / 3])
    return (values >= first).astype(int) + (values > second)


def _oddest(groups: Groups, keys: Keys, weights: Array) -> Array:
    """The groups that a check has room for: those whose intervals stand out most."""
    if len(groups.labels) <= _MAX_COLUMNS:
        return np.arange(1 if len(groups.labels) == 2 else len(groups.labels))
    sizes = np.bincount(groups.codes, weights)
    oddness = np.zeros(len(sizes))
    for measure in (keys.is_open, keys.low * keys.is_open, keys.high - keys.low):
        deviations = measure - np.average(measure, weights=weights)
        sums = np.bincount(groups.codes, weights * deviations)
        oddness += sums**2 / sizes / max(weights @ deviations**2, 1e-300)
    return np.argsort(-oddness, kind="stable")[:_MAX_COLUMNS]


def _columns(predictor: Groups | Array, keys: Keys, weights: Array) -> list[Array]:
    """Indicators of groups; or the ranks of each covariate, and how far those are from central."""
    indicators, columns = [], []
    if isinstance(predictor, Groups):
        indicators = [predictor.codes == code for code in _oddest(predictor, keys, weights)]
    else:
        for values in _covariates(predictor):
            is_top = values == values.max()
            if (is_top | (values == values.min())).all():
                indicators.append(is_top)
            else:
                _, codes = np.unique(values, return_inverse=True)
                tied = np.bincount(codes, weights) / weights.sum()
                ranks = (np.cumsum(tied) - tied / 2)[codes] - 0.5
                columns += [ranks, ranks**2]
    telling = [rows for rows in indicators if min(weights @ rows, weights @ ~rows) > _ODD_ONES]
    return columns + [1.0 * rows for rows in telling]


def _parts(strata: Array, totals: Array) -> list[Array | slice]:
    """The rows of each large stratum, and those of all the others together."""
    if len(totals) == 1:
        return [slice(None)]
    large = np.argsort(-totals, kind="stable")[:_MAX_LARGE_STRATA]
    large = large[totals[large] >= _LARGE_STRATUM]
    masks = [strata == stratum for stratum in large] + [~np.isin(strata, large)]
    return [np.flatnonzero(mask) for mask in masks if mask.any()]


class _Kinds:
    """The kinds of row once time is cut into bins, so that little work grows with the rows."""

    def __init__(self, low: Array, high: Array, is_open: Array, weights: Array) -> None:
        starts = _quantile_keys(low, weights)
        stops = _quantile_keys(high[~is_open] + 1, weights[~is_open])
        edges = np.union1d(starts, stops)
        bins = len(edges) + 1
        first = np.searchsorted(edges, low, "right")
        last = np.where(is_open, bins - 1, np.searchsorted(edges, high, "right"))
        is_exact = (low == high) & (low % 2 == 0)
        codes, self.of_row = dense_codes(((first * bins + last) * 2 + is_exact) * 2 + is_open)
        #: By kind: its weight, its first and last bin, and whether it is exact or right-censored.
        self.weight = np.bincount(self.of_row, weights)
        self.first, self.last, exact, still_open = np.unravel_index(codes, (bins, bins, 2, 2))
        self.is_exact, self.is_open = exact == 1, still_open == 1

    def overlap(self) -> bool:
        """False if any two rows are the same or apart, as under one schedule for everyone."""
        return bool((self.first[1:] <= np.maximum.accumulate(self.last)[:-1]).any())

    def masses(self) -> Array:
        """A rough pooled law of the times, by bin, from some steps of self-consistency."""
        bins = self.last.max() + 1
        mass = np.full(bins, 1 / bins)
        for _ in range(60):
            below = np.concatenate([[0], np.cumsum(mass)])
            share = self.weight / (below[self.last + 1] - below[self.first])
            change = np.bincount(self.first, share, bins + 1)
            change -= np.bincount(self.last + 1, share, bins + 1)
            mass = mass * np.maximum(np.cumsum(change[:-1]), 0) / self.weight.sum()
        return mass


def _quantile_keys(keys: Array, weights: Array) -> Array:
    """Some keys that divide the weight evenly, and the largest."""
    if len(keys) == 0:
        return keys
    below = np.cumsum(np.bincount(keys, weights))
    shares = (np.arange(_QUANTILES) + 0.4999) / _QUANTILES
    return np.r_[np.searchsorted(below, shares * below[-1]), keys.max()]


def _basis(kinds: _Kinds, mass: Array) -> Array:
    """Kinds by functions: the averages of hat functions of time, and of the end of follow-up."""
    seen = mass[:-1]
    position = (np.cumsum(seen) - seen / 2) / max(seen.sum(), 1e-300)
    events = kinds.weight[~kinds.is_open].sum()
    hats = int(np.clip(np.sqrt(events) / 2, 3, 16))
    by_bin = np.zeros((len(mass), hats + 1))
    by_bin[:-1, :-1] = np.maximum(1 - np.abs(position[:, None] * (hats - 1) - np.arange(hats)), 0)
    by_bin[-1, -1] = 1
    summed = np.cumsum(np.r_[np.zeros((1, hats + 1)), mass[:, None] * by_bin], axis=0)
    within = summed[kinds.last + 1] - summed[kinds.first]
    return within / within.sum(axis=1, keepdims=True)


def _coarseness(kinds: _Kinds, mass: Array) -> Array:
    """Kinds by measures of how each was inspected, on the scale of the pooled law."""
    below = np.r_[0, np.cumsum(mass)]
    start, stop = below[kinds.first], below[kinds.last + 1]
    width = np.where(kinds.is_exact, 0, stop - start)
    last_seen = np.where(kinds.is_open, start, stop)
    measures = [width, width**2, np.sqrt(width) * ~kinds.is_open]
    measures += [kinds.is_open, start * kinds.is_open, last_seen]
    return np.column_stack(measures)


def _evidence(kinds: _Kinds, columns: list[Array], weights: Array) -> Array:
    """Columns by measures, thrice: what the basis leaves of their covariance, the variance of
    that, and what it would be if the measure differed by one standard deviation."""
    mass = kinds.masses()
    basis, measures = _basis(kinds, mass), _coarseness(kinds, mass)
    weight, total = kinds.weight, kinds.weight.sum()
    means = np.column_stack([np.bincount(kinds.of_row, weights * x) / weight for x in columns])
    both, root = np.c_[measures, means], np.sqrt(weight)[:, None]
    coefficients, _, rank, _ = np.linalg.lstsq(root * basis, root * both, rcond=1e-8)
    fitted_measures, fitted_means = np.split(basis @ coefficients, [measures.shape[1]], axis=1)
    measures = measures - fitted_measures
    deviations = np.sqrt(weight @ measures**2 / total)
    measures = measures * (deviations > 1e-7)  # The basis may span a measure.

    evidence = []
    for x, fitted in zip(columns, fitted_means.T, strict=True):
        residuals = x - fitted[kinds.of_row]
        power, sums = weights, []
        for _ in range(4):
            power = power * residuals
            sums.append(np.bincount(kinds.of_row, power))
        first, second, third, fourth = sums
        covariance = first @ measures
        # The variance is the larger of the sandwich of the measure's regression on the residuals,
        # which allows for a real effect, and the plain one, which allows for a tiny group.
        slope = covariance / max(second.sum(), 1e-300)
        sandwich = second @ measures**2 - 2 * slope * (third @ measures) + slope**2 * fourth.sum()
        plain = deviations**2 * second.sum()
        variance = np.maximum(sandwich, plain) * total / max(total - rank, 1)
        evidence.append([covariance, variance, deviations * (weights @ np.abs(x)) / 2])
    return np.swapaxes(evidence, 0, 1)
