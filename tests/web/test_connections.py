"""Clients that keep the server waiting are hung up on, and shut nobody else out."""

import json
import resource
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx2
import pytest
import trustme
from fastapi import Response

from monitor.service.process import pushes
from monitor.web.serving import connections, limits, server
from tests.support import h1n1
from tests.support.http import HttpServer
from tests.support.receivers import alarming, received, webhook
from tests.support.site import PUSH_TOKEN, eventually, push

GET = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n"
POST = b"POST /api/feeds/clinics/records HTTP/1.1\r\nHost: localhost\r\n"
BEARER = f"Authorization: Bearer {PUSH_TOKEN}\r\n".encode()
LARGE = 32 * 2**20  # more than the kernel's buffers hold


def connect(client):
    return socket.create_connection(("127.0.0.1", client.base_url.port), 90)


def trickle_until_closed(channel, start, drop):
    """What the server said before it hung up."""
    said, deadline = b"", time.monotonic() + 60
    channel.sendall(start)
    channel.settimeout(0.05)
    with suppress(ConnectionError):
        while True:
            assert time.monotonic() < deadline, "the server never hung up"
            channel.sendall(drop)
            with suppress(TimeoutError):
                if not (more := channel.recv(2**16)):
                    break
                said += more
    return said


@pytest.fixture(params=["http", "https"])
def trust(request, sqlite_site):
    """What a client verifies the server by, once without TLS and once with it."""
    context = ssl.create_default_context()
    if request.param == "https":
        authority, pem = trustme.CA(), sqlite_site.folder / "both.pem"
        authority.configure_trust(context)
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
        tls = {"certificate": pem.name, "key": pem.name}
        sqlite_site.configure(http={"listen": "127.0.0.1:0", "tls": tls})
    return context


@pytest.fixture
def large_reply(monkeypatch):
    def create_app(runner, real=server.create_app):
        app = real(runner)
        app.get("/large")(lambda: Response(bytes(LARGE)))
        return app

    monkeypatch.setattr(server, "create_app", create_app)


def test_a_client_that_never_speaks_is_hung_up_on(sqlite_site, trust, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_SECONDS", 0.3)
    with sqlite_site.serve(verify=trust) as client, connect(client) as channel:
        assert trickle_until_closed(channel, b"", b"") == b""


@pytest.mark.parametrize(
    ("start", "said"),
    [
        (GET + b"X-Slow: ", b""),
        (GET + b"\r\n" + GET + b"X-Slow: ", b"HTTP/1.1 200"),
        (POST + b"Content-Length: 99999\r\n\r\n", b"HTTP/1.1 401"),
        (POST + BEARER + b"Content-Length: 99999\r\n\r\n", b"HTTP/1.1 408"),
    ],
    ids=["headers", "second request", "refused body", "body"],
)
def test_a_client_that_trickles_is_hung_up_on(sqlite_site, monkeypatch, start, said):
    monkeypatch.setattr(connections, "IDLE_SECONDS", 1.5)
    monkeypatch.setattr(limits, "SLACK_SECONDS", 0.3)
    with sqlite_site.serve() as client, connect(client) as channel:
        assert trickle_until_closed(channel, start, b"x")[:12] == said


def test_a_slow_body_that_keeps_coming_and_a_slow_answer_are_waited_for(sqlite_site, monkeypatch):
    def body():
        yield json.dumps(h1n1.WEEKS).encode()
        for _ in range(25):
            time.sleep(0.1)
            yield b" " * 1000

    monkeypatch.setattr(connections, "IDLE_SECONDS", 1.5)
    monkeypatch.setattr(limits, "SLACK_SECONDS", 1.5)
    monkeypatch.setattr(
        pushes, "take", lambda *given, real=pushes.take: time.sleep(2) or real(*given)
    )
    with sqlite_site.serve(headers={"Authorization": f"Bearer {PUSH_TOKEN}"}) as client:
        assert client.post("/api/feeds/clinics/records", content=body()).json()["new"] == 24


def test_a_reply_goes_on_for_as_long_as_it_is_read(sqlite_site, trust, large_reply, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_SECONDS", 1.5)
    with sqlite_site.serve(verify=trust) as client:
        with client.stream("GET", "/large") as reply:
            pieces = (time.sleep(0.1) or len(piece) for piece in reply.iter_bytes(2**20))
            assert sum(pieces) == LARGE
        with client.stream("GET", "/large") as reply:
            time.sleep(3)
            with pytest.raises(httpx2.TransportError):
                reply.read()


def test_idle_clients_make_room_and_honest_ones_queue(sqlite_site, trust, monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 4)
    monkeypatch.setattr(connections, "IDLE_SECONDS", 600)
    options = {"verify": trust, "headers": {"Connection": "close"}}
    with sqlite_site.serve(**options) as client, ExitStack() as stack:
        idle = [stack.enter_context(connect(client)) for _ in range(8)]
        pool = stack.enter_context(ThreadPoolExecutor(12))
        replies = pool.map(lambda row: push(client, [row]), h1n1.WEEKS)
        assert {reply.status_code for reply in replies} == {200}
        assert [channel.recv(1) for channel in idle[:5]] == [b""] * 5


def test_more_connections_than_open_files_stop_no_feed_alert_or_probe(sqlite_site):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (200, 200))

    with HttpServer() as hook, ExitStack() as stack:
        sqlite_site.configure(notifiers={"hook": webhook(hook)})
        process = stack.enter_context(sqlite_site.spawn(preexec_fn=few_files))
        for _ in range(220):
            stack.enter_context(connect(process.client))
        sqlite_site.drop("week-1.csv", alarming())
        eventually(lambda: received(hook, "signal.raised"))
        assert httpx2.get(
            f"{process.client.base_url}/healthz", timeout=90, trust_env=False
        ).is_success
    assert "Too many open files" not in sqlite_site.log()
