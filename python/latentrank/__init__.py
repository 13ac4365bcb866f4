"""Statistics for data whose order is only partly known.

The names listed here, and the loaders in ``latentrank.datasets``, are the whole public interface.
"""

from . import datasets
from ._core import LimitError
from ._warnings import ApproximationWarning, DataWarning, SamplingWarning
from .formula._terms import Dominance, Interval, Order, Surv
from .formula._truncated import Truncated
from .fuzzy._matched import MatchedComparison, match_groups
from .fuzzy._power import simulate_power
from .fuzzy._pvalue import FuzzyPValue
from .fuzzy._rank_tests import (
    PosetKendall,
    PosetKruskal,
    PosetRankTest,
    PosetSpearman,
    PosetWilcoxon,
)
from .fuzzy._rosenbaum import PosetRosenbaum
from .fuzzy._signs import FuzzySignedRankTest, FuzzySignTest
from .order._poset import Poset
from .order._samplers import Sampler
