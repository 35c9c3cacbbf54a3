"""The checks of a model's right side: a bend that it misses, terms that stand in for one another, and unusual rows."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.table import Numeric
from lapdsl.errors import LapError
from lapdsl.formula.matrix import Block
from lapdsl.inference.diagnostics import residuals, thorough
from lapdsl.inference.diagnostics.collinearity import inflation, information
from lapdsl.inference.diagnostics.curvature import bend, next_power
from lapdsl.inference.nested import NestedFits
from lapdsl.models.diagnostics.protocol import NO_RESIDUALS, Case, Check, Shown
from lapdsl.models.model import Model
from lapdsl.noise.finding import Finding
from lapdsl.solvers.design.matrix import Design
from lapdsl.syntax.deparse import quote_name
from lapdsl.watch import tick
from lapdsl.wording import listing

_FITTED = "the fitted values"
_VIF_LIMIT = 10  # for each df: the usual rule, at which standard errors are over three times as wide
_MOST_WORK = 2e10  # covariates × rows × columns², of the designs that curvature would factorise


class _Curve(NamedTuple):
    """A way in which the fit may bend, the design that allows for it, and what to type."""

    along: str
    design: Design
    cure: str


def _curvature(case: Case) -> Finding:
    """Each covariate's next power, and Tukey's squared fit, as in car's `residualPlots`. P is Bonferroni's."""
    model, fit = case.model, case.model.fit
    if case.is_perfect:
        return Finding("curvature", left_out=NO_RESIDUALS)
    if len(_covariates(model)) * fit.design.n * fit.design.rank**2 > _MOST_WORK:
        why = "the model is too large to refit for each covariate; `plot residuals` shows a bend too"
        return Finding("curvature", left_out=why)
    own, tried = NestedFits(fit), []
    for curve in _curves(model):
        with suppress(LapError):  # the larger model has no fit; a time limit is raised again by the tick
            if math.isfinite((found := bend(own, curve.design)).p_value):
                tried.append((found, curve.along, curve.cure))
        tick()
    if not tried:
        return Finding("curvature", left_out="it needs a covariate with three values or more, or terms that are added")
    clear = [entry for entry in tried if entry[0].matters and entry[0].p_value * len(tried) <= residuals.LEVEL]
    named = [entry for entry in clear if entry[1] != _FITTED]  # a covariate's bend shows in the fitted values too
    found, along, cure = min(named or clear or tried, key=lambda entry: entry[0].p_value)
    words, p_value = f"bend along {along.strip('`')}", min(found.p_value * len(tried), 1.0)
    return Finding("curvature", bool(clear), {"along": along, "cure": cure}, words, found.statistic, p_value)


def _main_effects(model: Model) -> dict[tuple[str, ...], list[Block]]:
    """The terms of one variable, by the data's columns in them, so that `x` and `I(x^2)` go together."""
    found: dict[tuple[str, ...], list[Block]] = {}
    for block in model.matrix.blocks:
        if len(block.term.variables) == 1:
            found.setdefault(block.term.columns, []).append(block)
    return found


def _covariates(model: Model) -> list[list[Block]]:
    factors = model.matrix.factors
    return [own for own in _main_effects(model).values() if not any(block.term.label in factors for block in own)]


def _curves(model: Model) -> Iterator[_Curve]:
    matrix, design = model.matrix, model.fit.design
    for blocks in _covariates(model):
        term, columns = blocks[0].term, blocks[0].columns
        values, name = matrix.x[:, columns.start], term.label
        if columns.stop - columns.start > 1:  # a polynomial or a spline
            column = matrix.fitted_column(term.columns[0]) if len(term.columns) == 1 else None
            if not isinstance(column, Numeric) or column.missing.any():
                continue
            values, name = column.values, quote_name(term.columns[0])
        if found := next_power(design, matrix.x, values):
            degree = max(found[0], 1 + sum(block.columns.stop - block.columns.start for block in blocks))
            written = " + ".join(block.term.label for block in blocks)
            cure = f"Write `poly({name}, {degree})` in place of `{written}`, or transform it"
            yield _Curve(f"`{name.strip('`')}`", found[1], cure)
    if len(_main_effects(model)) > 1 and not residuals.crowded(design):
        fitted = model.fit.linear - (0.0 if matrix.offset is None else matrix.offset)
        varies = np.ptp(fitted) > 1e-9 * np.abs(fitted).max()
        if varies and (found := next_power(design, matrix.x, fitted)) and found[0] == 2:
            transform = ", or transform the response (`log`)" if model.law.additive else ""
            yield _Curve(_FITTED, found[1], f"The terms do not simply add up: try an interaction{transform}")


