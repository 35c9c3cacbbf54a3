"""A built site on loopback, and a reader at one of its pages."""

import os
import shutil
import threading
from contextlib import contextmanager
from functools import partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import lapdsl
from lapdsl.report import html

PATIENCE_MS = 180_000  # Python takes seconds to start, and the tests may share a small machine


def program(*names):
    """A browser's path. Without it, or without npm, the tests are skipped, except in CI."""
    found = next(filter(None, map(shutil.which, names)), None)
    if found and shutil.which("npm"):
        return found
    give_up = pytest.fail if os.environ.get("LAPDSL_NEED_BROWSER") else pytest.skip
    return give_up(f"the site was not tested in a browser, which needs {names[0]} and npm on the PATH")


def chromium():
    return program("chromium", "chromium-browser", "google-chrome")


class _Handler(SimpleHTTPRequestHandler):
    """As plain as a course platform may be: no special headers, and no type for WebAssembly."""

    def guess_type(self, path):
        return "application/octet-stream" if path.endswith((".wasm", ".mjs")) else super().guess_type(path)

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


class Reader:
    """A tab of a browser profile. It notes every request and every uncaught error."""

    def __init__(self, context, address):
        self.context, self.requests, self.errors = context, [], []
        context.set_default_timeout(PATIENCE_MS)
        context.on("request", lambda request: self.requests.append(request.url))
        self.page = context.new_page()
        self.page.on("pageerror", self.errors.append)
        self.go(address)

    def go(self, address):
        self.page.goto(address)
        self.page.wait_for_selector(".unscripted", state="detached")

    def tab(self):
        """The same page in another tab."""
        return Reader(self.context, self.page.url)

    def wait(self):
        """Until nothing is loading or running. The last output is returned."""
        self.page.wait_for_selector("#activity:is(.idle, .failed)", state="attached")
        assert not self.page.text_content("#doing") and not self.errors
        return self.page.locator(".output").last

    def start(self, text):
        self.page.get_by_label("Statements").fill(text)
        self.page.get_by_role("button", name="Run").click()

    def run(self, text):
        self.wait()
        self.start(text)
        return self.wait()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        return self.wait()

    def open(self, **files):
        """Pick files, each given as the text of NAME.csv."""
        count = self.page.locator(".entry").count()
        picked = [{"name": f"{name}.csv", "mimeType": "text/csv", "buffer": files[name].encode()} for name in files]
        self.page.set_input_files("#file", picked)
        self.page.locator(".entry").nth(count).wait_for()
        return self.wait()

    def start_again(self, choice="Forget all my work"):
        self.page.get_by_role("button", name="Start again").click()
        self.page.evaluate("document.getElementById('undo')?.remove()")
        self.page.get_by_role("button", name=choice).click()
        self.page.get_by_role("button", name="Undo", exact=True).wait_for()
        self.wait()

    def flush(self):
        """A read of the page's store comes after all earlier writes, so those are then not cut short."""
        self.page.evaluate("import('./assets/store.js').then((store) => store.stored('')).then(() => {})")

    def reload(self):
        self.flush()
        self.page.reload()
        self.page.wait_for_selector(".unscripted", state="detached")

    def entries(self):
        """The text of each input with its output."""
        return [words(entry) for entry in self.page.locator(".entry").evaluate_all("all => all.map(e => e.innerHTML)")]

    def download(self, control, folder):
        with self.page.expect_download() as started:
            control.click()
        path = folder / started.value.suggested_filename
        started.value.save_as(path)
        return path


def words(markup):
    """The text of some HTML, without that of its plots."""
    found, depth = [], 0

    class Parser(HTMLParser):
        def handle_starttag(self, tag, _):
            nonlocal depth
            depth += tag == "figure"

        def handle_endtag(self, tag):
            nonlocal depth
            depth -= tag == "figure"

        def handle_data(self, data):
            found.extend(() if depth else data.split())

    Parser().feed(markup)
    return " ".join(found)


def natively(script, session=None):
    """The words and numbers that a page should show for a script."""
    return words("\n".join(html.render(result, width=600) for result in (session or lapdsl.Session()).run(script)))
