"""Feeds, judging and notifiers that leave watches blind, and where the answer shows."""

from datetime import timedelta

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from monitor.service import pipeline
from monitor.service.coverage.survey import survey
from monitor.stats.rhythm import longest_pause
from tests.support import h1n1
from tests.support.coverage import blind, causes, said
from tests.support.http import HttpServer, Reply
from tests.support.receivers import alarming, email, received, webhook
from tests.support.site import eventually, watch
from tests.support.smtp import SmtpServer

FEED = {"type": "files", "path": "inbox/*.csv"}


@pytest.fixture
def hook():
    with HttpServer() as server:
        yield server


def one_feed(site, **changes):
    site.configure(feeds={"f": FEED | changes}, watches={"w": watch(feed="f")})


def week(site, number, **later):
    site.clock.jump(**later)
    site.drop(f"{number}.csv", [h1n1.row(number, 2, 2)])
    site.once()


def later(site, **amount):
    site.clock.jump(**amount)
    site.once()


def test_a_feed_that_falls_silent_is_told_by_its_own_rhythm(site):
    one_feed(site)
    for number in range(1, 9):
        week(site, number, days=7)
    later(site, days=15)
    assert blind(site) == []
    later(site, days=7)
    later(site, days=7)
    assert blind(site) == [("silent", ["w"])]
    week(site, 9, days=1)
    assert causes(site) == {}
    assert len(site.alerts("watch.recovered")) == 1


@pytest.mark.parametrize("hour", ["12:00", "23:56"])
def test_downtime_or_a_first_load_is_not_taken_for_the_rhythm(sqlite_site, hour):
    sqlite_site.clock.set(f"2025-03-01T{hour}")
    one_feed(sqlite_site)
    for number in range(1, 9):
        week(sqlite_site, number, minutes=1)
    later(sqlite_site, days=100)
    sqlite_site.clock.jump(days=300)
    with sqlite_site.runtime() as runtime:  # the service is back, and has yet to poll
        survey(runtime, once=True)
    week(sqlite_site, 9)
    assert blind(sqlite_site) == []


def test_reports_that_come_at_random_seldom_outlast_the_pause_learnt_from_them():
    random = np.random.default_rng(3)
    gaps = random.geometric(1 / 10, (4000, 31))
    late = sum(own[-1] > longest_pause(own[:-1].tolist()) for own in gaps)
    assert late <= 10


def test_a_feed_that_never_brings_data_is_told_but_not_a_spare_one(sqlite_site):
    feeds = {"weekly": FEED, "clinics": sqlite_site.settings["feeds"]["clinics"]}
    sqlite_site.configure(feeds=feeds, watches={"both": watch(), "pushed": watch(feed="clinics")})
    week(sqlite_site, 1)
    later(sqlite_site, days=8)
    assert blind(sqlite_site) == [("silent", ["pushed"])]


def test_a_stale_feed_is_told_to_the_watchs_notifiers_if_they_have_not_heard(sqlite_site):
    sqlite_site.configure(notifiers={name: {"type": "log"} for name in ("engineers", "doctors")})
    one_feed(sqlite_site, stale_after="2d", notify="engineers")
    week(sqlite_site, 1)
    later(sqlite_site, days=3)
    sent = [
        (one.type, one.notifier) for one in sqlite_site.deliveries() if one.type != "store.created"
    ]
    assert sent == [("feed.stale", "engineers"), ("watch.blind", "doctors")]
    assert [one["type"] for one in sqlite_site.json("status")["troubles"]] == ["feed.stale"]
    assert causes(sqlite_site) == {"w": ["feed-stale"]}


def test_a_feed_whose_latest_file_was_rejected_is_a_trouble_until_another_is_stored(sqlite_site):
    one_feed(sqlite_site)
    week(sqlite_site, 1)
    sqlite_site.drop("2.csv", "something,else\n1,2\n")
    later(sqlite_site, days=7)
    assert (causes(sqlite_site), blind(sqlite_site)) == ({"w": ["rejected"]}, [])
    week(sqlite_site, 2)
    assert causes(sqlite_site) == {}


