import base64
import traceback
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
from pydantic import ValidationError
from standardwebhooks import Webhook, WebhookVerificationError

from monitor.plugin import DeliveryError
from monitor.testing import configure, sample_alert
from monitor_plugins.notifiers.webhook import WebhookNotifier
from tests.support.http import HttpServer, Reply
from tests.support.tls import issue

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()
PATH = "/hook/s3cr3t"


def send(server, alert=None, **settings):
    configure(WebhookNotifier, {"url": server.url + PATH} | settings).send(alert or sample_alert())


def failure(server, **settings):
    with pytest.raises(DeliveryError) as caught:
        send(server, **settings)
    assert "s3cr3t" not in "".join(traceback.format_exception(caught.value))
    return caught.value


@pytest.mark.parametrize("secret", [SECRET, SECRET.rstrip("="), SECRET.removeprefix("whsec_")])
def test_the_reference_library_verifies_the_signature(secret):
    data = {"product": 'µ "A"\n', "rr": float("inf"), "cases": 9}
    with HttpServer() as server:
        send(server, sample_alert(data=data), secret=secret)
    [request] = server.requests
    assert Webhook(SECRET).verify(request.body, request.headers) == {
        "type": "signal.raised",
        "timestamp": "2024-01-08T06:00:00Z",
        "data": data | {"rr": None},
    }
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET).verify(request.body.replace(b"9", b"8"), request.headers)


def test_a_retry_has_the_same_id_and_body():
    with HttpServer(Reply(500), Reply(204)) as server:
        failure(server)
        send(server, headers={"X-Team": "safety"})
    first, second = server.requests
    assert first.headers["webhook-id"] == second.headers["webhook-id"] == "alert-1"
    assert first.body == second.body
    assert second.headers["x-team"] == "safety"
    assert "webhook-signature" not in second.headers


@pytest.mark.parametrize("status", [400, 401, 404, 408, 410, 413, 422, 429, 500, 503])
def test_only_a_refusal_that_nobody_can_mend_is_permanent(status):
    with HttpServer(Reply(status, body=f"cannot POST {PATH}")) as server:
        error = failure(server)
    assert str(status) in str(error)
    assert error.permanent is (status in (410, 413, 422))


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("120", 120), ("Sun, 06 Nov 1994 08:49:37 GMT", 0), ("soon", None), ("-5", None), ("²", None)],
)
def test_retry_after_is_passed_on(header, seconds):
    with HttpServer(Reply(429, headers={"Retry-After": header})) as server:
        assert failure(server).retry_after == seconds


def test_retry_after_may_be_a_date():
    date = format_datetime(datetime.now(UTC) + timedelta(hours=1), usegmt=True)
    with HttpServer(Reply(503, headers={"Retry-After": date})) as server:
        assert failure(server).retry_after == pytest.approx(3600, abs=60)


def test_the_audit_trail_gets_the_host_alone():
    notifier = configure(WebhookNotifier, {"url": f"https://user:s3cr3t@example.org{PATH}?k=1"})
    assert notifier.recipients() == ["example.org"]


def test_a_redirect_is_not_followed():
    with HttpServer(Reply(307, headers={"Location": "/elsewhere"})) as server:
        assert "Redirects are not followed" in str(failure(server))
    assert len(server.requests) == 1


@pytest.mark.parametrize("reply", [Reply(hang=True), Reply(drip=0.1)])
@pytest.mark.parametrize("encrypted", [False, True])
def test_the_deadline_covers_the_whole_exchange(tmp_path, reply, encrypted):
    certificate, ca_file = issue(tmp_path)
    with HttpServer(reply, tls=certificate if encrypted else None) as server:
        error = failure(server, timeout="400ms", ca_file=ca_file)
    assert "within 0.4 s" in str(error)
    assert not error.permanent


def test_an_accepted_alert_does_not_wait_for_the_body_of_the_reply():
    with HttpServer(Reply(body="x" * 100, drip_body=10)) as server:
        send(server)
    assert len(server.requests) == 1


def test_a_receiver_that_is_down_is_retried():
    with HttpServer() as server:
        pass
    error = failure(server)
    assert "Connection refused" in str(error)
    assert not error.permanent


def test_the_certificate_is_verified(tmp_path):
    certificate, ca_file = issue(tmp_path)
    with HttpServer(tls=certificate) as server:
        assert "certificate is not trusted" in str(failure(server))
        assert server.requests == []
        send(server, ca_file=ca_file)
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"url": "example.org/s3cr3t"},
        {"url": "ftp://example.org/s3cr3t"},
        {"url": "https://example.org:s3cr3t/"},
        {"secret": "whsec_s3cr3t!"},
        {"url": "https://s3cr3t..example.org/"},
        {"secret": ""},
        {"headers": {"X-Key": "s3cr3t\nX-Other: 1"}},
        {"headers": {"X Key": "s3cr3t"}},
    ],
)
def test_bad_settings_are_refused_without_showing_them(settings):
    with pytest.raises(ValidationError) as caught:
        configure(WebhookNotifier, {"url": "https://example.org/"} | settings)
    assert "s3cr3t" not in str(caught.value)
