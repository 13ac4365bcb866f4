"""Permanents, the permutation test and the NPMLE under truncation."""

import time
import warnings
from itertools import product

from common import np, pd, read, seconds, show

import latentrank as lr


def time_to_error(matrix, error, pilot=4_000, most=30.0, **options):
    """Runs as many draws as a pilot says the error needs. Past `most` seconds, extrapolates."""
    start = time.perf_counter()
    found = lr.permanent(matrix, draws=pilot, rng=0, **options)
    draws = max(int(found.cv2 / error**2), 100)
    spent, how = (time.perf_counter() - start) * draws / pilot, "extrapolated"
    if spent < most:
        start = time.perf_counter()
        found = lr.permanent(matrix, draws=draws, rng=1, **options)
        spent, how = time.perf_counter() - start, "run"
    label = ", ".join(options.values()) or f"default ({found.method})"
    return {
        "proposal": label,
        "cv2": found.cv2,
        "dead ends": found.dead_ends,
        "draws": f"{draws:,}",
        "seconds": spent,
        "how": how,
    }


def doubly_truncated(n):
    rng = np.random.default_rng(0)
    y, lower = rng.random(4 * n), rng.uniform(-0.5, 1, 4 * n)
    return pd.DataFrame({"y": y, "lower": lower, "upper": lower + 0.5}).query(
        "lower <= y <= upper"
    )[:n]


if __name__ == "__main__":
    warnings.simplefilter("ignore", lr.SamplingWarning)
    y, lower, upper = read("quasars").to_numpy().T
    quasars = (lower[:, None] <= y) & (y <= upper[:, None])
    rows = [time_to_error(quasars, 1e-3)]
    for by, ordering in product(("columns", "rows"), ("static", "dynamic")):
        rows.append(
            time_to_error(quasars, 1e-3, most=120, proposal="sis1", by=by, ordering=ordering)
        )
    show(
        "Quasars, to a relative error of 0.1%",
        [row | {"over default": row["seconds"] / rows[0]["seconds"]} for row in rows],
    )
    random = np.random.default_rng(0).random((1000, 1000)) < 0.1
    show(
        "A random 1,000 by 1,000 matrix of density 0.1, to 1%",
        [time_to_error(random, 1e-2, 2_000, 60)],
    )

    term = "Truncated(y, lower, upper)"
    data = doubly_truncated(2_000)
    rows = [
        {
            "fit": "TruncatedKendall, 2,000 draws",
            "rows": "2,000",
            "seconds": seconds(
                lambda: lr.TruncatedKendall.from_formula(f"{term} ~ lower", data).fit(
                    draws=2_000, rng=0
                ),
                repeats=2,
            ),
        }
    ]
    for n in (10_000, 100_000, 1_000_000):
        data = doubly_truncated(n)
        rows.append(
            {
                "fit": "NPMLE",
                "rows": f"{n:,}",
                "seconds": seconds(
                    lambda data=data: lr.NPMLE.from_formula(f"{term} ~ 1", data).fit()
                ),
            }
        )
    show("Double truncation, with windows half as wide as the range", rows)
