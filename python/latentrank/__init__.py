"""Statistics for data whose order is only partly known.

The names listed here, in ``latentrank.results`` and in ``latentrank.datasets`` are the whole public
interface.
"""

from . import _legacy, datasets, results
from ._base.storage import load
from ._base.warnings import ApproximationWarning, DataWarning, SamplingWarning
from ._core import LimitError
from .formula._visits import intervals_from_visits
from .formula.terms._specials import cluster, offset, strata
from .formula.terms._surv import Surv
from .formula.terms._terms import Dominance, Interval, Order
from .formula.terms._truncated import Truncated
from .fuzzy._matched import MatchedComparison, match_groups
from .fuzzy._power import simulate_power
from .fuzzy._rank_tests import (
    PosetKendall,
    PosetKruskal,
    PosetRankTest,
    PosetSpearman,
    PosetWilcoxon,
)
from .fuzzy._rosenbaum import PosetRosenbaum
from .fuzzy._signs import FuzzySignedRankTest, FuzzySignTest
from .inference._pvalue import FuzzyPValue
from .order._poset import Poset
from .order._samplers import Sampler
from .ranklik._model import RankLikelihoodLM
from .survival.bivariate._model import BivariateNPMLE
from .survival.competing._model import CumulativeIncidence
from .survival.curves._model import NPMLE
from .survival.logrank._model import IntervalLogrank
from .survival.regression.models._aft import IntervalCensoredAFT
from .survival.regression.models._proportional import IntervalCensoredCox, IntervalCensoredOdds
from .truncation._kendall import TruncatedKendall
from .truncation._permanent import permanent

__all__ = [
    "NPMLE",
    "ApproximationWarning",
    "BivariateNPMLE",
    "CumulativeIncidence",
    "DataWarning",
    "Dominance",
    "FuzzyPValue",
    "FuzzySignTest",
    "FuzzySignedRankTest",
    "Interval",
    "IntervalCensoredAFT",
    "IntervalCensoredCox",
    "IntervalCensoredOdds",
    "IntervalLogrank",
    "LimitError",
    "MatchedComparison",
    "Order",
    "Poset",
    "PosetKendall",
    "PosetKruskal",
    "PosetRankTest",
    "PosetRosenbaum",
    "PosetSpearman",
    "PosetWilcoxon",
    "RankLikelihoodLM",
    "Sampler",
    "SamplingWarning",
    "Surv",
    "Truncated",
    "TruncatedKendall",
    "cluster",
    "datasets",
    "intervals_from_visits",
    "load",
    "match_groups",
    "offset",
    "permanent",
    "results",
    "simulate_power",
    "strata",
]
__version__ = "0.2.0"

_legacy.install()
