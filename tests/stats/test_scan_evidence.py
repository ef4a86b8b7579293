"""The scan's e-value has a null mean of at most 1, by exact sums over scipy's distributions."""

import numpy as np
import pytest
from scipy import stats

from monitor.stats import scan_evidence


@pytest.mark.parametrize("null_rr", [1, 1.5, 4, 30])
@pytest.mark.parametrize(
    ("reports", "product", "event"),
    [(10, 5, 5), (40, 39, 3), (200, 3, 150), (5000, 40, 25), (2, 1, 1)],
)
def test_no_odds_ratio_of_the_grid_gains_under_the_null(reports, product, event, null_rr):
    cases = np.arange(min(product, event) + 1)
    chances = stats.nchypergeom_fisher(reports, product, event, null_rr).pmf(cases)
    handicap = event * scan_evidence.handicaps(
        scan_evidence.tilted(np.array(product / reports), null_rr)
    )
    each = np.exp(np.outer(cases, np.log(scan_evidence.ODDS_RATIOS)) - handicap)
    assert (chances @ each <= 1 + 1e-9).all()
    assert chances @ np.exp(scan_evidence.log_evidence(cases, handicap)) <= 1 + 1e-9


def test_the_cheap_bound_is_never_under_the_evidence():
    rng = np.random.default_rng(0)
    shares, events = rng.random((500, 12)) ** 6, rng.poisson(3, (500, 12))
    cases, caps = rng.binomial(events, shares**0.3).sum(axis=1), rng.random(500) ** 3
    exact = scan_evidence.log_evidence(
        cases, np.einsum("pt,ptr->pr", events, scan_evidence.handicaps(shares))
    )
    expected = (np.minimum(shares, caps[:, None]) * events).sum(axis=1)
    assert (scan_evidence.at_most(cases, expected, caps, np.arange(500)) >= exact).all()


def test_names_share_under_all_of_alpha_and_later_ones_change_no_weight():
    first_seen = np.sort(np.random.default_rng(0).geometric(0.01, 100_000))
    weights = scan_evidence.shares(first_seen, 10)
    assert 0 < weights.min() < weights.sum() < 1
    early = first_seen < 50
    assert scan_evidence.shares(first_seen[early], 10).tolist() == weights[early].tolist()
