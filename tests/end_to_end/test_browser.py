"""The dashboard as a reviewer uses it, in Chromium."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from monitor.reporting import planner
from tests.support import h1n1
from tests.support.browser import PHONE, chromium, sign_in, visit
from tests.support.postgres import free_port
from tests.support.review import HTTP, READ_TOKEN, REVIEW_TOKEN, with_cases, with_signal
from tests.support.site import watch

PAGES = ["/", "/signals", "/watch?id=h1n1", "/look?analysis=1&look=18", "/data", "/batch?number=1"]
PAGES += ["/audit", "/plan", "/troubles", "/families", "/ranking?name=h1n1", "/report"]
CONTROLS = "a[href], button, select, textarea, summary, input:not([type=hidden]), [tabindex]"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched, pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "SECONDS", 55)  # a busy machine must not fail a plan
        yield launched


@contextmanager
def demo():
    """`aemonitor demo`, and what it has printed by the time that it waits."""
    environment = os.environ | {"AEMONITOR_HTTP__LISTEN": f"127.0.0.1:{free_port()}"}
    command = [sys.executable, "-m", "monitor", "demo"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = ""
            while "The dashboard is at" not in printed:
                printed += (line := process.stdout.readline())
                assert line, printed
            yield printed
        finally:
            process.send_signal(signal.SIGINT)
        assert process.stdout.read() == ""


@contextmanager
def signed_in(site, browser, token=REVIEW_TOKEN, **options):
    with site.serve(), visit(browser, base_url=site.service.url, **options) as page:
        page.goto("/sign-in")
        sign_in(page, token)
        yield page


def test_from_the_demos_alert_to_the_chart_a_decision_and_the_audit_trail(browser):
    with demo() as printed, visit(browser) as page:
        email = printed.partition("mail server received")[2].partition("webhook received")[0]
        page.goto(re.search(r"http://\S+", email)[0])
        expect(page.get_by_role("img", name="Cases against the boundary")).to_be_visible()
        expect(page.get_by_text("124 cases against 87")).to_be_visible()

        page.get_by_role("link", name="Sign in to review it").click()
        sign_in(page, re.search(r"with the token (\S+)", printed)[1])
        page.get_by_label("Reason").fill("Asking the clinics for the charts.")
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.get_by_role("heading", name="Signal 1 Acknowledged")).to_be_visible()

        page.get_by_role("link", name="Audit trail", exact=True).click()
        entry = page.get_by_role("row").filter(has_text="Signal 1 acknowledged")
        expect(entry).to_contain_text("demo-reviewer")
        expect(entry.get_by_role("paragraph")).to_have_text("Asking the clinics for the charts.")

        page.goto(printed.split()[-1])
        expect(page.get_by_role("heading", name="Overview")).to_be_visible()


def test_a_signal_is_reviewed_by_keyboard_alone_with_no_javascript(sqlite_site, browser):
    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(40):
            page.keyboard.press("Tab")
            if target.and_(page.locator(":focus")).count():
                return
        pytest.fail(f"the keyboard does not reach {target}")

    def give_reason_and_submit():
        tab_to(page.get_by_label("Reason"))
        page.keyboard.type("Known risk.")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")

    with signed_in(with_signal(sqlite_site), browser, java_script_enabled=False) as page:
        tab_to(page.get_by_role("link", name="Neurological symptoms").first)
        page.keyboard.press("Enter")
        give_reason_and_submit()
        tab_to(page.get_by_role("radio").first)
        page.keyboard.press("ArrowDown")
        give_reason_and_submit()
        expect(page.get_by_role("heading", name="Signal 1 Not validated")).to_be_visible()


def test_every_page_fits_a_phone_and_the_keyboard_reaches_every_control(sqlite_site, browser):
    with signed_in(with_signal(sqlite_site), browser, viewport=PHONE) as page:
        for address in PAGES:
            page.goto(address)
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"], address
            count = page.locator(CONTROLS).evaluate_all(
                """all => {
                    window.unreached = new Set(all.filter(one => one.checkVisibility()));
                    addEventListener("focusin", ({target}) => {
                        const named = target.labels?.length || target.ariaLabel || target.innerText;
                        const ringed = getComputedStyle(target).outlineStyle == "solid";
                        if (named && ringed) unreached.delete(target);
                    });
                    return unreached.size;
                }"""
            )
            assert count
            for _ in range(count):
                page.keyboard.press("Tab")
            assert page.evaluate("[...unreached].map(one => one.outerHTML)") == [], address


def test_a_product_named_like_a_script_or_a_formula_stays_text(sqlite_site, browser):
    site, names = sqlite_site, ["<script>alert(1)</script>", "=1+1"]
    methods = {names[0]: {"type": "bayes"}, '"><img src=x>': {"type": "umpbt", "alert": False}}
    watches = {"h1n1": watch(product=names[0], methods=methods), "sum": watch(product=names[1])}
    site.configure(http=HTTP, watches=watches)
    site.drop("<b>.csv", [week | {"product": name} for name in names for week in h1n1.WEEKS])
    site.once()
    site.cli("review", 1, "acknowledged", "--why", names[0], "--by", names[0])
    with signed_in(site, browser) as page:
        for address in set(PAGES) - {"/plan"}:
            page.goto(address)
            assert page.locator("script, main img").count() == 0, address
        for address in "/", "/signals", "/report":
            page.goto(address)
            for name in names:
                expect(page.locator("main")).to_contain_text(f"symptoms after {name}")


def test_a_reader_is_offered_no_change(sqlite_site, browser):
    with signed_in(with_signal(sqlite_site), browser, READ_TOKEN) as page:
        for address in "/watch?id=h1n1", "/batch?number=1":
            page.goto(address)
            expect(page.get_by_text("Only a reviewer can")).to_be_visible()
            assert page.locator("main form").count() == 0


def test_a_case_is_ruled_out_and_a_batch_voided_from_their_pages(sqlite_site, browser):
    with signed_in(with_cases(sqlite_site, [3, 10, 30]), browser) as page:
        page.goto("/watch?id=gbs")
        page.get_by_role("link", name=re.compile(r"Look \d")).first.click()
        case = page.get_by_role("row").filter(has_text="C1")
        case.locator("summary").click()
        case.get_by_label("Reason").fill("Not GBS.")
        case.get_by_role("button").click()
        expect(case).to_contain_text("Ruled out since this look")

        page.goto("/batch?number=1")
        page.get_by_label("Reason").fill("A test file.")
        page.get_by_role("checkbox").check()
        page.get_by_role("button", name="Void batch 1").click()
        expect(page.get_by_text("This batch is void.")).to_be_visible()


def test_the_plans_yaml_is_copied(sqlite_site, browser):
    sqlite_site.configure(http=HTTP)
    permissions = ["clipboard-read", "clipboard-write"]
    with signed_in(sqlite_site, browser, permissions=permissions) as page:
        page.goto("/plan")
        page.get_by_label(re.compile("^Horizon")).fill("10")
        page.get_by_role("button", name="Update the plan").click()
        expect(page.get_by_text("to 10 expected events")).to_be_visible()
        page.get_by_role("button", name="Copy the YAML").click()
        expect(page.get_by_role("button", name="Copied")).to_be_visible()
        assert "horizon: 10\n" in page.evaluate("navigator.clipboard.readText()")
