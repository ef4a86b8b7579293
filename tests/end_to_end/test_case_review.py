"""From an alert to its cases in Chromium, on VAERS's reports of January 2021.

With SCREENSHOTS set to a folder, each page is saved there.
"""

import csv
import re
import shutil
from pathlib import Path

import yaml
from playwright.sync_api import expect

from tests.support.browser import PHONE, chromium, keep, sign_in, visit
from tests.support.postgres import free_port
from tests.support.receivers import email
from tests.support.review import HTTP, REVIEW_TOKEN
from tests.support.site import eventually
from tests.support.smtp import SmtpServer

CONFIG = Path(__file__).parents[2] / "configs" / "doses.yaml"


def test_a_reviewer_goes_from_the_alert_to_ruling_a_case_out(sqlite_site, shared_data):
    site, settings = sqlite_site, yaml.safe_load(CONFIG.read_text())
    shutil.copytree(shared_data / "vaers" / "2021-early", site.folder / "vaers")
    shutil.copytree(shared_data / "series", site.folder / "doses")
    del settings["watches"]["facial-palsy"]
    with SmtpServer() as smtp:
        settings["notifiers"] = {"mail": email(smtp, types=["signal.raised"])}
        site.configure(**settings, http=HTTP | {"listen": f"127.0.0.1:{free_port()}"})
        site.once()
        (mail,) = smtp.wait_for(1)
    cases = site.json("cases", "anaphylaxis")
    bare = [one["id"] for one in cases if one["age"] is None and one["sex"] == "unknown"]
    assert bare
    assert (
        f"Of {len(cases)} cases: {sum(one['sex'] == 'female' for one in cases)} female" in mail.text
    )

    with site.serve() as client, chromium() as browser, visit(browser) as page:
        page.set_content(mail.html.replace("cid:", "data:,"))
        keep(page, "1-email")
        page.goto(re.search(r"http://\S+", mail.text)[0])
        sign_in(page, REVIEW_TOKEN)
        page.errors.clear()  # the sign-in page comes with the status 401
        expect(page.get_by_text("Today, with data up to")).to_be_visible()
        keep(page, "2-watch")
        page.get_by_role("link", name="Review the cases").click()
        expect(page.get_by_role("heading", name=f"{len(cases)} cases today")).to_be_visible()
        for topic in "Age", "Sex", "Outcome":
            expect(page.get_by_role("rowheader", name=topic, exact=True)).to_be_visible()
        keep(page, "3-cases")

        page.get_by_role("link", name="Reports with no patient details").click()
        rows = page.get_by_role("region", name="Line listing").locator("tbody tr")
        expect(rows).to_have_count(len(bare))
        row = rows.filter(has_text=bare[0])
        row.locator("summary", has_text="Rule out").click()
        row.get_by_label("Reason").fill("A news item, with no patient.")
        keep(page, "4-ruling")
        row.get_by_role("button", name="Rule out this case").click()
        expect(row.get_by_text("Ruled out", exact=True)).to_be_visible()
        expect(page.get_by_role("heading", name=f"{len(cases) - 1} cases today")).to_be_visible()

        page.get_by_role("link", name=re.compile(r"^All \(")).click()
        with page.expect_download() as download:
            page.get_by_role("link", name="This list as CSV").click()
        with download.value.path().open(encoding="utf-8-sig", newline="") as file:
            exported = {one["id"]: one["ruled_out"] for one in csv.DictReader(file)}
        assert exported == {one["id"]: str(one["id"] == bare[0]) for one in cases}

        listing = page.url
        rows.first.get_by_role("link").first.click()
        expect(page.get_by_role("heading", name="Versions and rulings")).to_be_visible()
        keep(page, "5-case")
        page.set_viewport_size(PHONE)
        for name, address in ("6-case-phone", page.url), ("7-cases-phone", listing):
            page.goto(address)
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
            keep(page, name)
        client.headers["Authorization"] = f"Bearer {REVIEW_TOKEN}"
        eventually(lambda: client.get("/api/looks").json()[-1]["cases"] == len(cases) - 1)
