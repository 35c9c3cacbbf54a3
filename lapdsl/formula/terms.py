"""A formula as a response and a list of terms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lapdsl.data.expressions.evaluate import check_names, columns_in
from lapdsl.data.remarks import remark
from lapdsl.data.table import Table
from lapdsl.errors import LapError, Span
from lapdsl.formula.algebra import MAX_TERMS, MAX_WIDE, Bar, Expansion, is_dot
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse, quote_name
from lapdsl.wording import listing, suggest

_MOST_IDLE = 5


@dataclass(frozen=True, eq=False)
class Term:
    """A product of variables, each given by its text and its tree. `a:b` equals `b:a`."""

    variables: tuple[str, ...]
    nodes: tuple[tree.Node, ...] = field(repr=False)
    columns: tuple[str, ...] = field(repr=False)  # of the data

    @property
    def label(self) -> str:
        return ":".join(self.variables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and set(self.variables) == set(other.variables)

    def __hash__(self) -> int:
        return hash(frozenset(self.variables))


class GroupTerm(NamedTuple):
    """`(slopes | factors)`, with the left side expanded."""

    bar: Bar
    slopes: Formula

    @property
    def name(self) -> str:
        return ":".join(deparse(node).strip("`") for node in self.bar.factors)

    @property
    def label(self) -> str:
        return self.bar.written(map(deparse, self.bar.factors))


@dataclass(frozen=True, eq=False)
class Formula:
    """`terms` run from main effects upwards, in the order typed. `offsets` holds what is inside each `offset()`."""

    response: tree.Node | None
    terms: tuple[Term, ...]
    intercept: bool
    offsets: tuple[tree.Node, ...]
    offset_columns: tuple[str, ...]
    typed: str | None = None  # the right side, where it says more than the list of terms would
    idle: tuple[str, ...] = ()  # a message on each operation that changed nothing, such as `x^2`
    groups: tuple[GroupTerm, ...] = ()
    matched: tuple[tree.Apply, ...] = ()  # each `strata()`
    wide: bool = False  # it is for a penalised fit, which can take many more columns

    @property
    def response_text(self) -> str:
        return deparse(self.response) if self.response else ""

    @property
    def text(self) -> str:
        # A comparison binds more loosely than `+`, so as a term it needs parentheses.
        parts = [":".join(map(_enclosed, term.nodes)) for term in self.terms]
        parts += [f"offset({deparse(node)})" for node in self.offsets]
        listed = " + ".join([*((parts or ["1"]) if self.intercept else ["0", *parts]), *self.group_labels])
        return f"{self.response_text} ~ {self.typed or listed}".lstrip()

    @property
    def group_labels(self) -> list[str]:
        return [*(term.label for term in self.groups), *map(deparse, self.matched)]

    @property
    def group_nodes(self) -> list[tree.Node]:
        """The variables of the group terms and of `strata()`."""
        nodes = [node for term in self.groups for node in (*term.bar.factors, *term.slopes.variables.values())]
        return [*nodes, *(node for strata in self.matched for node in strata.arguments)]

    def with_groups_of(self, other: Formula) -> Formula:
        typed = self.typed and " + ".join([self.typed, *other.group_labels])
        return replace(self, groups=other.groups, matched=other.matched, typed=typed)

    @property
    def variables(self) -> dict[str, tree.Node]:
        """The variables of all terms, by their text."""
        return {text: node for term in self.terms for text, node in zip(term.variables, term.nodes, strict=True)}

    @property
    def columns(self) -> tuple[str, ...]:
        """The data columns that the right side uses, offsets included."""
        return tuple(dict.fromkeys([*(name for term in self.terms for name in term.columns), *self.offset_columns]))

    def with_terms(self, terms: Iterable[Term]) -> Formula:
        """The same response, intercept, offsets and groups with other terms."""
        ordered = sorted(dict.fromkeys(terms), key=lambda term: len(term.variables))
        return replace(self, terms=tuple(ordered), typed=None, idle=())


def read_formula(node: tree.Tilde, table: Table, previous: Formula | None = None, wide: bool = False) -> Formula:
    """Expand a formula. `previous` is what a `.`, or a missing left side, refers to."""
    updates = previous is not None and (node.left is None or any(map(is_dot, node.left.walk())))
    response = _response(node.left, previous, table)
    taken = [name for name in (table.row_names, *(columns_in(response, table) if response else ())) if name]

    def dot(span: Span) -> tuple[Iterable[Iterable[tree.Node]], bool]:
        if previous is not None and updates:
            offsets = [[tree.Apply(inner.span, tree.Name(span, "offset"), (inner,))] for inner in previous.offsets]
            groups = [[node] for node in (*(term.bar for term in previous.groups), *previous.matched)]
            return [*(term.nodes for term in previous.terms), *offsets, *groups], previous.intercept
        return ([_column_node(name, span)] for name in table.columns if name not in taken), True

    dotted = any(map(is_dot, node.right.walk()))
    expansion = Expansion(dot, MAX_WIDE if wide else MAX_TERMS, map(quote_name, taken) if dotted else ())
    own = expansion.variable(response) if response else None
    found = sorted(expansion.expand(node.right), key=int.bit_count)
    for _, variable in expansion.variables:
        check_names(variable, table)
    if own in found:
        raise LapError(f"`{expansion.variables[0][0]}` is the response, so it cannot be a term too", node.right.span)
    products = [expansion.members(term) for term in found]
    special = [_alone(members) for members in products if any(_is_grouping(part) for _, part in members)]
    products = [members for members in products if not _is_grouping(members[0][1])]
    offsets = tuple(_offset(members) for members in products if any(_is_offset(part) for _, part in members))
    products = [members for members in products if not _is_offset(members[0][1])]
    expanded = updates and dotted
    if expanded:  # R writes the updated formula out and reads it again, which can reorder an interaction's variables
        order = {text: i for i, text in enumerate(dict.fromkeys(text for members in products for text, _ in members))}
        products = [sorted(members, key=lambda member: order[member[0]]) for members in products]
    return Formula(
        response,
        tuple(_term(members, table) for members in products),
        expansion.intercept,
        offsets,
        _columns(offsets, table),
        None if expanded or any(_is_respelled(part) for part in special) else deparse(node.right),
        tuple(dict.fromkeys(expansion.idle))[:_MOST_IDLE],
        tuple(_group_term(part, table) for part in special if isinstance(part, Bar)),
        tuple(part for part in special if isinstance(part, tree.Apply)),
        wide,
    )


def read_other_formula(node: tree.Tilde, table: Table, current: Formula | None) -> Formula:
    """A formula to test against the current model's. It takes that one's groups, unless it has a `.` or names any."""
    formula = read_formula(node, table, current)
    for message in formula.idle:
        remark("formula", message)
    removes = any(isinstance(part, tree.Group) and "|" in deparse(part) for part in _removed(node.right))
    if not current or is_update(node) or removes or formula.group_labels:
        return formula
    return formula.with_groups_of(current)


def is_update(node: tree.Tilde) -> bool:
    """Whether a formula builds on the current model's right side, as `. ~ . + x` does."""
    return any(map(is_dot, node.right.walk())) and (node.left is None or any(map(is_dot, node.left.walk())))


