"""Say in plain words why a script does not parse."""

import re

from lark import UnexpectedInput, UnexpectedToken

from lapdsl.errors import LapError, Source, Span
from lapdsl.syntax.r_habits import r_assignment, r_hint
from lapdsl.syntax.tokens import scan

_CHARACTERS = {
    '"': 'this string has no closing "',
    "'": "this string has no closing '",
    "`": "this name has no closing backtick",
    "?": "unexpected `?`; for help on a statement, type `help fit`",
    "$": "`$` is not needed: name the column alone, as in `fit y ~ x`",
    "=": "unexpected `=`; to compare two values write `==`",
    "%": "unknown operator; the ones with `%` are `%in%`, `%%` and `%/%`",
    "\\": 'unexpected `\\`; a path goes in quotes, as in `data "C:\\lab\\run.csv"`',
    **dict.fromkeys("“”‘’„", "this is a typographic quote; type a plain \" or '"),
    **dict.fromkeys("−–—", "this is a typographic dash; type a plain -"),
    **dict.fromkeys("∼˜～", "this is a typographic tilde; type a plain ~"),
}

_ASSIGNMENT = r"^[\w.]+\s*(<-|=)\s*(⟨|[\w.]+\s*⟨[-+*/^<>$]|[\w.]+\(.*⟨)|^[\w.]+⟨\$[\w.]+\s*(<-|=)"
_FUNCTION_CALL = re.compile(r"\s*([\w.$]+\s*(?:<-|=)\s*)?([\w.:]+)\s*\(")

# Slips known by the statement's text, with ⟨ before the point where it stops making sense. The first to match speaks.
_SLIPS = {
    r"^(\w+ *<- *)?\w+ +[^\W\d][\w.]*( +[\w.]+)+ *⟨~": "a name that holds spaces goes in backticks: `fit `my y` ~ x`",
    r"\d⟨L\b": "a whole number needs no `L`",
    r":⟨:": "there are no packages; write the function's name alone",
    r"^⟨[-+*/:|&]": "a statement starts with its name; to go on from the line above, end that line with the sign",
    r"[\w.)`]⟨\[": "there is no indexing; `where` chooses rows, as in `where x > 0`",
    r"=⟨[<>]|<⟨>": "unknown comparison; they are `==`, `!=`, `<`, `<=`, `>` and `>=`",
    r"([<>]|[=!]=)[^&|,]*⟨([<>]|[=!]=)": "comparisons do not chain; write `1 < x & x < 5`",
    r"[-+*/^:<>=%]\s*⟨!": "`!` needs parentheses here, as in `x + (!ok)`",
    r"(?i)^(where|let)\s.*(⟨(and|or|not|in)\b|\b(not|in)\s[\w.\s]*⟨)": (
        "conditions are written with `&` (and), `|` (or), `!` (not) and `%in%`"
    ),
}


class Incomplete(LapError):
    """The script stops inside a statement, so the REPL asks for another line."""


def syntax_error(error: UnexpectedInput, source: Source) -> LapError:
    """Our error for one of the parser's. It is `Incomplete` if more text could still make the script right."""
    text = source.text
    token = error.token if isinstance(error, UnexpectedToken) else None
    if token is not None and token.type == "$END":
        _, opened = _context(text, len(text))
        if opened:
            return Incomplete(f"this `{text[opened[-1]]}` is never closed", Span(source, opened[-1], opened[-1] + 1))
        last = token.start_pos or 0
        return Incomplete("the script ends in the middle of a statement", Span(source, last, token.end_pos or last))

    at = error.pos_in_stream or 0
    found = str(token) if token is not None else text[at]
    span = Span(source, at, at + len(found))
    if token is None and text.startswith(('"""', "'''"), at):
        return Incomplete(f"this text has no closing {text[at] * 3}", Span(source, at, at + 3))
    start, opened = _context(text, at)
    statement = _statement_at(text, start)
    if hint := _r_habit(statement, at - start):
        return LapError(hint[0], Span(source, start + hint[1], start + hint[2]))
    if opened and (found == ";" or "\n" in text[opened[-1] : at]):
        line = Span(source, opened[-1], opened[-1]).line
        return LapError(f"unexpected `{found}`; is the `{text[opened[-1]]}` on line {line} closed?", span)
    return LapError(_explain(found, text[start:at], text[at : at + 10]), span)


def _statement_at(text: str, start: int) -> str:
    """From `start` to the end of its statement's first line."""
    rest = text[start : start + 200]
    ends = (token.start for token in scan(rest) if token.role in ("end", "comment") or token.text == "\n")
    return rest[: next(ends, None)]


def _r_habit(statement: str, at: int) -> tuple[str, int, int] | None:
    """The hint for a statement that is R's, and the part that it is about. It stops making sense at `at`."""
    call = _FUNCTION_CALL.match(statement)
    if call and (hint := r_hint(call[2], statement[call.start(2) :].strip(), assigned=bool(call[1]))):
        return hint, *call.span(2)
    assigns = re.search(_ASSIGNMENT, f"{statement[:at].lstrip()}⟨{statement[at:]}")
    if assigns and not re.match(r".*?(<-|=)\s*fit\b", statement):
        return r_assignment(statement), at, at + 1
    return None


def _explain(found: str, before: str, after: str) -> str:
    if found in _CHARACTERS:
        return _CHARACTERS[found]
    if found in ("\n", ";"):
        return "the statement ends too early"
    if found in ")]":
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
