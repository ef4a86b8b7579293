import socket
import threading
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from monitor.plugin import DeliveryError, SettingError
from monitor.testing import configure, sample_alert
from monitor_plugins.notifiers.email import EmailNotifier
from monitor_plugins.notifiers.mime import compose, mailbox
from tests.support.smtp import Mail, SmtpServer
from tests.support.tls import issue

SAFETY, DUTY = "safety@example.org", "duty@example.org"
ADDRESSES = {"from": "monitor@example.org", "to": [SAFETY, DUTY]}


def notifier(server, **settings):
    return configure(EmailNotifier, server.settings | ADDRESSES | settings)


def failure(notifier, alert=None):
    with pytest.raises(DeliveryError) as caught:
        notifier.send(alert or sample_alert())
    return caught.value


def composed(**changes):
    raw = compose(sample_alert(**changes), mailbox(DUTY), [mailbox(SAFETY)])
    return Mail(DUTY, [SAFETY], raw, encrypted=False)


@pytest.fixture
def server():
    with SmtpServer() as server:
        yield server


def test_an_alert_arrives_as_text_and_html_with_its_image_inline(server):
    alert = sample_alert(
        text="5 µg\n.\nend\n", html='<img src="cid:chart">\n', images={"chart": b"\x89PNG\r\n"}
    )
    notifier(server).send(alert)
    [mail] = server.messages
    assert (mail.sender, mail.recipients) == ("monitor@example.org", [SAFETY, DUTY])
    assert (mail.subject, mail.text, mail.html) == (alert.subject, alert.text, alert.html)
    [related] = [p for p in mail.message.walk() if p.get_content_type() == "multipart/related"]
    _, image = related.iter_parts()
    assert (image["Content-ID"], image.get_content()) == ("<chart>", b"\x89PNG\r\n")
    assert mail.raw.isascii()


def test_message_id_and_date_come_from_the_alert(server):
    for alert in (sample_alert(), sample_alert(), sample_alert(id="alert-2")):
        notifier(server).send(alert)
    first, again, other = (mail.message for mail in server.messages)
    assert first["Message-ID"] == again["Message-ID"] != other["Message-ID"]
    assert first["Date"].datetime == sample_alert().timestamp


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\u2028", "\x85"])
def test_a_line_end_in_the_subject_starts_no_header(line_end):
    mail = composed(subject=f"signal{line_end}Bcc: other@example.org")
    assert mail.subject == "signal Bcc: other@example.org"
    assert mail.message["Bcc"] is None


@given(
    st.lists(
        st.sampled_from(["signal", "Guillain-Barré", "心筋炎", "=?utf-8?q?a=0Ab?=", "x" * 1200])
    )
)
def test_a_subject_reads_back_as_written(words):
    mail = composed(subject=" ".join(words))
    assert mail.subject == " ".join(words)
    assert max(map(len, mail.raw.split(b"\r\n"))) <= 998


@given(st.lists(st.sampled_from(["a", "b.org", *'@@.<>"()[],;:\\ é']), max_size=7).map("".join))
def test_any_address_is_either_refused_or_reads_back(text):
    with suppress(SettingError):
        address = mailbox(text)
        mail = Mail(DUTY, [], compose(sample_alert(), address, [address]), encrypted=False)
        assert [to.addr_spec for to in mail.message["To"].addresses] == [address.addr_spec]


def test_names_and_international_domains_are_understood(server):
    notifier(server, to=['"Sécurité, équipe" <a@exämple.example.org>']).send(sample_alert())
    [mail] = server.messages
    assert mail.recipients == ["a@xn--exmple-cua.example.org"]
    assert mail.message["To"].addresses[0].display_name == "Sécurité, équipe"


@pytest.mark.parametrize("security", ["starttls", "tls"])
@pytest.mark.parametrize("password", ["hunter2", "pässword"])
def test_login_and_message_travel_over_verified_tls(tmp_path, security, password):
    certificate, ca_file = issue(tmp_path)
    with SmtpServer(security=security, tls=certificate, login=("monitor", password)) as server:
        login = {"username": "monitor", "password": password}
        notifier(server, ca_file=ca_file, **login).send(sample_alert())
    assert [mail.encrypted for mail in server.messages] == [True]


