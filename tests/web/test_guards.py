"""Rights, TLS, and the limits on requests."""

import gzip
import io
import json
import socket
import ssl
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest
import trustme

from monitor.web.serving import limits, server
from tests.support import h1n1
from tests.support.site import FEEDS, PUSH_TOKEN, as_csv, eventually, push

READ, REVIEW, OTHER = "token-that-reads", "token-that-reviews", "token-of-another-feed"
TOKENS = {"reader": {"token": READ}, "reviewer": {"token": REVIEW, "rights": "review"}}
READING = ("/api/watches", "/api/looks", "/api/signals", "/api/feeds", "/metrics", "/openapi.json")
RECORDS = "/api/feeds/clinics/records"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def http(site, **settings):
    site.configure(http={"listen": "127.0.0.1:0", **settings})


def post(client, content):
    return client.post(RECORDS, content=content, headers=bearer(PUSH_TOKEN))


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def test_the_rights_to_push_read_and_review_are_separate(sqlite_site):
    http(sqlite_site, tokens=TOKENS)
    sqlite_site.configure(feeds=FEEDS | {"other": {"type": "push", "token": OTHER}})
    with sqlite_site.serve() as client:
        for token in READ, REVIEW, OTHER, PUSH_TOKEN[:-1], "x":
            assert push(client, h1n1.WEEKS, **bearer(token)).status_code == 401
        assert client.post(RECORDS, json=h1n1.WEEKS).status_code == 401
        for route in READING:
            given = [{}, bearer(PUSH_TOKEN), bearer(READ), bearer(REVIEW)]
            answers = [client.get(route, headers=headers).status_code for headers in given]
            assert answers == [401, 401, 200, 200], route
        assert client.get("/healthz").status_code == 200
        assert {push(client, [], feed).status_code for feed in ("weekly", "nobody")} == {404}
        assert sqlite_site.json("batches") == []

        push(client, h1n1.WEEKS)
        eventually(lambda: sqlite_site.alerts("signal.raised"))
        route, decision = "/api/signals/1/decisions", {"status": "acknowledged", "why": "Seen."}
        answers = [client.post(route, json=decision, headers=one).status_code for one in given]
        assert answers == [401, 401, 403, 200]


@pytest.mark.parametrize("listen", ["0.0.0.0:8642", "[::]:8642", "monitor.example.org:8642"])
def test_any_address_but_loopback_needs_a_token(sqlite_site, listen):
    http(sqlite_site, listen=listen)
    assert "no token guards it" in sqlite_site.cli("check", status=2).stderr
    http(sqlite_site, listen=listen, tokens=TOKENS)
    sqlite_site.cli("check")


def test_without_tokens_only_the_services_own_host_name_is_answered(sqlite_site):
    http(sqlite_site, public_url="https://monitor.example.org")
    hosts = {"localhost:1": 200, "monitor.example.org": 200, "127.0.0.1.example.org": 403, "[": 403}
    with sqlite_site.serve() as client:
        for route in "/", *READING:
            answers = {h: client.get(route, headers={"Host": h}).status_code for h in hosts}
            assert answers == hosts, route


def test_tls_serves_a_renewed_certificate_after_a_reload_and_survives_a_bad_one(sqlite_site):
    site, (old, new) = sqlite_site, (trustme.CA(), trustme.CA())

    def write(certificate, key):
        certificate.cert_chain_pems[0].write_to_path(site.folder / "cert.pem")
        key.private_key_pem.write_to_path(site.folder / "key.pem")

    def trusts(authority):
        context = ssl.create_default_context()
        authority.configure_trust(context)
        try:
            return httpx2.get(f"{site.service.url}/healthz", verify=context, **once).is_success
        except httpx2.ConnectError:
            return False

    once = {"trust_env": False, "timeout": 90}
    first, second = old.issue_cert("127.0.0.1"), new.issue_cert("127.0.0.1")
    http(site, tls={"certificate": "cert.pem", "key": "key.pem"})
    write(first, first)
    with site.serve():
        with pytest.raises(httpx2.TransportError):
            httpx2.get(site.service.url.replace("https", "http"), **once)
        write(second, first)
        server.reload(site.service)
        assert (trusts(old), trusts(new)) == (True, False)
        assert "http.tls" in site.alerts("config.rejected")[0]["reason"]
        write(second, second)
        server.reload(site.service)
        assert (trusts(old), trusts(new)) == (False, True)


