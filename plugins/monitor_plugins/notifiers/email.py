"""Alerts by SMTP."""

import base64
import smtplib
import socket
import ssl
from contextlib import closing, suppress
from datetime import timedelta
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from monitor.plugin import Alert, DeliveryError, Notifier, OneOrMany, SettingError, Text
from monitor_plugins.network import CaFile, Deadline, Timeout, is_loopback, tls_context
from monitor_plugins.notifiers.mime import compose, mailbox, with_preface
from monitor_plugins.notifiers.oauth2 import ClientCredentials
from monitor_plugins.notifiers.smtp_refusals import RefusedError, SmtpStep

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_GO_ON = 334
_LONGEST_COMMAND = 510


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
    oauth2: ClientCredentials | None = None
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
        if self.oauth2 and self.password is not None:
            raise SettingError(
                "A login by oauth2 takes no password.", "Remove one of them.", key="password"
            )
        if not self.oauth2 and (self.username is None) != (self.password is None):
            raise SettingError(
                "A login needs both username and password.",
                "Give both or neither.",
                key="password" if self.username is None else "username",
            )
        exposed = self.security == "none" and not is_loopback(self.host)
        if exposed and (self.username or self.oauth2):
            raise SettingError(
                f"The {'token' if self.oauth2 else 'password'} would cross the network "
                "unencrypted.",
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
        with Deadline(self.timeout) as deadline:
            try:
                refused = self._submit(alert, due, deadline)
            except OSError as error:  # smtplib's own errors are among these
                raise _session_error(error, deadline, alert.reached) from None
        if refused:
            reasons = (f"Not sent to {address}. {why}" for address, why in refused.items())
            raise DeliveryError(
                " ".join(reasons),
                permanent=all(why.is_final for why in refused.values()),
                reached=alert.reached | (set(due) - set(refused)),
            )

    def _submit(self, alert: Alert, due: list[str], deadline: Deadline) -> dict[str, RefusedError]:
        if self.oauth2 is None:
            return self._session(alert, due, deadline, None)
        if kept := self.oauth2.kept_token():
            try:
                return self._session(alert, due, deadline, kept)
            except RefusedError as error:
                if error.step != "token":
                    raise
                # It may have been revoked, or be older than the rights that it needs.
                self.oauth2.forget_token()
        return self._session(alert, due, deadline, self.oauth2.new_token(deadline, self.ca_file))

    def _session(
        self, alert: Alert, due: list[str], deadline: Deadline, token: SecretStr | None
    ) -> dict[str, RefusedError]:
        """Sends to those of `due` that the server takes, and returns why it refused the others."""
        sender, refused = mailbox(self.sender), {}
        with closing(_Connection(self, deadline)) as smtp:
            if self.security == "starttls":
                smtp.starttls(context=tls_context(self.ca_file))
            smtp.ehlo_or_helo_if_needed()
            if token is not None:
                smtp.log_in_by_token(self.username or sender.addr_spec, token)
            elif self.username is not None and self.password is not None:
                smtp.log_in_by_password(self.username, self.password)
            _expect_success("sender", *smtp.mail(sender.addr_spec))
            for address in due:
                try:
                    _expect_success("recipient", *smtp.rcpt(address))
                except RefusedError as error:
                    if error.ends_session:
                        raise
                    refused[address] = error
            if len(refused) < len(due):
                if refused:  # the other recipients may be the only people whom we can tell
                    alert = with_preface(alert, _not_reached(refused))
                smtp.send_data(compose(alert, sender, [mailbox(text) for text in self.to]))
            with suppress(OSError):  # the result stands, however the server says goodbye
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
        connection = socket.create_connection((host, port), self._deadline.to_connect)
        connection.settimeout(timeout)
        self._deadline.watch(connection)
        return self._tls.wrap_socket(connection, server_hostname=host) if self._tls else connection

    def log_in_by_password(self, username: str, password: SecretStr) -> None:
        secret = password.get_secret_value()
        if not (username + secret).isascii():  # RFC 4616 prescribes UTF-8, which smtplib lacks
            self._authenticate("password", "PLAIN", f"\0{username}\0{secret}")
            return
        if self._mechanisms() and self._mechanisms() <= {"XOAUTH2", "OAUTHBEARER"}:
            raise smtplib.SMTPNotSupportedError("The mail server takes no passwords, only oauth2.")
        try:
            self.login(username, secret)
        except smtplib.SMTPAuthenticationError as error:
            raise RefusedError("password", error.smtp_code, error.smtp_error) from None

    def log_in_by_token(self, username: str, token: SecretStr) -> None:
        if "XOAUTH2" not in self._mechanisms():
            raise smtplib.SMTPNotSupportedError("The mail server does not offer XOAUTH2.")
        response = f"user={username}\1auth=Bearer {token.get_secret_value()}\1\1"
        self._authenticate("token", "XOAUTH2", response)

    def send_data(self, message: bytes) -> None:
        try:
            reply = self.data(message)
        except smtplib.SMTPDataError as error:  # refused before it had seen the message
            raise RefusedError("session", error.smtp_code, error.smtp_error) from None
        _expect_success("message", *reply)

    def _mechanisms(self) -> set[str]:
        return set(self.esmtp_features.get("auth", "").upper().split())

    def _authenticate(self, step: SmtpStep, mechanism: str, response: str) -> None:
        """RFC 4954, section 4. Microsoft's tokens are too long to go with the command."""
        command, encoded = f"AUTH {mechanism}", base64.b64encode(response.encode()).decode()
        if len(f"{command} {encoded}") <= _LONGEST_COMMAND:
            code, reply = self.docmd(command, encoded)
        else:
            code, reply = self.docmd(command)
            if code == _GO_ON:
                code, reply = self.docmd(encoded)
        if code == _GO_ON:  # XOAUTH2 gives an error as a challenge, and waits for an empty line
            code, reply = self.docmd("")
        _expect_success(step, code, reply)


def _expect_success(step: SmtpStep, code: int, reply: bytes) -> None:
    if not 200 <= code < 300:
        raise RefusedError(step, code, reply)


def _not_reached(refused: dict[str, RefusedError]) -> str:
    return (
        f"The mail server refused to take this message for {', '.join(refused)}. "
        "Pass it on if it is urgent, and tell whoever runs aemonitor."
    )


def _session_error(error: OSError, deadline: Deadline, reached: frozenset[str]) -> DeliveryError:
    permanent = False
    if deadline.passed:
        message = deadline.explain(error)
    elif isinstance(error, RefusedError):
        message, permanent = str(error), error.is_final
    elif isinstance(error, smtplib.SMTPResponseException):
        message = str(RefusedError("session", error.smtp_code, error.smtp_error))
    elif type(error) in (smtplib.SMTPNotSupportedError, smtplib.SMTPException):
        message = f"{error} Check port, security and the login."  # fixed wording, with no reply
    else:
        message = deadline.explain(error)
    return DeliveryError(message, permanent=permanent, reached=reached)
