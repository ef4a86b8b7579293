"""A mail server and a webhook receiver on loopback, where the demo's alerts arrive."""

import asyncio
import email
import email.policy
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from email.message import EmailMessage, Message
from http.server import BaseHTTPRequestHandler, HTTPServer

from aiosmtpd.smtp import SMTP, Envelope, Session


@dataclass(frozen=True)
class Inbox:
    smtp_port: int
    hook_url: str
    emails: "queue.Queue[EmailMessage]"
    requests: "queue.Queue[tuple[Message, bytes]]"


@contextmanager
def local_inbox() -> Iterator[Inbox]:
    emails: queue.Queue[EmailMessage] = queue.Queue()
    requests: queue.Queue[tuple[Message, bytes]] = queue.Queue()

    class Mailbox:
        async def handle_DATA(self, server: SMTP, session: Session, envelope: Envelope) -> str:
            content = envelope.original_content or b""
            emails.put(email.message_from_bytes(content, policy=email.policy.default))
            return "250 OK"

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            requests.put((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, format: str, *args: object) -> None:
            """The demo prints the request itself."""

    loop = asyncio.new_event_loop()
    mail = loop.run_until_complete(
        loop.create_server(lambda: SMTP(Mailbox(), hostname="localhost", loop=loop), "127.0.0.1", 0)
    )
    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        for serve in loop.run_forever, hook.serve_forever:
            threading.Thread(target=serve, daemon=True).start()
        try:
            url = f"http://127.0.0.1:{hook.server_port}/hook"
            yield Inbox(mail.sockets[0].getsockname()[1], url, emails, requests)
        finally:
            hook.shutdown()
            loop.call_soon_threadsafe(mail.close)
            loop.call_soon_threadsafe(loop.stop)
