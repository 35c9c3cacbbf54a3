"""What a model says about some of its columns, with the others averaged over as `means` does."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_factor, drop_unused, recode
from lapdsl.data.table import Column, Factor, Numeric
from lapdsl.formula import grid as grids
from lapdsl.inference.separation import Runaways
from lapdsl.inference.wald import linear_estimates
from lapdsl.models.estimates.table import transformed
from lapdsl.models.model import Model
from lapdsl.noise.law import Law
from lapdsl.syntax import tree

_STEPS = 100  # along a curve


class Effect(NamedTuple):
    """The fit along x within one combination of levels, on the response's scale, and the rows that have those levels.

    A factor's x is its codes. Where the view leaves columns out, each row's y is moved to where it would be with them
    at their averages, and so keeps its residual.
    """

    levels: tuple[int, ...]
    at: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    x: Floats
    y: Floats
    expected: Floats  # the fit at each row, plus its residual on the response's scale: averages of this are fair
    weights: Floats


class Effects:
    def __init__(self, model: Model, level: float) -> None:
        self.model, self._level = model, level
        self.grid = grids.reference_grid(model.matrix)
        self.factors = {name: drop_unused(as_factor(model.matrix.fitted_column(name))) for name in self.grid.groups}
        self.columns = list(dict.fromkeys(name for term in model.formula.terms for name in term.columns))

    def size(self, name: str) -> int:
        return len(self.factors[name].levels)

    def hidden(self, shown: Sequence[str | None]) -> bool:
        """Whether anything besides these columns moves the fit."""
        offset = self.model.matrix.offset
        return bool(set(self.columns) - set(shown)) or (offset is not None and bool(np.ptp(offset) > 0))

    def logarithmic(self, name: str) -> bool:
        """Whether the formula takes a covariate only through its logarithm."""
        nodes = [part for node in self.model.formula.variables.values() for part in node.walk()]
        uses = sum(isinstance(node, tree.Name) and node.name == name for node in nodes)
        logs = [n.arguments for n in nodes if isinstance(n, tree.Apply) and n.function.name in ("log", "log2", "log10")]
        logged = sum(isinstance(inner, tree.Name) and inner.name == name for inside in logs for inner in inside[:1])
        return uses == logged and bool(np.all(self._numbers(name) > 0))

    def along(self, x: str | None, within: Sequence[str]) -> list[Effect]:
        """One for each combination of the levels of `within` that has rows. With no x, there is one place, 0."""
        fit, offset = self.model.fit, self.model.matrix.offset
        n = fit.design.n
        places = np.zeros(n) if x is None else self._numbers(x)
        cell = self._cells({name: self.factors[name] for name in within}, n)
        groups = [rows for c in np.unique(cell) if len(rows := np.flatnonzero((cell == c) & np.isfinite(places)))]
        grid = self._grid_along(x, [places[rows] for rows in groups]) if x in self.grid.held else self.grid
        margins = grid.margins([*([] if x is None else [x]), *within])
        offset = None if offset is None else offset.mean()
        found = linear_estimates(fit, margins.x, offset)
        infinite = None if x in self.grid.held else Runaways.of_rows(fit, margins.x, offset)  # a curve has too many
        numbers = transformed(found, found.margin(self._level), fit.law.link.mean, infinite)
        at = np.zeros(1) if x is None else self._numbers(x, margins.cells[x])
        own_cell = self._cells({name: margins.cells[name] for name in within}, len(at))
        weights = np.ones(n) if fit.design.weights is None else fit.design.weights[0]
        linear, fitted, hidden = fit.linear, fit.fitted, self.hidden([x, *within])
        effects = []
        for rows in groups:
            here, y = places[rows], fit.y[0, rows]
            own = np.flatnonzero((own_cell == cell[rows[0]]) & (at >= here.min()) & (at <= here.max()))
            expected = y
            if hidden:
                there = np.interp(here, at[own], found.estimate[own])
                y, expected = _moved(fit.law, y, there - linear[rows]), y - fitted[rows] + fit.law.link.mean(there)[0]
            levels = tuple(int(self.factors[name].codes[rows[0]]) for name in within)
            curve = (numbers[key][own] for key in ("estimate", "lower", "upper"))
            effects.append(Effect._make((levels, at[own], *curve, here, y, expected, weights[rows])))
        return effects

    def _numbers(self, name: str, column: Column | None = None) -> Floats:
        """A covariate's values, or a factor's codes; in the fitted rows unless `column` holds others."""
        column = self.model.matrix.fitted_column(name) if column is None else column
        if name in self.factors or isinstance(column, Factor):
            codes = recode(as_factor(column), self.factors[name].levels).codes
            return np.where(codes < 0, np.nan, codes)
        return column.values

    def _cells(self, columns: dict[str, Column], count: int) -> Ints:
        cell = np.zeros(count)
        for name, column in columns.items():
            cell = cell * (self.size(name) + 1) + np.nan_to_num(self._numbers(name, column), nan=self.size(name))
        return cell.astype(int)

    def _grid_along(self, x: str, groups: list[Floats]) -> grids.Grid:
        """The grid with x set free of its mean, to run over its range through its values, or each group's ends."""
        ends = np.array([end for values in groups for end in (values.min(), values.max())])
        space = np.geomspace if self.logarithmic(x) else np.linspace
        own = np.unique(np.concatenate(groups))
        at = np.union1d(space(own[0], own[-1], _STEPS), own if len(own) <= _STEPS else ends)
        held, *others = self.grid.axes
        rest = held._replace(columns={name: column for name, column in held.columns.items() if name != x})
        return replace(self.grid, axes=(rest, grids.Axis({x: Numeric(at)}, np.ones(len(at))), *others))


def _moved(law: Law, y: Floats, shift: Floats) -> Floats:
    """Responses after a shift of the linear predictor. One on the edge of the link's range stays there."""
    with np.errstate(divide="ignore"):
        linear = law.link.linear(y)
    return np.where(np.isinf(linear), y, law.link.mean(linear + shift)[0])
