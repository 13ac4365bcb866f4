import doctest
import importlib
import inspect
import pkgutil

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
