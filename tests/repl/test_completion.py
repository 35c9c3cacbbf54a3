import pytest

from lapdsl.interpreter import Interpreter
from lapdsl.repl.completion import complete
from lapdsl.repl.context import context_at
from lapdsl.repl.lines import goes_on
from lapdsl.repl.status import fitted_to, status_of
from lapdsl.syntax.tokens import scan

SETUP = '''data """
y,dose,body mass,sex
1,1,5,f
2,2,3,m
4,3,8,f
8,4,1,m
3,5,2,f
"""
where y > 0; full <- fit y ~ sex'''


@pytest.fixture(scope="module")
def state():
    interpreter = Interpreter()
    interpreter.execute(SETUP, lambda *_: None)
    return interpreter.state


def completed(text, state, **options):
    return [text[: len(text) - choice.replaces] + choice.text for choice in complete(text, state, **options)]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("", {"slot": "statement"}),
        ("fit y ~ a; co", {"slot": "statement", "prefix": "co"}),
        ("m <- f", {"slot": "statement", "assigning": True}),
        ("fit y ~ a +\n b", {"slot": "argument", "statement": "fit", "prefix": "b"}),
        ("fit y ~ a ", {"slot": "option", "names": ("y", "a")}),
        ("compare m test=r", {"slot": "value", "option": "test", "prefix": "r"}),
        ("power n=[1, 2], ", {"slot": "option", "given": ("n",)}),
        ("fit y ~ poly(x, degree=2) + ", {"slot": "argument", "given": ()}),
        ('where g %in% c("a", "b', {"compared": "g", "quote": '"', "prefix": "b"}),
        ("estimate 2 * coef(", {"function": "coef"}),
        ("fit y ~ a # ", {"slot": "nothing"}),
        ('data """y\n', {"slot": "nothing"}),
    ],
)
def test_context(text, wanted):
    context = context_at(text)
    assert {key: getattr(context, key) for key in wanted} == wanted


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("comp", ["compare"]),
        ("m <- ", ["m <- fit", "m <- step"]),
        ("fit y ~ dos", ["fit y ~ dose"]),
        ("fit y ~ log(BO", ["fit y ~ log(`body mass`"]),
        ("fit y ~ `body m", ["fit y ~ `body mass`"]),
        ("fit y ~ pol", ["fit y ~ poly("]),
        ("fit y ~ dose con", ["fit y ~ dose contrasts="]),
        ("fit y ~ dose contrasts=h", ["fit y ~ dose contrasts=helmert"]),
        ("fit y ~ dose contrasts=sum con", []),
        ("fit y ~ dose weights=d", ["fit y ~ dose weights=dose"]),
        ("summary f", ["summary full"]),
        ("compare y ~ 1, fu", ["compare y ~ 1, full"]),
        ("compare y ~ fu", []),
        ("where sex == ", ['where sex == "f"', 'where sex == "m"']),
        ("where sex %in% ['f', 'm", ["where sex %in% ['f', 'm'"]),
        ('factor sex ref="m', ['factor sex ref="m"']),
        ("let z = 2 * dos", ["let z = 2 * dose"]),
        ("let z = dos", ["let z = dose"]),
        ("estimate 2 * ", ["estimate 2 * coef("]),
        ('estimate coef("s', ['estimate coef("sexm"']),
        ("let dos", ["let dose="]),
        ("anova type=", ["anova type=1", "anova type=2", "anova type=3"]),
        ("predict full sex=", ['predict full sex="f"', 'predict full sex="m"']),
        ("noise lap", ["noise laplace"]),
        ("noise fr", ["noise from"]),
        ("noise from y, dos", ["noise from y, dose"]),
        ("noise from dose meth", ["noise from dose method="]),
        ("help noise ", ["help noise from"]),
        ("data peng", ["data penguins"]),
        ("help formu", ["help formulas"]),
        ("anova(fu", ["anova(full"]),
        ("nonsense ", []),
    ],
)
def test_choices(state, text, wanted):
    assert completed(text, state) == wanted


def test_paths(state, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my runs").mkdir()
    for name in ("a.csv", ".hidden", "\x1b[2J"):
        (tmp_path / "my runs" / name).touch()
    assert completed("data my", state) == ['data "my runs/']
    assert completed('data "my runs/', state) == ['data "my runs/a.csv"']
    assert completed('data "my', state, files=False) == []


def test_roles():
    tokens = [(token.role, token.text) for token in scan('m <- fit log(y) ~ 1 w="a" # c') if token.role != "space"]
    roles = "target operator statement function bracket name bracket operator number option operator string comment"
    assert [role for role, _ in tokens] == roles.split()


def test_when_enter_goes_on():
    assert all(map(goes_on, ["fit y ~", "fit y ~ (a\n+ b", 'data """y\n1\n']))
    assert not any(map(goes_on, ["", "fit y ~ a", "fit y ~ (a\n", "fit y ~ )", "fit y ~ a # +"]))
    assert not goes_on("hint (", commands=["hint"])


def test_the_toolbar_keeps_the_start_of_each_part(state):
    parts = status_of(state)
    assert parts[1:] == ["where y > 0", "auto", "full: y ~ sex"]
    for width in range(30, 90):
        line = fitted_to(parts, width)
        assert len(line) <= width
        assert [shown[:2] for shown in line.split(" | ")] == [part[:2] for part in parts]
