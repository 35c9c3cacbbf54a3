"""`confint` and `estimate`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.wald import Estimates, coefficients
from lapdsl.models.targets import expression_targets
from lapdsl.noise.location import Location
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.runtime.declare import statement
from lapdsl.runtime.options import LEVEL, MODEL, Option
from lapdsl.runtime.standard_errors import (
    RESAMPLING,
    SE,
    Basis,
    chosen_covariance,
    chosen_se,
    refuse_resampling,
    resampled_basis,
    resampling,
)
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import listing

if TYPE_CHECKING:
    from lapdsl.arrays import Bools, Floats
    from lapdsl.inference.bootstrap import Targets
    from lapdsl.models.model import Model
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome

_BOOTSTRAPS = {
    "normal": "normal bootstrap",
    "basic": "basic bootstrap",
    "percentile": "percentile bootstrap",
    "bca": "BCa bootstrap",
    "student": "studentized bootstrap",
}
_TITLES = {"wald": "Wald", "delta": "delta method", "profile": "profile", **_BOOTSTRAPS}
_TO_RESAMPLE = "`method=bca`, another bootstrap method or `se=boot`"


class _Found(NamedTuple):
    se: Floats
    lower: Floats
    upper: Floats
    basis: Basis


@statement(
    "confint",
    topic="models",
    usage="confint [MODEL]",
    example="data stackloss; fit stack.loss ~ .; confint method=profile",
    takes=("model",),
    count=(0, 1),
    options=(
        Option(
            "method",
            "choice",
            "`wald` if left out; as in R, `profile` for binomial and Poisson fits",
            choices=("wald", "profile", *_BOOTSTRAPS),
        ),
        LEVEL,
        SE,
        *RESAMPLING,
    ),
)
def _confint(call: Call) -> Outcome:
    """Give a confidence interval for each coefficient.

    `wald` is the estimate plus and minus a multiple of its standard error. `profile` holds the values that `compare`
    would not reject. The other methods are bootstrap intervals, of which `percentile` and `bca` assume the least.
    """
    model = call.first_model()
    method = call.options["method"] or ("wald" if isinstance(model.law, Location) or call.given("se") else "profile")
    names, own = model.matrix.names, coefficients(model.fit)
    if method == "wald":
        covariance, basis = chosen_covariance(call, model, _TO_RESAMPLE)
        found = _symmetric(call, coefficients(model.fit, covariance), basis)
    elif method == "profile":
        found = _profile(call, model, own.se)
    else:
        found = _bootstrap(call, model, method, names, None)
    return call.state, _table("confint", call, model, method, names, own.estimate, found)


@statement(
    "estimate",
    topic="models",
    usage="estimate EXPRESSION[, ...]",
    example='data stackloss; fit stack.loss ~ .; estimate coef("Water.Temp") / coef("Air.Flow")',
    takes=("expression",),
    count=(1, None),
    options=(
        Option("method", "choice", "the delta method, or a bootstrap interval", "delta", ("delta", *_BOOTSTRAPS)),
        LEVEL,
        SE,
        *RESAMPLING,
        MODEL,
    ),
)
def _estimate(call: Call) -> Outcome:
    """Estimate smooth functions of the coefficients, with standard errors and intervals.

    `coef("name")` is a coefficient, named as `summary` names it. Use + - * / ^ and functions such as exp, log, sqrt
    and plogis.
    """
    from lapdsl.inference.bootstrap import delta_errors

    model, method = call.model(), call.options["method"]
    targets, names = expression_targets(model, call.arguments), [deparse(node) for node in call.arguments]
    (estimates,), gradients = targets(model.fit.solution.coef)
    for node, value, gradient in zip(call.arguments, estimates, gradients[0], strict=True):
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            lacking = "finite slope" if np.isfinite(value) else "finite value"
            raise LapError(f"this has no {lacking} at the fitted coefficients; `summary` shows them", node.span)
    if method == "delta":
        covariance, basis = chosen_covariance(call, model, _TO_RESAMPLE)
        se = delta_errors(gradients, covariance)[0]
        if flat := _named(names, ~gradients[0].any(axis=1)):
            message = f"The slope of {flat} is zero at the fit, where the delta method fails; use `method=percentile`."
            basis = basis._replace(notes=[*basis.notes, note("degenerate", message)])
        found = _symmetric(call, Estimates(estimates, se, model.fit.dispersion.df), basis)
    else:
        found = _bootstrap(call, model, method, names, targets)
    return call.state, _table("estimate", call, model, method, names, estimates, found)


def _symmetric(call: Call, estimates: Estimates, basis: Basis) -> _Found:
    lower, upper = estimates.interval(call.options["level"])
    return _Found(estimates.se, lower, upper, basis._replace(text=basis.text and f"standard errors: {basis.text}"))


def _refuse_se(call: Call, method: str) -> None:
    if call.options["se"] != "model":
        raise LapError(f"`method={method}` uses no standard error; leave out `se` or `method`", call.span("se"))


def _profile(call: Call, model: Model, se: Floats) -> _Found:
    from lapdsl.inference.profile import profile_intervals

    _refuse_se(call, "profile")
    refuse_resampling(call, _TO_RESAMPLE)
    lower, upper, walled = profile_intervals(model.fit, call.options["level"])
    names, notes = model.matrix.names, list(model.caveats)
    if which := _named(names, walled):
        message = f"For {which} the interval stops where no fit keeps the residuals within the law's bound B."
        notes.append(note("boundary", f"{message} Its level is then only rough; try a wider bound."))
    for side, end in (("lower", lower), ("upper", upper)):
        if which := _named(names, np.isinf(end)):
            notes.append(note("unbounded", f"The data set no {side} limit to {which}: that end is infinite (NA)."))
        if which := _named(names, np.isnan(end) & np.isfinite(se)):
            notes.append(note("unbounded", f"No {side} limit was found for {which}: the fits that far out failed."))
    return _Found(se, lower, upper, Basis({}, "", notes))


def _bootstrap(call: Call, model: Model, method: str, names: Sequence[str], targets: Targets | None) -> _Found:
    from lapdsl.inference.intervals import bootstrap_intervals

    se = chosen_se(call, model)
    if method != "student":
        _refuse_se(call, method)
    elif se in ("boot", "jackknife"):
        raise LapError(f"`se={se}` would resample every resample; use `se=sandwich` or `se=model`", call.span("se"))
    found = bootstrap_intervals(model.fit, method, call.options["level"], *resampling(call, model), se, targets)
    info, text, notes = resampled_basis(call, model, found.drawn)
    if method == "student":
        info, text = {"se": se, **info}, f"{text}; {se} standard errors"
    fitted = len(found.drawn.values)
    for name, count, end in zip(names, found.undefined, found.lower, strict=True):
        if count:
            lacking = "value or no standard error" if method == "student" else "value"
            effect = "too many to give an interval" if np.isnan(end) else "and its interval rests on the others"
            notes.append(
                note("resamples", f"`{name}` has no {lacking} in {count:,} of {fitted:,} resamples, {effect}.")
            )
    point = found.upper - found.lower <= 1e-12 * np.nanmax(np.abs([found.upper, found.se]), axis=0, initial=0.0)
    if which := _named(names, point):
        message = (
            f"Nearly every resample gives the same {which}, as with heavily tied data, so the interval is a point."
        )
        notes.append(note("degenerate", f"{message} Try `resample=parametric`."))
    if which := _named(names, found.extreme & ~point):
        message = f"For {which} an end is the most extreme resample, so the interval is too short; raise `draws`."
        notes.append(note("resamples", message))
    return _Found(found.se, found.lower, found.upper, Basis(info, text, notes))


def _named(names: Sequence[str], which: Bools) -> str:
    return listing(name for name, chosen in zip(names, which, strict=True) if chosen)


def _table(
    kind: str, call: Call, model: Model, method: str, names: Sequence[str], estimates: Floats, found: _Found
) -> Result:
    level = call.options["level"]
    columns = zip(names, estimates, found.se, found.lower, found.upper, strict=True)
    rows = [dict(zip(("term", "estimate", "se", "lower", "upper"), row, strict=True)) for row in columns]
    headings = (
        Heading("term", "", "text"),
        Heading("estimate", "Estimate"),
        Heading("se", "Std. Error"),
        Heading("lower", f"{50 - 50 * level:.10g} %"),
        Heading("upper", f"{50 + 50 * level:.10g} %"),
    )
    how = "; ".join(filter(None, [f"Intervals: {100 * level:.10g} %, {_TITLES[method]}", found.basis.text]))
    view = View(f"Model: {model.formula.text}", (*model.heading, how), headings, detail=model)
    notes: list[Note] = [*model.notes, *found.basis.notes]
    return report(kind, rows, {"method": method, "level": level, **found.basis.info}, notes, view)
