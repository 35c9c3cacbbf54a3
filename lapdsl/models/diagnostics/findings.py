"""The rows of `check`: which checks apply to a model, what each finds, and what to do about it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.inference.diagnostics import residuals, thorough
from lapdsl.inference.diagnostics.thorough import Refitted, Rows
from lapdsl.inference.fit import Fit
from lapdsl.models.diagnostics import misfit
from lapdsl.models.diagnostics.finding import NO_RESIDUALS, Finding, is_perfect, judged, places
from lapdsl.models.diagnostics.grouped import forgotten_groups, labels_caveat
from lapdsl.models.diagnostics.influence import influence
from lapdsl.models.diagnostics.predictors import collinearity, curvature
from lapdsl.models.diagnostics.slopes import forgotten_slopes
from lapdsl.models.model import Model
from lapdsl.noise.location import Distribution
from lapdsl.result import Note, note
from lapdsl.solvers.simplex.bounded import ON_BOUND

if TYPE_CHECKING:
    from numpy.random import Generator

_OF_A_DENSITY = ("scale", "shape", "normality", "aic")
_NO_REFITS = "refitting so large a model is slow (`check draws=199` does it)"


def findings(model: Model, rng: Generator, draws: int) -> dict[str, Finding | str]:
    """By the check's name: its finding, or why it is left out. The last row is always one of the law's."""
    found = _of_law(model, rng, draws)
    last = [name for name, entry in found.items() if isinstance(entry, Finding)][-1]
    ending = {last: found.pop(last)}
    of_terms = {"influence": influence(model), "curvature": curvature(model), "collinearity": collinearity(model)}
    return found | of_terms | ending


def _of_law(model: Model, rng: Generator, draws: int) -> dict[str, Finding | str]:
    fit, law, density = model.fit, model.law, model.fit.law.density
    leverage = {"leverage": _leverage(model, thorough.leverage(fit))}
    if not fit.design.structure.plain:
        return _of_structured(model, leverage)
    leverage = {**_independence(model), **leverage}
    if not law.additive:
        why = f"under the {law.name} law they follow from the mean"
        rest = {**dict.fromkeys(_OF_A_DENSITY, why), "spread": why if law.discrete else _spread(model)}
        return {**_of_counts(model, rng, draws), **rest, **leverage}
    if is_perfect(model):
        only = {"scale": _scale(density, fit)} if density else {}
        return {**dict.fromkeys((*_OF_A_DENSITY, "spread", "outliers"), NO_RESIDUALS), **only, **leverage}
    spread, outliers = _spread(model), _outliers(model, thorough.outliers(fit))
    if density is None:
        why = f"the {law.name} law assumes no density to test"
        return {"spread": spread, "outliers": outliers, **leverage, **dict.fromkeys(_OF_A_DENSITY, why)}
    if law.any_shape:
        why = f"tests under the {law.name} law assume neither a scale nor a shape"
        left_out = dict.fromkeys(("scale", "shape", "aic"), why)
        return {"spread": spread, "outliers": outliers, **leverage, "normality": _normality(fit, rng), **left_out}
    refitted = thorough.refit(density, fit, rng, draws)
    found: dict[str, Finding | str] = {
        "scale": _scale(density, fit),
        "shape": _shape(density, fit, refitted),
        "spread": spread,
        **_bound(model),
        "outliers": outliers,
        **leverage,
        "normality": _normality(fit, rng),
        "aic": _aic(refitted, thorough.rival_of(density).name),
    }
    # The last two look at the same fault from another side, and one piece of advice is enough.
    advised = any(_failed(found[name]) for name in ("scale", "shape"))
    for name in ("aic", "normality"):
        if isinstance(entry := found[name], Finding) and entry.note:
            found[name], advised = entry._replace(note=None if advised else entry.note), True
    return found


def _of_structured(model: Model, leverage: dict[str, Finding]) -> dict[str, Finding | str]:
    """The residuals are those left after each group's predicted effects."""
    found: dict[str, Finding | str] = {**_independence(model)}
    if slopes := forgotten_slopes(model.fit, model.matrix):
        clearest, fault = slopes.clearest, slopes.caveat and slopes.caveat.note
        found["slopes"] = judged(clearest.ratio[0], clearest.p_value[0], "F of the groups' own slopes", fault)
    if model.law.discrete:
        found |= _of_grouped_counts(model)
    if model.law.additive and all(grouping.levels < len(model.rows) for grouping in model.fit.design.structure.groups):
        found |= {"spread": _spread(model), "outliers": _outliers(model, thorough.outliers(model.fit))}
    why = "these residuals are not the errors themselves; `plot qq` allows for that"
    return {**found, **leverage, **dict.fromkeys(_OF_A_DENSITY, why)}


