"""The check for subjects that are numbered afresh in each arm, so that one label stands for several of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import GroupTerm
from lapdsl.inference.diagnostics.alike import Likeness, shared_cells
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.grouped import LEVEL, is_clear
from lapdsl.models.diagnostics.offered_groups import can_fit, factors_of, rewritten
from lapdsl.models.diagnostics.protocol import Case, Check
from lapdsl.noise.finding import Finding


class _Tried(NamedTuple):
    cells: Likeness
    labels: Likeness
    subject: str
    factor: str


def _look(case: Case) -> Iterator[Finding]:
    """Rows that share a label are then alike within each level of the factor, but not across its levels."""
    fit, matrix = case.model.fit, case.model.matrix
    groups, tried = fit.design.structure.groups, []
    subjects = {term.name: factors_of(term)[0] for term in matrix.formula.groups if len(term.bar.factors) == 1}
    sloped = {name for term in matrix.formula.groups for name in term.slopes.variables}
    for grouping in {grouping.name: grouping for grouping in groups if grouping.name in subjects}.values():
        for name, factor in matrix.factors.items():
            cells = np.unique(grouping.codes * len(factor.levels) + factor.codes, return_inverse=True)[1]
            fitted = any(other.levels == cells.max() + 1 and other.contains(cells) for other in groups)
            if (
                name not in sloped
                and not fitted
                and (found := shared_cells(fit.y - fit.fitted, grouping.codes, cells, len(factor.levels) - 1))
            ):
                tried.append(_Tried(*found, subjects[grouping.name], name))
    for one in sorted(tried, key=lambda one: one.cells.p_value[0]):
        if is_clear(one.cells, len(tried)) and one.labels.p_value[0] > LEVEL:
            facts = {
                "subject": one.subject.strip("`"),
                "factor": one.factor.strip("`"),
                "terms": _terms(fit, matrix, one),
            }
            yield Finding("renumbered", can_fit(fit, matrix, facts["terms"]), facts)
            return


def _terms(fit: Fit, matrix: ModelMatrix, found: _Tried) -> str:
    """The model's group terms, with the factor added wherever the subject is."""

    def names(term: GroupTerm) -> list[str]:
        own = factors_of(term)
        return list(dict.fromkeys([found.factor, *own])) if found.subject in own else own

    if all(term.bar.stratum for term in matrix.formula.groups):
        return f"Error({rewritten(fit, matrix, lambda term: ':'.join(names(term)))})"
    return rewritten(fit, matrix, lambda term: term.bar.written(names(term)))


CHECKS = (
    Check(
        "renumbered",
        code="grouped",
        sentence="Rows that share a value of `{subject}` are alike only within a level of `{factor}`. If subjects are "
        "numbered "
        "afresh in each, the model has merged different ones, and its P values are wrong: write the groups as "
        "`{terms}`.",
        threatens=Assumes.INDEPENDENCE,
        look=_look,
    ),
)
