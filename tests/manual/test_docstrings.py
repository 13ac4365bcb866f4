import doctest
import importlib
import inspect
import pkgutil
import re
import sys

import numpy as np
import pytest

import latentrank as lr

MODULES = [module.name for module in pkgutil.walk_packages(lr.__path__, "latentrank.")]
EXAMPLES = {
    test.name: test
    for name in MODULES
    for test in doctest.DocTestFinder().find(
        importlib.import_module(name), globs={"lr": lr, "np": np}
    )
    if test.examples
}


def test_the_examples_were_found():
    assert len(EXAMPLES) > 25


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name):
    assert (
        doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(EXAMPLES[name]).failed
        == 0
    )


@pytest.mark.parametrize("name", lr.__all__)
def test_public_names_are_documented(name):
    item = getattr(lr, name)
    if inspect.isfunction(item) or (inspect.isclass(item) and not issubclass(item, Exception)):
        assert ">>>" in item.__doc__
    assert item.__doc__


def public_callables():
    """Every public function and method, and the classes that users make themselves."""
    found = {}
    for module in (lr, lr.results, lr.datasets):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item):
                found[name] = item
            elif inspect.isclass(item) and not issubclass(item, Exception):
                if module is lr and item is not lr.Poset:
                    found[name] = item
                for member, method in inspect.getmembers(item, callable):
                    if not member.startswith("_"):
                        found[f"{name}.{member}"] = method
    return found


CALLABLES = public_callables()
MODELS = [name for name in lr.__all__ if hasattr(getattr(lr, name), "from_formula")]


def section(item, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", inspect.getdoc(item), re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_is_documented(name):
    item = CALLABLES[name]
    entries = re.findall(r"^\S[^:\n]*", section(item, "Parameters"), re.M)
    documented = {word.strip("* ") for entry in entries for word in entry.split(",")}
    assert documented == set(inspect.signature(item).parameters) - {"self"}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_states_its_equation_assumptions_and_sources(name):
    model = getattr(lr, name)
    assert ".. math::" in section(model, "Notes")
    assert "assume" in section(model, "Notes")
    assert re.search(r"\(\d{4}\)", section(model, "References"))
    assert section(model, "See Also")


@pytest.mark.parametrize("name", CALLABLES)
def test_returned_classes_are_public(name):
    annotation = str(inspect.signature(CALLABLES[name]).return_annotation)
    ours = {
        class_name
        for module in MODULES
        for class_name, item in vars(sys.modules[module]).items()
        if inspect.isclass(item) and item.__module__.startswith("latentrank")
    }
    assert set(re.findall(r"\w+", annotation)) & ours <= {*lr.__all__, *lr.results.__all__}
