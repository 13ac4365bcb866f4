"""Threads, processes and progress bars for long work."""

import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

import joblib
import numpy as np

from .aliases import Seed
from .options import generator, native_seed

Progress = Callable[[int], None]
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Work:
    """The ``rng``, ``n_jobs`` and ``progress`` options of one call."""

    rng: np.random.Generator
    n_jobs: int | None
    progress: bool | None

    @classmethod
    def of(
        cls, rng: Seed = None, n_jobs: int | None = None, progress: bool | None = None
    ) -> "Work":
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be a positive integer, or -1 for all, not {n_jobs!r}")
        if progress not in (None, True, False):
            raise ValueError(f"progress={progress!r} is not valid; choose from None, True, False")
        return cls(generator(rng), n_jobs, progress)

    @classmethod
    def fixed(cls, progress: bool | None = None) -> "Work":
        """For work that draws nothing, or whose caller takes no seed."""
        return cls.of(0, progress=progress)

    def seed(self) -> int:
        return native_seed(self.rng)

    @property
    def threads(self) -> int:
        if self.n_jobs is None:
            return 1
        wanted = self.n_jobs
        if wanted < 0:  # As in joblib, -1 is every core and -2 is all but one.
            wanted += joblib.cpu_count() + 1
        return min(max(wanted, 1), 64)

    @contextmanager
    def bar(self, label: str, total: int | None = None) -> Iterator[Progress | None]:
        """Yield a function of the work done.

        By default the bar appears after two seconds, in a terminal or a notebook but not in a log.
        """
        shown = _is_watched() if self.progress is None else self.progress
        if not shown:
            yield None
            return
        meter: Any = None  # Made at the first report, so that quick work never imports tqdm.

        def report(done: int) -> None:
            nonlocal meter
            if meter is None:
                from tqdm import tqdm

                delay = 0 if self.progress else 2
                meter = tqdm(desc=label, total=total, delay=delay, leave=False, miniters=0)
            reached = min(done, total) if total else done
            meter.update(reached - meter.n)

        try:
            if self.progress:
                report(0)
            yield report
        finally:
            if meter is not None:
                meter.close()

    def each(self, label: str, items: Collection[_Item]) -> Iterator[_Item]:
        """The items in turn, with a bar that counts those done."""
        with self.bar(label, len(items)) as report:
            for done, item in enumerate(items, 1):
                yield item
                if report:
                    report(done)

    def replicate(
        self, label: str, function: Callable[[np.random.Generator], Any], count: int
    ) -> list[Any]:
        """Call `function` with `count` independent generators, on joblib's current backend."""
        seed = self.seed()
        size = max(1, count // 64)
        batches = [range(at, min(at + size, count)) for at in range(0, count, size)]
        tasks = (joblib.delayed(_run_batch)(function, seed, batch) for batch in batches)
        try:
            parallel = joblib.Parallel(self.n_jobs, return_as="generator")
        except ValueError:  # Some backends can only return all results at once.
            parallel = joblib.Parallel(self.n_jobs)
        results: list[Any] = []
        with self.bar(label, count) as report:
            for batch in parallel(tasks):
                results += batch
                if report:
                    report(len(results))
        return results


def _is_watched() -> bool:
    """Whether output goes to a notebook or a terminal."""
    if "ipykernel" in sys.modules:
        return True
    return sys.stderr is not None and sys.stderr.isatty()


def _run_batch(
    function: Callable[[np.random.Generator], Any], seed: int, batch: range
) -> list[Any]:
    return [function(np.random.default_rng([seed, index])) for index in batch]
