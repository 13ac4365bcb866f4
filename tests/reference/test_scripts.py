"""Each file of reference values is what its R script writes."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from oracles import from_r

FOLDER = Path(__file__).parent
SCRIPTS = {path.stem: path for path in sorted(FOLDER.rglob("*.R")) if path.stem != "write"}
SLOW = ("boxes", "interval_regression", "reference_data")


def assert_same(found, expected):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        for name in expected.keys() - {"made by"}:
            assert_same(found[name], expected[name])
    elif found != expected:
        assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_every_file_of_values_has_its_script():
    assert {path.with_suffix(".R") for path in FOLDER.rglob("*.json")} == set(SCRIPTS.values())


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_writes_its_values(name, tmp_path, request, monkeypatch):
    if name in SLOW and not os.environ.get("LATENTRANK_ALL_SCRIPTS"):
        pytest.skip("its peers take minutes; set LATENTRANK_ALL_SCRIPTS=1")
    if "LATENTRANK_REFERENCE" in SCRIPTS[name].read_text():
        data_folder = request.getfixturevalue("reference").resolve()
        monkeypatch.setenv("LATENTRANK_REFERENCE", str(data_folder))
    for version in from_r(name)["made by"].split(", "):
        package = version.split()[0]
        loading = ["Rscript", "-e", f"library({package})"]
        if not shutil.which("Rscript") or subprocess.run(loading, capture_output=True).returncode:
            pytest.skip(f"R's {package} is not installed")
    # Scripts may read the bundled data.
    copy = shutil.copytree(FOLDER, tmp_path / "tests" / "reference")
    folder = copy / SCRIPTS[name].parent.relative_to(FOLDER)
    (tmp_path / "python").symlink_to(FOLDER.parents[1] / "python")
    (folder / f"{name}.json").unlink()
    subprocess.run(["Rscript", f"{name}.R"], cwd=folder, capture_output=True, check=True)
    assert_same(json.loads((folder / f"{name}.json").read_text()), from_r(name))
