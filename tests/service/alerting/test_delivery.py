import threading
from datetime import timedelta
from itertools import pairwise

import pytest

from monitor.plugin import Notifier
from monitor.service.alerting import delivery
from monitor.service.process.once import deliver_all
from tests.support import h1n1, tls
from tests.support.http import HttpServer, Reply
from tests.support.plugins import install
from tests.support.receivers import alarming, email, received, webhook
from tests.support.site import eventually, push, watch
from tests.support.smtp import SmtpServer


@pytest.fixture
def hook():
    with HttpServer() as server:
        yield server


@pytest.fixture
def other():
    with HttpServer() as server:
        yield server


@pytest.fixture
def smtp():
    with SmtpServer() as server:
        yield server


def signal_to(site, *products, **notifiers):
    """Run once on data that raise a signal for each product."""
    if products:
        site.configure(watches={"all": watch(product=None, products=list(products))})
    site.configure(notifiers=notifiers)
    site.drop("week-1.csv", alarming(*products))
    site.once()


def later(site, **amount):
    site.clock.jump(**amount)
    site.once()


def statuses(site, notifier):
    return [one.status for one in site.deliveries("signal.raised") if one.notifier == notifier]


def test_a_mail_server_that_is_down_is_reported_once_and_gets_the_signal_later(site, smtp, other):
    smtp.stop()
    signal_to(site, mail=email(smtp), other=webhook(other))
    assert len(received(other, "signal.raised")) == 1
    for _ in range(5):
        later(site, hours=1)
    (notice,) = received(other, "delivery.failing")
    assert (notice["notifier"], notice["attempts"], notice["given_up"]) == ("mail", 3, False)

    smtp.start()
    later(site, hours=1)
    assert ["signal" in mail.subject for mail in smtp.messages] == [True]
    assert site.json("status")["troubles"] == []
    attempts = [e["data"] for e in site.json("audit") if e["action"] == "delivery.attempted"]
    by_mail = [one for one in attempts if one["notifier"] == "mail"]
    assert [one["status"] for one in by_mail] == [*["pending"] * 6, "delivered"]
    assert by_mail[-1]["recipients"] == ["safety@example.org"]


def test_a_refused_recipient_alone_gets_the_retry_under_the_same_id(site, smtp):
    smtp.refuse = {"duty@example.org": "450 Mailbox busy"}
    signal_to(site, mail=email(smtp, to=["safety@example.org", "duty@example.org"]))
    assert statuses(site, "mail") == ["pending"]
    assert site.json("audit")[-1]["data"]["reached"] == ["safety@example.org"]
    smtp.refuse = {}
    later(site, minutes=1)
    first, second = smtp.messages
    assert (first.recipients, second.recipients) == (["safety@example.org"], ["duty@example.org"])
    assert first.message["Message-ID"] == second.message["Message-ID"]


def test_an_untrusted_certificate_gets_nothing_until_it_is_trusted(sqlite_site):
    site = sqlite_site
    certificate, authority = tls.issue(site.folder)
    with SmtpServer(security="starttls", tls=certificate) as smtp:
        signal_to(site, mail=email(smtp))
        assert not smtp.messages
        assert "certificate" in site.deliveries()[0].error
        site.configure(notifiers={"mail": email(smtp, ca_file=str(authority))})
        later(site, minutes=1)
        assert [mail.encrypted for mail in smtp.messages] == [True]


def test_a_500_or_a_redirect_is_retried_under_the_same_id(sqlite_site, hook, other):
    hook.replies += [Reply(500), Reply(307, headers={"Location": other.url})]
    signal_to(sqlite_site, hook=webhook(hook))
    later(sqlite_site, minutes=1)
    later(sqlite_site, minutes=1)
    assert statuses(sqlite_site, "hook") == ["delivered"]
    assert len(hook.requests) == 3
    assert len({(request.headers["webhook-id"], request.body) for request in hook.requests}) == 1
    assert not other.requests


