"""Predictions with their intervals, as a table."""

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.data.convert import recode
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Column, Table
from lapdsl.errors import LapError
from lapdsl.formula.group_terms import levels_of
from lapdsl.inference.covariance import Estimates
from lapdsl.inference.separation import Runaways
from lapdsl.inference.wald import linear_estimates
from lapdsl.inference.widths import widths_of
from lapdsl.models.diagnostics import note_of
from lapdsl.models.estimates.table import tabulated, transformed, typical_group
from lapdsl.models.estimates.uncertainty import Uncertainty
from lapdsl.models.model import Model
from lapdsl.noise.law import Components
from lapdsl.result import Note, Result, View, note, report
from lapdsl.solvers.design.grouping import Grouping


def prediction_table(
    model: Model, new: Table | None, level: float, interval: str, uncertainty: Uncertainty, notes: list[Note]
) -> Result:
    """Make the table of predictions at the rows of `new`, or at the fitted rows if that is None."""
    typical = typical_group(model)
    matrix = model.matrix
    x, offset = (matrix.x, matrix.offset) if new is None else matrix.encode(new)
    found = linear_estimates(model.fit, x, offset, uncertainty.covariance)
    shown, lead = labels_for(model, new, model.formula.columns)
    if new is not None:
        notes = [*notes, *gap_notes(new, x, offset, found.estimate)]
    infinite = Runaways.of_rows(model.fit, x, offset, uncertainty.covariance)
    numbers = transformed(found, found.margin(level), model.law.link.mean, infinite)
    widths = widths_of(model.fit) if interval == "prediction" else None
    if widths:
        unit = _row_scale(model, new)
        numbers = transformed(found, widths.margin(model.fit.design.functional(x)[0], found.se * unit, level) / unit)
    elif interval == "prediction":
        numbers["lower"], numbers["upper"] = _ends(model, found, level, new)
    if interval == "prediction" and model.law.additive:  # a small group's centre can be less sure than the noise is
        centre = transformed(found, found.margin(level))
        numbers["lower"] = np.minimum(numbers["lower"], centre["lower"])
        numbers["upper"] = np.maximum(numbers["upper"], centre["upper"])
    rows, headings = tabulated(shown, numbers, level, lead)
    subject = "the fitted value" if interval == "confidence" else "one new observation"
    if interval == "prediction" and model.formula.groups:
        subject += ", in a new group"
    if interval == "prediction" and model.setting.weights is not None:
        subject += " of the row's weight" if new is None else " of weight 1"
    if widths:
        subject += ", and follow the residuals' unequal spread"
    view = View(
        f"Predictions: {model.formula.text}",
        (*model.heading, *uncertainty.heading),
        headings,
        (*typical, f"Intervals are for {subject}"),
        subject=model,
    )
    if interval == "prediction":  # the new row's noise is the law's, whatever the standard errors
        notes = [*notes, *model.caveats(), *map(note_of, [] if widths else model.fails("spread"))]
    info = {"level": level, "interval": interval, **uncertainty.info}
    return report("predict", rows, info, [*notes, *uncertainty.notes], view)


def labels_for(
    model: Model, new: Table | None, names: tuple[str, ...]
) -> tuple[dict[str, Column], dict[str, list[int]]]:
    """The data columns that stand beside predictions, and for the fitted rows their numbers."""
    if new is None:
        return {name: model.matrix.fitted_column(name) for name in names}, {"row": (model.rows + 1).tolist()}
    return {name: model.matrix.conformed(new, name) for name in names}, {}


def _ends(model: Model, found: Estimates, level: float, new: Table | None) -> tuple[Floats, Floats]:
    """Of a prediction interval. A new group's effect is normal, as the fitted value's error is taken to be."""
    fit, se, dispersion = model.fit, found.se, model.fit.calibration.noise
    structure, components = fit.design.structure, dispersion.components or Components()
    if isinstance(found.df, np.ndarray) and not structure.plain:  # the fewest that a variance here rests on
        dispersion = dispersion._replace(df=max(int(np.nanmin(found.df, initial=fit.df_residual)), 1))
    with np.errstate(all="ignore"):
        for grouping, (covariance,) in zip(structure.groups, components.groups, strict=False):
            z = grouping.z if new is None else _group_columns(model, grouping, new)
            se = np.sqrt(se * se + (z @ covariance * z).sum(axis=1))
    weights = fit.design.weights[0] if new is None and fit.design.weights is not None else np.ones(1)
    if ends := fit.law.prediction_ends(found.estimate, se, weights, dispersion, level):
        return ends
    unit = _row_scale(model, new)
    if components.spread is not None:
        unit = unit / np.append(components.spread[0], np.nan)[_spread_levels(model, new)]
    with np.errstate(all="ignore"):
        margin = fit.law.prediction_margin(se * unit, dispersion, level) / unit
    numbers = transformed(found, margin, model.law.link.mean)
    return numbers["lower"], numbers["upper"]


def _row_scale(model: Model, new: Table | None) -> Floats | float:
    """Multiplied by this, a row has the noise of one of weight 1."""
    row_scale = model.fit.design.row_scale
    return row_scale[0] if new is None and row_scale is not None else 1.0


def _group_columns(model: Model, grouping: Grouping, new: Table) -> Floats:
    """What a group's effects are multiplied by in new rows, (rows, d): 1, or some of the model's own columns."""
    fitted, x = (np.column_stack([np.ones(len(own)), own]) for own in (model.matrix.x, model.matrix.encode(new)[0]))
    same = np.array([(column == fitted.T).all(axis=1) for column in grouping.z.T])
    if not same.any(axis=1).all():
        name = grouping.columns[same.any(axis=1).argmin()]
        raise LapError(f"a new row's interval depends on the groups' slopes in `{name}`; add that term to the formula")
    return x[:, same.argmax(axis=1)]


def _spread_levels(model: Model, new: Table | None) -> Ints:
    setting = model.setting
    fitted = levels_of(setting.spread, setting.table, model.rows)
    if new is None:
        return fitted.codes
    if not {name for node in setting.spread for name in columns_in(node, setting.table)} <= set(model.formula.columns):
        raise LapError(f"a new row's interval depends on `{setting.spread_text}`; add that to the formula")
    return recode(levels_of(setting.spread, new, np.arange(len(new))), fitted.levels).codes


def gap_notes(new: Table, x: Floats, offset: Floats | None, estimates: Floats) -> list[Note]:
    """Notes on the rows that have no prediction; an error if none has."""

    def told(rows: Bools, cause: str) -> str:
        first, others = new.place(int(rows.argmax())), int(rows.sum()) - 1
        return f"there is no prediction for {first}{f' and {others:,} more' if others else ''}: {cause}"

    undefined = ~np.isfinite(x).all(axis=1) | ~np.isfinite(0.0 if offset is None else offset)
    unknown = np.isnan(estimates) & ~undefined
    notes = []
    if undefined.any():
        notes.append(note("dropped", told(undefined, "a value is missing, or a term is undefined there")))
    if unknown.any():
        cause = "it cannot be estimated, as the data lack that combination of levels, or of collinear covariates"
        notes.append(note("aliased", told(unknown, cause)))
    if notes and np.isnan(estimates).all():
        raise LapError(notes[0]["message"])
    return notes
