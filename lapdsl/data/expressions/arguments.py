"""Match the arguments of a function in an expression with its parameters, and read them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.convert import as_numbers
from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.table import Column, Factor
from lapdsl.errors import LapError
from lapdsl.syntax import tree
from lapdsl.wording import suggest

Learned = TypeVar("Learned")


@dataclass(frozen=True)
class Arguments:
    node: tree.Apply
    scope: Scope
    named: dict[str, tree.Node]
    several: tuple[tree.Node, ...]

    @staticmethod
    def match(node: tree.Apply, scope: Scope, signature: str) -> Arguments:
        """`signature` is like "x, base?": `?` marks what may be left out, and a leading `...` is one or more."""
        name = node.function.name
        usage = f"the form is `{name}({signature.replace('?', '=')})`"
        parameters = [word.rstrip("?") for word in signature.split(", ") if word != "..."]
        named: dict[str, tree.Node] = {}
        for keyword in node.keywords:
            key = keyword.key.name
            if key not in parameters:
                hint = suggest(key, parameters) or f"; {usage}"
                raise LapError(f"`{name}` has no argument `{key}`{hint}", keyword.span)
            if key in named:
                raise LapError(f"`{key}` is given twice", keyword.span)
            named[key] = keyword.value
        if signature.startswith("..."):
            if not node.arguments:
                raise LapError(f"`{name}` needs an argument; {usage}", node.span)
            return Arguments(node, scope, named, node.arguments)
        unnamed = [parameter for parameter in parameters if parameter not in named]
        if len(node.arguments) > len(unnamed):
            raise LapError(f"too many arguments; {usage}", node.arguments[len(unnamed)].span)
        named.update(zip(unnamed, node.arguments, strict=False))
        if absent := [word for word in signature.split(", ") if not word.endswith("?") and word not in named]:
            raise LapError(f"`{name}` needs `{absent[0]}`; {usage}", node.span)
        return Arguments(node, scope, named, ())

    def value(self, name: str = "x") -> Column:
        return self.scope.value(self.named[name])

    def numbers(self, name: str = "x") -> Floats:
        return as_numbers(self.value(name), self.named[name].span)

    def all_numbers(self) -> list[Floats]:
        return [as_numbers(self.scope.value(node), node.span) for node in self.several]

    def number(self, name: str, default: float = np.nan) -> float:
        if name not in self.named:
            return default
        values = self.numbers(name)
        if len(values) != 1 or not np.isfinite(values[0]):
            raise LapError(f"`{name}` must be one finite value", self.named[name].span)
        return float(values[0])

    def count(self, name: str, default: int, low: int, high: int) -> int:
        value = self.number(name, default)
        if value != int(value) or not low <= value <= high:
            raise LapError(f"`{name}` must be a whole number from {low} to {high:,}", self.named[name].span)
        return int(value)

    def text(self, name: str, default: str = "") -> str:
        if name not in self.named:
            return default
        value = self.value(name)
        if not isinstance(value, Factor) or value.logical or len(value) != 1 or value.missing[0]:
            raise LapError(f"`{name}` must be one piece of text, in quotes", self.named[name].span)
        return value.levels[value.codes[0]]

    def flag(self, name: str, default: bool = False) -> bool:
        """TRUE or FALSE. Anything else was meant for another parameter, as the 0.1 of R's `mean(x, 0.1)` is."""
        if name not in self.named:
            return default
        values, span, function = self.numbers(name), self.named[name].span, self.node.function.name
        if len(values) != 1 or values[0] not in (0, 1):
            fault = f"`{span.text}` stands where `{function}` takes `{name}`, which is TRUE or FALSE"
            cure = "; for each row's mean of several columns, use `rowMeans`"
            raise LapError(fault + cure if function == "mean" and len(values) > 1 else fault, span)
        return bool(values[0])

    def observed(self) -> Floats:
        """The values of `x` that are not missing, for a function that an infinite one would ruin."""
        x, node = self.numbers(), self.named["x"]
        if np.isinf(x).any():
            raise infinite(node, self.scope, int(np.isinf(x).argmax()) if len(x) == len(self.scope) else None)
        return x[~np.isnan(x)]

    def learn(self, from_training: Callable[[Arguments], Learned]) -> Learned:
        """What `from_training` makes of these arguments in the training rows, worked out once."""
        memory = self.scope.memory
        if self.node not in memory:
            training = self.scope.training
            memory[self.node] = from_training(self if training is None else replace(self, scope=training))
        learned: Learned = memory[self.node]
        return learned


def infinite(node: tree.Node, scope: Scope, index: int | None) -> LapError:
    """The error for an expression that is infinite in the scope's row `index`, with what to type about it."""
    text = node.span.text
    cure = f"leave such rows out with `where is.finite({text})`"
    if any(isinstance(part, tree.Apply) and part.function.name in ("log", "log2", "log10") for part in node.walk()):
        cure += ", or add a constant before taking the logarithm of 0"
    place = "" if index is None else f" in {scope.place(index)}"
    return LapError(f"`{text.replace('`', '')}` is infinite{place}; {cure}", node.span)
