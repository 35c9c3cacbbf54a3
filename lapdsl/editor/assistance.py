"""Completion and help at one place in a checked file."""

from collections.abc import Iterator
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple
from unicodedata import normalize

from lapdsl.data.bundled import CONTENTS, CREDITS
from lapdsl.data.expressions.functions import FUNCTIONS
from lapdsl.data.table import Factor
from lapdsl.editor.checker import Checked
from lapdsl.editor.known_data import KnownData
from lapdsl.editor.outline import Outline
from lapdsl.errors import Span
from lapdsl.repl.completion import Choice, Names, choices_among
from lapdsl.report.markdown import inline
from lapdsl.runtime import manual
from lapdsl.runtime.declare import Declaration
from lapdsl.statements import declarations
from lapdsl.statements.data.load import column_facts
from lapdsl.syntax.tokens import Token, scan
from lapdsl.wording import counted, shown, some

_LEVELS_SHOWN = 8


class Help(NamedTuple):
    """Markdown on the word at `span`."""

    text: str
    span: Span


def choices_at(checked: Checked, offset: int, folder: Path | None) -> list[Choice]:
    """What the prompt would offer at this character, had the statements above it been typed there."""
    if (rest := _from_statement_at(checked, offset)) is None:
        return []
    outline = checked.outline_before(rest.start)
    data = outline.data
    unread = data.unread if data.has_values else data.table.columns
    typed = rest._replace(end=offset).text
    return choices_among(typed, Names(data.table, outline.models, (), folder, unread, outline.known.frame))


def help_at(checked: Checked, offset: int) -> Help | None:
    """The help on the statement, option, function, model, column or data set at this character, if there is one."""
    if (rest := _from_statement_at(checked, offset)) is None:
        return None
    tokens: list[Token] = []
    for read in scan(rest.text):
        if read.role == "end" and rest.start + read.start >= offset:
            break
        tokens.append(read)
        if read.role == "end":
            tokens.clear()
    token = next((each for each in tokens if each.start <= offset - rest.start < each.end), None)
    if token is None:
        return None
    outlines = [checked.outline_before(offset), checked.outline_after(offset)]
    is_made_here = token.role in ("target", "option")
    text = next(_helps(token, tokens, outlines[::-1] if is_made_here else outlines), None)
    return Help(text, rest._replace(start=rest.start + token.start, end=rest.start + token.end)) if text else None


def _from_statement_at(checked: Checked, offset: int) -> Span | None:
    """The script's text from the statement that holds this character, or else from the end of the one before."""
    script = next((each for each in checked.scripts if each.start <= offset <= each.end), None)
    if script is None:
        return None
    start = script.start
    for span, _ in checked.steps:
        if span.start <= offset:
            start = max(start, span.start if _holds(span, offset) else span.end + _line_ends_at(span))
    return script._replace(start=start)


def _holds(statement: Span, offset: int) -> bool:
    """A statement is still being typed in the spaces after it."""
    return not statement.source.text[statement.end : offset].strip(" \t")


def _line_ends_at(statement: Span) -> bool:
    return statement.source.text.startswith(("\n", ";"), statement.end)


def _helps(token: Token, tokens: list[Token], outlines: list[Outline]) -> Iterator[str]:
    """What there is to say of one of a statement's tokens, with the most fitting first."""
    word, known = normalize("NFC", token.text.strip("`")), declarations()
    first_words = [each.text for each in tokens if each.role in ("statement", "word")]
    declaration = known.get(" ".join(first_words)) or known.get(next(iter(first_words), ""))
    is_called = token.role == "function" or any(each.text == "(" and each.start == token.end for each in tokens)
    if is_called and word in FUNCTIONS and not (token.role == "statement" and declaration):
        yield _fenced(f"{word}({FUNCTIONS[word][0].replace('?', '=')})")
    if is_called and (article := manual.call_article(word)):
        prose, _, example = article.text.rpartition("\n\n")
        yield f"{_fenced(dedent(example))}\n\n{inline(prose)}"
    if declaration:
        depth = sum(1 if each.text in "([" else -1 for each in tokens[: tokens.index(token)] if each.role == "bracket")
        yield from _of_declared(declaration, token) if not depth else ()
    if token.role in ("name", "word", "target", "option") and not is_called:
        is_of_models = token.role == "target" or bool(declaration and "model" in declaration.takes)
        for outline in outlines:
            models = [_fenced(outline.models[word])] if word in outline.models else []
            columns = [_of_column(word, outline.data)] if word in outline.data.table.columns else []
            yield from [*models, *columns] if is_of_models else [*columns, *models]


def _of_declared(declaration: Declaration, token: Token) -> Iterator[str]:
    """The help on a statement's own words: its name, an option, a law or kind of plot, or a bundled set."""
    word = token.text
    if token.role in ("statement", "word") and word in declaration.name.split():
        yield _of_statement(declaration)
    if token.role == "option" and (option := declaration.options.get(word)):
        default = f" The default is `{manual.default(option)}`." if manual.default(option) else ""
        meaning = inline(option.help[:1].upper() + option.help[1:])
        yield f"{_fenced(f'{word}={manual.values(option)}')}\n\n{meaning}.{default}"
    if token.role == "name" and word in declaration.words:
        listed = manual.details(declaration).split("\n")
        yield from (inline(line.removeprefix("- ")) for line in listed if line.startswith(f"- `{word}`"))
    if token.role == "name" and "dataset" in declaration.takes and word in CREDITS:
        yield f"{inline(CREDITS[word])}.\n\n{inline(CONTENTS[word])}"


def _of_statement(declaration: Declaration) -> str:
    options = ", ".join(f"`{name}`" for name in declaration.options)
    parts = [
        _fenced(declaration.usage),
        inline(manual.summary(declaration)),
        "\n".join(map(inline, manual.details(declaration).split("\n"))),
        options and f"Options: {options}.",
        _fenced(declaration.example.strip()),
    ]
    return "\n\n".join(filter(None, parts))


def _of_column(name: str, data: KnownData) -> str:
    """The values are those of every row, whatever `where` keeps."""
    column, title = data.table.columns[name], f"{shown(name, 80)}: a column of {shown(data.table.name, 80)}"
    if not data.knows_values_of(name):
        return inline(f"{title}.")
    facts = column_facts(column)
    values = facts["values"]
    if isinstance(column, Factor):
        values = some([shown(level) for level in column.levels[:_LEVELS_SHOWN]], len(column.levels))
    missing = f"; it is missing in {facts['missing']:,}" if facts["missing"] else ""
    lines = f"{title}, with {counted(len(column), 'row')}{missing}.", f"{facts['type'].capitalize()}: {values}"
    return "\n\n".join(map(inline, lines))


def _fenced(code: str) -> str:
    fence = "`" * max(3, code.count("`") + 1)
    return f"{fence}lap\n{code}\n{fence}"
