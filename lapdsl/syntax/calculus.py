"""Evaluate a smooth expression together with its first two derivatives, by the chain rule at every node."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lapdsl.errors import LapError
from lapdsl.syntax import tree
from lapdsl.wording import listing, suggest

CONSTANTS = {"pi": math.pi, "inf": math.inf, "Inf": math.inf}


class Jet(NamedTuple):
    """A value and its first and second derivative in one variable; each is a number or an array."""

    value: Any
    first: Any = 0.0
    second: Any = 0.0


Leaf = Callable[[tree.Name | tree.Apply], Jet | None]


def _logistic(x: Any) -> tuple[Any, Any, Any]:
    p = 1 / (1 + np.exp(-x))
    return p, p * (1 - p), p * (1 - p) * (1 - 2 * p)


def _logarithm(base: float) -> Callable[[Any], tuple[Any, Any, Any]]:
    return lambda x: (np.log(x) / math.log(base), 1 / (x * math.log(base)), -1 / (x * x * math.log(base)))


_FUNCTIONS: dict[str, Callable[[Any], tuple[Any, Any, Any]]] = {
    "exp": lambda x: (np.exp(x),) * 3,
    "log": _logarithm(math.e),
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "sqrt": lambda x: (np.sqrt(x), 0.5 / np.sqrt(x), -0.25 / np.sqrt(x) ** 3),
    "abs": lambda x: (np.abs(x), np.where(x < 0, -1.0, 1.0), 0 * x),
    "logit": lambda x: (np.log(x / (1 - x)), 1 / (x * (1 - x)), (2 * x - 1) / (x * (1 - x)) ** 2),
    "plogis": _logistic,
    "sin": lambda x: (np.sin(x), np.cos(x), -np.sin(x)),
    "cos": lambda x: (np.cos(x), -np.sin(x), -np.cos(x)),
    "cosh": lambda x: (np.cosh(x), np.sinh(x), np.cosh(x)),
    "tanh": lambda x: (np.tanh(x), 1 / np.cosh(x) ** 2, -2 * np.tanh(x) / np.cosh(x) ** 2),
}


def differentiate(node: tree.Node, leaf: Leaf) -> Jet:
    """An expression's value and two derivatives. `leaf` gives those of a name or call that it knows, such as `u`."""
    with np.errstate(all="ignore"):
        return _jet(node, leaf)


def constant(node: tree.Node) -> float | None:
    """The value of arithmetic on numbers alone; None if it is anything else, or undefined."""
    try:
        value = float(differentiate(node, lambda _: None).value)
    except LapError:
        return None
    return None if math.isnan(value) else value


def _jet(node: tree.Node, leaf: Leaf) -> Jet:
    if isinstance(node, tree.Name | tree.Apply) and (known := leaf(node)) is not None:
        return known
    match node:
        case tree.Number():
            return Jet(np.float64(node.value))
        case tree.Name() if node.name in CONSTANTS:
            return Jet(np.float64(CONSTANTS[node.name]))
        case tree.Name():
            raise LapError(f"`{node.name}` has no value here", node.span)
        case tree.Group():
            return _jet(node.inner, leaf)
        case tree.Unary(operator="+" | "-"):
            return _combine(node.operator, Jet(0.0), _jet(node.operand, leaf))
        case tree.Binary():
            first, steps = node.chain()
            jet = _jet(first, leaf)
            for step in steps:
                if step.operator not in ("+", "-", "*", "/", "^"):
                    raise LapError(f"`{step.operator}` is not smooth; use + - * / and ^", step.span)
                jet = _combine(step.operator, jet, _jet(step.right, leaf))
            return jet
        case tree.Apply():
            name = node.function.name
            if name not in _FUNCTIONS:
                hint = suggest(name, _FUNCTIONS) or f"; there are {listing(_FUNCTIONS)}"
                raise LapError(f"no smooth function `{name}`{hint}", node.function.span)
            if len(node.arguments) != 1 or node.keywords:
                raise LapError(f"`{name}` takes one argument", node.span)
            return _compose(_FUNCTIONS[name], _jet(node.arguments[0], leaf))
    raise LapError("expected a number or arithmetic", node.span)


def _compose(function: Callable[[Any], tuple[Any, Any, Any]], a: Jet) -> Jet:
    value, first, second = function(a.value)
    if _is_constant(a):
        return Jet(value)
    return Jet(value, first * a.first, second * a.first**2 + first * a.second)


def _is_constant(a: Jet) -> bool:
    return not (np.any(a.first) or np.any(a.second))


def _combine(operator: str, a: Jet, b: Jet) -> Jet:
    if operator in "+-":
        sign = 1.0 if operator == "+" else -1.0
        return Jet(*(left + sign * right for left, right in zip(a, b, strict=True)))
    if operator == "*":
        second = a.second * b.value + 2 * a.first * b.first + a.value * b.second
        return Jet(a.value * b.value, a.first * b.value + a.value * b.first, second)
    if operator == "/":
        value = a.value / b.value
        first = (a.first - value * b.first) / b.value
        return Jet(value, first, (a.second - 2 * first * b.first - value * b.second) / b.value)
    if not _is_constant(b):
        return _compose(_FUNCTIONS["exp"], _combine("*", b, _compose(_FUNCTIONS["log"], a)))
    k = b.value

    def term(factor: Any, x: Any, power: Any) -> Any:  # 0 * 0^-1 must stay 0, as in the second derivative of u^1
        return np.where(factor == 0, 0.0, factor * x**power)

    return _compose(lambda x: (x**k, term(k, x, k - 1), term(k * (k - 1), x, k - 2)), a)