def _independence(model: Model) -> dict[str, Finding]:
    """A row only if some column marks rows that are alike."""
    if not (found := forgotten_groups(model.fit, model.matrix)):
        return {}
    labels, likeness = found
    fault = labels_caveat(model.fit, labels, likeness).note
    return {"grouped": judged(likeness.ratio[0], likeness.p_value[0], f"F between the levels of {labels.name}", fault)}


def _failed(entry: Finding | str) -> bool:
    return isinstance(entry, Finding) and entry.passed is False


def _scale(law: Distribution, fit: Fit) -> Finding | str:
    found = residuals.scale(law, fit.design, fit.solution.residuals, fit.dispersion)
    if found is None:
        return f"`{law.scale_name}` was estimated from these residuals"
    fault = misfit.scale_caveats(fit)[-1].note if found.failed[0] else None
    return judged(found.ratio[0], found.p_value[0], "residuals' size over the law's", fault)


def _shape(law: Distribution, fit: Fit, refitted: Refitted) -> Finding | str:
    quick = residuals.shape(law, fit.design, fit.solution.residuals, fit.dispersion)
    if not math.isnan(refitted.distance_p):
        failed = refitted.distance_p <= residuals.LEVEL and refitted.distance > 0.002 * fit.design.n
        fault = misfit.shape_caveat(fit, quick).note if failed else None
        return judged(refitted.distance, refitted.distance_p, "Anderson-Darling distance", fault)
    if quick is None:
        return _NO_REFITS
    fault = misfit.shape_caveat(fit, quick).note if quick.failed[0] else None
    return judged(quick.skew[0] ** 2 + quick.tails[0] ** 2, quick.p_value[0], "χ² of skewness and kurtosis", fault)


def _spread(model: Model) -> Finding | str:
    fit, cells, between = model.fit, misfit.cells_of(model.matrix), "groups"
    if cells is None and np.ptp(linear := fit.linear) > 1e-9 * np.abs(linear).max():
        thirds = np.searchsorted(np.quantile(linear, [1 / 3, 2 / 3]) + 1e-9 * np.ptp(linear), linear)
        cells = misfit.Cells(thirds, lambda third: f"the fitted value is {('low', 'middling', 'high')[third]}")
        between = "thirds of the fitted values"
    found = cells and residuals.spread(fit.design, fit.solution.residuals, cells.codes)
    if not cells or not found:
        return "it needs two groups of four rows or more, and three rows for each coefficient"
    if fit.law.any_shape and not fit.law.trusted:
        return Finding(found.statistic[0], found.p_value[0], None, f"F between {between}; tests allow for any spread")
    fault = misfit.spread_caveat(fit, found, cells).note if misfit.overlooked(fit, found, cells) else None
    return judged(found.statistic[0], found.p_value[0], f"F between {between}", fault)


def _bound(model: Model) -> dict[str, Finding]:
    bound = model.law.bound
    if math.isinf(bound):
        return {}
    sizes = np.abs(model.fit.residuals) / bound
    on = np.flatnonzero(sizes >= 1 - ON_BOUND)
    message = (
        f"The bound B = {bound:g} holds the fit at {places(model, on)}, so the usual standard errors and P values "
        "fail. Give the law a wider bound."
    )
    fault = note("boundary", message) if len(on) else None
    return {"bound": judged(sizes.max(), math.nan, "largest residual over B", fault, model.rows[on].tolist())}


