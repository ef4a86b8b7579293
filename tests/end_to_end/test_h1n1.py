"""The main job: a real process, real files, and the signal in a real inbox."""

import base64

import pytest
from standardwebhooks import Webhook

from tests.support.h1n1 import WEEKS
from tests.support.http import HttpServer
from tests.support.site import as_csv
from tests.support.smtp import SmtpServer

SECRET = f"whsec_{base64.b64encode(b'a secret for the webhook').decode()}"


def test_the_h1n1_signal_arrives_by_email_and_signed_webhook(site):
    with SmtpServer() as smtp, HttpServer() as hook:
        addresses = {"from": "monitor@example.org", "to": ["safety@example.org"]}
        site.configure(
            notifiers={
                "team": {"type": "email", **smtp.settings, **addresses},
                "tracker": {"type": "webhook", "url": hook.url, "secret": SECRET},
            }
        )
        with site.spawn():
            for week in WEEKS:
                (site.folder / "inbox" / f"week-{week['period']}.csv").write_text(as_csv([week]))
            (mail,), (request,) = smtp.wait_for(1, 90), hook.wait_for(1, 90)

    assert mail.subject == "Safety signal: neurological symptoms after H1N1 vaccine"
    for body in mail.text, mail.html:
        assert "130 cases against 88 in the comparison window: relative risk 1.48." in body
        assert "5.2% chance of a false alarm" in body
    alert = Webhook(SECRET).verify(request.body, request.headers)
    assert alert["type"] == "signal.raised"
    assert alert["data"].items() >= site.looks()[17].items()
    # Wang and Boukai (2025), Table 3, Case 2.
    assert alert["data"]["statistic"] == pytest.approx(0.2059, abs=1e-4)
