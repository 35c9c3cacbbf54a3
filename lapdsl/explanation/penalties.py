"""Ridge and lasso fits in words."""

from collections.abc import Iterator

import numpy as np

from lapdsl.explanation.words import number, subject
from lapdsl.models.penalised.model import Penalised
from lapdsl.models.penalised.tables import error_name
from lapdsl.result import Result
from lapdsl.wording import some

_MOST_TERMS = 5
_WAYS = {
    "lasso": "The lasso charges lambda for the size of each coefficient, which makes many of them exactly 0. Of "
    "columns that go together it may keep any one, so a 0 does not show that a column has no effect.",
    "ridge": "The ridge charges for the square of each coefficient, in proportion to lambda. That shrinks them all, "
    "and shares an effect among columns that go together.",
}


def coefficients(result: Result, model: Penalised) -> Iterator[str]:
    """Explain a ridge or lasso fit: its penalty, its largest coefficients, and how lambda was chosen."""
    info = result.info
    yield (
        f"`{model.formula.text}` predicts {subject(model)} from {info['n']:,} rows. {_WAYS[model.penalty]} Each "
        "column is first scaled to an SD of 1, so that its units do not matter; the table is in its own units again."
    )
    if largest := [j for j in np.argsort(-model.sizes, kind="stable")[:_MOST_TERMS] if model.sizes[j]]:
        parts = [f"`{model.matrix.names[j]}` = {number(model.beta[j])}" for j in largest]
        scale = f", on the {model.law.link.units} scale," if model.law.link.units else ""
        yield f"The coefficients that matter most{scale} are {some(parts, len(parts))}."
    if model.validated:
        yield (
            f"The rows were dealt at random into {info['folds']} folds, and each fold was predicted from the others. "
            f"Lambda = {number(model.strength)} did best, with a mean {error_name(model)} of "
            f"{number(info['cv_error'])}. That is a little hopeful, being the best of many, and far more honest than "
            "the error in the fitted rows. Another seed deals other folds."
        )
    yield f"There are no P values: {model.why_untested}."
