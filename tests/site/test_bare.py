"""The course and the tutorial need only what a browser has: the site's own archive, and NumPy."""

import json
import re
import subprocess
import sys
import zipfile
from base64 import b64decode, b64encode
from io import BytesIO

import pytest
from browsing import natively, words

import lapdsl
from lapdsl.site import build, runtime
from lapdsl.teaching.exercises.file import course, load
from lapdsl.teaching.pages.markdown import blocks_in

BARE = """
import json, sys, threading

class Absent:
    def find_spec(self, name, *_):
        shipped = "lapdsl", "numpy", "lark", "tabulate", "charset_normalizer", "markdown_it", "mdurl"
        if name.partition(".")[0] not in (*sys.stdlib_module_names, *shipped):
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Absent())
sys.path.insert(0, sys.argv[1])
threading.Thread.start = None
from lapdsl import extras
assert extras.__file__.startswith(sys.argv[1])
extras.IN_BROWSER, extras.is_installed = True, lambda package: False
from lapdsl.site.desk import Desk

desk = Desk(lambda *_: None, lambda: False)
for request in sys.stdin:
    print(desk.reply(request), flush=True)
"""
PENGUINS = "data penguins; fit body_mass_g ~ species + sex; "
MORE = [
    "data h19; noise laplace p=75.53; fit CpG13 ~ parity + (1 | row); compare CpG13 ~ 1",
    "data penguins; noise normal; fit body_mass_g ~ sex + (1 | species); anova; confint; means sex",
    PENGUINS + "compare . ~ . - sex test=robust",
    PENGUINS + "means species pairs=true; plot",
    "data sim1; fit y ~ treatment; check; explain; plot residuals",
    'data sim1; fit y ~ treatment; plot to="fit.svg"',
]


def packed(files):
    return {name: b64encode(text.encode()).decode() for name, text in files.items()}


