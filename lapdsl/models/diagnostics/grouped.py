"""The checks that rows are independent: for groups that the model leaves out, or fits as a factor."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_labels
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Column, Factor
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.surprises import names_labels
from lapdsl.inference.diagnostics.alike import Likeness, shared_level, sums_by
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.cures import as_it_stands, groups_obstacle
from lapdsl.models.diagnostics.protocol import Case, Check
from lapdsl.models.diagnostics.spread import crossed
from lapdsl.noise.finding import Finding
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.matrix import Design
from lapdsl.syntax.deparse import quote_name

LEVEL = 0.012  # of false alarms, shared among all the columns that are tried
FEWEST_LEVELS = 5  # fewer make a factor of the design, such as sex, sooner than a sample of subjects

_MATTERS = 1.25  # the least F that is worth a note: it multiplies the variance of a contrast between groups
_MOST_CELLS = 20_000_000  # rows × columns of a model that is searched


class Labels(NamedTuple):
    """A column whose repeated values may mark subjects."""

    name: str
    codes: Ints
    trend: Floats | None = None  # (n, 3) for numbers: a smooth effect of theirs makes a covariate, and no groups

    def likeness(self, design: Design, residuals: Floats) -> Likeness | None:
        """Test whether residuals (k, n) are alike within these labels; None if there are too few df to tell."""
        q = design.q[0]
        if self.trend is not None:
            q = Design.of(np.column_stack([q.T, self.trend])).q[0]
        return shared_level(q, residuals, self.codes)


def candidates(matrix: ModelMatrix, design: Design) -> Iterator[Labels]:
    """The columns with repeated values that the model has neither as a factor nor as groups, IDs and text first."""
    table, formula = matrix.training.table, matrix.formula
    used = [*filter(None, [formula.response]), *formula.offsets, *(formula.variables[text] for text in matrix.factors)]
    taken = {name for node in used for name in columns_in(node, table)}
    names = [name for name in table.columns if name not in taken and _may_label(name, table.columns[name], matrix.rows)]
    for name in sorted(names, key=lambda name: (not names_labels(name), not isinstance(table.columns[name], Factor))):
        column = table.columns[name].take(matrix.rows)
        distinct = len(column.levels) if isinstance(column, Factor) else len(np.unique(column.values))
        if isinstance(column, Factor) or distinct < design.n - 1:
            codes = np.unique(column.codes if isinstance(column, Factor) else column.values, return_inverse=True)[1]
            if not isinstance(column, Factor) and names_labels(name) and distinct <= 1000:
                codes = as_labels(column).codes  # 3.1 and 3.10
            codes = np.where(column.missing, -1 - np.arange(design.n), codes)  # a row without a label stands alone
            codes = np.unique(codes, return_inverse=True)[1] if column.missing.any() else codes
            sizes = np.bincount(codes)
            known = any(g.levels == len(sizes) and g.contains(codes) for g in design.structure.groups)
            if np.count_nonzero(sizes > 1) < FEWEST_LEVELS or known:
                continue
            if isinstance(column, Factor) or names_labels(name):
                yield Labels(name, codes)
            elif _numbered_as_subjects(column.values[~column.missing]):
                yield Labels(name, codes, _cubic(codes))


def _may_label(name: str, column: Column, rows: Ints) -> bool:
    if isinstance(column, Factor):
        return len(column.levels) >= FEWEST_LEVELS
    first = column.values[rows[:200]]
    return names_labels(name) or not np.any(np.isfinite(first) & (first != np.floor(first)))


def _numbered_as_subjects(values: Floats) -> bool:
    """Subjects are counted from 0 or 1, or have about as many rows each. A measurement's values repeat by chance."""
    distinct, sizes = np.unique(values, return_counts=True)
    counted = distinct[0] in (0, 1) and distinct[-1] - distinct[0] < 1.1 * len(distinct)
    return bool(counted or sizes.var() < (sizes.mean() - 1) / 2)


def _cubic(codes: Ints) -> Floats:
    return (2 * codes / codes.max() - 1)[:, None] ** np.arange(1, 4)


def grouped_finding(name: str, correlation: float, obstacle: str | None = None, numbers: bool = False) -> Finding:
    """Report that rows which share a value of this column are alike. With `numbers`, it may be a measurement."""
    more = " If its numbers are measurements, add it as a covariate instead." * numbers + as_it_stands(obstacle)
    return Finding("grouped", True, {"name": name, "term": quote_name(name), "correlation": correlation, "more": more})


def is_clear(likeness: Likeness, tried: int) -> bool:
    """Whether a likeness is beyond chance, as one of so many that were `tried`, and large enough to matter."""
    return bool(likeness.p_value[0] < LEVEL / tried and likeness.ratio[0] > _MATTERS)


