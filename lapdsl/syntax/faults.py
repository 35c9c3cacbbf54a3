"""Say in plain words why a script does not parse."""

import re

from lark import UnexpectedInput, UnexpectedToken

from lapdsl.errors import LapError, Span
from lapdsl.syntax.parser import GOES_ON
from lapdsl.syntax.r_habits import r_hint
from lapdsl.syntax.tokens import scan

_NO_PROGRAMS = "there are no loops, branches or functions of your own; `scan` repeats a test over many columns"
_CHARACTERS = {
    '"': 'this string has no closing "',
    "'": "this string has no closing '",
    "`": "this name has no closing backtick",
    "?": "unexpected `?`; for help on a statement, type `help fit`",
    "$": "unexpected `$`; name the column alone, as in `fit y ~ x`",
    "{": _NO_PROGRAMS,
    "=": "unexpected `=`; to compare two values write `==`",
    "%": "unknown operator; the ones with `%` are `%in%`, `%%` and `%/%`",
    "\\": 'unexpected `\\`; a path goes in quotes, as in `data "C:\\lab\\run.csv"`',
    **dict.fromkeys("“”‘’„", "this is a typographic quote; type a plain \" or '"),
    **dict.fromkeys("−–—", "this is a typographic dash; type a plain -"),
    **dict.fromkeys("∼˜～", "this is a typographic tilde; type a plain ~"),
}

_FUNCTION_CALL = re.compile(r"\s*(?:[\w.$]+\s*(?:<-|=)\s*)?([\w.:]+)\s*\(")

# Slips known by the statement's text, with ⟨ before the point where it stops making sense. The first to match speaks.
_SLIPS = {
    r"^(\w+ *<- *)?\w+ +[^\W\d][\w.]*( +[\w.]+)+ *⟨~": "a name that holds spaces goes in backticks: `fit `my y` ~ x`",
    r"\d⟨L\b": "a whole number needs no `L`",
    r"^⟨[*/:|&]": GOES_ON,
    r"[\w.)`]⟨\[|^[\w.]+\[.*⟨": "there is no indexing; `where x > 0` chooses rows, and `t.test(y ~ g)` takes groups",
    r"^(for|while|if) *\(|\bfunction *\(.*⟨": _NO_PROGRAMS,
    r"⟨%>%|\|⟨>": "there are no pipes; each statement works on the current data",
    r"^(\w+ *<- *)?[\w.]+ *\([^()]*⟨,": (
        "a statement takes no brackets, as in `compare m0, m1`; and a call of R's has no space before its `(`"
    ),
    r"=⟨[<>]|<⟨>": "unknown comparison; they are `==`, `!=`, `<`, `<=`, `>` and `>=`",
    r"([<>]|[=!]=)[^&|,]*⟨([<>]|[=!]=)": "comparisons do not chain; write `1 < x & x < 5`",
    r"[-+*/^:<>=%]\s*⟨!": "`!` needs parentheses here, as in `x + (!ok)`",
    r"(?i)^(where|let)\s.*(⟨(and|or|not|in)\b|\b(not|in)\s[\w.\s]*⟨)": (
        "conditions are written with `&` (and), `|` (or), `!` (not) and `%in%`"
    ),
}


class Incomplete(LapError):
    """The script stops inside a statement, so the REPL asks for another line."""


def syntax_error(error: UnexpectedInput, parsed: Span) -> LapError:
    """Our error for one of the parser's. It is `Incomplete` if more text could still make the script right."""
    text = parsed.text

    def place(start: int, end: int) -> Span:
        return Span(parsed.source, parsed.start + start, parsed.start + end)

    token = error.token if isinstance(error, UnexpectedToken) else None
    if token is not None and token.type == "$END":
        _, opened = _context(text, len(text))
        if opened:
            return Incomplete(f"this `{text[opened[-1]]}` is never closed", place(opened[-1], opened[-1] + 1))
        last = token.start_pos or 0
        return Incomplete("the script ends in the middle of a statement", place(last, token.end_pos or last))

    at = error.pos_in_stream or 0
    found = str(token) if token is not None else text[at]
    span = place(at, at + len(found))
    if token is None and text.startswith(('"""', "'''"), at):
        return Incomplete(f"this text has no closing {text[at] * 3}", place(at, at + 3))
    start, opened = _context(text, at)
    if (call := _FUNCTION_CALL.match(text, start)) and (hint := r_hint(call[1].rpartition("::")[2])):
        return LapError(hint, place(*call.span(1)))
    if opened and (found == ";" or "\n" in text[opened[-1] : at]):
        line = place(opened[-1], opened[-1]).line
        return LapError(f"unexpected `{found}`; is the `{text[opened[-1]]}` on line {line} closed?", span)
    return LapError(_explain(found, text[start:at], text[at : at + 10]), span)


def _explain(found: str, before: str, after: str) -> str:
    if found in _CHARACTERS and not after.startswith("%>%"):
        return _CHARACTERS[found]
    if found in ("\n", ";"):
        return "the statement ends too early"
    if found in ")]" and not re.match(r"\s*[\w.]+\[", before):
        return f"unexpected `{found}`: it closes nothing here, or a value is missing before it"
    if re.match(r"\s*(data|source|save)\s", before) and not re.search("[\"']", before):
        return f'unexpected `{found[:40]}`; a path goes in quotes, as in `{before.split()[0]} "my file"`'
    marked = f"{before.lstrip()[-200:]}⟨{after}"
    if slip := next((message for pattern, message in _SLIPS.items() if re.search(pattern, marked)), None):
        return slip
    if not before.strip():
        return f"a statement starts with its name, such as `fit`, not with `{found[:40]}`; `help` lists them"
    if not found.isprintable():
        return f"unexpected character U+{ord(found[0]):04X}"
    if found[0].isalnum() or found[0] in "`\"'":
        return (
            f"unexpected `{found[:40]}`; is an operator, a comma or `;` missing before it? "
            "A name that holds spaces or starts with a digit goes in backticks"
        )
    return f"unexpected `{found}`"


def _context(text: str, at: int) -> tuple[int, list[int]]:
    """Where the statement around `at` starts, and where its open brackets are."""
    start, opened = 0, list[int]()
    for token in scan(text[:at]):
        if token.role == "bracket":
            opened = [*opened, token.start] if token.text in "([" else opened[:-1]
        elif token.role == "end":
            start = token.end
    return start, opened
