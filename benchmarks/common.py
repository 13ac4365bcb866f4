"""What the benchmarks share. Import it first: it holds the linear algebra to one thread."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import multiprocessing
import runpy
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

REFERENCE = Path(os.environ.get("LATENTRANK_REFERENCE", Path(__file__).parents[2] / "shared"))
if not (REFERENCE / "workloads.py").exists():
    raise SystemExit("the workloads are absent; LATENTRANK_REFERENCE names their folder")
_workloads = runpy.run_path(str(REFERENCE / "workloads.py"))
BETA, DESIGNS = _workloads["BETA"], _workloads["DESIGNS"]
interval_sample, dominance_points = _workloads["interval_sample"], _workloads["dominance_points"]
COVARIATES = "x1 + x2 + x3 + x4 + x5"


def read(name):
    data = pd.read_csv(REFERENCE / "data" / f"{name}.csv")
    if name == "lead":
        data["exposure"] = pd.Categorical(data.exposure, ["low", "medium", "high"], ordered=True)
        data["hygiene"] = pd.Categorical(data.hygiene, ["good", "mod", "poor"], ordered=True)
    return data


def seconds(function, *arguments, repeats=3, **options):
    """The best time of a few calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def _measured(function, arguments):
    result = function(*arguments)
    status = Path("/proc/self/status")
    peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else "nan"
    return result, float(peak) / 1024


def with_peak_memory(function, *arguments):
    """Runs in a new process. Returns the result and, on Linux, the peak resident megabytes."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measured, (function, arguments))


def r_seconds(package, setup, call, data, repeats=3):
    """The best time of an R call on the data frame `d`; NaN if R or the package is absent."""
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        data.to_csv(path, index=False)
        script = (
            f"library({package}); d <- read.csv('{path.as_posix()}'); {setup}; "
            f"cat('\\n', min(replicate({repeats}, system.time({call})[['elapsed']])))"
        )
        done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def show(title, rows):
    """Prints rows, given as dicts, as a Markdown table."""

    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return "-" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
