"""Parse a script with the grammar in `lap.lark`."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from unicodedata import normalize

from lark import Lark, Token, Tree, UnexpectedInput
from lark.lark import PostLex
from lark.visitors import Transformer_NonRecursive

from lapdsl.errors import LapError, Source, Span
from lapdsl.syntax import tree

MAX_SCRIPT = 10_000_000  # characters, inline data included
MAX_TOKENS = 200_000
MAX_NESTING = 60

OPENERS = {"LPAR", "LSQB"}
CLOSERS = {"RPAR", "RSQB"}
CONTINUERS = {
    "TILDE", "OR", "AND", "NOT", "COMPARE", "SIGN", "TIMES", "SPECIAL", "COLON", "POWER", "COMMA", "EQUAL", "_ASSIGN",
}  # fmt: skip
# Those of R whose calls are here. `MASS::rlm` is `rlm`, and loading one of them does nothing.
PACKAGES = (
    "base", "stats", "utils", "graphics", "splines", "MASS", "car", "lme4", "lmerTest", "quantreg", "emmeans", "readr",
    "readxl",
)  # fmt: skip
GOES_ON = "a statement starts with its name; to go on from the line above, end that line with the sign"
_SPELLINGS = {"**": "^", "&&": "&", "||": "|"}


class _LineJoiner(PostLex):
    """Drops the line ends that do not end a statement."""

    always_accept = ("_END",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        depth, goes_on = 0, False
        for count, token in enumerate(stream):
            if count > MAX_TOKENS:
                raise LapError(f"the script has more than {MAX_TOKENS:,} words and signs, the limit; split it up")
            if token == "\n" and (depth > 0 or goes_on):
                continue
            depth += (token.type in OPENERS) - (token.type in CLOSERS)
            goes_on = token.type in CONTINUERS
            yield token


def grammar_text() -> str:
    """The grammar: a wheel carries it beside this file, a checkout at the top."""
    here = Path(__file__).parent
    path = here / "lap.lark" if (here / "lap.lark").exists() else here.parents[1] / "grammar" / "lap.lark"
    return path.read_text(encoding="utf-8")


@cache
def lark_parser() -> Lark:
    """The parser. Building its tables takes a tenth of a short run, so Lark keeps them beside our bytecode.

    Only someone who can change this code can change that file. Lark rebuilds one that is stale or damaged, and does
    without where it cannot write.
    """
    tables = Path(__file__).with_name("__pycache__") / f"lap.{sys.implementation.cache_tag}.tables"
    with suppress(OSError):
        tables.parent.mkdir(exist_ok=True)
    starts = ["script", "statement"]
    return Lark(
        grammar_text(), start=starts, parser="lalr", postlex=_LineJoiner(), maybe_placeholders=True, cache=str(tables)
    )


def parse(text: str, name: str = "<script>") -> list[tree.Statement]:
    """The statements of a script, among which may be `Bare` lines.

    Raises `Incomplete` when more text could still make it right.
    """
    if len(text) > MAX_SCRIPT:
        raise LapError(f"{name} is longer than {MAX_SCRIPT:,} characters, the limit; keep data in a file of its own")
    source = Source(name, text.replace("\r\n", "\n").replace("\r", "\n"))
    return parse_part(Span(source, 0, len(source.text)))


def parse_part(span: Span, follows: bool = False) -> list[tree.Statement]:
    """The statements in a part of a script. `follows` says that there are others before them."""
    statements: list[tree.Statement] = _parsed(span, "script")
    for place, statement in enumerate(statements):
        _check(statement)
        if (place or follows) and span.source.text[statement.span.start] in "+-~":
            raise LapError(GOES_ON, statement.span._replace(end=statement.span.start + 1))
    return statements


def parse_statement(span: Span) -> tree.Statement:
    """One statement, whose first word is taken for its name whatever follows it."""
    statement: tree.Statement = _parsed(span, "statement")
    _check(statement)
    return statement


def _parsed(span: Span, rule: str) -> Any:
    try:
        parsed = lark_parser().parse(_with_equals(span.text), start=rule)
    except UnexpectedInput as error:
        from lapdsl.syntax.faults import syntax_error

        raise syntax_error(error, span) from None
    return _Builder(span.source, span.start).transform(parsed)


def _with_equals(text: str) -> str:
    """`answer label value` as the grammar has it, `answer label=value`. Every other character keeps its place."""
    if "answer" not in text:
        return text
    from lapdsl.syntax.tokens import scan

    tokens, letters = list(scan(text)), list(text)
    for name, _, label, gap, value in zip(*(tokens[start:] for start in range(5)), strict=False):
        if (name.role, name.text) != ("statement", "answer") or label.role not in ("name", "word", "function"):
            continue
        if gap.role == "space" and (value.role not in ("operator", "end", "comment") or value.text in "-+!"):
            letters[gap.start] = "="
    return "".join(letters)


def parse_expression(text: str) -> tree.Node:
    """One expression that was written inside a string. Its errors have no place, so they take the string's."""
    try:
        statement = parse_statement(Span(Source("<text>", f"_ {text}"), 0, len(text) + 2))
    except LapError as error:
        raise LapError(f'cannot read "{text}": {error.message}') from None
    if len(statement.children()) != 1 or statement.word or statement.options:
        raise LapError(f'"{text}" is not one expression')
    return statement.arguments[0]


