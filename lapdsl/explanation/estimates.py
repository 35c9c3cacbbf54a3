"""Coefficients, means, predictions and intervals in words."""

import math
from collections.abc import Iterator
from typing import Any

from lapdsl.explanation import groups, penalties
from lapdsl.explanation.words import fitting, number, p_is, percent, subject
from lapdsl.models.model import Model
from lapdsl.models.penalised.model import Penalised
from lapdsl.result import Result
from lapdsl.wording import counted

_MOST_TERMS = 8
_METHODS = {
    "wald": "Each is the estimate plus and minus a multiple of its standard error.",
    "delta": "The delta method takes the function as a straight line near the estimates, so each interval is "
    "symmetric, and poor for a ratio whose denominator may be near zero.",
    "transform": "A function of one linear combination, such as an odds ratio, has that combination's Wald interval "
    "with both ends transformed. Any other has the delta method's.",
    "profile": "Each holds the values that a comparison of deviances would not reject, and need not be symmetric.",
    "normal": "Each is a normal interval with the bootstrap's standard error.",
    "basic": "Each reflects the bootstrap estimates' quantiles about the estimate.",
    "percentile": "Each runs between two quantiles of the bootstrap estimates.",
    "bca": "Each runs between two quantiles of the bootstrap estimates, shifted to allow for bias and skew.",
    "student": "Each takes its multiples of the standard error from the bootstrap, not from a table.",
}


def coefficients(result: Result, model: Model) -> Iterator[str]:
    """Explain a table of coefficients: what each one means, and for `summary` what its P value says."""
    if isinstance(model, Penalised):
        yield from penalties.coefficients(result, model)
        return
    law, formula, info = model.fit.law, model.formula, result.info
    yield (
        f"`{formula.text}` describes {subject(model)} with "
        f"{counted(model.fit.design.rank, 'coefficient')}, fitted to {info['n']:,} rows. {fitting(law)}"
    )
    shown = _unfolded(result)[:_MOST_TERMS]
    lines = [f"  {_coefficient(model, index, result.rows[index])}" for index in shown]
    if len(shown) < len(result.rows):
        lines.append(f"  And {len(result.rows) - len(shown):,} more.")
    scale = f"are on the {law.link.units} scale" if law.link.units else "are in the response's units"
    if lines:
        yield "\n".join([f"The coefficients {scale}:", *lines])
    yield from groups.structure(model)
    yield (
        "A standard error says how much an estimate would vary from one such study to the next; the truth is usually "
        "within two of them. It is not the scatter of single rows."
    )
    if result.kind != "summary":
        yield "A fit tests nothing. To ask whether a term matters, `compare` the model with one that lacks it."
        return
    share = info["r1"]
    removed = f" R1 says that the model removes {percent(share)} of a constant's deviance." if share else ""
    direction = {"less": "below", "greater": "above"}.get(info.get("alternative", ""), "from")
    yield (
        "Each P value is from a Wald test that this one coefficient is zero, with all others kept: the chance, if it "
        f"were zero and the model's assumptions right, of an estimate at least so many standard errors {direction} "
        f"zero. It is not the probability that the coefficient is zero. For a whole factor use `drop1`.{removed}"
    )


def _unfolded(result: Result) -> list[int]:
    """The rows that a screen shows."""
    return [index for index in range(len(result.rows)) if not any(index in fold.rows for fold in result._view.folds)]


def _coefficient(model: Model, index: int, row: dict[str, Any]) -> str:
    if row["estimate"] is None:
        return f"`{row['term']}` cannot be estimated from these data."
    ratio, multiplied = "", model.law.link.multiplies
    if multiplied and abs(row["estimate"]) < 30:
        ratio = f" (a factor of {number(math.exp(row['estimate']), 5)} on the {multiplied})"
    return f"`{row['term']}` = {number(row['estimate'])} is {_role(model, index, ratio)}."


def _role(model: Model, index: int, ratio: str) -> str:
    """`ratio` is added where the coefficient is a step from one fitted value to another."""
    matrix, terms = model.matrix, model.formula.terms
    plain = matrix.contrasts == "treatment" or not matrix.factors
    apart = ", apart from the offset" if model.formula.offsets else ""
    if not matrix.assign[index]:
        if not terms:
            return f"the one value fitted to all rows{apart}"
        at = [f"`{name}` is {factor.levels[0]}" for name, factor in matrix.factors.items()]
        if any(set(term.variables) - set(matrix.factors) for term in terms):
            at.append("every numeric term is 0")
        if not plain:
            return f"the baseline of {matrix.contrasts} coding"
        return f"the fitted value where {' and '.join(at)}{apart}"
    block = next(block for block in matrix.blocks if block.columns.start <= index < block.columns.stop)
    term, name = block.term, matrix.names[index]
    if len(term.variables) > 1 and block.full:  # as in `g / x`, where no main effect is there to differ from
        if not (varying := [text for text in term.variables if text not in block.full]):
            return f"the term for one cell of `{term.label}`; `means` shows the cells' values"
        within = ":".join(text for text in term.variables if text in block.full)
        return f"an effect of `{':'.join(varying)}` within one level of `{within}`"
    if len(term.variables) > 1:
        return f"part of the interaction `{term.label}`: how the effect of one variable changes with another"
    crossed = any(term.label in other.variables for other in terms if other != term)
    held = ", the other terms being equal" if len(terms) > 1 else ""
    if crossed:
        held = ", with what it interacts with at its baseline"
    if (factor := matrix.factors.get(term.label)) is None:
        alone = not any(set(term.columns) & set(other.columns) for other in terms if other != term)
        if name != term.label or not (alone or crossed):
            return "one piece of a curve, and means little alone; `predict` shows the curve"
        return f"the change for each unit of `{term.label}`{ratio}{held}"
    level = name.removeprefix(term.label)
    if block.full:
        others = ", with the other terms at their baseline" if len(terms) > 1 else ""
        return f"the fitted value for {level}{others}{apart}"
    if plain:
        return f"the difference between {level} and {factor.levels[0]}{ratio}{held}"
    return f"a {matrix.contrasts} contrast among the levels of `{term.label}`; `means` is easier to read"


