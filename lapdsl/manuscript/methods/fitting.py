"""How a model was fitted under its law, and what its standard errors rest on."""

from collections.abc import Iterator

from lapdsl.inference.fit import Fit
from lapdsl.manuscript.methods.done import named
from lapdsl.models.imputation.copies import Imputed
from lapdsl.models.penalised.model import Penalised
from lapdsl.noise import default_law
from lapdsl.noise.law import Dispersion, Law
from lapdsl.noise.measurements.huber import Huber
from lapdsl.noise.structured.base import Structured
from lapdsl.noise.structured.counts import MixedCounts
from lapdsl.solvers.design.structure import Structure

# The starting law in full, for a supplement. tests/manuscript/test_methods.py repeats a fit from these words alone.
RECIPE = (
    "Details of the robust regression. Let X be the model matrix, with n rows and rank m, let v = n − m, and let H be "
    "its hat matrix, with the diagonal h. Any offset is subtracted first, and each row is multiplied by the root of "
    "any weight. Sums run over the rows. (1) Take the absolute residuals e of the median (least absolute deviations) "
    "fit, and their sum L. Clip each at 6 times the upper quartile of the v largest (the next value up, with no "
    "interpolation). Let u be the greater of Σe/v and the mean of e/(1 − h) weighted by h², both after clipping. (2) "
    "With s the residual SD of least squares and G = s(n − 0.8m)/L, set c = u·min(4.3(Σh^4/m)^(1/6) + exp(10(1.27 − "
    "G)), 10). The coefficients minimise Σρ(r), where ρ(r) = √(c² + r²) − c. Models that are compared share the c of "
    "the largest.",
    "(3) With ρ′ and ρ″ taken at the residuals, let A = X′diag(ρ″)X. A row x has the leverage k = ρ″·x′inv(A)x. Let "
    "a = 1/(1 + (F/2.3)^4), where F is the sum of squares of |ρ′|/√(1 − k) that X explains, over m − 1, divided by the "
    "variance of that quantity (with the divisor n). With λ = k^(4.4 − 3a), a row's variance is "
    "ω = (1 − λ)ρ′²/(1 − k) + λ((1 − k)Σρ′² + k·ρ″²·Σmin(r², 64c²))/v. The covariance of the coefficients is "
    "inv(A)X′diag(ω)X·inv(A). (4) To test q combinations of the coefficients, let a row's U be those combinations of "
    "inv(A)x, whitened by their block of inv(A). The statistic D is the fall in 2Σρ times q/Σ|U|²ω, and D/q is "
    "referred to F.",
    "(5) For the second degrees of freedom d, which t intervals share, smooth the variances: a row's w is "
    "(1 − h)/h times the sum of ω weighted by the squares of its row of H, plus hΣρ′²/v. Let b be its share of Σ|U|²w, "
    "t = 12a + 0.001 and M = Σb/(1 + t·b/(1 − h)). Then d = tM/(1 − M), kept from 1 to v. It is at most what the same "
    "formula gives for least squares with equal w, and for q > 1 at most what it gives for w·h^0.7. (6) With "
    "S = Σw·h^0.7·UU′ and B = (tr S)²/tr S², the first degrees of freedom are B(1 + q/d)/(1 + B/(qd)), kept from 1 to "
    "q. The constants were chosen by simulation.",
)

# By the words that a calibration has for a table's heading.
_CALIBRATIONS = {
    "ζ measured from the residuals": "The errors' density at zero, which sets the standard errors and the scale of the "
    "tests, was estimated from the residuals.",
    "corrected for so few rows": "Standard errors were widened by a small-sample factor.",
    "allowing for unequal spread": "The residuals suggested unequal spread, which the standard errors and tests "
    "allowed for.",
    "with Kenward and Roger's correction for so few groups": "As there were few groups, the covariance of the "
    "estimates was corrected (Kenward and Roger, 1997).",
    "corrected as by REML": "For standard errors and tests, the random effects' variances were corrected towards "
    "their REML estimates, with Satterthwaite's degrees of freedom.",
}