def first_line_of_reply(client, head, body=b""):
    """Send part of a request, and wait for the answer without sending the rest."""
    start = f"POST {RECORDS} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {PUSH_TOKEN}\r\n"
    with socket.create_connection(("127.0.0.1", client.base_url.port), 90) as connection:
        connection.sendall(f"{start}{head}\r\n\r\n".encode() + body)
        return connection.makefile().readline()


def test_an_oversized_or_stalled_body_is_refused_before_its_end(sqlite_site, monkeypatch):
    http(sqlite_site, max_body="1KiB")
    with sqlite_site.serve() as client:
        assert " 413 " in first_line_of_reply(client, f"Content-Length: {10**12}")
        chunks = (b"200\r\n" + b"x" * 512 + b"\r\n") * 3
        assert " 413 " in first_line_of_reply(client, "Transfer-Encoding: chunked", chunks)
        assert post(client, json.dumps(h1n1.WEEKS[:1]).ljust(1024)).status_code == 200
        monkeypatch.setattr(limits, "BODY_SECONDS", 0.1)
        assert " 408 " in first_line_of_reply(client, "Content-Length: 100", b"[")


def test_bodies_that_unpack_or_nest_without_end_are_refused_in_bounded_memory(sqlite_site):
    http(sqlite_site, max_body="1MiB")
    rows = as_csv(h1n1.WEEKS).encode()
    megabyte = gzip.compress(b"1,A,B,1,1\n" * 100_000)
    bodies = [
        (megabyte * 300, 413),
        (gzip.compress(megabyte * 10_000), 413),
        (zipped(**{f"{number}.csv": rows * 500 for number in range(10)}), 413),
        (zipped(**{"[Content_Types].xml": "", "sheet.xml": " " * 10**7}), 422),
        (gzip.compress(b"PAR1"), 422),
        (b"[" * 10**6, 422),
        (b'[{"cases":' + b'{"a":' * 150_000, 422),
        (gzip.compress(rows), 200),
    ]
    with sqlite_site.serve() as client:
        post(client, b"[]")  # the first request imports the readers
        tracemalloc.start()
        try:
            answers = [post(client, body).status_code for body, _ in bodies]
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert answers == [status for _, status in bodies]
    assert peak < 40 * 2**20


def test_a_bad_row_is_named_and_a_flood_of_them_gives_three_notices_a_day(site):
    def send(number):
        return push(client, [h1n1.WEEKS[0], h1n1.row(2, f"many {number}", 1)])

    with site.serve() as client, ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(send, range(30)))
        assert {reply.status_code for reply in replies} == {422}
        assert (replies[0].json()["row"], replies[0].json()["column"]) == (2, "cases")
        assert len(site.alerts("feed.rejected")) == 3
        site.clock.jump(days=1, minutes=1)
        send(30)
        assert len(site.alerts("feed.rejected")) == 4
        feed = client.get("/api/feeds").json()[1]
        assert (feed["rejected"], feed["batches"]) == (31, 0)


@pytest.mark.parametrize("name", ["nul \0", "half \ud800", "long " + "xy" * 50_000], ids=len)
def test_a_name_that_a_database_may_refuse_is_never_a_server_error(site, name):
    with site.serve() as client:
        for column in "product", "stratum":
            reply = post(client, json.dumps([h1n1.row(1, 1, 1) | {column: name}]))
            assert reply.status_code in (200, 422), column


def test_a_repeated_idempotency_key_cannot_undo_a_correction(site):
    first, corrected, key = [h1n1.row(1, 5, 5)], [h1n1.row(1, 6, 5)], {"Idempotency-Key": "k-1"}
    with site.serve() as client, ThreadPoolExecutor(4) as pool:
        racing = pool.map(lambda _: push(client, first, **key).json()["new"], range(4))
        assert sorted(racing) == [0, 0, 0, 1]
        assert push(client, corrected).json()["revised"] == 1
        again = push(client, first, **key)
        assert again.json() == {"new": 0, "revised": 0, "unchanged": 1}
        assert again.headers["idempotent-replayed"] == "true"
        assert push(client, corrected, **key).status_code == 422
    site.once()
    assert [look["cases"] for look in site.looks()] == [5, 6]


def test_an_address_that_has_used_its_burst_gets_429(sqlite_site):
    http(sqlite_site, burst=5, rate=0.001)
    with sqlite_site.serve() as client:
        replies = [push(client, [], Authorization="Bearer wrong") for _ in range(6)]
        assert [reply.status_code for reply in replies] == [*[401] * 5, 429]
        assert 800 < int(replies[-1].headers["retry-after"]) <= 1000
        assert client.get("/metrics", headers={"X-Forwarded-For": "127.0.0.2"}).status_code == 429
