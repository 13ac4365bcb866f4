"""What users stored opens, whole, and what they store today says which format it has."""

import io
import json
import pickle
import warnings

import numpy as np
import pytest
import stored_cases
from numpy.testing import assert_allclose
from oracles import COSMESIS
from statsmodels.tools.sm_exceptions import ModelWarning

import latentrank as lr
from latentrank._base import storage

PICKLES = stored_cases.fixtures(1)
FIGURES = json.loads((stored_cases.FOLDER / "version1.json").read_text())
MODELS = [name.removesuffix(" model") for name in PICKLES if name.endswith(" model")]
FILES = stored_cases.fixtures(2)
FILE_FIGURES = json.loads((stored_cases.FOLDER / "version2.json").read_text())
# There, episodes had a route of their own to these figures, which disagreed with the ordinary one.
del FILE_FIGURES["idle episodes results"]["quantile limits"]
del FILE_FIGURES["idle episodes results"]["proportionality"]
del FILE_FIGURES["smooth effect results"]["survival limits"]
del FILE_FIGURES["smooth effect results"]["quantile limits"]

pytestmark = pytest.mark.filterwarnings("ignore:follow-up.* ends at:latentrank.DataWarning")


def assert_same_figures(found, expected):
    assert set(expected) <= set(found)
    for name, values in expected.items():
        # The release that stored them stopped its search for a profile limit within 1e-6.
        atol = 1e-6 if name == "profile limits" else 1e-9
        assert_allclose(found[name], values, rtol=1e-7, atol=atol, err_msg=name)


@pytest.fixture(scope="module")
def fresh_models():
    return stored_cases.models() | stored_cases.later_models()


@pytest.mark.parametrize("name", PICKLES)
def test_version_1_gives_its_figures(name):
    expected = FIGURES[name.replace(" summarised", " results")]
    item = pickle.loads(PICKLES[name])
    assert type(item).__module__.startswith("latentrank.")
    assert_same_figures(stored_cases.figures(item, expected), expected)
    stored_again = pickle.loads(pickle.dumps(item))
    assert_same_figures(stored_cases.figures(stored_again, expected), expected)


@pytest.mark.parametrize("name", [n for n in PICKLES if n.endswith(("results", "summarised"))])
def test_version_1_results_summarise_and_plot(name):
    results = pickle.loads(PICKLES[name])
    assert f"Rows used: {results.nobs}" in " ".join(str(results.summary()).split())
    for method in ("plot", "plot_statistic", "plot_proportionality"):
        if hasattr(results, method):
            assert getattr(results, method)().has_data()


@pytest.mark.parametrize("name", MODELS)
def test_version_1_models_fit_as_new_ones_do(name, fresh_models):
    model, options = fresh_models[name]
    with warnings.catch_warnings(record=True) as from_new:
        warnings.simplefilter("always", ModelWarning)
        expected = model.fit(**options)
    with warnings.catch_warnings(record=True) as from_stored:
        warnings.simplefilter("always", ModelWarning)
        found = pickle.loads(PICKLES[f"{name} model"]).fit(**options)
    assert [w.category for w in from_stored] == [w.category for w in from_new]
    # This one kept only the rows of its subset, so its spline still has their range.
    names = FIGURES[f"{name} results"]
    same_as = names if name == "cox" else stored_cases.figures(expected, names)
    assert_same_figures(stored_cases.figures(found, names), same_as)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith(" model")])
def test_version_2_gives_its_figures(name, tmp_path):
    (tmp_path / "old").write_bytes(FILES[name])
    item, expected = lr.load(tmp_path / "old"), FILE_FIGURES[name]
    stored_again = pickle.loads(stored_cases.saved(item))
    assert_same_figures(stored_cases.figures(stored_again, expected), expected)
    if name.endswith(" results"):
        assert f"Rows used: {item.nobs:,}" in " ".join(str(item.summary()).split())


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("name", [name[:-6] for name in FILES if name.endswith(" model")])
def test_version_2_models_fit_as_they_did(name, fresh_models):
    results = pickle.loads(FILES[f"{name} model"]).fit(**fresh_models[name][1])
    expected = dict(FILE_FIGURES[f"{name} results"])
    if name == "logrank":
        # Its saddlepoints stop at 1e-5, so the release that stored it gives 0.8598328 with
        # OpenBLAS's AVX2 kernels and 0.8598320 with those for AVX-512.
        for figure in ("pvalue", "mcse"):
            assert_allclose(getattr(results, figure), expected.pop(figure), rtol=2e-6)
    assert_same_figures(stored_cases.figures(results, expected), expected)


