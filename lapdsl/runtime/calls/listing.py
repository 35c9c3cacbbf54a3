"""The table of calls as the help and the reference show it: each example, with what it is translated into."""

from functools import cache
from typing import NamedTuple

from lapdsl.runtime.calls.known import Known
from lapdsl.runtime.calls.table import ROWS
from lapdsl.runtime.calls.translation import translate
from lapdsl.syntax.parser import parse


class Example(NamedTuple):
    """`names` are the functions that share a row of the table."""

    names: list[str]
    call: str
    statements: str


@cache
def examples() -> list[Example]:
    """One for each row of the table."""
    known, found = Known(), []
    for names, form in ROWS.items():
        translation = translate(parse(form.example)[0], known, lambda name: None)
        statements = "; ".join(statement.span.text for statement in translation.statements)
        does_nothing = statements.startswith('print "')
        found.append(Example(names.split(), form.example, "" if does_nothing else statements))
        known = translation.known
    return found
