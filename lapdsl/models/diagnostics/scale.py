"""The check of a scale that the user stated, and the account of what was done where the residuals refute it."""

from collections.abc import Iterator

from lapdsl.inference.diagnostics import residuals
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.cures import instead
from lapdsl.models.diagnostics.protocol import Case, Check
from lapdsl.noise.calibration import GATE
from lapdsl.noise.finding import Finding

_ALLOWED_FOR = " Standard errors, intervals and starred P values allow for that."


def scale_findings(fit: Fit) -> list[Finding]:
    """Whether the residuals are far from a stated scale; and then, if that scale was given up, what replaced it."""
    law, calibration, found = fit.law, fit.calibration, _width(fit)
    fact = _width_fact(fit, found) if found else "The residuals are wider than the law allows"
    findings = []
    if found and found.failed[0]:
        name = "scale too wide" if found.ratio[0] < 1 else "scale too narrow"
        findings.append(Finding(name, True, {"fact": fact, "scale": law.scale_name, "instead": instead(law)}))
    if calibration.refuted is None or calibration.widening is None or not calibration.refuted[0]:
        return findings
    if not law.additive:
        done = Finding("dispersion measured", True, {"ratio": calibration.widening[0], "law": law.name})
    elif found and (found.p_value[0] / 2 >= GATE or found.ratio[0] < 1):
        done = Finding("peak measured", True)
    else:
        done = Finding("scale measured", True, {"fact": fact})
    return [*(finding for finding in findings if finding.check != "scale too wide"), done]


def _width(fit: Fit) -> residuals.ScaleCheck | None:
    density = fit.law.density
    return residuals.scale(density, fit.design, fit.solution.residuals, fit.dispersion) if density else None


def _width_fact(fit: Fit, found: residuals.ScaleCheck) -> str:
    ratio, name = float(found.ratio[0]), fit.law.scale_name
    if ratio <= 1e-6:
        return "The residuals are all but zero, far narrower than the law allows"
    size = f"{ratio:.3g} times wider" if ratio >= 1 else f"{1 / ratio:.3g} times narrower"
    suggested = f"they suggest {name} = {found.suggested[0]:.3g}, not {fit.scale:g}"
    return f"The residuals are {size} than the law allows ({suggested})"


def _look(case: Case) -> Iterator[Finding]:
    fit = case.model.fit
    if not case.thorough:
        yield from scale_findings(fit)
    elif not (fit.law.density and case.is_perfect) and case.why_no_claim:
        yield Finding("scale", left_out=case.why_no_claim)
    elif found := _width(fit):
        fault = scale_findings(fit)[-1] if found.failed[0] else Finding("scale", False)
        yield fault._replace(words="residuals' size over the law's", statistic=found.ratio[0], p_value=found.p_value[0])
    else:
        yield Finding("scale", left_out=f"`{fit.law.scale_name}` was estimated from these residuals")


CHECKS = (
    Check("scale", code="scale", sentence="", look=_look),
    # A scale that is too wide is still believed, since only the user knows whether the residuals are typical.
    Check(
        "scale too wide",
        code="scale",
        sentence="{fact}, so P values that rest on it are cautious. If `{scale}` is in doubt, leave it out of the "
        "`noise` line.",
    ),
    Check(
        "scale too narrow",
        code="scale",
        sentence="{fact}, so what rests on the law looks too certain. {instead}.",
        threatens=Assumes.SCALE,
    ),
    Check(
        "scale measured",
        code="scale",
        sentence="{fact}, so their own scale was measured." + _ALLOWED_FOR,
        threatens=Assumes.CALIBRATION,
    ),
    Check(
        "peak measured",
        code="scale",
        sentence="The residuals have a flatter peak than the law, so ζ was measured from them." + _ALLOWED_FOR,
        threatens=Assumes.CALIBRATION,
    ),
    Check(
        "dispersion measured",
        code="overdispersion",
        sentence="The rows vary {ratio:.3g} times as much as the {law} law allows, so the dispersion was measured, as "
        "in a "
        "quasi-likelihood fit." + _ALLOWED_FOR,
        threatens=Assumes.CALIBRATION,
    ),
)
