"""The site's main path in a stock Firefox, which is driven over WebDriver BiDi."""

import csv
import json
import re
import subprocess
import time
from itertools import count

import pytest
from browsing import PATIENCE_MS, natively, program, serving, words
from websockets.sync.client import connect

from lapdsl.cli import main
from lapdsl.teaching.exercises.file import course, load

pytestmark = pytest.mark.xdist_group("browser")  # so that the site is built once

IDLE = "document.querySelector('#activity:is(.idle, .failed)')"
ENTER = "\ue007"


def until(find):
    """The first true value that `find` gives."""
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


class Firefox:
    def __init__(self, socket):
        self.socket, self.ids = socket, count(1)
        self.send("session.new", capabilities={})
        self.context = self.send("browsingContext.create", type="tab")["context"]

    def send(self, method, **params):
        self.socket.send(json.dumps({"id": next(self.ids), "method": method, "params": params}))
        reply = json.loads(self.socket.recv(PATIENCE_MS / 1000))
        assert reply["type"] == "success", reply
        return reply["result"]

    def evaluate(self, expression):
        reply = self.send("script.evaluate", expression=expression, target={"context": self.context}, awaitPromise=True)
        assert reply["type"] == "success", reply
        return reply["result"]

    def value(self, expression):
        return self.evaluate(expression).get("value")

    def element(self, selector):
        return {"sharedId": self.evaluate(f"document.querySelector({selector!r})")["sharedId"]}

    def go(self, address):
        self.send("browsingContext.navigate", context=self.context, url=address, wait="complete")
        self.wait()

    def wait(self, entries=0):
        """Until there are so many entries and nothing is running. The last output is returned."""
        until(lambda: self.value(f"!!{IDLE} && document.querySelectorAll('.entry').length >= {entries}"))
        assert not self.value("document.getElementById('doing').textContent")
        return self.value("[...document.querySelectorAll('.output')].pop()?.innerHTML")

    def act(self, kind, actions):
        self.send(
            "input.performActions", context=self.context, actions=[{"type": kind, "id": kind, "actions": actions}]
        )

    def click(self, selector):
        self.evaluate(f"document.querySelector({selector!r}).scrollIntoView({{block: 'nearest'}})")
        move = {"type": "pointerMove", "x": 0, "y": 0, "origin": {"type": "element", "element": self.element(selector)}}
        self.act("pointer", [move, {"type": "pointerDown", "button": 0}, {"type": "pointerUp", "button": 0}])

    def type(self, selector, text):
        self.evaluate(f"document.querySelector({selector!r}).focus()")
        self.act("key", [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")])

    def start(self, text):
        """All but the last letter is pasted, since each key asks Python for suggestions."""
        self.evaluate(f"document.getElementById('input').value = {json.dumps(text[:-1])}")
        self.type("#input", text[-1] + ENTER)

    def run(self, text):
        before = self.value("document.querySelectorAll('.entry').length")
        self.start(text)
        return self.wait(before + 1)


@pytest.fixture
def firefox(tmp_path):
    profile, log = tmp_path / "profile", tmp_path / "firefox.log"
    profile.mkdir()
    settings = {"browser.download.folderList": 2, "browser.download.dir": str(tmp_path)}
    settings |= {"browser.download.alwaysOpenPanel": False}
    (profile / "user.js").write_text("".join(f'user_pref("{key}", {json.dumps(settings[key])});\n' for key in settings))
    command = [program("firefox-esr", "firefox"), "--headless", "--no-remote", "--profile", str(profile)]
    with (
        log.open("w") as output,
        subprocess.Popen([*command, "--remote-debugging-port", "0", "about:blank"], stderr=output) as process,
    ):
        try:
            address = until(lambda: re.search(r"listening on (ws://\S+)\n", log.read_text()))[1]
            with connect(f"{address}/session", proxy=None, max_size=None, ping_interval=None, open_timeout=None) as ws:
                yield Firefox(ws)
        finally:
            process.terminate()


def test_the_main_path(firefox, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = tmp_path / "run.csv"
    table.write_text("g,y\n" + "".join(f"{'ab'[row % 2]},{row * 5 % 13 + row / 7:.3f}\n" for row in range(24)))
    with serving(folder) as origin:
        firefox.go(origin)
        firefox.send("input.setFiles", context=firefox.context, element=firefox.element("#file"), files=[str(table)])
        assert "24 rows" in firefox.wait(1)
        script = 'data "run.csv"; fit y ~ g; compare y ~ 1; plot'
        assert words(shown := firefox.run(script)) == natively(script) and "<svg" in shown

        firefox.start("noise laplace; fit y ~ g; compare y ~ 1 test=bootstrap draws=10000000")
        until(lambda: "of 10,000,000" in firefox.value("document.getElementById('doing').textContent"))
        firefox.click("#stop")
        assert "Interrupted" in firefox.wait()

        log = "document.getElementById('log').textContent"
        before = firefox.value(log)
        firefox.go(origin)
        assert firefox.value(log) == before and natively(script).count(words(firefox.run("compare y ~ 1"))) == 1

        path, answer = course()[4], tmp_path / "Ada.lap"
        exercise = load(path)
        firefox.go(f"{origin}{path.stem}.html")
        firefox.type("#student", "Ada")
        for part in exercise.parts:
            firefox.run(part.solution.text.strip())
        assert "Solved" in firefox.run("submit")
        firefox.click("#save")
        until(lambda: answer.exists() and "answer rank" in answer.read_text())

    assert main(["grade", str(path), str(answer), "--to", "marks.csv"]) == 0
    (row,) = csv.DictReader((tmp_path / "marks.csv").read_text("utf-8-sig").splitlines())
    assert (float(row["points"]), row["same_data"].lower()) == (exercise.points, "true")
