"""Headless Chromium: the one on this machine, or else Playwright's."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

QUIET = [f"--disable-{part}" for part in ("gpu", "quic", "background-networking", "component-update", "sync")]


@contextmanager
def chromium():
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    path = os.environ.get("TEST_CHROMIUM") or next(filter(None, found), None)
    if path is None:
        subprocess.run([sys.executable, "-m", "playwright", "install", "--only-shell", "chromium"], check=True)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@contextmanager
def watched_page(browser, url, **settings):
    """A page whose `faults` collects console errors, exceptions, dialogs and requests to other hosts."""
    with browser.new_context(base_url=url, **settings) as context:
        page = context.new_page()
        page.set_default_timeout(180_000)  # The first fit on a fresh machine compiles.
        page.faults = []
        page.on("console", lambda message: message.type == "error" and page.faults.append(message.text))
        page.on("pageerror", lambda error: page.faults.append(str(error)))
        page.on("dialog", lambda dialog: (page.faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda sent: sent.url.startswith((url, "data:", "blob:")) or page.faults.append(sent.url))
        yield page
