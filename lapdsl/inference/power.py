"""Power, by running the tests themselves on simulated studies."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.inference import asymptotic, montecarlo
from lapdsl.inference.batches import in_batches
from lapdsl.inference.trial import Trial
from lapdsl.noise.law import Law
from lapdsl.noise.location import Location
from lapdsl.noise.normal import Normal
from lapdsl.solvers.design import Design
from lapdsl.watch import tick

CLASSICAL = "F"


class Study(NamedTuple):
    """Two nested designs under a law, and a source of responses (count, n) for them."""

    law: Law
    small: Design
    large: Design
    responses: Callable[[Generator, int], Floats]


def inner_draws(alpha: float) -> int:
    """How many draws a random test gets in each study: enough for ten hits at the level alpha."""
    return max(math.ceil(10 / alpha - 1e-9) - 1, 99)


def p_values(study: Study, y: Floats, tests: Sequence[str], rng: Generator, inner: int) -> Floats:
    """Each test's P for each response, (k, tests). It is NaN where `compare` would have no fit to test."""
    law, small, large = study.law, study.small, study.large
    trial = Trial(law, large, y)
    fitted = np.isfinite(trial.dispersion.scale) & np.isfinite(trial.solution(large).deviance)
    ruled_out = fitted & np.isinf(trial.solution(small).deviance)  # by the law's bound alone
    trial.fall(small, large)
    found = np.full((len(y), len(tests)), np.nan)
    for j, test in enumerate(tests):
        if test == CLASSICAL:
            plain_small, plain_large = (_for_least_squares(law, design) for design in (small, large))
            found[:, j] = asymptotic.lr(Trial(Normal(), plain_large, y), plain_small, plain_large).p_value
            continue
        if test in asymptotic.TESTS:
            found[:, j] = np.where(fitted, asymptotic.TESTS[test](trial, small, large).p_value, np.nan)
        else:
            for i in np.flatnonzero(fitted & ~ruled_out):
                tick()
                one = Trial(law, large, y[i : i + 1])
                found[i, j] = montecarlo.TESTS[test](one, small, large, rng, inner).p_value[0]
        found[ruled_out, j] = 0.0
    return found


def _for_least_squares(law: Law, design: Design) -> Design:
    if isinstance(law, Location) or design.weights is None:
        return design  # its rows already have one variance
    return Normal().prepare(design.q[0].T, design.structure)


def power(study: Study, tests: Sequence[str], alpha: float, draws: int, rng: Generator, label: str) -> Floats:
    """The share of `draws` studies in which each test rejects. All the tests see the same studies."""
    inner = inner_draws(alpha)
    fits = 1 + inner * sum(test in montecarlo.TESTS for test in tests)

    def rejections(stream: Generator, count: int) -> Floats:
        return p_values(study, study.responses(stream, count), tests, stream, inner) <= alpha * (1 + 1e-12)

    return in_batches(rejections, rng, draws, study.large.n * study.large.rank * fits, label).mean(axis=0)


def least_size(power_at: Callable[[int], float], target: float, alpha: float, sizes: range, start: int) -> int | None:
    """The least of `sizes` whose power reaches the target, to within 1 %; None if the last falls short.

    The normal quantile of power rises about as √n from that of alpha/2, which gives each next size to try. Once
    sizes on both sides are known, it is kept in the middle half between them.
    """
    short, enough = sizes[0] - 1, None
    n = min(max(start, sizes[0]), sizes[-1])
    while True:
        found = power_at(n)
        if found >= target:
            enough = n
        elif n == sizes[-1]:
            return None
        else:
            short = n
        if enough is not None and enough - short <= max(1, enough // 100):
            return enough
        rise, wanted = special.ndtri([min(max(found, alpha), 0.999), target]) - special.ndtri(alpha / 2)
        guess = n * (wanted / rise) ** 2
        if enough is None:
            n = min(math.ceil(min(1.05 * guess, 8 * n)), sizes[-1])
        elif short < sizes[0]:
            n = max(math.floor(0.95 * guess), sizes[0])
        else:
            margin = max((enough - short) // 4, 1)
            n = min(max(round(guess), short + margin), enough - margin)
