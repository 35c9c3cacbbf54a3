import json
from dataclasses import replace

import pandas as pd
import pytest
from samples import Figure, awkward, comparison
from support import codes, error_of

import lapdsl
from lapdsl.interpreter import Interpreter

DATA = "y,g\n1,a\n2,a\n4,a\n7,b\n9,b\n14,b\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(result, name):
    interpreter, said = Interpreter(), []
    interpreter.state = replace(interpreter.state, last=result)
    interpreter.execute(f'save "{name}"', lambda _, result: said.append(result))
    return said[0]


def numbers(results):
    return [(result.kind, result.rows) for result in results if result.kind in ("fit", "compare")]


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("t.csv", "model,deviance"),
        ("t.TSV", "model\tdeviance"),
        ("t.json", '{"kind": "compare"'),
        ("t.md", "**Analysis"),
        ("t.tex", "\\begin"),
        ("t.html", "<!DOCTYPE html>"),
        ("t.txt", "Analysis"),
    ],
)
def test_the_extension_picks_the_form_and_the_notes_survive(tmp_path, name, start):
    said = saved(comparison(), name)
    text = (tmp_path / name).read_text(encoding="utf-8")
    assert text.startswith(start)
    assert ("residuals are wider" in text) != ("scale" in codes(said))


def test_save_print_and_help_keep_the_last_result(tmp_path):
    lapdsl.run('data sim1; save "a.txt"; print "x"; help; seed 1; save "b.json"')
    assert json.loads((tmp_path / "b.json").read_text())["kind"] == "data"


def test_a_picture_is_saved_whole_or_not_at_all(tmp_path):
    saved(awkward(figure=Figure()), "f.png")
    (tmp_path / "g.pdf").write_text("old")
    with pytest.raises(lapdsl.LapError):
        saved(awkward(figure=Figure(drawable=False)), "g.pdf")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"f.png": "picture.png", "g.pdf": "old"}


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ('save "a.csv"', "no result"),
        ('save "a.lap"', "no statement has run"),
        ("data sim1; save a.csv", "in quotes"),
        ('data sim1; save "a.pptx"', "`.csv`"),
        ('data sim1; save "a.png"', "`plot`"),
        ('data sim1; where y > 0; save "a.csv"', "no table"),
        ('data sim1; save "no/a.csv"', "no folder"),
    ],
)
def test_refusals(tmp_path, script, said):
    assert said in error_of(script).message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("target", ["s.lap", "in/s.lap", "out/deep/s.lap"])
@pytest.mark.parametrize("loading", ["", 'data "in/d.csv"', 'source "in/load.lap"'])
def test_a_saved_session_gives_the_same_results_from_anywhere(tmp_path, monkeypatch, target, loading):
    (tmp_path / "in").mkdir()
    (tmp_path / "out/deep").mkdir(parents=True)
    (tmp_path / "in/d.csv").write_text(DATA)
    (tmp_path / "in/load.lap").write_text('data "d.csv"')
    session = lapdsl.Session(None if loading else "in/d.csv")
    results = session.run(f'{loading}\nseed 3; help; m <- fit y ~\n g; save "t.csv"')
    with pytest.raises(lapdsl.LapError):
        session.run("let y = -y; fit y ~ nope")
    results += session.run(f'compare y ~ 1; save "{target}"')
    script = (tmp_path / target).read_text()
    assert not any(word in script for word in ("save", "help", "nope", "source", str(tmp_path)))
    monkeypatch.chdir(tmp_path / "out")
    assert numbers(lapdsl.run(f'source "../{target}"')) == numbers(results) != []


def test_a_bundled_set_is_saved_by_name(tmp_path):
    lapdsl.run('where y > 0; save "s.lap"', "sim1")
    assert (tmp_path / "s.lap").read_text() == "noise auto\ndata sim1\nwhere y > 0\n"


@pytest.mark.parametrize("levels", [["lo", "hi"], ["NA", "02"], ['"a", b', " c"], ["2", "1"]])
def test_a_frame_is_saved_inline(levels):
    frame = pd.DataFrame(
        {
            "y": [0.1 + 0.2, 2, 1e-7, 7, 9, 14, None],
            "the group": pd.Categorical(levels * 3 + [None], [*levels, "unused"]),
            "ok": [True, True, False, False, True, False, True],
        }
    )
    results = lapdsl.run('noise normal; fit y ~ `the group` + ok; save "s.lap"', frame)
    assert numbers(lapdsl.run('source "s.lap"')) == numbers(results) != []


def test_a_frame_that_no_script_can_spell_is_refused():
    assert "load it from a file" in error_of('save "s.lap"', {"g": ['it\'s "x"', "b"]}).message
