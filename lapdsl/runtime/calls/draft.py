"""A translation while it is being written, and the arguments of the call that it is written from."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import NamedTuple

from lapdsl.data.bundled import CREDITS
from lapdsl.data.expressions.evaluate import Scope, select_rows
from lapdsl.data.table import Column, Table, same_column
from lapdsl.errors import LapError, Span
from lapdsl.runtime.calls.known import Alias, Fitted, Known, Moment, uses
from lapdsl.runtime.options import Option
from lapdsl.syntax import tree
from lapdsl.syntax.parser import parse_expression
from lapdsl.syntax.tokens import scan
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing, number_label, suggest

# The functions whose value in one row depends on which other rows there are.
_OF_ALL_ROWS = (
    "min", "max", "sum", "mean", "median", "sd", "var", "quantile", "IQR", "range", "mad", "length", "cor", "cov",
    "rank", "scale", "poly", "ns", "bs",
)  # fmt: skip


class Line(NamedTuple):
    text: str
    quiet: bool


@dataclass
class Draft:
    """The statements so far, with all else that an `OfCall` will hold. Nested calls write into the same one."""

    known: Known
    now: Moment
    lines: list[Line] = field(default_factory=list)
    conditions: list[str] = field(default_factory=list)  # which choose this call's rows, among those that `where` keeps
    borrows: set[str] = field(default_factory=set)
    remarks: list[str] = field(default_factory=list)
    announced: bool = True
    _rows: str | None = None  # the condition of the frame that the call names; "" for the current data

    def add(self, *words: str, quiet: bool = False) -> None:
        """Append a statement, from those of the words that are not empty."""
        self.lines.append(Line(" ".join(filter(None, words)), quiet))

    def use_law(self, law: str) -> None:
        """Fit under this law from here to the end of the call."""
        laws = [line.text for line in self.lines if line.text.startswith("noise ")]
        if laws[-1:] != [f"noise {law}"]:
            self.add("noise", law, quiet=True)
        self.borrows.add("law")

    def say(self, message: str) -> None:
        """For a call that has nothing to do but to tell the user so."""
        self.add(f'print "{message}"')
        self.announced = False

    def keep_rows(self, condition: str | None) -> None:
        """Use only the rows that meet a condition, for the length of the call."""
        if condition and condition not in self.conditions:
            self.conditions.append(condition)

    def where(self) -> str:
        """The session's condition and the call's own, as one."""
        return all_of([*([_tidied(self.now.where.span.text)] if self.now.where else []), *self.conditions])

    def finished(self) -> list[Line]:
        """All the statements, led by a `where` if the call has rows of its own."""
        if not self.conditions:
            return self.lines
        self.borrows.add("where")
        return [Line(f"where {self.where()}", quiet=True), *self.lines]

    def text(self, node: tree.Node) -> str:
        """An expression as typed, but on one line and without R's `d$`."""
        source, at, kept = node.span.source.text, node.span.start, []
        for part in sorted((p for p in node.walk() if isinstance(p, tree.Part)), key=lambda part: part.span.start):
            if (
                not isinstance(part.owner, tree.Name)
                or part.owner.name in self.known.models
                or self._is_kept(part.owner)
            ):
                cure = f"type `{part.owner.span.text[:60]}` alone to see it whole; `expect` can test its numbers"
                raise LapError(f"a result has no parts to take with `$`; {cure}", part.span)
            self.use_frame(part.owner)
            kept.append(source[at : part.span.start])
            at = part.name.span.start
        for name in node.walk():
            if isinstance(name, tree.Name) and name.name not in self.table.columns and self._is_kept(name):
                cure = 'calls work on the current data, which `let` adds to, and `data """…"""` lets you type in'
                raise LapError(f"`{name.name}` stands for a list or a call, and is not a column; {cure}", name.span)
        return _tidied("".join([*kept, source[at : node.span.end]]))

    def operand(self, node: tree.Node) -> str:
        """The same, in brackets if it is an operation."""
        return f"({self.text(node)})" if isinstance(node, tree.Binary | tree.Unary) else self.text(node)

    def term(self, node: tree.Node) -> str:
        """The same, as one term of a formula."""
        return f"I({self.text(node)})" if isinstance(node, tree.Binary | tree.Unary) else self.text(node)

    def _is_kept(self, name: tree.Name) -> bool:
        """Whether a name stands for a list or a call, and not for some rows of the data."""
        alias = self.known.aliases.get(name.name)
        return self.now.table is not None and alias is not None and not is_call_of(alias.node, "subset")

    def resolved(self, node: tree.Node) -> tree.Node:
        """The call that a name stands for; anything else as it is."""
        node = tree.ungrouped(node)
        alias = self.known.aliases.get(node.name) if isinstance(node, tree.Name) else None
        if alias is None:
            return node
        if not (isinstance(alias.node, tree.Vector) or is_call_of(alias.node, "data.frame", "matrix", "rbind")):
            self.require_same_data(alias.moment, node.span)
        return alias.node

    def require_same_data(self, then: Moment, name: Span) -> None:
        """R keeps a value, where we would work it out again; so refuse if that might now give another."""
        old, new = then.table, self.now.table
        if old is None or new is None:
            return
        same = (
            one is new.columns.get(key) or same_column(one, new.columns.get(key)) for key, one in old.columns.items()
        )
        if then.where is not self.now.where or not all(same):
            raise LapError(f"the data or their rows have changed since `{name.text}` was made; make it again", name)

    def alias(self, name: str, node: tree.Node) -> None:
        """Let a name stand for a call from now on. The call may build on the old one, as `x <- as.table(x)` does."""
        if isinstance(node, tree.Apply) and name in self.known.aliases:
            old = (self.resolved(part) if text_of(part) == name else part for part in node.arguments)
            node = replace(node, arguments=tuple(old))
        if uses(node, name) or name in self._frame_names():
            raise LapError(f"`{name}` is in use for what this is made from, or for the data; choose another name")
        self.known = self.known.naming(name, Alias(node, self.now))

    def is_frame(self, node: tree.Node) -> bool:
        """Whether this is known to mean the data, or some of their rows."""
        if isinstance(node, tree.Name) and node.name not in self.known.models:
            alias = self.known.aliases.get(node.name)
            return is_call_of(alias.node, "subset") if alias else node.name in self._frame_names()
        return is_call_of(node, "subset")

    def _frame_names(self) -> tuple[str | None, ...]:
        table = self.now.table
        return self.known.frame, None if table is None else PurePath(table.name).stem

    def use_frame(self, node: tree.Node | None) -> None:
        """Honour `data=`: it is the current data, or a `subset` of them, whose rows the call then uses."""
        if node is None:
            return
        rows = all_of(self.conditions_of(node))
        if self._rows not in (None, rows):
            cure = "put the groups in a formula, as in `t.test(y ~ g, data=d)`"
            raise LapError(f"one call cannot use two sets of rows; {cure}", node.span)
        self._rows = rows
        self.keep_rows(rows)

    def conditions_of(self, frame: tree.Node) -> list[str]:
        """Those that choose a frame's rows among the current ones."""
        node = self.resolved(frame)
        if isinstance(node, tree.Apply) and node.function.name == "subset":
            call = RCall(node, "x subset select", self)
            outer, condition = self.conditions_of(call.required("x")), call.required("subset")
            call.check_used({"select": "leave it out: columns that are not used do no harm"})
            if outer or self.now.where:
                refuse_summaries(condition, "rows are chosen among all those of the data")
            inner = replace(self, conditions=[], _rows=None)  # the `d$` of the condition says nothing of the call
            return [*outer, inner.text(condition)]
        if not isinstance(node, tree.Name) or node.name in self.known.models:
            raise LapError(
                "calls work on the current data, or on a `subset` of them; load others with `data`", frame.span
            )
        table, name = self.now.table, node.name
        if table is not None and name not in self._frame_names():
            if self.known.frame or name in CREDITS:
                called = f", which calls know as `{self.known.frame}`" if self.known.frame else ""
                cure = f"type `data {name}` first" if name in CREDITS else "there is one table at a time"
                raise LapError(f"`{name}` is not the current data, {table.name}{called}; {cure}", node.span)
            self.known = replace(self.known, frame=name)
            self.remarks.append(f"`{name}` is taken to be the current data, {table.name}.")
        return []

    def column(self, text: str) -> Column | None:
        """An expression's values in the call's rows; None while a script is only checked, or if it has a fault.

        The statement that uses the expression will say what that fault is.
        """
        table, where = self.now.table, self.where()
        if table is None:
            return None
        try:
            rows = select_rows(parse_expression(where) if where else None, table)
            return Scope(table, rows).column(parse_expression(text))
        except LapError:
            return None

    @property
    def table(self) -> Table:
        """The current data, or an empty table."""
        return self.now.table or Table({})


