"""A model's response drawn afresh, and written back into the columns that it came from."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Floats
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.formula.variables import response_parts
from lapdsl.models.model import Model
from lapdsl.models.setting import arrays_of
from lapdsl.models.simulation.scenario import model_noise
from lapdsl.result import Result, View, note, report
from lapdsl.syntax import tree
from lapdsl.syntax.values import number_of

_INVERSES: dict[str, Callable[[Floats], Floats]] = {
    "I": np.positive,
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda v: 10.0**v,
    "exp": np.log,
    "sqrt": np.square,
    "logit": lambda v: 1 / (1 + np.exp(-v)),
}
# For `a op b = v` with one side a constant c: a from (v, c), and b from (v, c).
_SOLUTIONS: dict[str, tuple[Callable[[Floats, float], Floats], ...]] = {
    "+": (np.subtract, np.subtract),
    "-": (np.add, lambda v, c: c - v),
    "*": (np.divide, np.divide),
    "/": (np.multiply, lambda v, c: c / v),
    "^": (lambda v, c: v ** np.divide(1, c), lambda v, c: np.log(v) / np.log(c)),
}


def redrawn(model: Model, table: Table, rng: Generator) -> tuple[Table, Result]:
    """Return the table with the model's response replaced by draws from the fit, and the result that says so."""
    fit, own = model.fit, model.setting.table
    if len(table) != len(own) or table.name != own.name or (table.path is None and table.lines is not own.lines):
        raise LapError(f"`{model.formula.text}` was fitted to other data than the current ones; fit it again first")
    noise = model_noise(model)
    y = noise.draw(rng, fit.design, fit.linear, 1)[0].astype(float)
    columns = _columns_for(model, y)
    for name, column in columns.items():
        table = table.with_column(name, column)
    notes = list(noise.notes)
    if lost := max(int(columns[name].missing.sum() - own.columns[name].missing.sum()) for name in columns):
        message = f"{lost:,} of the rows were not in the model, and their response is now missing rather than real."
        notes.append(note("dropped", message))
    names = " and ".join(f"`{name}`" for name in columns)
    above = (
        f"Replaced {names} with {len(y):,} draws from {model.formula.text}; fit again to analyse them.",
        f"Noise: {noise.description}",
    )
    info = {"n": len(y), "columns": list(columns), "law": fit.law.name}
    return table, report("simulate", (), info, notes, View(above=above, headings=()))


def _columns_for(model: Model, y: Floats) -> dict[str, Numeric | Factor]:
    """The data columns that make the model's response come out as y. Whatever is tried, reading it back decides."""
    table, parts, weights = model.setting.table, response_parts(model.formula), model.fit.design.weights
    wanted = [y]
    if isinstance(counts := model.matrix.response, tuple):
        trials = counts[0].values + counts[1].values
        wanted = [np.round(y * trials), trials - np.round(y * trials)]
    columns: dict[str, Numeric | Factor] = {}
    with np.errstate(all="ignore"):
        for name, values in filter(None, map(_undone, parts, wanted)):
            old = table.columns[name]
            columns[name] = _spread_over(old, values, model)
    changed = replace(table, columns={**table.columns, **columns})
    try:
        again = arrays_of(model.setting._replace(table=changed), model.formula, model.rows)
    except LapError:
        again = None
    used = set(columns) & set(model.formula.columns)
    if columns and again and not used and np.allclose(again.y, y, rtol=1e-7, atol=1e-7 * np.ptp(y)):
        return columns
    text = model.formula.response_text
    if isinstance(parts[0], tree.Name) and not used:
        if len(parts) == 1:  # a factor whose draws are all of one level, which `fit` will explain
            return columns
        raise LapError(f"the draws cannot be written as `{text}`{'' if weights is None else '; fit without `weights`'}")
    source = ", ".join(f"`{name}`" for part in parts for name in columns_in(part, table))
    raise LapError(
        f"the draws of `{text}` cannot be turned back into {source}; make the response a column of its own, as in "
        f"`let z = {text}`, and fit that"
    )


def _undone(node: tree.Node, values: Floats) -> tuple[str, Floats] | None:
    """The one column in an expression, and the values that it needs for the expression to have these."""
    if isinstance(node, tree.Name):
        return node.name, values
    if isinstance(node, tree.Group):
        return _undone(node.inner, values)
    if isinstance(node, tree.Unary) and node.operator == "-":
        return _undone(node.operand, -values)
    if isinstance(node, tree.Apply) and node.function.name in _INVERSES and node.arguments:
        return _undone(node.arguments[0], _INVERSES[node.function.name](values))
    if isinstance(node, tree.Binary) and node.operator in _SOLUTIONS:
        for solve, inner, other in zip(_SOLUTIONS[node.operator], node.children(), node.children()[::-1], strict=True):
            if (constant := number_of(other)) is not None:
                return _undone(inner, solve(values, constant))
    return None


def _spread_over(old: Numeric | Factor, values: Floats, model: Model) -> Numeric | Factor:
    """A whole column like the old one, with these values in the model's rows and none elsewhere."""
    if isinstance(old, Factor) and np.isin(values, (0, 1)).all():
        present = np.arange(2) if old.logical else np.unique(old.codes[model.rows])[[0, -1]]
        codes = np.full(len(old), -1)
        codes[model.rows] = present[values.astype(int)]
        return replace(old, codes=codes)
    whole = np.full(len(old), np.nan)
    whole[model.rows] = values
    return Numeric(whole)
