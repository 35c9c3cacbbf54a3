"""The check that the residuals are as wide in each group of rows as in the others."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.table import Factor
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.inference.diagnostics import residuals
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.cures import spread_obstacle
from lapdsl.models.diagnostics.protocol import Case, Check, Shown
from lapdsl.models.structures import splits
from lapdsl.noise.finding import Finding


class Cells(NamedTuple):
    """Each fitted row's group, as a number from 0, and what a message calls a group."""

    codes: Ints
    label: Callable[[int], str]
    term: str | None = None  # as `spread=` would name them


def crossed(factors: Mapping[str, Factor], n: int) -> Cells:
    """Number the cells that these factors make together, leaving out empty ones."""
    codes = np.zeros(n, dtype=np.intp)
    for factor in factors.values():
        codes = codes * len(factor.levels) + factor.codes
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]

    def label(cell: int) -> str:
        row = np.argmax(codes == cell)
        return ", ".join(f"{name} = {factor.levels[factor.codes[row]]}" for name, factor in factors.items())

    return Cells(
        codes.astype(np.min_scalar_type(codes.max())), label, ":".join(factors)
    )  # narrow integers sort in one pass


def cells_of(matrix: ModelMatrix) -> Cells | None:
    """The cells in which to compare spread. While most rows are in tiny ones, the finest factor is left out."""
    factors = dict(matrix.factors)
    while factors:
        cells = crossed(factors, len(matrix.rows))
        counts = np.bincount(cells.codes)
        large = counts[counts >= residuals.SMALLEST_CELL]
        if len(large) > 1 and 2 * large.sum() >= len(matrix.rows):
            return cells
        del factors[max(factors, key=lambda name: (len(factors[name].levels), name))]
    return None


def _look(case: Case) -> Iterator[Finding]:
    """Compare the cells of the model's factors. If it has none, `check` compares thirds of the fitted values."""
    fit, law = case.model.fit, case.model.law
    if case.thorough and not fit.design.structure.plain and not case.has_own_errors:
        return
    if law.discrete or (law.additive and case.is_perfect):
        yield Finding("spread", left_out=case.why_no_density)
        return
    cells, between = cells_of(case.model.matrix), "groups"
    if cells is None and case.thorough and np.ptp(linear := fit.linear) > 1e-9 * np.abs(linear).max():
        thirds = np.searchsorted(np.quantile(linear, [1 / 3, 2 / 3]) + 1e-9 * np.ptp(linear), linear)
        cells = Cells(thirds, lambda third: f"the fitted value is {('low', 'middling', 'high')[third]}")
        between = "thirds of the fitted values"
    found = cells and residuals.spread(fit.design, fit.solution.residuals, cells.codes)
    if not cells or not found:
        why = "it needs two groups of four rows or more, and three rows for each coefficient"
        yield Finding("spread", left_out=why)
        return
    row = Finding("spread", False, {}, f"F between {between}", found.statistic[0], found.p_value[0])
    allowed_for = (fit.design.structure.plain and not law.trusted) or case.model.allows_for_uneven_groups
    if case.thorough and case.adapts and allowed_for:
        yield row._replace(failed=None, words=f"{row.words}; tests allow for any spread")
    elif found.failed[0] and not splits(fit.design.structure.spread, cells.codes):
        yield row._replace(failed=True, facts=_facts(fit, found, cells))
    else:
        yield row


def _facts(fit: Fit, found: residuals.SpreadCheck, cells: Cells) -> dict[str, str]:
    return {
        "size": f"{found.ratio[0]:.2g} times" if found.ratio[0] < 100 else "far",
        "wide": cells.label(found.widest[0]),
        "narrow": cells.label(found.narrowest[0]),
        "allows": "gives all one spread" if fit.design.structure.spread is None else "does not allow for that",
        "cure": _spread_cure(fit, cells),
    }


def _spread_cure(fit: Fit, cells: Cells) -> str:
    if not cells.term or spread_obstacle(fit):
        return "The default test of `noise auto` allows for that"
    if not splits(cells.codes, fit.design.structure.spread):  # which `spread=` must go on telling apart
        return f"Fit again with `:{cells.term}` added to `spread`"
    return f"Fit again with `spread={cells.term}`"


CHECKS = (
    Check(
        "spread",
        code="spread",
        sentence="The residuals are {size} wider where {wide} than where {narrow}, but the model {allows}. Whatever "
        "rests on "
        "that can look far too certain. {cure}.",
        threatens=Assumes.EQUAL_SPREAD,
        look=_look,
        shown=Shown.WITH_ERRORS,
    ),
)
