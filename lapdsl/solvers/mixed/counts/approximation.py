"""Laplace's approximation to the likelihood of rows in any groups, with its gradient.

With û the mode of the effects, and W the rows' curvatures there, minus the log-likelihood is about

    Σ loss(eta) + ½ û'û + ½ log|M|,    where    eta = Xβ + offset + Aû,    A = ZΛ,    M = I + A'WA.

The last term moves with the mode. One more solve with M allows for that in the slopes of all the parameters at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.matrix import combine, gram, inner_products, pick
from lapdsl.solvers.design.padded import parts
from lapdsl.solvers.mixed.counts.effects import Effects
from lapdsl.solvers.mixed.normal.equations import Equations
from lapdsl.solvers.newton import LONGEST, Limits, Point, minimise
from lapdsl.solvers.smooth.joint import JointTerms

# Both take responses, linear predictors, weights and the law's precision, which broadcast.
RowTerms = Callable[[Floats, Floats, Floats, Floats], tuple[Floats, Floats, Floats]]  # loss, minus its slope, curvature
Joint = Callable[[Floats, Floats, Floats, Floats], JointTerms]

_CELLS = 25_000  # of the fits that are worked on at once, which then stay in the cache
_AROUND = 1e-3  # the step in eta for the third derivatives of a row's loss, by central differences
_MODE_STEPS = 60
_MODE_SETTLED = 1e-8  # a fall in the loss. Newton's last step then leaves the mode about this far off
_MODE_FOUND = 1e-4  # the fall that a search may leave, if rounding stops it
_SPAN = 1e5  # the greatest precision, over that at which its parameter turns from a linear scale to a log one


@dataclass(frozen=True, eq=False)
class Approximation:
    """The loss of a batch of responses y (k, n). Each other array has a leading axis of 1 or k, as in a `Design`.

    The parameters are m coef, then θ, and then ψ if the law has a precision to estimate. That precision is the greatest
    over 1 + 10⁵ sinh²ψ. So the loss is even in ψ as it is in θ, and no excess variance is an ordinary minimum.
    """

    effects: Effects
    terms: RowTerms
    joint: Joint | None  # None unless the precision is to be estimated
    q: Floats
    y: Floats
    weights: Floats
    offset: Floats
    most: Floats  # (1 or k, 1): the greatest precision, or the only one

    def split(self, which: Ints, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the coef, θ and precision (k, 1) of the members `which`."""
        m = self.q.shape[1]
        coef, theta, psi = np.split(parameters, [m, m + self.effects.parameters.count], axis=1)
        return coef, theta, pick(self.most, which) / (1 + _SPAN * np.square(np.sinh(psi)).sum(axis=1, keepdims=True))

    def joined(self, coef: Floats, theta: Floats, precision: Floats) -> Floats:
        """Return the parameters of all the members: the inverse of `split`."""
        psi = np.arcsinh(np.sqrt(np.maximum(self.most / precision - 1, 0.0) / _SPAN))
        return np.column_stack([coef, theta, psi] if self.joint else [coef, theta])

    def at(self, which: Ints, parameters: Floats, before: Floats | None = None, nearby: bool = False) -> Point:
        """Evaluate the members `which`. The point's `modes` are each row's eta followed by û, and its `information`
        is roughly that about coef alone.

        The mode is sought from the `modes` of a point `before`. If that is `nearby`, as for a difference, one step
        finds it, and only the score is returned.
        """
        found = [
            _Rows(self, which[part], parameters[part]).point(None if before is None else before[part], nearby)
            for part in parts(len(which), self.effects.cells, _CELLS)
        ]
        return Point(parameters, *(np.concatenate(arrays) for arrays in zip(*found, strict=True)))


