import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from monitor.service.alerting import reminding
from monitor.service.process import upkeep
from tests.support.http import HttpServer, Reply
from tests.support.review import with_signal
from tests.support.site import watch

CHASING = {
    "notifiers": {"team": {"type": "log"}, "head": {"type": "log"}},
    "watches": {"h1n1": watch(notify="team")},
    "review": {"remind_every": "1d", "escalate_after": "3d", "escalate_to": "head"},
}


def after(site, **time):
    """What is sent, and to whom, once so much more time has passed."""
    before = len(site.deliveries())
    site.clock.jump(**time)
    site.once()
    return [(one.type, one.notifier) for one in site.deliveries()[before:]]


def test_reminders_repeat_and_escalation_comes_once_until_somebody_acknowledges(site):
    with_signal(site, **CHASING)
    reminder, escalation = ("signal.reminder", "team"), ("signal.escalated", "head")
    assert after(site, hours=23) == []
    assert after(site, hours=2) == [reminder]
    assert after(site, hours=23) == []
    assert after(site, hours=25) == [escalation, reminder]
    assert after(site, hours=25) == [reminder]
    site.cli("review", 1, "acknowledged", "--why", "Seen.")
    assert after(site, days=10) == []
    assert {(a["signal"], a["cases"]) for a in site.alerts("signal.reminder")} == {(1, 130)}


def test_a_long_downtime_brings_one_of_each_even_from_several_instances(site):
    with_signal(site, summary={"every": "1d", "notify": "head"}, **CHASING)
    site.clock.jump(days=100)
    together = threading.Barrier(4)

    def keep_up(_):
        with site.runtime() as runtime:
            for kind in reminding.ESCALATED, reminding.REMINDER:
                together.wait()
                reminding.chase(runtime, kind)
            together.wait()
            upkeep.do_chores(runtime)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(keep_up, range(4)))
    assert sorted(one.type for one in site.deliveries()) == [
        *("signal.escalated", "signal.raised", "signal.reminder", "summary")
    ]


def test_reminders_do_not_pile_up_behind_a_notifier_that_is_down(sqlite_site):
    with HttpServer() as server:
        server.default = Reply(503)
        notifiers = {"up": {"type": "log"}, "down": {"type": "webhook", "url": server.url}}
        site = with_signal(sqlite_site, notifiers=notifiers, review={"remind_every": "1h"})
        for _ in range(3):
            after(site, hours=2)
    assert [one.notifier for one in site.deliveries("signal.reminder")] == ["up"] * 3


def test_reminders_go_on_after_the_clock_is_set_back(sqlite_site):
    site = with_signal(sqlite_site, **CHASING)
    after(site, days=365)
    assert after(site, days=-363).count(("signal.reminder", "team")) == 1


def test_the_summary_comes_on_schedule_and_covers_every_watch(site):
    watches = {"h1n1": watch(), "quiet": watch(event="rash")}
    with_signal(site, watches=watches, summary={"every": "1w"})
    assert after(site, days=6) == []
    assert after(site, days=2) == [("summary", "console")]
    (summary,) = site.alerts("summary")
    assert summary["standings"] == {"watching": 0, "signal": 1, "no-data": 1, "ended": 0}
    assert [(w["watch"], w["cases"]) for w in summary["watches"]] == [
        ("h1n1", 157),
        ("quiet", None),
    ]
    assert [(s["signal"], s["status"]) for s in summary["signals"]] == [(1, "new")]


@pytest.mark.parametrize(
    ("review", "message"),
    [
        ({"escalate_after": "1d"}, "needs both"),
        ({"escalate_to": "console"}, "needs both"),
        ({"remind_every": "0"}, "cannot be zero"),
    ],
)
def test_settings_that_could_not_be_followed_are_refused(sqlite_site, review, message):
    sqlite_site.configure(review=review)
    assert message in sqlite_site.cli("check", status=2).stderr
