from math import exp, log2

import mpmath
import pytest
from scipy.stats import contingency

from monitor.stats.disproportionality import disproportionality


@pytest.mark.parametrize("cells", [(112, 429, 3, 21683), (129, 4632, 478, 16988), (1, 9, 4, 86)])
def test_the_measures_agree_with_scipy_and_mpmath(cells):
    a, b, c, d = cells
    found = disproportionality(*cells)
    prr = contingency.relative_risk(a, a + b, c, c + d)
    ror = contingency.odds_ratio([[a, b], [c, d]], kind="sample")
    assert found["prr"] == pytest.approx(prr.relative_risk, rel=1e-12)
    assert found["prr_interval"] == pytest.approx(list(prr.confidence_interval()), rel=1e-10)
    assert found["ror"] == pytest.approx(ror.statistic, rel=1e-12)
    assert found["ror_interval"] == pytest.approx(list(ror.confidence_interval()), rel=1e-10)
    expected = contingency.expected_freq([[a, b], [c, d]])[0, 0]
    assert found["ic"] == pytest.approx(log2((a + 0.5) / (expected + 0.5)), abs=1e-12)
    for end, tail in zip(found["ic_interval"], (0.025, 0.975), strict=True):
        scaled = exp(end * mpmath.log(2)) * (expected + 0.5)
        assert float(mpmath.gammainc(a + 0.5, 0, scaled, regularized=True)) == pytest.approx(tail)


def test_an_empty_cell_leaves_a_ratio_undefined_and_never_infinite():
    assert disproportionality(3, 4, 0, 9)["prr"] is None
    assert disproportionality(3, 0, 2, 9)["ror"] is None
    none = disproportionality(0, 4, 2, 9)
    assert (none["prr"], none["prr_interval"], none["ror_interval"]) == (0, None, None)
    assert disproportionality(0, 0, 0, 0)["ic"] == 0
