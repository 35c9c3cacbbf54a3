"""Expressions in `coef("name")`, as functions of a model's coefficients."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.wald import Targets, values_of
from lapdsl.models.model import Model
from lapdsl.syntax import tree
from lapdsl.syntax.calculus import Jet, differentiate
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing, suggest


def column_named(model: Model, node: tree.Node) -> int:
    """Find the column of the coefficient that a name or string names; an error if there is none, or it is aliased."""
    name, names = text_of(node), list(model.matrix.names)
    if name is None:
        raise LapError('a coefficient\'s name goes in quotes, as in `coef("(Intercept)")`', node.span)
    if name not in names:
        hint = suggest(name, names) or (f"; there are {listing(names)}" if names else ", nor any other")
        raise LapError(f"the model has no coefficient `{name[:60]}`{hint}", node.span)
    if names.index(name) not in model.fit.design.kept:
        raise LapError(f"`{name}` is aliased with earlier columns, so the data cannot estimate it", node.span)
    return names.index(name)


def expression_targets(model: Model, nodes: Sequence[tree.Node]) -> Targets:
    """The expressions as functions of coef, differentiated exactly in each coefficient that they use."""
    inner, names = model.fit.design.coefficient_rows(), model.matrix.names
    uses = [_coefficients_in(model, node) for node in nodes]

    def leaf(columns: dict[tree.Node, int], beta: Floats, varied: int, node: tree.Node) -> Jet | None:
        if isinstance(node, tree.Name) and node.name in names:
            raise LapError(f'a coefficient is written `coef("{node.name}")`', node.span)
        return Jet(beta[:, columns[node]], float(columns[node] == varied)) if node in columns else None

    def targets(coef: Floats) -> tuple[Floats, Floats]:
        beta = values_of(inner, coef)
        values, gradients = np.empty((len(coef), len(nodes))), np.zeros((len(coef), len(nodes), coef.shape[1]))
        for i, (node, columns) in enumerate(zip(nodes, uses, strict=True)):
            for j in set(columns.values()):
                jet = differentiate(node, partial(leaf, columns, beta, j))
                values[:, i] = jet.value
                with np.errstate(all="ignore"):
                    gradients[:, i] += np.reshape(jet.first, (-1, 1)) * inner[j]
        return values, gradients

    return targets


def are_linear(model: Model, targets: Targets) -> bool:
    """Whether the targets are linear: each has the same gradient at the fit and at an arbitrary point away from it."""
    coef = model.fit.coef
    elsewhere = coef + (np.abs(coef).max() or 1.0) * np.cos(np.arange(len(coef)) ** 1.5)
    here, there = targets(np.array([coef, elsewhere]))[1]
    return np.array_equal(here, there)


def _coefficients_in(model: Model, node: tree.Node) -> dict[tree.Node, int]:
    """The column of each `coef(...)` in an expression."""
    columns: dict[tree.Node, int] = {}
    for part in node.walk():
        if isinstance(part, tree.Apply) and part.function.name == "coef":
            if len(part.arguments) != 1 or part.keywords:
                raise LapError("`coef` takes one coefficient's name, in quotes", part.span)
            columns[part] = column_named(model, part.arguments[0])
    if not columns:
        names, word = model.matrix.names, text_of(node)
        cure = f'write one as `coef("{word if word in names else names[-1]}")`' if names else "the model has none"
        raise LapError(f"this uses no coefficient; {cure}", node.span)
    return columns
