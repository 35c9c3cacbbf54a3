"""The checks that each law makes of its own fits, in `Law.inspect`."""

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.cures import instead
from lapdsl.models.diagnostics.protocol import FATAL, Check, Shown
from lapdsl.noise.finding import Finding

_ROUGH = " this P value is rough, and can be too small. {instead}."

# A sentence is filled in with its finding's numbers, and with the words of `_words`.
CHECKS = (
    Check(
        "infeasible",
        code=FATAL,
        sentence="no fit keeps every residual within the bound B = {B:g}; the response runs from {low:.6g} to "
        "{high:.6g}. "
        "Rescale it (percentages: `let y = y / 100`), or give the law a wider bound, or `B=inf`",
    ),
    Check(
        "flat",
        code=FATAL,
        sentence="the residuals are flatter than this shape allows for any p > 0, so p cannot be estimated; "
        "give `p`, or use `noise laplace` or `noise normal`",
    ),
    Check(
        "no MAD",
        code=FATAL,
        sentence="the model fits half of the rows or more exactly, so Huber's scale, the residuals' MAD, is 0; "
        "fit a smaller model, or use `noise laplace` or `noise normal`",
    ),
    Check(
        "no convergence",
        code=FATAL,
        sentence="the fit did not converge; look for extreme values among the columns, weights and offsets",
        in_smaller=True,
    ),
    Check(
        "no scale",
        code=FATAL,
        sentence="the model {is_perfect}, so `{scale}` cannot be estimated from its residuals; {give_it_or}{smaller}",
    ),
    Check(
        "on the bound",
        code="boundary",
        sentence="{count} {residuals_sit} on the bound B = {B:g}, where the usual standard errors and P values fail. "
        "Give the law a wider bound.",
        threatens=Assumes.CALIBRATION,
        in_smaller=True,
    ),
    Check(
        "several peaks",
        code="local",
        sentence="This law's likelihood has several peaks here, up to {gap:.2g} apart in deviance. The best of many "
        "starts is "
        "shown, but a higher one may exist; `noise laplace` has only one.",
        in_smaller=True,
    ),
    Check(
        "many optima",
        code="nonunique",
        sentence="Other coefficients fit exactly as well, as any value between the middle two does for a median; a "
        "central "
        "one is shown. The deviance is the same for all of them, and so is every test but `wald`.",
        threatens=Assumes.ONE_OPTIMUM,
    ),
    Check(
        "no sparsity",
        code="ties",
        sentence="Too many residuals near this quantile are equal for their density to be estimated, so there are no "
        "standard errors and no D_gen. The default ones do not need it.",
        threatens=Assumes.LOCAL_DENSITY,
    ),
    Check(
        "no residuals near",
        code="small-sample",
        sentence="There are too few residuals to estimate their density, so there are no standard errors and no D_gen. "
        "The default ones do not need it.",
        threatens=Assumes.LOCAL_DENSITY,
    ),
    Check(
        "ties on the fit",
        code="ties",
        sentence="Ties put {count:,} of the {n:,} rows exactly on the fit, so the residuals' density is ill defined "
        "and "
        "standard errors tend to be too large. The default ones do not need it.",
        threatens=Assumes.LOCAL_DENSITY,
    ),
    Check(
        "few beyond",
        code="small-sample",
        sentence="Only {count:.2g} of the {n:,} rows are expected beyond this quantile, so standard errors and P "
        "values tend "
        "to be too small if they rest on R's sparsity. The default ones do not.",
        threatens=Assumes.LOCAL_DENSITY,
    ),
    Check(
        "few rows",
        code="small-sample",
        sentence="With only {df} residual degrees of freedom" + _ROUGH,
        threatens=Assumes.LARGE_N,
        shown=Shown.WITH_TESTS,
    ),
    Check(
        "few events",
        code="small-sample",
        sentence="With only {count:.2g} events for each coefficient" + _ROUGH,
        threatens=Assumes.LARGE_N,
        shown=Shown.WITH_TESTS,
    ),
    Check(
        "separation",
        code="separation",
        sentence="The model predicts {rows} with certainty, as when a group has no events, so some coefficients have "
        "no finite "
        "estimate, and only their signs mean anything. {by_deviance}.",
    ),
    Check(
        "overdispersion",
        code="overdispersion",
        sentence="The counts vary {ratio:.3g} times as much as the {law} law allows (Pearson's χ² is {pearson:.5g} on "
        "{df:,.0f} degrees of freedom), so what rests on the law looks too certain. {instead}.",
        threatens=Assumes.SCALE,
    ),
    Check(
        "overdispersion within groups",
        code="overdispersion",
        sentence="Within the levels of `{group}` the counts vary {ratio:.3g} times as much as the {law} law allows, "
        "so what "
        "rests on the law looks too certain. {instead}.",
        threatens=Assumes.SCALE,
    ),
    Check(
        "unbounded variance",
        code="separation",
        sentence="The rows of each level of `{group}` hardly ever differ, so the variance between levels has no finite "
        "estimate, and the coefficients and tests mean little. Keep one row for each level, as with `average`, and fit "
        "without the group term.",
    ),
    Check(
        "lone group",
        code="small-sample",
        sentence="One level of `{group}` alone settles a coefficient, and no residual shows how much a level varies, "
        "so what "
        "rests on that coefficient has no test or interval. `noise normal` learns that from the other levels.",
    ),
    Check(
        "scale collapsed",
        code=FATAL,
        sentence="a model fits so many rows exactly that the t law's scale shrinks to 0, as with ties or few rows; "
        "give a "
        "larger `df`, or use `noise laplace`",
        in_smaller=True,
    ),
    Check(
        "moved inwards",
        code="boundary",
        sentence="The beta law has no density at 0 or 1, where {count:,} of the {n:,} values lie, so a 0 is fitted as "
        "{low:.3g} and a 1 as {high:.6g}. The estimates and the AIC depend on that choice. "
        "`noise laplace` moves nothing, and counts belong under `noise betabinomial`.",
    ),
    Check(
        "no excess",
        code="boundary",
        sentence="The counts vary no more than the {plain} law allows, so `{scale}` is as good as infinite and this is "
        "the {plain} fit. That is common with few rows or small counts, and need not be the truth.",
    ),
    Check(
        "variances unsettled",
        code="convergence",
        sentence="The search for the variances did not converge, so estimates and P values may be off. Centre and "
        "rescale any "
        "covariate that has a slope for each group, or use fewer group terms.",
    ),
    Check(
        "too few groups",
        code="small-sample",
        sentence="`{group}` has only {count} levels, which show their variance poorly, so what differs between them "
        "has wide "
        "intervals and rough P values.",
    ),
    Check(
        "few groups",
        code="small-sample",
        sentence="With only {count} levels of `{group}`, maximum likelihood makes P values too small for what differs "
        "between "
        "them. Leave out `method=ml` to test such terms.",
    ),
    Check(
        "correlation guessed",
        code="small-sample",
        sentence="What differs between the levels of `{group}` is estimated through the correlation of their "
        "intercepts and "
        "slopes, which {count} levels show poorly, so lmerTest's P values for it are too small. `noise auto` allows "
        "for that.",
    ),
    Check(
        "no variance",
        code="singular",
        sentence="The variance of `{term}` between the levels of `{group}` is estimated as 0, as is common with few "
        "groups. "
        "The tests stand; keep the term, since it is part of the design.",
    ),
    Check(
        "singular",
        code="singular",
        sentence="The effects of `{group}` have a variance of 0 or a correlation of ±1, so the data cannot support "
        "them all. "
        "The tests stand; `||` in place of `|` fits no correlations.",
    ),
    Check(
        "fractional counts",
        code="counts",
        sentence="The weights are taken as numbers of trials, but they or the successes that they imply are not all "
        "whole. "
        "That is harmless for rounded proportions; otherwise use `noise binomial dispersion=estimate`.",
    ),
)
_BY_NAME = {check.name: check for check in CHECKS}


