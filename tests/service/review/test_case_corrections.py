"""Chart review, erasure, rows set aside, and what `verify` catches in the case ledger."""

import re

import pyarrow as pa
import pytest

from monitor.config import load
from monitor.records.cases.layouts import PAGE_ROWS
from monitor.service import pipeline
from monitor.service.review.erasure import erase
from monitor.service.runtime import serving
from monitor.service.series.listing import lines, series_of
from monitor.store.schema import metadata
from tests.support.cases import case, day, deliver, feed, run, table, watching
from tests.support.site import Site, as_csv

PERSON = "patient-4711"
REPORTS = [
    case(PERSON, 1, event="rash;a rare disease", given=-3, onset=0),
    *table("w1", 1, 5, 0, 0, 40),
]


def behind(site, look):
    with site.runtime() as runtime, runtime.database.read() as connection:
        (analysis,) = runtime.active(connection).analyses.values()
        return {line.id: line for line in cases_behind(runtime, connection, analysis, look)}


def cases_behind(*arguments):
    with series_of(*arguments) as series:
        return lines(series)


def everything_stored(site):
    rows = [site.sql(f'SELECT * FROM "{name}"') for name in metadata.tables]
    files = [path.read_bytes() for path in site.folder.glob("aemonitor.db*")]
    return repr(rows).encode() + b"".join(files) + b"".join(map(unpacked, packed_cases(site)))


def packed_cases(site):
    rows = site.sql("SELECT data FROM case_pages UNION ALL SELECT data FROM case_labels")
    return [bytes(data) for (data,) in rows]


def unpacked(page):
    return pa.decompress(page[4:], int.from_bytes(page[:4], "little"), "zstd", asbytes=True)


def test_ruling_out_is_a_revision_that_outlasts_follow_ups_and_can_be_undone(site):
    watching(site)
    deliver(site, "1.csv", REPORTS + table("w2", 8, 1, 0, 0, 3))
    ruling = "rule-out", "reports", PERSON, "--event", "RASH", "--by", "a reviewer", "--why"
    site.cli(*ruling, f"The chart of {PERSON} shows eczema.")
    assert "ruled out already" in site.cli(*ruling, "again", status=2).output
    deliver(site, "2.csv", [REPORTS[0] | {"version": 2, "age": 3}])
    line = behind(site, 1)[PERSON]
    assert (line.report.received, line.days_to_onset, line.window) == (day(1), 3, None)
    assert (line.ruled_out, line.ruled_out_now) == (False, True)
    assert [len(behind(site, look)) for look in (1, 2, 3)] == [6, 7, 7]
    assert behind(site, 3)[PERSON].ruled_out
    site.cli(*ruling, "A second reading.", "--undo")
    run(site)
    assert [look["cases"] for look in site.looks()] == [6, 7, 6, 7]
    (entry,) = site.sql("SELECT actor, data FROM audit WHERE data LIKE '%eczema%'")
    assert entry.actor == "a reviewer"
    assert PERSON not in entry.data
    site.cli("verify")


def test_a_ruling_on_one_event_leaves_the_others(sqlite_site):
    site = sqlite_site
    watching(site, {"type": "controls", "risk_window": [1, 3], "control_window": [4, 6]})
    deliver(site, "1.csv", [REPORTS[0], case("control", 1, given=-5, onset=0)])
    site.cli("rule-out", "reports", PERSON, "--event", "a rare disease", "--why", "not so")
    site.cli("rule-out", "reports", "control", "--why", "a test record")
    run(site)
    assert [(look["cases"], look["controls"]) for look in site.looks()] == [(1, 1), (1, 0)]
    found = behind(site, 2)
    assert [(found[id_].window, found[id_].ruled_out) for id_ in (PERSON, "control")] == [
        ("risk", False),
        ("control", True),
    ]
    assert "no case with" in site.cli("rule-out", "reports", "x", "--why", "y", status=2).output