@pytest.mark.parametrize("security", ["starttls", "tls"])
@pytest.mark.parametrize(("host", "trusted"), [("127.0.0.1", False), ("mail.example.org", True)])
def test_a_bad_certificate_gets_no_password_and_is_retried(tmp_path, security, host, trusted):
    certificate, ca_file = issue(tmp_path, host)
    with SmtpServer(security=security, tls=certificate) as server:
        login = {"username": "monitor", "password": "hunter2"}
        error = failure(notifier(server, ca_file=ca_file if trusted else None, **login))
    assert "certificate is not trusted" in str(error)
    assert not error.permanent
    assert server.logins == server.messages == []


def test_by_default_nothing_is_sent_to_a_server_without_starttls(server):
    error = failure(
        configure(EmailNotifier, {"host": "127.0.0.1", "port": server.port} | ADDRESSES)
    )
    assert "STARTTLS" in str(error)
    assert not error.permanent
    assert server.messages == []


def test_a_wrong_password_is_retried_and_not_shown():
    with SmtpServer(login=("monitor", "right")) as server:
        wrong = notifier(server, username="monitor", password="hunter2")
        error = failure(wrong)
    assert "refused the login" in str(error)
    assert not error.permanent
    assert "hunter2" not in f"{error} {wrong!r}"


def test_a_retry_goes_only_to_the_recipient_that_was_refused(server):
    server.refuse[DUTY] = "451 Try later"
    error = failure(notifier(server))
    assert (error.reached, error.permanent) == ({SAFETY}, False)
    assert DUTY in str(error)
    assert failure(notifier(server), sample_alert(reached=error.reached)).reached == {SAFETY}
    server.refuse.clear()
    notifier(server).send(sample_alert(reached=error.reached))
    notifier(server).send(sample_alert(reached=frozenset({SAFETY, DUTY})))
    assert [mail.recipients for mail in server.messages] == [[SAFETY], [DUTY]]


@pytest.mark.parametrize(
    ("replies", "permanent"),
    [
        (["550 5.1.1 No such user"], True),
        (["550 No such user", "550 No such user"], True),
        (["550 No such user", "450 Busy"], False),
        (["552 Mailbox full"], False),
        (["554 5.7.1 Relay denied"], False),
        (["530 Log in first"], False),
    ],
)
def test_refused_recipients_are_given_up_only_when_nothing_can_help(server, replies, permanent):
    server.refuse = dict(zip([SAFETY, DUTY], replies, strict=False))
    assert failure(notifier(server)).permanent is permanent


@pytest.mark.parametrize(("reply", "permanent"), [("451 Later", False), ("554 Never", True)])
def test_a_refused_message_reached_nobody(server, reply, permanent):
    server.data_reply = reply
    error = failure(notifier(server))
    assert (error.permanent, error.reached) == (permanent, frozenset())


def test_a_server_that_is_down_is_retried(server):
    server.stop()
    error = failure(notifier(server))
    assert "Connection refused" in str(error)
    assert not error.permanent
    server.start()
    notifier(server).send(sample_alert())
    assert len(server.messages) == 1


def test_a_server_that_drips_its_greeting_is_cut_off():
    done = threading.Event()

    def drip(listener):
        with listener.accept()[0] as connection, suppress(OSError):
            while not done.wait(0.02):
                connection.sendall(b"220-Wait\r\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=drip, args=(listener,), daemon=True).start()
        error = failure(notifier(SmtpServer(port=listener.getsockname()[1]), timeout="300ms"))
        done.set()
    assert "within 0.3 s" in str(error)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"security": "none", "username": "u", "password": "p"}, "unencrypted"),
        ({"username": "u"}, "both username and password"),
        ({"to": []}, "Nobody"),
        ({"to": "a@example.org, b@example.org"}, "not one email address"),
        ({"to": "A <a@example.org>, B <b@example.org>"}, "not one email address"),
        ({"to": "a@example.org\nBcc: b@example.org"}, "not one email address"),
        ({"to": "a@example..org"}, "not one email address"),
        ({"to": "a..b@"}, "not one email address"),
        ({"from": "monitor"}, "not one email address"),
        ({"host": "mail.example.org:587"}, "not a host name"),
        ({"ca_file": "absent.pem"}, "No certificate"),
        ({"timeout": "0"}, "above zero"),
    ],
)
def test_unsound_settings_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        configure(EmailNotifier, {"host": "mail.example.org"} | ADDRESSES | settings)
