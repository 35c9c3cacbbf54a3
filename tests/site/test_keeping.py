"""No work is lost in a browser, and no result changes in silence.

`LAPDSL_SITE_SEEDS=20` plays more random sequences than the one that is played by default.
"""

import json
import os
import random
import shutil
import zipfile
from contextlib import closing, suppress
from pathlib import Path

import pytest
from browsing import words

from lapdsl.errors import LapError
from lapdsl.interpreter import Interpreter
from lapdsl.report import html
from lapdsl.runtime.state import DEFAULT_SEED

pytestmark = pytest.mark.xdist_group("browser")  # so that the site is built once

ENDLESS = "data sim1; noise laplace; fit y ~ treatment; compare y ~ 1 test=bootstrap draws=10000000"
SHUFFLED = "noise laplace; fit y ~ g; compare y ~ 1 test=permutation draws=999"
TYPED = [
    'data "run.csv"',
    'data "odd.csv" skip=10',
    "let y = y * 2",
    "where y > 1",
    "noise normal; fit y ~ g; compare y ~ 1",
    SHUFFLED,
    "explain",
    "noise normal; fit y ~ g; simulate; describe",
]
FAILING = ["let y = y + 1; fit y ~ nothing", 'data "odd.csv"', "fit y ~~"]
SETTINGS = "setting,value,unit\n" + "".join(f"gain{i},7,dB{',x' * (i % 3)}\n" for i in range(9))  # ten lines to skip


def table(rng):
    return "g,y\n" + "".join(f"{'ab'[row % 2]},{rng.uniform(0, 9):.3f}\n" for row in range(16))


def revision(folder, name, seed=DEFAULT_SEED):
    """A copy of the site where Moodle would put it. With another seed, it is a lapdsl that gives other numbers."""
    copy = shutil.copytree(folder, folder.parent / name, dirs_exist_ok=True)
    (program,) = folder.glob("assets/lapdsl-*.zip")
    with zipfile.ZipFile(program) as old, zipfile.ZipFile(copy / "assets" / f"{seed}.zip", "w") as new:
        for member in old.namelist():
            new.writestr(member, old.read(member).replace(b"_SEED = %d" % DEFAULT_SEED, b"_SEED = %d" % seed))
    (copy / "index.html").write_bytes(
        (folder / "index.html").read_bytes().replace(program.name.encode(), b"%d.zip" % seed)
    )
    return f"../{name}/"


class Twin:
    """A session outside the browser that is never reloaded, and so says what each input should give."""

    def __init__(self):
        self.interpreter = Interpreter()

    def run(self, text):
        """None if it fails."""
        results = []
        with suppress(LapError), self.interpreter.all_or_nothing():
            self.interpreter.execute(text, lambda _, result: results.append(result))
            return words("\n".join(html.render(result) for result in results if result))
        return None


class Play:
    """A reader with two tabs on one page."""

    def __init__(self, reader, rng):
        self.tabs, self.rng, self.twin = [reader], rng, Twin()
        self.unsent = {}

    @property
    def reader(self):
        """The tab in front."""
        return self.tabs[0]

    def check(self, output, text):
        shown = None if output.locator(".fault").count() else words(output.inner_html())
        assert shown == self.twin.run(text), text

    def type(self, text=None):
        text = text or self.rng.choice(TYPED)
        self.check(self.reader.run(text), text)
        self.unsent[self.reader] = ""

    def fail(self):
        self.type(self.rng.choice(FAILING))

    def upload(self, name=None):
        name = name or self.rng.choice(["run", "odd"])
        text = SETTINGS * (name == "odd") + table(self.rng)
        Path(f"{name}.csv").write_text(text)
        output = self.reader.open(**{name: text})
        if self.twin.interpreter.state.table is None:
            self.check(output, f'data "{name}.csv"')

    def stop(self):
        self.reader.start(ENDLESS)
        self.unsent[self.reader] = ""
        self.reader.page.locator("#doing").get_by_text("of 10,000,000").wait_for()
        assert "Interrupted" in self.reader.press("Stop").inner_text()

    def half_type(self):
        self.unsent[self.reader] = f"fit y ~ x{self.rng.randrange(100)}"
        self.reader.page.fill("#input", self.unsent[self.reader])

    def switch(self):
        """The other tab shows the same work."""
        before = self.reader.entries()
        self.reader.flush()
        self.tabs = self.tabs[::-1] if len(self.tabs) > 1 else [self.reader.tab(), self.reader]
        self.reader.page.bring_to_front()
        self.reader.page.wait_for_function(
            "(count) => document.querySelectorAll('.entry:not(.unfinished)').length === count", arg=len(before)
        )
        self.reader.wait()
        assert self.reader.entries() == before

    def reload(self):
        before = self.reader.entries()
        self.reader.reload()
        self.reader.wait()
        assert self.reader.entries() == before
        if self.reader in self.unsent:
            assert self.reader.page.input_value("#input") == self.unsent[self.reader]


