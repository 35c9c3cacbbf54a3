"""The offline site, driven in Chromium."""

import csv
import json
import re

import pytest
from browsing import natively, words
from support import ROOT, close, last

import lapdsl
from lapdsl.cli import main
from lapdsl.report.page import highlighted
from lapdsl.site.build import default_sources
from lapdsl.teaching.exercises.file import course, load
from lapdsl.teaching.pages.markdown import blocks_in

pytestmark = pytest.mark.xdist_group("browser")  # so that the site is built once

DATA, README_SCRIPT = re.search(r'scripts/run -d (\w+) -e "(.*)"', (ROOT / "README.md").read_text("utf-8")).groups()
README = f"data {DATA}; {README_SCRIPT}"
TUTORIAL = [block.text for block in blocks_in(default_sources()[0].read_text("utf-8"))]
STUDENT = "<b>Zoë</b> =1+1"


@pytest.fixture(scope="module")
def front(visit):
    return visit("")


@pytest.fixture
def prompt(front):
    """The front page with no work on it. It stays loaded, since Python is slow to start."""
    front.wait()
    front.start_again()
    return front


def test_the_site_is_small(folder):
    assert sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) <= 25e6


def test_the_readmes_command_gives_the_native_numbers(prompt, tmp_path):
    shown = words(prompt.run(README).inner_html())
    assert "18.748" in shown and shown == natively(README)
    assert "Analysis of generalized deviance" in prompt.page.get_by_role("status").text_content()
    saved = prompt.download(prompt.run('save "table.json"').get_by_role("link"), tmp_path)
    assert json.loads(saved.read_text())["rows"] == close(last(README).rows, rel=1e-10)
    assert any(address.endswith(".whl") for address in prompt.requests)  # the worker's requests are seen too


def test_the_examples_run_and_one_draws(prompt):
    for label in prompt.page.locator(".examples button").all_inner_texts():
        prompt.press(label)
    assert prompt.page.locator(".entry").count() == 3 and not prompt.page.locator(".fault").count()
    plot = prompt.page.get_by_role("img", name="body_mass_g against flipper_length_mm")
    assert plot.bounding_box()["height"] > 200 and plot.locator("g > path").count() > 300


def test_an_error_shows_its_place_and_what_the_browser_lacks(prompt):
    output = prompt.run("data sim1\nfit y ~ treatmnt")
    assert "Error at line 2, column 9" in output.inner_text() and output.locator("mark").inner_text() == "treatmnt"
    lacking = prompt.run(README + '; plot to="a.png"').locator(".fault").inner_text()
    assert "needs matplotlib, which lapdsl does not have in a browser" in lacking and ".svg" in lacking


def test_the_keyboard_completes_continues_recalls_and_leaves(prompt):
    page, box = prompt.page, prompt.page.get_by_label("Statements")
    prompt.run("data sim1")
    box.press_sequentially("fit y ~")
    box.press("Enter")
    page.wait_for_function("() => document.getElementById('input').value.endsWith('\\n')")
    box.press_sequentially("tre")
    page.get_by_role("option", name="treatment").wait_for()
    box.press("Tab")
    box.press("Enter")
    page.locator(".entry").nth(1).get_by_text("treatmentL").wait_for()
    for key, text in (("ArrowUp", "fit y ~\ntreatment"), ("ArrowUp", "data sim1"), ("ArrowDown", "fit y ~\ntreatment")):
        box.press(key)
        assert box.input_value() == text
    box.press("Tab")
    assert page.locator(":focus").inner_text() == "Run"


def test_enter_twice_runs_an_input_once(prompt):
    prompt.page.fill("#input", "seed 1")
    twice = "(box) => [1, 2].forEach(() => box.dispatchEvent(new KeyboardEvent('keydown', {key: 'Enter'})))"
    prompt.page.locator("#input").evaluate(twice)
    prompt.page.locator(".entry").first.wait_for()
    prompt.wait()
    assert prompt.page.locator(".entry").count() == 1


