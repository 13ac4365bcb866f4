"""One of everything that a user can store, and the figures that each gives.

Run this file with a release installed to add its fixtures: ``python tests/stored_cases.py 2``
writes ``stored/version2.tar.xz`` and ``stored/version2.json``. Fixtures are never made again.
"""

import io
import json
import pickle
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import latentrank as lr

FOLDER = Path(__file__).parent / "stored"
DRAWN = {"draws": 200, "rng": 1}
INTERVAL = "Interval(left, right)"
TIMES = [0.5, 1.0, 2.0]
KNOTS = [0.0]
#: In version 1 a summary adds 500 KB to each of these. Two other cases stand for them.
LARGE_ONCE_SUMMARISED = ("cox", "cox on arrays", "separated cox", "odds")
DOSES = lr.Poset.from_relations([("none", "a"), ("none", "b")])


def sample():
    """Forty-eight rows made without random numbers, so that every platform has the same."""
    row = np.arange(48)
    x = (row * 17 % 48 - 23.5) / 12
    time = (-np.log((row * 29 % 48 + 0.5) / 48) * 2 / np.exp(0.3 * x)).round(3)
    step = 0.4 + row % 5 / 10
    left = np.minimum(np.floor(time / step) * step, 4).round(2)
    columns = {
        "x": x,
        "time": time,
        "left": left,
        "right": np.where(left < 4, left + step, np.inf).round(2),
        "event": row % 4 > 0,
        "entry": (time * (row % 3) / 5).round(4),
        "group": np.array(["a", "b"])[row // 3 % 2],
        "dose": np.array(["none", "a", "b"])[row % 3],
        "site": row // 24,
        "family": row // 2,
        "grade": row * 7 % 5,
        "count": 1 + row % 2,
    }
    return pd.DataFrame(columns)


def case(model, formula, options=None, frame=None, **more):
    frame = sample() if frame is None else frame
    return model.from_formula(formula, frame, **more), options or {}


def models():
    """Each model of version 1, with the options of its fit."""
    data = sample()
    dates = data.assign(
        left=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.left * 100, unit="D"),
        right=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.left * 100 + 70, unit="D"),
    )
    gappy = data.assign(x=data.x.mask(data.index == 5))
    pairs = lr.match_groups([1, 2, 4, 6, 8], [3, 0, 7, 9, 10], matching="ordered")
    jurors = lr.datasets.load_jurors()[::4]
    cosmesis = lr.datasets.load_cosmesis()
    term = lr.Interval(data.left, data.right)

    cox, ranks = lr.IntervalCensoredCox, lr.RankLikelihoodLM
    return {
        "spearman": case(lr.PosetSpearman, "time ~ Dominance(x, -grade)", DRAWN, data[:14]),
        "kendall": case(lr.PosetKendall, "time ~ Order(dose, DOSES)", DRAWN),
        "wilcoxon": case(lr.PosetWilcoxon, f"{INTERVAL} ~ group", DRAWN, weights="count"),
        "van elteren": case(
            lr.PosetWilcoxon,
            f"{INTERVAL} ~ group + strata(site)",
            {"draws": 900, "rng": 1, "sampler": "gibbs"},
        ),
        "kruskal": case(lr.PosetKruskal, "Surv(time, event) ~ dose", DRAWN, data[:12]),
        "rank test": case(lr.PosetRankTest, f"{INTERVAL} ~ x", DRAWN, scores="normal"),
        "own statistic": case(lr.PosetRankTest, "grade ~ x", DRAWN, data[:6], statistic=np.dot),
        "rosenbaum": case(lr.PosetRosenbaum, "Dominance(x, grade) ~ group"),
        "sign": case(lr.FuzzySignTest, "grade ~ count"),
        "signed rank": case(lr.FuzzySignedRankTest, "grade ~ count", frame=data[:20]),
        "matched": case(
            lr.MatchedComparison,
            "y_wins ~ x_rank + y_rank",
            DRAWN | {"simulations": 200},
            pairs,
            matching="ordered",
        ),
        "npmle": case(lr.NPMLE, f"{INTERVAL} ~ group"),
        "npmle by em": case(lr.NPMLE, f"{INTERVAL} ~ 1", {"method": "emicm"}),
        "npmle of dates": case(lr.NPMLE, f"{INTERVAL} ~ 1", frame=dates),
        "kaplan-meier": case(lr.NPMLE, "Surv(time, event) ~ 1", weights="count"),
        "truncated npmle": case(lr.NPMLE, "Truncated(time, entry, time + 3 + grade) ~ 1"),
        "cosmesis cox": case(cox, f"{INTERVAL} ~ treatment", frame=cosmesis),
        "cox": case(
            cox,
            f"{INTERVAL} ~ bs(x, knots=KNOTS, degree=1) + C(group, Sum) + np.log(grade + 1)",
            frame=gappy,
            subset=data.index > 0,
        ),
        "stratified cox": case(
            cox, f"{INTERVAL} ~ x + strata(site, group) + offset(grade / 9) + cluster(family)"
        ),
        "delayed cox": case(cox, "Surv(entry, time, event) ~ center(x)"),
        "separated cox": case(cox, "Surv(time, site == 0) ~ site"),
        "cox on arrays": (cox(term, data[["x", "group"]], weights=data["count"]), {}),
        "odds": case(
            lr.IntervalCensoredOdds,
            f"{INTERVAL} ~ x * group",
            {"cov_type": "bootstrap", "draws": 10, "rng": 1},
        ),
        "logrank": case(lr.IntervalLogrank, f"{INTERVAL} ~ dose + strata(site)"),
        "trend": case(lr.IntervalLogrank, f"{INTERVAL} ~ x", DRAWN | {"null": "permutation"}),
        "pettitt": case(ranks, "time ~ x + group", {"prior": 2.0, "moments": "exact"}),
        "pettitt on intervals": case(ranks, f"{INTERVAL} ~ x", DRAWN, errors="logistic"),
        "exact ranks": case(ranks, "time ~ x + group", {"method": "exact"}),
        "npmle ranks": case(ranks, "grade ~ x + group", {"method": "npmle"}),
        "truncated": case(lr.TruncatedKendall, "Truncated(time, entry, time + 2) ~ x", DRAWN),
        "tsai": case(lr.TruncatedKendall, "Truncated(time, entry) ~ x", {"null": "asymptotic"}),
        "jurors": case(
            lr.TruncatedKendall, "Truncated(verdict, allowed=allowed) ~ condition", DRAWN, jurors
        ),
    }


