"""The course and the tutorial need only what a browser has: the site's own archive, and NumPy."""

import json
import subprocess
import sys
import zipfile
from base64 import b64encode
from io import BytesIO

import pytest
from browsing import natively, words

import lapdsl
from lapdsl.site import build, runtime
from lapdsl.teaching.exercise import course, load
from lapdsl.teaching.pages import Block, split

BARE = """
import json, sys, threading

class Absent:
    def find_spec(self, name, *_):
        shipped = "lapdsl", "numpy", "lark", "tabulate", "charset_normalizer"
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
    for block in split(build.default_sources()[0].read_text("utf-8")):
        if isinstance(block, Block):
            shown = words(ask("run", text=block.text)["html"])
            table = words(lapdsl.run(block.text)[-1]._repr_html_()).partition(" Note [")[0]
            assert table in shown


@pytest.mark.parametrize("script", MORE)
def test_the_numbers_are_the_same(ask, script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ask("open", files={})
    assert words(ask("run", text=script)["html"]).removesuffix(" Download fit.svg") == natively(script)


@pytest.mark.parametrize("path", course(), ids=lambda path: path.stem)
def test_an_exercise_can_be_solved(ask, path):
    (page,) = build.pages_of([path], False, print)
    assert ask("open", files=page.settings["files"], exercise=page.settings["exercise"], student="Ada")["ok"]
    for part in load(path).parts:
        reply = ask("run", text=part.solution.text)
        assert reply["ok"], reply["spoken"]
    assert "Solved" in ask("run", text="submit")["spoken"]


def test_a_statement_that_needs_more_says_so(ask):
    ask("open", files={"book.xlsx": "0M8R4A=="})
    reply = ask("run", text='data "book.xlsx"')
    assert not reply["ok"] and "which lapdsl does not have in a browser" in reply["spoken"]


def test_a_scan_needs_no_threads(ask):
    files = {"samples.csv": b"id,g\na,u\nb,u\nc,u\nd,v\ne,v\nf,v\n", "m.csv": b"site,a,b,c,d,e,f\ns1,1,2,4,3,7,9\n"}
    ask("open", files={name: b64encode(content).decode() for name, content in files.items()})
    reply = ask("run", text='data "samples.csv"; noise normal; scan "m.csv" ~ g id=id')
    assert reply["ok"] and "s1" in reply["html"], reply["spoken"]


def test_a_file_that_excel_saved_is_read_without_compiled_modules(ask):
    ask("open", files={"excel.csv": b64encode("Größe;y\r\nµ;1\r\n".encode("cp1252")).decode()})
    reply = ask("run", text='data "excel.csv"')
    assert reply["ok"] and "Größe" in words(reply["html"]), reply["spoken"]
    assert not [name for name in zipfile.ZipFile(BytesIO(runtime.program())).namelist() if name.endswith(".so")]
