"""The designs and the errors that are simulated."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Floats, Ints
from lapdsl.inference.power import Study
from lapdsl.noise import families
from lapdsl.noise.law import Law
from lapdsl.solvers.design.structure import Structure

SIZES = (10, 20, 40, 200)
DESIGNS = ("two groups", "two factors")
RUNS, RESAMPLING_RUNS = 10_000, 2_000
P, Q = 53.41, 0.0314

Errors = Callable[[Generator, tuple[int, int]], Floats]


def law(name: str, **parameters: float | str) -> Law:
    return families()[name].build(**parameters)


LAPLACE, PAPER = law("laplace"), law("hermite", p=P, q=Q)
ERRORS: dict[str, Errors] = {
    "Laplace": lambda rng, size: rng.laplace(size=size),
    "normal": lambda rng, size: rng.normal(size=size),
    "t₃": lambda rng, size: rng.standard_t(3, size),
    "uniform": lambda rng, size: rng.uniform(-1, 1, size),
    "rounded": lambda rng, size: np.round(2 * rng.laplace(size=size)) / 2,
}
OWN_ERRORS: dict[str, tuple[Law, Errors]] = {
    "`laplace`": (LAPLACE, ERRORS["Laplace"]),
    "`laplace p=1`": (law("laplace", p=1), ERRORS["Laplace"]),
    "the paper's": (PAPER, lambda rng, size: PAPER.errors(rng, P, size)),
    "`normal`": (law("normal"), ERRORS["normal"]),
}


class Layout(NamedTuple):
    """y ~ a, or y ~ b + x + a with x correlated with a. The term a is tested, and its column is the last."""

    x: Floats
    cells: Ints
    nuisance: Floats  # the true linear predictor without a

    @classmethod
    def of(cls, design: str, n: int) -> Layout:
        a, b, one = np.arange(n) % 2, np.arange(n) // 2 % 2, np.ones(n)
        if design == "two groups":
            return cls(np.column_stack([one, a]), a, 0 * one)
        covariate = stream("covariate", n).normal(size=n) + 0.5 * a
        return cls(np.column_stack([one, b, covariate, a]), 2 * a + b, 0.3 * b + 0.2 * covariate)

    def study(self, fitted: Law, errors: Errors, effect: float = 0.0) -> Study:
        linear = self.nuisance + effect * self.x[:, -1]
        designs = fitted.prepare(self.x[:, :-1]), fitted.prepare(self.x)
        return Study(fitted, *designs, lambda rng, count: linear + errors(rng, (count, len(linear))))

    def counts(self, fitted: Law, base: float, trials: int | None = None, dispersion: float = 1.0) -> Study:
        weights = None if trials is None else np.full(len(self.x), float(trials))
        small, large = (
            fitted.prepare(self.x[:, :-1], Structure.of(weights)),
            fitted.prepare(self.x, Structure.of(weights)),
        )
        linear, scale = base + self.nuisance[None], np.array([dispersion])
        return Study(fitted, small, large, lambda rng, count: fitted.draw(rng, large, linear, scale, count))


def stream(*labels: object) -> Generator:
    return np.random.default_rng(zlib.crc32(repr(labels).encode()))
