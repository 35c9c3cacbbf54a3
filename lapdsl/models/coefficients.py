"""A model's coefficients as a table."""

import math

import numpy as np

from lapdsl.inference.fit import Fit
from lapdsl.inference.wald import coefficients
from lapdsl.models.model import Model
from lapdsl.models.uncertainty import Basis, Uncertainty
from lapdsl.result import Heading, Note, Result, View, report


def coefficient_table(kind: str, model: Model, advice: list[Note], uncertainty: Uncertainty | None = None) -> Result:
    fit, law = model.fit, model.law
    covariance, basis = uncertainty or (fit.covariance, Basis({}, "", model.caveats()))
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
    view = View(f"Model: {model.formula.text}", above, tuple(headings), tuple(below), subject=model)
    return report(kind, rows, info, [*model.notes, *advice, *basis.notes], view)


def _share_removed(fit: Fit) -> float:
    design = fit.design
    null = design.with_columns(np.ones((design.n, 1)))
    deviance = float(fit.law.solve(null, fit.y, fit.dispersion.scale).deviance[0])
    return 1 - fit.deviance / deviance if 0 < deviance < math.inf else math.nan
