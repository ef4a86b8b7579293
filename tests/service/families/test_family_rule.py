import numpy as np
import pytest

from monitor.config.families import Membership
from monitor.service.families.family_rule import (
    LEFT,
    REPLACED,
    RESTATED,
    FamilyState,
    Verdict,
    signal_fields,
)
from monitor.store.families import MemberEvidence
from tests.support.portfolio import ALPHA, simulate, with_error


def look(batch, analysis, hurdle, kind="continue", period=None, cases=9, number=None):
    return MemberEvidence(
        batch, 0, analysis, kind, number or batch, str(period or batch), cases, hurdle
    )


def told(*evidence):
    return [(one.type, one.analysis, one.look) for one in FamilyState().take(evidence)]


def test_members_that_are_too_weak_alone_signal_together():
    assert told(look(1, 1, 1.5)) == []
    assert told(look(1, 1, 1.5), look(2, 2, 1.9)) == [
        ("signal.raised", 1, 1),
        ("signal.raised", 2, 2),
    ]


@pytest.mark.parametrize("later", [None, 2.5])
def test_evidence_that_has_faded_does_not_count_at_its_highest(later):
    assert told(look(1, 1, 1.5), look(2, 1, later), look(2, 2, 1.9)) == []


def test_a_discovery_keeps_counting_after_its_evidence_fades_or_it_leaves():
    first, faded, left = look(1, 1, 0.5), look(2, 1, None), MemberEvidence(2, 7, 1, LEFT)
    assert told(first, faded, left, look(3, 2, 1.9))[-1] == ("signal.raised", 2, 3)


def test_a_discovery_whose_watch_is_restarted_stops_counting():
    assert len(told(look(1, 1, 0.5), MemberEvidence(2, 7, 1, REPLACED), look(3, 2, 1.9))) == 1


def test_a_member_that_has_left_or_ended_cannot_signal_later():
    assert told(look(1, 1, 1.5), MemberEvidence(1, 7, 1, LEFT), look(2, 2, 1.9)) == []
    ended = look(1, 1, 1.5, "ended"), look(2, 1, 0.1, "stopped"), look(2, 2, 1.9)
    assert told(*ended) == [("watch.ended", 1, 1)]


def test_a_member_found_at_its_last_look_is_not_said_to_have_ended():
    both = look(1, 1, 1.5, "ended"), look(1, 2, 1.5, "ended")
    assert [kind for kind, _, _ in told(*both)] == ["signal.raised"] * 2


@pytest.mark.parametrize(
    "periods", [("9", "10"), ("2024-W52", "2025-01-02"), ("2024-03", "2024-Q2")]
)
def test_periods_in_one_batch_are_decided_in_order(periods):
    evidence = [
        look(1, analysis, hurdle, period=period, number=number)
        for analysis in (1, 2)
        for number, period, hurdle in zip((1, 2), periods, (1.5, None), strict=True)
    ]
    assert told(*evidence[::-1]) == [("signal.raised", 1, 1), ("signal.raised", 2, 1)]


def test_only_revised_data_revise_a_signal():
    found = look(1, 1, 0.5)
    assert len(told(found, look(2, 1, None))) == 1
    assert len(told(found, MemberEvidence(2, 0, 1, RESTATED, 2, hurdle=0.9))) == 1
    revisions = (MemberEvidence(batch, 0, 1, RESTATED, batch, hurdle=1.1) for batch in (2, 3))
    assert told(found, *revisions)[1:] == [("signal.revised", 1, 2)]


def test_the_stated_bound_is_the_highest_level_that_the_others_ever_allowed():
    near = [look(1, analysis, 4.5) for analysis in (1, 2, 3, 4)]  # a fifth would have passed at 5
    faded = [look(2, analysis, None) for analysis in (1, 2, 3, 4)]
    (verdict,) = FamilyState().take([*near, *faded, look(3, 5, 0.5)])
    assert verdict == Verdict("signal.raised", 5, 3, discoveries=1, reach=5)
    membership = Membership(name="f", capacity=100, weight=1, methods=("m",))
    fields = signal_fields(membership, verdict)
    assert (fields["threshold"], fields["false_alarm"]) == pytest.approx((0.0005, 0.0025))


def test_saving_between_batches_changes_nothing():
    rng = np.random.default_rng(4)
    batches = [
        [look(batch, n, h if (h := rng.exponential(40)) < 20 else None) for n in range(30)]
        for batch in range(1, 20)
    ]
    saved, verdicts = None, []
    for evidence in batches:
        state = FamilyState.from_json(saved)
        verdicts += state.take(evidence)
        saved = state.to_json()
    assert len(verdicts) > 10
    assert verdicts == FamilyState().take(one for evidence in batches for one in evidence)


def test_in_simulation_families_keep_their_promises_and_false_discovery_has_more_power(tmp_path):
    outcomes = simulate(tmp_path, null=100, raised=10, rr=2, weeks=10, weekly=2, runs=600, seed=5)
    plain, maxsprt, bayes, discovery = outcomes.values()
    assert plain.any_false.mean() > 0.9
    assert plain.false_share.mean() > 0.2
    for promised in maxsprt.any_false, bayes.any_false, discovery.false_share:
        mean, error = with_error(promised)
        assert 0 < mean < ALPHA + 2 * error
    assert (discovery.true >= bayes.true).all()
    assert discovery.true.mean() > 1.2 * bayes.true.mean() > 3