def test_the_fixtures_hold_every_model_and_result_of_version_2():
    stored = {type(pickle.loads(content)).__name__ for content in FILES.values()}
    models = {name for name in lr.__all__ if hasattr(getattr(lr, name), "from_formula")}
    assert models | set(lr.results.__all__) <= stored


def test_version_1_terms_and_samplers_still_serve():
    data = stored_cases.sample()[:9]
    term, strata, sampler = (pickle.loads(PICKLES[n]) for n in ("term", "strata", "sampler"))
    fresh = lr.Truncated(lr.Surv(data.time, data.event), data.entry)
    assert lr.NPMLE(term).fit().llf == lr.NPMLE(fresh).fit().llf
    assert list(lr.NPMLE(data.time, strata).fit().quantile(0.5).index) == ["a", "b"]
    assert repr(sampler) == "Sampler('gibbs', steps=2)"
    assert "Log-rank test" in str(pickle.loads(PICKLES["summary"]))


def test_the_fixtures_hold_every_model_and_result_of_version_1():
    stored = {type(pickle.loads(content)).__name__ for content in PICKLES.values()}
    models = {name for name in lr.__all__ if hasattr(getattr(lr, name), "from_formula")}
    newer = {"IntervalCensoredAFT", "AFTResults", "TimeVaryingResults", "FuzzyConfidenceInterval"}
    newer |= {"BivariateNPMLE", "BivariateResults", "CumulativeIncidence", "IncidenceResults"}
    held_by_results = {"Diagnostics"}
    assert models | set(lr.results.__all__) <= stored | newer | held_by_results


def test_load_opens_version_1(tmp_path):
    path = tmp_path / "old.pickle"
    path.write_bytes(PICKLES["cosmesis cox summarised"])
    assert lr.load(path).params.tolist() == FIGURES["cosmesis cox results"]["params"]


@pytest.mark.parametrize(
    "name", [n for n in PICKLES if n not in ("sampler", "summary", "term", "strata")]
)
def test_save_and_load(name, tmp_path):
    item = pickle.loads(PICKLES[name])
    item.save(tmp_path / "saved")
    loaded = lr.load(str(tmp_path / "saved"))
    assert type(loaded) is type(item)
    assert getattr(loaded, "nobs", None) == getattr(item, "nobs", None)
    assert repr(loaded) == repr(item)


def modules_named(content):
    """The package's modules that a pickle needs."""
    named = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Reader(io.BytesIO(content)).load()
    return {module for module in named if module.startswith("latentrank")}


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_what_is_stored_today_names_no_module_that_can_move():
    assert len(modules_named(PICKLES["cox results"])) > 5
    items = [
        pickle.loads(content) for content in [*stored_cases.stored(3).values(), *FILES.values()]
    ]
    assert modules_named(pickle.dumps(items)) == {"latentrank._base.storage"}


def test_upgrades_are_chained_from_the_version_that_was_stored(monkeypatch):
    def passing(version):
        return {lr.Sampler: lambda _, old: old | {"passed": [*old.get("passed", []), version]}}

    monkeypatch.setattr(storage, "UPGRADES", {1: passing(1), 2: passing(2)})
    assert pickle.loads(PICKLES["sampler"]).passed == [1, 2]
    assert pickle.loads(FILES["sampler"]).passed == [2]
    assert not hasattr(pickle.loads(pickle.dumps(lr.Sampler("gibbs"))), "passed")


def test_a_lambda_is_saved_by_its_code(tmp_path):
    model = lr.PosetRankTest([1, 3, 2, 5], [1, 2, 3, 4], scores=lambda ranks, n: ranks**2)
    model.fit().save(tmp_path / "saved")
    assert lr.load(tmp_path / "saved").model.fit().statistic == model.fit().statistic


