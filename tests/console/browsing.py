"""A real Chromium, and a visitor who notes every error and every request that leaves the server."""

import os
import shutil
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")


def find_chromium():
    return os.environ.get("HOURAHEAD_TEST_CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)


@contextmanager
def chromium():
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=find_chromium(), args=["--disable-gpu", "--disable-quic", "--no-proxy-server"]
        )
        try:
            yield browser
        finally:
            browser.close()


class Visitor:
    def __init__(self, browser, address, **options):
        self.address, self.faults = address, []
        self.context = browser.new_context(**{"viewport": {"width": 1280, "height": 900}} | options)
        self.context.set_default_timeout(60_000)
        self.page = self.context.new_page()
        self.page.on("console", lambda said: said.type == "error" and self.faults.append(said.text))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("request", self._note)

    def _note(self, request):
        if not request.url.startswith((f"{self.address}/", "data:", "blob:")):
            self.faults.append(f"a request left for {request.url}")

    def sign_in(self, key):
        """By keyboard alone."""
        self.page.goto(f"{self.address}/console/sign-in")
        self.page.wait_for_function("() => document.activeElement.id == 'key'")
        self.page.keyboard.insert_text(key)
        with self.page.expect_navigation():
            self.page.keyboard.press("Enter")
        return self

    def open(self, name, market="m"):
        response = self.page.goto(f"{self.address}/console/markets/{market}/{name}")
        self.settle()
        return response.status

    def settle(self):
        """Until every chart is drawn and every panel is loaded."""
        self.page.wait_for_function(
            "() => document.readyState == 'complete' && !document.querySelector('[data-load]')"
            " && document.querySelector('[data-grid]')?.dataset.edition !== ''"
            " && (!document.querySelector('.chart') || document.body.dataset.drawn)"
        )

    def press(self, button):
        with self.page.expect_navigation() as arrival:
            self.page.get_by_role("button", name=button, exact=True).first.click()
        self.settle()
        return arrival.value.status

    def text(self, selector="main"):
        return self.page.locator(selector).inner_text()

    def traces(self, panel):
        """What Plotly was given to draw, by name."""
        drawn = self.page.locator(f"#{panel} .js-plotly-plot").evaluate("chart => chart.data")
        return {trace.get("name"): trace for trace in drawn}

    def excuse(self, status):
        """Chromium logs a page that was refused as an error."""
        assert any(f"status of {status}" in fault for fault in self.faults)
        self.faults[:] = [fault for fault in self.faults if f"status of {status}" not in fault]


@contextmanager
def other_site(page):
    """The address of a server on loopback that answers everything with this page."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(page.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
