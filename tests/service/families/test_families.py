"""Family-wise budgets through changes of config."""

import pytest

from tests.support.families import MAXSPRT, entry, family, feed, rows, signalled, standings


def held(site):
    return site.json("status")["families"][0]["held"]


def refusals(site):
    return [str(error) for error in site.once().bad_input]


@pytest.fixture
def running(site):
    site.configure(families=family(4), watches={"w": entry(["a", "b"])})
    feed(site, rows(1, a=5, b=5))
    return site


def test_a_member_looks_as_a_lone_watch_at_its_share_would_and_its_alert_names_the_family(site):
    lone = entry(["a"], MAXSPRT | {"alpha": 0.001}, family=None)
    site.configure(families=family(100), watches={"w": entry(["a"], weight=2), "lone": lone})
    feed(site, rows(1, a=12), rows(2, a=14))
    member, alone = ([lk | {"watch": ""} for lk in site.looks(name)] for name in ("w", "lone"))
    assert member == alone
    alert = site.alerts("signal.raised")[0]
    assert alert["family"] == {
        "name": "all",
        "type": "family-wise",
        "alpha": 0.05,
        "capacity": 100,
        "weight": 2,
        "level": 0.001,
    }
    assert alert["false_alarm"] == member[1]["false_alarm"] <= 0.0002
    site.cli("verify")


def test_adding_a_member_leaves_the_others_as_they_were(running):
    before = running.sql("SELECT protocol FROM analyses ORDER BY id")
    running.configure(watches={"w": entry(["a", "b", "c"])})
    assert refusals(running) == []
    assert running.sql("SELECT protocol FROM analyses ORDER BY id")[:2] == before
    assert held(running) == 3


def test_a_removed_member_keeps_its_share_and_gets_it_back(running):
    running.configure(watches={"new": entry(["c", "d", "e"])})
    assert "has given out 2 of its capacity of 4" in running.cli("check", status=2).stderr
    (refusal,) = refusals(running)
    assert "needs 3 more" in refusal
    assert len(running.alerts("watch.refused")) == 1
    running.configure(watches={"w": entry(["a", "b"]), "new": entry(["c", "d"])})
    assert refusals(running) == []
    assert held(running) == 4
    running.cli("verify")


def test_a_member_that_never_looked_gives_its_share_up(running):
    for events in ["c", "d"], ["e", "f"]:
        running.configure(watches={"w": entry(["a", "b"]), "new": entry(events)})
        assert refusals(running) == []
    feed(running, rows(1, e=5, f=5))
    running.configure(watches={"w": entry(["a", "b"]), "new": entry(["c", "d"])})
    assert "has given out 4" in refusals(running)[0]
    running.cli("verify")


def test_a_new_version_takes_a_new_share_and_without_one_the_old_goes_on(running):
    running.configure(watches={"w": entry(["a", "b"], version=2)})
    assert refusals(running) == []
    assert held(running) == 4
    running.configure(watches={"w": entry(["a", "b"], version=3)})
    assert "keep their shares" in refusals(running)[0]
    feed(running, rows(2, a=40, b=5))
    assert [alert["version"] for alert in running.alerts("signal.raised")] == [2]
    running.cli("verify")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("terms", [family(8), family(4, alpha=0.1)])
def test_a_started_family_keeps_its_terms(running, terms, version):
    running.configure(families=terms, watches={"w": entry(["a", "b"], version=version)})
    assert "has started as family-wise, alpha 0.05, capacity 4" in refusals(running)[0]
    assert running.sql("SELECT count(*) FROM analyses") == [(2,)]


def test_terms_can_be_put_right_before_the_first_look(site):
    for capacity in 2, 3:
        site.configure(families=family(capacity), watches={"w": entry(["a", "b"])})
        assert refusals(site) == []
    (found,) = site.json("status")["families"]
    assert (found["capacity"], found["held"]) == (3, 2)
    site.cli("verify")


def test_voiding_a_batch_restarts_a_full_family_on_the_same_shares(site):
    site.configure(families=family(2), watches={"w": entry(["a", "b"])})
    feed(site, rows(1, a=5, b=5), rows(2, 500.0, a=5, b=5))
    site.cli("void", 2, "--why", "mistyped")
    feed(site, rows(2, a=30, b=5))
    assert held(site) == 2
    assert standings(site) == {"w/vax/a": "signal", "w/vax/b": "watching"}
    site.cli("verify")


def test_a_method_with_no_share_cannot_be_made_to_alert(site):
    def configure(alert):
        methods = {"primary": MAXSPRT, "loose": {"type": "bayes", "horizon": 50, "alert": alert}}
        site.configure(families=family(1000), watches={"w": entry(["a"], methods=methods)})

    configure(False)
    feed(site, rows(1, a=5))
    configure(True)
    assert "changing its methods and family" in str(feed(site, rows(2, a=14)).bad_input[0])
    assert site.looks()[-1]["decision"] == "signal"
    assert signalled(site) == []


def test_verify_finds_a_share_that_was_struck_from_the_record(running):
    running.sql("DELETE FROM members WHERE analysis = 1")
    assert "has no share on record" in running.cli("verify", status=1).output
