"""Phrases that explanations share."""

from lapdsl.data.convert import drop_unused
from lapdsl.data.table import Factor
from lapdsl.models.model import Model
from lapdsl.noise.law import Law
from lapdsl.wording import counted


def number(value: float | None, digits: int = 4) -> str:
    """Write a number to so many significant digits, or as NA if it is missing."""
    if value is None or value != value:
        return "NA"
    return f"{value:,.0f}" if 10**digits - 1 < abs(value) < 1e12 else f"{value:.{digits}g}"


def p_is(p: float | None) -> str:
    """Write a P value as it stands in a sentence, such as "P = 0.0312"."""
    return "P < 1e-300" if p is not None and p < 1e-300 else f"P = {number(p, 3)}"


def degrees(count: int) -> str:
    """Write a number of degrees of freedom in words, such as "2 degrees of freedom"."""
    return f"{counted(count, 'degree')} of freedom"


def percent(share: float) -> str:
    """Write a share as a percentage, to three digits."""
    return f"{100 * share:.3g} %"


def how_often(p: float) -> str:
    """Write a probability as a frequency among studies, such as "in about 1 study in 30"."""
    if p >= 0.1:
        return f"in about {100 * p:.0f} % of studies"
    return f"in about 1 study in {float(f'{1 / p:.2g}'):,.0f}" if p > 1e-9 else "in fewer than 1 study in a billion"


def subject(model: Model) -> str:
    """What a model's fitted values are: "the median of `y`"."""
    response, text = model.matrix.response, model.formula.response_text
    if model.law.discrete and isinstance(response, Factor):
        success = "true" if response.logical else drop_unused(response).levels[-1]
        return f"the probability that `{text}` is {success}"
    return (
        "the probability of a success"
        if isinstance(response, tuple)
        else f"the {model.fit.law.words.centre} of `{text}`"
    )


def fitting(law: Law) -> str:
    """A sentence on how this law chooses its estimates."""
    return f"Under the {law.name} law the fit {law.words.criterion}."
