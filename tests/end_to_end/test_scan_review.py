"""From a scan's email to a pair's cases in Chromium, on 17 years of VAERS."""

import re
import shutil

from playwright.sync_api import expect

from tests.support.browser import PHONE, chromium, keep, sign_in, visit
from tests.support.postgres import free_port
from tests.support.receivers import email
from tests.support.review import HTTP, REVIEW_TOKEN
from tests.support.smtp import SmtpServer


def test_a_reviewer_goes_from_the_email_to_a_pairs_cases(sqlite_site, shared_data):
    site = sqlite_site
    shutil.copytree(shared_data / "vaers" / "1990-2006", site.folder / "vaers")
    with SmtpServer() as smtp:
        site.configure(
            http=HTTP | {"listen": f"127.0.0.1:{free_port()}"},
            feeds={"vaers": {"type": "files", "format": "vaers", "path": "vaers/*"}},
            notifiers={"mail": email(smtp, types=["signal.raised"])},
            watches={},
            scans={"everything": {"feed": "vaers"}},
        )
        site.once()
        (mail,) = smtp.wait_for(1)

    with site.serve(), chromium() as browser, visit(browser) as page:
        page.set_content(mail.html)
        keep(page, "scan-1-email")
        page.get_by_role("link", name="Intussusception after RV", exact=True).click()
        sign_in(page, REVIEW_TOKEN)
        page.errors.clear()  # the sign-in page comes with the status 401
        expect(page.get_by_text("A signal since 1999-06.")).to_be_visible()
        page.get_by_label("Reason").fill("I will take this.")
        keep(page, "scan-2-pair")
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.get_by_text("I will take this.")).to_be_visible()
        pages = {"pair": page.url}
        page.get_by_role("link", name="Review the cases").click()
        expect(page.get_by_role("heading", name="124 cases today")).to_be_visible()
        keep(page, "scan-3-cases")
        page.get_by_role("region", name="Line listing").locator("tbody th a").first.click()
        page.get_by_role("link", name=re.compile("^Cases: Intussusception")).click()
        page.get_by_role("link", name="Intussusception after RV").click()
        page.get_by_role("link", name="RV", exact=True).first.click()
        expect(page.get_by_role("rowheader").first).to_have_text("Intussusception")
        keep(page, "scan-4-product")
        for name in "Scan", "Grid", "Overview":
            page.get_by_role("link", name=name, exact=True).click()
            pages[name.lower()] = page.url
            keep(page, f"scan-5-{name.lower()}")
        page.set_viewport_size(PHONE)
        for name, address in pages.items():
            page.goto(address)
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
            keep(page, f"scan-6-{name}-phone")
