"""Chooses the likelihood of a survival regression."""

from dataclasses import dataclass

from ...._base.storage import Stored
from ....likelihood._episodes import EpisodeKeys
from ....likelihood._regression import RegressionLikelihood
from ....likelihood.smooth._bias_reduction import BiasReduced
from ....likelihood.smooth._episodes import EpisodeRows
from ....likelihood.smooth._form import SmoothForm, SmoothLaw
from ....likelihood.smooth._regression import SmoothRegression
from ....likelihood.smooth._rows import SmoothRows
from ....likelihood.steps._cells import Cells
from ....likelihood.steps._episode_regression import EpisodeRegression, EpisodeSteps
from ....likelihood.steps._likelihood import StepLikelihood
from ....likelihood.steps._partial import PartialLikelihood, Ties
from ....likelihood.steps._partial_regression import PartialRegression
from ....likelihood.steps._regression import StepRegression
from ..problem._problem import Cohort


@dataclass(frozen=True, eq=False)
class Estimator(Stored):
    """The options that decide it. It holds no data, so it is cheap to send to a worker."""

    law: SmoothLaw
    #: None for step baselines.
    form: SmoothForm | None
    #: For the partial likelihood. None stands for the full one.
    ties: Ties | None = None
    #: Whether the estimate is moved off the maximum to remove its bias.
    reduces_bias: bool = False
    #: False only in fits of format 1; see `StepRegression`.
    crosses_gaps: bool = True

    @property
    def is_partial(self) -> bool:
        """If so the baseline drops out, and strata may be as small as pairs."""
        return self.ties is not None

    def likelihood(self, cohort: Cohort) -> RegressionLikelihood:
        keys, strata, weights = cohort.keys, cohort.strata, cohort.weights
        design = cohort.z, cohort.offset
        if self.ties is not None:
            risk_sets = PartialLikelihood.of(keys, strata, weights, self.ties)
            return PartialRegression(risk_sets, self.ties, keys, strata, *design)
        if self.form is not None:
            kind = EpisodeRows if isinstance(keys, EpisodeKeys) else SmoothRows
            rows = kind.of(keys, strata, weights, self.form)
            return (BiasReduced if self.reduces_bias else SmoothRegression)(rows, *design)
        if isinstance(keys, EpisodeKeys):
            return EpisodeRegression(EpisodeSteps(keys, strata, weights), strata, *design)
        cells = StepLikelihood.of(Cells.of(keys, strata), weights, self.law)
        return StepRegression(cells, *design, self.crosses_gaps)
