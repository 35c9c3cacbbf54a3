"""A whole law in one class, to show what adding one takes: logistic errors of scale 1."""

import numpy as np

from lapdsl.noise.family import Family
from lapdsl.noise.law import Dispersion
from lapdsl.noise.location import Location, log_weights
from lapdsl.solvers.design.matrix import combine, least_squares
from lapdsl.solvers.smooth.reweighting import Terms, minimise
from lapdsl.solvers.solution import Solution


def terms(r):
    psi = np.tanh(r / 2)
    return Terms(2 * np.logaddexp(r / 2, -r / 2), psi, (1 - psi**2) / 2)


class Toy(Location):
    name = "toy"

    def parameters(self):
        return {}

    def _solve(self, design, z, scale, start, central):
        start = least_squares(design.q, z) if start is None else start
        coef = minimise(design.q, lambda which, fitted: terms(z[which] - fitted), start, np.full(len(z), 1e-12))
        residuals = z - combine(design.q, coef)
        return Solution(coef, residuals, 2 * terms(residuals).loss.sum(axis=1))

    def _estimate(self, design, z, rounding, central):
        one = np.ones(len(z))
        return self._solve(design, z, one, None, central), Dispersion(one, one, 3 * one)  # nu = -zeta = 1/3

    def loglik(self, design, y, solution):
        return log_weights(design) - solution.deviance / 2, 0

    def scores(self, design, y, solution, dispersion):
        return np.sqrt(3) * terms(solution.residuals).pull, None

    def errors(self, rng, scale, size):
        return rng.logistic(size=size)


FAMILIES = (Family("toy", "logistic errors", (), Toy),)