@pytest.mark.parametrize("seed", range(int(os.environ.get("LAPDSL_SITE_SEEDS", "1"))))
def test_whatever_a_reader_does_each_result_stays_or_is_marked(visit, folder, seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(seed)
    play = Play(visit(revision(folder, "content/1")), rng)
    with closing(play.reader.context):
        play.upload("odd")  # whose loading fails, though later inputs need the file
        play.type('data "odd.csv" skip=10')
        play.type(SHUFFLED)
        counts = {"type": 16, "fail": 3, "upload": 4, "stop": 2, "half_type": 4, "switch": 5, "reload": 3}
        for action in rng.sample(list(counts), counts=counts.values(), k=sum(counts.values())):
            getattr(play, action)()
        play.type("describe")

        # The teacher now uploads a newer site, whose random numbers differ.
        reader, before = play.reader, play.reader.entries()
        reader.go(reader.page.url.replace("content/1/", revision(folder, "content/2", seed=1).removeprefix("../")))
        reader.wait()
        assert reader.page.locator(".changed").count()
        for entry, old, new in zip(reader.page.locator(".entry").all(), before, reader.entries(), strict=True):
            if entry.locator(".changed").count():
                assert old.endswith(words(entry.locator("details").inner_html()).removeprefix("As it was "))
            else:
                assert new == old or entry.locator(".lapse").count()


def test_a_long_run_is_not_repeated_and_restoring_can_be_stopped(visit):
    # Python's reply to a marked input is held back, so that restoring lasts for as long as the test needs.
    holding = """{
      const post = Worker.prototype.postMessage;
      window.requests = [];
      Worker.prototype.postMessage = function (data) {
        this.addEventListener("message", ({ data }) => requests.push(data.progress?.label ?? ""));
        if (sessionStorage.hold && data.request?.includes("# held")) window.held = sessionStorage.hold = "";
        else post.call(this, data);
      };
    }"""
    reader = visit("", script=holding)
    with closing(reader.context):
        drew = "requests.some((label) => label.includes(' of 9,999'))"
        reader.run("data sim1; noise laplace; fit y ~ treatment; compare y ~ 1 test=bootstrap draws=9999")
        assert reader.page.evaluate(drew)
        reader.run("let y = y * 100  # held")
        mean = reader.run("print mean(y)").inner_text()
        before = reader.entries()

        reader.page.evaluate("sessionStorage.hold = 'yes'")
        reader.reload()
        reader.page.wait_for_function("() => 'held' in window")
        reader.press("Stop")
        assert not reader.page.evaluate(drew)
        assert reader.entries()[0] == before[0] and reader.page.locator(".lapsed").count() == 2
        assert mean in reader.page.locator(".lapsed").last.inner_text()
        assert reader.run("print mean(y)").inner_text() != mean

        reader.page.get_by_role("button", name="Restore from here").first.click()
        reader.wait()
        assert reader.entries()[2:] == before[1:] and reader.run("print mean(y)").inner_text() == mean


def test_start_again_forgets_every_page_and_tab_and_can_be_undone(visit):
    reader = visit("notes.html")
    with closing(reader.context):
        notes, page = reader.page.url, reader.page
        page.get_by_label("Statements of block 1").fill("data sim2")
        reader.flush()
        reader.go(notes.replace("notes", "5-your-own-study"))
        page.get_by_label("Your name").fill("Ada")
        reader.run("fit y ~ treatment")
        page.fill("#input", "compare")
        before = reader.entries()

        page.get_by_role("button", name="Start again").dblclick()
        page.get_by_role("button", name="Forget all my work").dispatch_event("click", {"detail": 2})
        page.get_by_role("button", name="Cancel").click()
        assert reader.entries() == before
        reader.start_again()
        page.get_by_role("button", name="Undo").click()
        page.wait_for_function("() => document.getElementById('input').value === 'compare'")
        reader.wait()
        assert reader.entries() == before and page.input_value("#student") == "Ada"

        old = reader.tab()
        assert old.entries() == before
        page.bring_to_front()
        reader.start_again()
        old.page.locator(".entry").wait_for(state="detached")
        for tab in (reader, old):
            assert not tab.entries() and tab.page.input_value("#student") == tab.page.input_value("#input") == ""
        old.page.fill("#input", "typed in the old tab")
        old.flush()
        old.page.close()
        reader.reload()
        assert not reader.entries() and page.input_value("#student") == ""
        reader.go(notes)
        assert page.get_by_label("Statements of block 1").input_value().startswith('data "doses.csv"')


def test_a_name_is_corrected_with_a_warning_and_another_gets_none_of_the_work(visit, tmp_path):
    reader = visit("5-your-own-study.html")
    with closing(reader.context):
        page = reader.page

        def rename(name):
            page.get_by_label("Your name").fill(name)
            page.get_by_label("Your name").press("Enter")
            return page.get_by_role("dialog")

        rename("Ada Lovelase")
        reader.run("noise laplace; fit y ~ treatment")
        page.fill("#input", "answer rank 0.0123")  # typed, and not run
        saved = reader.download(page.get_by_role("button", name="Save answer"), tmp_path)
        assert "answer rank 0.0123" in saved.read_text() and "Hand in that file" in reader.wait().inner_text()

        assert "you must answer again" in rename("Ada Lovelace").inner_text()
        page.get_by_role("button", name="Correct my name").click()
        page.locator(".changed").nth(1).wait_for()
        assert "data have been drawn again" in page.locator(".changed").first.inner_text()
        saved = reader.download(page.get_by_role("button", name="Save answer"), tmp_path)
        assert "Ada Lovelace" in saved.read_text() and "`rank` was given for other data" in spoken(reader)

        page.fill("#input", "compare y ~ 1")
        reader.press("Submit")
        assert page.locator(".typed h3").all_inner_texts()[-2:] == ["compare y ~ 1", "submit"]

        assert rename("Bob Byron").get_by_role("button").all_inner_texts() == ["Start afresh", "Cancel"]
        page.get_by_role("button", name="Start afresh").click()
        page.locator(".entry").first.wait_for(state="detached")
        reader.wait()
        assert "nothing to save" in reader.press("Save answer").inner_text()
        assert page.input_value("#student") == "Bob Byron"


def spoken(reader):
    return reader.wait().inner_html().replace("<code>", "`").replace("</code>", "`")


FULL = """{
  const put = IDBObjectStore.prototype.put;
  IDBObjectStore.prototype.put = function (...values) {
    if (!window.roomy) throw new DOMException("", "QuotaExceededError");
    return put.apply(this, values);
  };
}"""
FORBIDDEN = """
for (const name of ["indexedDB", "sessionStorage"]) {
  Object.defineProperty(window, name, { get() { throw new DOMException("", "SecurityError"); } });
}"""


def test_storage_that_is_forbidden_is_named_and_the_page_still_works(visit):
    reader = visit("", script=FORBIDDEN)
    with closing(reader.context):
        assert "does not let the page keep your work" in reader.page.get_by_role("alert").inner_text()
        reader.open(run="y\n1\n2\n6\n")
        assert "3" in reader.run("print mean(y)").inner_text() and len(reader.entries()) == 2


def test_storage_that_is_full_is_named_and_catches_up_once_there_is_room(visit):
    reader = visit("", script=FULL)
    with closing(reader.context):
        reader.run("data sim1")
        assert "has no room to keep your work" in reader.page.get_by_role("alert").inner_text()
        reader.page.evaluate("window.roomy = true")
        reader.run("print mean(y)")
        before = reader.entries()
        assert len(before) == 2 and not reader.page.get_by_role("alert").count()
        reader.reload()
        assert reader.entries() == before


STORING = """(rows) => new Promise((resolve) => {
  const opening = indexedDB.open("lapdsl");
  opening.onupgradeneeded = () => {
    const store = opening.result.createObjectStore("pages");
    for (const [[page, name], value] of rows) store.put(value, [`/my%20course${page}`, name]);
  };
  opening.onsuccess = () => resolve();
})"""


def cells(markup):
    return words(markup[markup.index("<tbody>") : markup.index("</tbody>")])


def returning(visit, release):
    """A reader whose browser holds what a release stored, and those rows by their keys."""
    rows = json.loads((Path(__file__).with_name("released") / release / "storage.json").read_text("utf-8"))
    return visit("", prepare=lambda page: page.evaluate(STORING, rows)), {tuple(key): value for key, value in rows}


def restored(reader, entries, added=0):
    """The page's entries, once each input is seen to be there, with its old output in sight or under the mark."""
    reader.wait()
    shown = reader.page.locator(".entry").all()[added:]
    assert entries and not reader.page.locator(".lapsed").count()
    for old, entry in zip(entries, shown, strict=True):
        assert entry.locator("h3").inner_text() == old["text"]
        earlier = entry.locator("details" if entry.locator(".changed").count() else ".output")
        assert words(earlier.inner_html()).removeprefix("As it was ") == words(old["html"])
    return shown


def shows_edit(reader, text):
    """In its block, or apart if the page has since been rewritten."""
    boxes = reader.page.locator("textarea").evaluate_all("all => all.map((box) => box.value)")
    return any(text in found for found in (*boxes, reader.page.inner_text("main")))


def test_the_work_of_release_0_2_opens_whole(visit):
    reader, stored = returning(visit, "0.2.0")
    with closing(reader.context):
        front, page = reader.page.url, reader.page
        entries = stored["/", "work"]["entries"]
        shown = restored(reader, entries, added=1)
        assert page.input_value("#input") == "summ" and not entries[1]["ok"]
        for index in (3, 4):  # a fit and a comparison under the old default, on the file whose first loading failed
            assert cells(shown[index].locator(".output > .lapdsl-result").inner_html()) == cells(entries[index]["html"])

        reader.go(f"{front}5-your-own-study.html")
        restored(reader, stored["/5-your-own-study.html", "work"]["entries"])
        assert page.input_value("#student") == "Ada Lovelace"

        reader.go(f"{front}tutorial.html")
        assert shows_edit(reader, stored["/tutorial.html", "blocks"][0]["text"])


def test_the_work_of_release_0_3_opens_whole(visit):
    reader, stored = returning(visit, "0.3.0")
    with closing(reader.context):
        front, page = reader.page.url, reader.page
        restored(reader, stored["/", "log"]["entries"])
        assert page.input_value("#input") == "summ" and "16.1" in reader.run("print sum(y)").inner_text()

        reader.go(f"{front}5-your-own-study.html")
        restored(reader, stored["/5-your-own-study.html", "log"]["entries"])
        assert page.input_value("#student") == "Ada Lovelace"

        reader.go(f"{front}tutorial.html")
        (edit,) = stored["/tutorial.html", "edits"].values()
        assert shows_edit(reader, edit["text"])
