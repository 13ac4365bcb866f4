"""Pairs whose intervals hold both their ends, worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import latentrank as lr


def test_closed_boxes_share_the_corners_at_which_they_touch():
    """The middle box meets the first at (3, 3) and the third at (6, 6). The last meets none.

    With masses p, q and r there, the likelihood is p^3 (p + q)^4 q r^2. So r = 0.2 and p = 3q.
    """
    boxes = [(0, 3, 0, 3)] * 3 + [(3, 6, 3, 6)] * 4 + [(6, 9, 6, np.inf)] + [(12, np.inf, 0, 3)] * 2
    data = pd.DataFrame(boxes, columns=["left1", "right1", "left2", "right2"])
    formula = "Interval(left1, right1, closed='both') ~ Interval(left2, right2, closed='both')"
    fit = lr.BivariateNPMLE.from_formula(formula, data).fit()
    assert fit.llf == pytest.approx(np.log(0.6**3 * 0.8**4 * 0.2**3), abs=1e-7)
    regions = [[3, 3, 3, 3, 0.6], [6, 6, 6, 6, 0.2], [12, np.inf, 0, 3, 0.2]]
    assert_allclose(fit.support, regions, atol=1e-6)
    assert fit.unique
