"""A penalised model's coefficients and predictions, as tables without errors."""

import numpy as np

from lapdsl.data.table import Table
from lapdsl.models.estimates.prediction import gap_notes, labels_for
from lapdsl.models.estimates.table import tabulated
from lapdsl.models.penalised.model import Penalised
from lapdsl.result import Fold, Heading, Note, Result, View, report

_MOST_SHOWN = 30  # coefficients on a screen
_MOST_ADVICE = 3  # notes on single columns, of which there may be thousands
_MOST_COLUMNS = 8  # of the data, beside predictions


def error_name(model: Penalised) -> str:
    return "squared error" if model.law.least_squares else "deviance" if model.law.smooth else "absolute error"


def coefficient_table(kind: str, model: Penalised, advice: list[Note]) -> Result:
    beta, problem, n = model.beta, model.problem, len(model.rows)
    rows = [{"term": name, "estimate": value} for name, value in zip(model.matrix.names, beta.tolist(), strict=True)]
    nonzero, deviance = np.count_nonzero(beta[1:]), float(problem.mean_deviance(beta))
    info = {
        "formula": model.formula.text,
        "law": model.law.name,
        "n": n,
        "dropped": len(model.setting.selected) - n,
        "penalty": model.penalty,
        "lambda": model.strength,
        "nonzero": nonzero,
        "error": deviance,
    }
    null = problem.null_deviance
    below = [
        f"{nonzero:,} of {len(beta) - 1:,} coefficients are not 0; n = {n:,}",
        f"Mean {error_name(model)}: {deviance:.4g} in the fitted rows, {null:.4g} for the intercept alone",
    ]
    if model.validated:
        path, found = model.validated
        error, se, simplest = found.error[found.best], found.se[found.best], path.lambdas[found.simplest]
        info |= {"folds": found.folds, "cv_error": error, "cv_se": se, "lambda_1se": simplest}
        below.append(f"In held-out rows: {error:.4g} (SE {se:.2g}); within one SE up to lambda={simplest:.4g}")
    headings = (Heading("term", "", "text"), Heading("estimate", "Estimate"))
    view = View(
        f"Model: {model.formula.text}", model.heading, headings, tuple(below), subject=model, folds=_folds(model)
    )
    return report(kind, rows, info, [*model.notes, *advice[:_MOST_ADVICE]], view)


def _folds(model: Penalised) -> tuple[Fold, ...]:
    """Of a long table, a screen shows the intercept and the largest coefficients."""
    if len(model.beta) <= _MOST_SHOWN + 1:
        return ()
    ranked = 1 + np.argsort(-model.sizes[1:], kind="stable")
    hidden = ranked[min(_MOST_SHOWN, np.count_nonzero(model.sizes)) :]
    which = "are 0 or smaller for a change of one SD" if model.beta[hidden].any() else "are 0"
    line = f'The {len(hidden):,} coefficients that are not shown {which}; `save "table.csv"` writes them all.'
    return (Fold(frozenset(hidden.tolist()), line),) if len(hidden) else ()


def prediction_table(model: Penalised, new: Table | None, notes: list[Note]) -> Result:
    """At the rows of `new`, or at the fitted ones."""
    matrix = model.matrix
    x, offset = (matrix.x, matrix.offset) if new is None else matrix.encode(new)
    with np.errstate(all="ignore"):
        linear = x @ model.beta + (0.0 if offset is None else offset)
        linear[~np.isfinite(linear)] = np.nan
    names = model.formula.columns
    shown, lead = labels_for(model, new, names if len(names) <= _MOST_COLUMNS else ())
    if new is not None:
        notes = [*notes, *gap_notes(new, x, offset, linear)]
        lead = lead if shown else {"row": list(range(1, len(new) + 1))}
    rows, headings = tabulated(shown, {"estimate": model.law.link.mean(linear)[0]}, 0.0, lead)
    below = ("A penalised fit has no standard errors or intervals",)
    view = View(f"Predictions: {model.formula.text}", model.heading, headings, below, subject=model)
    grouped = [entry for entry in model.notes if entry["code"] == "grouped"]
    return report("predict", rows, {"penalty": model.penalty, "lambda": model.strength}, [*notes, *grouped], view)
