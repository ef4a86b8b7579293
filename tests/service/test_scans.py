"""Scans in the service: rounds, revisions, messages, review, coverage and `verify`."""

import pytest
import yaml

import monitor
from monitor.config import load
from monitor.errors import InputError
from tests.support import meddra, scanning
from tests.support.cases import deliver, feed, run
from tests.support.receivers import email
from tests.support.review import HTTP, REVIEW_TOKEN, SAME_SITE, bearer, texts, words
from tests.support.site import PUSH_TOKEN, eventually, push
from tests.support.smtp import SmtpServer

RISKS = ("A", "Fit", 0.06), ("D", "E25", 0.15)
FIRST = scanning.made_up(1, risks=RISKS)
NEXT = scanning.made_up(2, 1000, 2, [*RISKS, ("F", "Hives", 0.3)], 2022, "n")
HIVES = [row for row in NEXT if "Hives" in row["event"]]


def scans(site, feeds=None, **changes):
    feeds = feeds or {"reports": feed("inbox")}
    site.configure(
        http=HTTP, feeds=feeds, watches={}, scans={"all": {"feed": list(feeds)} | changes}
    )
    return site


def signals(site, **wanted):
    return [(one["product"], one["event"]) for one in site.json("signals") if one == one | wanted]


def test_a_scan_raises_revises_and_raises_again(site):
    deliver(scans(site), "1.csv", FIRST)
    offline = monitor.scan(site.folder / "inbox").signals
    assert (
        signals(site)
        == [(one.product, one.event) for one in offline]
        == [("A", "Fit"), ("D", "E25"), ("B", "Fit")]
    )
    for stored, pair in zip(site.json("signals"), offline, strict=True):
        assert stored == stored | pair.as_dict() | {"status": "new"}
        assert 0 < stored["false_alarm"] < 1e-5
    run(site)
    deliver(site, "2.csv", NEXT)
    assert [one["count"] for one in site.alerts("scan.raised")] == [3, 1]
    assert signals(site, new=True, signal_period="2022-02") == [("F", "Hives")]

    deliver(site, "3.csv", [row | {"version": 2, "event": "E1"} for row in HIVES[3:]])
    assert signals(site, revised=True) == [("F", "Hives")]
    assert [one["event"] for one in site.alerts("scan.revised")[0]["signals"]] == ["Hives"]
    deliver(site, "4.csv", [row | {"version": 3} for row in HIVES])
    assert signals(site, event="Hives", revised=False) == [("F", "Hives")]
    assert site.json("verify")["looks"] == site.json("status")["scans"][0]["round"] == 4
    assert site.json("status")["coverage"]["covered"] == 1


def test_a_period_is_scanned_once_it_has_settled(sqlite_site):
    site = scans(sqlite_site, settle="10d")
    site.clock.set("2022-02-05")
    deliver(site, "1.csv", FIRST + NEXT[:250])
    deliver(site, "2.csv", NEXT[250:])
    assert [(one["round"], one["last_period"]) for one in site.json("status")["scans"]] == [
        (1, "2021-12")
    ]
    site.clock.set("2022-03-11")
    run(site)
    assert site.json("status")["scans"][0]["reports"] == len(FIRST + NEXT)
    assert signals(site, look=2) == [("F", "Hives")]


def test_the_running_service_keeps_up_with_pushes_and_rulings(site):
    scans(site, {"clinics": {"type": "push", "token": PUSH_TOKEN, "records": "cases"}})

    def pairs():
        return {
            (one["product"], one["event"]): one for one in client.get("/api/pairs?scan=all").json()
        }

    with site.serve(headers=bearer(REVIEW_TOKEN)) as client:
        for rows in FIRST, NEXT:
            push(client, [row | {"received": str(row["received"])} for row in rows])
            eventually(pairs)
        eventually(lambda: ("F", "Hives") in pairs())
        assert pairs()["F", "Hives"]["cases"] == len(HIVES)
        ruling = {
            "analysis": 1,
            "product": "F",
            "event": "Hives",
            "feed": "clinics",
            "case": HIVES[0]["id"],
        }
        client.post("/rule-out", data=ruling | {"why": "No.", "listing": "cases?id=all"})
        eventually(lambda: pairs()["F", "Hives"]["cases"] == len(HIVES) - 1)
        site.cli("erase", "clinics", HIVES[1]["id"], "--why", "Asked.", "--yes")
        eventually(lambda: pairs()["F", "Hives"]["cases"] == len(HIVES) - 2)
        for (product, event), one in pairs().items():
            cases = client.get(
                "/api/cases", params={"watch": "all", "product": product, "event": event}
            )
            assert int(cases.headers["X-Total-Count"]) == one["cases"]
    assert site.json("verify")["looks"] == 1