class _Rows:
    """Some members of a batch, each at its own parameters."""

    def __init__(self, model: Approximation, which: Ints, parameters: Floats) -> None:
        self._model, self._effects, self._parameters = model, model.effects, parameters
        coef, self._theta, self._precision = model.split(which, parameters)
        self._q, self._y, self._weights = pick(model.q, which), model.y[which], pick(model.weights, which)
        self._fixed = combine(self._q, coef) + pick(model.offset, which)
        self._a = self._effects.multipliers(self._theta)

    def point(self, before: Floats | None, nearby: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """The loss, score, information and modes."""
        k, n = self._y.shape
        modes = np.zeros((k, self._effects.count)) if before is None else self._step_from(before[:, :n])
        found = np.ones(k, bool)
        if not nearby:
            modes, found = self._modes(modes)
        loss, score, information, modes = self._at_modes(modes, not nearby)
        return np.where(found, loss, np.nan), score, information, modes

    def _solved(self, a: Floats, curvature: Floats, right: Floats) -> Floats:
        """M⁻¹ times vectors (k, effects). Far from the mode a row's loss may curve down so much that M is not positive
        definite, and such rows then count as flat.
        """
        equations = self._effects.equations(a, curvature)
        if (failed := np.isnan(equations.logdet)).any():
            equations = self._effects.equations(a, np.where(failed[:, None], np.maximum(curvature, 0.0), curvature))
        return equations.solve_effects(right[:, None])[:, 0]

    def _step_from(self, eta: Floats) -> Floats:
        """The mode if each row's loss were quadratic about this eta. Unlike u, eta hardly moves with coef or θ."""
        _, slope, curvature = self._model.terms(self._y, eta, self._weights, self._precision)
        working = slope + curvature * (eta - self._fixed)
        return self._solved(self._a, curvature, self._effects.sums(self._a, working[:, None])[:, 0])

    def _modes(self, start: Floats) -> tuple[Floats, Floats]:
        """Each member's mode by Newton's method, and whether it was found. The rows' curvatures ride along."""
        effects, everyone = self._effects, np.arange(len(start))

        def at(which: Ints, u: Floats) -> Point:
            own = slice(None) if len(which) == len(everyone) else which
            eta = self._fixed[own] + effects.by_row(self._a[own], u[:, None])[:, 0]
            loss, slope, curvature = self._model.terms(
                self._y[own], eta, pick(self._weights, own), self._precision[own]
            )
            score = effects.sums(self._a[own], slope[:, None])[:, 0] - u
            return Point(u, loss.sum(axis=1) + (u * u).sum(axis=1) / 2, score, modes=curvature)

        def propose(which: Ints, here: Point, turn: int) -> tuple[Floats, Floats]:
            a = self._a[which]
            step = self._solved(a, here.modes, here.score)
            moved = np.abs(effects.by_row(a, step[:, None])).max(axis=2) / (LONGEST * (turn + 1))
            return step / np.maximum(moved, 1.0), (step * here.score).sum(axis=1) / 2

        best = at(everyone, start)
        rounding = _MODE_FOUND / 10 + 1e-14 * np.abs(best.loss[np.isfinite(best.loss)]).max(initial=0.0)
        promised = minimise(at, propose, best, everyone, Limits(rounding, rounding, _MODE_SETTLED, _MODE_STEPS))
        return best.parameters, promised < _MODE_FOUND

    def _joint_terms(self, eta: Floats) -> JointTerms:
        if self._model.joint:
            return self._model.joint(self._y, eta, self._weights, self._precision)
        loss, slope, curvature = self._model.terms(self._y, eta, self._weights, self._precision)
        return JointTerms(-loss, [slope], [[-curvature]])

    def _at_modes(self, u: Floats, whole: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """With g = ∂(½ log|M|)/∂eta, the loss's slope in u is M v for the `adjoint` v. As the mode follows a parameter,
        it takes v' ∂(u - A's)/∂parameter off that parameter's slope, where s are the rows' scores.
        """
        effects, parameters, a = self._effects, self._effects.parameters, self._a
        eta = self._fixed + effects.by_row(a, u[:, None])[:, 0]
        terms = self._joint_terms(eta + np.array([0.0, _AROUND, -_AROUND])[:, None, None])
        slope, curvature = terms.slopes[0][0], -terms.bends[0][0][0]
        equations = effects.equations(a, curvature)
        solved = np.einsum("kabn,kbn->kan", equations.inverse_by_row(), a)
        half_variance = np.einsum("kan,kan->kn", a, solved) / 2  # of each row's eta, given the rows

        def of_logdet(bend: Floats) -> Floats:
            """Each row's part in the slope of ½ log|M|, from the log-likelihood's bend in eta and that parameter."""
            return half_variance * (bend[2] - bend[1]) / (2 * _AROUND)

        in_eta = of_logdet(terms.bends[0][0]) - slope
        in_u, of_scores = effects.sums(a, np.stack([in_eta, slope], axis=1)).swapaxes(0, 1)
        adjoint = equations.solve_effects((in_u + u)[:, None])
        moved = effects.by_row(a, adjoint)[:, 0]
        in_eta -= curvature * moved
        in_a = in_eta[:, None] * u.take(effects.places, axis=1) + curvature[:, None] * solved
        in_a += slope[:, None] * adjoint[:, 0].take(effects.places, axis=1)
        in_factor = (parameters.z @ in_a.swapaxes(1, 2))[:, parameters.rows, parameters.columns]
        gradient = [inner_products(self._q, in_eta), in_factor * np.cosh(self._theta)]
        if self._model.joint:
            with_eta, psi = terms.bends[1][0], self._parameters[:, -1]
            in_log = (of_logdet(with_eta) + moved * with_eta[0] - terms.slopes[1][0]).sum(axis=1)
            gradient.append(-in_log * _SPAN * np.sinh(2 * psi) / (1 + _SPAN * np.square(np.sinh(psi))))
        loss = (equations.logdet + (u * u).sum(axis=1)) / 2 - terms.loglik[0].sum(axis=1)
        loss -= (adjoint[:, 0] * (u - of_scores)).sum(axis=1)  # what the last digits of the mode would change
        if not whole:
            return loss, -np.column_stack(gradient), np.empty((len(u), 0, 0)), np.empty((len(u), 0))
        return loss, -np.column_stack(gradient), self._information(equations, curvature), np.column_stack([eta, u])

    def _information(self, equations: Equations, curvature: Floats) -> Floats:
        """X'WX - X'WA M⁻¹A'WX, which leaves out only how log|M| curves."""
        sums = self._effects.sums(self._a, self._q * curvature[:, None])
        return gram(self._q, curvature) - sums @ equations.solve_effects(sums).swapaxes(1, 2)
