"""Alerts by SMTP."""

import base64
import smtplib
import socket
import ssl
from collections.abc import Mapping
from contextlib import closing, suppress
from datetime import timedelta
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from monitor.plugin import Alert, DeliveryError, Notifier, OneOrMany, SettingError, Text, quoted
from monitor_plugins.network import CaFile, Deadline, Timeout, is_loopback, tls_context
from monitor_plugins.notifiers.mime import compose, mailbox

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LOGIN_REQUIRED = 530
_MAILBOX_FULL = 552
_LOGGED_IN = 235

Refusals = Mapping[str, tuple[int, bytes]]


def _check_mailbox(text: str) -> str:
    mailbox(text)
    return text


Mailbox = Annotated[str, AfterValidator(_check_mailbox)]


class EmailNotifier(Notifier):
    """Sends each alert as one message, in text and HTML, to all recipients."""

    for_people: ClassVar[bool] = True

    host: Text
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    sender: Mailbox = Field(alias="from")
    to: OneOrMany[Mailbox]
    username: Text | None = None
    password: SecretStr | None = None
    ca_file: CaFile | None = None
    timeout: Timeout = timedelta(seconds=30)

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        with suppress(UnicodeError):
            if host.encode("idna") and host.count(":") != 1 and not set(host) & set("/@ "):
                return host
        raise SettingError(
            "This is not a host name.", "Give one like mail.example.org, and the port under port."
        )

    @model_validator(mode="after")
    def _check_recipients_and_login(self) -> Self:
        if not self.to:
            raise SettingError("Nobody would get these alerts.", "Give an address.", key="to")
        if (self.username is None) != (self.password is None):
            raise SettingError(
                "A login needs both username and password.",
                "Give both or neither.",
                key="password" if self.username is None else "username",
            )
        if self.password is not None and self.security == "none" and not is_loopback(self.host):
            raise SettingError(
                "The password would cross the network unencrypted.",
                "Set security to starttls or tls.",
                key="security",
            )
        return self

    def recipients(self) -> list[str]:
        return list(dict.fromkeys(mailbox(text).addr_spec for text in self.to))

    def send(self, alert: Alert) -> None:
        due = [address for address in self.recipients() if address not in alert.reached]
        if not due:
            return
        message = compose(alert, mailbox(self.sender), [mailbox(text) for text in self.to])
        with Deadline(self.timeout) as deadline:
            try:
                refused = self._submit(message, due, deadline)
            except smtplib.SMTPRecipientsRefused as error:
                raise _recipients_error(error.recipients, alert.reached) from None
            except OSError as error:  # smtplib's own errors are among these
                raise _session_error(error, deadline, alert.reached) from None
        if refused:
            raise _recipients_error(refused, alert.reached | (set(due) - set(refused)))

    def _submit(self, message: bytes, addresses: list[str], deadline: Deadline) -> Refusals:
        with closing(_Connection(self, deadline)) as smtp:
            if self.security == "starttls":
                smtp.starttls(context=tls_context(self.ca_file))
            if self.username is not None and self.password is not None:
                _log_in(smtp, self.username, self.password.get_secret_value())
            refused = smtp.sendmail(mailbox(self.sender).addr_spec, addresses, message)
            with suppress(OSError):  # the message is accepted, however the server says goodbye
                smtp.quit()
            return refused


class _Connection(smtplib.SMTP):
    """An SMTP connection that is under the deadline from its first byte."""

    def __init__(self, settings: EmailNotifier, deadline: Deadline) -> None:
        self._deadline = deadline
        self._tls: ssl.SSLContext | None = (
            tls_context(settings.ca_file) if settings.security == "tls" else None
        )
        super().__init__(
            settings.host,
            settings.port or _PORTS[settings.security],
            local_hostname=mailbox(settings.sender).domain,  # the default waits on reverse DNS
            timeout=deadline.seconds,
        )

    def _get_socket(self, host: str, port: int, timeout: float) -> socket.socket:
        connection = socket.create_connection((host, port), timeout)
        self._deadline.watch(connection)
        return self._tls.wrap_socket(connection, server_hostname=host) if self._tls else connection


def _log_in(smtp: smtplib.SMTP, username: str, password: str) -> None:
    if (username + password).isascii():
        smtp.login(username, password)
        return
    # smtplib logs in with ASCII alone, though RFC 4616 prescribes UTF-8.
    smtp.ehlo_or_helo_if_needed()
    credentials = base64.b64encode(f"\0{username}\0{password}".encode()).decode()
    code, reply = smtp.docmd("AUTH", f"PLAIN {credentials}")
    if code != _LOGGED_IN:
        raise smtplib.SMTPAuthenticationError(code, reply)


def _text(reply: bytes | str) -> str:
    return reply.decode(errors="replace") if isinstance(reply, bytes) else reply


def _is_final(code: int, reply: bytes | str) -> bool:
    """Whether a refusal will stand. Those of policy (5.7.x: no relaying, say) get mended."""
    return code >= 500 and code != _LOGIN_REQUIRED and not _text(reply).startswith("5.7.")


def _recipients_error(refused: Refusals, reached: frozenset[str]) -> DeliveryError:
    reasons = ", ".join(
        f"{address} ({code} {quoted(_text(reply), 120)})"
        for address, (code, reply) in refused.items()
    )
    return DeliveryError(
        f"The mail server refused {reasons}.",
        permanent=all(
            _is_final(*reply) and reply[0] != _MAILBOX_FULL for reply in refused.values()
        ),
        reached=reached,
    )


def _session_error(error: OSError, deadline: Deadline, reached: frozenset[str]) -> DeliveryError:
    """Only a refusal of the message itself is permanent: the operator can mend the rest."""
    permanent = False
    if deadline.passed:
        message = deadline.explain(error)
    elif isinstance(error, smtplib.SMTPAuthenticationError):  # the reply may repeat the login
        message = (
            f"The mail server refused the login ({error.smtp_code}). Check username and password."
        )
    elif isinstance(error, smtplib.SMTPResponseException):
        reply = quoted(_text(error.smtp_error), 120)
        message = f"The mail server answered {error.smtp_code} {reply}."
        permanent = isinstance(error, smtplib.SMTPDataError) and _is_final(
            error.smtp_code, error.smtp_error
        )
    elif type(error) in (smtplib.SMTPNotSupportedError, smtplib.SMTPException):
        message = f"{error} Check port, security and username."  # smtplib's fixed wording
    else:
        message = deadline.explain(error)
    return DeliveryError(message, permanent=permanent, reached=reached)
