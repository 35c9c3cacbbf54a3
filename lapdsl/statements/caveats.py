"""The notes that say when a law does not describe the residuals."""

from __future__ import annotations

from lapdsl.inference.fit import Fit
from lapdsl.noise.location import Distribution
from lapdsl.result import Note, note

LAW_FREE = ("rank", "permutation")


def scale_notes(fit: Fit, test: str | None = None) -> list[Note]:
    """Whether the residuals are far wider or narrower than a given law allows."""
    law = fit.law
    if not isinstance(law, Distribution) or fit.dispersion.df is not None or fit.df_residual == 0:
        return []
    width = law.width(fit.design, fit.solution.residuals, fit.scale)
    ratio, name = float(width.ratio[0]), law.scale_name
    if ratio > 1.2 and width.wider[0] < 0.01:
        fault, effect = f"{ratio:.3g} times wider", "too small"
    elif ratio < 1 / 1.2 and width.narrower[0] < 0.002:
        fault, effect = f"{1 / ratio:.3g} times narrower" if ratio > 1e-6 else "all but zero, far narrower", "too large"
    else:
        return []
    suggests = f" (they suggest {name} = {width.suggested[0]:.3g}, not {fit.scale:g})" if ratio > 1e-6 else ""
    message = f"The residuals are {fault} than the law allows{suggests}"
    if test in LAW_FREE:
        return [note("scale", f"{message}. The {test} test's P value does not depend on that.")]
    free = "laplace" if name == "p" else law.name
    cure = f"Type `noise {free}` and fit again to estimate {name}, or compare with `test=permutation`."
    return [note("scale", f"{message}, so standard errors and P values are {effect}. {cure}")]
