"""The check that the residuals have the shape of the law's density."""

import math
from collections.abc import Iterator

from lapdsl.inference.diagnostics import residuals
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.cures import instead
from lapdsl.models.diagnostics.protocol import NO_REFITS, Case, Check, Shown
from lapdsl.noise.finding import Finding


def _look(case: Case) -> Iterator[Finding]:
    """Test the residuals' skewness and kurtosis; or, for `check`, their Anderson-Darling distance.

    A wrong scale or unequal spread also distorts the residuals' shape, so under a table `shape` is only reported when
    neither was found.
    """
    model, fit = case.model, case.model.fit
    if case.thorough and case.why_no_claim:
        yield Finding("shape", left_out=case.why_no_claim)
        return
    if fit.law.density is None or (not case.thorough and model.fails("scale", "spread")):
        return
    quick = residuals.shape(fit.law.density, fit.design, fit.solution.residuals, fit.dispersion)
    cure = instead(fit.law) if case.adapts else "Tests under `noise auto` assume no shape"
    facts = {"fault": _fault(quick), "cure": cure}
    if case.thorough and not math.isnan(case.refitted.distance_p):
        distance, p_value = case.refitted.distance, case.refitted.distance_p
        failed = p_value <= residuals.LEVEL and distance > 0.002 * fit.design.n
        yield Finding("shape", failed, facts, "Anderson-Darling distance", distance, p_value)
    elif quick:
        chisq = quick.skew[0] ** 2 + quick.tails[0] ** 2
        yield Finding("shape", quick.failed[0], facts, "χ² of skewness and kurtosis", chisq, quick.p_value[0])
    else:
        yield Finding("shape", left_out=NO_REFITS)


def _fault(found: residuals.ShapeCheck | None) -> str:
    skew, tails = (found.skew[0], found.tails[0]) if found else (0.0, 0.0)
    if max(abs(skew), abs(tails)) < 1.5:
        return "do not have the law's shape"
    if abs(skew) > abs(tails):
        return f"are skewed to the {'right' if skew > 0 else 'left'} and the law is not"
    return f"have a {'sharper peak and heavier' if tails > 0 else 'flatter peak and lighter'} tails than the law"


CHECKS = (
    Check(
        "shape",
        code="shape",
        sentence="The residuals {fault}, as `plot qq` shows. {cure}.",
        threatens=Assumes.SHAPE,
        look=_look,
        shown=Shown.WITH_TESTS,
    ),
)
