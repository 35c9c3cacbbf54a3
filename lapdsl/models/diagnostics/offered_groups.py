"""The group terms that a note offers in place of a model's own, and whether `fit` would take them."""

from collections.abc import Callable
from dataclasses import replace

from lapdsl.arrays import Ints
from lapdsl.errors import LapError
from lapdsl.formula.group_terms import groupings
from lapdsl.formula.matrix import ModelMatrix, build
from lapdsl.formula.terms import Formula, GroupTerm, read_formula
from lapdsl.inference.fit import Fit
from lapdsl.solvers.mixed.normal.identifiable import objection
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.syntax.parser import parse_expression


def factors_of(term: GroupTerm) -> list[str]:
    """Return the names of the factors to the right of a group term's bar."""
    return [deparse(node) for node in term.bar.factors]


def rewritten(fit: Fit, matrix: ModelMatrix, write: Callable[[GroupTerm], str]) -> str:
    """Join the model's group terms, each as `write` gives it. The last stratum of an `Error()` is left out."""
    fitted = {grouping.name for grouping in fit.design.structure.groups}
    return " + ".join(write(term) for term in matrix.formula.groups if term.name in fitted)


def can_fit(fit: Fit, matrix: ModelMatrix, terms: str) -> bool:
    """Whether the model's rows can settle the variances of these group terms, under a law that takes them."""
    table, node = matrix.training.table, parse_expression(f"~ {terms}")
    assert isinstance(node, tree.Tilde)

    def columns(formula: Formula, rows: Ints) -> ModelMatrix:
        return build(formula, table, rows)

    try:
        groups = groupings(columns(read_formula(node, table), matrix.rows), columns)
    except LapError:
        return False
    design = replace(fit.design, structure=replace(fit.design.structure, groups=groups))
    return objection(design, scale_known=False) is None
