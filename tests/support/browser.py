"""A real browser, for pages."""

import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

_QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


def _is_fault(message):
    """The browser also logs the answers "not yet" and "not so fast", which pages expect."""
    return message.type == "error" and not re.search("status of (409|429)", message.text)


@contextmanager
def opened(url, **options):
    """Yield a page. It must raise no error and ask for nothing from elsewhere."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    home, faults = "/".join(url.split("/")[:3]), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_QUIET)
        page = browser.new_page(**options)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: _is_fault(message) and faults.append(message.text))
        page.on("request", lambda sent: sent.url.startswith(home) or faults.append(sent.url))
        page.goto(url)
        yield page
        browser.close()
    assert faults == [], faults
