"""The Chromium on PATH, driven by Playwright.

with chromium() as browser, visit(browser) as page:  # fails if the console shows an error
    page.goto(url)
"""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

DESKTOP, PHONE = {"width": 1280, "height": 860}, {"width": 375, "height": 740}
PATIENCE = 60_000  # milliseconds. It only ends a test that has failed.


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        assert not os.environ.get("CI"), "CI must test in a browser"
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=PATIENCE)
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=quiet)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, viewport=DESKTOP, **options):
    """A page in a fresh profile. `page.errors` collects its errors, and must end up empty."""
    with browser.new_context(viewport=viewport, **options) as context:
        context.set_default_timeout(PATIENCE)
        page = context.new_page()
        page.errors = errors = []
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("dialog", lambda dialog: (errors.append("a dialog opened"), dialog.dismiss()))
        yield page
        assert errors == []


def keep(page, name):
    """With SCREENSHOTS set to a folder, save the page there."""
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def sign_in(page, token):
    page.get_by_label("Your token").fill(token)
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()
