"""Contrasts among a factor's levels, as columns of a model, so that every test can take them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_factor, labels_of, spells_numbers
from lapdsl.errors import LapError
from lapdsl.formula.grid import reference_grid
from lapdsl.formula.level_contrasts import LevelContrast, read_contrasts
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import Term
from lapdsl.scan.delta import Anchors
from lapdsl.solvers.design.matrix import Design
from lapdsl.syntax import tree


class Levels(NamedTuple):
    """The marginal means at a factor's levels, as `means` has them."""

    factor: str
    names: list[str]  # as the data spell them
    labels: list[str]  # as a table does: `dose5` for 5
    x: Floats  # (levels, columns): each mean as a combination of the model's coefficients
    codes: Ints  # each sample's level


def levels_of(matrix: ModelMatrix, term: Term) -> Levels | None:
    """None unless the term has a level for each value of one column, as `cell` and `factor(dose)` have."""
    grid, name = reference_grid(matrix), term.columns[0] if len(term.columns) == 1 else ""
    if name not in grid.groups or (term.label in matrix.factors and not grid.matches(term.label, [name])):
        return None
    margins = grid.margins([name])
    factor = as_factor(margins.cells[name])
    names = [str(label) for label in labels_of(factor)]
    places = {level: place for place, level in enumerate(names)}
    codes = np.array([places[str(label)] for label in labels_of(as_factor(matrix.fitted_column(name)))])
    return Levels(name, names, [name * spells_numbers(factor) + level for level in names], margins.x, codes)


def typed_contrasts(levels: Levels, node: tree.Node) -> list[LevelContrast]:
    """The contrasts that `contrast=` gives, which are tested together."""
    contrasts = read_contrasts(node, levels.factor, levels.names)
    if not all(contrast.balanced for contrast in contrasts):
        example = f"{levels.names[-1]} - {levels.names[0]}"
        raise LapError(f'the weights of a contrast must add up to 0, as in "{example}"', node.span)
    if np.linalg.matrix_rank([contrast.weights for contrast in contrasts]) < len(contrasts):
        raise LapError("one of these contrasts follows from the others; leave it out", node.span)
    return contrasts


def contrasted(
    levels: Levels, x: Floats, design: Design, contrasts: Sequence[LevelContrast]
) -> tuple[Floats, Floats, Anchors] | None:
    """The smaller model's columns, the larger's, and the contrasts' anchors; None if they cannot be estimated.

    With contrasts Lβ of the marginal means, the smaller model is X N, where N spans the β with Lβ = 0. The larger adds
    the columns X L⁺, whose coefficients are the contrasts themselves.
    """
    weights = np.array([contrast.weights for contrast in contrasts])
    rows = weights @ levels.x
    if not design.functional(rows)[1].all() or np.linalg.matrix_rank(rows) < len(rows):
        return None
    lengths = np.linalg.norm(x[:, design.kept], axis=0)  # so that no column's units swamp the others
    x, rows = x[:, design.kept] / lengths, rows[:, design.kept] / lengths
    x_small = x @ np.linalg.svd(rows)[2][len(rows) :].T
    shares = (weights / np.bincount(levels.codes))[:, levels.codes]
    anchors = Anchors(np.stack([np.maximum(shares, 0), np.maximum(-shares, 0)], axis=1))
    return x_small, np.hstack([x_small, x @ np.linalg.pinv(rows)]), anchors
