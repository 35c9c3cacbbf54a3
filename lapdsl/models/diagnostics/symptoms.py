"""The sentences for what a law finds when it inspects a fit."""

from typing import NamedTuple

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.caveats import Caveat
from lapdsl.models.diagnostics.misfit import instead
from lapdsl.noise.law import Symptom

FATAL = "error"  # in place of a note's code, where nothing can be inferred from the fit


class Kind(NamedTuple):
    """`sentence` is filled in with the symptom's numbers, and with the words of `_words`."""

    code: str
    sentence: str
    threatens: Assumes | None = None
    in_smaller: bool = False  # it matters in a table's smaller models too
    tests_only: bool = False  # it is about the tests of a table, and a fit alone does not mention it


_ROUGH = " this P value is rough, and can be too small. {instead}."
KINDS = {
    "infeasible": Kind(
        FATAL,
        "no fit keeps every residual within the bound B = {B:g}; the response runs from {low:.6g} to {high:.6g}. "
        "Rescale it (percentages: `let y = y / 100`), or give the law a wider bound, or `B=inf`",
    ),
    "flat": Kind(
        FATAL,
        "the residuals are flatter than this shape allows for any p > 0, so p cannot be estimated; "
        "give `p`, or use `noise laplace` or `noise normal`",
    ),
    "no MAD": Kind(
        FATAL,
        "the model fits half of the rows or more exactly, so Huber's scale, the residuals' MAD, is 0; "
        "fit a smaller model, or use `noise laplace` or `noise normal`",
    ),
    "no convergence": Kind(
        FATAL,
        "the fit did not converge; look for extreme values among the columns, weights and offsets",
        in_smaller=True,
    ),
    "no scale": Kind(
        FATAL,
        "the model {is_perfect}, so `{scale}` cannot be estimated from its residuals; {give_it_or}fit a smaller model",
    ),
    "on the bound": Kind(
        "boundary",
        "{count} {residuals_sit} on the bound B = {B:g}, where the usual standard errors and P values fail. "
        "Give the law a wider bound.",
        Assumes.CALIBRATION,
        in_smaller=True,
    ),
    "several peaks": Kind(
        "local",
        "This law's likelihood has several peaks here, up to {gap:.2g} apart in deviance. The best of many starts is "
        "shown, but a higher one may exist; `noise laplace` has only one.",
        in_smaller=True,
    ),
    "many optima": Kind(
        "nonunique",
        "Other coefficients fit exactly as well, as any value between the middle two does for a median; a central "
        "one is shown. The deviance is the same for all of them, and so is every test but `wald`.",
        Assumes.ONE_OPTIMUM,
    ),
    "no sparsity": Kind(
        "ties",
        "Too many residuals near this quantile are equal for their density to be estimated, so there are no "
        "standard errors and no D_gen. The default ones do not need it.",
        Assumes.LOCAL_DENSITY,
    ),
    "no residuals near": Kind(
        "small-sample",
        "There are too few residuals to estimate their density, so there are no standard errors and no D_gen. "
        "The default ones do not need it.",
        Assumes.LOCAL_DENSITY,
    ),
    "ties on the fit": Kind(
        "ties",
        "Ties put {count:,} of the {n:,} rows exactly on the fit, so the residuals' density is ill defined and "
        "standard errors tend to be too large. The default ones do not need it.",
        Assumes.LOCAL_DENSITY,
    ),
    "few beyond": Kind(
        "small-sample",
        "Only {count:.2g} of the {n:,} rows are expected beyond this quantile, so standard errors and P values tend "
        "to be too small if they rest on R's sparsity. The default ones do not.",
        Assumes.LOCAL_DENSITY,
    ),
    "few rows": Kind(
        "small-sample", "With only {df} residual degrees of freedom" + _ROUGH, Assumes.LARGE_N, tests_only=True
    ),
    "few events": Kind(
        "small-sample", "With only {count:.2g} events for each coefficient" + _ROUGH, Assumes.LARGE_N, tests_only=True
    ),
    "separation": Kind(
        "separation",
        "The model predicts {rows} with certainty, as when a group has no events, so some coefficients have no finite "
        "estimate, and only their signs mean anything. {by_deviance}",
    ),
    "overdispersion": Kind(
        "overdispersion",
        "The counts vary {ratio:.3g} times as much as the {law} law allows (Pearson's χ² is {pearson:.5g} on "
        "{df:,.0f} degrees of freedom), so what rests on the law looks too certain. {instead}.",
        Assumes.SCALE,
    ),
    "overdispersion within groups": Kind(
        "overdispersion",
        "Within the levels of `{group}` the counts vary {ratio:.3g} times as much as the {law} law allows, so what "
        "rests on the law looks too certain. {instead}.",
        Assumes.SCALE,
    ),
    "unbounded variance": Kind(
        "separation",
        "The rows of each level of `{group}` hardly ever differ, so the variance between levels has no finite "
        "estimate, and the coefficients and tests mean little. Keep one row for each level, as with `average`, and fit "
        "without the group term.",
    ),
    "lone group": Kind(
        "small-sample",
        "One level of `{group}` alone settles a coefficient, and no residual shows how much a level varies, so what "
        "rests on that coefficient has no test or interval. `noise normal` learns that from the other levels.",
    ),
    "scale collapsed": Kind(
        FATAL,
        "a model fits so many rows exactly that the t law's scale shrinks to 0, as with ties or few rows; give a "
        "larger `df`, or use `noise laplace`",
        in_smaller=True,
    ),
    "moved inwards": Kind(
        "boundary",
        "The beta law has no density at 0 or 1, where {count:,} of the {n:,} values lie, so a 0 is fitted as "
        "{low:.3g} and a 1 as {high:.6g}. The estimates and the AIC depend on that choice. "
        "`noise laplace` moves nothing, and counts belong under `noise betabinomial`.",
    ),
    "no excess": Kind(
        "boundary",
        "The counts vary no more than the binomial law allows, so `phi` is as good as infinite and this is the "
        "binomial fit. That is common with few rows or few trials, and need not be the truth.",
    ),
    "variances unsettled": Kind(
        "convergence",
        "The search for the variances did not converge, so estimates and P values may be off. Centre and rescale any "
        "covariate that has a slope for each group, or use fewer group terms.",
    ),
    "too few groups": Kind(
        "small-sample",
        "`{group}` has only {count} levels, which show their variance poorly, so what differs between them has wide "
        "intervals and rough P values.",
    ),
    "few groups": Kind(
        "small-sample",
        "With only {count} levels of `{group}`, maximum likelihood makes P values too small for what differs between "
        "them. Leave out `method=ml` to test such terms.",
    ),
    "correlation guessed": Kind(
        "small-sample",
        "What differs between the levels of `{group}` is estimated through the correlation of their intercepts and "
        "slopes, which {count} levels show poorly, so lmerTest's P values for it are too small. `noise auto` allows "
        "for that.",
        Assumes.LARGE_N,
    ),
    "no variance": Kind(
        "singular",
        "The variance of `{term}` between the levels of `{group}` is estimated as 0, as is common with few groups. "
        "The tests stand; keep the term, since it is part of the design.",
    ),
    "singular": Kind(
        "singular",
        "The effects of `{group}` have a variance of 0 or a correlation of ±1, so the data cannot support them all. "
        "The tests stand; `||` in place of `|` fits no correlations.",
    ),
    "fractional counts": Kind(
        "counts",
        "The weights are taken as numbers of trials, but they or the successes that they imply are not all whole. "
        "That is harmless for rounded proportions; otherwise use `noise binomial dispersion=estimate`.",
    ),
}


