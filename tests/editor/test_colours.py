"""The TextMate grammar and the Pygments lexer, against the declarations and against each other."""

import json
import re
import tomllib
from importlib.metadata import EntryPoint

import pygments
import pytest
from pygments.formatters import HtmlFormatter
from pygments.token import Comment, Keyword, Name, Number, String
from support import ROOT

from lapdsl.editor.textmate import grammar
from lapdsl.statements import declarations

STORED = (ROOT / "grammar" / "lap.tmLanguage.json").read_text(encoding="utf-8")
SCOPES = {
    Keyword: "keyword.control",
    Comment.Single: "comment",
    String: "string",
    Number: "constant.numeric",
    Name.Attribute: "variable.parameter",
    Name.Variable: "variable.other",
    Name.Function: "support.function",
}
AWKWARD = '''data """a,b # no comment
fit,2"""; größe = fit `body mass` ~ data + x2 + poly(
  step, 2) weights=.5e-3  # fit "this"
fitted; noise from e1 by=id; save data 'a#b.csv'
where g == "a"; `my model` <- fit y ~ from
'''


@pytest.fixture(scope="module")
def lexer():
    """Loaded as Pygments loads it, from the entry point."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return EntryPoint("lap", project["entry-points"]["pygments.lexers"]["lap"], "pygments.lexers").load()()


def textmate_scopes(text):
    """Each character's scope by TextMate's method: line by line, the rule that matches first, and a stack of spans."""
    rules, scopes = json.loads(STORED), []
    stack = [rules]
    for line in text.splitlines(keepends=True):
        own, at = [stack[-1].get("name", "")] * len(line), 0
        while True:
            top = stack[-1]
            tried = [{"match": top["end"], "closes": True}] if "end" in top else []
            for rule in top.get("patterns", []):
                tried += rules["repository"][rule["include"][1:]]["patterns"] if "include" in rule else [rule]
            found = [(re.compile(rule.get("match") or rule["begin"]).search(line, at), rule) for rule in tried]
            match, rule = min((each for each in found if each[0]), key=lambda each: each[0].start(), default=(None, {}))
            if match is None:
                break
            at = match.end()
            for group, scope in {"0": top if "closes" in rule else rule, **rule.get("captures", {})}.items():
                start, end = match.span(int(group))
                own[start:end] = [scope.get("name", "")] * (end - start)
            stack = stack[:-1] if "closes" in rule else [*stack, rule] if "begin" in rule else stack
            own[at:] = [stack[-1].get("name", "")] * (len(line) - at)
        scopes += own
    return scopes


def test_the_stored_grammar_is_current():
    assert grammar() == STORED, "run: python scripts/make_reference.py"


def test_both_colour_the_name_of_every_statement(lexer):
    for name in declarations():
        text = f"{name} x\n"
        assert [word for kind, word in lexer.get_tokens(text) if kind is Keyword] == name.split()
        assert textmate_scopes(text).count("keyword.control.lap") == len(name)


def test_the_two_agree_on_every_example(lexer):
    for text in (AWKWARD, *(each.example for each in declarations().values())):
        scopes = textmate_scopes(text)
        for start, kind, word in lexer.get_tokens_unprocessed(text):
            for scope in scopes[start : start + len(word.strip())]:
                coloured_as = [other for other, prefix in SCOPES.items() if scope.startswith(prefix)]
                assert coloured_as == ([kind] if kind in SCOPES else []), (word, text)


def test_a_column_may_have_a_statements_name(lexer):
    keywords = [word for kind, word in lexer.get_tokens(AWKWARD) if kind is Keyword]
    assert keywords == ["data", "fit", "noise", "from", "save", "data", "where", "fit"]


def test_pygments_writes_an_unfinished_script_whole(lexer):
    text = 'lm(y ~ x) § fit ( "open\n'
    assert "".join(word for _, word in lexer.get_tokens(text)) == text
    assert '<span class="nf">lm</span>' in pygments.highlight(text, lexer, HtmlFormatter())


def test_the_extension_for_vs_code_names_files_that_are_there():
    contributes = json.loads((ROOT / "grammar" / "package.json").read_text(encoding="utf-8"))["contributes"]
    (language,), (colours,) = contributes["languages"], contributes["grammars"]
    assert json.loads((ROOT / "grammar" / colours["path"]).read_bytes())["scopeName"] == colours["scopeName"]
    assert json.loads((ROOT / "grammar" / language["configuration"]).read_bytes())["comments"] == {"lineComment": "#"}
