"""Predictions with their intervals, as a table."""

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.data.table import Table
from lapdsl.errors import LapError
from lapdsl.inference.covariance import Estimates
from lapdsl.models.estimates import linear_estimates, tabulated, transformed
from lapdsl.models.model import Model
from lapdsl.result import Note, Result, View, note, report


def prediction_table(model: Model, new: Table | None, level: float, interval: str, notes: list[Note]) -> Result:
    """At the rows of `new`, or at the fitted ones."""
    matrix, names = model.matrix, model.formula.columns
    x, offset = (matrix.x, matrix.offset) if new is None else matrix.encode(new)
    found = linear_estimates(model.fit, x, offset)
    if new is None:
        shown, lead = {name: matrix.fitted_column(name) for name in names}, {"row": (model.rows + 1).tolist()}
    else:
        shown, lead = {name: matrix.conformed(new, name) for name in names}, {}
        notes = [*notes, *_gaps(new, x, offset, found)]
    margin = _margin(model, found, level, interval, new is None)
    rows, headings = tabulated(shown, transformed(found, margin, model.law.link.mean), level, lead)
    subject = "the fitted value" if interval == "confidence" else "one new observation"
    if interval == "prediction" and model.setting.weights is not None:
        subject += " of the row's weight" if new is None else " of weight 1"
    view = View(
        f"Predictions: {model.formula.text}", model.heading, headings, (f"Intervals are for {subject}",), subject=model
    )
    return report("predict", rows, {"level": level, "interval": interval}, [*notes, *model.caveats()], view)


def _margin(model: Model, found: Estimates, level: float, interval: str, fitted_rows: bool) -> Floats:
    with np.errstate(all="ignore"):
        if interval == "confidence":
            return found.margin(level)
        scale = model.fit.design.row_scale  # multiplied by this, a fitted row has the noise of a row of weight 1
        unit = scale[0] if fitted_rows and scale is not None else 1.0
        return model.law.prediction_margin(found.se * unit, model.fit.dispersion, level) / unit


def _gaps(new: Table, x: Floats, offset: Floats | None, found: Estimates) -> list[Note]:
    """Notes on the rows that have no prediction; an error if none has."""

    def told(rows: Bools, cause: str) -> str:
        first, others = new.place(int(rows.argmax())), int(rows.sum()) - 1
        return f"there is no prediction for {first}{f' and {others:,} more' if others else ''}: {cause}"

    undefined = ~np.isfinite(x).all(axis=1) | ~np.isfinite(0.0 if offset is None else offset)
    unknown = np.isnan(found.estimate) & ~undefined
    notes = []
    if undefined.any():
        notes.append(note("dropped", told(undefined, "a value is missing, or a term is undefined there")))
    if unknown.any():
        cause = "it cannot be estimated, as the data lack that combination of levels, or of collinear covariates"
        notes.append(note("aliased", told(unknown, cause)))
    if notes and np.isnan(found.estimate).all():
        raise LapError(notes[0]["message"])
    return notes