def test_a_file_that_no_feed_takes_is_told_and_so_is_the_next(site):
    other = {"type": "files", "path": "inbox/*.json", "every": "1d"}
    site.configure(feeds={"f": FEED, "g": other}, watches={"w": watch(feed="f")})
    site.drop("readme.txt", "Put the weekly counts here.")
    site.drop("1.json", '[{"period": 1, "product": "p", "event": "e", "cases": 1}]')
    week(site, 1)
    assert blind(site) == []
    for name in "2.xlsx", "late/3.csv":
        site.drop(name, "anything")
        site.once()
    assert blind(site) == [("untaken", ["w"])] * 2
    assert '"inbox/late/3.csv"' in said(site)
    site.configure(feeds={"f": FEED | {"ignore": ["inbox/*.xlsx", "inbox/late/*"]}, "g": other})
    site.once()
    assert causes(site) == {}


def test_a_feed_that_holds_data_back_is_told_after_an_hour_but_an_empty_one_is_not(sqlite_site):
    reports = watch(feed="f", design="reports", methods={"m": {"type": "maxsprt", "horizon": 9}})
    sqlite_site.configure(feeds={"f": FEED | {"format": "vaers"}}, watches={"w": reports})
    for _ in range(2):
        later(sqlite_site, hours=2)
    sqlite_site.drop("2021VAERSDATA.csv", "VAERS_ID,RECVDATE\n1,01/04/2021\n")
    for _ in range(2):
        later(sqlite_site, minutes=40)
        assert blind(sqlite_site) == []
    later(sqlite_site, minutes=40)
    assert blind(sqlite_site) == [("waiting", ["w"])]
    assert "2021VAERSVAX" in said(sqlite_site)


def test_a_renamed_feed_leaves_no_watch_blind_unnoticed(site):
    one_feed(site)
    week(site, 1)
    site.configure(feeds={"g": FEED}, watches={"w": watch(feed="g")})
    site.once()
    assert blind(site) == [("no-feed", ["w"])]


def test_a_backlog_is_told_once_the_service_has_had_time_to_clear_it(site, monkeypatch):
    one_feed(site)
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "judge_all", lambda *_: None)
        week(site, 1)
        later(site, hours=5)
        assert blind(site) == []
        later(site, minutes=16)
    assert blind(site) == [("backlog", ["w"])]
    site.once()
    assert causes(site) == {}


def test_a_watch_whose_signals_no_notifier_takes_is_told_to_the_others(sqlite_site):
    notifiers = {"beats": {"type": "log", "types": ["heartbeat"]}, "all": {"type": "log"}}
    watches = {"deaf": watch(notify="beats"), "heard": watch(notify="all")}
    sqlite_site.configure(notifiers=notifiers, watches=watches)
    sqlite_site.once()
    assert blind(sqlite_site) == [("no-notifier", ["deaf"])]
    assert [one.notifier for one in sqlite_site.deliveries("watch.blind")] == ["all"]


@pytest.mark.parametrize("cure", ["resend", "review"])
def test_a_signal_that_was_given_up_is_a_trouble_until_somebody_has_it(site, hook, cure):
    hook.replies.append(Reply(422))
    site.configure(notifiers={"team": webhook(hook, types=["signal.raised", "watch.blind"])})
    site.configure(notifiers=site.settings["notifiers"] | {"console": {"type": "log"}})
    site.drop("1.csv", alarming())
    site.once()
    assert [one["cause"] for one in received(hook, "watch.blind")] == ["unheard"]
    later(site, days=1)
    assert causes(site) == {"h1n1": ["unheard"]}
    assert [one["type"] for one in site.json("status")["troubles"]] == ["watch.blind"]
    if cure == "resend":
        site.cli("alerts", "--resend", "failed")
    else:
        site.cli("review", "1", "acknowledged", "--why", "seen on the dashboard")
    site.once()
    assert causes(site) == {}


def test_a_watch_whose_tests_are_over_is_only_guarded(sqlite_site):
    short = {"m": {"type": "maxsprt", "horizon": 8}}
    muted = watch(methods={"m": {"type": "bayes", "alert": False}})
    sqlite_site.configure(watches={"short": watch(methods=short), "long": watch(), "muted": muted})
    for number in 1, 2:
        week(sqlite_site, number)
    report = sqlite_site.json("status")
    assert {w["watch"]: w["coverage"] for w in report["watches"]} == {
        "short": "guarded",
        "long": "covered",
        "muted": "guarded",
    }
    assert "only a large excess would be told by 2 of 3 watches" in report["coverage"]["text"]
    assert blind(sqlite_site) == []


def test_status_says_when_its_answer_is_old(sqlite_site):
    sqlite_site.clock.offset = -timedelta(days=3)
    week(sqlite_site, 1)
    assert "when the service last ran" in sqlite_site.cli("status").stdout.splitlines()[0]


