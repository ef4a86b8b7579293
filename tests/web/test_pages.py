import re
from urllib.parse import urldefrag, urljoin

import pytest
from scipy import stats

from tests.support import families, h1n1
from tests.support.review import HTTP, REVIEW_TOKEN, bearer, texts, with_cases, with_signal, words
from tests.support.site import FEEDS, eventually, watch

STANDING = "//main/p[@class='lead']"
WATCHES = "//h2[@id='watches']/following-sibling::table[1]//th/a"


def reviewing(site):
    return site.serve(headers=bearer(REVIEW_TOKEN), follow_redirects=True)


def test_every_link_leads_to_a_page_that_loads_nothing_from_elsewhere(site):
    odd = watch(product=None, products=[h1n1.PRODUCT, "A&B / #1? 100%"])
    with_signal(site, watches={"h1n1": watch(), "list": odd})
    seen, waiting = set(), ["/"]
    with reviewing(site) as client:
        while waiting:
            address = waiting.pop()
            response = client.get(address)
            assert response.status_code == 200, address
            assert "default-src 'none'" in response.headers["content-security-policy"]
            assert "unsafe" not in response.headers["content-security-policy"]
            if response.headers["content-type"].startswith("text/html"):
                for link in texts(response, "//@href | //@src"):
                    assert not re.match(r"/|https?:", link)
                    link = urldefrag(urljoin(address, link)).url
                    repeats = re.search(r"look=(?!18$)|^data:|^/plan", link)
                    waiting += [] if link in seen or repeats else [link]
                    seen.add(link)
    assert {link.partition("?")[0] for link in seen} >= {"/look", "/batch", "/report", "/export"}


def test_the_overview_ranks_searches_filters_and_pages(site):
    cases = {f"event {n}": n for n in range(25)} | {"Érythème_%": 2}
    events = [*cases, "unreported"]
    site.configure(http=HTTP, watches={"w": families.entry(events, family=None)})
    families.feed(site, families.rows(1, 10.0, **cases))
    limit = site.looks()[0]["cases_to_signal"]

    def listed(query):
        return [
            name.removesuffix(" after vax") for name in texts(client.get(f"/?{query}"), WATCHES)
        ]

    with reviewing(site) as client:
        assert texts(client.get("/"), "//h2") == [
            *("Open signals", "Watches, the nearest to a signal first", "Feeds and alerts")
        ]
        assert listed("")[:3] == [f"Event {limit - n}" for n in (1, 2, 3)]
        assert sorted(listed("") + listed("page=2")) == sorted(map(str.capitalize, events))
        assert listed("standing=signal") == [f"Event {n}" for n in range(limit, 25)]
        assert listed("standing=no-data") == ["Unreported"]
        assert listed("q=VAX+event+13") == ["Event 13"]
        assert listed("q=érythème") == listed("q=_%25") == ["Érythème_%"]
        assert "No watch matches" in words(client.get("/?q=zebra"))
        assert texts(client.get("/signals?q=24"), "//th/a") == ["Event 24 after vax"]


def test_the_overview_shows_rejected_data_and_undelivered_alerts(sqlite_site):
    site = with_signal(sqlite_site)
    site.drop("bad.csv", [h1n1.row(25, "many", 1)])
    site.once()
    site.sql("UPDATE deliveries SET status = 'failed', attempts = 1, error = 'No such user.'")
    with reviewing(site) as client:
        overview = words(client.get("/"))
        assert "bad.csv, line 2" in words(client.get("/data"))
    assert "Feed weekly Data rejected" in overview
    assert "Given up No such user." in overview


def test_a_quiet_watch_says_that_its_feed_has_gone_quiet(sqlite_site):
    feeds = FEEDS | {"clinics": FEEDS["clinics"] | {"stale_after": "1d"}}
    site = with_signal(sqlite_site, 3, feeds=feeds)
    site.clock.jump(days=2)
    site.once()
    with reviewing(site) as client:
        for address in "/", "/watch?id=h1n1", "/report":
            assert "The feed clinics has brought no new data" in words(client.get(address))


def test_the_cases_said_to_be_missing_are_just_enough_to_signal(sqlite_site):
    site = with_signal(sqlite_site, 16)
    with reviewing(site) as client:
        (sentence,) = texts(client.get("/watch?id=h1n1"), STANDING)
    assert sentence.startswith("No signal up to period 16, with 113 cases against 84")
    more = int(re.search(r"(\d+) more cases now would signal", sentence)[1])
    for added, decision in (more - 1, "continue"), (more, "signal"):
        extra = site.drop("extra", [*h1n1.WEEKS[:16], h1n1.row(17, added, 0)], "replay")
        assert site.json("replay", extra.rename(f"{extra}.csv"))[-1]["decision"] == decision

    risk = float(re.search(r"relative risk of ([\d.]+) would have been detected", sentence)[1])
    limit = site.looks()[-1]["cases_to_signal"]
    assert stats.binom.sf(limit - 1, 197, risk / (1 + risk)) == pytest.approx(0.8, abs=0.01)