def recipe(law: Law, structure: Structure) -> tuple[str, ...]:
    """The paragraphs of `RECIPE` that such a fit follows."""
    if law.name != default_law().name or not structure.plain:
        return ()
    return RECIPE[:1] if law.trusted else RECIPE


def plain_law(law: Law) -> Law:
    """The law of a single row's error, on which one for groups or spread stands."""
    return law.base if isinstance(law, Structured) else law


def estimation(law: Law, structure: Structure, dispersion: Dispersion | None = None) -> Iterator[str]:
    """How rows of this structure are fitted, by a `law` that is already `under` it.

    The `dispersion` of a fit adds the values that it estimated.
    """
    stated = plain_law(law)
    if structure.matched is not None:
        yield (
            f"The model was fitted by conditional logistic regression, within {structure.matched.max() + 1:,} matched "
            "sets."
        )
    elif stated.quantile is not None:
        yield f"The model was fitted by quantile regression at τ = {stated.quantile:g} (Koenker and Bassett, 1978)."
        if structure.groups:
            yield (
                f"The clusters were allowed for by cluster-robust standard errors "
                f"({'CR2' if law.trusted else 'CR3'}; Bell and McCaffrey, 2002)."
            )
    elif stated.least_squares and not structure.plain:
        yield from _normal_variances(law, structure)
    elif structure.groups:
        yield from _in_groups(stated, law, dispersion)
    elif stated.name == default_law().name:
        yield from _robust(stated, dispersion)
    else:
        yield f"The model was fitted {_by(stated)}{_parameters(stated, dispersion)}."


def _by(law: Law) -> str:
    if law.least_squares:
        return "by least squares, assuming independent normal errors"
    if law.corner:
        return "by Huber's M-estimation (Huber, 1981), whose scale was the median absolute residual over 0.6745"
    if law.amendment and law.amendment.plain:
        return "by least absolute deviations, which is maximum likelihood under Laplace errors"
    if law.additive:
        return f"by maximum likelihood under {_errors(law)}"
    quasi = "quasi-" if law.parameters().get("dispersion", 1) is None else "maximum "
    return f"as a {_family(law)} regression with the {law.link.name} link, by {quasi}likelihood"


def _errors(law: Law) -> str:
    if not law.amendment:
        return f"errors with a {law.name} distribution"
    if law.amendment.plain:
        return "Laplace errors"
    return f"Laplace errors amended by the {law.name} shape (Hassell Sweatman et al., 2013)"


def _family(law: Law) -> str:
    return {"poisson": "Poisson", "betabinomial": "beta-binomial", "negbin": "negative binomial"}.get(
        law.name, law.name
    )


def _parameters(law: Law, dispersion: Dispersion | None) -> str:
    """Such as ", with p = 36.2 estimated, and B = 1 given"."""
    found = law.estimates(dispersion) if dispersion else {}
    given, estimated = [], []
    for name, value in law.parameters().items():
        if value is None:
            estimated.append(f"{name} = {found[name]:.4g}" if name in found else name)
        elif name not in ("link", "dispersion") and value != float("inf"):
            given.append(f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:.6g}")
    parts = [f"{named(own)} {how}" for own, how in ((estimated, "estimated"), (given, "given")) if own]
    return f", with {', and '.join(parts)}" if parts else ""


def _robust(law: Law, dispersion: Dispersion | None) -> Iterator[str]:
    yield (
        "The model was fitted by robust regression, which minimised the sum of √(c² + r²) over the residuals r. That "
        "is like least squares for residuals below c, and like least absolute deviations for larger ones."
    )
    value = f" ({dispersion.scale[0]:.4g})" if dispersion else ""
    yield f"The constant c{value} was set from the residuals, and is smaller the longer their tails are."
    if not law.trusted:
        yield (
            "Standard errors were from a sandwich estimator that extends HC2 (MacKinnon and White, 1985), with degrees "
            "of freedom of Satterthwaite's kind, and assume neither normal errors nor equal variances."
        )


