"""A real SMTP server on loopback that records the messages it accepts.

with SmtpServer(refuse={"gone@example.org": "550 No such user"}) as server:
    notifier = {"type": "email", **server.settings, "from": ..., "to": [...]}
    server.wait_for(1)[0].subject
"""

import asyncio
import email
import email.policy
import ssl
import threading
from dataclasses import dataclass

from aiosmtpd.smtp import SMTP, AuthResult


@dataclass(frozen=True)
class Mail:
    sender: str
    recipients: list
    raw: bytes
    encrypted: bool

    @property
    def message(self):
        return email.message_from_bytes(self.raw, policy=email.policy.default)

    @property
    def subject(self):
        return str(self.message["Subject"])

    @property
    def text(self):
        return self.message.get_body(["plain"]).get_content().replace("\r\n", "\n")

    @property
    def html(self):
        return self.message.get_body(["html"]).get_content().replace("\r\n", "\n")


class SmtpServer:
    """`tls` is a trustme certificate, which `security` of starttls or tls needs.

    `login` is a (username, password) that clients must give. While it runs, a test may change
    `refuse` (the reply for each refused recipient) and `data_reply`. `stop` and `start` again
    keep the port.
    """

    def __init__(self, *, security="none", tls=None, login=None, refuse=None, port=0):
        self.security = security
        self.login = login
        self.refuse = dict(refuse or {})
        self.data_reply = "250 OK"
        self.messages = []
        self.logins = []  # every (username, password) that was tried
        self.port = port
        self._context = None
        if tls:
            self._context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            tls.configure_cert(self._context)
        self._thread = None
        self._arrived = threading.Condition()

    @property
    def settings(self):
        return {"host": "127.0.0.1", "port": self.port, "security": self.security}

    def start(self):
        listening = threading.Event()
        self._thread = threading.Thread(
            target=asyncio.run, args=(self._serve(listening),), daemon=True
        )
        self._thread.start()
        assert listening.wait(10), "the SMTP server did not start"
        return self

    def stop(self):
        if self._thread:
            self._loop.call_soon_threadsafe(self._stopped.set)
            self._thread.join()
            self._thread = None

    def wait_for(self, count, timeout=30):
        """The messages, once there are at least `count`."""
        with self._arrived:
            arrived = self._arrived.wait_for(lambda: len(self.messages) >= count, timeout)
        assert arrived, f"{len(self.messages)} of {count} messages came within {timeout} s"
        return list(self.messages)

    async def _serve(self, listening):
        self._loop, self._stopped = asyncio.get_running_loop(), asyncio.Event()
        context = self._context if self.security == "tls" else None
        server = await self._loop.create_server(self._session, "127.0.0.1", self.port, ssl=context)
        self.port = server.sockets[0].getsockname()[1]
        listening.set()
        await self._stopped.wait()
        server.close()

    def _session(self):
        return SMTP(
            self,
            hostname="mail.example.org",
            tls_context=self._context if self.security == "starttls" else None,
            authenticator=self._authenticate,
            auth_require_tls=False,
        )

    def _authenticate(self, server, session, envelope, mechanism, given):
        self.logins.append((given.login.decode(), given.password.decode()))
        return AuthResult(success=self.logins[-1] == self.login, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self.login and not session.authenticated:
            return "530 Log in first"
        if address in self.refuse:
            return self.refuse[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        reply = self.data_reply
        if reply.startswith("250"):
            encrypted = server.transport.get_extra_info("ssl_object") is not None
            mail = Mail(envelope.mail_from, envelope.rcpt_tos, envelope.content, encrypted)
            with self._arrived:
                self.messages.append(mail)
                self._arrived.notify_all()
        return reply

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
