"""The quick slice of the calibration grid in benchmarks/stress, and its way of judging."""

import warnings
from itertools import count

import pytest
from scipy import stats
from stress.cells import COVERAGE, P_VALUE, Cell, Excuse
from stress.grid import CELLS
from stress.judge import allowed, judge

import latentrank as lr

QUICK = [cell.shortened() for cell in CELLS if cell.quick]
BIAS = Excuse(lr.ApproximationWarning, "is biased")
BIASED = lr.ApproximationWarning("the estimate is biased")


@pytest.mark.parametrize("cell", QUICK, ids=lambda cell: cell.name)
def test_quick_slice(cell):
    verdict = judge(cell, len(CELLS))
    assert not verdict.fails
    if cell.ordinary:
        assert verdict.is_calibrated


def judged(missed=(), warned=(), warning=BIASED, target=COVERAGE, ordinary=False, **options):
    """The verdict on a method that misses, and warns, in these of every hundred replicates."""
    numbers = count()

    def trial(rng):
        number = next(numbers) % 100
        if number in warned and isinstance(warning, Warning):
            warnings.warn(warning, stacklevel=1)
        elif number in warned:
            raise warning
        return number not in missed

    return judge(Cell("made up", trial, target, (BIAS,), ordinary), len(CELLS), **options)


@pytest.mark.parametrize(("coverage", "outcome"), [(95, "calibrated"), (90, "MISS"), (84, "MISS")])
def test_coverage_is_judged_against_its_nominal_level(coverage, outcome):
    verdict = judged(missed=range(100 - coverage))
    assert verdict.outcome == outcome
    assert verdict.fails == (outcome == "MISS")


def test_every_cell_has_the_replicates_to_fail_at_90_percent():
    for target in {cell.target for cell in CELLS if cell.target.miss_rate}:
        most = allowed(target.replicates, target.miss_rate, len(CELLS))
        assert stats.binom.sf(most, target.replicates, 0.1) > 0.95
        assert stats.binom.sf(most, target.replicates, target.miss_rate) <= 0.05 / len(CELLS)


def test_every_quick_cell_can_fail():
    for target in {cell.target for cell in QUICK}:
        assert judged(missed=range(100), target=target).is_miss


def test_a_stated_accuracy_allows_no_silent_miss():
    target = P_VALUE.times(100)
    assert judged(missed=[0], target=target).outcome == "MISS"
    assert judged(missed=[0], warned=[0], target=target).outcome == "excused"
    assert judged(missed=[0], warned=range(1, 100), target=target).outcome == "MISS"


@pytest.mark.parametrize(
    ("warning", "outcome"),
    [
        (BIASED, "excused"),
        (lr.ApproximationWarning("there are few clusters"), "MISS"),
        (lr.DataWarning("the estimate is biased"), "MISS"),
        (lr.LimitError("past the limit"), "MISS"),
    ],
)
def test_only_the_named_warning_excuses_a_miss(warning, outcome):
    assert judged(missed=range(16), warned=range(16), warning=warning).outcome == outcome


def test_a_warning_at_random_excuses_nothing():
    """Only 5% of all the replicates miss in silence, but 20% of the silent ones do."""
    three_in_four = [number for number in range(100) if number % 4]
    assert judged(missed=range(20), warned=three_in_four).outcome == "MISS"


def test_a_warning_that_selects_the_hits_does_not_spoil_a_calibrated_cell():
    assert judged(missed=range(5), warned=range(20, 100)).outcome == "calibrated"


def test_no_more_than_the_nominal_share_may_slip_past_a_warning():
    assert judged(missed=range(100), warned=range(95)).outcome == "excused"
    assert judged(missed=range(100), warned=range(94)).outcome == "MISS"


def test_needless_warnings_are_counted_and_fail_on_ordinary_data():
    unrelated = lr.DataWarning("a label is odd")
    assert judged(warned=range(5), ordinary=True).outcome == "calibrated"
    assert judged(warned=range(10), ordinary=True).outcome == "NOISY"
    assert judged(warned=range(10), warning=unrelated, ordinary=True).fails
    assert judged(warned=[0], target=P_VALUE, ordinary=True).fails

    awkward = judged(warned=range(10))
    assert (awkward.needless, awkward.fails) == (100, False)
    assert judged(missed=range(16), warned=range(16), ordinary=True).needless == 0


def test_a_cell_that_is_cut_short_does_not_pass():
    assert judged(seconds=-1).outcome == "undecided"
