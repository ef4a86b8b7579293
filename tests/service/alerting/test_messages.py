from typing import get_args

import pytest

from monitor.charts import png
from monitor.config.channels import AlertType
from monitor.service.alerting import alert_texts
from monitor.service.alerting.messages import compose, masked
from tests.support import families, h1n1
from tests.support.review import with_signal
from tests.support.smtp import SmtpServer

MAIL = {"type": "email", "from": "monitor@example.org", "to": "safety@example.org"}


@pytest.fixture
def smtp():
    with SmtpServer() as server:
        yield server


def images(mail):
    return [part for part in mail.message.walk() if part.get_content_type() == "image/png"]


def composed(site, kind):
    with site.runtime() as runtime:
        notifiers = runtime.config.notifiers
        return [compose(runtime, notifiers[one.notifier], one) for one in site.deliveries(kind)]


def test_every_type_of_alert_has_a_wording():
    assert set(get_args(AlertType)) <= set(alert_texts._WORDINGS)


def test_a_signals_email_has_its_chart_inline_and_a_link_to_the_page(sqlite_site, smtp):
    http = {"public_url": "https://safety.example.org/monitor"}
    with_signal(sqlite_site, http=http, notifiers={"mail": MAIL | smtp.settings})
    (mail,) = smtp.wait_for(1)
    (image,) = images(mail)
    assert f'src="cid:{image["Content-ID"].strip("<>")}"' in mail.html
    assert image.get_content().startswith(b"\x89PNG")
    assert 'href="https://safety.example.org/monitor/watch?id=h1n1"' in mail.html


def test_a_retry_shows_the_same_chart_whatever_has_come_since(sqlite_site, smtp):
    site = with_signal(sqlite_site, 18, notifiers={"mail": MAIL | smtp.settings})
    (first,) = composed(site, "signal.raised")
    site.drop("later.csv", h1n1.WEEKS[18:])
    site.once()
    site.cli("void", 1, "--why", "Sent in error.")
    site.once()
    assert first.images
    assert composed(site, "signal.raised")[0] == first


def test_an_alert_goes_out_when_its_chart_cannot_be_drawn(sqlite_site, smtp, monkeypatch):
    monkeypatch.setattr(png, "as_png", lambda chart: 1 / 0)
    with_signal(sqlite_site, notifiers={"mail": MAIL | smtp.settings})
    (mail,) = smtp.wait_for(1)
    assert "130 cases against 88" in mail.text
    assert not images(mail)
    assert "<img" not in mail.html


def test_no_chart_is_drawn_for_a_program(sqlite_site):
    assert composed(with_signal(sqlite_site), "signal.raised")[0].images == {}


@pytest.mark.parametrize("digest_above", [1, 20])
def test_small_counts_stay_masked_in_every_kind_of_message(sqlite_site, smtp, digest_above):
    site = sqlite_site
    site.configure(
        notifiers={"mail": MAIL | smtp.settings | {"mask_below": 10, "digest_above": digest_above}},
        watches={"w": families.entry(["a", "b"], family=None)},
        review={"remind_every": "1d", "escalate_after": "2d", "escalate_to": "mail"},
        summary={"every": "1d"},
    )
    families.feed(site, families.rows(1, 0.125, a=7, b=7))
    for _ in range(2):
        site.clock.jump(hours=25)
        site.once()

    kinds = {one.type for one in site.deliveries()}
    assert kinds >= {"signal.raised", "signal.reminder", "signal.escalated", "summary"}
    assert ("digest" in kinds) == (digest_above == 1)
    for mail in smtp.wait_for(3):
        assert "The counts are masked" in mail.text
        assert not any(text in mail.text + mail.html for text in ("7 cases", "0.125", "risk 56"))
        assert not images(mail)
    for alert in composed(site, None):
        assert "'cases': 7" not in repr(alert.data)
        assert "'rr': 56" not in repr(alert.data)


def test_a_notifier_that_masks_gets_no_chart_of_earlier_small_counts(sqlite_site, smtp):
    with_signal(sqlite_site, notifiers={"mail": MAIL | smtp.settings | {"mask_below": 5}})
    (mail,) = smtp.wait_for(1)
    assert "130 cases" in mail.text
    assert not images(mail)


def test_masking_covers_a_looks_other_counts_and_nothing_that_is_no_look():
    look = {"cases": 40, "controls": None, "prr": 9.5, "two_by_two": [40, 2, 50, 900]}
    assert masked(look, 5) == dict.fromkeys(look) | {"masked_below": 5}
    assert masked({"cases": 40, "undated": 2}, 5) == {"cases": 40, "undated": None}
    notice = {"reason": "Biased.", "controls": 3}
    assert masked(notice, 5) == notice


@pytest.mark.parametrize(
    ("kind", "method", "phrases"),
    [
        ("family-wise", families.MAXSPRT, ["rule had a ", "level 0.0125, its share of the family"]),
        ("false-discovery", families.E_VALUE, ["had at most a ", "at most 5% of that family's"]),
    ],
)
def test_a_signal_names_its_family_and_the_level_that_it_passed(sqlite_site, kind, method, phrases):
    watches = {"w": families.entry(["a", "b"], method)}
    sqlite_site.configure(families=families.family(4, kind), watches=watches)
    families.feed(sqlite_site, families.rows(1, a=30, b=5))
    (alert,) = composed(sqlite_site, "signal.raised")
    assert [phrase for phrase in phrases if phrase not in alert.text] == []
