"""`fit` and `summary`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.errors import LapError
from lapdsl.formula.contrasts import CODINGS
from lapdsl.formula.terms import read_formula
from lapdsl.inference.fit import Fit
from lapdsl.inference.wald import coefficients
from lapdsl.models.model import Model, Setting, make_model
from lapdsl.result import Heading, Note, Result, View, report
from lapdsl.runtime.declare import statement
from lapdsl.runtime.options import Option
from lapdsl.runtime.standard_errors import RESAMPLING, SE, Basis, chosen_covariance
from lapdsl.syntax import tree

if TYPE_CHECKING:
    from lapdsl.arrays import Floats
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome

CONTRASTS = Option("contrasts", "choice", "how factors are coded", "treatment", CODINGS)
WEIGHTS = Option(
    "weights",
    "expression",
    "a column of weights: each divides its row's noise scale (under `noise normal`, its variance)",
)


@statement(
    "fit",
    topic="models",
    usage="[NAME <-] fit FORMULA",
    example="data sim1; noise p=53.41 q=0.0314; full <- fit y ~ treatment",
    takes=("formula",),
    count=(1, 1),
    options=(CONTRASTS, WEIGHTS),
    names_model=True,
)
def _fit(call: Call) -> Outcome:
    """Fit a model under the current law; it becomes the current model.

    `fit . ~ . + x` builds on the current model's formula. Rows with a missing value are left out, with a note.
    """
    node, state = tree.ungrouped(call.arguments[0]), call.state
    if not isinstance(node, tree.Tilde):
        raise LapError("`fit` takes a formula, such as `y ~ treatment`", node.span)
    setting = Setting.of(call, call.options["weights"], call.options["contrasts"])
    previous = state.current.formula if state.current else None
    model = make_model(call, setting, read_formula(node, setting.table, previous))
    advice = [entry for entry in model.matrix.notes if entry["message"] not in state.said]
    named = {call.node.target.name: model} if call.node.target else {}
    state = replace(
        state,
        current=model,
        models={**state.models, **named},
        said=state.said | {entry["message"] for entry in advice},
    )
    return state, _coefficient_table("fit", model, advice)


@statement(
    "summary",
    topic="models",
    usage="summary [MODEL]",
    example="data stackloss; fit stack.loss ~ .; summary",
    takes=("model",),
    count=(0, 1),
    options=(SE, *RESAMPLING),
)
def _summary(call: Call) -> Outcome:
    """Show a model's coefficients with their Wald tests, and how well it fits.

    R1 is the share of the intercept-only model's deviance that the fit removes; under `noise normal` it is R².
    """
    model = call.first_model()
    return call.state, _coefficient_table("summary", model, [], *chosen_covariance(call, model))


def _coefficient_table(
    kind: str, model: Model, advice: list[Note], covariance: Floats | None = None, basis: Basis | None = None
) -> Result:
    fit, law = model.fit, model.law
    basis = basis or Basis({}, "", model.caveats)
    found = coefficients(fit, covariance)
    columns = zip(model.matrix.names, found.estimate, found.se, found.statistic, found.p_value, strict=True)
    rows = [dict(zip(("term", "estimate", "se", "statistic", "p_value"), row, strict=True)) for row in columns]
    loglik, aic = fit.likelihood
    info = {
        "formula": model.formula.text,
        "law": law.name,
        "n": len(model.rows),
        "dropped": len(model.setting.selected) - len(model.rows),
        "df_residual": fit.df_residual,
        "loglik": loglik,
        "deviance": fit.deviance,
        "aic": aic,
        "p": None,
        law.scale_name: fit.scale,
        "unique": fit.unique,
        "r1": _share_removed(fit),
        **basis.info,
    }
    headings = [Heading("term", "", "text"), Heading("estimate", "Estimate"), Heading("se", "Std. Error")]
    below = [
        f"{law.deviance_name} {fit.deviance:.6g} on {fit.df_residual:,} degrees of freedom; n = {len(model.rows):,}"
    ]
    if kind == "summary":
        letter = "z" if found.df is None else "t"
        headings += [Heading("statistic", f"{letter} value"), Heading("p_value", f"Pr(>|{letter}|)", "stars")]
        facts = {"Log-likelihood": loglik, "AIC": aic, "R1": info["r1"]}
        below.append("; ".join(f"{name} {value:.6g}" for name, value in facts.items() if np.isfinite(value)))
    above = model.heading if kind == "summary" or fit.dispersion.df is not None else model.heading[1:]
    above += (f"Standard errors: {basis.text}",) if basis.text else ()
    view = View(f"Model: {model.formula.text}", above, tuple(headings), tuple(below), detail=model)
    return report(kind, rows, info, [*model.notes, *advice, *basis.notes], view)


def _share_removed(fit: Fit) -> float:
    design = fit.design
    null = design.with_columns(np.ones((design.n, 1)))
    deviance = float(fit.law.solve(null, fit.y, fit.dispersion.scale).deviance[0])
    return 1 - fit.deviance / deviance if 0 < deviance < math.inf else math.nan
