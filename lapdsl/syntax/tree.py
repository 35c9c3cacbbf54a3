"""The syntax tree. Every node knows the source text that it came from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from lapdsl.errors import Span


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    span: Span

    def children(self) -> tuple[Node, ...]:
        return ()

    def walk(self) -> Iterator[Node]:
        """This node and all below it, left to right."""
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed(node.children()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.span.text!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Name(Node):
    """A bare or backticked name. `.`, `TRUE`, `NA` and `inf` are names too."""

    name: str
    quoted: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Number(Node):
    value: float


@dataclass(frozen=True, eq=False, repr=False)
class String(Node):
    value: str
    triple: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Group(Node):
    """Parentheses, kept because R keeps them in column names."""

    inner: Node

    def children(self) -> tuple[Node, ...]:
        return (self.inner,)


@dataclass(frozen=True, eq=False, repr=False)
class Unary(Node):
    operator: str
    operand: Node

    def children(self) -> tuple[Node, ...]:
        return (self.operand,)


@dataclass(frozen=True, eq=False, repr=False)
class Binary(Node):
    """`left operator right`; `**`, `&&` and `||` arrive as `^`, `&` and `|`."""

    operator: str
    left: Node
    right: Node

    def children(self) -> tuple[Node, ...]:
        return (self.left, self.right)

    def chain(self) -> tuple[Node, list[Binary]]:
        """The leftmost operand and the operations applied to it in turn.

        `a + b + ...` nests as deep as it is long, and the nesting limit does not count that. So code that visits
        a tree loops over this chain, and recurses only into each step's `right`.
        """
        steps = []
        node: Node = self
        while isinstance(node, Binary):
            steps.append(node)
            node = node.left
        return node, steps[::-1]


@dataclass(frozen=True, eq=False, repr=False)
class Tilde(Node):
    """A formula as typed."""

    left: Node | None
    right: Node

    def children(self) -> tuple[Node, ...]:
        return (self.left, self.right) if self.left else (self.right,)


@dataclass(frozen=True, eq=False, repr=False)
class Keyword(Node):
    """`name=value`, as a statement's option or a function's named argument."""

    key: Name
    value: Node

    def children(self) -> tuple[Node, ...]:
        return (self.value,)


@dataclass(frozen=True, eq=False, repr=False)
class Apply(Node):
    """A function call."""

    function: Name
    arguments: tuple[Node, ...]
    keywords: tuple[Keyword, ...] = ()

    def children(self) -> tuple[Node, ...]:
        return (*self.arguments, *self.keywords)


@dataclass(frozen=True, eq=False, repr=False)
class Vector(Node):
    """`[a, b]` or `c(a, b)`."""

    items: tuple[Node, ...]

    def children(self) -> tuple[Node, ...]:
        return self.items


@dataclass(frozen=True, eq=False, repr=False)
class Part(Node):
    """R's `owner$name`. Only a `Bare` line holds one."""

    owner: Node
    name: Name

    def children(self) -> tuple[Node, ...]:
        return self.owner, self.name


@dataclass(frozen=True, eq=False, repr=False)
class Statement(Node):
    """`target <- name word arguments options`; `word` is the `from` of `noise from e`."""

    target: Name | None
    name: Name
    word: Name | None
    arguments: tuple[Node, ...]
    options: tuple[Keyword, ...]

    def children(self) -> tuple[Node, ...]:
        return (*self.arguments, *self.options)


class Bare(Statement):
    """Expressions that stand where a statement would: `2 + 2`, or `m <- lm(y ~ x)`. They are its `arguments`.

    `name` is the word that they start with, and is empty if they start otherwise. Such a line does not run as it is,
    but is translated into statements.
    """


def ungrouped(node: Node) -> Node:
    """Without the parentheses around it, such as R's habits put there."""
    while isinstance(node, Group):
        node = node.inner
    return node