def test_an_erased_case_is_gone_stays_gone_and_all_still_verifies(site):
    watching(site)
    deliver(site, "1.csv", REPORTS)
    deliver(site, "2.csv", [REPORTS[0] | {"version": 2}])
    for undo in (), ("--undo",):
        site.cli("rule-out", "reports", PERSON, "--why", f"About {PERSON}.", *undo)
        run(site)
    assert PERSON.encode() in everything_stored(site)
    private = [page for page in packed_cases(site) if re.search(b"4711|rare", unpacked(page))]
    done = site.cli("erase", "reports", PERSON, "--why", f"{PERSON} asked.", "--yes")
    assert "old copy" not in done.stdout
    site.cli("verify")
    site.cli("erase", "reports", "w1-20", "--why", "Asked too.", "--yes")
    run(site)
    assert site.looks()[-1]["cases"] == 5
    deliver(site, "3.csv", [REPORTS[0] | {"version": 3}, *table("w2", 8, 1, 0, 0, 3)])
    assert site.looks()[-1]["cases"] == 6
    stored = everything_stored(site)
    assert PERSON.encode() not in stored
    assert b"a rare disease" not in stored
    assert len(private) == 8
    assert not any(page in stored for page in private)
    result = site.json("verify")
    assert (result["looks_before_erasure"], result["looks"]) == (3, 2)
    erasure = next(one["batch"] for one in site.json("batches") if one["name"] == "erasing a case")
    assert "nothing can take back" in site.cli("void", erasure, "--why", "no", status=2).output
    site.cli("void", 1, "--why", "the wrong export")
    run(site)
    site.cli("verify")


def test_no_byte_of_an_erased_case_is_left_in_the_page_beside_it(sqlite_site):
    watching(sqlite_site)
    rows = [case(f"r{n}", 1) for n in range(PAGE_ROWS)]
    deliver(sqlite_site, "1.csv", [*rows, case(PERSON, 1), *table("w", 1, 0, 0, 0, 40)])
    sqlite_site.cli("erase", "reports", PERSON, "--why", "asked", "--yes")
    assert b"patient" not in b"".join(map(unpacked, packed_cases(sqlite_site)))
    sqlite_site.cli("verify")


def test_a_running_service_drops_its_copy_of_a_case_that_a_command_erased(sqlite_site):
    site = sqlite_site
    watching(site)
    deliver(site, f"{PERSON}.csv", REPORTS)
    with serving(load(site.path), site.clock) as service:
        with service.database.read() as connection:
            (analysis,) = service.active(connection).analyses.values()
            assert len(cases_behind(service, connection, analysis, 1)) == 6
        with site.runtime() as command:
            assert erase(command, "reports", PERSON, "an officer", "asked").entries
        pipeline.judge_all(service)
        with service.database.read() as connection:
            assert len(cases_behind(service, connection, analysis, 1)) == 5
    assert [look["cases"] for look in site.looks()] == [6, 5]
    site.cli("verify")


def test_postgresql_keeps_no_old_copy_in_its_files(postgres, tmp_path):
    site = Site(tmp_path, postgres.new_database())
    watching(site)
    deliver(site, "1.csv", [REPORTS[0], case("other", 1, "other", "pain")])

    (page,) = (one for one in packed_cases(site) if PERSON.encode() in unpacked(one))

    def files_hold_the_id():
        site.sql("ANALYZE")
        site.sql("CHECKPOINT")
        folder = "'base/' || (SELECT oid FROM pg_database WHERE datname = current_database())"
        content = f"pg_read_binary_file({folder} || '/' || name, 0, 100000000, true)"
        query = f"SELECT name FROM pg_ls_dir({folder}) name WHERE position(:id IN {content}) > 0"
        return bool(site.sql(query, id=page[-60:]))

    assert files_hold_the_id()
    site.cli("erase", "reports", PERSON, "--why", "asked", "--yes")
    assert not files_hold_the_id()


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE case_pages SET salt = 'x'",
        "UPDATE case_labels SET data = (SELECT data FROM case_pages)",
        "DELETE FROM case_pages",
        "DELETE FROM case_labels",
        "UPDATE erasures SET token = 'x'",
    ],
)
def test_verify_catches_an_edit_even_after_an_erasure(sqlite_site, edit):
    watching(sqlite_site)
    deliver(sqlite_site, "1.csv", REPORTS)
    sqlite_site.cli("erase", "reports", PERSON, "--why", "asked", "--yes")
    assert sqlite_site.sql(edit)
    assert "were altered" in sqlite_site.cli("verify", status=1).output


def test_bad_rows_are_listed_and_too_many_reject_the_file(site):
    watching(site, feeds={"reports": feed("inbox", exclude={"site": "test"})})
    bad = case("bad") | {"received": "soon"}
    deliver(site, "1.csv", [*REPORTS, bad, case("trial", site="test")])
    listed = site.json("set-aside")
    assert [(row["line"], row["column"]) for row in listed["rows"]] == [(48, "received")]
    assert "48 read = 46 used + 1 left out + 1 set aside" in site.cli("set-aside").stdout
    file = site.drop("2.csv", as_csv([case("good"), bad]))
    assert "over the limit of 5%" in str(site.once().bad_input[0])
    (batch,) = site.json("inspect", file, status=2)["batches"]
    assert (batch["records"], batch["set_aside"][0]["rows"]) == (1, 1)
    assert len(site.json("batches")) == 1
    site.cli("verify")
