"""What is measured or corrected in a mixed model of measurements, so that its tests and intervals hold."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.noise.calibration import Adjusted, Calibration, Reference
from lapdsl.noise.reference import Df
from lapdsl.solvers.least_squares.intercepts import Intercepts
from lapdsl.solvers.mixed.normal.few_groups import FewGroups
from lapdsl.solvers.mixed.normal.satterthwaite import joint_df, uncorrelated


def variance_along(contrasts: Floats, covariance: Floats, unit: Floats) -> Floats:
    """The mean (k,) of the variances under `covariance`, along a hypothesis's directions of variance 1 under `unit`."""
    rows = contrasts[..., 0, :, :] / np.linalg.norm(contrasts[..., 0, :, :], axis=-1, keepdims=True)
    over, under = (np.nan_to_num(rows @ matrix @ rows.swapaxes(-1, -2)) for matrix in (covariance, unit))
    return np.einsum("kij,kji->k", np.linalg.pinv(under, hermitian=True), over) / rows.shape[-2]


def _df_where(where: Bools, df: Df, otherwise: Df) -> Floats:
    return np.where(where[:, None], np.inf if df is None else df, np.inf if otherwise is None else otherwise)


class WithinGroups(Adjusted):
    """One normal intercept, whose errors' part in D_gen is divided by `shrinkage`, their measured -ν/ζ.

    That part is all of a comparison within groups. Between them it is the errors' share of the variance, since the rest
    was estimated from the groups' own means.
    """

    def __init__(self, before: Calibration, rows: Intercepts, ratio: Floats, shrinkage: Floats) -> None:
        """`ratio` is the groups' variance over the errors'."""
        super().__init__(before)
        self._rows, self._ratio, self._shrinkage = rows, ratio, shrinkage

    def _shrunk(self, contrasts: Floats | None, shrinkage: Floats) -> Reference:
        assert contrasts is not None
        with_groups, without = (np.linalg.inv(self._rows.information(own)) for own in (self._ratio, 0 * self._ratio))
        factor = self.dispersion.factor / (1 + (shrinkage - 1) * variance_along(contrasts, without, with_groups))
        return Reference(factor, self.before.large_sample(contrasts).df)

    def large_sample(self, contrasts: Floats | None) -> Reference:
        return self._shrunk(contrasts, self._shrinkage)

    def reference(self, contrasts: Floats | None) -> Reference:
        """Where a given p is believed, D_gen is too large by a share of about 1/√df within groups."""
        believed = np.full(len(self.y), not self.measured) if self.refuted is None else ~self.refuted
        if not believed.any():
            return self.large_sample(contrasts)
        shrinkage = self._shrinkage + believed / np.sqrt(self._rows.residual_dfs()[1])
        return self._shrunk(contrasts, shrinkage)._replace(correction="with Bartlett's correction within groups")


class MeasuredErrors(WithinGroups):
    """The same where p is estimated. Within groups the covariance is `variance`, the measured ν/ζ², times (X'X)⁻¹."""

    def __init__(
        self, before: Calibration, rows: Intercepts, ratio: Floats, shrinkage: Floats, variance: Floats
    ) -> None:
        super().__init__(before, rows, ratio, shrinkage)
        self.measured, self.precision = True, np.nan_to_num(self.dispersion.variance / variance, nan=1.0)

    @cached_property
    def covariance(self) -> Floats:
        information = self._rows.information(self._ratio, self.precision)
        return self.dispersion.variance[:, None, None] * np.linalg.inv(information)


class Refitted(Adjusted):
    """Where a stated scale is refuted, the covariance and df of the same model with its scale estimated.

    That model's estimates are the efficient ones, so ours vary as they do, plus the difference between the two.
    """

    def __init__(self, before: Calibration, free: Calibration, refuted: Bools) -> None:
        super().__init__(before)
        self._free, self._where, self.refuted = free, refuted, refuted
        self.widening = np.where(refuted, free.dispersion.variance / self.dispersion.variance, 1.0)
        if refuted[0]:
            self.noise = free.dispersion

    @cached_property
    def covariance(self) -> Floats:
        gap = self.solution.coef - self._free.solution.coef
        measured = self._free.covariance + gap[:, None] * gap[:, :, None]
        return np.where(self._where[:, None, None], measured, self.before.covariance)

    def df(self, contrasts: Floats) -> Floats:
        return _df_where(self._where, self._free.df(contrasts), self.before.df(contrasts))

    def large_sample(self, contrasts: Floats | None) -> Reference:
        assert contrasts is not None
        widening = variance_along(contrasts, self.covariance, self.before.covariance)
        return Reference(self.dispersion.factor / widening, self.df(contrasts)[:, 0])

    reference = large_sample


class PulledIn(Adjusted):
    """The normal model's covariance Φ for pulled-in responses, with Huber's and Kenward and Roger's corrections.

    Huber's adds `pulling`, over σ². Theirs adds 2Λ for each factor that has few levels. The df are then no more than
    that factor's levels give, less one for each slope that an estimate is adjusted for.
    """

    def __init__(self, before: Calibration, unscaled: Floats, pulling: Floats, factors: list[FewGroups]) -> None:
        super().__init__(before)
        self._unscaled, self._pulling, self._factors = unscaled, pulling, factors
        self.words = "with Kenward and Roger's correction for so few groups" if factors else None

    @cached_property
    def covariance(self) -> Floats:
        added = self._pulling + 2 * sum(factor.added for factor in self._factors)
        return self.before.covariance + self.dispersion.variance[:, None, None] * added

    def df(self, contrasts: Floats) -> Floats:
        rows = uncorrelated(contrasts, self._unscaled)
        df = _df_where(np.ones(len(self.y), bool), self.before.df(contrasts), None)
        for factor in self._factors:
            own = factor.df(self._unscaled, rows).reshape(len(self.y), *contrasts.shape[:2])
            df = np.minimum(df, joint_df(own))
        return df
