"""Cao's (2009) Tables 1 and 3 to 11. Table 2 is exact, and is in the tests.

The thesis gives P(X < Y) but not the laws; these are normal with a shift. Its cells come from 1,000
simulations each. A cell disagrees if it is more than three combined standard errors away.
"""

import sys
from functools import partial
from itertools import product

from common import np, show
from scipy import stats

import latentrank as lr

SIZES, CHANCES = (10, 20, 40), (0.5, 0.55, 0.6, 0.7, 0.8, 0.9)
WINS = {
    "reverse": "10.0 11.5 12.9 14.5 20.0 23.0 25.8 29.0",
    "random": "10.1 12.1 13.9 15.9 20.1 24.1 27.9 32.0",
    "ordered": "10.0 15.9 18.9 19.8 19.9 34.7 39.3 39.9",
}
# Power in thousandths, by size and then by chance. 1000 stands for "> 0.999".
POWER = {
    (3, "random", "sign"): "52 100 165 374 657 921 50 128 251 562 900 996 49 159 365 848 992 1000",
    (
        4,
        "random",
        "averaged",
    ): "51 94 152 348 627 884 53 128 257 585 902 995 44 161 394 878 997 1000",
    (
        5,
        "random",
        "empirical",
    ): "49 105 176 408 705 941 48 131 275 635 932 999 42 173 418 919 999 1000",
    (6, "ordered", "sign"): "52 97 150 297 446 535 43 130 259 603 870 985 47 181 407 864 988 1000",
    (
        7,
        "ordered",
        "averaged",
    ): "52 89 134 243 342 388 49 115 198 376 476 499 49 155 304 537 585 593",
    (
        8,
        "ordered",
        "empirical",
    ): "61 103 160 338 460 563 43 139 273 616 891 988 57 196 435 891 995 1000",
    (9, "reverse", "sign"): "53 88 144 347 607 891 54 117 234 586 907 996 56 144 354 830 995 1000",
    (
        10,
        "reverse",
        "averaged",
    ): "53 85 134 313 551 846 44 108 201 488 821 985 52 131 293 741 975 1000",
    (
        11,
        "reverse",
        "empirical",
    ): "57 102 159 389 661 914 44 129 255 622 928 997 47 133 321 833 995 1000",
}


def pairs(matching, n, chance, rng):
    shift = np.sqrt(2) * stats.norm.ppf(chance)
    return lr.match_groups(
        rng.normal(size=n), rng.normal(shift, size=n), matching=matching, rng=rng
    )


def tests(matching, data, rng):
    model = lr.MatchedComparison(data.y_wins, data[["x_rank", "y_rank"]], matching=matching)
    fit = model.fit(alternative="greater", draws=200, simulations=599, rng=rng)
    return {
        "sign": model.sign_test(alternative="greater").fuzzy_pvalue,
        "averaged": fit.fuzzy_pvalue,
        "empirical": float(rng.random() >= fit.empirical_decision(0.05)),
    }


if __name__ == "__main__":
    count, rng = int(sys.argv[1]) if sys.argv[1:] else 400, np.random.default_rng(0)
    cells = []
    for matching, row in WINS.items():
        for (n, chance), theirs in zip(
            product((20, 40), (0.5, 0.6, 0.7, 0.8)), map(float, row.split()), strict=True
        ):
            wins = np.array([pairs(matching, n, chance, rng).y_wins.sum() for _ in range(count)])
            error = np.sqrt(wins.var() * (1 / count + 1 / 1000) + 0.1**2 / 12)
            cells.append((1, n, chance, theirs, wins.mean(), error))
    for matching in WINS:
        for k, (n, chance) in enumerate(product(SIZES, CHANCES)):
            found = lr.simulate_power(
                partial(pairs, matching, n, chance),
                partial(tests, matching),
                replications=count,
                rng=rng,
                n_jobs=-1,
            )
            for (table, design, test), row in POWER.items():
                if design == matching:
                    theirs, (ours, mcse) = int(row.split()[k]) / 1000, found.loc[test].iloc[0]
                    cells.append(
                        (
                            table,
                            n,
                            chance,
                            theirs,
                            ours,
                            np.sqrt(mcse**2 * (1 + count / 1000) + 0.001**2),
                        )
                    )
    rows = []
    for table in sorted({cell[0] for cell in cells}):
        own = [
            (n, chance, theirs, ours, (ours - theirs) / error)
            for t, n, chance, theirs, ours, error in cells
            if t == table
        ]
        apart = [
            f"n = {n}, P = {chance}: {ours:.3f} against {theirs}"
            for n, chance, theirs, ours, z in own
            if abs(z) > 3
        ]
        rows.append(
            {
                "table": table,
                "cells": len(own),
                "largest z": max(abs(cell[-1]) for cell in own),
                "cells that disagree": "; ".join(apart) or "none",
            }
        )
    show(f"Cao's tables, from {count:,} simulations a cell", rows)
