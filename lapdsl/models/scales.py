"""The scale on which a model is linear, by its law's link or by a response such as `log(y)`; and the way back."""

import math
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.models.model import Model
from lapdsl.noise.link import IDENTITY, LOG, LOGIT, Inverse
from lapdsl.syntax import tree
from lapdsl.syntax.calculus import constant
from lapdsl.syntax.deparse import deparse

_LOG_BASES = {"log": math.e, "log2": 2.0, "log10": 10.0, "log1p": math.e}
_LINK_RATIOS = {"log": "Ratio", "logit": "Odds ratio"}


class Scale(NamedTuple):
    """A scale on which a model is linear, with the way back to the response's own."""

    name: str  # as in "on the log scale"
    back: Inverse
    ratio: str | None = None  # what a difference becomes on the way back, if anything
    log_base: float = 1.0  # that ratio is exp(log_base × difference)
    original: str | None = None  # what `back` leads to, if the formula transformed it
    ratio_of: str | None = None  # what is inside the logarithm, if that is not the original

    def to_ratio(self, difference: Floats) -> tuple[Floats, Floats]:
        """Turn differences on this logarithmic scale into ratios, and return those with their slopes."""
        ratio, slope = LOG.mean(self.log_base * difference)
        return ratio, self.log_base * slope


def link_scale(model: Model) -> Scale:
    """Return the scale of the law's link, which leads back to the response as the formula writes it."""
    link = model.law.link
    return Scale(link.name, link.mean, _LINK_RATIOS.get(link.name))


def linear_scale(model: Model) -> Scale:
    """Return the scale of the linear predictor, on which nothing is transformed back."""
    return Scale(model.law.link.name, IDENTITY.mean)


def response_scale(model: Model) -> Scale | None:
    """Return the link's scale, or else that of a response such as `log(y)`; None if that cannot be undone at all."""
    if model.law.link is not IDENTITY:
        return link_scale(model)
    assert model.formula.response is not None
    node, steps = _bare(model.formula.response), []
    while undone := _undo(node):
        node, step = _bare(undone[0]), undone[1]
        steps.append(step._replace(ratio_of=deparse(node) if step.ratio_of is None else step.ratio_of))
    if not steps:
        return link_scale(model) if isinstance(node, tree.Name) else None

    def back(values: Floats) -> tuple[Floats, Floats]:
        slopes = np.ones_like(values)
        for step in steps:
            values, slope = step.back(values)
            slopes = slopes * slope
        return values, slopes

    first, original = steps[0], deparse(node)
    ratio_of = None if first.ratio_of == original else first.ratio_of
    return first._replace(name=f"`{model.formula.response_text}`", back=back, original=original, ratio_of=ratio_of)


def _bare(node: tree.Node) -> tree.Node:
    node = tree.ungrouped(node)
    is_wrapped = isinstance(node, tree.Apply) and node.function.name == "I" and len(node.arguments) == 1
    return _bare(node.children()[0]) if is_wrapped else node


def _undo(node: tree.Node) -> tuple[tree.Node, Scale] | None:
    """What the outermost step was applied to, and the way back from it."""
    if isinstance(node, tree.Binary):
        return _undo_arithmetic(node)
    if not isinstance(node, tree.Apply) or not node.arguments:
        return None
    name, inner = node.function.name, node.arguments[0]
    if name in _LOG_BASES:
        given = [*node.arguments[1:], *(keyword.value for keyword in node.keywords)]
        base = constant(given[0]) if given else _LOG_BASES[name]
        if base is None or base <= 1:
            return None
        scale = Scale(name, LOG.mean, "Ratio", math.log(base))
        if name == "log1p":
            return inner, scale._replace(back=lambda y: (np.expm1(y), np.exp(y)), ratio_of=f"1 + {deparse(inner)}")
        return inner, scale._replace(back=scale.to_ratio)
    if name in ("logit", "qlogis"):
        return inner, Scale(name, LOGIT.mean, "Odds ratio")
    inverse = {"sqrt": _square, "asin": _sine}.get(name)
    return (inner, Scale(name, inverse)) if inverse else None


def _undo_arithmetic(node: tree.Binary) -> tuple[tree.Node, Scale] | None:
    """Of adding a number, or of multiplying or dividing by a positive one."""
    inner, number = node.left, constant(node.right)
    if number is None and node.operator in ("+", "*"):
        inner, number = node.right, constant(node.left)
    if number is None or node.operator not in ("+", "-", "*", "/") or (node.operator in "*/" and number <= 0):
        return None
    shift = {"+": -number, "-": number}.get(node.operator, 0.0)
    factor = number if node.operator == "/" else 1.0
    if node.operator == "*":
        factor = 1 / number
    return inner, Scale(node.operator, lambda y: (factor * y + shift, np.full_like(y, factor)))


def _square(root: Floats) -> tuple[Floats, Floats]:
    root = np.maximum(root, 0.0)
    return root * root, 2 * root


def _sine(angle: Floats) -> tuple[Floats, Floats]:
    angle = np.clip(angle, -math.pi / 2, math.pi / 2)
    return np.sin(angle), np.cos(angle)
