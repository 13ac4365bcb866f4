"""Finds the classes that formats 1 and 2 name by their modules. Later formats name no module."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from .._base import storage, warnings
from ..fuzzy._matched import match_groups

#: By folder: the modules that those formats name. The list is closed.
_MODULES = {
    "": "_legacy _regression _summary _warnings",
    "_base": "summary",
    "formula": (
        "_data _design _factor _groups _keys _names _scope _specials _spelling _surv _terms "
        "_transforms _truncated _values _variables"
    ),
    "fuzzy": (
        "_matched _matched_problem _pvalue _rank_tests _results _rosenbaum _score_test _signs"
    ),
    "inference": "_fuzzy_interval _fuzzy_test _pvalue _score_test _whitening _wide",
    "likelihood": (
        "_cells _partial_likelihood _smooth_basis _smooth_families _smooth_form "
        "_smooth_likelihood _solver _spell_smooth _spell_steps _spells _step_likelihood _steps"
    ),
    "order": (
        "_counting _diagnostics _draws _interval_order _keys _poset _relations _samplers _structure"
    ),
    "ranklik": (
        "_better _exact_fit _full_fit _model _moments _pettitt _pettitt_fit _problem _region "
        "_results _simulated"
    ),
    "survival": (
        "_aft _aft_results _baseline _bivariate _bivariate_fit _bivariate_results _boxes _causes "
        "_cells _changing_results _curve _curves _effects _full_estimator _incidence "
        "_incidence_curves _incidence_fit _incidence_results _lifelines _logrank _mixture _npmle "
        "_npmle_fit _npmle_results _other_maxima _partial_estimator _pooled _regression "
        "_regression_fit _regression_problem _regression_results _results _sample "
        "_smooth_estimator _solver _spell_estimators _spell_problem"
    ),
    "truncation": "_fit _kendall _permanent _problem _results",
}


class Retired:
    """Stands for a class that is gone. The upgrade of whatever held it reads its attributes."""

    def __new__(cls, *_: Any) -> "Retired":
        """A named tuple is made from its fields."""
        return super().__new__(cls)


#: By former name: today's.
_RENAMED = {
    "Observed": "Exact",
    "SpellData": "EpisodeData",
    "SpellDesign": "EpisodeDesign",
    "SpellKeys": "EpisodeKeys",
    "SpellProblem": "EpisodeProblem",
}
_RETIRED = (
    "Baseline FullEstimator PartialEstimator PartialLikelihood Scope SmoothEstimator SmoothRows "
    "SpellRows SpellSmoothEstimator SpellStepEstimator SpellSteps Spells Transformation"
)
#: By former name: what stands for it, where that is no stored class.
_STAND_INS: dict[str, Any] = {
    "ApproximationWarning": warnings.ApproximationWarning,
    "DataWarning": warnings.DataWarning,
    "SamplingWarning": warnings.SamplingWarning,
    "match_groups": match_groups,
    "CurveKind": int,
    **dict.fromkeys(_RETIRED.split(), Retired),
}
#: By module: a retired class whose name another has today.
_NAMESAKES = {"fuzzy._pvalue": "_Table", "ranklik._results": "Fit", "survival._sample": "Estimate"}


def former_class(name: str) -> Any:
    if name == "RowlessFitter":  # Its module imports lifelines, which is optional and slow.
        return import_module("latentrank.survival.curves._lifelines").RowlessFitter
    found = _STAND_INS.get(name) or storage.CLASSES.get(_RENAMED.get(name, name))
    if found is None:
        raise AttributeError(f"latentrank has never stored a class called {name!r}")
    return found


def install() -> None:
    """Makes each former module answer for its classes, so that plain ``pickle.load`` serves."""
    for folder, names in _MODULES.items():
        for name in names.split():
            vars(_module(f"{folder}.{name}".lstrip(".")))["__getattr__"] = former_class
    for module, name in _NAMESAKES.items():
        vars(_module(module))[name] = Retired


def _module(suffix: str) -> ModuleType:
    name = f"latentrank.{suffix}"
    return sys.modules.setdefault(name, ModuleType(name))