def all_of(conditions: list[str]) -> str:
    """Conditions joined by `&`."""
    return " & ".join(f"({each})" if "|" in each and len(conditions) > 1 else each for each in conditions)


def _tidied(text: str) -> str:
    if "\n" not in text:
        return text
    words = (" " if token.role in ("space", "comment") else token.text for token in scan(f"({text})"))
    kept = [""]
    for word in words:
        if word != " " or kept[-1] != " ":
            kept.append(word)
    return "".join(kept)[1:-1]


def is_call_of(node: tree.Node | None, *functions: str) -> bool:
    """Whether this is a call of one of these functions."""
    return isinstance(node, tree.Apply) and node.function.name in functions


def refuse_summaries(node: tree.Node, why: str) -> None:
    """Refuse a function such as `mean` where R would work it out on other rows than we do."""
    for part in node.walk():
        if is_call_of(part, *_OF_ALL_ROWS):
            raise LapError(f"`{part.span.text[:60]}` would not be worked out on the rows that R uses: {why}", part.span)


class RCall:
    """A call's arguments, matched as R matches them: by name, by the start of a name, and then by position.

    `signature` lists R's parameters in order, with `...` where it takes further values. Reading an argument uses it up,
    and `check_used` refuses any that is left, so none can be ignored.
    """

    def __init__(self, node: tree.Apply, signature: str, draft: Draft) -> None:
        self.node, self.name, self.draft = node, node.function.name, draft
        before, dots, after = (part.split() for part in signature.partition("..."))
        self._parameters = [*before, *after]
        self._given: dict[str, tree.Node] = {}
        self._places: dict[str, Span] = {}
        for keyword in node.keywords:
            key = keyword.key.name
            fitting = [key] if key in self._parameters else [name for name in before if name.startswith(key)]
            key = fitting[0] if len(fitting) == 1 else key
            if key in self._given:
                raise LapError(f"`{key}` is given twice", keyword.span)
            self._given[key], self._places[key] = keyword.value, keyword.span
        free = [name for name in before if name not in self._given]
        for name, argument in zip(free, node.arguments, strict=False):
            self._given[name], self._places[name] = argument, argument.span
        self._further = node.arguments[len(free) :]
        if self._further and not dots:
            raise LapError(f"`{self.name}` takes no more arguments here", self._further[0].span)

    def peek(self, name: str) -> tree.Node | None:
        """An argument, which is not yet used up."""
        return self._given.get(name)

    def take(self, name: str) -> tree.Node | None:
        node = self._given.pop(name, None)
        return None if node is None or (isinstance(node, tree.Name) and node.name == "NULL") else tree.ungrouped(node)

    def required(self, name: str) -> tree.Node:
        if (node := self.take(name)) is None:
            raise LapError(
                f"`{self.name}` needs its argument `{name}`; `help {self.name}` shows an example", self.node.span
            )
        return node

    def further(self) -> tuple[tree.Node, ...]:
        """The values that `...` took."""
        further, self._further = self._further, ()
        return further

    def formula(self, name: str) -> tree.Tilde:
        node = self.required(name)
        if not isinstance(node, tree.Tilde):
            raise LapError(f"`{self.name}` takes a formula, such as `y ~ x`", node.span)
        return node

    def flag(self, name: str, default: bool = False) -> bool:
        node = self.take(name)
        return default if node is None else bool(Option(name, "flag", "").read(node))

    def number(self, name: str, low: float | None = None, high: float | None = None) -> float | None:
        """A number strictly between `low` and `high`."""
        node = self.take(name)
        return None if node is None else float(Option(name, "number", "", low=low, high=high).read(node))

    def option(self, name: str, ours: str | None = None) -> str:
        """An argument as an option of ours, or nothing if it was left out."""
        node = self.take(name)
        return "" if node is None else f"{ours or name}={self.draft.text(node)}"

    def word(self, name: str, choices: Collection[str], default: str = "", otherwise: str = "") -> str:
        """One of some words, or as in R the start of one. `otherwise` says what to do in place of any other.

        The name of a function or a link must be whole: `sum` is not `summary`, nor `log` `logit`.
        """
        if (node := self.take(name)) is None:
            return default
        word = text_of(node) or node.span.text
        whole = word in choices or name in ("FUN", "link") or not isinstance(node, tree.String)
        fitting = [each for each in choices if (each == word if whole else each.startswith(word))]
        if len(fitting) != 1:
            here = f"it is {listing(choices, 'or')}" if choices else "leave it out"
            raise LapError(f"`{name}={node.span.text[:40]}` is not here for this call; {otherwise or here}", node.span)
        return fitting[0]

    def refuse(self, name: str, why: str) -> LapError:
        """The error for an argument that was given, or else for the call."""
        return LapError(why, self._places.get(name, self.node.span))

    def check_used(self, cures: Mapping[str, str]) -> None:
        """Refuse any argument that was not read. `cures` says what to do in place of some."""
        if self._further:
            raise LapError(f"`{self.name}` takes no more arguments here", self._further[0].span)
        for name in self._given:
            close = "" if name in self._parameters else suggest(name, self._parameters)
            cure = f"; {cures[name]}" if name in cures else close or "; leave it out"
            raise self.refuse(name, f"`{self.name}` cannot honour `{name}` here{cure}")


class Form(NamedTuple):
    """One row of the table of calls. `write` adds the statements, and returns the model if it fits one.

    `example` is for the help, and may use the names that earlier rows' examples give.
    `cures` is for `RCall.check_used`.
    """

    write: Callable[[RCall], Fitted | None]
    signature: str
    example: str
    cures: Mapping[str, str] = {}


def numeral(value: float) -> str:
    """A number as a statement takes it, without the residue of arithmetic on decimals."""
    return number_label(float(f"{value:.15g}"))
