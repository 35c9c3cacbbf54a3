"""The groups and the spread themselves: their sizes, each level's effect, and the test of whether they are needed."""

from itertools import pairwise
from typing import Any

import numpy as np

from lapdsl.errors import LapError
from lapdsl.formula.group_terms import levels_of
from lapdsl.inference.diagnostics import residuals
from lapdsl.inference.fit import Fit
from lapdsl.models.comparison.rows import MODEL_HEADINGS, model_row, numbered
from lapdsl.models.comparison.table import Testing
from lapdsl.models.model import Model
from lapdsl.models.structures import are_alike, is_within, variance_count
from lapdsl.noise.law import Components
from lapdsl.noise.measurements.normal import Normal
from lapdsl.noise.reference import deviance_tail
from lapdsl.noise.structured.counts import MixedCounts, OneIntercept
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.solvers.design.structure import Structure
from lapdsl.wording import listing, suggest

_TEST_KEYS = ("df", "statistic", "p_value", "law_p_value", "df_denominator")


def components_of(model: Model) -> Components:
    structure, components = model.fit.design.structure, model.fit.dispersion.components or Components()
    if not structure.groups and structure.spread is None:
        raise LapError(f"`{model.formula.text}` has no groups; add a term such as `(1 | subject)`, or `spread=`")
    if structure.groups and not components.groups:
        raise LapError(
            f"the {model.law.name} law allows for the groups but fits them no variance; `noise laplace` does"
        )
    return components


def variance_rows(model: Model) -> list[dict[str, Any]]:
    """Each SD, and its share of a row's variance. A slope's is that of its effect on an average row.

    What correlated effects add together, or cancel, is shared among them in proportion to their own variances.
    """
    fit, components, rows = model.fit, components_of(model), []
    for grouping, (covariance,) in zip(fit.design.structure.groups, components.groups, strict=True):
        sd = np.sqrt(np.diag(covariance))
        products = covariance * (grouping.z.T @ grouping.z) / fit.design.n
        parts = np.diag(products) * (products.sum() / np.trace(products) if sd.any() else 0.0)
        for j, term in enumerate(grouping.columns):
            correlation = covariance[0, j] / (sd[0] * sd[j]) if j and sd[0] * sd[j] else None
            facts = {"n": grouping.levels, "sd": sd[j], "share": parts[j], "correlation": correlation}
            rows.append({"group": grouping.name, "term": term, **facts})
    residual = fit.law.residual_sd(fit.dispersion)
    sd, levels = np.nan if residual is None else residual[0], [(None, fit.design.n, 1.0)]
    if components.spread is not None:
        factor = levels_of(model.setting.spread, model.setting.table, model.rows)
        levels = list(zip(factor.levels, factor.counts.tolist(), components.spread[0], strict=True))  # type: ignore[arg-type]
    for level, n, multiple in levels:
        facts = {"n": n, "sd": sd * multiple, "share": (sd * multiple) ** 2 * n / fit.design.n, "correlation": None}
        rows.append({"group": "Residual", "term": level, **facts, **({"relative": multiple} if level else {})})
    total = sum(row["share"] for row in rows)
    extra = dict.fromkeys(rows[-1])
    return [extra | row | {"share": row["share"] / total} for row in rows]


def groups_table(model: Model) -> Result:
    rows = variance_rows(model)
    optional = {"sd": "SD", "share": "Share", "correlation": "Corr.", "relative": "Relative"}
    headings = (
        Heading("group", "Group", "text"),
        Heading("term", "Term", "text"),
        Heading("n", "n", "count"),
        *(
            Heading(key, label)
            for key, label in optional.items()
            if any(np.isfinite(row.get(key) or np.nan) for row in rows)
        ),
    )
    below = (f"SDs are on the {model.law.link.units} scale",) if model.law.link.units else ()
    view = View(f"Variation in {model.formula.text}", model.heading, headings, below, subject=model)
    return report("groups", rows, {"n": len(model.rows)}, [*model.notes, *model.caveats()], view)


def effects_table(model: Model, name: str) -> Result:
    """The predicted effects of one grouping's levels: what lme4's `ranef` gives."""
    components_of(model)
    terms = {term.name: term for term in model.formula.groups}
    if name not in terms:
        known = f"; it has {listing(terms)}" if terms else ""
        raise LapError(f"`{model.formula.text}` has no groups `{name}`{suggest(name, terms) or known}")
    levels = levels_of(terms[name].bar.factors, model.setting.table, model.rows).levels
    rows = [
        {"group": name, "level": level, "term": term, "n": n, "estimate": estimate}
        for grouping, effects in zip(model.fit.design.structure.groups, model.effects, strict=True)
        if grouping.name == name
        for term, column in zip(grouping.columns, effects.T.tolist(), strict=True)
        for level, n, estimate in zip(levels, grouping.sizes.tolist(), column, strict=True)
    ]
    headings = (
        Heading("level", name, "text"),
        Heading("term", "Term", "text"),
        Heading("n", "Rows", "count"),
        Heading("estimate", "Effect"),
    )
    view = View(f"Predicted effects in {model.formula.text}", model.heading, headings, subject=model)
    return report("groups", rows, {"n": len(model.rows), "group": name}, [*model.notes, *model.caveats()], view)


