"""Turns the states of format 2 into those of format 3."""

from .._base.storage import State, Upgrade
from ..survival.regression.estimators._estimator import Estimator
from ..survival.regression.estimators._fit import SurvivalFit


def _survival_fit(_: SurvivalFit, old: State) -> State:
    """Each method had a class, which held the rows again. Format 3 stores the options alone."""
    problem, options = old["problem"], vars(old["estimator"])
    kept = {
        name: options[name] for name in options.keys() & {"ties", "reduces_bias", "crosses_gaps"}
    }
    return old | {"estimator": Estimator(problem.law, problem.form, **kept)}


UPGRADES: dict[type, Upgrade] = {SurvivalFit: _survival_fit}