@pytest.mark.parametrize(
    ("statement", "found"),
    [
        (
            "UPDATE signals SET data = replace(data, 'Fit', 'Fat')",
            "or one of its signals, was altered",
        ),
        ("DELETE FROM signals WHERE id = 2", "or one of its signals, was altered"),
        (
            "UPDATE signals SET status = 'closed' WHERE id = 1",
            "Signal 1 is missing, or was altered",
        ),
        ("UPDATE scan_verdicts SET closed = 5", "Round 1 of the scan"),
        (
            "UPDATE scan_rankings SET scope = replace(scope, '6000', '6001')",
            "The ranking of the scan",
        ),
        ("UPDATE scan_rankings SET data = x'00'", "cannot be read"),
    ],
)
def test_verify_finds_what_was_altered(sqlite_site, statement, found):
    deliver(scans(sqlite_site), "1.csv", FIRST)
    sqlite_site.sql(statement)
    assert found in sqlite_site.cli("verify", status=1).output


def test_verify_finds_a_round_that_was_worked_out_wrongly(sqlite_site, monkeypatch):
    monkeypatch.setattr("monitor.scanning.sequence.from_the_start", lambda margins: {})
    deliver(scans(sqlite_site), "1.csv", FIRST)
    monkeypatch.undo()
    assert "is not as the records give it" in sqlite_site.cli("verify", status=1).output


def test_a_changed_protocol_needs_a_version_which_repeats_no_signal(sqlite_site):
    site = scans(sqlite_site)
    deliver(site, "1.csv", FIRST + NEXT)
    site.settings["groups"] = {"meddra": meddra.write(site.folder / "meddra").name}
    scans(site, alpha=0.1)
    assert "changing its groups and alpha" in site.cli("check", status=2).output
    run(scans(site, alpha=0.1, version=2))
    assert len(signals(site, event="Hives")) == 1
    assert signals(site, event="Skin (SOC)", related_to="Hives", version=2) == [("F", "Skin (SOC)")]
    assert len(site.json("cases", "all", "--product", "F", "--event", "Skin (SOC)")) == len(HIVES)
    site.cli("verify")
    site.configure(scans={})
    run(site)
    assert site.alerts("watch.retired")[0]["watches"] == ["all"]


@pytest.mark.parametrize("mask", [{}, {"mask_below": 60}])
def test_one_ranked_message_and_one_reminder(sqlite_site, mask):
    site = sqlite_site
    with SmtpServer() as smtp:
        types = ["signal.raised", "signal.reminder"]
        site.configure(
            notifiers={"mail": email(smtp, types=types, **mask)}, review={"remind_every": "1d"}
        )
        deliver(scans(site), "1.csv", FIRST + NEXT)
        site.clock.jump(days=1, minutes=1)
        run(site)
        raised, reminder = smtp.wait_for(2)
    assert [one.type for one in site.deliveries()] == ["scan.raised", "scan.reminder"]
    items = [
        line[2:].partition(".")[0] for line in raised.text.splitlines() if line.startswith("- ")
    ]
    assert items == [f"{event} after {product}" for product, event in signals(site)]
    assert "explained by A. With no excess, its chance was at most 0.0" in raised.text
    assert (f"{len(HIVES)} reports against" in raised.text) == (not mask)
    assert "Nobody has acknowledged 4 signals of the scan all." in reminder.text


def test_the_pages_lead_from_the_ranking_to_a_decision_and_a_watch(sqlite_site):
    site = scans(sqlite_site, filter={"sex": ["female", "male"]})
    deliver(site, "1.csv", FIRST)
    (site.folder / "known.csv").write_text("product,event\nA,Fit\n")
    scans(site, filter={"sex": ["female", "male"]}, known="known.csv")
    with site.serve(headers=bearer(REVIEW_TOKEN) | SAME_SITE, follow_redirects=True) as client:
        assert texts(client.get("/watch?id=all"), "//tbody/tr/td[1]") == ["D", "A", "B"]
        assert texts(client.get("/scan?id=all&show=unexplained"), "//tbody/tr/th") == ["E25"]
        assert texts(client.get("/scan?id=all&product=B"), "//tbody/tr/td[last()]") == [
            "Explained by A"
        ]
        assert texts(client.get("/scan?id=all&view=grid"), "//table[@class='grid']//th") == [
            *"DAB",
            "E25",
            "Fit",
        ]
        assert len(client.get("/scan?id=all&q=fit&format=csv").text.splitlines()) == 3
        assert texts(client.get("/signals?q=e25"), "//tbody//a") == ["E25 after D"]
        page = client.post("/decide", data={"signal": 3, "status": "acknowledged", "why": "Seen."})
        assert "A may explain this." in words(page)
        assert texts(page, "//section/div/h2") == ["Signal 3 Acknowledged"]
        client.post("/acknowledge-all", data={"watch": "all", "through": 1, "why": "Mine."})
        assert [one["status"] for one in site.json("signals")] == [
            "acknowledged",
            "new",
            "acknowledged",
        ]
        for address in (
            "/",
            "/report",
            "/export?table=signals",
            "/metrics",
            "/api/watches",
            "/audit",
        ):
            assert client.get(address).status_code == 200
        assert "6,000 reports from 2021-01 to 2021-12" in words(client.get("/report?id=all"))
        assert client.get("/cases?id=all").status_code == 422
        snippet = client.get("/scan?id=all&product=A&event=Fit").text.partition('id="yaml">')[2]
    site.configure(**yaml.safe_load(snippet.partition("</pre>")[0]))
    deliver(site, "2.csv", NEXT)
    assert site.looks("a-fit")[-1]["cases"] == sum("Fit" in row["event"] for row in NEXT)
    site.cli("verify")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"products": ["A", "Zzz"]}, "names"),
        ({"filter": {"age": {"under": 1}}}, "names"),
        ({"filter": {"outcome": "death"}}, "unusable"),
        ({"notify": []}, "no-notifier"),
    ],
)
def test_a_scan_that_could_not_warn_is_blind(sqlite_site, changes, cause):
    deliver(scans(sqlite_site, **changes), "1.csv", FIRST)
    [watch] = sqlite_site.json("status")["watches"]
    assert cause in [spot["cause"] for spot in watch["blind_spots"]]


