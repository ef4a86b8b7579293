"""False-discovery families in the service."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from monitor.config import load
from monitor.service import pipeline
from monitor.service.alerting import notices
from monitor.service.analysis import engine, judging
from monitor.service.families import discoveries
from monitor.service.queries.replay import replay
from monitor.service.runtime import serving
from monitor.service.watches import protocols
from tests.support.families import E_VALUE, entry, family, feed, rows, signalled, standings
from tests.support.site import Site

# Against 5 expected, 17 cases give a Bayes factor of 0.00091: not under one share of 0.0005, but
# under two. 19 cases pass alone.
EVENTS = ["a", "b", "c", "d"]


def configure(site, events=EVENTS, method=E_VALUE, **changes):
    site.configure(
        families=family(100, "false-discovery"), watches={"w": entry(events, method, **changes)}
    )


def factor(cases, expected):
    """Of no excess to an exponential prior over 1, in closed form."""
    tail = stats.poisson.cdf(cases, expected + 1)
    averaged = np.e * tail * (expected / (expected + 1)) ** cases / (expected + 1)
    return stats.poisson.pmf(cases, expected) / averaged


def store(site):
    """Take the inbox in, and judge nothing."""
    with serving(load(site.path)) as runtime:
        protocols.synchronise(runtime)
        pipeline.poller(runtime, runtime.config.feeds["weekly"]).poll(once=True)


def test_two_members_signal_together_at_a_level_that_neither_reaches_alone(site):
    configure(site)
    assert 0.0005 < factor(17, 5) < 0.001
    feed(site, rows(1, a=17, c=5))
    assert signalled(site) == []
    feed(site, rows(1, b=17, d=2))
    assert signalled(site) == [("a", 1), ("b", 1)]
    alert = site.alerts("signal.raised")[0]
    assert alert["statistic"] == pytest.approx(factor(17, 5))
    assert alert["threshold"] == alert["false_alarm"] == alert["family"]["level"] == 0.001
    assert (alert["family"]["name"], alert["family"]["discoveries"]) == ("all", 2)
    assert alert["false_alarm_is_bound"]
    site.cli("verify")


def test_a_signal_stays_in_the_standing_and_is_raised_once(site):
    configure(site, method=E_VALUE | {"horizon": 15})
    feed(site, rows(1, a=17, b=17, c=5, d=5))
    feed(site, rows(2, a=0, b=40, c=5))
    assert list(standings(site).values()) == ["signal", "signal", "watching", "watching"]
    feed(site, rows(3, a=0, b=5, c=5))
    assert len(signalled(site)) == 2
    assert [alert["event"] for alert in site.alerts("watch.ended")] == ["c"]
    assert site.sql("SELECT count(*) FROM evidence") == [(0,)]


def test_a_revision_that_undoes_a_family_signal_is_told(site):
    configure(site)
    feed(site, rows(1, a=17, b=17), rows(1, a=7))
    assert [alert["event"] for alert in site.alerts("signal.revised")] == ["a"]
    site.cli("verify")


def test_a_member_whose_signal_was_a_typo_can_signal_again_and_lowers_no_level_meanwhile(site):
    configure(site)
    feed(site, rows(1, a=70), rows(1, a=7), rows(1, b=17))
    assert (signalled(site), set(standings(site).values()) & {"signal"}) == ([("a", 1)], set())
    feed(site, rows(2, a=40))
    assert signalled(site) == [("a", 1), ("a", 3), ("b", 1)]
    assert [signal["revised"] for signal in site.json("signals")] == [True, False, False]
    site.cli("verify")


def test_a_revision_that_leaves_the_period_of_a_family_signal_alone_does_not_undo_it(site):
    configure(site)
    feed(site, rows(1, a=17, b=17), rows(2, a=1), rows(2, a=0))
    assert (len(signalled(site)), site.alerts("signal.revised")) == (2, [])
    site.cli("verify")


def test_a_member_that_has_ended_is_tested_again_at_its_horizon_and_not_beyond(site):
    configure(site, method=E_VALUE | {"horizon": 5})
    feed(site, rows(1, a=5, b=5), rows(2, a=5, b=5), rows(2, a=60, b=60))
    assert signalled(site) == []
    feed(site, rows(1, a=17, b=17))
    assert signalled(site) == [("a", 4), ("b", 4)]
    assert len(site.alerts("watch.ended")) == 2
    site.cli("verify")


def test_nothing_is_decided_until_every_member_has_taken_the_batch_in(site, monkeypatch):
    configure(site)
    feed(site, rows(1, b=17))
    site.drop("next.csv", rows(1, a=17) + rows(2, b=0))
    store(site)
    monkeypatch.setattr(judging, "WATCHES_AT_ONCE", 1)
    with site.runtime() as runtime:
        pipeline.judge(runtime)
        assert not pipeline.decide(runtime)
        pipeline.judge(runtime)
        assert pipeline.decide(runtime)


def test_a_crash_while_deciding_stores_nothing_and_loses_nothing(site, monkeypatch):
    configure(site)
    site.drop("1.csv", rows(1, a=17, b=17))
    store(site)
    send = notices.send

    def dying(runtime, connection, *alerts):
        if alerts:
            raise KeyboardInterrupt
        return send(runtime, connection)

    with monkeypatch.context() as patch, site.runtime() as runtime:
        patch.setattr(notices, "send", dying)
        with pytest.raises(KeyboardInterrupt):
            pipeline.judge_all(runtime)
    assert site.sql("SELECT count(*) FROM signals") == [(0,)]
    site.once()
    assert signalled(site) == [("a", 1), ("b", 1)]
    site.cli("verify")


def test_files_instances_and_replay_all_give_the_same_signals(postgres, tmp_path, monkeypatch):
    rng, events = np.random.default_rng(6), [f"e{n}" for n in range(24)]
    rates = np.repeat([5.0, 9.0], 12)
    weeks = [rows(w, **dict(zip(events, rng.poisson(rates), strict=True))) for w in range(1, 11)]

    def figures(site):
        site.cli("verify")
        alerts = site.alerts("signal.raised")
        return sorted((a["watch"], a["look"], a["threshold"], a["false_alarm"]) for a in alerts)

    whole, shared = Site(tmp_path / "one"), Site(tmp_path / "three", postgres.new_database())
    configure(whole, events), configure(shared, events)
    feed(whole, [row for week in weeks for row in week])
    expected = figures(whole)
    assert len({level for _, _, level, _ in expected}) > 2

    replayed = whole.json("replay", whole.folder / "inbox" / "000.csv")
    marked = [(lk["watch"], lk["look"]) for lk in replayed if "family_signal" in lk]
    assert sorted(marked) == [row[:2] for row in expected]

    for number, week in enumerate(weeks):
        shared.drop(f"{number}.csv", week)
    store(shared)
    monkeypatch.setattr(judging, "WATCHES_AT_ONCE", 3)
    monkeypatch.setattr(judging, "STEPS_AT_ONCE", 7)
    monkeypatch.setattr(discoveries, "LOOKS_AT_ONCE", 30)

    def instance(_):
        with shared.runtime() as runtime:
            pipeline.judge_all(runtime)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(instance, range(3)))
    assert figures(shared) == expected
    assert list(standings(shared).values()).count("signal") == len(expected)


def test_members_that_join_leave_and_return_take_their_turn(site):
    configure(site, ["a", "c"])
    feed(site, rows(1, a=17, b=17, c=5))
    configure(site, ["b", "c"])
    feed(site, rows(2, a=9, c=5))
    assert signalled(site) == []  # a had left before b joined
    configure(site, ["a", "b", "c"])
    site.once()
    assert 0.0005 < factor(26, 10) < 0.001
    assert signalled(site) == [("a", 2), ("b", 1)]
    site.cli("verify")


def test_a_signal_on_voided_data_no_longer_lowers_the_level(site):
    configure(site)
    feed(site, rows(1, a=190))
    site.cli("void", 1, "--why", "mistyped")
    feed(site, rows(1, a=5, b=17))
    assert signalled(site) == [("a", 1)]
    site.cli("verify")


def test_a_broken_member_does_not_silence_the_family(site, monkeypatch):
    configure(site)
    site.once()

    def breaking(job, real=engine.judge):
        return 1 / 0 if job.analysis.watch.endswith("a") else real(job)

    with monkeypatch.context() as patch:
        patch.setattr(engine, "judge", breaking)
        assert feed(site, rows(1, a=17, b=19)).failures
    assert signalled(site) == [("b", 1)]
    site.once()
    assert signalled(site) == [("b", 1), ("a", 1)]
    site.cli("verify")


@pytest.mark.parametrize(
    ("tampering", "finding"),
    [
        ("DELETE FROM evidence WHERE analysis = 1", "is missing"),
        ("UPDATE evidence SET hurdle = 0.1 WHERE analysis = 3", "the looks do not give it"),
    ],
)
def test_verify_finds_decisions_that_the_looks_do_not_give(site, tampering, finding):
    configure(site)
    site.drop("1.csv", rows(1, a=17, b=17, c=5))
    store(site)
    with site.runtime() as runtime:
        pipeline.judge(runtime)
    site.sql(tampering)
    site.once()
    assert finding in site.cli("verify", status=1).output


def test_the_example_portfolio_signals_in_both_of_its_families():
    folder = Path(__file__).parents[3] / "configs"
    looks = replay(load(folder / "portfolio.yaml"), [folder / "portfolio.csv"]).looks
    levels = {lk["watch"]: lk["family_signal"]["level"] for lk in looks if "family_signal" in lk}
    assert levels == {
        "screen/Vaccine A/thrombocytopenia": 0.001,
        "screen/Vaccine B/febrile seizure": 0.002,
    }
    assert "priority/Vaccine A/myocarditis" in {
        look["watch"] for look in looks if look["decision"] == "signal"
    }