def caveat_for(fit: Fit, symptom: Symptom, index: int = 0) -> Caveat:
    """About one fit of a batch."""
    kind = KINDS[symptom.kind]
    numbers = {name: np.broadcast_to(value, len(fit.y))[index].item() for name, value in symptom.numbers.items()}
    return Caveat(kind.code, kind.sentence.format(**numbers, **_words(fit, numbers.get("count", 0))), kind.threatens)


def _words(fit: Fit, count: float) -> dict[str, str]:
    law, scale, n = fit.law, fit.law.scale_name, fit.design.n
    by_deviance = (
        "Their Wald tests mean nothing." if law.trusted else "Their P values and intervals rest on the deviance."
    )
    return {
        "law": law.name,
        "scale": scale,
        "instead": instead(law),
        "by_deviance": by_deviance,
        "is_perfect": "fits the data perfectly" if fit.df_residual else "has as many coefficients as rows",
        "give_it_or": f"give it, as in `noise {law.name} {scale}=1`, or " if scale in law.parameters() else "",
        "residuals_sit": "residual sits" if count == 1 else "residuals sit",
        "rows": "every row" if count == n else f"{count:,} of the {n:,} rows",
    }


def require_usable(fit: Fit, smaller: bool = False) -> None:
    for symptom in fit.symptoms:
        kind = KINDS[symptom.kind]
        if kind.code == FATAL and (kind.in_smaller or not smaller):
            raise LapError(caveat_for(fit, symptom).message)


def caveats_of(fit: Fit, *smaller: Fit, tests: bool = True) -> list[Caveat]:
    """Each kind once, about the largest model that has it."""
    found: dict[tuple[str, str | None], Caveat] = {}
    for own in (fit, *smaller):
        for symptom in own.symptoms:
            kind = KINDS[symptom.kind]
            if (own is fit or kind.in_smaller) and (tests or not kind.tests_only):
                found.setdefault((symptom.kind, symptom.numbers.get("group")), caveat_for(own, symptom))
    return list(found.values())