def test_a_scan_that_fails_is_told_and_recovers(sqlite_site, monkeypatch):
    site = scans(sqlite_site)
    monkeypatch.setattr("monitor.scanning.totals.strong", lambda margins: 1 / 0)
    site.drop("1.csv", FIRST)
    assert "ZeroDivisionError" in site.once().failures[0]
    assert site.json("status")["coverage"]["blind"] == 1
    monkeypatch.undo()
    run(site)
    assert (len(signals(site)), len(site.alerts("watch.recovered"))) == (3, 1)


def test_voiding_every_report_revises_every_signal(sqlite_site):
    deliver(scans(sqlite_site), "1.csv", FIRST)
    sqlite_site.cli("void", sqlite_site.json("batches")[0]["batch"], "--why", "Test data.")
    run(sqlite_site)
    assert len(signals(sqlite_site, revised=True)) == 3
    sqlite_site.cli("verify")


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        (
            {"feeds": {"weekly": {"type": "files", "path": "inbox/*"}}},
            "needs feeds of case reports",
        ),
        ({"definitions": "bleeding"}, "no definition"),
        ({"strata": {"named": "state"}}, "do not keep such a stratum"),
        ({"known": "missing.csv"}, "no such file"),
        ({"nul_rr": 2}, 'Did you mean "null_rr"'),
    ],
)
def test_a_mistake_in_a_scan_is_named(sqlite_site, changes, error):
    with pytest.raises(InputError, match=error):
        load(scans(sqlite_site, **changes).path)


def test_check_points_a_large_screen_to_scans(sqlite_site):
    screen = {"products": "*", "events": "*", "feed": "reports", "design": "reports"}
    scans(sqlite_site).configure(
        watches={"every": screen | {"methods": {"p": {"type": "maxsprt", "horizon": 50}}}}
    )
    said = sqlite_site.cli("check").output
    assert "watch every: so many pairs are slow" in said
    assert "1 screen, 1 scan, 1 feed" in said


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("E", "1000", "unusable"), ("E25", "E25 new", "stopped"), ("", "", None)],
)
def test_terms_that_turn_into_codes_or_leave_a_definition_blind_a_scan(
    sqlite_site, old, new, cause
):
    site = sqlite_site
    site.settings["definitions"] = {"both": ["E25", "E26"], "none": ["Zzzz"]}
    deliver(scans(site, definitions=["both", "none"]), "1.csv", scanning.made_up(1))
    later = scanning.made_up(2, 3000, 6, year=2022, prefix="n")
    deliver(site, "2.csv", [row | {"event": row["event"].replace(old, new)} for row in later])
    [watch] = site.json("status")["watches"]
    assert cause in ([spot["cause"] for spot in watch["blind_spots"]] or [None])
    assert watch["waiting"] == 'No report has had these definitions yet: "none".'
    assert "is a scan" in site.cli("looks").stderr
    assert "not replayed" in site.cli("replay", site.folder / "inbox" / "1.csv").output


def test_one_reminder_has_every_rounds_signals_and_the_revised_last(sqlite_site):
    site = sqlite_site
    site.settings["review"] = {"remind_every": "1d"}
    deliver(scans(site), "1.csv", FIRST)
    site.clock.jump(hours=12)
    fits = [row | {"version": 2, "event": "E1"} for row in FIRST if "Fit" in row["event"]]
    deliver(site, "2.csv", [row for row in NEXT if "Fit" not in row["event"]] + fits)
    for _ in range(4):
        site.clock.jump(hours=12, minutes=1)
        run(site)
    assert [one["count"] for one in site.alerts("scan.reminder")] == [3, 4, 4]
    last = site.alerts("scan.reminder")[-1]["signals"]
    assert [(one["event"], one["revised"]) for one in last] == [
        ("E25", False),
        ("Hives", False),
        *[("Fit", True)] * 2,
    ]
