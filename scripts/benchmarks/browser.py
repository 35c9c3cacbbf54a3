"""The offline site's size, and the time from asking for its front page to the README's table.

Chromium starts with an empty cache, and the site is on loopback, so a real network adds the time of the download.
Needs the `test` extra, chromium and npm.
"""

import gzip
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


def seconds_to_table(address: str) -> float:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        start = time.perf_counter()
        page.goto(address)
        page.get_by_role("button", name="Compare two models").click()
        page.get_by_role("cell", name="18.748").wait_for(timeout=300_000)
        return time.perf_counter() - start


def measure(scale: float) -> Iterator[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "lapdsl", "site", "--to", folder, "--offline"]
        subprocess.run(command, check=True, capture_output=True)
        files = [path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()]
        size, packed = sum(map(len, files)) / 1e6, sum(len(gzip.compress(file, 6)) for file in files) / 1e6
        yield "the offline site", f"{size:.1f} MB, or {packed:.1f} MB from a server that compresses"
        with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=folder)) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            visits = max(1, round(5 * scale))
            times = [seconds_to_table(f"http://127.0.0.1:{server.server_port}/") for _ in range(visits)]
            server.shutdown()
    yield "a first visit to the site, until the first table", f"{statistics.median(times):.1f} s (median of {visits})"
