"""What users stored with a release opens, whole, in this one."""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest
import yaml

from monitor.store.audit import SOFTWARE
from tests.support.release_store import RELEASES
from tests.support.revisions import latest
from tests.support.site import eventually

FOLDERS = sorted(RELEASES.iterdir())


def assert_holds(new, old):
    """A later release may add fields, and round the last digits differently."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_holds(new_item, old_item)
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


def test_this_release_has_left_a_store():
    assert SOFTWARE in [folder.name for folder in FOLDERS]


def open_store(site, folder):
    settings = yaml.safe_load((folder / "aemonitor.yaml").read_text())
    site.configure(**settings | {"database": site.settings["database"]})
    (site.folder / "reports").mkdir()
    store = site.folder / "aemonitor.db"
    store.write_bytes(gzip.decompress((folder / "store.db.gz").read_bytes()))
    if site.settings["database"].startswith("postgresql"):
        site.cli("restore", store)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_store_opens_whole_and_its_watches_carry_on(site, folder):
    expected = json.loads(gzip.decompress((folder / "expected.json.gz").read_bytes()))
    open_store(site, folder)

    printed = expected["printed"]
    assert_holds(site.looks("--all"), printed["looks"])
    assert_holds(site.json("signals"), printed["signals"])
    assert_holds(site.json("batches"), printed["batches"])
    assert_holds(site.json("audit")[: len(printed["audit"])], printed["audit"])
    assert site.json("status")["alerts"]["pending"] == 1
    assert site.json("verify")["looks"] > 0

    for inbox, text in expected["later_files"].items():
        site.drop("later.csv", text, inbox)
    site.cli("run", "--once")
    # Data that were never revised, under a design whose rules have not been corrected.
    unrevised = [look for look in expected["later_looks"] if look["watch"].startswith("screen/")]
    assert_holds([look for look in site.looks() if look["watch"].startswith("screen/")], unrevised)
    now, then = latest(site.looks()), latest(expected["later_looks"])
    assert now.keys() == then.keys()
    for key, look in then.items():
        assert (now[key]["cases"], now[key]["controls"]) == (look["cases"], look["controls"])
    assert site.json("status")["alerts"]["pending"] == 0
    assert site.json("verify")["ok"]


def test_the_first_releases_watches_are_restated_once_with_no_new_data(site):
    open_store(site, RELEASES / "0.1.0")
    stored = site.looks()
    for _ in range(2):
        site.cli("run", "--once")
        added = [look for look in site.looks() if look not in stored]
        assert {(look["watch"], look["restated"]) for look in added} == {
            (watch, True) for watch in ("h1n1", "reporting")
        }
        assert len(added) == 4
    verified = site.json("verify")
    assert verified["looks"] - verified["looks_of_earlier_releases"] == 4
    assert site.alerts("watch.restated") == []

    restated = latest(site.looks())
    for watch in "h1n1", "reporting", "windows":
        site.cli("restart", watch, "--why", "to compare")
    site.cli("run", "--once")
    anew = latest(site.looks())
    assert anew.keys() == restated.keys()
    for key, look in restated.items():
        if key[0] == "windows":  # it needed no new look, so its figures are the release's scipy's
            assert_holds(anew[key], look)
        elif "/" not in key[0]:
            assert anew[key] == look


def test_an_upgrade_that_changes_a_watchs_standing_says_so(sqlite_site):
    """The first release left a method ended when the typo that had ended it was corrected."""
    site = sqlite_site
    open_store(site, RELEASES / "0.1.0")
    with closing(sqlite3.connect(site.folder / "aemonitor.db")) as store, store:
        own = "analysis = (SELECT id FROM analyses WHERE watch = 'h1n1' AND active)"
        state = json.loads(store.execute(f"SELECT state FROM progress WHERE {own}").fetchone()[0])
        state["methods"]["flat"] |= {"stopped": True, "closed": True}
        text = json.dumps(state, separators=(",", ":"))
        store.execute(f"UPDATE progress SET state = ? WHERE {own}", [text])
        store.execute("INSERT INTO reminders VALUES (1, 'signal.reminder', '2024-01-01 00:00:00')")
    with site.serve() as client:
        assert client.get("/watch?id=h1n1").status_code == 200
        (notice,) = eventually(lambda: site.alerts("watch.restated"))
    assert notice["reason"].endswith("The method flat had ended, and now is watching again.")
    assert site.sql("SELECT signal FROM reminders") == [(1,)]
    site.cli("verify")
