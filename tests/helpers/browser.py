"""Headless Chromium, for the tests that read a report as a person would."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def chromium():
    """The system's browser, or else Playwright's own; without either the test is skipped."""
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    path = next(found, None)
    with api.sync_playwright() as playwright:
        if not (path or shutil.which(playwright.chromium.executable_path)):
            pytest.skip("no Chromium: install it, or run `playwright install chromium`")
        browser = playwright.chromium.launch(executable_path=path)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def opened(browser, path, width=1400, height=1000):
    """A page that must raise no error, open no dialog and ask for nothing but its own file."""
    context = browser.new_context(viewport={"width": width, "height": height}, offline=True)
    page, faults = context.new_page(), []
    own = (path.as_uri(), "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    try:
        page.goto(path.as_uri())
        yield page
    finally:
        context.close()
        assert not faults, faults
