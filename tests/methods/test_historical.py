"""`historical` at the looks really made, against scipy's negative binomial and simulation."""

import numpy as np
import pytest
from scipy import stats

import monitor
from monitor.designs import Totals
from monitor.errors import InputError
from monitor.stats.conditional_poisson import ConditionalArrival
from monitor.stats.distributions import Distribution
from tests.support.looks import build, field, judge, run, running_totals

LINEAR = {"type": "power", "rho": 1}
HORIZON = 25
DESIGN = {"type": "historical", "history_cases": 8, "history_person_time": 10, "null_rr": 1.25}
"""Under the null, each unit of person-time brings one case on average."""
RULES = [
    {},
    {"looks": 1},
    {"min_events": 4, "delay": 6.5},
    {"looks": [4, 9, 25], "critical_value": 1.5},
    {"critical_value": 2},
    {"spending": LINEAR, "min_events": 3},
    {"spending": "pocock", "alpha": 1e-6},
    {"spending": "obrien-fleming", "looks": 5, "delay": 6},
]
PATTERNS = [(1, 4, 12, 15, 8), (60,), (12, 0.001, 40, 300), (2,) * 25, (0.3,) * 70 + (30,)]


def maxsprt(**settings):
    return {"type": "maxsprt", "horizon": HORIZON, **settings}


def quiet(rule, person_time, design=DESIGN):
    return run(rule, design, cases=[0] * len(person_time), person_time=person_time)


def enumerated(limits, person_time):
    """The false alarms by each look, and the mass still going, from the full transition matrix."""
    counts = np.arange(HORIZON)
    mass, before, spent = (counts == 0) * 1.0, 8.0, 0.0
    for limit, time in zip(limits, person_time, strict=True):
        batch = stats.nbinom(8 + counts[:, None], before / (before + time))
        spent += mass @ batch.sf(limit - 1 - counts[:, None])[:, 0]
        mass, before = mass @ batch.pmf(counts - counts[:, None]) * (counts < limit), before + time
        yield spent, mass.sum()


@pytest.mark.parametrize("person_time", PATTERNS, ids=lambda times: f"{len(times)} looks")
@pytest.mark.parametrize("settings", RULES, ids=str)
def test_false_alarm_is_exact_within_alpha_and_some_count_always_signals(settings, person_time):
    looks = quiet(maxsprt(**settings), person_time)
    limits = field(looks, "cases_to_signal")
    assert None not in limits
    assert (limits > np.cumsum(person_time)).all()
    assert min(limits) >= max(settings.get("min_events", 1), settings.get("delay", 0))
    spent, _ = zip(*enumerated(limits, person_time), strict=True)
    assert field(looks, "false_alarm") == pytest.approx(spent, rel=1e-10, abs=1e-25)
    if "critical_value" not in settings:
        assert looks[-1].false_alarm < settings.get("alpha", 0.05)


@pytest.mark.parametrize("rr", [1, 2.5])
@pytest.mark.parametrize("settings", RULES, ids=str)
def test_simulated_batches_stop_where_the_limits_say_whatever_their_cases(settings, rr):
    person_time, rng = PATTERNS[0], np.random.default_rng(5)
    planned = quiet(maxsprt(**settings), person_time)
    limits = field(planned, "cases_to_signal")
    batches = rng.poisson(rr * rng.gamma(8, 1 / 8, (200_000, 1)) * person_time)
    cases = batches.cumsum(axis=1)
    signals = (cases >= limits) & (cases - batches < HORIZON)
    if rr == 1:
        shares = np.maximum.accumulate(signals, axis=1).mean(axis=0)
        for share, chance in zip(shares, field(planned, "false_alarm"), strict=True):
            assert abs(share - chance) <= 4 * np.sqrt(chance / len(cases)) + 1 / len(cases)
    for path in range(25):
        rows = {"cases": batches[path].tolist(), "person_time": person_time}
        looks = run(maxsprt(**settings), DESIGN, **rows)
        made = int((cases[path] - batches[path] < HORIZON).sum())
        assert field(looks, "cases_to_signal")[:made] == limits[:made]
        assert field(looks, "false_alarm")[:made] == field(planned, "false_alarm")[:made]
        assert ("signal" in field(looks, "decision")) == signals[path].any()


def test_a_batch_is_given_the_least_limit_within_the_budget_of_that_count():
    (look,) = quiet(maxsprt(spending=LINEAR), [5])
    counts = np.arange(1, HORIZON)
    within = stats.nbinom.sf(counts - 1, 8, 8 / 13) <= 0.05 * counts / HORIZON
    assert look.cases_to_signal == counts[within][0]


@pytest.mark.parametrize("person_time", PATTERNS[:4], ids=lambda times: f"{len(times)} looks")
def test_batches_keep_a_tenth_of_alpha_in_reserve_and_have_the_power_of_the_rest(person_time):
    looks = quiet(maxsprt(spending=LINEAR), person_time)
    for spent, going in enumerated(field(looks, "cases_to_signal"), person_time):
        assert 0.05 - spent >= 0.005 * going
    *_, (power, _) = enumerated(field(looks, "cases_to_signal"), 2.5 * np.array(person_time))
    planned = monitor.plan(*build(maxsprt(spending=LINEAR, alpha=0.045), DESIGN), rr=2.5 * 1.25)
    assert power >= planned.performance[0].power


