import os
import shutil
import subprocess
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import latentrank as lr

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=int(os.environ.get("LATENTRANK_EXAMPLES", 40)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def cosmesis():
    return lr.datasets.load_cosmesis()


@pytest.fixture
def partly_exact():
    """Simulated rows with every kind of censoring, which the R scripts read too."""
    return pd.read_csv(Path(__file__).parent / "reference" / "survival" / "partly_exact.csv")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data, which the project does not distribute."""
    folder = Path(os.environ.get("LATENTRANK_REFERENCE", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the reference data are absent; LATENTRANK_REFERENCE names their folder")
    return folder


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def r_data(tmp_path_factory):
    """A function from the name of a data set of R's survival package to its frame."""
    folder = tmp_path_factory.mktemp("survival")
    script = (
        "library(survival); "
        "for (name in c('aml', 'cgd', 'colon', 'heart', 'lung', 'ovarian', 'pbc', 'rats', "
        "'retinopathy', 'veteran')) write.csv(get(name), paste0(name, '.csv'), row.names=FALSE)"
    )
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    if subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True).returncode:
        pytest.skip("R's survival package is not installed")
    return lambda name: pd.read_csv(folder / f"{name}.csv")


@pytest.fixture
def keep_episodes(monkeypatch):
    """Episodes that change nothing are then fitted as episodes, and not as ordinary rows."""
    problems = "latentrank.survival.regression.problem"
    monkeypatch.setattr(f"{problems}._changing._has_changes", lambda *_: True)
