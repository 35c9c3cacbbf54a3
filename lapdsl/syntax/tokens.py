"""Split any text, finished or not, into the grammar's terminals, for highlighting and completion."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Literal, NamedTuple

from lapdsl.syntax.parser import CLOSERS, CONTINUERS, OPENERS, lark_parser

Role = Literal[
    "statement", "word", "target", "option", "function", "name", "number", "string",
    "operator", "bracket", "comment", "space", "end", "unknown",
]  # fmt: skip

_ROLES: dict[str, Role] = {
    **dict.fromkeys(CONTINUERS, "operator"),
    **dict.fromkeys(OPENERS | CLOSERS, "bracket"),
    "DOLLAR": "operator",
    "PACKAGE": "operator",
    "TARGET": "target",
    "OPTION": "option",
    "NAME": "name",
    "QUOTED": "name",
    "NUMBER": "number",
    "STRING": "string",
    "COMMENT": "comment",
    "_END": "end",
}
_UNCLOSED = re.compile(r"""(\"{3}|'{3})[\s\S]*|["'`][^\n]*""")
_CALL = re.compile(r"[ \t]*\(")
_SECOND_NAME = re.compile(r"[ \t]+[\w.`\"']")


class Token(NamedTuple):
    """`closed` is false for a string or backticked name that lacks its closing quote."""

    role: Role
    text: str
    start: int
    closed: bool = True

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def scan(text: str) -> Iterator[Token]:
    """Tokens that together spell `text`. A line end inside a statement is a space; nothing raises."""
    at, depth, goes_on = 0, 0, False
    last: Role = "end"
    named = False  # whether the place of this statement's name has been passed
    while at < len(text):
        found = _terminals(last if last in ("end", "target") else "").match(text, at)
        kind = (found.lastgroup or "") if found else ""
        if found:
            token = Token(_ROLES.get(kind, "space"), found[0], at)
        elif unclosed := _UNCLOSED.match(text, at):
            token = Token("name" if text[at] == "`" else "string", unclosed[0], at, closed=False)
        else:
            token = Token("unknown", text[at], at)
        at = token.end

        if token.text == "\n" and (depth or goes_on):
            token = token._replace(role="space")
        elif token.role == "end":
            depth, named = 0, False
        elif kind in ("NAME", "OPTION") and not named:
            token, named = token._replace(role="statement"), True
        elif kind == "NAME" and _CALL.match(text, at):
            token = token._replace(role="function")
        elif kind == "NAME" and last == "statement" and _second_name_at(text, at):
            token = token._replace(role="word")
        if token.role not in ("space", "comment"):
            depth = max(0, depth + (kind in OPENERS) - (kind in CLOSERS))
            goes_on, last = kind in CONTINUERS, token.role
            named |= last not in ("end", "target") and kind not in ("_ASSIGN", "PACKAGE")  # as in `2 + x`
        yield token


def _second_name_at(text: str, at: int) -> bool:
    """Whether a string or a name that is no option follows, as `e` follows `from` in `noise from e`."""
    gap = _SECOND_NAME.match(text, at)
    following = _terminals("").match(text, gap.end() - 1) if gap else None
    return bool(gap and gap[0][-1] in "\"'") or bool(following and following.lastgroup in ("NAME", "QUOTED"))


@cache
def _terminals(after: str) -> re.Pattern[str]:
    """All terminals as one pattern, tried in Lark's order. Assignment exists only at the start of a statement."""
    left_out = {"KEYWORD"} | {"end": {"_ASSIGN"}, "target": {"TARGET"}}.get(after, {"TARGET", "_ASSIGN"})
    terminals = sorted(
        (terminal for terminal in lark_parser().terminals if terminal.name not in left_out),
        key=lambda terminal: (terminal.name != "_ASSIGN", -terminal.priority, -terminal.pattern.max_width),
    )
    return re.compile("|".join(f"(?P<{terminal.name}>{terminal.pattern.to_regexp()})" for terminal in terminals))
