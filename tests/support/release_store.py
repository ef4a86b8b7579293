"""Write a small store with a varied history, for later releases to open.

    python -m tests.support.release_store

Run it once for each release. It writes tests/store/releases/VERSION/, which then never changes.
"""

import gzip
import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from monitor.store.audit import SOFTWARE
from tests.support import cases, families
from tests.support.h1n1 import WEEKS, row
from tests.support.site import Site, as_csv, watch

RELEASES = Path(__file__).parents[1] / "store" / "releases"
BY = "--by", "duty reviewer", "--why", "an example"


def configure(site):
    methods = {
        "primary": {"type": "maxsprt", "horizon": 260, "spending": {"type": "power", "rho": 1}},
        "flat": {"type": "maxsprt", "horizon": 260, "min_events": 4},
        "bayes": {"type": "modified-bayes", "prior": {"epsilon": 0.1, "delta": 0.55}},
    }
    on_cases = {"product": "vax", "event": "rash", "feed": "reports", "methods": cases.METHODS}
    windows = {"type": "controls", "risk_window": [1, 7], "control_window": [8, 14]}
    site.configure(
        feeds={
            "weekly": {"type": "files", "path": "inbox/*"},
            "reports": cases.feed("reports", max_set_aside=0.5),
        },
        heartbeat={"every": "1d"},
        families=families.family(4, "false-discovery"),
        watches={
            "h1n1": watch(feed="weekly", methods=methods),
            "screen": families.entry("*", families.E_VALUE),
            "reporting": on_cases | {"design": "reports"},
            "windows": on_cases | {"design": windows},
        },
    )
    (site.folder / "reports").mkdir()


def reports(week):
    return cases.table(f"w{week}", 7 * week, 2, 3, 1, 9, given=7 * week - 9, onset=7 * week - 5)


def live_through(site):
    site.drop("1.csv", WEEKS[:8])
    site.drop("2.csv", [row(9, 0, 400)])
    site.drop("3.csv", [row(9, -1, 0)])
    site.drop("4.csv", families.rows(1, fever=30, rash=5))
    site.drop("1.csv", [*reports(1), *reports(2), cases.case("", 14)], "reports")
    site.once()
    site.cli("void", 2, *BY)
    site.cli("erase", "reports", "w1-0", "--yes", *BY)
    site.cli("rule-out", "reports", "w2-0", *BY)
    site.drop("5.csv", [*WEEKS[8:12], row(3, 6, 1)])
    site.drop("2.csv", [*reports(3), *reports(4)], "reports")
    site.once()
    site.cli("review", 1, "acknowledged", *BY)
    site.cli("alerts", "--resend", site.deliveries("signal.raised")[0].alert, *BY[:2])


def main():
    folder = RELEASES / SOFTWARE
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as name:
        site = Site(Path(name))
        configure(site)
        live_through(site)
        with closing(sqlite3.connect(site.folder / "aemonitor.db")) as store:
            store.execute("VACUUM")
        stored = (site.folder / "aemonitor.db").read_bytes()
        printed = {name: site.json(name) for name in ("signals", "batches", "audit")}
        printed["looks"] = site.looks("--all")
        # What the same release makes of more data, which a later one must carry on to.
        later = {"inbox": as_csv(WEEKS[12:]), "reports": as_csv([*reports(5), *reports(6)])}
        for inbox, text in later.items():
            site.drop("later.csv", text, inbox)
        site.once()
        expected = {"printed": printed, "later_files": later, "later_looks": site.looks()}
        shutil.copy(site.path, folder)
    (folder / "store.db.gz").write_bytes(gzip.compress(stored, mtime=0))
    (folder / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode(), mtime=0))


if __name__ == "__main__":
    main()
