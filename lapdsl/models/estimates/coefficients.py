"""A model's coefficients as a table."""

import math

import numpy as np

from lapdsl.formula.surprises import names_labels
from lapdsl.inference.covariance import Covariance
from lapdsl.inference.fit import Fit, information_criterion
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.separation import Runaways
from lapdsl.inference.tests.asymptotic import lr, wald
from lapdsl.inference.tests.protocol import one_sided
from lapdsl.inference.wald import coefficients
from lapdsl.models.estimates.table import rows_of
from lapdsl.models.estimates.uncertainty import Uncertainty
from lapdsl.models.estimates.variances import variance_rows
from lapdsl.models.model import Model
from lapdsl.models.structures import variance_count
from lapdsl.result import Fold, Heading, Note, Result, View, report
from lapdsl.wording import some

_MOST_LEVELS = 20  # of a factor whose coefficients are printed among others: about a screenful
_MOST_IDS = 8  # likewise, if it is named as subjects, plates or blocks are
_SMALLEST_P = 1e-300


def coefficient_table(
    kind: str, model: Model, advice: list[Note], uncertainty: Uncertainty | None = None, side: str = "two.sided"
) -> Result:
    """Make the table of `fit` or `summary`, as `kind` says. Only a summary shows tests and measures of fit.

    `advice` holds further notes. The standard errors are the model's own unless an `uncertainty` is given.
    """
    fit, law = model.fit, model.law
    uncertainty = uncertainty or Uncertainty(fit.covariance, {}, "", model.caveats())
    covariance = uncertainty.covariance
    found = coefficients(fit, covariance)
    infinite = Runaways.among(fit, fit.design.coefficient_rows(), covariance)
    p_values = one_sided(infinite.tested(found).p_value, np.sign(found.estimate), side)
    found.se[infinite.which] = np.nan
    columns = {"term": model.matrix.names, "estimate": found.estimate, "se": found.se}
    rows = rows_of(columns | {"statistic": found.statistic, "p_value": p_values, "df": found.dfs})
    notes = [*model.notes, *advice, *uncertainty.notes]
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
        **law.estimates(fit.dispersion),
        "unique": fit.unique,
        "r1": _share_removed(fit) if plain and not law.own_scales else None,
        **uncertainty.info,
    }
    if kind == "summary":
        info["bic"] = information_criterion(loglik, aic, math.log(len(model.rows)))
        info["adjusted_r1"] = _adjusted(info["r1"], fit)
    if side != "two.sided":
        info["alternative"] = side
    headings = [Heading("term", "", "text"), Heading("estimate", "Estimate"), Heading("se", "Std. Error")]
    below = [
        f"{law.words.deviance} {fit.deviance:.6g} on {fit.df_residual:,} degrees of freedom; n = {len(model.rows):,}"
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
            "BIC": info["bic"],
        }
        if plain and law.least_squares:
            below += [*_as_in_textbooks(fit, covariance), _listed(facts)]
        else:
            below.append(_listed(facts | {"R1": info["r1"], "adjusted R1": info["adjusted_r1"]}))
    names_law = kind == "summary" or law.estimated_scale(fit.dispersion) or not plain or law != law.stated
    above = model.heading if names_law or fit.calibration.words else model.heading[1:]
    above += uncertainty.heading
    lines = tuple(filter(None, below))
    view = View(f"Model: {model.formula.text}", above, tuple(headings), lines, subject=model, folds=folds_of(model))
    return report(kind, rows, info, notes, view)


def folds_of(model: Model) -> tuple[Fold, ...]:
    """Choose the coefficients that a screen leaves off: those of a factor with many levels, if there are others."""
    matrix = model.matrix

    def is_crowd(name: str) -> bool:
        most = _MOST_IDS if names_labels(name) else _MOST_LEVELS
        return name in matrix.factors and len(matrix.factors[name].levels) > most

    crowded = [block for block in matrix.blocks if any(map(is_crowd, block.term.variables))]
    if len(crowded) == len(matrix.blocks):
        return ()
    spans = {block.term.label: range(block.columns.start, block.columns.stop) for block in crowded}
    return tuple(
        Fold(rows, f'The {len(rows):,} coefficients of `{label}` are not shown; `save "table.csv"` writes them all.')
        for label, rows in spans.items()
    )


def _listed(facts: dict[str, float | None]) -> str:
    return "; ".join(f"{name} {value:.6g}" for name, value in facts.items() if np.isfinite(value or np.nan))


def _adjusted(share: float | None, fit: Fit, null_rank: int = 1) -> float | None:
    """1 - (1 - share)(n - the null model's rank)/(n - rank)."""
    if share is None or not fit.df_residual:
        return None
    return 1 - (1 - share) * (fit.design.n - null_rank) / fit.df_residual


def _as_in_textbooks(fit: Fit, covariance: Covariance) -> list[str]:
    """R² and the test of all terms: against a constant, or as in R against 0 if the model can fit no constant."""
    design = fit.design
    null, about = design.with_columns(np.ones((design.n, 1))), ""
    if not design.contains(null):
        null, about = design.with_columns(np.ones((design.n, 0))), " about 0"
    tested, own = design.rank - null.rank, covariance.label == "model"
    fits = NestedFits(fit, covariance=None if own else covariance)
    total = float(fits.solution(null).deviance[0])
    if not tested or not 0 < total < math.inf:
        return []
    share, outcome = 1 - fit.deviance / total, (lr if own else wald)(fits, null, design)
    shares = _listed({f"R²{about}": share, "adjusted R²": _adjusted(share, fit, null.rank)})
    statistic, p = outcome.statistic[0], outcome.p_value[0]
    if not math.isfinite(statistic):
        return [shares]
    name, df = ("χ²", f"{tested:,}") if outcome.df is None else ("F", f"{tested:,} and {outcome.denominator:,}")
    chance = f"P = {p:.3g}" if p >= _SMALLEST_P else f"P < {_SMALLEST_P:g}"
    return [shares, f"All terms: {name} = {statistic:.5g} on {df} df, {chance}"]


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
