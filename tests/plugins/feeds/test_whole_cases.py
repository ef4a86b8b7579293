"""Part of a case, or one page of a search, is not taken for the whole."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.cases import METHODS, run
from tests.support.http import HttpServer, Reply

QUERY = "SELECT id, received, product, event, at FROM reports"
WITH_CURSOR = {"query": f"{QUERY} WHERE at >= :cursor", "cursor_column": "at", "start": 0}


def watch_on(site, feed):
    watch = {"product": "vax", "event": "rash", "feed": "f", "design": "reports"}
    site.configure(feeds={"f": feed}, watches={"w": watch | {"methods": METHODS}})


@pytest.mark.parametrize("query", [{"query": QUERY}, WITH_CURSOR | {"overlap": "1ms"}])
def test_a_row_that_is_added_to_a_case_joins_its_earlier_rows(sqlite_site, query):
    def after(script):
        with closing(sqlite3.connect(sqlite_site.folder / "source.db")) as source:
            source.executescript(script)
        for _ in range(3):  # the window moves on
            run(sqlite_site)
        return sqlite_site.looks()[-1]["cases"]

    watch_on(sqlite_site, {"type": "sql", "url": "sqlite:///source.db", "records": "cases"} | query)
    add = "INSERT INTO reports VALUES ('{}', '2021-01-04', '{}', '{}', {});".format
    first = add(1, "vax", "rash", 1) + add(2, "vax", "rash", 2) + add(3, "other", "pain", 3)
    assert after(f"CREATE TABLE reports (id, received, product, event, at); {first}") == 2
    assert after(add(1, "vax", "itch", 4) + add(2, "vax", "itch", 5)) == 2
    assert len(sqlite_site.json("batches")) == 2


def test_a_fhir_search_is_followed_to_its_last_page_with_no_setting(sqlite_site):
    def page(request):
        number = int(request.query.get("page", 1))
        product = [{"instanceCodeableConcept": {"text": "vax" if number > 1 else "other"}}]
        links = [{"relation": "next", "url": f"?page={number + 1}"}] * (number < 3)
        event = {"resourceType": "AdverseEvent", "id": str(number), "recordedDate": "2021-01-04"}
        event |= {"code": {"text": "rash"}, "suspectEntity": product}
        return Reply(body={"resourceType": "Bundle", "entry": [{"resource": event}], "link": links})

    with HttpServer(default=page) as server:
        watch_on(sqlite_site, {"type": "http", "url": server.url, "format": "fhir"})
        run(sqlite_site)
    assert sqlite_site.looks()[-1]["cases"] == 2