def test_retry_after_holds_back_every_alert_for_that_receiver(site, hook, other):
    hook.replies.append(Reply(429, headers={"Retry-After": "1800"}))
    signal_to(site, "A", "B", hook=webhook(hook), other=webhook(other))
    later(site, minutes=20)
    assert len(hook.requests) == 1
    assert len(received(other, "delivery.failing")) == 1  # too long a wait to keep quiet about
    later(site, minutes=11)
    assert statuses(site, "hook") == ["delivered"] * 2


def test_a_410_is_given_up_at_once_and_can_be_sent_again(site, hook, other):
    hook.replies.append(Reply(410))
    signal_to(site, hook=webhook(hook), other=webhook(other))
    later(site, days=1)
    (failed,) = site.json("alerts", "--status", "failed")
    (notice,) = received(other, "delivery.failing")
    assert (notice["given_up"], notice["alert"]) == (True, failed["alert"])
    assert len(hook.requests) == 1

    site.cli("alerts", "--resend", "failed", "--by", "duty officer")
    site.once()
    assert [request.headers["webhook-id"] for request in hook.requests] == [failed["alert"]] * 2
    assert len(received(other, "signal.raised")) == 1
    assert site.json("status")["alerts"]["failed"] == 0
    actors = [e["actor"] for e in site.json("audit") if e["action"] == "alert.resent"]
    assert actors == ["duty officer"]


def test_an_alert_for_a_removed_notifier_waits_and_can_go_by_another(sqlite_site, hook, other):
    site, hook.default = sqlite_site, Reply(500)
    signal_to(site, hook=webhook(hook))
    site.configure(notifiers={"other": webhook(other)})
    later(site, minutes=1)
    (waiting,) = site.json("alerts", "--status", "pending")
    assert "not in the config" in waiting["error"]
    assert "other" in site.cli("alerts", "--resend", "failed", "--to", "othr", status=2).stderr
    site.cli("alerts", "--resend", "msg_0", status=2)
    site.cli("alerts", "--resend", waiting["alert"], "--to", "other")
    site.once()
    assert [request.headers["webhook-id"] for request in other.requests] == [waiting["alert"]]


def test_backoff_lasts_three_days_and_giving_up_on_a_signal_is_announced(sqlite_site, hook, other):
    site, hook.default = sqlite_site, Reply(503)
    signal_to(site, hook=webhook(hook), other=webhook(other))
    with site.runtime() as runtime:
        times = []
        while True:
            with runtime.database.read() as connection:
                (one,) = delivery.outbox.listed(connection, status=["pending", "failed"])
            times.append(one.last_attempt)
            if one.status == "failed":
                break
            site.clock.offset += one.next_attempt - site.clock()
            deliver_all(runtime)
    waits = [(after - before).total_seconds() for before, after in pairwise(times)]
    assert timedelta(days=3) <= times[-1] - times[0] < timedelta(days=3, hours=2)
    assert 1800 <= min(waits[12:]) < max(waits[12:]) - 900 < 3660 - 900  # capped, with jitter
    assert [notice["given_up"] for notice in received(other, "delivery.failing")] == [False, True]


@pytest.mark.parametrize("days", [7, -7])
def test_downtime_or_a_clock_jump_neither_ends_nor_stalls_the_retries(site, hook, days):
    hook.replies += [Reply(500), Reply(500)]
    signal_to(site, hook=webhook(hook))
    later(site, days=days)
    assert (len(received(hook, "signal.raised")), statuses(site, "hook")) == (2, ["pending"])
    later(site, minutes=1)
    assert statuses(site, "hook") == ["delivered"]


def test_one_alert_that_is_always_refused_is_one_episode(sqlite_site, hook, other):
    site = sqlite_site
    hook.default = lambda request: Reply(500 if request.json()["type"] != "heartbeat" else 200)
    site.configure(heartbeat={"every": "1m", "notify": "hook"})
    signal_to(site, hook=webhook(hook), other=webhook(other))
    for _ in range(6):
        later(site, hours=1)
    assert len(received(hook, "heartbeat")) == 7
    assert len(received(other, "delivery.failing")) == 1