def periods():
    """The sample with two rows a subject, between which a covariate changes."""
    data = sample().rename_axis("id").reset_index()
    change = 0.3 + data.id % 4 / 5
    first = data.assign(start=0.0, stop=change, treated=0)
    second = data.assign(start=change, stop=np.inf, treated=data.id % 3 % 2)
    return pd.concat([first, second], ignore_index=True)


def later_models():
    """Those that version 2 added."""
    data, spans = sample(), periods()
    causes = data.assign(cause=np.isfinite(data.right) * (1 + data.index % 2))
    row = np.arange(4_200)
    wide = data.loc[row % 48].assign(ward=row % 25).reset_index(drop=True)
    term = lr.Interval(data.left, data.right)
    cox, odds, aft = lr.IntervalCensoredCox, lr.IntervalCensoredOdds, lr.IntervalCensoredAFT
    ranks, plain = lr.RankLikelihoodLM, f"{INTERVAL} ~ x + group"
    changing = "x + treated + episodes(id, start, stop)"
    resampled = {"cov_type": "bootstrap", "draws": 10, "rng": 1}
    transforms = "ns(x, df=2) + poly(grade, 2) + relevel(factor(dose), 'none') + log(count)"
    bins = "pd.cut(x, 2) + pd.qcut(grade, 2) + I(count - np.mean(count))"
    return {
        "partial cox": case(cox, "Surv(time, event) ~ x + strata(site)", {"ties": "breslow"}),
        "clustered partial cox": case(cox, "Surv(entry, time, event) ~ x + cluster(family)"),
        "full cox": case(cox, "Surv(entry, time, event) ~ x", {"method": "full"}),
        "surveyed cox": case(cox, plain, weights=data["count"] + 0.5),
        "wide cox": case(cox, f"{INTERVAL} ~ x + C(ward)", frame=wide),
        "wide partial cox": case(cox, "Surv(time, event) ~ x + C(ward)", frame=wide),
        "transformed cox": case(cox, f"Surv(time, event) ~ {transforms}"),
        "binned cox": case(cox, f"Surv(time, event) ~ {bins}"),
        "spline cox": case(cox, f"{plain} + strata(site)", baseline="spline"),
        "knotted cox": case(cox, plain, resampled, baseline="spline", knots=[1.5]),
        "reduced cox": case(cox, plain, {"bias_reduction": True}, baseline="weibull"),
        "exponential cox": case(cox, f"{plain} + offset(grade / 9)", baseline="exponential"),
        "loglogistic cox": case(cox, f"{plain} + cluster(family)", baseline="loglogistic"),
        "truncated cox": case(cox, "Truncated(time, entry, time + 9) ~ x", baseline="weibull"),
        "piecewise odds": case(odds, plain, baseline="piecewise", df=2),
        "weibull odds": case(odds, plain, baseline="weibull"),
        "aft": case(aft, f"{plain} + strata(site)"),
        "lognormal aft": case(aft, plain, resampled, distribution="lognormal"),
        "aft on arrays": (aft(term, data[["x"]], distribution="exponential"), {}),
        "episodes": case(cox, f"{INTERVAL} ~ {changing}", frame=spans),
        "partial episodes": case(cox, f"Surv(time, event) ~ {changing}", frame=spans),
        "spline episodes": case(cox, f"{INTERVAL} ~ {changing}", frame=spans, baseline="spline"),
        "idle episodes": case(
            cox, f"{INTERVAL} ~ x + episodes(id, start, stop)", frame=spans, baseline="weibull"
        ),
        "changing effect": case(cox, f"{INTERVAL} ~ group + tvc(x, breaks=[1.5])"),
        "smooth effect": case(
            cox, f"{INTERVAL} ~ x + tvc(x, df=1)", {"bias_reduction": True}, baseline="weibull"
        ),
        "clustered npmle": case(lr.NPMLE, f"{INTERVAL} ~ group + cluster(family)"),
        "landmark npmle": case(lr.NPMLE, "Surv(entry, time, event) ~ 1", {"start": 0.5}),
        "pairs": case(lr.BivariateNPMLE, f"{INTERVAL} ~ Interval(grade, grade + 1.5)"),
        "causes": case(lr.CumulativeIncidence, f"{INTERVAL} ~ group", None, causes, cause="cause"),
        "exact causes": case(
            lr.CumulativeIncidence,
            "Surv(time, cause > 0) ~ cluster(family)",
            frame=causes,
            cause="cause",
        ),
        "score logrank": case(lr.IntervalLogrank, f"{INTERVAL} ~ dose", {"variance": "score"}),
        "weighted logrank": case(lr.IntervalLogrank, "Surv(time, event) ~ dose", {"rho": 1}),
        "simulated ranks": case(ranks, plain, DRAWN | {"method": "exact"}),
        "judges": case(
            ranks, "time ~ x + group + strata(grade) + offset(left / 9)", {"prior": 2.0}
        ),
        "poor pettitt": case(ranks, "I(x + time / 9) ~ x"),
        "clustered ranks": case(ranks, "time ~ x + cluster(family)", {"method": "exact"}),
        "quasi-independence": case(
            lr.TruncatedKendall,
            "Truncated(grade, np.minimum(grade, site)) ~ site",
            DRAWN | {"statistic": "chi-squared"},
        ),
    }


