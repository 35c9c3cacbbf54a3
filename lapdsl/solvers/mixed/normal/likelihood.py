"""The deviance as a function of θ alone."""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.padded import parts
from lapdsl.solvers.mixed.normal.any_factors import AnyFactors
from lapdsl.solvers.mixed.normal.coupling import Coupling
from lapdsl.solvers.mixed.normal.one_factor import OneFactor
from lapdsl.solvers.mixed.normal.parameters import Parameters
from lapdsl.solvers.newton import Point
from lapdsl.watch import tick

CELLS = 400_000  # of the arrays for the fits that are worked on at once, which then stay in the cache
_RIDGE = 1e-15  # at the level of rounding: it lets designs that lost rank through
_ILL_CONDITIONED = 1e-4  # a ratio of eigenvalues that would leave a difference of gradients too few digits


class Generalised(NamedTuple):
    """The generalised least-squares fits of k responses, each at its own θ of t parameters."""

    deviance: Floats  # (k,): -2 log-likelihood, restricted or not
    gradient: Floats  # (k, t)
    coef: Floats  # (k, p)
    rss: Floats  # (k,): r'V⁻¹r
    unscaled: Floats  # (k, p, p): (X'V⁻¹X)⁻¹
    d_unscaled: Floats  # (k, t, p, p)
    d_rss: Floats  # (k, t)


class Likelihood:
    """With ν = n - p for REML and n for ML, the deviance is

        log|V| + log|X'V⁻¹X| + ν (1 + log(2π rss/ν)),    or, if σ is known to be 1,    … + ν log 2π + rss.

    ML leaves out the second term. The work is done in a basis of the columns that `recondition` may change, and all
    that is returned is in the original one.
    """

    def __init__(
        self, parameters: Parameters, coupling: Coupling | None, columns: Floats, restricted: bool, known: bool
    ) -> None:
        """`columns` (k, p + 1, n) are X and then y."""
        self.parameters, self._coupling, self._restricted, self._known = parameters, coupling, restricted, known
        k, m, n = columns.shape
        self.df = n - (m - 1) if restricted else n
        self._basis, self._origin = np.tile(np.eye(m - 1), (k, 1, 1)), np.zeros((k, m - 1))
        self._basis_logdet = np.zeros(k)
        self._take(columns)

    def _take(self, columns: Floats) -> None:
        parameters, self._columns = self.parameters, columns
        simple = len(parameters.factors) == 1 and parameters.spread is None
        self._v = OneFactor(parameters, columns) if simple else AnyFactors(parameters, self._coupling, columns)

    def _at(self, theta: Floats, which: Ints, whole: bool) -> tuple[Floats, ...]:
        tick()
        logdet, products, d_logdet, d_products = self._v.forms(theta, which)
        xx, xy, d_xx = products[:, :-1, :-1], products[:, :-1, -1:], d_products[:, :, :-1, :-1]
        xx = xx + np.eye(xx.shape[1]) * (_RIDGE * xx + 1e-300)
        unscaled = np.linalg.inv(xx)
        coef = (unscaled @ xy)[:, :, 0]
        residual = np.concatenate([-coef, np.ones((len(coef), 1))], axis=1)
        rss = np.einsum("ki,kij,kj->k", residual, products, residual)
        rss = np.maximum(rss, _RIDGE * products[:, -1, -1] + 1e-300)
        d_rss = np.einsum("ktij,kij->kt", d_products, residual[:, None] * residual[:, :, None])
        if self._restricted:
            logdet = logdet + np.linalg.slogdet(xx)[1] - 2 * self._basis_logdet[which]
            d_logdet = d_logdet + np.einsum("ktij,kij->kt", d_xx, unscaled)
        if self._known:
            deviance, slopes = logdet + self.df * np.log(2 * np.pi) + rss, d_logdet + d_rss
        else:
            deviance = logdet + self.df * (1 + np.log(2 * np.pi * rss / self.df))
            slopes = d_logdet + self.df * d_rss / rss[:, None]
        chain = self.parameters.chain(theta)
        gradient = np.einsum("kst,kt->ks", chain, slopes)
        if not whole:
            return deviance, gradient
        basis = self._basis[which]
        left = basis @ unscaled
        d_unscaled = -left[:, None] @ np.einsum("kst,ktij->ksij", chain, d_xx) @ left.swapaxes(1, 2)[:, None]
        coef = self._origin[which] + np.einsum("kij,kj->ki", basis, coef)
        d_rss = np.einsum("kst,kt->ks", chain, d_rss)
        return deviance, gradient, coef, rss, left @ basis.swapaxes(1, 2), d_unscaled, d_rss

    def _in_parts(self, theta: Floats, which: Ints, whole: bool) -> list[Floats]:
        found = [self._at(theta[part], which[part], whole) for part in parts(len(which), self._v.cells, CELLS)]
        return [np.concatenate(arrays) for arrays in zip(*found, strict=True)]

    def __call__(self, which: Ints, theta: Floats) -> Point:
        """The deviance and its score for the fits `which`, each at its own θ."""
        deviance, gradient = self._in_parts(theta, which, whole=False)
        return Point(theta, deviance, -gradient)

    def point(self, theta: Floats) -> Generalised:
        return Generalised(*self._in_parts(theta, np.arange(len(theta)), whole=True))

    def recondition(self, point: Generalised) -> Bools:
        """Where V leaves the columns nearly collinear, make X orthonormal under it, and y orthogonal to X.

        That takes groups or spreads that differ a hundredfold. Returns which fits' basis was changed.
        """
        undo = np.linalg.inv(self._basis)
        values, vectors = np.linalg.eigh(undo @ point.unscaled @ undo.swapaxes(1, 2))
        largest = values.max(axis=1, keepdims=True, initial=0.0)
        values = np.maximum(values, _RIDGE * largest)
        coef = np.einsum("kij,kj->ki", undo, point.coef - self._origin)
        explained = (np.einsum("kij,ki->kj", vectors, coef) ** 2 / values).sum(axis=1)
        ill = (values < _ILL_CONDITIONED * largest).any(axis=1) | (point.rss < _ILL_CONDITIONED * explained)
        which = np.flatnonzero(ill)
        if len(which):
            columns, change = self._columns.copy(), (vectors * np.sqrt(values)[:, None])[which]
            columns[which, -1] -= np.einsum("kp,kpn->kn", coef[which], columns[which, :-1])
            columns[which, :-1] = change.swapaxes(1, 2) @ columns[which, :-1]
            self._origin[which] = point.coef[which]
            self._basis[which] = self._basis[which] @ change
            self._basis_logdet[which] += np.log(values[which]).sum(axis=1) / 2
            self._take(columns)
        return ill
