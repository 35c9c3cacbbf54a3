"""The columns that a list names, where `CpG1:CpG9` stands for those two and all between."""

from collections import Counter
from collections.abc import Iterable

from lapdsl.data.table import Table
from lapdsl.errors import LapError, Span
from lapdsl.syntax import tree
from lapdsl.syntax.values import text_of


def column_names(nodes: Iterable[tree.Node], table: Table) -> list[str]:
    """The columns listed, as names, ranges or lists of these. Each exists, and none comes twice."""
    listed = expand_columns(nodes, table)
    names = [_existing(node, table) for node in listed]
    for name, count in Counter(names).items():
        if count > 1:
            again = listed[names.index(name, names.index(name) + 1)]
            raise LapError(f"`{name}` is listed twice; list each column once", again.span)
    return names


def expand_columns(nodes: Iterable[tree.Node], table: Table) -> list[tree.Node]:
    """For places that take expressions too: lists are opened, and ranges and quoted names become plain names."""
    expanded: list[tree.Node] = []
    for node in map(tree.ungrouped, nodes):
        if isinstance(node, tree.Vector):
            if not node.items:
                raise LapError("this list is empty", node.span)
            expanded += expand_columns(node.items, table)
        elif is_range(node):
            expanded += [tree.Name(node.span, name, quoted=True) for name in range_names(node, table)]
        elif isinstance(node, tree.String):
            expanded.append(tree.Name(node.span, node.value, quoted=True))
        else:
            expanded.append(node)
    return expanded


def is_range(node: tree.Node) -> bool:
    """Whether this is `:` between two names."""
    is_colon = isinstance(node, tree.Binary) and node.operator == ":"
    return is_colon and all(isinstance(end, tree.Name | tree.String) for end in node.children())


def range_names(node: tree.Node, table: Table) -> list[str]:
    """The columns from one end of a range to the other, in the table's order or against it."""
    names = list(table.columns)
    first, last = (names.index(_existing(end, table)) for end in node.children())
    return names[first : last + 1] if first <= last else names[last : first + 1][::-1]


def check_new_name(name: str, span: Span | None) -> None:
    """Refuse a name by which no statement could refer to a column."""
    if name in (".", "TRUE", "FALSE", "NA"):
        raise LapError(f"`{name}` has a meaning of its own; choose another name", span)
    if not name.strip() or "`" in name or "\n" in name:
        raise LapError("a column's name cannot be empty, or hold a backtick or a line break", span)


def unused_name(name: str, taken: Iterable[str]) -> str:
    """The name itself, or else the first of `name.1`, `name.2`, … that is free."""
    known, candidate, count = set(taken), name, 0
    while candidate in known:
        count += 1
        candidate = f"{name}.{count}"
    return candidate


def _existing(node: tree.Node, table: Table) -> str:
    name = text_of(node)
    if name is None:
        ends = [text_of(end) for end in node.children()] if isinstance(node, tree.Binary) else []
        cure = "to use an expression, make it a column first with `let`"
        if ends and all(end in table.columns for end in ends):
            cure = "a list is written `[a, b]`, and a name that starts with a digit goes in backticks"
        raise LapError(f"expected a column's name, or a range such as `CpG1:CpG9`; {cure}", node.span)
    if name not in table.columns:
        table.column(name, node.span)  # raises, with the nearest name
    return name
