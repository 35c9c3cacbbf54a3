"""Phrases that explanations share."""

from __future__ import annotations

from lapdsl.data.convert import drop_unused
from lapdsl.data.table import Factor
from lapdsl.models.model import Model
from lapdsl.noise.laplace import Laplace
from lapdsl.noise.law import Law
from lapdsl.wording import counted

_FITTING = {
    "normal": "minimises the sum of squared residuals, so it follows the mean, which one far value can pull a long way",
    "huber": "squares small residuals and takes large ones as they are, so it is like a mean that far values pull less",
    "binomial": "makes the observed successes and failures as likely as it can",
    "poisson": "makes the observed counts as likely as it can",
}


def number(value: float | None, digits: int = 4) -> str:
    if value is None or value != value:
        return "NA"
    return f"{value:,.0f}" if 10**digits - 1 < abs(value) < 1e12 else f"{value:.{digits}g}"


def p_is(p: float | None) -> str:
    return "P < 1e-300" if p is not None and p < 1e-300 else f"P = {number(p, 3)}"


def degrees(count: int) -> str:
    return f"{counted(count, 'degree')} of freedom"


def percent(share: float) -> str:
    return f"{100 * share:.3g} %"


def how_often(p: float) -> str:
    if p >= 0.1:
        return f"in about {100 * p:.0f} % of studies"
    return f"in about 1 study in {float(f'{1 / p:.2g}'):,.0f}" if p > 1e-9 else "in fewer than 1 study in a billion"


def subject(model: Model) -> str:
    """What a model's fitted values are: "the median of `y`"."""
    response, text = model.matrix.response, model.formula.response_text
    if model.law.name == "binomial" and isinstance(response, Factor):
        success = "true" if response.logical else drop_unused(response).levels[-1]
        return f"the probability that `{text}` is {success}"
    return "the probability of a success" if isinstance(response, tuple) else f"the {_centre(model.law)} of `{text}`"


def _centre(law: Law) -> str:
    if isinstance(law, Laplace):
        return "median"
    tau = law.parameters().get("tau")
    if tau is not None:
        return "median" if tau == 0.5 else f"{tau:g} quantile"
    return {"normal": "mean", "poisson": "mean", "binomial": "probability"}.get(law.name, "centre")


def fitting(law: Law) -> str:
    """A sentence on how this law chooses its estimates."""
    if isinstance(law, Laplace):
        nearly = "" if law.shape.plain else ", slightly reweighted by the law's shape"
        how = f"minimises the sum of absolute residuals{nearly}, so it behaves like a median: far values pull it little"
    elif (tau := law.parameters().get("tau")) is not None:
        how = f"leaves about {percent(tau)} of the rows below it, and assumes no shape for the errors"
    else:
        how = _FITTING.get(law.name, "minimises the law's deviance")
    return f"Under the {law.name} law the fit {how}."


def link(law: Law) -> str | None:
    """The scale of the coefficients, where it is not the response's own."""
    return {"identity": None, "logit": "log odds"}.get(law.link, law.link)
