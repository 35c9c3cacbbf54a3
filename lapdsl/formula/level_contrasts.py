"""A planned contrast: weights over a factor's levels, typed as `"(a + b)/2 - ctrl"` or as `[-1, 0.5, 0.5]`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError, located
from lapdsl.syntax import tree
from lapdsl.syntax.calculus import constant
from lapdsl.syntax.deparse import deparse, quote_name
from lapdsl.syntax.parser import parse_expression
from lapdsl.wording import counted, listing, number_label, suggest

_SIGNS = {"+": 1.0, "-": -1.0}
_ROUNDING = 1e-9  # of the weights' total size: thirds do not add up exactly


class LevelContrast(NamedTuple):
    """The sum of each level's mean times its weight."""

    label: str
    weights: Floats  # (levels,)

    @property
    def balanced(self) -> bool:
        """Whether the weights add up to 0, so that it compares levels and does not depend on their common mean."""
        return bool(abs(self.weights.sum()) <= _ROUNDING * np.abs(self.weights).sum())


def read_contrast(node: tree.Node, factor: str, levels: Sequence[str]) -> LevelContrast:
    """One contrast among the `levels` of the factor so named. Its errors point at `node`."""
    node = tree.ungrouped(node)
    with located(node.span), np.errstate(all="ignore"):
        if isinstance(node, tree.Vector):
            weights = _listed(node, factor, levels)
            label = _label(weights, levels)
        else:
            label = " ".join((node.value if isinstance(node, tree.String) else node.span.text).split())
            weights = _Reader(factor, levels).whole(node)
        if not np.isfinite(weights).all():
            raise LapError("a contrast's weights must be finite; is there a division by 0?")
        if not weights.any():
            raise LapError(f"this contrast gives every level the weight 0; write one such as {_example(levels)}")
    return LevelContrast(label, weights)


def read_contrasts(node: tree.Node, factor: str, levels: Sequence[str]) -> list[LevelContrast]:
    """One contrast, or a list of them such as `["a - ctrl", "b - ctrl"]`."""
    node = tree.ungrouped(node)
    if isinstance(node, tree.Vector) and any(isinstance(item, tree.String | tree.Vector) for item in node.items):
        return [read_contrast(item, factor, levels) for item in node.items]
    return [read_contrast(node, factor, levels)]


def _example(levels: Sequence[str]) -> str:
    return f'contrast="{quote_name(levels[-1])} - {quote_name(levels[0])}"'


def _listed(node: tree.Vector, factor: str, levels: Sequence[str]) -> Floats:
    weights = [constant(item) for item in node.items]
    if None in weights:
        raise LapError(f"a list of weights holds only numbers; to name levels, write {_example(levels)}")
    if len(weights) != len(levels):
        raise LapError(
            f"this is {counted(len(weights), 'weight')}, and `{factor}` has {counted(len(levels), 'level')}; "
            f"give one each for {listing(levels)}, in that order"
        )
    return np.array(weights, dtype=float)


def _label(weights: Floats, levels: Sequence[str]) -> str:
    """Such as `0.5 a + 0.5 b - ctrl`, with what is added first."""
    parts = []
    for index in np.argsort(weights < 0, kind="stable"):
        if size := abs(weights[index]):
            sign = "-" if weights[index] < 0 else "+"
            parts.append(f"{sign} {levels[index]}" if size == 1 else f"{sign} {size:.4g} {levels[index]}")
    return " ".join(parts).removeprefix("+ ")


