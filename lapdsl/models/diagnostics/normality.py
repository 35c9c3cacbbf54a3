"""The checks that set a law beside its rival: the normal law, or for that one Laplace's."""

import math
from collections.abc import Iterator

from lapdsl.inference.diagnostics import residuals, thorough
from lapdsl.models.diagnostics.protocol import Case, Check, Shown
from lapdsl.noise.finding import Finding


def _normality(case: Case) -> Iterator[Finding]:
    fit, most = case.model.fit, thorough.SHAPIRO_ROWS
    if why := case.why_no_density or (f"the Shapiro-Wilk test stops at {most:,} rows" if fit.design.n > most else ""):
        yield Finding("normality", left_out=why)
        return
    assert case.rng
    w, p_value, clear = thorough.shapiro_wilk(fit, case.rng)
    if fit.law.least_squares:
        yield Finding("normality", clear, {}, "Shapiro-Wilk W", w, p_value)
    else:
        words = f"Shapiro-Wilk: normal noise is {'ruled out' if clear else 'possible'}"
        yield Finding("normality", None, {}, words, w, p_value)


def _aic(case: Case) -> Iterator[Finding]:
    density = case.model.fit.law.density
    if case.why_no_claim or density is None:
        yield Finding("aic", left_out=case.why_no_claim)
        return
    found, rival = case.refitted, thorough.rival_of(density).name
    failed = None if math.isnan(found.lead_p) else bool(found.lead_p <= residuals.LEVEL and found.lead < 0)
    words = f"lead in AIC over {rival}"
    if failed is False:
        words += f"; {'beyond' if found.rival_p <= 0.05 else 'within'} chance (P = {found.rival_p:.2g})"
    yield Finding("aic", failed, {"rival": rival}, words, found.lead, found.lead_p)


CHECKS = (
    Check(
        "normality",
        code="normality",
        sentence="The residuals are not normal. Type `plot qq` to see how, or `noise auto` and fit again.",
        look=_normality,
        shown=Shown.ON_REQUEST,
        unless=("scale", "shape", "aic"),
    ),
    Check(
        "aic",
        code="aic",
        sentence="The {rival} law fits better than it would if this law were right. `noise auto` adapts to either.",
        look=_aic,
        shown=Shown.ON_REQUEST,
        unless=("scale", "shape"),
    ),
)