def _collinearity(case: Case) -> Finding:
    """The VIFs are car's. The verdict is on main effects alone, since products and powers go with their parts."""
    model, fit, matrix = case.model, case.model.fit, case.model.matrix
    kept = fit.design.kept

    def columns(*blocks: Block) -> Ints:
        return np.flatnonzero(np.any([(kept >= b.columns.start) & (kept < b.columns.stop) for b in blocks], axis=0))

    terms = {block.term.label: own for block in matrix.blocks if len(own := columns(block))}
    intercept = matrix.formula.intercept and not matrix.formula.matched
    if len(matrix.blocks) < 2 or not terms:
        return Finding("collinearity", left_out="it needs two terms or more")
    if not (intercept or matrix.formula.matched):
        return Finding("collinearity", left_out="VIFs need an intercept")
    known = information(fit)
    if not np.all(known.diagonal() > 0):
        return Finding("collinearity", left_out="the coefficients have no standard errors")
    vifs = [
        {"term": term, "gvif": gvif, "df": len(own), "se_ratio": gvif ** (0.5 / len(own))}
        for (term, own), gvif in zip(terms.items(), inflation(known, list(terms.values()), intercept), strict=True)
    ]
    worst = max(vifs, key=lambda entry: round(entry["se_ratio"], 9))
    words = "largest VIF" if worst["df"] == 1 else f"largest GVIF, on {worst['df']} df"

    mains = {blocks[0].term.label.strip("`"): blocks for blocks in _main_effects(model).values()}
    present = {name: own for name, blocks in mains.items() if len(own := columns(*blocks))}
    high = {}
    if len(present) > 1:
        factors = inflation(known, list(present.values()), intercept) ** [1 / len(own) for own in present.values()]
        high = {name: factor for name, factor in zip(present, factors, strict=True) if factor > _VIF_LIMIT}
    row = Finding("collinearity", False, {}, words, worst["gvif"], info={"vif": vifs})
    if lost := [name for name in mains if name not in present]:
        return row._replace(check="confounded", failed=True, facts={"terms": listing(lost)})
    if high:
        return row._replace(failed=True, facts={"terms": listing(high), "widening": math.sqrt(max(high.values()))})
    return row._replace(words=f"{words}; from products or powers") if worst["se_ratio"] ** 2 > _VIF_LIMIT else row


def _leverage(case: Case) -> Finding:
    found = thorough.leverage(case.model.fit)
    facts, rows = {"places": case.places(found.rows)}, case.model.rows[found.rows].tolist()
    return Finding("leverage", bool(rows), facts, "largest hat value", found.statistic, rows=rows)


CHECKS = (
    Check(
        "curvature",
        code="curvature",
        sentence="The residuals bend along {along}, so the model has the wrong shape, and its estimates and P values "
        "can "
        "mislead. {cure}; `plot residuals` shows what is left.",
        look=lambda case: [_curvature(case)],
        shown=Shown.ON_REQUEST,
    ),
    Check(
        "collinearity",
        code="collinearity",
        sentence="Other terms largely stand in for {terms}, which widens standard errors up to {widening:.3g} times. "
        "The P "
        "values are right, but each term can look needless beside the rest. Test them together with `compare`, and do "
        "not choose among them by P.",
        look=lambda case: [_collinearity(case)],
        shown=Shown.ON_REQUEST,
    ),
    Check(
        "confounded",
        code="collinearity",
        sentence="Other terms hold all that is in {terms}, so no test can say which of them has an effect. If one "
        "names the "
        "subjects, write it as `(1 | subject)`; otherwise report them as confounded.",
    ),
    Check(
        "leverage",
        code="leverage",
        sentence="The fit leans heavily on {places}, whose predictors are unusual; no noise law guards against that. "
        "Leave such "
        "rows out with `where` and see if the result holds, or transform the covariate.",
        look=lambda case: [_leverage(case)],
        shown=Shown.ON_REQUEST,
    ),
)
