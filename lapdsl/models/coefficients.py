"""A model's coefficients as a table."""

import math

import numpy as np

from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import one_sided
from lapdsl.inference.wald import coefficients
from lapdsl.models.model import Model
from lapdsl.models.uncertainty import Basis, Uncertainty
from lapdsl.models.variances import variance_count, variance_rows
from lapdsl.result import Heading, Note, Result, View, report
from lapdsl.wording import some


def coefficient_table(
    kind: str, model: Model, advice: list[Note], uncertainty: Uncertainty | None = None, side: str = "two.sided"
) -> Result:
    fit, law = model.fit, model.law
    covariance, basis = uncertainty or (fit.covariance, Basis({}, "", model.caveats()))
    found = coefficients(fit, covariance)
    p_values = one_sided(found.p_value, np.sign(found.estimate), side)
    columns = zip(model.matrix.names, found.estimate, found.se, found.statistic, p_values, found.dfs, strict=True)
    rows = [dict(zip(("term", "estimate", "se", "statistic", "p_value", "df"), row, strict=True)) for row in columns]
    plain, (loglik, aic) = fit.design.structure.plain, _likelihood(fit)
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
        "r1": _share_removed(fit) if plain else None,
        **basis.info,
    }
    headings = [Heading("term", "", "text"), Heading("estimate", "Estimate"), Heading("se", "Std. Error")]
    below = [
        f"{law.deviance_name} {fit.deviance:.6g} on {fit.df_residual:,} degrees of freedom; n = {len(model.rows):,}"
        if plain
        else "; ".join([*_sizes(model), f"n = {len(model.rows):,}"])
    ]
    if kind == "summary":
        letter = "z" if found.df is None else "t"
        tail = f"Pr(>|{letter}|)" if side == "two.sided" else f"P ({side})"
        own_df = [Heading("df", "Df")] if isinstance(found.df, np.ndarray) else []
        headings += [*own_df, Heading("statistic", f"{letter} value"), Heading("p_value", tail, "stars")]
        facts = {
            "REML log-likelihood" if fit.law.by_contrasts else "Log-likelihood": loglik,
            "AIC": aic,
            "R1": info["r1"],
        }
        below.append("; ".join(f"{name} {value:.6g}" for name, value in facts.items() if np.isfinite(value or np.nan)))
    above = model.heading if kind == "summary" or fit.dispersion.df is not None or not plain else model.heading[1:]
    above += (f"Standard errors: {basis.text}",) if basis.text else ()
    view = View(f"Model: {model.formula.text}", above, tuple(headings), tuple(filter(None, below)), subject=model)
    return report(kind, rows, info, [*model.notes, *advice, *basis.notes], view)


def _likelihood(fit: Fit) -> tuple[float, float]:
    """The log-likelihood and the AIC; as in lme4, REML's for a fit by REML."""
    restricted = fit.law.restricted_loglik(fit.design, fit.y, fit.solution) if fit.law.by_contrasts else None
    if restricted is None:
        return fit.likelihood
    parameters = fit.design.rank + variance_count(fit.design.structure) + (fit.dispersion.df is not None)
    return float(restricted[0]), 2 * (parameters - float(restricted[0]))


def _sizes(model: Model) -> list[str]:
    """The SDs between and within groups, as far as the law has them."""
    components = model.fit.dispersion.components
    if not components or (not components.groups and components.spread is None):
        return []
    rows = [row for row in variance_rows(model) if np.isfinite(row["sd"])]
    names = [" ".join(filter(None, [row["group"], row["term"] != "(Intercept)" and row["term"]])) for row in rows]
    parts = [f"{name} {row['sd']:.4g}" for name, row in zip(names, rows, strict=True)]
    return [f"SD: {some(parts[:6], len(parts))}"] if parts else []


def _share_removed(fit: Fit) -> float:
    design = fit.design
    null = design.with_columns(np.ones((design.n, 1)))
    deviance = float(fit.law.solve(null, fit.y, fit.dispersion.scale).deviance[0])
    return 1 - fit.deviance / deviance if 0 < deviance < math.inf else math.nan
