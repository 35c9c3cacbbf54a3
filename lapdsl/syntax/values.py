"""The values that simple pieces of syntax stand for."""

from lapdsl.syntax import tree


class Counted(tree.Number):
    """A member of a range, which has no text of its own."""


def text_of(node: tree.Node) -> str | None:
    """A name, a string or a number as typed; None for anything else."""
    if isinstance(node, tree.Name):
        return node.name
    if isinstance(node, tree.String):
        return node.value
    if isinstance(node, Counted):
        return f"{node.value:.0f}"
    signed = isinstance(node, tree.Unary) and isinstance(node.operand, tree.Number)
    return node.span.text if signed or isinstance(node, tree.Number) else None


def number_of(node: tree.Node) -> float | None:
    """The value of a number, `inf`, or arithmetic on numbers such as `53.41 * sqrt(2)`; None for anything else."""
    if isinstance(node, tree.Number):
        return node.value
    from lapdsl.syntax.calculus import constant

    return constant(node)
