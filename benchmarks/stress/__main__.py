"""Judges each cell of the calibration grid, and exits with status 1 if any fails."""

import math
import re
import sys
from collections import Counter

from common import Row, command_line, show

from .cells import COVERAGE
from .grid import CELLS, FAMILIES
from .judge import FALSE_ALARM, NEEDLESS_RATE, Verdict, allowed, judge

OUTCOMES = ("calibrated", "excused", "undecided", "MISS", "NOISY")


def rule() -> str:
    most = allowed(COVERAGE.replicates, COVERAGE.miss_rate, len(CELLS))
    return (
        f"A count fails above its binomial quantile at {FALSE_ALARM} / {len(CELLS)} cells: a 95% "
        f"interval may miss {most} times in {COVERAGE.replicates:,}.\n"
        "MISS: too many misses, both in all and among the replicates without the cell's warning.\n"
        f"NOISY: ordinary data warn in vain, by that bound, over {NEEDLESS_RATE:.0%} of the time; "
        "or in most replicates.\n"
        "undecided: cut short by --seconds, and not failing so far."
    )


def details(verdict: Verdict) -> Row:
    def misses(count: int, replicates: int) -> str:
        return f"{count} of {replicates} ({verdict.allowed_misses(replicates)})"

    commonest = verdict.unrelated.most_common(1)
    return {
        "cell": verdict.cell.name,
        "target": verdict.cell.target.claim,
        "misses (allowed)": misses(verdict.misses, verdict.replicates),
        "without its warning": misses(verdict.unexcused_misses, verdict.unexcused),
        "needless warnings": verdict.needless,
        "verdict": verdict.outcome,
        "commonest other warning": "{} ({})".format(*commonest[0]) if commonest else "",
    }


def needless(verdicts: list[Verdict]) -> str:
    """Among the replicates of the cells that need no excuse."""
    calibrated = [each for each in verdicts if each.is_calibrated and each.is_complete]
    warned = sum(each.needless for each in calibrated)
    replicates = sum(each.replicates for each in calibrated)
    return f"{warned:,} of {replicates:,}"


def totals(family: str, verdicts: list[Verdict]) -> Row:
    counts = Counter(verdict.outcome for verdict in verdicts)
    return {
        "family": family,
        "cells": len(verdicts),
        **{outcome: counts[outcome] for outcome in OUTCOMES},
        "needless warnings": needless(verdicts),
        "on ordinary data": needless([each for each in verdicts if each.cell.ordinary]),
    }


def main() -> int:
    parser = command_line(__doc__)
    parser.add_argument(
        "--family", action="append", choices=FAMILIES, help="run only this one; may be repeated"
    )
    parser.add_argument("--match", default="", help="run only cells whose names have this pattern")
    parser.add_argument(
        "--seconds", type=float, default=math.inf, help="cut a cell short after this processor time"
    )
    options = parser.parse_args()
    print(rule())

    verdicts: dict[str, list[Verdict]] = {}
    for family in options.family or FAMILIES:
        cells = [cell for cell in FAMILIES[family] if re.search(options.match, cell.name)]
        if options.quick:
            cells = [cell.shortened() for cell in cells if cell.quick]
        for cell in cells:
            verdict = judge(cell, len(CELLS), options.seconds)
            verdicts.setdefault(family, []).append(verdict)
            print(*details(verdict).values(), sep=" | ", file=sys.stderr)  # Shows the progress.
        if cells:
            show(family, map(details, verdicts[family]))
    if not verdicts:
        parser.error("no cell matches")

    verdicts["all"] = [verdict for family in verdicts.values() for verdict in family]
    show("Totals", [totals(family, found) for family, found in verdicts.items()])
    failures = [verdict for verdict in verdicts["all"] if verdict.fails]
    if failures:
        show("Failures", map(details, failures))
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
