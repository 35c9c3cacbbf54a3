"""`confint` and `estimate`."""

from collections.abc import Sequence

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.explanation import estimates
from lapdsl.inference.wald import Targets, linear_targets
from lapdsl.models.estimates.interval_tables import confint_table, estimate_table
from lapdsl.models.estimates.intervals import BOOTSTRAPS, Intervals, by_bootstrap, by_delta, by_profile, by_wald
from lapdsl.models.estimates.targets import are_linear, expression_targets
from lapdsl.models.imputation.tables import with_missing_shares
from lapdsl.models.model import Model
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import LEVEL, MODEL, Option
from lapdsl.runtime.requests import (
    RESAMPLING,
    SE,
    chosen_resampling,
    chosen_se,
    chosen_uncertainty,
    refuse_resampling,
)
from lapdsl.syntax.deparse import deparse

_TO_RESAMPLE = "`method=bca`, another bootstrap method or `se=boot`"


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
            choices=("wald", "profile", *BOOTSTRAPS),
        ),
        Option("exp", "flag", "give the exponentials: odds ratios, rate ratios, or fold changes of `log(y)`", False),
        LEVEL,
        SE,
        *RESAMPLING,
    ),
    explain=estimates.intervals,
)
def _confint(call: Call) -> Outcome:
    """Give a confidence interval for each coefficient.

    `wald` is the estimate plus and minus a multiple of its standard error. `profile` holds the values that `compare`
    would not reject. The other methods are bootstrap intervals, of which `percentile` and `bca` assume the least.
    """
    model = call.first_model()
    prefers_wald = model.law.additive or call.given("se") or model.fit.imputed
    method = call.options["method"] or ("wald" if prefers_wald else "profile")
    names, level = model.matrix.names, call.options["level"]
    if method == "wald":
        found = by_wald(model, level, chosen_uncertainty(call, model, _TO_RESAMPLE))
    elif method == "profile":
        model.require("refit")
        _refuse_se(call, method)
        refuse_resampling(call, _TO_RESAMPLE)
        found = by_profile(model, level)
    else:
        found = _bootstrap(call, model, names, linear_targets(model.fit.design.coefficient_rows()))
    return call.state, with_missing_shares(confint_table(model, level, found, call.options["exp"]), model)


@statement(
    "estimate",
    topic="models",
    usage="estimate EXPRESSION[, ...]",
    example='data stackloss; fit stack.loss ~ .; estimate coef("Water.Temp") / coef("Air.Flow")',
    takes=("expression",),
    count=(1, None),
    options=(
        Option(
            "method",
            "choice",
            "the delta method, or a bootstrap interval; see above if left out",
            None,
            ("delta", *BOOTSTRAPS),
        ),
        Option("null", "numbers", "the value to test against, or one for each expression", (0.0,)),
        LEVEL,
        SE,
        *RESAMPLING,
        MODEL,
    ),
    explain=estimates.intervals,
)
def _estimate(call: Call) -> Outcome:
    """Estimate smooth functions of the coefficients, with standard errors, intervals and tests.

    `coef("name")` is a coefficient, named as `summary` names it. Use + - * / ^ and functions such as exp, log, sqrt
    and plogis. With no `method`, a monotone function of one linear combination, such as an odds ratio, gets that
    combination's interval, transformed; any other gets the delta method's. Each P value agrees with its interval.
    """
    model, method, level = call.model(), call.options["method"], call.options["level"]
    targets, names = expression_targets(model, call.arguments), [deparse(node) for node in call.arguments]
    (values,), gradients = targets(model.fit.solution.coef)
    for node, value, gradient in zip(call.arguments, values, gradients[0], strict=True):
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            lacking = "finite slope" if np.isfinite(value) else "finite value"
            raise LapError(f"this has no {lacking} at the fitted coefficients; `summary` shows them", node.span)
    if len(call.options["null"]) not in (1, len(names)):
        raise LapError("`null` takes one value, or one for each expression", call.span("null"))
    nulls = np.resize(call.options["null"], len(names))
    if method in BOOTSTRAPS:
        found = _bootstrap(call, model, names, targets, nulls)
    else:
        uncertainty = chosen_uncertainty(call, model, _TO_RESAMPLE)
        found = by_delta(model, level, uncertainty, names, targets, nulls, transform=method is None)
    show_tests = call.given("null") or are_linear(model, targets)  # for a ratio, 0 is not the value of no effect
    return call.state, estimate_table(model, level, names, found, show_tests)


def _bootstrap(
    call: Call, model: Model, names: Sequence[str], targets: Targets, nulls: Floats | None = None
) -> Intervals:
    method, se = call.options["method"], chosen_se(call, model)
    if method != "student":
        _refuse_se(call, method)
    elif se in ("boot", "jackknife"):
        raise LapError(f"`se={se}` would resample every resample; use `se=sandwich` or `se=model`", call.span("se"))
    return by_bootstrap(model, call.options["level"], method, chosen_resampling(call, model), se, names, targets, nulls)


def _refuse_se(call: Call, method: str) -> None:
    if call.options["se"] != "model":
        raise LapError(f"`method={method}` uses no standard error; leave out `se` or `method`", call.span("se"))
