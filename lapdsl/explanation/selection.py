"""`add1` and `step` in words."""

import math
from collections.abc import Iterator

from lapdsl.explanation.testing import paragraphs
from lapdsl.explanation.words import number, p_is
from lapdsl.models.comparison.table import Comparison
from lapdsl.models.model import Model
from lapdsl.result import Result
from lapdsl.wording import counted


def additions(result: Result, last: Comparison) -> Iterator[str]:
    """Explain the table of `add1`, working through the test of the last term."""
    if len(result.rows) > 1:
        lead = (
            f"Each of {len(result.rows)} terms was added to the model by itself. The P values are not adjusted for "
            "there being several, so the smallest overstates its evidence."
        )
        lines = [f"  `{row['term']}`: {p_is(row['p_value'])}" for row in result.rows]
        yield "\n".join([lead, *lines, "The last is worked through here; the others go the same way."])
    yield from paragraphs(result, last)


def steps(result: Result, chosen: Model) -> Iterator[str]:
    """Explain the criterion that `step` lowered, and what the chosen model is good for."""
    first, last = result.rows[0], result.rows[-1]
    misfit = "minus twice the log-likelihood" if math.isfinite(chosen.fit.likelihood[1]) else "the scaled deviance"
    yield (
        f"The criterion is {misfit}, plus {number(result.info['k'])} for each parameter, so "
        "lower is better. Each step made the change that lowered it most, and the search stopped when none did. After "
        f"{counted(len(result.rows) - 1, 'step')} it had gone from {first['aic']:.1f} to {last['aic']:.1f}, at "
        f"`{chosen.formula.text}`."
    )
    yield (
        "That model is meant for prediction. A term that stayed need not matter, since by AIC about one useless term "
        "in six stays; a term that went may matter. To test a term that you had in mind beforehand, use the model "
        "that you had in mind beforehand."
    )
