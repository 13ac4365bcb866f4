import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
#: For each lesson, a claim that its text makes, in terms of its own variables.
CLAIMS = {
    "01_cosmesis": (
        "abs(test.decision() - 0.87) < 0.015 and cox.summary_frame().iloc[0, 6:].round(1).tolist() "
        "== [2.2, 1.3, 3.9]"
    ),
    "02_fuzzy_pvalues": "round(test.decision(), 2) == 0.56 and round(test.pvalue, 3) == 0.024",
    "03_beside_lifelines": (
        "both_fits(trial, 'treated')['p-value'].lt([0.05, 1e-3]).tolist() == [False, True]"
    ),
    "04_regression_on_ranks": "[0, 0] not in fit.credible_region(0.05)",
    "05_truncation": (
        "-0.13 < test.statistic < 0 and test.pvalue < 0.01 and fit.quantile(0.5) > 1.8 * "
        "adults.induct.median()"
    ),
    "06_linear_extensions": "[row[-1] for row in rows.values()] == [True] * 5 + [False] * 2",
    "07_matched_designs": "(table.power.idxmin() == 'ordered').all() and pairs.y_wins.all()",
    "08_choosing_a_baseline": (
        "table['hazard ratio'].between(2, 2.6).all() and table.aic.idxmax() == 'exponential' and "
        "np.ptp(survival[24]) < 0.03 and survival[120].max() > 4 * survival[120].median() and "
        "means['steps'] > 1.25 and abs(means['spline'] - 1) < 0.15"
    ),
    "09_a_trial_from_visits": (
        "checks.pvalue.min() > 0.05 and test.pvalue < 0.05 and "
        "(table['hazard ratio'] - table.iloc[0, 0]).round(2).between("
        "[0, -0.02, 0.05, -0.03, -1], [0, 0.02, 1, 0.03, -0.05]).all()"
    ),
    "10_rankings_from_judges": (
        "np.corrcoef(truth, np.r_[0, fit.params])[0, 1] > np.corrcoef(truth, mean_place)[0, 1] and "
        "round(meeting['mean'], 1) == 0.9 and pairs['pvalue-hs'][['B-A', 'E-D']].min() > 0.05"
    ),
    "11_two_times_and_two_causes": (
        "naive > truth + 0.1 and limits.lower < truth < limits.upper and "
        "tau.lower < 0.5 < tau.upper and both > 1.2 * apart"
    ),
}


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.filterwarnings("ignore:survival at 120 extrapolates")  # Lesson 8 shows it on purpose.
@pytest.mark.parametrize(
    "path", sorted((ROOT / "vignettes").glob("*.py")), ids=lambda path: path.stem
)
def test_lesson_runs_and_its_conclusion_holds(path):
    if "lifelines" in path.name:
        pytest.importorskip("lifelines")
    assert eval(CLAIMS[path.stem], runpy.run_path(path))
    assert plt.get_fignums()
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    cells = pytest.importorskip("jupytext").read(path).cells
    assert {cell.cell_type for cell in cells} == {"markdown", "code"}


def test_every_lesson_has_its_claim():
    assert {path.stem for path in (ROOT / "vignettes").glob("*.py")} == set(CLAIMS)


def test_the_readme_shows_what_its_example_prints(capsys):
    runpy.run_path(ROOT / "tests" / "readme_example.py")
    assert "Fuzzy p-value" in capsys.readouterr().out
