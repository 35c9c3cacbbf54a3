"""The words that `help`, completion and the reference page share, drawn from the statements' declarations."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from lapdsl.extras import IN_BROWSER
from lapdsl.runtime.declare import Declaration, Topic
from lapdsl.runtime.options import Option
from lapdsl.syntax.r_habits import NEAREST

if TYPE_CHECKING:
    from lapdsl.runtime.calls.listing import Example

_GROUPS: dict[Topic, str] = {
    "data": "Data",
    "noise": "Noise",
    "models": "Models",
    "checks": "Checks and planning",
    "session": "Session",
}
_LEADERS = ("data", "noise", "fit", "compare", "check", "help")  # what a reader needs first in each group

_SYNTAX = """\
A statement is a name, arguments and options. Options are name=value, and come last.

  full <- fit y ~ a * b contrasts=sum    a model's name goes before <- or =
  data sim1; fit y ~ treatment           a statement ends at a new line or ;
  # a comment                            to the end of the line
  mean(y) / 2                            an expression alone is printed
  t.test(y ~ treatment)                  one of R's calls; `help r` lists them
  [1, 2, 3]  or  c(1, 2, 3)              a list
  "text"  or  'text'                     a backslash is itself, as in "C:\\lab\\run.csv"
  stack.loss  Größe  `body mass`         names; any other name goes in backticks

A statement goes on to the next line after an operator or a comma, or inside brackets. No word is reserved, so a \
column may be called data, p or test. A script is checked for syntax and for the names of its statements and options \
before any of it runs."""

_FORMULAS = """\
Formulas mean what they mean in R.

  y ~ a + b          the main effects of a and b, with an intercept
  y ~ a:b            their interaction
  y ~ a * b          a + b + a:b
  y ~ (a + b + c)^2  all main effects, and interactions of two
  y ~ a / b          b within a: a + a:b; also b %in% a
  y ~ a * b - a:b    without a term
  y ~ 1              the intercept alone
  y ~ 0 + a          no intercept; also a - 1
  y ~ .              every other column
  y ~ factor(dose)   a number as a factor
  y ~ x + I(x^2)     arithmetic goes inside I()
  y ~ poly(x, 2)     orthogonal polynomials
  y ~ scale(x)       centred and scaled
  y ~ x + offset(z)  a term whose coefficient is 1
  y ~ ns(x, df=3)    a natural spline; also bs
  y ~ a + (1 | g)    rows in groups, such as subjects; also (x | g) and (1 | g / h)
  log(y) ~ sqrt(x)   functions of columns, on either side

In `compare`, `~ 1` keeps the current model's response, and `. ~ . - a` updates its formula. A factor's first level \
is its reference; `factor` changes the order."""

_EXPRESSIONS = """\
Expressions, in `let`, `where` and inside formulas, follow R.

  + - * / ^  %% %/%                arithmetic
  == != < <= > >=                  comparisons
  & | !                            and, or, not
  site %in% ["a", "b"]             membership
  ifelse(age >= 18, "adult", "child")

The functions are {functions}."""

CALLS = """\
A call of R's runs on the current data as the statements that it stands for, and gives R's numbers. The session's law \
stays as it was. An argument that cannot be honoured is an error."""
NOT_HERE = "These functions are not here. In their place, type:"

_KEYS = """\
  Tab             complete; again for the next choice
  Right arrow     take the grey suggestion from the history
  Up, Down        earlier and later inputs
  Ctrl-R          search the history
  Enter           run; in an unfinished statement, go on to the next line
  Alt-Enter       a new line without running
  Ctrl-C          drop the input, or stop the work and undo it
  Space, a, q     in long output: the next screen, all, or skip to the notes
  Ctrl-L          clear the screen
  Ctrl-D          leave"""
_BROWSER_KEYS = """\
  Tab             take a suggestion
  Ctrl-Space      ask for suggestions
  Up, Down        earlier and later inputs
  Enter           run; in an unfinished statement, go on to the next line
  Shift-Enter     a new line without running; in a page's block, run it
  Esc             stop the work and undo it"""


class Article(NamedTuple):
    """Help on something other than a statement. Indented lines are laid out by hand."""

    title: str
    text: str


def topics() -> dict[str, Article]:
    """The articles on the language as a whole, by the word that follows `help`."""
    from lapdsl.data.expressions.functions import FUNCTIONS
    from lapdsl.runtime.calls.listing import examples

    functions = ", ".join(sorted(FUNCTIONS, key=str.lower))
    calls = "\n".join(map(_call_lines, examples()))
    others = "\n".join(f"  {', '.join(names.split())}\n      {ours}" for names, ours in NEAREST.items())
    return {
        "syntax": Article("Syntax", _SYNTAX),
        "formulas": Article("Formulas", _FORMULAS),
        "expressions": Article("Expressions", _EXPRESSIONS.format(functions=functions)),
        "keys": Article("Keys at the prompt", _BROWSER_KEYS if IN_BROWSER else _KEYS),
        "r": Article("R's calls", f"{CALLS}\n\n{calls}\n\n{NOT_HERE}\n\n{others}"),
    }


def call_article(function: str) -> Article | None:
    """The help on one of R's calls, if it is here."""
    from lapdsl.runtime.calls.listing import examples

    example = next((each for each in examples() if function in each.names), None)
    return example and Article(f"{function}: one of R's calls", f"{CALLS}\n\n{_call_lines(example)}")


def _call_lines(example: "Example") -> str:
    others = f"    (also {', '.join(example.names[1:])})" if example.names[1:] else ""
    return f"  {example.call}{others}\n      {example.statements or 'does nothing, as none is needed'}"


def groups(declarations: Mapping[str, Declaration]) -> dict[str, list[Declaration]]:
    """The statements under their headings."""
    rank = {name: place for place, name in enumerate(_LEADERS)}
    ordered = sorted(declarations.values(), key=lambda declared: rank.get(declared.name, len(rank)))
    grouped = {heading: [each for each in ordered if each.topic == topic] for topic, heading in _GROUPS.items()}
    return {heading: members for heading, members in grouped.items() if members}


def summary(declaration: Declaration) -> str:
    """The first line of a statement's help."""
    return declaration.help.partition("\n")[0]


def details(declaration: Declaration) -> str:
    """The help after its first line, with each paragraph on one line. Indented lines and list items keep theirs."""
    return re.sub(r"(?<=\S)\n(?![\s|]|[-*] )", " ", declaration.help.partition("\n")[2].strip("\n"))


def related(declaration: Declaration, declarations: Mapping[str, Declaration]) -> list[str]:
    """The statements and topics to which a statement's help refers the reader."""
    family = declaration.name.split()[0]
    names = [name for name in declarations if name.split()[0] == family and name != declaration.name]
    return names + [f"{kind}s" for kind in ("formula", "expression") if kind in declaration.takes]


def values(option: Option) -> str:
    """What an option takes, as a usage line shows it: `lr|wald`, `NUMBER` or `[NUMBER, ...]`."""
    one = "true|false" if option.kind == "flag" else "|".join(option.choices) or option.kind.removesuffix("s").upper()
    return f"[{one}, ...]" if option.kind.endswith("s") else one


def default(option: Option) -> str | None:
    """An option's default as it would be typed."""
    return None if option.default in (None, ()) else _typed(option.default, quote="text" in option.kind)


def _typed(value: Any, quote: bool) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(_typed(item, quote) for item in value)}]"
    if isinstance(value, str):
        return f'"{value}"' if quote else value
    return str(value).lower() if isinstance(value, bool) else f"{value:.15g}"