def test_a_hung_webhook_delays_no_other_notifier(site, hook, other):
    hook.default = Reply(hang=True)
    site.configure(
        notifiers={"hook": webhook(hook, timeout="100s"), "other": webhook(other)},
        watches={"all": watch(product=None, products=["A", "B"])},
    )
    with site.serve() as client:
        push(client, alarming("A"))
        hook.wait_for(1, timeout=90)
        push(client, alarming("B"))
        other.wait_for(2, timeout=90)
        assert [one.attempts for one in site.deliveries() if one.notifier == "hook"] == [0, 0]
        assert client.get("/healthz").status_code == 200
        hook.stop()


def test_after_downtime_people_get_one_digest_and_programs_every_alert(site, smtp, hook):
    products = [f"vaccine {number}" for number in range(25)]
    signal_to(site, *products, mail=email(smtp), hook=webhook(hook))
    (digest,) = smtp.messages
    assert "25 safety signals" in digest.subject
    assert all(f"after {product}" in digest.text for product in products)
    assert len(received(hook, "signal.raised")) == 25
    assert statuses(site, "mail") == ["delivered"] * 25
    told = [e["data"] for e in site.json("audit", "all/vaccine 7/" + h1n1.EVENT)]
    assert any("in_digest" in one and one["recipients"] == ["safety@example.org"] for one in told)


def test_a_notifier_that_works_again_gets_its_backlog_at_once(sqlite_site, hook):
    site, hook.default = sqlite_site, Reply(500, headers={"Retry-After": "86400"})
    signal_to(site, hook=webhook(hook))
    hook.default = Reply()
    site.clock.jump(hours=2)
    site.once()
    assert statuses(site, "hook") == ["pending"]
    site.cli("test-notifier")
    site.once()
    assert statuses(site, "hook") == ["delivered"]


def test_types_route_alerts_and_small_counts_are_masked_for_one_notifier(sqlite_site, hook, other):
    site = sqlite_site
    site.drop("week-0.csv", "period,cases\n1,many\n")
    signal_to(
        site,
        hook=webhook(hook, types=["signal.raised"], mask_below=10),
        other=webhook(other, types=["signal.raised", "feed.rejected"]),
    )
    assert [request.json()["type"] for request in hook.requests] == ["signal.raised"]
    assert len(received(other, "feed.rejected")) == 1
    (masked,), (whole,) = received(hook, "signal.raised"), received(other, "signal.raised")
    assert (masked["cases"], masked["controls"], masked["rr"]) == (None, None, None)
    assert (whole["cases"], whole["controls"]) == (30, 8)


@pytest.mark.parametrize("fault", ["raises", "exits", "hangs"])
def test_a_broken_notifier_plugin_stops_no_other(sqlite_site, other, monkeypatch, fault):
    released = threading.Event()

    class Broken(Notifier):
        def recipients(self):
            raise KeyError("recipients")

        def send(self, alert):
            if fault == "hangs":
                released.wait()
            raise SystemExit(3) if fault == "exits" else ValueError("nul \0 and \ud800")

    install(monkeypatch, "notifier", "broken", Broken)
    if fault == "hangs":
        monkeypatch.setattr(delivery, "HUNG_AFTER", 0.2)
    signal_to(sqlite_site, broken={"type": "broken"}, other=webhook(other))
    released.set()
    other.wait_for(1, timeout=90)
    broken = next(one for one in sqlite_site.deliveries() if one.notifier == "broken")
    assert (broken.status, broken.attempts) == ("pending", 1)


def test_a_test_goes_through_the_outbox_with_or_without_the_service(site, hook):
    site.configure(notifiers={"hook": webhook(hook)})
    assert site.cli("test-notifier").stdout == "hook: delivered.\n"
    with site.serve():
        site.cli("test-notifier", "hook")
        hook.replies.append(Reply(500))
        assert "500" in site.cli("test-notifier", "hook", status=1).stdout
        eventually(lambda: len(site.deliveries("test")) >= 2)
    assert [one.status for one in site.deliveries("test")][-2:] == ["delivered", "failed"]
    assert len(received(hook, "test")) == 3