def test_the_colours_are_those_of_a_report(prompt):
    code = "\n".join([*TUTORIAL, 'm <- fit log(y) ~ a +\n  b # why; not\nwhere g == "x;#"; let z = 1.5e-3'])
    prompt.page.fill("#input", code)
    spans = r'<span class="(statement|option|function|string|number|comment)">(.*?)</span>'
    expected = re.findall(spans, highlighted(code).replace("&quot;", '"'))
    assert len(expected) > 20 and re.findall(spans, prompt.page.inner_html(".editor pre")) == expected


def test_stop_keeps_the_work(prompt):
    prompt.run(README)
    loads = len(prompt.requests)
    prompt.start("noise normal; noise laplace; fit y ~ treatment; compare y ~ 1 test=bootstrap draws=10000000")
    prompt.page.locator("#doing").get_by_text("of 10,000,000").wait_for()
    # The work must notice Stop by itself. The timer that ends a deaf worker could fire first on a busy machine.
    prompt.page.evaluate("() => { window.timer = setTimeout; window.setTimeout = () => 0 }")
    try:
        assert "Interrupted" in prompt.press("Stop").inner_text()
    finally:
        prompt.page.evaluate("() => { window.setTimeout = window.timer }")
    assert "18.748" in prompt.run("compare y ~ 1").inner_text()
    assert not [address for address in prompt.requests[loads:] if address.endswith(".wasm")]


def test_an_opened_file_stays_text_and_outlasts_a_reload_and_a_lost_worker(prompt):
    rows = [f"{level},{value}" for value, level in enumerate(["=1+1", "<img src=x onerror=alert(1)>"] * 4)]
    table = {"name": "<i>é.csv", "mimeType": "text/csv", "buffer": "\n".join(["<b>x</b>,y", *rows]).encode()}
    with prompt.page.expect_file_chooser() as chooser:
        prompt.press("Open a CSV")
    chooser.value.set_files(table)
    prompt.page.get_by_text("8 rows").first.wait_for()
    prompt.run("noise normal; fit y ~ `<b>x</b>`; means `<b>x</b>`; plot")
    prompt.run("fit y ~ `<b>no</b>`")
    prompt.page.fill("#input", "half typed")
    before = prompt.page.inner_text("#log")
    assert all(text in before for text in ("<i>é.csv", "<b>x</b>", "=1+1", "<img src=x", "<b>no</b>"))
    assert not prompt.page.locator("#log, #state, #spoken").locator("b, i, img").count()

    prompt.reload()
    prompt.wait()
    assert prompt.page.inner_text("#log") == before and prompt.page.input_value("#input") == "half typed"

    prompt.page.workers[-1].evaluate("() => { self.onmessage = null }")  # as deaf as one in a loop that never asks
    prompt.start("noise laplace")
    assert "Interrupted" in prompt.press("Stop").inner_text()
    assert "Analysis of variance" in prompt.run("compare y ~ 1").inner_text()


def test_typing_leaves_the_page_where_it_is_and_a_download_comes_into_sight(prompt):
    for _ in range(3):
        prompt.run(README)
    link = prompt.run('plot height=8 to="tall.svg"').get_by_role("link").bounding_box()
    assert 0 < link["y"] < prompt.page.locator("#prompt").bounding_box()["y"] - link["height"]
    prompt.page.focus("#input")
    prompt.page.evaluate("scrollTo(0, 200)")
    prompt.page.keyboard.type("fit y")
    prompt.page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    assert prompt.page.input_value("#input") == "fit y" and prompt.page.evaluate("scrollY") == 200


def test_a_phone_keeps_the_p_value_in_sight_and_says_that_there_is_more(prompt):
    output = prompt.run(README + " test=exact draws=99")
    prompt.page.set_viewport_size({"width": 360, "height": 700})
    try:
        frame = output.locator(".wide").last
        assert "Scroll sideways" in frame.evaluate("(frame) => getComputedStyle(frame, '::after').content")
        cell = frame.locator(".p").last
        assert cell.inner_text() == "0.0100" and cell.evaluate("(cell) => cell.getBoundingClientRect().right") <= 360
    finally:
        prompt.page.set_viewport_size({"width": 1200, "height": 800})


