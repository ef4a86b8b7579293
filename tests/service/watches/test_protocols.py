"""A running watch's protocol is frozen."""

import pytest

from tests.support.h1n1 import WEEKS
from tests.support.site import watch

STRICTER = {"primary": {"type": "bayes", "prior": "uniform", "threshold": 0.01}}


@pytest.fixture
def running(site):
    site.drop("1.csv", WEEKS[:10])
    site.once()
    site.drop("2.csv", WEEKS[10:])
    return site


def signals(looks):
    return [look["look"] for look in looks if look["decision"] == "signal"]


def test_a_changed_method_is_refused_and_the_watch_goes_on_as_it_was(running):
    running.configure(watches={"h1n1": watch(methods=STRICTER), "new": watch()})
    assert "changing its methods" in running.cli("check", status=2).stderr
    for _ in range(2):
        message = running.cli("run", "--once", status=2).stderr.splitlines()[-1]
    assert "aemonitor.yaml, line" in message
    assert "`version: 2`" in message
    assert signals(running.looks("h1n1")) == signals(running.looks("new")) == [18]
    assert len(running.alerts("watch.refused")) == 1


def test_a_new_version_starts_a_new_analysis_and_keeps_the_old(running):
    running.configure(watches={"h1n1": watch(methods=STRICTER, version=2)})
    running.cli("run", "--once")
    assert signals(running.looks()) == [22]
    assert [look["version"] for look in running.looks("--all")] == [1] * 10 + [2] * 24
    assert running.json("verify")["looks"] == 34
    running.configure(watches={"h1n1": watch()})
    assert "already run as version 2" in running.cli("run", "--once", status=2).stderr


def test_who_is_told_may_change_at_any_time(running):
    method = {"type": "bayes", "prior": "uniform", "prior_null": "0.50"}  # the default, spelt out
    running.configure(
        notifiers={"console": {"type": "log"}, "second": {"type": "log"}},
        watches={
            "h1n1": watch(product="h1n1 VACCINE", methods={"primary": method}, notify="second")
        },
    )
    running.cli("run", "--once")
    assert [one.notifier for one in running.deliveries()] == ["second"]


def test_a_watch_may_be_put_right_until_its_first_look(site):
    site.configure(watches={"h1n1": watch(product="H1N1 vacine")})
    site.drop("1.csv", WEEKS)
    site.once()
    site.configure(watches={"h1n1": watch()})
    site.cli("run", "--once")
    assert signals(site.looks()) == [18]


def test_a_watch_that_was_removed_and_put_back_takes_in_what_it_missed(running):
    running.configure(watches={"other": watch(product="MMR")})
    assert "1 running watches will stop" in running.cli("check").stdout
    running.once()
    assert running.looks() == []
    running.configure(watches={"h1n1": watch()})
    running.once()
    assert signals(running.looks()) == [18]
    assert running.json("verify")["looks"] == 24