def downloads(reply):
    return {name: b64decode(text) for name, text in re.findall('download="(.*?)" href=".*?,(.*?)"', reply["html"])}


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    folder = tmp_path_factory.mktemp("program")
    zipfile.ZipFile(BytesIO(runtime.program())).extractall(folder)
    command = ["env", "LAPDSL_FAST=1", f"TMPDIR={folder}", sys.executable, "-c", BARE, str(folder)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as desk:

        def ask(method, **arguments):
            print(json.dumps([method, {"width": 600, **arguments}]), file=desk.stdin, flush=True)
            return json.loads(desk.stdout.readline())

        yield ask


def test_the_tutorial_gives_the_same_in_one_session_as_block_by_block(ask):
    ask("open", files={})
    blocks = blocks_in(build.default_sources()[0].read_text("utf-8"))
    assert len(blocks) > 3
    for block in blocks:
        shown = words(ask("run", text=block.text)["html"])
        table = words(lapdsl.run(block.text)[-1]._repr_html_()).partition(" Note [")[0]
        assert table and table in shown


def test_the_archive_holds_each_requirement_that_a_page_can_use(tmp_path):
    zipfile.ZipFile(BytesIO(runtime.program())).extractall(tmp_path)
    code = "import charset_normalizer, lark, markdown_it, tabulate; print(markdown_it.MarkdownIt().render('*a*'))"
    done = subprocess.run([sys.executable, "-E", "-S", "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "<em>a</em>" in done.stdout, done.stderr


@pytest.mark.parametrize("script", MORE)
def test_the_numbers_are_the_same(ask, script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ask("open", files={})
    assert words(ask("run", text=script)["html"]).removesuffix(" Download fit.svg") == natively(script)


@pytest.mark.parametrize("path", course(), ids=lambda path: path.stem)
def test_an_exercise_can_be_solved(ask, path):
    (page,) = build.pages_of([path], "all", print)
    assert ask("open", files=page.settings["files"], exercise=page.settings["exercise"], student="Ada")["ok"]
    for part in load(path).parts:
        reply = ask("run", text=part.solution.text)
        assert reply["ok"], reply["spoken"]
    assert "Solved" in ask("run", text="submit")["spoken"]


def test_a_statement_that_needs_more_says_so(ask):
    ask("open", files={"book.xlsx": "0M8R4A=="})
    reply = ask("run", text='data "book.xlsx"')
    assert not reply["ok"] and "does not have in a browser; save the sheet as CSV" in reply["spoken"]


def test_no_message_speaks_of_a_terminal(ask):
    ask("open", files={})
    assert ask("run", text='data "none.csv"')["spoken"].endswith('"none.csv" among those that this page has opened')
    keys = ask("run", text="help keys")["html"]
    assert "Shift-Enter" in keys and "Ctrl-D" not in keys


@pytest.mark.parametrize("place", ["", "~/", "../", "/", "results/"])
def test_a_file_comes_as_a_download_wherever_it_is_saved(ask, place):
    ask("open", files={})
    reply = ask("run", text=f'data sim1; plot y ~ treatment to="{place}a.svg"; save "{place}a.json"')
    files = downloads(reply)
    assert list(files) == ["a.json", "a.svg"] and json.loads(files["a.json"])["info"]["path"] == f"{place}a.svg"


def test_a_saved_script_reads_each_version_of_a_file_and_names_them(ask, tmp_path, monkeypatch):
    ask("open", files={})
    for values in ("1\n2\n6", "10\n20\n60"):
        ask("receive", files=packed({"run.csv": f"y\n{values}\n"}))
        assert ask("run", text='data "run.csv"; noise normal; fit y ~ 1')["ok"]
    reply = ask("run", text='save "s.lap"')
    needs = "This script needs `earlier1/run.csv` and `run.csv` beside it."
    assert needs in reply["spoken"] and downloads(reply)["s.lap"].decode().startswith(f"# {needs}\n")
    zipfile.ZipFile(BytesIO(downloads(reply)["s.lap.zip"])).extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    fits = [result for result in lapdsl.run('source "s.lap"') if result.kind == "fit"]
    assert [fit.rows[0]["estimate"] for fit in fits] == pytest.approx([3, 30])


MATRIX = packed({"s.csv": "id,g\na,u\nb,u\nc,u\nd,v\ne,v\nf,v\n", "m.csv": "site,a,b,c,d,e,f\ns1,1,2,4,3,7,9\n"})
SHUFFLED = "data sim1; noise laplace; fit y ~ treatment; compare y ~ 1 test=permutation draws=99"
SCANNED = 'data "s.csv"; noise normal; scan "m.csv" ~ g id=id to="hits.csv"'


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (SHUFFLED, "explain"),
        (SHUFFLED, "methods"),
        (SCANNED, "methods"),
        (SHUFFLED, 'save "a.json"'),
        (SHUFFLED, 'simulate; print mean(y); save "s.lap"'),
        (SHUFFLED + "; plot", "plot residuals"),
        (SCANNED, "take s1; describe"),
        (SCANNED, 'save data "m.csv"'),
        (SCANNED, 'data "hits.csv"'),
    ],
)
def test_a_resumed_session_goes_on_as_the_first_would_have(ask, before, after):
    ask("open", files=MATRIX)
    first = ask("run", text=before)
    assert first["ok"] and not first["resumed"]
    expected = ask("run", text=after)["html"]
    ask("open", files=MATRIX)
    written = {name: b64encode(content).decode() for name, content in downloads(first).items()}
    again = ask("run", text=before, memo=first["memo"], written=written)
    assert again["resumed"] and "Pr(" not in again["html"]
    assert ask("run", text=after)["html"].partition("\n<p><a ")[0] == expected.partition("\n<p><a ")[0]


@pytest.mark.parametrize("other", [{"program": "newer"}, {"files": packed({"a.csv": ""})}, {"text": "seed 7"}])
def test_nothing_is_skipped_once_anything_before_it_differs(ask, other):
    ask("open", files={})
    memo = ask("run", text=SHUFFLED)["memo"]
    ask("open", files=other.get("files", {}), program=other.get("program", ""))
    if "text" in other:
        ask("run", text=other["text"])
    again = ask("run", text=SHUFFLED, memo=memo)
    assert not again["resumed"] and "D_gen" in again["html"]


def test_saving_says_what_is_not_in_the_answer(ask):
    (page,) = build.pages_of([course()[4]], "none", print)
    ask("open", files=page.settings["files"], exercise=page.settings["exercise"], student="Ada")
    for text in ("fit y ~ 1", "restart", "data sim2; fit y ~ treatment"):
        assert ask("run", text=text)["ok"]
    said = ask("answer")["spoken"]
    assert "`rank` has no answer yet" in said and "not in the answer: `fit y ~ 1`" in said
    assert "`data sim2` replaced the exercise's data" in said
    assert said in ask("run", text='submit "../Ada.lap"')["spoken"]
    for text in ("restart", "fit y ~ 1; fit y ~ treatment; answer rank 0.01"):
        ask("run", text=text)
    assert ask("answer")["spoken"] == ""


def test_a_scan_needs_no_threads(ask):
    ask("open", files=MATRIX)
    reply = ask("run", text=SCANNED)
    assert reply["ok"] and "s1" in reply["html"], reply["spoken"]


def test_a_file_that_excel_saved_is_read_without_compiled_modules(ask):
    ask("open", files={"excel.csv": b64encode("Größe;y\r\nµ;1\r\n".encode("cp1252")).decode()})
    reply = ask("run", text='data "excel.csv"')
    assert reply["ok"] and "Größe" in words(reply["html"]), reply["spoken"]
    assert not [name for name in zipfile.ZipFile(BytesIO(runtime.program())).namelist() if name.endswith(".so")]
