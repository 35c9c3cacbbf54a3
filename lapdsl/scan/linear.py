"""Least squares at many sites, each of which may lack some samples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.least_squares.gapped import Basis, row_products

MEASURES = np.dtype(
    [
        ("tested", np.int32),  # df; 0 where the samples that are present leave nothing to test
        ("term", np.int32),  # which of the tested coefficients is the estimate
        ("estimate", float),
        ("unit_error", float),  # its standard error, if the variance were 1
        ("drop", float),  # from the smaller model to the larger, in the loss that was fitted
        ("variance", float),
        ("df", float),  # of the variance
        ("mean", float),  # of the site's values, which the prior may follow
        ("p_value", float),  # only from a test that needs no other site for it
        ("towards_tail", bool),  # the estimate points the way in which skewed errors have their long tail
    ]
)

_ROUNDING = 1e-14  # residuals this much smaller than the values are those of a perfect fit


class Linear(NamedTuple):
    """Two nested linear models, as one orthonormal basis whose first `kept` directions span the smaller."""

    q: Floats  # (m, n)
    kept: int
    effects: Floats  # (t, m): the tested coefficients, as combinations of the coef in q
    row_scale: Floats | None  # (1, n)
    structure: Structure

    @classmethod
    def of(cls, small: Design, large: Design, effects: Floats) -> Linear:
        """`effects` are combinations of the larger design's coef."""
        turn = np.vstack([small.q[0] @ large.q[0].T, large.beyond(small)])
        return cls(turn @ large.q[0], small.rank, effects @ turn.T, large.row_scale, large.structure)

    @property
    def tested(self) -> Floats:
        """(df, n): the tested columns, less what the smaller model's say of them."""
        return self.q[self.kept :]

    @property
    def has_level(self) -> bool:
        """Whether the smaller model can add one number to every response."""
        one = np.ones(self.q.shape[1]) if self.row_scale is None else self.row_scale[0]
        return bool(np.square(self.q[: self.kept] @ one).sum() > (1 - 1e-9) * (one @ one))

    def rescaled(self, factors: Floats) -> Linear:
        """With the rows multiplied by these further factors (n,)."""
        q, r = np.linalg.qr((self.q * factors).T)
        row_scale = factors[None] if self.row_scale is None else self.row_scale * factors
        effects = np.linalg.solve(r.T, self.effects.T).T
        return self._replace(q=np.ascontiguousarray(q.T), effects=effects, row_scale=row_scale)

    def working(self, y: Floats) -> Floats:
        """Responses (k, n) on the scale of q."""
        z = y if self.structure.offset is None else y - self.structure.offset
        return z if self.row_scale is None else z * self.row_scale

    def outline(self, basis: Basis, values: Floats) -> Floats:
        """Those MEASURES of working values (k, n), with 0 where missing, that take no fit."""
        measures = np.zeros(len(values), MEASURES)
        measures["tested"] = basis.kept[:, self.kept :].sum(axis=1)
        measures["df"] = basis.rows - basis.kept.sum(axis=1)
        measures["mean"] = (
            values @ (np.ones(values.shape[1]) if self.row_scale is None else 1 / self.row_scale[0]) / basis.rows
        )
        return measures

    def least_squares(self, basis: Basis, values: Floats) -> tuple[Floats, Floats, Floats]:
        """MEASURES of working values (k, n) with 0 where missing; their coef (k, m); and their residuals."""
        measures, coordinates = self.outline(basis, values), basis.coordinates(values)
        coef = basis.coef(coordinates)
        residuals = basis.fitted(coef)
        np.subtract(values, residuals, out=residuals)
        squares, rounding = row_products(residuals, residuals), _ROUNDING**2 * np.square(coordinates).sum(axis=1)
        drop = np.square(coordinates[:, self.kept :]).sum(axis=1)
        df = measures["df"]
        measures["drop"] = np.where(drop > rounding, drop, 0.0)
        measures["variance"] = np.where(squares > len(self.q) * rounding, squares, 0.0) / np.where(df > 0, df, np.nan)
        return measures, coef, residuals


def record_largest(measures: Floats, estimates: Floats, unit_errors: Floats) -> None:
    """Of each site's tested coefficients (k, t), keep the largest in size that can be estimated."""
    term, estimate = largest(np.where(np.isnan(unit_errors), np.nan, estimates))
    measures["term"], measures["estimate"] = term, estimate
    measures["unit_error"] = np.broadcast_to(unit_errors, estimates.shape)[np.arange(len(term)), term]


def largest(estimates: Floats) -> tuple[Ints, Floats]:
    """The place and value of each row's largest in size. NaN is passed over."""
    term = np.fmax(np.abs(estimates), -1.0).argmax(axis=1)
    return term, estimates[np.arange(len(term)), term]