def test_the_running_service_gives_one_answer_everywhere(site, hook):
    watches = {"w": watch(), "typo": watch(product=f"{h1n1.PRODUCT}e", event="<b>x</b>")}
    site.configure(watches=watches, notifiers={"team": webhook(hook)}, heartbeat={"every": "1s"})
    site.drop("1.csv", [h1n1.row(n, n % 2, n % 2) for n in range(1, 5)])
    with site.serve() as client:
        beat = eventually(lambda: [b for b in received(hook, "heartbeat") if b["troubles"]])[0]
        answer, overview = client.get("/api/coverage").json(), client.get("/").text
        pages = [client.get(path).text for path in ("/coverage", "/watch?id=typo")]
        metrics = client.get("/metrics").text
    text = "If a risk rose today, 1 of 2 watches might not warn you."
    text += " Watches with nothing judged yet: 1."
    assert (beat["blind"], answer["blind"], answer["covered"], answer["text"]) == (1, 1, 1, text)
    assert overview.index(text) < overview.index("Open signals")
    assert all("has no row with the product" in page and "<b>x" not in page for page in pages)
    samples = {
        (one.name, *one.labels.values()): one.value
        for family in text_string_to_metric_families(metrics)
        for one in family.samples
    }
    assert samples["aemonitor_blind_watches", "names"] == 1
    assert samples["aemonitor_watches_by_coverage", "covered"] == 1
    assert site.cli("status").stdout.startswith(text)
    assert blind(site) == [("names", ["typo"])]


def test_people_who_take_only_signals_hear_of_a_blind_spot_if_nobody_else_would(sqlite_site):
    with SmtpServer() as smtp:
        sqlite_site.configure(notifiers={"mail": email(smtp, types=["signal.raised"])})
        sqlite_site.drop("1.csv", [h1n1.row(1, 2, 2, product="H1N1 vacine")])
        sqlite_site.once()
    assert [mail.subject for mail in smtp.messages if "might not warn you: h1n1" in mail.subject]


def test_an_excess_that_was_given_up_is_a_trouble_until_it_is_sent_again(site, hook):
    short = {"m": {"type": "maxsprt", "horizon": 8}}
    site.configure(watches={"w": watch(methods=short)}, notifiers={"team": webhook(hook)})
    for number in 1, 2:
        week(site, number)
    hook.replies.append(Reply(422))
    site.drop("3.csv", [h1n1.row(3, 80, 2)])
    site.once()
    assert [one["cause"] for one in received(hook, "watch.blind")] == ["unheard"]
    later(site, days=1)
    assert causes(site) == {"w": ["unheard"]}
    site.cli("alerts", "--resend", "failed")
    site.once()
    assert causes(site) == {}


def test_a_signal_that_is_refused_for_an_hour_has_reached_nobody(sqlite_site, hook):
    hook.default = Reply(503)
    sqlite_site.configure(notifiers={"team": webhook(hook)})
    sqlite_site.drop("1.csv", alarming())
    sqlite_site.once()
    later(sqlite_site, hours=3)
    assert causes(sqlite_site) == {"h1n1": ["unheard"]}


def test_the_answer_says_when_only_the_log_would_be_told(sqlite_site):
    week(sqlite_site, 1)
    assert "tell only the log: 1." in sqlite_site.json("status")["coverage"]["text"]
    assert blind(sqlite_site) == []


def test_a_notifier_that_is_replaced_by_the_log_is_a_blind_spot_for_a_week(site, hook):
    site.configure(notifiers={"team": webhook(hook), "others": webhook(hook)})
    site.configure(watches={"h1n1": watch(notify="team")})
    site.once()
    site.configure(notifiers={"team": {"type": "log"}, "others": webhook(hook)})
    site.configure(watches={"h1n1": watch(notify="team"), "new": watch(notify="team")})
    site.once()
    assert [one["watches"] for one in received(hook, "watch.blind")] == [["h1n1"]]
    later(site, days=6)
    assert causes(site) == {"h1n1": ["no-notifier"]}
    later(site, days=1, hours=1)
    site.once()
    assert "no-notifier" not in causes(site).get("h1n1", ())


def test_the_first_heartbeat_counts_what_is_blind(sqlite_site):
    notifiers = {"beats": {"type": "log", "types": ["heartbeat"]}}
    sqlite_site.configure(notifiers=notifiers, heartbeat={"every": "1h", "notify": "beats"})
    with sqlite_site.serve():
        [beat] = eventually(lambda: sqlite_site.alerts("heartbeat"))
    assert beat["blind"] == 1
