"""Contrasts among a factor's levels, as columns of a model, so that every test can take them."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.convert import as_factor, labels_of
from lapdsl.errors import LapError
from lapdsl.formula.grid import reference_grid
from lapdsl.formula.level_contrasts import read_contrasts
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import Term
from lapdsl.scan.delta import Anchors
from lapdsl.solvers.design.matrix import Design
from lapdsl.syntax import tree


def contrasted(
    matrix: ModelMatrix, x: Floats, design: Design, dropped: tuple[Term, ...], node: tree.Node
) -> tuple[Floats, Floats, list[str], Anchors]:
    """The smaller model's columns, the larger's, and the contrasts' names and anchors.

    With contrasts Lβ of the marginal means, the smaller model is X N, where N spans the β with Lβ = 0. The larger adds
    the columns X L⁺, whose coefficients are the contrasts themselves.
    """
    grid, name = reference_grid(matrix), dropped[0].columns[0] if dropped[0].columns else ""
    if len(dropped) > 1 or len(dropped[0].columns) != 1 or name not in grid.groups:
        raise LapError(
            '`contrast` compares the levels of one factor; name it, as in `drop=cell contrast="b - a"`', node.span
        )
    margins = grid.margins([name])
    levels = [str(label) for label in labels_of(as_factor(margins.cells[name]))]
    contrasts = read_contrasts(node, name, levels)
    if not all(contrast.balanced for contrast in contrasts):
        raise LapError(f'the weights of a contrast must add up to 0, as in "{levels[-1]} - {levels[0]}"', node.span)
    weights = np.array([contrast.weights for contrast in contrasts])
    if np.linalg.matrix_rank(weights) < len(weights):
        raise LapError("one of these contrasts follows from the others; leave it out", node.span)
    rows = weights @ margins.x
    if not design.functional(rows)[1].all() or np.linalg.matrix_rank(rows) < len(rows):
        message = f"this contrast cannot be estimated: some combination of levels has no samples, or `{name}` is "
        raise LapError(message + "confounded with another term; use fewer terms", node.span)
    lengths = np.linalg.norm(x[:, design.kept], axis=0)  # so that no column's units swamp the others
    x, rows = x[:, design.kept] / lengths, rows[:, design.kept] / lengths
    x_small = x @ np.linalg.svd(rows)[2][len(rows) :].T
    codes = np.array([levels.index(str(label)) for label in labels_of(as_factor(matrix.fitted_column(name)))])
    shares = (weights / np.bincount(codes))[:, codes]
    anchors = Anchors(np.stack([np.maximum(shares, 0), np.maximum(-shares, 0)], axis=1))
    return x_small, np.hstack([x_small, x @ np.linalg.pinv(rows)]), [contrast.label for contrast in contrasts], anchors
