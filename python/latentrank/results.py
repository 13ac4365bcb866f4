"""Every class that a call returns, for type annotations and ``isinstance``.

Models and methods make these objects. Their constructors are not public.
"""

from .formula.terms._specials import Special
from .fuzzy._matched import SignTest
from .inference._fuzzy_interval import FuzzyConfidenceInterval
from .inference._fuzzy_test import FuzzyTestResults
from .inference._pvalue import FuzzyPValue
from .inference._score_test import ScoreTestResults
from .order._counting import CountEstimate
from .order._diagnostics import Diagnostics
from .order._interval_order import IntervalOrder
from .order._poset import PosetSample
from .ranklik._posterior import CredibleRegion
from .ranklik._results import RankLikelihoodResults
from .survival.bivariate._results import BivariateResults
from .survival.competing._results import IncidenceResults
from .survival.curves._results import NPMLEResults
from .survival.regression.models._aft import AFTResults
from .survival.regression.models._changing_results import TimeVaryingResults
from .survival.regression.models._results import SurvivalRegressionResults
from .truncation._permanent import PermanentResults
from .truncation._truncated_test import TruncatedTestResults

__all__ = [
    "AFTResults",
    "BivariateResults",
    "CountEstimate",
    "CredibleRegion",
    "Diagnostics",
    "FuzzyConfidenceInterval",
    "FuzzyPValue",
    "FuzzyTestResults",
    "IncidenceResults",
    "IntervalOrder",
    "NPMLEResults",
    "PermanentResults",
    "PosetSample",
    "RankLikelihoodResults",
    "ScoreTestResults",
    "SignTest",
    "Special",
    "SurvivalRegressionResults",
    "TimeVaryingResults",
    "TruncatedTestResults",
]
