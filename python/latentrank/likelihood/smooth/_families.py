"""The named baselines, and where their knots go."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.rows import listing
from ..._base.storage import Stored
from ._baseline import Baseline
from ._basis import Basis
from ._form import CurveKind, SmoothLaw

#: The most degrees of freedom that a baseline gets unasked, and that it may be given.
_LARGEST_DEFAULT = 10
MAX_DF = 100


@dataclass(frozen=True, eq=False)
class SeenTimes:
    """The distinct finite and positive times that are ends of one stratum's rows, rising."""

    times: Array
    #: By time: the weight of the events that it is an end of. An exact time is both ends.
    events: Array
    #: The weight of all the events.
    total: float
    #: The words that place an error in the stratum.
    where: str

    def quantiles(self, count: int) -> Array:
        """`count` distinct times from first to last, with equal weights of events between them."""
        held = self.events > 0
        if held.sum() < count:
            return self.times[_evenly(len(self.times), count)]
        times, cumulative = self.times[held], np.cumsum(self.events[held])
        shares = np.linspace(0, 1, count)
        ranks = np.searchsorted(cumulative, shares * cumulative[-1] * (1 - 1e-9))
        ranks[-1] = len(times) - 1
        # Where times are heavily tied, knots that would coincide move to the neighbouring times.
        order = np.arange(count)
        spare = np.maximum.accumulate(ranks - order).clip(max=len(times) - count)
        return times[spare + order]


def _evenly(size: int, count: int) -> Array:
    return np.linspace(0, size - 1, count).round().astype(int)


@dataclass(frozen=True, eq=False)
class Family(Stored):
    """A baseline as the user asked for it."""

    name: str
    #: For a spline or piecewise baseline: at most one of these. The knots are the inner ones.
    df: int | None = None
    knots: Array | None = None
    #: Whether covariates stretch time, so that only the dispersion is left to the baseline.
    accelerated: bool = False
    #: For a baseline that is no piecewise cubic: what makes it from the times of a stratum.
    own: Callable[[SeenTimes], Baseline] | None = None

    @property
    def is_flexible(self) -> bool:
        return self.name in ("spline", "piecewise")

    @property
    def title(self) -> str:
        spelling = {"weibull": "Weibull", "loglogistic": "log-logistic", "lognormal": "log-normal"}
        return spelling.get(self.name, self.name)

    def kind(self, law: SmoothLaw) -> CurveKind:
        if self.accelerated:
            return CurveKind.LOG_DISPERSION
        if self.name == "piecewise":
            return CurveKind.HAZARD
        if (self.own or self.name in ("weibull", "exponential")) and law != "extreme":
            return CurveKind.LOG_HAZARD
        if self.name == "loglogistic" and law != "logistic":
            return CurveKind.LOG_ODDS
        return CurveKind.LINK

    def basis(self, seen: SeenTimes) -> Baseline:
        if self.own:
            return self.own(seen)
        if self.name == "exponential":
            return Basis.constant(0) if self.accelerated else Basis.constant(fixed_slope=1)
        if self.accelerated:
            return Basis.constant()
        if not self.is_flexible:
            self._require_times(seen, 2, "use baseline='exponential' or 'npmle'")
            return Basis.spline(np.log(seen.quantiles(2)))
        if self.knots is not None:
            return self._at_given_knots(seen, self.knots)

        # A spline has a level beside its degrees of freedom.
        level = int(self.name == "spline")
        # Enough that the curve's own error stays below its noise, even for two waves of events.
        enough = int(min(round(1.3 * seen.total**0.25), seen.total // 5, _LARGEST_DEFAULT))
        df = self.df or max(min(enough, len(seen.times) - level), 1)
        remedy = "lower df, or use baseline='npmle'" if df > 1 else "use baseline='npmle'"
        self._require_times(seen, df + level, remedy)
        if self.name == "spline":
            return Basis.spline(np.log(seen.quantiles(df + 1)))
        is_short = len(seen.times) == df
        inner = seen.times[:-1] if is_short else seen.quantiles(df + 1)[1:-1]
        return Basis.exposures(np.r_[0, inner, seen.times[-1]])

    def _require_times(self, seen: SeenTimes, count: int, remedy: str) -> None:
        if len(seen.times) < count:
            raise ValueError(
                f"there are too few distinct times{seen.where} for this {self.title} baseline: "
                f"it needs {count} that are finite and positive, and has {len(seen.times)}; "
                f"{remedy}"
            )

    def _at_given_knots(self, seen: SeenTimes, knots: Array) -> Basis:
        is_spline = self.name == "spline"
        self._require_times(seen, len(knots) + 1 + is_spline, "give fewer knots")
        first, last = seen.times[0] if is_spline else 0.0, seen.times[-1]
        outside = (knots <= first) | (knots >= last)
        if outside.any():
            raise ValueError(
                f"the knots must lie strictly between {first:g} and {last:g}, "
                f"the range of the times{seen.where}, unlike {listing(knots[outside])}; "
                "give only the inner knots, in the unit of time and not its log"
            )
        if is_spline:
            low, high = seen.quantiles(2)
            low = first if (knots <= low).any() else low
            high = last if (knots >= high).any() else high
            basis = Basis.spline(np.log(np.r_[low, knots, high]))
        else:
            basis = Basis.exposures(np.r_[0, knots, last])
        if not _is_determined(basis, np.log(seen.times) if is_spline else seen.times):
            raise ValueError(
                f"there are too few distinct times{seen.where} between the knots "
                f"{listing(knots)} to determine the baseline; give fewer knots, or df= instead"
            )
        return basis


def _is_determined(basis: Basis, places: Array) -> bool:
    """Whether a curve is fixed by its values at the rising `places`. Four a piece are enough."""
    by_piece = np.split(places, np.searchsorted(places, basis.knots, "right"))
    some = [own[_evenly(len(own), 4)] for own in by_piece if len(own)]
    return bool(np.linalg.matrix_rank(basis.values(np.concatenate(some))) == len(basis))
