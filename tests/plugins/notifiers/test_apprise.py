import logging
import sys

import pytest
from pydantic import ValidationError

from monitor.plugin import DeliveryError
from monitor.testing import configure, sample_alert
from monitor_plugins.notifiers.apprise import AppriseNotifier
from tests.support.http import HttpServer, Reply

pytest.importorskip("apprise")


def notifier(server, *paths, **settings):
    urls = [f"json://127.0.0.1:{server.port}{path}" for path in paths]
    return configure(AppriseNotifier, {"urls": urls} | settings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("?emojis=yes", r"<b>*A*</b>:pill:\n"),
        ("?format=html", r"&lt;b&gt;*A*&lt;/b&gt;:pill:\n"),
        ("?format=markdown", r"\<b\>\*A\*\</b\>:pill:\\n"),
    ],
)
def test_text_stays_text_whatever_markup_the_service_reads(options, message):
    with HttpServer() as server:
        notifier(server, "/" + options).send(sample_alert(text=r"<b>*A*</b>:pill:\n"))
    assert server.requests[0].json()["message"] == message


def test_a_retry_leaves_out_the_urls_that_were_reached_and_shows_none(caplog):
    caplog.set_level(logging.DEBUG, "apprise")
    with HttpServer(Reply(500)) as server:
        with pytest.raises(DeliveryError, match="URL 1") as caught:
            notifier(server, "/s3cr3t-a", "/s3cr3t-b").send(sample_alert())
        error = caught.value
        notifier(server, "/s3cr3t-b", "/s3cr3t-a").send(sample_alert(reached=error.reached))
    assert [request.path[-1] for request in server.requests] == ["a", "b", "a"]
    assert not error.permanent
    assert set(notifier(server, "/s3cr3t-b").recipients()) == error.reached
    assert "s3cr3t" not in f"{error} {error.reached} {caplog.text}"


def test_a_service_that_drips_its_answer_is_given_up():
    with HttpServer(Reply(drip=0.1)) as server, pytest.raises(DeliveryError):
        notifier(server, "/", timeout="300ms").send(sample_alert())


def test_an_unknown_url_is_refused_without_showing_it(caplog):
    with pytest.raises(ValidationError, match="does not understand") as caught:
        configure(AppriseNotifier, {"urls": "nonesuch://s3cr3t"})
    assert "s3cr3t" not in f"{caught.value} {caplog.text}"


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(ValidationError, match=r"aemonitor\[apprise\]"):
        configure(AppriseNotifier, {"urls": "json://127.0.0.1"})