def forgotten_groups(
    fit: Fit, matrix: ModelMatrix, apart: Collection[str | None] = ()
) -> tuple[Labels, Likeness] | None:
    """The column whose rows are most clearly alike, if any is beyond chance. Those named in `apart` are not tried."""
    design = fit.design
    if design.structure.matched is not None or design.n * design.rank > _MOST_CELLS or not fit.residuals.any():
        return None
    found = [
        (labels, likeness)
        for labels in candidates(matrix, design)
        if labels.name not in apart and (likeness := _likeness(fit, labels))
    ]
    clear = [pair for pair in found if is_clear(pair[1], len(found))]
    # A column that is constant within subjects shows them too. The first of the nearly clearest is the likeliest ID.
    least = min((likeness.p_value[0] for _, likeness in clear), default=0.0)
    return next((pair for pair in clear if pair[1].p_value[0] <= max(least, 1e-300) ** 0.7), None)


def _likeness(fit: Fit, labels: Labels) -> Likeness | None:
    """Labels that hold whole groups of the model's are judged by those groups' means."""
    design = fit.design
    if labels.trend is not None and _is_response(fit.y[0], labels.codes):
        return None
    for grouping in sorted(design.structure.groups, key=lambda grouping: grouping.levels):
        outer = np.zeros(grouping.levels, np.intp)
        outer[grouping.codes] = labels.codes
        if np.array_equal(outer[grouping.codes], labels.codes):
            if labels.trend is not None:  # a subject's age, say
                return None
            means = sums_by(grouping.codes, np.vstack([fit.y - fit.fitted, design.q[0]])) / grouping.sizes
            return shared_level(Design.of(means[1:].T).q[0], means[:1], outer)
    return labels.likeness(design, fit.solution.residuals)


def _is_response(y: Floats, codes: Ints) -> bool:
    """Whether a column's ranks are those of the response or their reverse, as after `let kg = grams / 1000`."""
    ranks = np.unique(y, return_inverse=True)[1]
    return any(np.array_equal(codes, order) for order in (ranks, ranks.max() - ranks))


def _left_out_groups(case: Case) -> Iterator[Finding]:
    """A shuffle within strata allows for those, and weights are not labels."""
    fit = case.model.fit
    if found := forgotten_groups(fit, case.model.matrix, [case.strata, case.model.setting.weights_text]):
        labels, likeness = found
        obstacle = groups_obstacle(fit, Grouping.of(labels.name, labels.codes))
        fault = grouped_finding(labels.name, float(likeness.correlation[0]), obstacle, labels.trend is not None)
        words = f"F between the levels of {labels.name}"
        yield fault._replace(words=words, statistic=likeness.ratio[0], p_value=likeness.p_value[0])


def _subjects_as_factors(case: Case) -> Iterator[Finding]:
    """Find each term of factors with many levels within which another term is constant. Its `cells` are a fact."""
    fit, matrix = case.model.fit, case.model.matrix
    for block in matrix.blocks:
        names = block.term.variables
        if not set(names) <= set(matrix.factors) or (len(names) > 1 and not block.full):
            continue
        codes = crossed({name: matrix.factors[name] for name in names}, len(matrix.rows)).codes.astype(np.intp)
        if not FEWEST_LEVELS <= codes.max() + 1 < len(codes):
            continue
        first = np.unique(codes, return_index=True)[1][codes]
        between = [
            other.term.label
            for other in matrix.blocks
            if other.columns.stop - other.columns.start < codes.max()
            if not set(names) <= set(other.term.variables)
            if np.array_equal(matrix.x[first, other.columns], matrix.x[:, other.columns])
        ]
        if between:
            label = block.term.label
            more = as_it_stands(groups_obstacle(fit, Grouping.of(label, codes)))
            yield Finding(
                "subjects as a factor", True, {"term": between[0], "label": label, "more": more, "cells": codes}
            )


CHECKS = (
    Check(
        "grouped",
        code="grouped",
        sentence="Rows that share a value of `{name}` are alike (their correlation is about {correlation:.1g}), but "
        "are taken "
        "as independent, so P values can be far too small. Add `+ (1 | {term})` to the formula.{more}",
        threatens=Assumes.INDEPENDENCE,
        look=_left_out_groups,
    ),
    Check(
        "subjects as a factor",
        code="grouped",
        sentence="`{term}` differs only between the levels of `{label}`, but is measured against the scatter within "
        "them. If "
        "those are subjects, its P value is far too small: write `(1 | {label})` in place of `{label}`.{more}",
        threatens=Assumes.INDEPENDENCE,
        look=_subjects_as_factors,
    ),
)
