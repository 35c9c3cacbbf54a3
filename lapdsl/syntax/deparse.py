"""Write a tree as R would, which is how terms and model columns get their names."""

import re

from lapdsl.errors import LapError
from lapdsl.syntax import tree
from lapdsl.wording import number_label

_TIGHT = {"/", "^", ":", "%%", "%/%"}
_PLAIN = re.compile(r"(?![\d_]|\.\d)[\w.]+")
_CONSTANTS = {"TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"}
_RESERVED = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break", *_CONSTANTS}


def quote_name(name: str) -> str:
    """A column's name as a formula needs it: in backticks unless it is a plain word."""
    return name if _PLAIN.fullmatch(name) and name not in _RESERVED else f"`{name}`"


def deparse(node: tree.Node) -> str:
    """The text that R would write for an expression, whatever spacing it was typed with."""
    match node:
        case tree.Name():
            return node.name if node.name in _CONSTANTS and not node.quoted else quote_name(node.name)
        case tree.Number():
            return number_label(node.value)
        case tree.String():
            return '"' + node.value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'
        case tree.Group():
            return f"({deparse(node.inner)})"
        case tree.Unary():
            return node.operator + deparse(node.operand)
        case tree.Binary():
            first, steps = node.chain()
            return deparse(first) + "".join(_spaced(step.operator) + deparse(step.right) for step in steps)
        case tree.Tilde():
            return f"{deparse(node.left)} ~ {deparse(node.right)}" if node.left else f"~{deparse(node.right)}"
        case tree.Keyword():
            return f"{deparse(node.key)} = {deparse(node.value)}"
        case tree.Apply() | tree.Vector():
            name = node.function.name if isinstance(node, tree.Apply) else "c"
            return f"{name}({', '.join(map(deparse, node.children()))})"
    return node.span.text


def _spaced(operator: str) -> str:
    return operator if operator in _TIGHT else f" {operator} "


def quote_text(text: str) -> str:
    """A string literal. The language has no escapes, so some texts have none."""
    for mark in "\"'":
        if not {mark, "\n", "\r"} & set(text):
            return mark + text + mark
    raise LapError(f"{text!r} holds a line break or both kinds of quote, so it cannot be written in a script")