def means(result: Result, model: Model) -> Iterator[str]:
    """Explain a table of marginal means or slopes, or of comparisons between them."""
    info = result.info
    averaged = "averaged with equal weights over the levels of any other factors, and with covariates at their means"
    if "slope" in info:
        noun = "slopes"
        marginal = (
            f"A slope is how much {subject(model)} changes for each unit of `{info['slope']}`, as fitted for a group: "
            f"{averaged} or as given. Where the model is curved, it holds only there."
        )
    else:
        noun = "marginal means"
        marginal = (
            f"A marginal mean is {subject(model)}, as fitted for a group: {averaged} or as given. So it can differ "
            "from the group's raw value."
        )
    if scale := model.law.link.units:
        marginal += f" The averages are taken on the {scale} scale."
    elif any("transformed back to" in line for line in result._view.below):
        marginal += " It is then transformed back, which gives a typical value, and not the mean, of the original."
    if "adjust" not in info:
        yield marginal
        yield f"{_coverage(result)} Overlap of two intervals is no test of a difference; add `pairs=true` for that."
        return
    planned = info["comparison"] == "contrast"
    yield f"Each row {'is a weighted sum of' if planned else 'compares two'} {noun}. {marginal}"
    adjusted = (
        "They are not adjusted, so among many comparisons some will be small by chance."
        if info["adjust"] == "none"
        else f"They are adjusted ({info['adjust']}) for the number of comparisons made together."
    )
    least = min((row["p_value"] for row in result.rows if row["p_value"] is not None), default=None)
    chance = (
        "a contrast at least so large if it were truly 0"
        if planned
        else "a difference at least so large if the two were equal"
    )
    yield (
        f"Each P value is the chance of {chance}. {adjusted} The smallest is {p_is(least)}. A large one does not show "
        "that groups are equal."
    )


def predictions(result: Result, model: Model) -> Iterator[str]:
    """Explain what a table of predictions estimates, and what its intervals cover."""
    yield f"Each estimate is {subject(model)}, as `{model.formula.text}` fits it at those values."
    if isinstance(model, Penalised):
        yield f"There are no intervals: the {model.penalty} biases its predictions by an amount that is not known."
    elif result.info.get("interval") == "prediction":
        yield (
            f"Each interval should hold one new observation {percent(result.info['level'])} of the time. It adds the "
            "noise to the uncertainty of the fit, so it leans on the law, and more data would not shrink it to nothing."
        )
    else:
        yield f"{_coverage(result)} They are for the fitted value; single observations scatter more widely."
    yield "Beyond the range of the data, a prediction rests on the formula alone."


def intervals(result: Result, model: Model) -> Iterator[str]:
    """Explain the table of `confint` or `estimate`: its method, and its last row as an example."""
    if not result.rows:
        yield f"`{model.formula.text}` has no coefficient, and so there is no interval."
        return
    info, row = result.info, result.rows[_unfolded(result)[-1]]
    what = "coefficients" if result.kind == "confint" else "functions of the coefficients"
    if "exp" in info:
        what = "the exponentials of the coefficients"
    scale = f", whose coefficients are on the {model.law.link.units} scale" if model.law.link.units else ""
    drawn = ""
    if "resample" in info:
        drawn = f" The model was refitted to {info['draws']:,} resamples ({info['resample']})."
    yield f"These are intervals for {what} of `{model.formula.text}`{scale}. {_METHODS[info['method']]}{drawn}"
    if row["lower"] is not None and row["upper"] is not None:
        # For a function of the coefficients, such as a ratio, zero need not be the value of no effect.
        name, null = ("One", 1) if "exp" in info else ("Zero", 0)
        zero = ""
        if result.kind == "confint":
            zero = f" {name} is {'' if row['lower'] <= null <= row['upper'] else 'not '}among them."
        yield (
            f"`{row['term']}` is estimated as {number(row['estimate'])}, and values from {number(row['lower'])} to "
            f"{number(row['upper'])} are compatible with the data.{zero}"
        )
    if any(heading.key == "p_value" for heading in result._view.headings or ()) and row["p_value"] is not None:
        yield (
            f"If it were truly {number(row['null'])}, an estimate at least so far from that would have the chance "
            f"{p_is(row['p_value'])}."
        )
    if "bias" in row:
        yield (
            "The bias is the resampled estimates' mean, less the estimate. Under a quarter of a standard error, it "
            "matters little."
        )
    yield f"{_coverage(result)} That is a property of the method: any one interval either holds the truth or does not."


def _coverage(result: Result) -> str:
    level = percent(result.info["level"])
    return f"If the model is right, intervals made this way hold the true value in about {level} of studies."