def test_files_that_are_opened_later_leave_the_data_alone(prompt):
    assert "3 rows" in prompt.open(doses="id,y\n1,1\n2,2\n3,6\n").inner_text()
    prompt.run("where y > 1")
    prompt.open(ages="id,age\n1,30\n2,40\n3,60\n", sexes="id,sex\n1,f\n2,m\n3,f\n")
    assert "50" in prompt.run('join "ages.csv" by=id; join "sexes.csv" by=id; print mean(age)').inner_text()
    assert "doses.csv (3 rows) · where y > 1" in prompt.page.inner_text("#state")
    prompt.press("Work on ages.csv")
    assert prompt.page.inner_text("#state").startswith("ages.csv")


def test_the_tutorial_runs_on_a_phone_with_the_native_numbers(visit):
    reader = visit("tutorial.html", width=360)
    reader.press(f"Run block {len(TUTORIAL)}")
    session = lapdsl.Session()
    shown = [words(output.inner_html()) for output in reader.page.locator(".output").all()]
    assert shown == [natively(block, session) for block in TUTORIAL]
    assert reader.page.evaluate("document.documentElement.scrollWidth") == 360
    reader.context.close()


def test_a_block_is_edited_and_runs_after_those_above_it(visit):
    reader = visit("notes.html#embed")
    assert not reader.page.locator("header").is_visible()
    for _ in range(2):  # a second run does not double y again
        assert float(reader.press("Run block 2").get_by_role("cell").nth(2).inner_text()) == 6
    reader.page.get_by_label("Statements of block 1").fill('data "doses.csv"; noise laplace')
    assert float(reader.press("Run block 2").get_by_role("cell").nth(2).inner_text()) == 4
    reader.reload()
    reader.page.get_by_role("button", name="Undo my edits to block 1").click()
    assert reader.page.get_by_label("Statements of block 1").input_value().endswith("noise normal")
    assert reader.page.locator(".stale").count() == 2
    reader.start_again()
    reader.page.locator(".output:not(:empty)").first.wait_for(state="detached")
    reader.context.close()


@pytest.mark.parametrize("path", course(), ids=lambda path: path.stem)
def test_an_exercise_is_solved_there_and_marked_here(visit, path, tmp_path):
    exercise, reader = load(path), visit(f"{path.stem}.html")
    reader.page.get_by_label("Your name").fill(STUDENT)
    assert "Hint 1" in reader.press("Hint").inner_text()
    assert "Not yet" in reader.press("Submit").inner_text()
    for part in exercise.parts:
        if part.solution.text.strip():
            assert not reader.run(part.solution.text).locator(".fault").count()
    assert f"Solved: {exercise.points:g} of {exercise.points:g}." in reader.press("Submit").inner_text()
    answer = reader.download(reader.page.get_by_role("button", name="Save answer"), tmp_path)
    assert not reader.page.locator("#log b").count()
    reader.context.close()

    assert main(["grade", str(path), str(answer), "--to", str(tmp_path / "marks.csv")]) == 0
    (row,) = csv.DictReader((tmp_path / "marks.csv").read_text("utf-8-sig").splitlines())
    assert (row["signed"], float(row["points"]), row["same_data"].lower()) == (STUDENT, exercise.points, "true")


def test_a_page_that_cannot_load_says_so(visit, folder):
    wasm = folder / "assets" / "runtime" / "pyodide.asm.wasm"
    aside = wasm.rename(wasm.with_name("aside"))
    try:
        reader = visit("")
        reader.page.locator("#activity").get_by_text("pyodide.asm.wasm could not be fetched").wait_for()
    finally:
        aside.rename(wasm)
    reader.start("data sim1")
    reader.page.locator("#log").get_by_text("This was not run").wait_for()
    reader.page.goto((folder / "index.html").as_uri())
    assert "must come from a web server" in reader.page.inner_text("#activity")
