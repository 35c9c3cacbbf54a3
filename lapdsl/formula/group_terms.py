"""A formula's group terms as arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.convert import as_factor, drop_unused
from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.table import Factor, Table
from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import Formula, GroupTerm, each_row
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse


def levels_of(nodes: Sequence[tree.Node], table: Table, rows: Ints) -> Factor:
    """The combinations of these variables that occur in the rows. Each counts as a factor, whatever its type."""
    codes = np.zeros(len(rows), np.intp)
    parts: list[Factor] = []
    for node in nodes:
        if each_row(node, table):
            part = Factor(np.arange(len(rows)), tuple(map(str, (rows + 1).tolist())))
        else:
            part = drop_unused(as_factor(Scope(table, rows).column(node)))
        codes = np.unique(codes * len(part.levels) + part.codes, return_inverse=True)[1]
        parts.append(part)
    if len(parts) == 1:
        return Factor(codes, parts[0].levels)
    first = np.unique(codes, return_index=True)[1]
    labels = zip(*([part.levels[code] for code in part.codes[first].tolist()] for part in parts), strict=True)
    return Factor(codes, tuple(map(":".join, labels)))


def several_levels(nodes: Sequence[tree.Node], table: Table, rows: Ints) -> Factor:
    """The same as `levels_of`, or an error if all rows are in one group."""
    factor = levels_of(nodes, table, rows)
    if len(factor.levels) < 2:
        name = ":".join(map(deparse, nodes))
        raise LapError(f"`{name}` has only one level in the rows being fitted; leave it out", nodes[0].span)
    return factor


def groupings(matrix: ModelMatrix, build: Callable[[Formula, Ints], ModelMatrix]) -> tuple[Grouping, ...]:
    """The model's group terms as arrays, the most levels first as in lme4. `build` makes the matrix of the slopes."""
    found = [grouping for term in matrix.formula.groups for grouping in _groupings(term, matrix, build)]
    for i, grouping in enumerate(found):
        for other in found[:i]:
            same = grouping.levels == other.levels and grouping.contains(other.codes)
            if same and (shared := set(grouping.columns) & set(other.columns)):
                raise LapError(
                    f"`{other.name}` and `{grouping.name}` make the same groups, and each has `{min(shared)}`, so the "
                    "data cannot tell their variances apart; keep one, or write `(0 + x | g)` for a slope alone"
                )
    return tuple(sorted(found, key=lambda grouping: -grouping.levels))


def _groupings(
    term: GroupTerm, matrix: ModelMatrix, build: Callable[[Formula, Ints], ModelMatrix]
) -> Iterator[Grouping]:
    levels, slopes = several_levels(term.bar.factors, matrix.training.table, matrix.rows), term.slopes
    if term.bar.stratum and len(levels.levels) == len(matrix.rows):
        return  # aov's last stratum, which is the residual
    parts = [slopes]
    if not term.bar.correlated:
        parts = [slopes.with_terms(())] if slopes.intercept else []
        parts += [replace(slopes.with_terms([one]), intercept=False) for one in slopes.terms]
    for part in parts:
        own = build(part, matrix.rows)
        yield Grouping(term.name, levels.codes, np.ascontiguousarray(own.x), own.names, term.bar.stratum)