def _check(statement: tree.Statement) -> None:
    """Refuse what nests too deeply, and R's `$` in one of our own statements."""
    has_frames = isinstance(statement, tree.Bare)
    if statement.target and "$" in statement.target.span.text and not (has_frames or statement.target.quoted):
        raise LapError("a model's name has no `$`; type `m <- fit y ~ x`", statement.target.span)
    stack: list[tuple[tree.Node, int]] = [(statement, 0)]
    while stack:
        node, depth = stack.pop()
        if depth > MAX_NESTING:
            raise LapError(f"this is nested more than {MAX_NESTING} deep, the limit; name parts with `let`", node.span)
        if isinstance(node, tree.Part) and not has_frames:
            dollar = node.span.source.text.index("$", node.owner.span.end)
            message = "`$` is not needed: name the column alone, as in `fit y ~ x`"
            raise LapError(message, node.span._replace(start=dollar, end=dollar + 1))
        for child in node.children():
            chained = isinstance(node, tree.Binary) and child is node.left and isinstance(child, tree.Binary)
            stack.append((child, depth + (not chained)))


class _Builder(Transformer_NonRecursive):
    """Turns Lark's tree into ours; one method for each rule of the grammar."""

    def __init__(self, source: Source, offset: int) -> None:
        """`offset` is where in the source the parsed text starts."""
        super().__init__(visit_tokens=False)
        self._source, self._offset = source, offset

    def _call_userfunc(self, node: Tree, children: Any = None) -> Any:
        # Lark's own version would wrap our errors in one of its own.
        return getattr(self, node.data)(*children)

    def _span(self, first: Token | tree.Node, last: Token | tree.Node | None = None) -> Span:
        if isinstance(first, Token):
            start = self._offset + (first.start_pos or 0)
            span = Span(self._source, start, start + len(first))
        else:
            span = first.span
        return span if last is None else span.to(self._span(last))

    def _split(
        self, items: list[tree.Node] | None, any_order: bool = False
    ) -> tuple[tuple[tree.Node, ...], tuple[tree.Keyword, ...]]:
        arguments: list[tree.Node] = []
        keywords: list[tree.Keyword] = []
        for item in items or ():
            if isinstance(item, tree.Keyword):
                keywords.append(item)
            elif keywords and re.search(r"\d,\d+$", self._source.text[keywords[-1].span.start : item.span.end]):
                raise LapError("a number has a decimal point, as in 0.5, and a list goes in [ ]", item.span)
            elif keywords and not any_order:
                raise LapError("options (name=value) come after everything else; a list goes in [ ]", item.span)
            else:
                arguments.append(item)
        return tuple(arguments), tuple(keywords)

    def script(self, *statements: tree.Statement) -> list[tree.Statement]:
        return list(statements)

    def statement(self, target: Token | None, name: Token, rest: tuple[Any, list[tree.Node]] | None) -> tree.Statement:
        word, items = rest or (None, [])
        span = self._span(target or name, items[-1] if items else name)
        return tree.Statement(span, self.name(target) if target else None, self.name(name), word, *self._split(items))

    def bare(self, target: Token | None, rest: tuple[None, list[tree.Node]]) -> tree.Bare:
        items = rest[1]
        first = (node for node in items[0].walk() if node.span.start == items[0].span.start)
        words = (node.function if isinstance(node, tree.Apply) else node for node in first)
        nothing = tree.Name(items[0].span, "")
        name = next((word for word in words if isinstance(word, tree.Name) and not word.quoted), nothing)
        span = self._span(target or items[0], items[-1])
        return tree.Bare(span, self.name(target) if target else None, name, None, *self._split(items))

    def items(self, item: tree.Node) -> tuple[None, list[tree.Node]]:
        return None, [item]

    def worded(self, word: Token, first: tree.Node) -> tuple[tree.Name, list[tree.Node]]:
        return self.name(word), [first]

    def more(self, so_far: tuple[Any, list[tree.Node]], item: tree.Node) -> tuple[Any, list[tree.Node]]:
        so_far[1].append(item)
        return so_far

    def inner(self, *items: tree.Node) -> list[tree.Node]:
        return list(items)

    def option(self, key: Token, value: tree.Node) -> tree.Keyword:
        return tree.Keyword(self._span(key, value), self.name(key), value)

    def formula(self, *parts: Any) -> tree.Tilde:
        return tree.Tilde(self._span(parts[0], parts[-1]), parts[0] if len(parts) == 3 else None, parts[-1])

    def binary(self, left: tree.Node, operator: Token, right: tree.Node) -> tree.Binary:
        return tree.Binary(self._span(left, right), _SPELLINGS.get(operator, str(operator)), left, right)

    def unary(self, operator: Token, operand: tree.Node) -> tree.Unary:
        return tree.Unary(self._span(operator, operand), str(operator), operand)

    def name(self, token: Token) -> tree.Name:
        return tree.Name(self._span(token), normalize("NFC", token.replace("`", "")), token.startswith("`"))

    def number(self, token: Token) -> tree.Number:
        return tree.Number(self._span(token), float(token))

    def string(self, token: Token) -> tree.String:
        quotes = 3 if len(token) >= 6 and token[:3] in ('"""', "'''") else 1
        return tree.String(self._span(token), token[quotes:-quotes], quotes == 3)

    def group(self, opener: Token, inner: tree.Node, closer: Token) -> tree.Group:
        return tree.Group(self._span(opener, closer), inner)

    def call(
        self, package: Token | None, function: Token, opener: Token, items: list[tree.Node] | None, closer: Token
    ) -> tree.Node:
        if package and package[:-2] not in PACKAGES:
            message = f"R's package `{package[:-2]}` is not here; `{function}(...)` alone says what is nearest"
            raise LapError(message, self._span(package))
        if function == "c":
            return self.vector(package or function, items, closer)
        span = self._span(package or function, closer)
        return tree.Apply(span, self.name(function), *self._split(items, any_order=True))

    def part(self, owner: tree.Node, dollar: Token, name: tree.Name) -> tree.Part:
        return tree.Part(self._span(owner, name), owner, name)

    def vector(self, opener: Token, items: list[tree.Node] | None, closer: Token) -> tree.Vector:
        values, keywords = self._split(items)
        if keywords:
            raise LapError("the values of a list have no names", keywords[0].span)
        return tree.Vector(self._span(opener, closer), values)
