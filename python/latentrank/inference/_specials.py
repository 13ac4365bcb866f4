"""Which model takes which special term of a formula, and what to advise when one does not."""

from ..formula._data import ModelData

#: By the name of a model's class, or of its nearest base that is listed: the terms that it takes.
_TAKEN = {
    "Model": {"weights"},
    "RankTest": {"weights", "strata"},
    "PosetRosenbaum": {"strata"},
    "MatchedComparison": set(),
    "NPMLE": {"weights", "strata", "cluster"},
    "CumulativeIncidence": {"weights", "strata", "cluster", "cause"},
    "IntervalLogrank": {"weights", "strata"},
    "SurvivalRegression": {"weights", "strata", "cluster", "offset"},
    "IntervalCensoredCox": {"weights", "strata", "cluster", "offset", "episodes", "tvc"},
    "RankLikelihoodLM": {"weights", "strata", "cluster", "offset"},
}
#: By term. No remedy says only to remove a term whose absence would give a wrong answer.
_REMEDIES = {
    "weights": "remove it, and repeat each row as often as it was seen",
    "strata": "remove it, and fit each stratum apart with subset=",
    "cluster": (
        "it takes the rows as independent. IntervalCensoredCox and RankLikelihoodLM have tests "
        "that allow for clusters, and NPMLE has such limits"
    ),
    "offset": "remove it, or use a regression, such as IntervalCensoredCox or RankLikelihoodLM",
    "episodes": "for covariates that change with time, use IntervalCensoredCox",
    "tvc": "for effects that change with time, use IntervalCensoredCox",
}


def terms_taken(model: type) -> set[str]:
    return next(_TAKEN[base.__name__] for base in model.__mro__ if base.__name__ in _TAKEN)


def refuse_terms(model: type, data: ModelData) -> None:
    given = {name: f"{name}()" for name in data.specials}
    if data.weights is not None:
        given["weights"] = "weights="
    for name, written in given.items():
        if name not in terms_taken(model):
            raise ValueError(f"{model.__name__} cannot honour {written}; {_REMEDIES[name]}")