def about_one(fit: Fit, finding: Finding, index: int = 0) -> Finding:
    """What a finding about a batch says of one of its fits, with every word that the sentence needs."""
    numbers = {name: np.broadcast_to(value, len(fit.y))[index].item() for name, value in finding.facts.items()}
    return Finding(finding.check, True, numbers | _words(fit, numbers.get("count", 0)))


def _words(fit: Fit, count: float) -> dict[str, str]:
    law, scale, n = fit.law, fit.law.scale_name, fit.design.n
    by_deviance = "Their Wald tests mean nothing"
    if not (law.trusted or fit.imputed):
        by_deviance += ", so by default their P values and intervals rest on the deviance"
    return {
        "law": law.name,
        "plain": "binomial" if law.link.highest == 1 else "Poisson",
        "scale": scale,
        "instead": instead(law),
        "by_deviance": by_deviance,
        "is_perfect": "fits the data perfectly" if fit.df_residual else "has as many coefficients as rows",
        "give_it_or": f"give it, as in `noise {law.name} {scale}=1`, or " if scale in law.parameters() else "",
        "smaller": "fit a smaller model" if np.ptp(fit.y) else "use rows whose responses are not all the same",
        "residuals_sit": "residual sits" if count == 1 else "residuals sit",
        "rows": "every row" if count == n else f"{count:,} of the {n:,} rows",
    }


def require_usable(fit: Fit, smaller: bool = False) -> None:
    """Raise if nothing can be inferred from a fit. Less is asked of a table's `smaller` models."""
    for finding in fit.findings:
        check = _BY_NAME[finding.check]
        if check.code == FATAL and (check.in_smaller or not smaller):
            raise LapError(check.sentence.format(**about_one(fit, finding).facts))


def law_findings(occasion: Shown, fit: Fit, *smaller: Fit) -> list[Finding]:
    """What the law found in a table's fits. Each fault is told once, of the largest model that has it."""
    found: dict[tuple[str, str | None], Finding] = {}
    for own in (fit, *smaller):
        for finding in own.findings:
            check = _BY_NAME[finding.check]
            if (own is fit or check.in_smaller) and check.shown <= occasion:
                found.setdefault((check.name, finding.facts.get("group")), about_one(own, finding))
    return list(found.values())
