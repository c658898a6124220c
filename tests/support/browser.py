"""Headless Chromium, with a record of all that it asks for and complains of."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 375, "height": 740}

expect.set_options(timeout=60_000)


def find_chromium():
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=["--disable-quic"])


class Visit:
    def __init__(self, browser, url, token=None, viewport=DESKTOP):
        self.url, self.errors, self.requests = str(url).rstrip("/"), [], []
        self.page = page = browser.new_page(viewport=viewport)
        page.on("console", lambda m: m.type == "error" and self.errors.append(m.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request))
        page.goto(f"{self.url}/#token={token}" if token else self.url)
        page.get_by_role("heading", level=1).wait_for()

    def open(self, address):
        self.page.goto(f"{self.url}/#/{address}")
        return self.settle()

    def settle(self):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        expect(self.page.locator(".loading, [aria-disabled=true]")).to_have_count(0)
        return self

    def card(self, title):
        return self.page.locator("section").filter(
            has=self.page.get_by_role("heading", name=title, exact=True)
        )

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def fill(self, values, within=None):
        for label, value in values.items():
            control = (within or self.page).get_by_label(label, exact=True)
            if control.evaluate("element => element.tagName") == "SELECT":
                control.select_option(label=value)
            else:
                control.fill(value)

    def sees(self, text):
        expect(self.page.locator("main")).to_contain_text(text)

    def sees_charts(self, count):
        expect(self.page.locator(".chart .cartesianlayer .trace").first).to_be_attached()
        expect(self.page.locator(".chart .cartesianlayer")).to_have_count(count)

    def assert_clean(self):
        assert self.errors == []
        assert [r.url for r in self.requests if not r.url.startswith((self.url, "blob:"))] == []