def variance_table(models: list[Model], testing: Testing, notes: list[Note]) -> Result:
    """Likelihood-ratio tests between models that differ only in their groups or spread; by REML where they have it."""
    if testing.test.name != models[-1].fit.law.default_test or testing.side != "two.sided":
        raise LapError("groups and spread are tested by the likelihood ratio; leave out `test` and `alternative`")
    models = sorted(models, key=lambda model: variance_count(model.fit.design.structure))
    _require_nested(models)
    fits, structure = [model.fit for model in models], models[-1].fit.design.structure
    heading = models[-1].heading
    if _shape_passes_for_groups(fits):
        heading = ("Noise: normal for this test, by REML, so that P depends little on the errors' shape", *heading[1:])
        fits = [Fit.of(Normal(), fit.design, fit.y) for fit in fits]
    if type(fits[-1].law) is MixedCounts:
        fits = [_approximated(fit) for fit in fits]
    restricted = [fit.law.restricted_loglik(fit.design, fit.y, fit.solution) for fit in fits if structure.restricted]
    by_reml = bool(restricted) and all(value is not None for value in restricted)
    logliks = [float(v[0]) for v in restricted if v is not None] if by_reml else [fit.likelihood[0] for fit in fits]
    if not np.isfinite(logliks).all():
        raise LapError(
            f"these models have no likelihood under the {fits[0].law.name} law; test their groups under `noise normal`"
        )
    texts = [model.text for model in models]
    counts, rows = [variance_count(fit.design.structure) for fit in fits], []
    for i, fit in enumerate(fits):
        row = model_row(i, texts[i], fit.design, fit) | dict.fromkeys(_TEST_KEYS)
        if i:
            df, statistic = counts[i] - counts[i - 1], max(2 * (logliks[i] - logliks[i - 1]), 0.0)
            own = float(deviance_tail(np.array(statistic), df, None))
            p_value = max(own, _robust_spread_p(fits[i - 1], fit))
            row |= {"df": df, "statistic": statistic, "p_value": p_value, "law_p_value": own}
        rows.append(row | {"loglik": logliks[i], "aic": fit.likelihood[1] + 2 * (fit.likelihood[0] - logliks[i])})
    if _differ_in_groups(fits[0], fits[-1]):
        message = (
            "A variance cannot be below 0, so this P value is up to twice too large. Keep the groups that the design "
            "has, whatever it is: leaving them out makes other P values too small."
        )
        notes = [*notes, note("boundary", message)]
    number, _, loglik = MODEL_HEADINGS
    tails = [Heading("p_value", "Pr(>Chi)", "stars")]
    if any(row["p_value"] != row["law_p_value"] for row in rows):
        heading = (*heading, "Reference: Brown and Forsythe's test, where that gives the greater P")
        tails = [Heading("law_p_value", "Law's Pr(>Chi)", "p"), Heading("p_value", "P", "stars")]
    headings = (
        number,
        loglik,
        Heading("df", "Df", "count"),
        Heading("statistic", "LRT"),
        *tails,
    )
    view = View("Test of the groups and spread", (*heading, *numbered(texts)), headings, subject=models[-1])
    info = {"test": "lr", "reference": "chisq", "n": fits[0].design.n}
    return report("compare", rows, info, [*notes, *models[-1].notes], view)


def _approximated(fit: Fit) -> Fit:
    """Redo a quadrature by Laplace's approximation, whose error would otherwise pass for the larger model's gain."""
    if not isinstance(fit.law, OneIntercept):
        return fit
    law = MixedCounts(fit.law.base, fit.design.structure)
    return Fit(law, fit.design, fit.y, *law.estimate(fit.design, fit.y))


def _shape_passes_for_groups(fits: list[Fit]) -> bool:
    """A normal effect rounds off a peaked law, so with normal errors in pairs its ratio rejects most true nulls.

    Where the law's scale is given, its shape is taken as known too.
    """
    largest = fits[-1]
    known = largest.law.parameters().get(largest.law.scale_name) is not None and "lr" not in largest.law.lacks
    return _differ_in_groups(fits[0], largest) and largest.law.additive and not largest.law.least_squares and not known


def _differ_in_groups(small: Fit, large: Fit) -> bool:
    return not are_alike(*(Structure(groups=fit.design.structure.groups) for fit in (small, large)))


def _robust_spread_p(small: Fit, large: Fit) -> float:
    """Brown and Forsythe's P, or 0 where it is not wanted. The likelihood ratio takes tails that are heavier than the
    law's for unequal spread, as Bartlett's test does; only a trusted law and the normal one are left to do so.
    """
    levels, law = large.design.structure.spread, large.law
    if levels is None or _differ_in_groups(small, large) or law.trusted or law.least_squares:
        return 0.0
    found = residuals.spread(small.design, small.solution.residuals, levels[0])
    return float(found.p_value[0]) if found else 0.0


def _require_nested(models: list[Model]) -> None:
    for small, large in pairwise(models):
        inner, outer = small.fit.design, large.fit.design
        names = f"`{small.formula.text}` and `{large.formula.text}`"
        if inner.rank != outer.rank or not outer.contains(inner) or small.formula.matched or large.formula.matched:
            raise LapError(
                f"{names} differ both in their terms and in their groups or spread; give both the same groups and "
                "spread to test a term, or the same terms to test those"
            )
        a, b = inner.structure, outer.structure
        if not (is_within(a, b) and variance_count(a) < variance_count(b)):
            raise LapError(f"the groups or spread of {names} are not nested; `test=none` lists their AIC")