def test_a_later_version_is_refused(tmp_path, monkeypatch):
    poset = lr.Poset.from_relations([("a", "b")])
    with monkeypatch.context() as future:
        future.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
        poset.save(tmp_path / "saved")
        plain = pickle.dumps(poset)
    # A later layout may name classes that do not exist yet.
    saved = (tmp_path / "saved").read_bytes()
    assert b"Poset" in saved
    (tmp_path / "saved").write_bytes(saved.replace(b"Poset", b"Later"))
    with pytest.raises(ValueError, match=r"later version.*upgrade"):
        lr.load(tmp_path / "saved")
    with pytest.raises(ValueError, match=r"later version.*upgrade"):
        pickle.loads(plain.replace(b"Poset", b"Later"))


TEXTS = [b"left,right\n1,2\n", b"Not a pickle.", b"case,age\n1,2\nEnd.", b"Id\n.", b"Fit\n."]


@pytest.mark.parametrize("content", [b"", *TEXTS, PICKLES["count"][:60]])
def test_other_files_are_refused(content, tmp_path):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        lr.load(tmp_path / "other")


@pytest.mark.parametrize("model", [lr.IntervalCensoredCox, lr.RankLikelihoodLM, lr.PosetWilcoxon])
def test_a_summary_does_not_grow_its_result(model, cosmesis):
    results = model.from_formula(COSMESIS, cosmesis).fit(rng=0)
    stored_before, held_before = len(pickle.dumps(results)), array_bytes(results)
    assert "Fuzzy p-value" in str(results.summary())
    assert len(pickle.dumps(results)) == stored_before
    if model is not lr.PosetWilcoxon:  # Its own draws keep the table that answers cdf().
        assert array_bytes(results) < held_before + 2_000


def array_bytes(item, seen=None):
    """The memory in the arrays that `item` holds, caches included."""
    seen = set() if seen is None else seen
    if id(item) in seen:
        return 0
    seen.add(id(item))
    if isinstance(item, np.ndarray):
        return item.nbytes
    if type(item).__module__.startswith("latentrank") and hasattr(item, "__dict__"):
        item = vars(item)
    if isinstance(item, dict):
        item = list(item.values())
    return sum(array_bytes(part, seen) for part in item) if isinstance(item, list | tuple) else 0


class OwnCox(lr.IntervalCensoredCox):
    pass


def old_state(name):
    """The classes and attributes in a pickle of version 1, before any upgrade."""

    class Reader(pickle.Unpickler):
        def find_class(self, module, qualified):
            real = super().find_class(module, qualified)
            is_top = qualified.endswith(("Results", "Cox"))
            return type(qualified, (), {"real": real}) if is_top else real

    return Reader(io.BytesIO(PICKLES[name])).load()


def upgraded(kind, state):
    item = kind.__new__(kind)
    item.__setstate__(state)
    return item


def test_version_1_keeps_subclasses_own_attributes_and_a_result_inside_its_model():
    old = old_state("cosmesis cox results")
    model = OwnCox.__new__(OwnCox)
    results = upgraded(old.real, vars(old) | {"model": model, "_study": "A"})
    model.__setstate__(vars(old.model) | {"result": results, "poset": 1})
    assert (results._study, model.poset) == ("A", 1)
    expected = FIGURES["cosmesis cox results"]
    assert_same_figures(stored_cases.figures(model.result, expected), expected)


def test_a_fit_of_a_misread_formula_says_so():
    old = old_state("delayed cox results")
    model = upgraded(old.model.real, vars(old.model))
    design = vars(old.model)["_data"].design
    design.columns["x"] = design.columns["x"] ** 2  # As if the stored fit had seen other values.
    with pytest.warns(lr.DataWarning, match="fit it again"):
        results = upgraded(old.real, vars(old) | {"model": model})
    assert "fit it again" in " ".join(str(results.summary()).split())


def test_a_changed_file_is_refused(tmp_path):
    lr.NPMLE([1.5, 2.5]).fit().save(tmp_path / "saved")
    content = (tmp_path / "saved").read_bytes()
    (tmp_path / "saved").write_bytes(content.replace(np.float64(1.5).tobytes(), bytes(8)))
    with pytest.raises(ValueError, match="damaged"):
        lr.load(tmp_path / "saved")
