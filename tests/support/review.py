"""Sites with something to review, and reading their pages as a person would."""

import re
from datetime import date, timedelta

import lxml.html

from tests.support import h1n1
from tests.support.site import FEEDS

REVIEW_TOKEN, READ_TOKEN = "review-token-for-tests", "read-token-for-tests"
TOKENS = {
    "physician": {"token": REVIEW_TOKEN, "rights": "review"},
    "auditor": {"token": READ_TOKEN, "rights": "read"},
}
HTTP = {"listen": "127.0.0.1:0", "tokens": TOKENS}
SAME_SITE = {"Sec-Fetch-Site": "same-origin"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def with_signal(site, weeks=24, **sections):
    """The H1N1 data, on which the default watch raises signal 1 at look 18."""
    site.configure(**{"http": HTTP} | sections)
    site.drop("weeks.csv", h1n1.WEEKS[:weeks])
    site.once()
    return site


def with_cases(site, days):
    """A self-controlled watch `gbs`, with a case C0, C1 ... for each number of days to onset."""
    design = {"type": "controls", "risk_window": [1, 21], "control_window": [22, 42]}
    gbs = {"product": "vax", "event": "GBS", "feed": "cases", "design": design}
    site.configure(
        http=HTTP,
        feeds=FEEDS | {"cases": {"type": "files", "path": "cases/*", "records": "cases"}},
        watches={"gbs": gbs | {"methods": {"primary": {"type": "maxsprt", "horizon": 100}}}},
    )
    rows = []
    for number, day in enumerate(days):
        given = date(2021, 1, 4) + timedelta(days=2 * number)
        dates = {"given": given, "onset": given + timedelta(day), "received": given + timedelta(50)}
        rows.append({"id": f"C{number}", "product": "vax", "event": "GBS", **dates})
    if rows:
        site.drop("cases.csv", rows, folder="cases")
        site.once()
    return site


def texts(response, path):
    """The text of each element at an XPath, with its spaces tidied."""
    found = lxml.html.fromstring(re.sub("</(td|th|dt)>", r" \g<0>", response.text)).xpath(path)
    return [
        " ".join((one if isinstance(one, str) else one.text_content()).split()) for one in found
    ]


def words(response):
    return texts(response, "//main")[0]