def _normal_variances(law: Law, structure: Structure) -> Iterator[str]:
    kind = "as a linear mixed model (Bates et al., 2015)" if structure.groups else "by generalized least squares"
    how = "restricted maximum likelihood (REML)" if structure.restricted else "maximum likelihood"
    sd = "" if (given := law.parameters()["sd"]) is None else f", except that the errors' SD was given as {given:.6g}"
    yield f"The model was fitted {kind}, with normal errors, and variances estimated by {how}{sd}."
    if law.by_strata:
        yield "As the design was balanced, each term was tested in its own error stratum."
    elif structure.restricted:
        yield "Degrees of freedom were Satterthwaite's (Kuznetsova et al., 2017)."


def _in_groups(stated: Law, law: Law, dispersion: Dispersion | None) -> Iterator[str]:
    corner = stated.corner or Huber().k
    if isinstance(law, MixedCounts):
        yield (
            f"The model was fitted as a {_family(stated)} mixed model with the {stated.link.name} link and normal "
            "random effects, by maximum likelihood with those effects integrated out "
            f"{law.integral}{_parameters(stated, dispersion)}."
        )
        return
    if law.by_contrasts:
        yield (
            f"The model was fitted as a robust mixed model. Residuals within the groups were clipped at {corner:g} "
            "times their scale (Huber, 1981), and the linear mixed model was refitted to the result by REML until "
            "that settled."
        )
    else:
        huber = f"Huber's errors, which are normal within {corner:g} times their scale and Laplace beyond (Huber, 1981)"
        errors = f"{_errors(stated)}{_parameters(stated, dispersion)}" if stated.amendment else huber
        yield (
            f"The model was fitted by restricted likelihood, as a mixed model with normal random effects and {errors}."
        )
    yield "Degrees of freedom were Satterthwaite's."


def calibration(fit: Fit) -> Iterator[str]:
    """What was measured, corrected or believed in this fit."""
    law, own = fit.law, fit.calibration
    if law.trusted:
        yield from trust(law)
    elif own.refuted is not None:
        wider = "The counts varied more" if law.discrete else "The residuals were wider or flatter"
        measured = "a dispersion" if law.discrete else "a scale"
        yield f"{wider} than that model allows, so standard errors and tests used {measured} estimated from them."
    elif law.additive and law.parameters().get(law.scale_name) is not None:
        yield "The given scale was checked against the residuals, and kept."
    for words in own.words.split(", ") if own.words else ():
        yield _CALIBRATIONS.get(words, f"Standard errors were adjusted ({words}).")


def trust(law: Law) -> Iterator[str]:
    if law.trusted and not plain_law(law).least_squares:
        yield "The assumed distribution was taken as correct, with its own large-sample standard errors and tests."


def imputation(model: Imputed) -> Iterator[str]:
    gaps = named(f"{count:,} of {name}" for name, count in model.filled.items())
    helpers = f", with the help of {named(model.using)}" if model.using else ""
    yield (
        f"Missing values ({gaps}) were assumed to be missing at random, and were imputed {len(model.tables):,} times "
        f"by chained equations compatible with that model (Bartlett et al., 2015){helpers}."
    )
    yield (
        "The fits to the imputed data were combined by Rubin's rules (Rubin, 1987), with small-sample degrees of "
        "freedom (Barnard and Rubin, 1999)."
    )


def penalty(model: Penalised) -> Iterator[str]:
    law = model.law
    loss = "squared error" if law.least_squares else "absolute error"
    if model.problem.width:
        loss = f"the robust loss c√(c² + r²) of the residuals r, with c = {model.problem.width:.4g}"
    elif not law.additive:
        loss = f"the {_family(law)} likelihood with the {law.link.name} link"
    yield (
        f"The model was fitted under a {model.penalty} penalty on standardised columns (Friedman et al., 2010), using "
        f"{loss}."
    )
    how = "given"
    if model.validated:
        whole = f" that kept the rows of each {model.subjects} together" if model.subjects else ""
        how = f"chosen for the least error in {model.validated[1].folds}-fold cross-validation{whole}"
    yield f"The penalty's strength, λ = {model.strength:.4g}, was {how}. No coefficient was tested."