def test_an_ended_watch_says_what_it_could_have_detected_at_its_end(sqlite_site):
    site = sqlite_site
    method = {"type": "maxsprt", "horizon": 10}
    site.configure(http=HTTP, watches={"w": families.entry(["a"], method, family=None)})
    families.feed(site, [row for period in (1, 2, 3, 4) for row in families.rows(period, a=4)])
    with reviewing(site) as client:
        (sentence,) = texts(client.get("/watch", params={"id": "w/vax/a"}), STANDING)
    assert sentence.startswith("Surveillance ended with no signal at look 2")
    risk = float(re.search(r"by then a relative risk of ([\d.]+) ", sentence)[1])
    limit = site.looks()[1]["cases_to_signal"]
    assert stats.poisson.sf(limit - 1, 10 * risk) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("cases", [0, 1, 60])
def test_every_design_and_method_has_a_page_and_a_report(sqlite_site, cases):
    methods = {
        "maxsprt": {"horizon": 100},
        "bayes": {},
        "modified-bayes": {},
        "sprt": {"rr": 2},
        "pocock": {"horizon": 100, "looks": 4},
    }
    designs = [
        ({"type": "expected"}, methods),
        ({"type": "controls"}, methods | {"umpbt": {}}),
        ({"type": "cohort", "risk": 0.01}, {"curtailed": {"rr": 3}}),
        (
            {"type": "historical", "history_cases": 9, "history_person_time": 90},
            {"maxsprt": {"horizon": 20}},
        ),
        ({"type": "two-period", "baseline_cases": 0, "baseline_patients": 900}, {"rare-event": {}}),
    ]
    watches = {
        f"{design['type']}-{kind}": watch(design=design, methods={"m": {"type": kind, **settings}})
        for design, kinds in designs
        for kind, settings in kinds.items()
    }
    sqlite_site.configure(http=HTTP, watches=watches)
    amounts = {"expected": 1.5, "patients": 100, "person_time": 10}
    families.feed(sqlite_site, [h1n1.row(week, cases, week - 1, **amounts) for week in (1, 2, 3)])
    with reviewing(sqlite_site) as client:
        for name in watches:
            page = client.get("/watch", params={"id": name})
            assert len(texts(page, "//figure")) == 4, name
            assert not re.search(r"\b(None|nan|inf)\b", page.text), name
        assert len(texts(client.get("/report"), "//article")) == len(watches)


def test_a_look_shows_its_rows_as_they_stood_then(site):
    with_signal(site, 3)
    families.feed(site, [h1n1.row(1, 2, 11)])
    rows = "//h2[@id='rows']/following::tbody/tr"
    with reviewing(site) as client:
        shown = {look: texts(client.get(f"/look?analysis=1&look={look}"), rows) for look in (2, 4)}
    figures = {look: [row.partition(" weekly")[0] for row in some] for look, some in shown.items()}
    assert figures[2] == ["2 4 2 Batch 1", "1 1 11 Batch 1"]
    assert figures[4] == ["3 6 0 Batch 1", "2 4 2 Batch 1", "1 2 11 Batch 2"]


def test_a_voided_and_restarted_analysis_and_its_signal_stay_in_reach(site):
    with_signal(site)
    with reviewing(site) as client:
        voided = client.post("/void", data={"batch": 1, "why": "Another vaccine's file."})
        assert "This batch is void" in words(voided)
        assert client.post("/void", data={"batch": 1, "why": "Again."}).status_code == 422
        eventually(lambda: "no longer support this signal" in words(client.get("/watch?id=h1n1")))
        assert texts(client.get("/watch?id=h1n1"), STANDING)[0].startswith("No data have been")
        assert client.post("/restart", data={"watch": "h1n1", "why": " "}).status_code == 422
        latest = client.post("/restart", data={"watch": "h1n1", "why": "A clean slate."})
        assert texts(latest, STANDING)[0].startswith("No data have been judged yet")
        (earlier,) = texts(latest, "//a[. = 'an earlier analysis']/@href")
        assert "no longer running" in words(client.get(earlier))
        assert len(texts(client.get(earlier), "//tbody/tr")) == 25
        decision = {"signal": 1, "status": "acknowledged", "why": "From voided data."}
        assert "Acknowledged by physician" in words(client.post("/decide", data=decision))
        assert "Another vaccine's file." in words(client.get("/audit?show=people"))
        assert texts(client.get("/"), "//a[@href='#watches']/b") == ["1"]


def test_a_watch_that_has_left_the_config_is_found_among_the_retired(sqlite_site):
    site = with_signal(sqlite_site)
    site.configure(watches={"other": watch(event="rash")})
    with reviewing(site) as client:
        assert texts(client.get("/"), WATCHES) == ["Rash after H1N1 vaccine"]
        (link,) = texts(client.get("/?standing=retired"), f"{WATCHES}/@href")
        assert "Its watch has left the config" in words(client.get(link))


