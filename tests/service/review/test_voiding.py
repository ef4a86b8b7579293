import pytest

from tests.support.h1n1 import WEEKS, row
from tests.support.site import watch

SHORT = {"h1n1": watch(methods={"m": {"type": "maxsprt", "horizon": 260}})}


def cases(site):
    return [look["cases"] for look in site.looks()]


def test_voiding_restates_on_the_rest_and_keeps_the_old_looks(site):
    site.configure(watches=SHORT)
    site.drop("1.csv", WEEKS[:4])
    site.drop("2.csv", [row(5, 0, 400), row(4, 1, 1)])
    site.once()
    assert site.looks()[-1]["decision"] == "ended"
    site.cli("void", 2, "--why", "controls mistyped", "--by", "duty reviewer")
    site.drop("3.csv", WEEKS[4:6])
    site.once()  # the voided file is still in the inbox
    assert cases(site) == [1, 5, 11, 15, 12, 12, 15, 15, 17]
    assert site.looks()[-1]["decision"] == "continue"
    assert site.json("verify")["looks"] == len(site.looks("--all")) == 9
    (entry,) = [e for e in site.json("audit", "h1n1") if e["data"].get("voids")]
    assert (entry["actor"], entry["data"]["why"]) == ("duty reviewer", "controls mistyped")


def test_rows_that_a_later_batch_repeated_survive_the_voiding_of_the_first(site):
    site.drop("1.csv", [*WEEKS[:3], row(4, 400, 2)])
    site.drop("2.csv", WEEKS[:4])
    site.once()
    assert "which stay so: 4." in site.cli("void", 1, "--why", "superseded").stdout
    site.once()
    assert cases(site) == [1, 5, 11, 411, 15]
    site.cli("void", 2, "--why", "wrong product")
    site.once()
    assert (cases(site)[5:], site.json("status")["watches"][0]["standing"]) == ([0], "no-data")
    assert site.json("verify")["ok"]


@pytest.mark.parametrize("order", [(4, 1, 3, 2), (1, 4, 2, 3)])
def test_a_row_stands_while_any_batch_that_gave_it_does(site, order):
    for number in range(1, 5):  # the same rows, in files that differ
        site.drop(f"{number}.csv", [week | {"note": number} for week in WEEKS[:3]])
    site.once()
    totals = []
    for number in order:
        site.cli("void", number, "--why", "sent in error")
        site.once()
        totals.append(cases(site)[-1])
    assert totals == [11, 11, 11, 0]
    assert site.json("verify")["ok"]


def test_after_voiding_the_kind_of_period_may_change(site):
    site.drop("1.csv", WEEKS[:2])
    site.once()
    site.cli("void", 1, "--why", "should be dates")
    site.drop("2.csv", [row("2009-11-07", 1, 11)])
    site.cli("run", "--once")
    assert [look["period"] for look in site.looks()[3:]] == ["2009-11-07"]


def test_a_retired_watch_does_not_resume_on_voided_data(site):
    site.drop("1.csv", WEEKS[:2])
    site.drop("2.csv", [row(3, 0, 400)])
    site.once()
    site.configure(watches={"other": watch(product="MMR")})
    site.once()
    site.cli("void", 2, "--why", "mistyped")
    site.configure(watches={"h1n1": watch()})
    site.once()
    assert [look["information"] for look in site.looks()] == [12, 18, 418, 18]


def test_only_a_standing_batch_can_be_voided(site):
    site.drop("1.csv", WEEKS[:2])
    site.once()
    site.cli("void", 1, "--why", "test")
    assert [batch["voided_by"] for batch in site.json("batches")] == [None, 2]
    for number, message in (1, "void already"), (2, "void already"), (3, "no batch 3"):
        assert message in site.cli("void", number, "--why", "test", status=2).stderr


def test_voiding_raises_no_signal_again_that_the_rest_still_supports(site):
    site.drop("1.csv", WEEKS[:19])
    site.drop("2.csv", [row(20, 0, 400)])
    site.once()
    site.cli("void", 2, "--why", "mistyped")
    site.once()
    assert [one.type for one in site.deliveries() if "signal" in one.type] == ["signal.raised"]
    assert site.json("status")["watches"][0]["standing"] == "signal"