def saved(item):
    """The file that ``save`` writes; for what has no such method, a plain pickle."""
    if not hasattr(item, "save"):
        return pickle.dumps(item)
    with tempfile.TemporaryDirectory() as folder:
        item.save(Path(folder, "item"))
        return Path(folder, "item").read_bytes()


def fixtures(version):
    """The stored bytes of one version, by name."""
    with tarfile.open(FOLDER / f"version{version}.tar.xz") as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


def stored(version):
    """Everything to store, by name, as bytes."""
    dump = pickle.dumps if version == 1 else saved
    pickles, fits = {}, {}
    for name, (model, options) in (models() | (later_models() if version > 1 else {})).items():
        pickles[f"{name} model"] = dump(model)
        fits[name] = model.fit(**options)
        pickles[f"{name} results"] = dump(fits[name])
        if version == 1 and name not in LARGE_ONCE_SUMMARISED:
            figures(fits[name])
            fits[name].summary()
            pickles[f"{name} summarised"] = dump(fits[name])
    data = sample()[:9]
    intervals = lr.Poset.from_intervals(data.left, data.right)
    dominance = lr.Poset.from_dominance(data[["x", "time", "grade"]])
    intervals.count_extensions()
    covers = intervals.interval_order()
    covers.count_minimal_covers()
    others = {
        "interval poset": intervals,
        "general poset": dominance,
        "interval order": covers,
        "sample": dominance.sample(200, lr.Sampler("importance", lookahead=1), rng=1),
        "count": dominance.estimate_count(draws=1000, rng=1),
        "sampler": lr.Sampler("gibbs", steps=2),
        "exact permanent": lr.permanent(1 - np.eye(6)),
        "sampled permanent": lr.permanent(1 - np.eye(6), proposal="sis1", draws=200, rng=1),
        "fuzzy p-value": fits["wilcoxon"].fuzzy_pvalue,
        "latent wald": fits["cosmesis cox"].fuzzy_test(**DRAWN),
        "latent q": fits["pettitt on intervals"].fuzzy_test(**DRAWN),
        "credible region": fits["pettitt"].credible_region(),
        "sign test": fits["matched"].model.sign_test(),
        "summary": fits["logrank"].summary(),
        "term": lr.Truncated(lr.Surv(data.time, data.event), data.entry),
        "strata": lr.strata(data.group),
    }
    if version > 1:
        others |= {
            "fuzzy interval": fits["sign"].fuzzy_conf_int(),
            "shift interval": case(lr.PosetWilcoxon, "grade ~ group")[0].fit().fuzzy_conf_int(),
            "q by permutation": fits["pettitt"].permutation_test(**DRAWN),
            "diagnostics": fits["van elteren"].diagnostics,
            "large poset": lr.Poset.from_relations([(i, i + 1) for i in range(10_000)]),
            "interval term": lr.Interval(data.left, data.right),
            "surv term": lr.Surv(data.entry, data.time, data.event),
            "order term": lr.Order(data.dose, DOSES),
            "dominance term": lr.Dominance(data.x, data.grade),
        }
        earlier = fixtures(1).items()
        others |= {
            f"upgraded {name}": pickle.loads(old) for name, old in earlier if "results" in name
        }
    return pickles | {name: dump(value) for name, value in others.items()}