def _outliers(model: Model, found: Rows) -> Finding:
    law, one = model.law, len(found.rows) == 1
    if not law.additive:
        cure = "if the data are right, a term may be missing"
    elif law.least_squares:
        cure = "if the data are right, `noise auto` limits the pull of such rows"
    else:
        cure = "the estimates resist such rows"
    message = (
        f"Far from the fit, beyond what noise explains: {places(model, found.rows)}. "
        f"Look for a mistake in {'it' if one else 'them'}; {cure}."
    )
    words = "largest residual over the " + ("typical one" if law.additive else "others' spread")
    fault = note("outliers", message) if len(found.rows) else None
    return judged(found.statistic, found.p_value, words, fault, model.rows[found.rows].tolist())


def _leverage(model: Model, found: Rows) -> Finding:
    message = (
        f"The fit leans heavily on {places(model, found.rows)}, whose predictors are unusual; no noise law guards "
        "against that. Leave such rows out with `where` and see if the result holds, or transform the covariate."
    )
    fault = note("leverage", message) if len(found.rows) else None
    return judged(found.statistic, math.nan, "largest hat value", fault, model.rows[found.rows].tolist())


def _normality(fit: Fit, rng: Generator) -> Finding | str:
    if fit.design.n > thorough.SHAPIRO_ROWS:
        return f"the Shapiro-Wilk test stops at {thorough.SHAPIRO_ROWS:,} rows"
    w, p_value, clear = thorough.shapiro_wilk(fit, rng)
    if not fit.law.least_squares:
        return Finding(w, p_value, None, f"Shapiro-Wilk: normal noise is {'ruled out' if clear else 'possible'}")
    message = "The residuals are not normal. Type `plot qq` to see how, or `noise auto` and fit again."
    return judged(w, p_value, "Shapiro-Wilk W", note("normality", message) if clear else None)


def _aic(found: Refitted, rival: str) -> Finding:
    words = f"lead in AIC over {rival}"
    if math.isnan(found.lead_p):
        return Finding(found.lead, math.nan, None, words)
    message = f"The {rival} law fits better than it would if this law were right. `noise auto` adapts to either."
    failed = found.lead_p <= residuals.LEVEL and found.lead < 0
    if not failed:
        words += f"; {'beyond' if found.rival_p <= 0.05 else 'within'} chance (P = {found.rival_p:.2g})"
    return judged(found.lead, found.lead_p, words, note("aic", message) if failed else None)


def _of_grouped_counts(model: Model) -> dict[str, Finding]:
    """Overdispersion within the groups, where the law can judge it, and separation."""
    fit, found = model.fit, {}
    for symptom in fit.law.inspect(fit.design, fit.y, fit.solution, fit.dispersion):
        if symptom.kind == "overdispersion within groups" and not np.isin(fit.y, (0, 1)).all():
            ratio, fault = np.ravel(symptom.numbers["ratio"])[0], _said(model, "overdispersion")
            found["overdispersion"] = judged(ratio, math.nan, "Pearson's χ² over its df, within groups", fault)
    return found | {"separation": _separation(model)}


def _said(model: Model, code: str) -> Note | None:
    """The law itself judges overdispersion and separation, when it inspects a fit."""
    return next((entry for entry in model.caveats() if entry["code"] == code), None)


def _separation(model: Model) -> Finding:
    fault = _said(model, "separation")
    return judged(math.nan, math.nan, f"{'some' if fault else 'no'} estimates are infinite", fault)


def _of_counts(model: Model, rng: Generator, draws: int) -> dict[str, Finding | str]:
    fit = model.fit
    p_value, far = thorough.refit_counts(fit, rng, draws) if draws else (math.nan, None)
    ratio = float(np.square(fit.residuals).sum()) / fit.df_residual
    fault = _said(model, "overdispersion") if ratio > 1.2 and not p_value > residuals.LEVEL else None
    spread: Finding | str = judged(ratio, p_value, "Pearson's χ² over its df", fault)
    if fit.law.estimated_scale(fit.dispersion):
        spread = "the dispersion was estimated from these residuals"
    elif np.isin(fit.y, (0, 1)).all():
        spread = "a response of 0 and 1 cannot show it"
    return {
        "overdispersion": spread,
        **({"separation": _separation(model)} if fit.law.discrete else {}),
        "outliers": _outliers(model, far) if far else _NO_REFITS,
    }
