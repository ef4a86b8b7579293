"""A real HTTP server on loopback that records requests and answers as a test tells it to.

    with HttpServer(Reply(500), Reply(429, headers={"Retry-After": "1"})) as server:
        ...  # the third request and later ones get `server.default`, a 200
        server.wait_for(3)[-1].json()

Any reply, `default` too, may be a function from the Request to a Reply.
"""

import json
import ssl
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: dict
    headers: dict  # names in lower case
    body: bytes
    time: float

    def json(self):
        return json.loads(self.body)


@dataclass(frozen=True)
class Reply:
    status: int = 200
    body: object = b""  # bytes, text, or anything else as JSON
    headers: dict = field(default_factory=dict)  # a value of None leaves the header out
    hang: bool = False  # say nothing until the server stops
    drip: float = 0  # seconds between the bytes of the whole reply
    drip_body: float = 0  # seconds between the bytes of the body


class HttpServer:
    """`tls` is a trustme certificate. `stop` and `start` again keep the port."""

    def __init__(self, *replies, default=None, tls=None, port=0):
        self.replies = deque(replies)
        self.default = default or Reply()
        self.requests = []
        self.port = port
        self._tls = tls
        self._server = None
        self._arrived = threading.Condition()

    @property
    def url(self):
        return f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}"

    def start(self):
        self._server = _Server(("127.0.0.1", self.port), _Handler)
        self._server.owner = self
        self._server.stopped = threading.Event()
        self.port = self._server.server_port
        if self._tls:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            self._tls.configure_cert(context)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.stopped.set()
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def wait_for(self, count, timeout=30):
        """The requests, once there are at least `count`."""
        with self._arrived:
            arrived = self._arrived.wait_for(lambda: len(self.requests) >= count, timeout)
        assert arrived, f"{len(self.requests)} of {count} requests came within {timeout} s"
        return list(self.requests)

    def answer(self, request):
        with self._arrived:
            self.requests.append(request)
            reply = self.replies.popleft() if self.replies else self.default
            self._arrived.notify_all()
        return reply(request) if callable(reply) else reply

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        length = int(self.headers.get("content-length", 0))
        body = self.rfile.read(length)
        if len(body) < length:  # the client died half way
            return
        url = urlsplit(self.path)
        headers = {name.lower(): value for name, value in self.headers.items()}
        query = dict(parse_qsl(url.query))
        request = Request(self.command, url.path, query, headers, body, time.time())
        reply = self.server.owner.answer(request)
        if reply.hang:
            self.server.stopped.wait()
            return
        head, content = _encode(reply)
        self._write(head, reply.drip)
        self._write(content, reply.drip or reply.drip_body)

    do_POST = do_PUT = do_GET

    def handle(self):
        with suppress(OSError):  # clients give up, or are killed
            super().handle()

    def _write(self, content, pause):
        for piece in [bytes([byte]) for byte in content] if pause else [content]:
            if pause and self.server.stopped.wait(pause):
                return
            self.wfile.write(piece)


def _encode(reply):
    body, headers = reply.body, {"Connection": "close"}
    if not isinstance(body, bytes | str):
        body, headers["Content-Type"] = json.dumps(body), "application/json"
    content = body.encode() if isinstance(body, str) else body
    headers = {**headers, "Content-Length": len(content), **reply.headers}
    lines = [f"{name}: {value}" for name, value in headers.items() if value is not None]
    return "\r\n".join([f"HTTP/1.1 {reply.status} Scripted", *lines, "", ""]).encode(), content
