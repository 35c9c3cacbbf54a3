"""The Markov chain that fills a model's gaps: each column in turn, given the others as they stand."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.data import remarks
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.formula.variables import offset_of
from lapdsl.inference.imputation.covariates import Covariate, covariate_for
from lapdsl.inference.imputation.responses import Response, Rows, response_for
from lapdsl.inference.imputation.sampling import Standardiser
from lapdsl.models.setting import Arrays
from lapdsl.noise.law import Law
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

_MOST_LEVELS = 30
_MOST_HELPERS = 500  # columns, with one for each level
_MOST_TRIAL_ROWS = 5_000  # on which the samplers' models are chosen
_WARM_UP = 8  # rounds in which only the complete rows say how the response depends on the covariates
_BURN_IN = 4  # copies that are thrown away
_MEMORY = 0.05  # the correlation that may remain between one copy and the next
_SPACING = (2, 25)  # the fewest and most rounds between copies


def numbers_of(column: Column) -> Floats:
    return column.codes.astype(float) if isinstance(column, Factor) else column.values


def with_values(column: Column, rows: Ints, values: Floats) -> Column:
    numbers = numbers_of(column).copy()
    numbers[rows] = values
    if isinstance(column, Factor):
        return replace(column, codes=numbers.astype(column.codes.dtype))
    return replace(column, values=numbers, typed=None)


class Chain:
    """`start` is the model on a table whose gaps hold any valid values. All arrays are of the rows that are fitted.

    `gaps` says where each column was missing, and `unknown` where the response was. The columns `using` are further
    terms of the response's model while the gaps are drawn.
    """

    def __init__(self, law: Law, start: Arrays, gaps: dict[str, Bools], unknown: Bools, using: Sequence[str]) -> None:
        self.law, self.matrix, self.gaps, self.unknown = law, start.matrix, gaps, unknown
        matrix, weights = start.matrix, start.design.weights
        self.columns = {name: matrix.fitted_column(name) for name in (*matrix.formula.columns, *using)}
        self.dummies = {name: np.unique(numbers_of(column))[1:] for name, column in self.columns.items()}
        self._require_few(using, int(np.count_nonzero(~unknown)))
        parts = [matrix.x, *(self._plain(name, self.columns[name]) for name in using)]
        ends = np.cumsum([part.shape[1] for part in parts])
        self.helpers = {name: slice(*ends[i : i + 2]) for i, name in enumerate(using)}
        offset = np.zeros(len(start.y)) if matrix.offset is None else matrix.offset.copy()
        ones = np.ones(len(start.y))
        self.rows = Rows(np.hstack(parts), offset, start.y.copy(), ones if weights is None else weights[0])
        self.in_offset = {name for node in matrix.formula.offsets for name in columns_in(node, matrix.training.table)}
        if not np.abs(self.rows.x).max(initial=0.0) < 1e100:
            raise LapError("a column that helps to impute is infinite or too large in some rows; mend it with `let`")
        self.ranges = {name: self._range(name) for name in gaps}

    def _require_few(self, using: Sequence[str], rows: int) -> None:
        """Helpers that could fit the response by themselves would leave the covariates nothing to explain."""
        sizes = {name: len(self.dummies[name]) if isinstance(self.columns[name], Factor) else 1 for name in using}
        if 2 * sum(sizes.values()) > max(rows - len(self.matrix.names), 0) or sum(sizes.values()) > _MOST_HELPERS:
            largest = max(sizes, key=sizes.__getitem__)
            cure = f"is `{largest}` an ID?" if sizes[largest] > _MOST_LEVELS else "name fewer"
            raise LapError(
                f"`using` brings {sum(sizes.values()):,} columns, too many to impute {rows:,} rows by; {cure}"
            )

    def _range(self, name: str) -> tuple[float, float]:
        """The limits of a column's draws. They are its known values' if a term, such as a spline, ends there."""
        values = numbers_of(self.columns[name])
        low, high = values.min(), values.max()
        beyond = isinstance(self.columns[name], Numeric) and self._takes(
            name, np.array([2 * low - high, 2 * high - low])
        )
        return (-np.inf, np.inf) if beyond else (low, high)

    def copies(self, rng: Generator) -> Iterator[tuple[dict[str, Column], Floats]]:
        """Yield each copy's filled columns and its response, without end."""
        complete = ~np.any([self.unknown, *self.gaps.values()], axis=0)
        enough = complete.sum() >= self.rows.x.shape[1] + 5
        trusted = _some(rng, complete if enough else ~self.unknown)
        response = response_for(rng, self.law, Standardiser.of(self.rows.x), self.rows.take(trusted))
        covariates = {name: self._covariate(rng, name) for name in self.gaps}

        def run(rounds: int, among: Ints | Bools) -> None:
            for _ in range(rounds):
                response.update(rng, self.rows.take(among))
                for name, model in covariates.items():
                    tick()
                    self._fill(rng, name, model, response)

        # The chain forgets at a rate of about the share of the information that is missing, which is at most this.
        share = np.clip(1 - complete.mean(), 0.01, 0.99)
        spacing = int(np.clip(math.ceil(math.log(_MEMORY) / math.log(share)), *_SPACING))
        run(_WARM_UP, trusted)
        run(_BURN_IN * spacing, ~self.unknown)
        while True:
            run(spacing, ~self.unknown)
            y = self.rows.y.copy()
            y[self.unknown] = response.draw(rng, self.rows.take(self.unknown))
            yield dict(self.columns), y

    def _plain(self, name: str, column: Column) -> Floats:
        """A data column as it enters a regression by itself."""
        if isinstance(column, Factor):
            return (column.codes[:, None] == self.dummies[name]).astype(float)
        return column.values[:, None]

    def _others(self, name: str) -> Floats:
        """What predicts a column: the terms without it, the columns that it meets in the rest, helpers and weights."""
        x, blocks = self.rows.x, self.matrix.blocks
        apart = [block for block in blocks if name not in block.term.columns]
        parts = [x[:, block.columns] for block in apart]
        parts += [x[:, place] for other, place in self.helpers.items() if other != name]
        covered = {name, *(other for block in apart for other in block.term.columns)}
        if name not in self.in_offset:
            covered |= self.in_offset
            parts.append(self.rows.offset)
        parts += [self._plain(own, self.columns[own]) for own in self.matrix.formula.columns if own not in covered]
        return np.column_stack([np.log(self.rows.weights), *parts])

    def _covariate(self, rng: Generator, name: str) -> Covariate:
        others, values, known = self._others(name), numbers_of(self.columns[name]), ~self.gaps[name]
        distinct = np.unique(values[known])
        between = distinct[:-1] + np.diff(distinct) / math.pi
        levels = isinstance(self.columns[name], Factor) or not self._takes(name, between)
        if levels and len(distinct) > _MOST_LEVELS:
            raise LapError(f"`{name}` has too many levels to impute; keep its rows out with `where !is.na({name})`")
        rows = np.flatnonzero(known) if levels or len(distinct) <= _MOST_LEVELS else _some(rng, known)
        return covariate_for(rng, Standardiser.of(others), others[rows], values[rows], levels)

    def _takes(self, name: str, values: Floats) -> bool:
        """Whether the formula takes these unseen values of a column without complaint. `factor(dose)` does not."""
        with remarks.gathered() as complaints:
            try:
                self._with(name, np.zeros(len(values), dtype=np.intp), values)
            except LapError:
                return False
        return not complaints

    def _with(self, name: str, which: Ints, values: Floats) -> Rows:
        """The rows numbered `which`, as they would be if the column had these values."""
        matrix, rows = self.matrix, self.rows.take(which)
        columns = {other: column.take(which) for other, column in self.columns.items()}
        columns[name] = with_values(columns[name], np.arange(len(which)), values)
        table = Table(columns)
        for block in matrix.blocks:
            if name in block.term.columns:
                rows.x[:, block.columns] = matrix.encode_term(block, table)
        if name in self.helpers:
            rows.x[:, self.helpers[name]] = self._plain(name, columns[name])
        if name in self.in_offset:
            rows.offset[:] = offset_of(matrix.formula, matrix.training.over(table))
        return rows

    def _fill(self, rng: Generator, name: str, model: Covariate, response: Response) -> None:
        others, values, gaps = self._others(name), numbers_of(self.columns[name]), np.flatnonzero(self.gaps[name])

        def loglik(which: Ints, proposed: Floats) -> Floats:
            """NaN where a term is undefined, as a log of a negative number is, so that no such value is drawn."""
            with np.errstate(all="ignore"):
                allowed = np.clip(proposed, *self.ranges[name])
                rows = self._with(name, gaps[which], allowed)
                logs = np.where(self.unknown[gaps[which]], 0.0, response.log_density(rows))
                defined = np.abs(rows.x).sum(axis=1) + np.abs(rows.offset) < 1e100
                return np.where(defined & (allowed == proposed), logs, np.nan)

        model.update(rng, others, values)
        drawn = model.redraw(rng, others[gaps], values[gaps], loglik)
        self.rows.x[gaps], self.rows.offset[gaps] = self._with(name, gaps, drawn)[:2]
        self.columns[name] = with_values(self.columns[name], gaps, drawn)


def _some(rng: Generator, among: Bools) -> Ints:
    rows = np.flatnonzero(among)
    return rows if len(rows) <= _MOST_TRIAL_ROWS else rng.choice(rows, _MOST_TRIAL_ROWS, replace=False)