class _Reader(NamedTuple):
    """Turns an expression into weights. A number is a level, as in `10 - 0`, unless it multiplies or divides."""

    factor: str
    levels: Sequence[str]

    def whole(self, node: tree.Node) -> Floats:
        self.refuse_split_levels(node.value if isinstance(node, tree.String) else node.span.text)
        if not isinstance(node, tree.String):
            return self.weights(node)
        try:
            # In parentheses, a first name cannot be taken for a word of the statement.
            inner = parse_expression(f"({node.value})")
        except LapError:
            raise LapError(f'cannot read the contrast "{node.value}"; write one such as {self.advice}') from None
        return self.weights(inner)

    def refuse_split_levels(self, text: str) -> None:
        """A level such as `CD4-CD8` or `a + b` would be read as a sum of other levels, unless it is quoted."""
        bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "`", text)
        for level in sorted(self.levels, key=len, reverse=True):
            if re.search(r"\S\s*[-+*/]", level) and re.search(rf"(?<![\w.]){re.escape(level)}(?![\w.])", bare):
                raise LapError(
                    f"{level} could be that level, or arithmetic on others; put each level in backticks, as in "
                    f"{quote_name(level)}"
                )

    @property
    def advice(self) -> str:
        odd = [level for level in self.levels if quote_name(level) != level]
        if odd:
            return f"{_example(self.levels)}, with a level such as {quote_name(odd[0])} in backticks"
        return _example(self.levels)

    def weights(self, node: tree.Node) -> Floats:
        node = tree.ungrouped(node)
        if isinstance(node, tree.Name):
            return self.indicator(node.name)
        if isinstance(node, tree.String):
            return self.indicator(node.value)
        if isinstance(node, tree.Number):
            typed = node.span.text
            return self.indicator(typed if typed in self.levels else number_label(node.value))
        if isinstance(node, tree.Unary) and node.operator in _SIGNS:
            if (typed := deparse(node)) in self.levels:
                raise LapError(f"{typed} could be that level, or a sign and a level; put each level in backticks")
            return _SIGNS[node.operator] * self.weights(node.operand)
        if isinstance(node, tree.Binary) and node.operator in _SIGNS:
            return self.sum(node)
        if isinstance(node, tree.Binary) and node.operator in ("*", "/"):
            return self.product(node)
        raise self.not_linear(node)

    def sum(self, node: tree.Binary) -> Floats:
        """In a loop, as a long sum nests deeply."""
        total = np.zeros(len(self.levels))
        rest: tree.Node = node
        while isinstance(rest, tree.Binary) and rest.operator in _SIGNS:
            total += _SIGNS[rest.operator] * self.weights(rest.right)
            rest = rest.left
        return total + self.weights(rest)

    def product(self, node: tree.Binary) -> Floats:
        """Of numbers and one part that holds levels: the part with a name in it, else a sum, else the last one."""
        multiplied: list[tree.Node] = []
        divisors: list[tree.Node] = []
        rest: tree.Node = node
        while isinstance(rest, tree.Binary) and rest.operator in ("*", "/"):
            (multiplied if rest.operator == "*" else divisors).append(rest.right)
            rest = rest.left
        multiplied.append(rest)
        levels = max(multiplied, key=lambda part: (_number(part) is None, _holds_a_sum(part)))
        above = [_number(part) for part in multiplied if part is not levels]
        below = [_number(part) for part in divisors]
        if None in above or None in below:
            raise self.not_linear(node)
        return self.weights(levels) * np.prod(np.array(above, float)) / np.prod(np.array(below, float))

    def indicator(self, name: str) -> Floats:
        """R's name for a level's coefficient, such as `cellCD8T`, will do too."""
        level = name if name in self.levels else name.removeprefix(self.factor)
        if level not in self.levels:
            hint = suggest(name, self.levels) or f"; its levels are {listing(self.levels)}. Write {self.advice}"
            raise LapError(f"`{self.factor}` has no level `{name}` in the rows being fitted{hint}")
        return np.array([float(own == level) for own in self.levels])

    def not_linear(self, node: tree.Node) -> LapError:
        return LapError(
            f"`{node.span.text}` is no sum of levels times numbers, as a contrast must be; write {self.advice}"
        )


def _number(node: tree.Node) -> float | None:
    """The value of an expression that names nothing."""
    return None if any(isinstance(part, tree.Name | tree.String) for part in node.walk()) else constant(node)


def _holds_a_sum(node: tree.Node) -> bool:
    return any(isinstance(part, tree.Binary) and part.operator in _SIGNS for part in node.walk())