def test_a_slight_excess_does_not_signal_however_few_paths_are_left():
    looks = quiet(maxsprt(spending=LINEAR), [1] * 150)
    one_test = stats.nbinom.isf(0.05, 8, 8 / (8 + np.arange(1, 151))) + 1
    assert (field(looks, "cases_to_signal") >= one_test).all()


@pytest.mark.parametrize("settings", RULES, ids=str)
def test_the_batch_that_passes_the_horizon_is_judged_on_all_its_cases(settings):
    limit = quiet(maxsprt(**settings), [2, 30])[1].cases_to_signal
    assert limit > HORIZON + 1
    for cases, decision in [(limit, "signal"), (limit - 1, "ended"), (HORIZON - 1, "continue")]:
        looks = run(maxsprt(**settings), DESIGN, cases=[0, cases], person_time=[2, 30])
        assert looks[1].decision == decision


def test_group_limits_under_the_horizon_are_planned_case_numbers():
    limits = field(quiet(maxsprt(spending=LINEAR, looks=[4, 9, 25]), [0.5] * 60), "cases_to_signal")
    assert {limit for limit in limits if limit <= HORIZON} == {4, 9, 25}


def test_late_cases_meet_the_standing_limit_and_the_horizon_closes_the_state():
    method, design = build(maxsprt(spending=LINEAR), DESIGN)
    first, state = method.step(design, None, Totals("", 1, 1, person_time=3))
    limit = first.cases_to_signal
    late, state = method.step(design, state, Totals("", limit, limit, person_time=3))
    assert (late.decision, late.cases_to_signal) == ("signal", limit)
    assert (late.false_alarm, state["closed"]) == (first.false_alarm, False)
    last, state = method.step(design, state, Totals("", 25, 25, person_time=20))
    assert (last.decision, state["closed"]) == ("stopped", True)
    assert last.cases_to_signal == quiet(maxsprt(spending=LINEAR), [3, 17])[1].cases_to_signal
    after, _ = method.step(design, state, Totals("", 90, 90, person_time=21))
    assert (after.cases_to_signal, after.false_alarm) == (None, last.false_alarm)


@pytest.mark.parametrize("settings", RULES[:6], ids=str)
def test_frequent_looks_have_the_planned_boundary_and_approach_its_size(settings):
    method, design = build(maxsprt(**settings), DESIGN)
    planned = monitor.plan(method, design, rr=[])
    # The plan counts expected cases at a relative risk of 1, and a look falls just inside each.
    ends = np.array([point.expected * 1.25 for point in planned.boundary]) * (1 - 1e-9)
    times = np.union1d(np.linspace(0, ends[0], 30)[1:], ends)
    looks = quiet(maxsprt(**settings), np.diff(times, prepend=0).tolist())
    cases = [point.cases_to_signal for point in planned.boundary]
    assert field(looks, "cases_to_signal")[-len(cases) :] == cases
    assert looks[-1].false_alarm == pytest.approx(planned.false_alarm, rel=1e-7)


@pytest.mark.parametrize("settings", RULES, ids=str)
def test_a_look_at_each_case_signals_as_the_published_test_does(settings):
    method, design = build(maxsprt(**settings), DESIGN)
    boundary, rng = method.case_boundary(design), np.random.default_rng(6)
    for rr in np.geomspace(1, 12, 25):
        gaps = rng.exponential(1 / rr, HORIZON)
        early = gaps.cumsum()[np.array(boundary.cases) - 1] / 8 <= boundary.latest
        series = running_totals(design, cases=[1] * HORIZON, person_time=gaps.tolist())
        looks = judge(method, design, series)
        signalled = [case for case, look in enumerate(looks, 1) if look.decision == "signal"]
        assert signalled == np.array(boundary.cases)[early][:1].tolist()
        size = monitor.plan(method, design).false_alarm
        assert looks[-1].false_alarm == pytest.approx(size, rel=1e-7)


@pytest.mark.parametrize(
    ("history", "odds", "offset", "limit"),
    [(1, 3000.0, 0, 900), (40, 0.3, 200, 1100), (10**9, 4e-7, 50, 1000), (5000, 0.9, 0, 6000)],
)
def test_a_step_over_many_counts_matches_the_transition_matrix(history, odds, offset, limit):
    paths = Distribution(offset, np.random.default_rng(1).dirichlet(np.ones(600)))
    arrival = ConditionalArrival(paths, history, odds)
    counts = paths.counts[:, None]
    batch = stats.nbinom(history + counts, 1 / (1 + odds))
    moved = paths.mass @ batch.pmf(np.arange(offset, limit) - counts)
    # scipy takes the probability, which at odds of 4e-7 has lost six digits of them.
    tolerance = 1e-10 if odds > 1e-3 else 1e-6
    assert arrival.under(limit).mass == pytest.approx(moved, rel=tolerance, abs=1e-28)
    above = paths.mass @ batch.sf(limit - 1 - counts)[:, 0]
    assert arrival.at_least(limit) == pytest.approx(above, rel=tolerance)


def test_person_time_in_an_absurd_unit_is_refused():
    with pytest.raises(InputError, match="unit of history_person_time"):
        quiet(maxsprt(), [1e15], {**DESIGN, "history_person_time": 1e-3})


def test_a_flat_boundary_is_warned_to_be_wasteful_on_batches():
    for settings, warned in [({}, True), ({"spending": LINEAR}, False)]:
        method, design = build(maxsprt(**settings), DESIGN)
        assert any("wasteful" in text for text in method.warnings(design)) == warned
