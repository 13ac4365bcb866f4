"""What the benchmarks share. Import it before NumPy: it holds the linear algebra to one thread."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import argparse
import math
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import pandas as pd

if sys.platform != "win32":
    import resource

T = TypeVar("T")
Clock = Callable[[], float]
#: One line of a table, by the headings of its columns.
Row = dict[str, object]


def command_line(description: str | None) -> argparse.ArgumentParser:
    """A parser with the option that every script takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--quick",
        action="store_true",
        help="run small sizes in a few seconds, only to check that the script works",
    )
    return parser


def add_count(parser: argparse.ArgumentParser, default: int) -> None:
    """Adds the argument `count`, for a simulation."""
    parser.add_argument(
        "count",
        type=int,
        nargs="?",
        default=default,
        help="the number of data sets for each figure (default: %(default)s)",
    )


def add_clock(parser: argparse.ArgumentParser) -> None:
    """Adds the option --cpu-time, which sets the argument `clock`."""
    parser.add_argument(
        "--cpu-time",
        dest="clock",
        action="store_const",
        const=cpu_time,
        default=time.perf_counter,
        help="measure processor time, which a busy machine disturbs less than elapsed time",
    )


def cpu_time() -> float:
    """The processor seconds of this process and, except on Windows, of those it has waited for."""
    if sys.platform == "win32":
        return time.process_time()
    # os.times() counts in hundredths of a second, which is too coarse for a quick peer.
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(call: Callable[[], T], repeats: int, clock: Clock) -> tuple[float, T]:
    """The best time of a few calls, and what the last one returned."""
    best = math.inf
    for _ in range(repeats):
        start = clock()
        result = call()
        best = min(best, clock() - start)
    return best, result


def seconds(
    call: Callable[[], object], repeats: int = 3, clock: Clock = time.perf_counter
) -> float:
    """The best time of a few calls. No result outlives its call, so none adds to the memory."""

    def discard() -> None:
        call()

    best, _ = timed(discard, repeats, clock)
    return best


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if not status.exists():
        return math.nan
    _, rest = status.read_text().split("VmHWM:")
    kilobytes = rest.split()[0]
    return float(kilobytes) / 1024


def _call_and_measure(call: Callable[[], T]) -> tuple[T, float]:
    result = call()
    return result, _peak_megabytes()


def with_peak_memory(call: Callable[[], T]) -> tuple[T, float]:
    """Calls in a new process. Returns the result and, on Linux, the peak resident megabytes."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_call_and_measure, (call,))


def _has_r_package(package: str) -> bool:
    if not shutil.which("Rscript"):
        return False
    probe = subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True)
    return probe.returncode == 0


def r_seconds(
    package: str,
    call: str,
    data: pd.DataFrame,
    *,
    setup: str = "NULL",
    repeats: int = 3,
    clock: Clock = time.perf_counter,
) -> float:
    """The best elapsed or processor time of an R call on the frame `d`; NaN without the package."""
    if not _has_r_package(package):
        return math.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        data.to_csv(path, index=False)
        clocks = "c('user.self', 'sys.self')" if clock is cpu_time else "'elapsed'"
        steps = [
            f"library({package})",
            f"d <- read.csv('{path.as_posix()}')",
            setup,
            f"times <- replicate({repeats}, sum(system.time({call})[{clocks}]))",
            "cat('\\n', min(times))",
        ]
        command = ["Rscript", "-e", "; ".join(steps)]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def with_error(rate: float, error: float) -> str:
    """A rate and its standard error, to three decimals if the error is below 0.01, or else two."""
    decimals = 3 if error < 0.0095 else 2
    return f"{rate:.{decimals}f} ± {error:.{decimals}f}"


def _cell(value: object) -> str:
    """Counts are shown whole, measurements to two significant digits, and NaN as a dash."""
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    if value == 0 or math.isinf(value):
        return f"{value:g}"
    rounded = float(f"{value:.2g}")
    decimals = max(0, 1 - math.floor(math.log10(abs(rounded))))
    return f"{rounded:,.{decimals}f}"


def show(title: str, rows: Iterable[Row]) -> None:
    """Prints a Markdown table."""
    rows = list(rows)
    headings = list(rows[0])
    lines = [headings, ["---"] * len(headings)]
    for row in rows:
        lines.append([_cell(row[heading]) for heading in headings])
    print(f"\n{title}\n")
    for line in lines:
        print("|", " | ".join(line), "|", flush=True)