def _removed(node: tree.Node) -> list[tree.Node]:
    return [part.right for part in node.walk() if isinstance(part, tree.Binary) and part.operator == "-"]


def each_row(node: tree.Node, table: Table) -> bool:
    """Whether this is the `row` of `(1 | row)`."""
    return isinstance(node, tree.Name) and node.name == "row" and "row" not in table.columns


def _is_grouping(node: tree.Node) -> bool:
    return isinstance(node, Bar) or (isinstance(node, tree.Apply) and node.function.name == "strata")


def _is_respelled(node: tree.Node) -> bool:
    """The tree writes `||` as `|`."""
    return isinstance(node, Bar) and not node.correlated


def _alone(members: list[tuple[str, tree.Node]]) -> tree.Node:
    node = next(part for _, part in members if _is_grouping(part))
    if len(members) > 1:
        raise LapError("a group term cannot be part of an interaction; add it with `+`", node.span)
    if isinstance(node, tree.Apply) and (node.keywords or not node.arguments):
        raise LapError("`strata` takes the column that marks the matched sets, as in `strata(pair)`", node.span)
    return node


def _group_term(bar: Bar, table: Table) -> GroupTerm:
    for node in bar.factors:
        if not each_row(node, table):
            check_names(node, table)
    slopes = read_formula(tree.Tilde(bar.span, None, bar.slopes), table)
    if slopes.offsets or slopes.group_labels or not (slopes.terms or slopes.intercept):
        raise LapError("the left of `|` is `1`, or the terms whose effects differ between groups", bar.slopes.span)
    return GroupTerm(bar, slopes)


