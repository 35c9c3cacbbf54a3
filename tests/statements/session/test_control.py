import pytest
from support import column, error_of, last

import lapdsl
from lapdsl.interpreter import Interpreter
from lapdsl.runtime import manual
from lapdsl.runtime.state import State
from lapdsl.statements import declarations


def test_seed_restarts_the_streams():
    interpreter = Interpreter()
    interpreter.state = State(streams=3)
    interpreter.execute("seed 42", lambda *_: None)
    assert (interpreter.state.seed, interpreter.state.streams) == (42, 0)


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("seed 1.5", "whole number"),
        ("seed -1", "at least 0"),
        ("data sim1; m <- fit y ~ 1; print m", "`summary m`"),
        ('source "none.lap"', "no file"),
        ("help comapre", "did you mean `compare`"),
        ("help gls", "spread=group"),
        ("help sheet", "`help data`"),
    ],
)
def test_errors(script, said):
    assert said in error_of(script).message


def test_source_runs_in_the_session_and_cites_its_own_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scripts = {"a": "data sim1", "bad": "\nlet z = nope", "loop": 'source "loop.lap"', "end": "quit"}
    for name, text in scripts.items():
        (tmp_path / f"{name}.lap").write_text(text, encoding="utf-16")
    assert last('source "a.lap"; data').info["n"] == 40
    error = error_of('source "a.lap"; source "bad.lap"')
    assert (error.file, error.line) == ("bad.lap", 2)
    assert "source itself" in error_of('source "loop.lap"').message
    assert lapdsl.run('source "end.lap"; print "late"') == []


def test_help_lists_every_statement():
    assert sorted(column(last("help"), "statement")) == list(declarations())


@pytest.mark.parametrize("name", declarations())
def test_help_shows_options_and_the_example(name):
    declaration, text = declarations()[name], str(last(f"help {name}"))
    assert text.startswith(f"{name}: ")
    assert all(f"  {option}=" in text for option in declaration.options)
    assert declaration.example.split()[-1] in text


def test_help_topics():
    for name, article in manual.topics().items():
        assert str(last(f"help {name}")).startswith(article.title)
    assert "a + b + a:b" in str(last("help(formula)"))
