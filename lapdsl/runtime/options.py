"""The kinds of value that an option or argument can take."""

import math
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from lapdsl.errors import LapError
from lapdsl.syntax import tree
from lapdsl.syntax.r_habits import r_choice
from lapdsl.syntax.values import Counted, number_of, text_of
from lapdsl.wording import listing, suggest

Kind = Literal[
    "number", "numbers", "count", "counts", "flag", "choice", "choices",
    "text", "texts", "path", "column", "columns", "model", "level", "levels", "expression",
]  # fmt: skip

_FLAGS = {
    "true": True,
    "TRUE": True,
    "True": True,
    "T": True,
    "false": False,
    "FALSE": False,
    "False": False,
    "F": False,
}
_LONGEST_RANGE = 10_000


class Option(NamedTuple):
    """One option of a statement.

    A plural kind takes a list or one value, and gives a tuple. `text`, `path`, `column`, `model` and `level` all give
    a string, and differ in what completes them; `expression` gives the syntax tree, and `columns` a tuple of
    trees for `column_names`, since a range needs the table. A number must lie strictly between `low` and `high` and a
    count from `low` to `high`; `inf` is a number only where `infinite` is set.
    """

    name: str
    kind: Kind
    help: str
    default: Any = None
    choices: Collection[str] = ()
    low: float | None = None
    high: float | None = None
    infinite: bool = False
    unless_column: bool = False  # a model's column of this name comes first; see `typed_values`

    def read(self, node: tree.Node) -> Any:
        if self.kind == "expression":
            return node
        if self.kind == "columns":
            return (node,)
        if not self.kind.endswith("s"):
            return self._read_one(self.kind, node)
        parts = node.items if isinstance(node, tree.Vector) else (node,)
        items = [item for part in parts for item in _spelled_out(part)]
        if not items:
            raise LapError(f"`{self.name}` needs at least one value", node.span)
        return tuple(self._read_one(self.kind[:-1], item) for item in items)

    def _read_one(self, kind: str, node: tree.Node) -> Any:
        if kind in ("number", "count"):
            return self._read_number(node, whole=kind == "count")
        word = text_of(node)
        if kind == "flag":
            if word not in _FLAGS:
                raise LapError(f"`{self.name}` is true or false", node.span)
            return _FLAGS[word]
        if kind == "choice" and word not in self.choices:
            hint = suggest(word or "", self.choices)
            message = f"`{self.name}` is one of {listing(self.choices, 'or')}{hint}"
            raise LapError(r_choice(self.name, word) or message, node.span)
        if word is None:
            wanted = f"a {kind}'s name" if kind in ("column", "model") else "text in quotes"
            raise LapError(f"`{self.name}` takes {wanted}", node.span)
        return word

    def _read_number(self, node: tree.Node, whole: bool) -> float:
        value = number_of(node)
        if value is None or not (math.isfinite(value) or self.infinite) or (whole and value != int(value)):
            raise LapError(f"`{self.name}` takes a {'whole' if whole else 'finite'} number", node.span)
        if self.low is not None and (value < self.low if whole else value <= self.low):
            raise LapError(f"`{self.name}` must be {'at least' if whole else 'above'} {self.low:,.15g}", node.span)
        if self.high is not None and (value > self.high if whole else value >= self.high):
            raise LapError(f"`{self.name}` must be {'at most' if whole else 'below'} {self.high:,.15g}", node.span)
        return int(value) if whole else value


def _spelled_out(node: tree.Node) -> list[tree.Node]:
    """The whole numbers that `from:to` stands for, as if each were typed; anything else as it is."""
    if not (isinstance(node, tree.Binary) and node.operator == ":"):
        return [node]
    first, last = (number_of(end) for end in node.children())
    if first is None or last is None or first % 1 or last % 1 or abs(last - first) >= _LONGEST_RANGE:
        raise LapError(f"a range takes whole numbers, at most {_LONGEST_RANGE:,} of them, as in `1:5`", node.span)
    step = 1 if first <= last else -1
    return [Counted(node.span, float(value)) for value in range(int(first), int(last) + step, step)]


LEVEL = Option("level", "number", "the confidence level", 0.95, low=0, high=1)
MODEL = Option("model", "model", "the named model to use instead of the current one")
SEED = Option("seed", "count", "a seed for this statement's random draws alone", low=0, high=2**53)
DRAWS = Option("draws", "count", "the number of random draws", low=1, high=10_000_000)
