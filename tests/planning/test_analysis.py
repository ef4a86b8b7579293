import numpy as np
import pytest

import monitor


def test_looks_match_sequentials_analysis_with_changing_ratios():
    # Sequential 4.5.1: Analyze.Binomial with N = 50, alpha = 0.05 and power-type rho = 0.5.
    periods = {"cases": [3, 4, 4, 9], "controls": [4, 7, 9, 10], "ratio": np.array([1, 2, 3, 1.5])}
    looks = monitor.analyse("maxsprt", "controls", periods, horizon=50, spending="power,rho=0.5")
    assert [look.cases_to_signal for look in looks] == [7, 12, 17, 25]
    spent = [look.false_alarm for look in looks]
    assert spent == pytest.approx([0.007812, 0.023636, 0.028976, 0.047765], abs=1e-6)
    assert looks[-1].decision == "ended"


def test_strata_add_up_and_cases_wait_for_their_denominator():
    rows = [
        {"period": "W1", "cases": 1, "expected": 0, "site": "north"},
        {"period": "W2", "cases": 2, "expected": 1.5},
        {"period": "W2", "cases": 1, "expected": float("nan"), "person_time": 50},
    ]
    (look,) = monitor.analyse("bayes", "expected", rows, rate=0.01)
    assert (look.look, look.period, look.cases, look.expected, look.rr) == (1, "W2", 4, 2.0, 2.0)
    assert look.as_dict()["posterior_null"] == look.details["posterior_null"]


def test_reports_are_judged_on_their_margins():
    table = {"cases": 4, "reports": 10, "with_product": 4, "with_event": 4}
    (look,) = monitor.analyse("maxsprt", "reports", [table], horizon=4, spending="pocock")
    assert (look.decision, look.information, look.expected) == ("signal", 4, 1.6)
    assert look.false_alarm == pytest.approx(1 / 210)  # Fisher's exact test


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ({"cases": [1, 1.5], "controls": [1, 1]}, 'row 2, column "cases"'),
        ({"cases": [1, -1], "controls": [1, 1]}, 'row 2, column "cases"'),
        ({"cases": [1]}, 'row 1, column "controls"'),
        ({"cases": [1, 2], "controls": [1]}, "cases has 2, controls has 1"),
        ({"period": [1, 2, 1], "cases": [0] * 3, "controls": [1] * 3}, "row 3: .* comes again"),
        ("weekly.csv", "not a table"),
    ],
)
def test_bad_periods_are_refused_with_their_place(periods, message):
    with pytest.raises(monitor.InputError, match=message):
        monitor.analyse("bayes", "controls", periods)
