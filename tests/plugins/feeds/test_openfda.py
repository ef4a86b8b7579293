"""Against a stand-in that pages as openFDA's server source does (github.com/FDA/openfda)."""

import json
import re
from urllib.parse import urlencode

import pytest

from monitor.plugin import FeedError
from monitor.testing import FeedDriver, configure
from monitor_plugins.feeds.openfda import OpenFdaFeed
from tests.support.http import HttpServer, Reply

NOT_FOUND = Reply(404, {"error": {"code": "NOT_FOUND", "message": "No matches found!"}})


class OpenFda(HttpServer):
    def __init__(self):
        super().__init__(default=self.search)
        self.reports = {}
        self.last_updated = "2024-04-28"
        self.links = True

    def add(self, id, received="20240101", receipt=None):
        report = {"safetyreportid": str(id), "receivedate": received}
        self.reports[id] = report | {"receiptdate": receipt or received}

    def search(self, request):
        query = request.query
        known = {"api_key", "search", "sort", "limit", "search_after"}
        if request.path != "/drug/event.json" or set(query) - known or int(query["limit"]) > 1000:
            return Reply(400, {"error": {"code": "BAD_REQUEST"}})

        def position(report):
            return f"0={report[query['sort'].removesuffix(':asc')]};1={report['safetyreportid']}"

        since = re.search(r"receiptdate:\[(\d{8}) TO \d{8}\]", query.get("search", ""))
        hits = [r for r in self.reports.values() if not since or r["receiptdate"] >= since[1]]
        rest = [
            r for r in sorted(hits, key=position) if position(r) > query.get("search_after", "")
        ]
        page = rest[: int(query["limit"])]
        if not page:
            return NOT_FOUND
        headers = {}
        if self.links and len(page) == int(query["limit"]) != len(hits):
            onward = urlencode(query | {"search_after": position(page[-1])})
            headers["Link"] = f'<{self.url}/drug/event.json?{onward}>; rel="next"'
        meta = {"last_updated": self.last_updated, "results": {"total": len(hits)}}
        return Reply(body={"meta": meta, "results": page}, headers=headers)


@pytest.fixture
def api():
    with OpenFda() as api:
        for id in range(5):
            api.add(id)
        yield api


def driver(api, **settings):
    settings = {"base_url": api.url, "page_size": 2, "api_key": "s3cr3t"} | settings
    return FeedDriver(configure(OpenFdaFeed, settings))


def ids(taken):
    pages = [json.loads(item.contents[0])["results"] for item in taken]
    return [int(report["safetyreportid"]) for page in pages for report in page]


@pytest.mark.parametrize("page_size", [1, 2, 5, 1000])
def test_every_report_comes_once_and_an_idle_poll_costs_one_request(api, page_size):
    feed = driver(api, page_size=page_size)
    assert ids(feed.poll()) == [0, 1, 2, 3, 4]
    api.requests.clear()
    assert feed.poll() == []
    assert [request.query["api_key"] for request in api.requests] == ["s3cr3t"]
    assert "s3cr3t" not in json.dumps(feed.cursor)


def test_a_search_may_be_pasted_from_an_address_bar(api):
    driver(api, search="serious:1+AND+occurcountry:%22US%22").poll()
    assert api.requests[-1].query["search"] == '(serious:1 AND occurcountry:"US")'


def test_a_poll_stopped_by_the_rate_limit_resumes_at_its_page(api):
    api.replies.extend([api.search, api.search, Reply(429)])
    feed = driver(api)
    with pytest.raises(FeedError, match="429"):
        feed.poll()
    assert ids(feed.taken) == [0, 1]
    successor = driver(api)
    successor.cursor = feed.cursor
    assert ids(successor.poll()) == [2, 3, 4]


def test_a_refresh_is_read_whole_so_that_old_reports_released_late_are_found(api):
    feed = driver(api)
    feed.poll()
    api.last_updated = "2024-07-30"
    api.add(5, received="20100101")
    assert ids(feed.poll()) == [5, 0, 1, 2, 3, 4]


def test_with_a_lookback_a_refresh_brings_follow_ups_and_recent_reports(api):
    api.add(0, received="20100101")
    api.add(1, received="20100101")
    api.add(4, receipt="20990101")
    feed = driver(api, lookback="30d")
    feed.poll()
    api.last_updated = "2024-07-30"
    api.add(0, received="20100101", receipt="20240601")
    api.add(5, received="20231215")
    assert ids(feed.poll()) == [0, 5, 2, 3, 4]


def test_a_refresh_during_a_reading_starts_it_again(api):
    feed = driver(api, lookback="1d")
    feed.poll(stop_after=lambda batch: True)
    api.last_updated = "2024-07-30"
    api.add(5, received="20100101")
    assert ids(feed.poll()) == [5, 0, 1, 2, 3, 4]


def test_no_match_is_empty_and_says_so(api):
    api.reports.clear()
    feed = driver(api)
    assert feed.poll() == []
    assert feed.waiting == ["No report in openFDA matches the search."]


def test_pages_that_end_early_are_an_error(api):
    api.links = False
    with pytest.raises(FeedError, match="after 2 of 5 reports"):
        driver(api).poll()


def test_no_match_in_the_middle_of_a_reading_does_not_end_it(api):
    api.replies.extend([api.search, api.search, NOT_FOUND])
    feed = driver(api)
    with pytest.raises(FeedError, match="after 2 of 5 reports"):
        feed.poll()
    feed.poll()
    assert ids(feed.taken) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (Reply(404, "<html>"), "404"),
        (Reply(200, "<html>"), "not a page of openFDA"),
        (Reply(400, {"error": {"message": "Search not supported"}}), "Search not supported"),
        (Reply(403, {"error": {"message": "Invalid key s3cr3t"}}), r"Invalid key \*\*\*"),
    ],
)
def test_other_replies_are_errors(api, reply, message):
    api.default = reply
    with pytest.raises(FeedError, match=message):
        driver(api).poll()


def test_real_replies_are_understood(api, shared_data):
    api.default = Reply(404, (shared_data / "openfda/not_found.json").read_bytes())
    assert driver(api).poll() == []
    body = (shared_data / "openfda/page_100.json").read_bytes()
    api.default = Reply(body=body, headers={"Link": '<?search_after=0%3D1>; rel="next"'})
    feed = driver(api)
    assert feed.poll(stop_after=lambda batch: True)[0].contents == (body,)
    assert feed.cursor["count"] == 100
