"""The rows of `check` for counts and proportions. The law itself judges both faults, when it inspects a fit."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lapdsl.inference.diagnostics import residuals
from lapdsl.inference.tests.protocol import assumed_by
from lapdsl.models import diagnostics
from lapdsl.models.diagnostics.protocol import Case
from lapdsl.noise.finding import Finding


def _already_found(case: Case, code: str) -> Finding:
    """The finding behind the fit's own note with this code; or one that passes."""
    shown = case.model.findings(assumed_by(case.model.fit.law))
    return next((found for found in shown if diagnostics.CHECKS[found.check].code == code), Finding(code, False))


def _overdispersion(case: Case) -> Iterator[Finding]:
    fit = case.model.fit
    if fit.law.additive or not case.thorough:
        return
    binary, said = np.isin(fit.y, (0, 1)).all(), _already_found(case, "overdispersion")
    if not fit.design.structure.plain:
        for found in fit.law.inspect(fit.design, fit.y, fit.solution, fit.dispersion):
            if found.check == "overdispersion within groups" and not binary:
                ratio = np.ravel(found.facts["ratio"])[0]
                yield said._replace(words="Pearson's χ² over its df, within groups", statistic=ratio)
    elif fit.law.estimated_scale(fit.dispersion):
        yield Finding("overdispersion", left_out="the dispersion was estimated from these residuals")
    elif binary:
        yield Finding("overdispersion", left_out="a response of 0 and 1 cannot show it")
    else:
        ratio = float(np.square(fit.residuals).sum()) / fit.df_residual
        p_value = case.refitted_counts[0] if case.draws else math.nan
        failed = said.failed and ratio > 1.2 and not p_value > residuals.LEVEL
        yield said._replace(failed=failed, words="Pearson's χ² over its df", statistic=ratio, p_value=p_value)


def _separation(case: Case) -> Iterator[Finding]:
    if case.model.law.discrete and case.thorough:
        said = _already_found(case, "separation")
        yield said._replace(words=f"{'some' if said.failed else 'no'} estimates are infinite")


# These are the law's own checks, with a way to make their rows.
CHECKS = (
    replace(diagnostics.CHECKS["overdispersion"], look=_overdispersion),
    replace(diagnostics.CHECKS["separation"], look=_separation),
)