ATTRIBUTES = [
    "nobs",
    "df",
    "df_model",
    "params",
    "bse",
    "pvalues",
    "params_mcse",
    "llf",
    "llr",
    "llnull",
    "converged",
    "identified",
    "kkt_gap",
    "statistic",
    "pvalue",
    "mcse",
    "cv2",
    "scores",
    "support",
    "baseline",
    "log_estimate",
    "relative_error",
    "count",
    "ranks",
    "log_weights",
    "center",
    "probability",
    "height",
    "width",
]


def figures(item, names=None):
    """What `item` holds or predicts, as lists of numbers. Nothing here is drawn again."""
    calls = {name: lambda name=name: getattr(item, name) for name in ATTRIBUTES}
    new = sample()[:3].assign(treatment="RadChem", treated=1, ward=3)
    path = periods().query("id == 1")
    calls |= {
        "cov_params": lambda: item.cov_params(),
        "anova": lambda: item.anova(),
        "predict_survival": lambda: item.predict_survival(new, [*TIMES, 20]),
        "predict_quantile": lambda: item.predict_quantile(new),
        "predict_order": lambda: item.predict_order(new[:2]),
        "survival_function": lambda: item.survival_function(TIMES),
        "quantile": lambda: item.quantile([0.25, 0.5]),
        "fuzzy_pvalue": lambda: item.fuzzy_pvalue.cdf([0.05, 0.3, 0.6]),
        "fuzzy_mcse": lambda: item.fuzzy_pvalue.mcse([0.05, 0.3, 0.6]),
        "empirical_decision": lambda: item.empirical_decision(0.3),
        "mean_statistic": lambda: np.average(item.statistics, weights=item.weights),
        "ess": lambda: item.diagnostics.ess,
        "cdf": lambda: item.cdf([0.05, 0.3, 0.6]),
        "count_extensions": lambda: item.count_extensions(),
        "count_minimal_covers": lambda: item.count_minimal_covers(),
        "level": lambda: item.level(0.0),
        "survival limits": lambda: item.get_prediction(new[:2], 1.0),
        "quantile limits": lambda: item.get_prediction(new[:1], 0.3, "quantile"),
        "mean limits": lambda: item.get_prediction(new[:1], 2.0, "restricted-mean"),
        "hazard limits": lambda: item.get_prediction(new[:1], 1.0, "hazard"),
        "along a path": lambda: item.predict_survival(path, TIMES),
        "standardize": lambda: item.standardize("group", 1.0),
        "profile limits": lambda: item.conf_int(method="profile") if item.df_model < 4 else None,
        "corrected limits": lambda: item.conf_int(method="bias-corrected"),
        "martingale": lambda: item.residuals(),
        "dfbeta": lambda: item.residuals("dfbeta"),
        "proportionality": lambda: item.test_proportionality(),
        "concordance": lambda: item.concordance(),
        "coefficients_at": lambda: item.coefficients_at(TIMES),
        "scale": lambda: item.scale,
        "aic": lambda: item.aic,
        "curve limits": lambda: item.conf_int(times=TIMES),
        "incidence": lambda: item.incidence(TIMES),
        "joint cdf": lambda: item.cdf(TIMES, [1, 2, 4]),
        "kendall_tau": lambda: item.kendall_tau(),
        "predict_proba": lambda: item.predict_proba(new),
        "membership": lambda: item.membership([-1, 0, 0.5, 1]),
        "pvalue_bound": lambda: item.pvalue_bound,
        "pairwise": lambda: item.pairwise(**DRAWN),
    }
    found = {}
    for name in calls if names is None else names:
        try:
            value = calls[name]()
        except (AttributeError, TypeError, ValueError):  # It does not apply to this item.
            continue
        if isinstance(value, pd.DataFrame):
            value = value.select_dtypes("number")
        if value is not None and not callable(value):
            found[name] = np.asarray(value, float).ravel()[:60].tolist()
    return found


def write(version):
    pickles = stored(version)
    with tarfile.open(FOLDER / f"version{version}.tar.xz", "x:xz") as archive:
        for name, content in pickles.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    lines = [
        f"{json.dumps(name)}: {json.dumps(figures(pickle.loads(content)))}"
        for name, content in pickles.items()
        if not name.endswith("summarised")
    ]
    (FOLDER / f"version{version}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(int(sys.argv[1]))
