import pytest

from tests.support.review import (
    HTTP,
    READ_TOKEN,
    REVIEW_TOKEN,
    SAME_SITE,
    TOKENS,
    bearer,
    with_signal,
    words,
)

ACKNOWLEDGE = {"signal": 1, "status": "acknowledged", "why": "Seen."}
CHANGES = {
    "/decide": {"data": ACKNOWLEDGE},
    "/void": {"data": {"batch": 1, "why": "Wrong."}},
    "/rule-out": {"data": {"analysis": 1, "look": 1, "page": 1, "case": "C1", "why": "No."}},
    "/api/signals/1/decisions": {"json": {"status": "acknowledged", "why": "Seen."}},
}
PROXY = {"header": "X-User", "addresses": "127.0.0.1", "reviewers": "physician"}


@pytest.fixture
def site(sqlite_site):
    return with_signal(sqlite_site)


def sign_in(client, token=REVIEW_TOKEN, **more):
    return client.post("/sign-in", data={"token": token, **more}, headers=SAME_SITE)


def try_changes(client, headers):
    return {
        client.post(path, headers=headers, **body).status_code for path, body in CHANGES.items()
    }


def people(site):
    return [entry["actor"] for entry in site.json("audit") if entry["actor"] != "aemonitor"]


def test_every_page_asks_a_stranger_to_sign_in_and_shows_nothing(site):
    pages = ["/", "/signals", "/watch?id=h1n1", "/look?analysis=1&look=1", "/data", "/plan"]
    pages += ["/batch?number=1", "/audit", "/report", "/export?table=looks", "/troubles"]
    with site.serve() as client:
        for page in *pages, "/families", "/ranking?name=h1n1":
            response = client.get(page)
            assert (response.status_code, words(response)[:7]) == (401, "Sign in"), page
            assert "H1N1 vaccine" not in response.text
        assert sign_in(client, "a guess").status_code == 403
        assert not client.cookies


def test_the_cookie_is_guarded_and_does_not_hold_the_token(site):
    site.configure(http=HTTP | {"public_url": "https://safety.example.org"})
    with site.serve() as client:
        cookie = sign_in(client).headers["set-cookie"]
    assert {"HttpOnly", "SameSite=lax", "Secure"} <= set(cookie.split("; "))
    assert REVIEW_TOKEN not in cookie


def test_the_cookie_outlives_a_restart_but_not_its_token_nor_twelve_hours(site):
    def answer(cookie):
        with site.serve() as client:
            return client.get("/", headers={"Cookie": f"aemonitor={cookie}"}).status_code

    with site.serve() as client:
        cookie = sign_in(client).cookies["aemonitor"]
        assert client.post("/sign-out", headers=SAME_SITE).status_code == 303
        assert client.get("/").status_code == 401
    assert answer(cookie) == 200
    assert answer(f"9{cookie}") == 401
    site.clock.jump(hours=13)
    assert answer(cookie) == 401
    site.clock.jump(hours=-13)
    site.configure(http=HTTP | {"tokens": TOKENS | {"physician": {"token": "its successor"}}})
    assert answer(cookie) == 401


def test_signing_in_leads_back_to_the_page_asked_for_and_never_elsewhere(site):
    elsewhere = ["//example.org", "https://example.org", "\\example.org", "https:example.org"]
    with site.serve() as client:
        back = "watch?id=screen%2FA%20B%2Frash"
        assert sign_in(client, back=back).headers["location"] == back
        for back in *elsewhere, "watch\n", ".//example.org", "":
            assert sign_in(client, back=back).headers["location"] == "./"


def test_a_reader_can_change_nothing(site):
    site.configure(http=HTTP | {"proxy": PROXY})
    with site.serve() as client:
        assert try_changes(client, SAME_SITE) == {401}
        assert try_changes(client, bearer(READ_TOKEN)) == {403}
        assert try_changes(client, SAME_SITE | {"X-User": "auditor"}) == {403}
        sign_in(client, READ_TOKEN)
        assert try_changes(client, SAME_SITE) == {403}
        assert 'action="decide"' not in client.get("/watch?id=h1n1").text
    assert people(site) == []


def test_open_reading_on_loopback_gives_no_right_to_change(site):
    site.configure(http={"listen": "127.0.0.1:0"})
    with site.serve() as client:
        assert "you need a token with the right to review" in words(client.get("/watch?id=h1n1"))
        assert try_changes(client, SAME_SITE) == {401}
        assert client.get("/", headers={"Host": "example.org"}).status_code == 403


@pytest.mark.parametrize("known_by", ["cookie", "proxy"])
def test_another_sites_page_cannot_make_a_reviewers_browser_change_anything(site, known_by):
    site.configure(http=HTTP | {"proxy": PROXY})
    with site.serve() as client:
        if known_by == "cookie":
            sign_in(client)
        else:
            client.headers["X-User"] = "physician"
        for headers in (
            {},
            {"Origin": "null"},
            {"Origin": "https://example.org"},
            {"Sec-Fetch-Site": "cross-site"},
            {"Sec-Fetch-Site": "same-site", "Origin": site.service.url},
        ):
            assert try_changes(client, headers) == {403}
            assert client.post("/sign-in", data={"token": READ_TOKEN}, headers=headers).is_error
        assert people(site) == []
        own = client.post("/decide", data=ACKNOWLEDGE, headers={"Origin": site.service.url})
    assert (own.status_code, people(site)) == (303, ["physician"])


def test_the_proxys_header_counts_only_from_the_proxys_address(site):
    site.configure(http=HTTP | {"proxy": PROXY | {"addresses": "192.0.2.1"}})
    with site.serve() as client:
        assert try_changes(client, SAME_SITE | {"X-User": "physician"}) == {401}


def test_a_script_decides_with_a_bearer_token(site):
    def decide(client, status, signal=1):
        return client.post(f"/api/signals/{signal}/decisions", json={"status": status, "why": "x"})

    with site.serve(headers=bearer(REVIEW_TOKEN)) as client:
        decided = decide(client, "acknowledged").json()
        assert decide(client, "acknowledged").status_code == 409
        assert decide(client, "new").status_code == 422
        assert decide(client, "validated", signal=2).status_code == 404
        assert (
            client.get("/api/signals").json() == [client.get("/api/signals/1").json()] == [decided]
        )
    assert [(d["status"], d["by"]) for d in decided["decisions"]] == [("acknowledged", "physician")]