def test_a_reviewer_who_is_too_late_keeps_the_reason_typed(sqlite_site):
    site = with_signal(sqlite_site)
    site.cli("review", 1, "acknowledged", "--why", "Seen.", "--by", "colleague")
    with reviewing(site) as client:
        late = client.post("/decide", data={"signal": 1, "status": "acknowledged", "why": "Mine."})
    assert late.status_code == 409
    assert "by colleague" in words(late)
    assert texts(late, "//pre") == ["Mine."]


def test_ruling_a_case_out_makes_a_new_look_without_it(site):
    with_cases(site, [3, 3, 10, 30])
    last = site.looks()[-1]
    ruling = {"analysis": 1, "look": last["look"], "page": 1, "feed": "cases", "case": "C1"}
    with reviewing(site) as client:
        page = client.get(f"/look?analysis=1&look={last['look']}")
        days = texts(page, "//table[@class='cases']//td[6]")
        assert days == ["30control", "10risk", "3risk", "3risk"]
        assert texts(page, "//figure/h3") == ["Days to onset"]
        page = client.post("/rule-out", data=ruling | {"why": "Not GBS."})
        assert "Ruled out since this look" in texts(page, "//tr[normalize-space(th) = 'C1']")[0]
        eventually(lambda: client.get("/api/looks").json()[-1]["cases"] == last["cases"] - 1)
        client.post("/rule-out", data=ruling | {"why": "It was GBS.", "undo": "yes"})
        eventually(lambda: client.get("/api/looks").json()[-1]["cases"] == last["cases"])


def test_a_watch_on_reports_gives_its_gap_to_the_boundary_and_its_crude_table(sqlite_site):
    site = with_cases(sqlite_site, [])
    methods = {"primary": {"type": "maxsprt", "horizon": 500}}
    design = {"feed": "cases", "design": "reports", "methods": methods}
    site.configure(watches={"gbs": watch(product="vax", event="GBS", **design)})
    cells = {("vax", "GBS"): 12, ("vax", "rash"): 88, ("other", "GBS"): 40, ("other", "rash"): 360}
    pairs = [pair for pair, count in cells.items() for _ in range(count)]
    rows = [
        {"id": number, "received": "2021-01-05", "product": product, "event": event}
        for number, (product, event) in enumerate(pairs)
    ]
    site.drop("reports.csv", rows, folder="cases")
    site.once()
    (look,) = site.looks()
    with reviewing(site) as client:
        page = client.get("/watch?id=gbs")
        behind = words(client.get(texts(page, "//a[. = 'Look 1']/@href")[0]))
    gap = look["cases_to_signal"] - 12
    assert f"against 10.4 expected (stratified odds ratio 1.23); that is {gap} short" in words(page)
    assert "This product 12 88 Other products 40 360" in behind
    assert "proportional reporting ratio: 1.20" in behind


def test_a_familys_signal_and_its_negative_controls_are_shown(sqlite_site):
    site = sqlite_site
    watches = {
        "w": families.entry(["a", "b"], families.E_VALUE),
        "unrelated": families.entry(["c", "d"], family=None, negative_controls=True),
    }
    site.configure(http=HTTP, families=families.family(2, "false-discovery"), watches=watches)
    families.feed(site, families.rows(1, a=30, b=13, c=25, d=5))
    assert site.looks("w/vax/b")[0]["decision"] == "continue"
    with reviewing(site) as client:
        page = client.get("/watch", params={"id": "w/vax/b"})
        assert texts(page, STANDING)[0].startswith("Its family signalled at look 1")
        assert "in the family all, which then had 2 signals" in words(page)
        assert "Signalled under primary 1 (50%)" in words(client.get("/families"))
        assert texts(client.get("/watch?id=unrelated"), "//th/a") == ["C after vax", "D after vax"]


def test_the_audit_page_reaches_every_entry(sqlite_site):
    site = sqlite_site
    site.configure(http=HTTP)
    site.configure(watches={"w": watch(event=None, events=[f"e{n}" for n in range(60)])})
    with reviewing(site) as client:
        shown, following = [], ["audit"]
        while following:
            page = client.get(following[0])
            shown += [int(text.split()[1][:-1]) for text in texts(page, "//details/small")]
            following = texts(page, "//a[@rel='next']/@href")
    assert shown == list(range(shown[0], 0, -1))
    assert len(shown) > 60


def test_a_mistyped_address_gets_a_page_that_says_so(site):
    with_signal(site)
    missing = ["/watch?id=nope", "/watch?id=h1n1&analysis=9", "/look?analysis=1&look=99"]
    invalid = ["/watch", "/watch?id=%00", "/?page=0", f"/look?analysis=1&look={2**40}"]
    with reviewing(site) as client:
        for code, addresses in (404, [*missing, "/batch?number=9"]), (422, invalid):
            for address in addresses:
                page = client.get(address)
                assert (page.status_code, len(texts(page, "//*[@role='alert']"))) == (code, 1)
        assert client.get(f"/?page={2**31 - 1}").status_code == 200
        assert client.post("/decide", data={"signal": "one"}).status_code == 422
        assert (
            client.post(
                "/decide", data={"signal": 10**17, "status": "closed", "why": "x"}
            ).status_code
            == 404
        )