def find_term(formula: Formula, node: tree.Node) -> Term:
    """The formula's term that `node` names, with its variables in any order."""
    expansion = Expansion(lambda _: ((), True))
    if isinstance(node, tree.String):
        wanted = [{node.value}, set(node.value.split(":"))]
    else:
        found = list(expansion.expand(node))
        if len(found) != 1:
            raise LapError("name one term, such as `a` or `a:b`", node.span)
        wanted = [{text for text, _ in expansion.members(found[0])}]
    for term in formula.terms:
        if set(term.variables) in wanted:
            return term
    text, labels = deparse(node).strip('"'), [term.label for term in formula.terms]
    wrapping = [term.label for term in formula.terms if term.columns == (text,)]
    hint = f"; did you mean `{wrapping[0]}`?" if wrapping else suggest(text, labels)
    known = f"; its terms are {listing(labels)}" if labels else ""
    raise LapError(f"`{formula.text}` has no term `{text}`{hint or known}", node.span)


def _response(left: tree.Node | None, previous: Formula | None, table: Table) -> tree.Node | None:
    kept = previous.response if previous else None
    if left is None or (previous and is_dot(left)):
        return kept
    if isinstance(left, tree.String):
        raise LapError(f"a column's name goes in backticks, not quotes: `{left.value}`", left.span)
    if any(map(is_dot, left.walk())):
        if kept is None:
            raise LapError("`.` on the left means the current model's response; here, name a column", left.span)
        left = _substitute(left, tree.Group(kept.span, kept) if isinstance(kept, tree.Binary | tree.Unary) else kept)
    check_names(left, table)
    if not columns_in(left, table):
        raise LapError("the left side of a formula must use a column", left.span)
    return left


def _substitute(node: tree.Node, response: tree.Node) -> tree.Node:
    """`node` with `response` for each dot, as in `log(.) ~ .`."""
    match node:
        case tree.Group():
            return replace(node, inner=_substitute(node.inner, response))
        case tree.Unary():
            return replace(node, operand=_substitute(node.operand, response))
        case tree.Apply():
            return replace(node, arguments=tuple(_substitute(argument, response) for argument in node.arguments))
        case tree.Binary():
            first, steps = node.chain()
            rebuilt = _substitute(first, response)
            for step in steps:
                rebuilt = replace(step, left=rebuilt, right=_substitute(step.right, response))
            return rebuilt
    return response if is_dot(node) else node


def _column_node(name: str, span: Span) -> tree.Name:
    return tree.Name(span, name, quoted=True)


def _term(members: list[tuple[str, tree.Node]], table: Table) -> Term:
    variables, nodes = zip(*members, strict=True)
    return Term(variables, nodes, _columns(nodes, table))


def _columns(nodes: Iterable[tree.Node], table: Table) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for node in nodes for name in columns_in(node, table)))


def _enclosed(node: tree.Node) -> str:
    return f"({deparse(node)})" if isinstance(node, tree.Binary | tree.Unary) else deparse(node)


def _is_offset(node: tree.Node) -> bool:
    return isinstance(node, tree.Apply) and node.function.name == "offset"


def _offset(members: list[tuple[str, tree.Node]]) -> tree.Node:
    node = next(part for _, part in members if _is_offset(part))
    assert isinstance(node, tree.Apply)
    if len(members) > 1:
        raise LapError("an offset cannot be part of an interaction; add it with `+`", node.span)
    if len(node.arguments) != 1 or node.keywords:
        raise LapError("`offset` takes one argument, as in `offset(log(t))`", node.span)
    return node.arguments[0]
