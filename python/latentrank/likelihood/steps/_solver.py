"""Runs the core's solver for a step baseline."""

from ... import _core
from ..._base.aliases import Array
from ..._base.work import Work
from ...inference._wide import Matrix
from .._solver import USUAL_STOPPING, Solution, Stopping, refitted_llf
from ._likelihood import StepLikelihood


def newton(native: _core.Problem, work: Work, stopping: Stopping = USUAL_STOPPING) -> Solution:
    with work.bar("iterations") as progress:
        return Solution(*native.newton(stopping.tolerance, stopping.iterations, progress))


def refit(likelihood: StepLikelihood, z: Matrix | None, offset: Array | float = 0.0) -> float:
    """The maximum of the log-likelihood under another design, for likelihood ratios."""
    return refitted_llf(newton(likelihood.native(z, offset), Work.fixed()))
