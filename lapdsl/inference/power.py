"""Power, by running the tests themselves on simulated studies."""

import math
from collections import ChainMap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.resampling.batches import in_batches
from lapdsl.inference.tests import TESTS, run_test
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes, Draws, Test, TestResult, tested_column
from lapdsl.noise.law import Law
from lapdsl.noise.measurements.normal import Normal
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure


def _classical(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """The F test of least squares, whatever the law: what `power` measures the other tests against."""
    column = tested_column(small, large) if fits.signed else np.empty(0)
    if not fits.law.additive:  # an additive law's rows already have one variance
        small, large = (Normal().prepare(design.q[0].T, design.structure) for design in (small, large))
    own = NestedFits.of(Normal(), large, fits.y)
    return lr(own, small, large)._replace(sign=own.sign(small, large, column) if fits.signed else None)


def _objection(law: Law, structure: Structure) -> str | None:
    why = "least squares cannot allow for an offset on the link's scale"
    if structure.matched is not None:
        return "least squares cannot condition on the sets' totals"
    return None if law.additive or structure.offset is None else why


CLASSICAL = Test(
    "F", "Classical F", _classical, lambda law: Assumes.EXCHANGEABLE, objection=_objection, structured=True
)
SIMULATED = ChainMap({CLASSICAL.name: CLASSICAL}, TESTS)  # the tests that `power` offers


class Study(NamedTuple):
    """Two nested designs under a law, and a source of responses (count, n) for them."""

    law: Law
    small: Design
    large: Design
    responses: Callable[[Generator, int], Floats]
    side: str = "two.sided"


def inner_draws(alpha: float) -> int:
    """How many draws a random test gets in each study: enough for ten hits at the level alpha."""
    return max(math.ceil(10 / alpha - 1e-9) - 1, 99)


def p_values(study: Study, y: Floats, tests: Sequence[Test], draws: Draws | None = None) -> Floats:
    """Each test's P for each response, (k, tests). It is NaN where `compare` would have no fit to test."""
    fits = NestedFits.of(study.law, study.large, y)
    before, after = fits.settled(study.small, study.large)
    fitted = np.isfinite(fits.dispersion.scale) & np.isfinite(after.deviance)
    found = np.column_stack(
        [run_test(test, fits, study.small, study.large, draws, study.side).p_value for test in tests]
    )
    under_law = np.array([test is not CLASSICAL for test in tests])
    found[np.outer(~fitted, under_law)] = np.nan
    found[np.outer(fitted & np.isinf(before.deviance), under_law)] = 0.0  # ruled out by the law's bound alone
    return found


def power(study: Study, tests: Sequence[Test], alpha: float, draws: int, rng: Generator, label: str) -> Floats:
    """The share of `draws` studies in which each test rejects. All the tests see the same studies."""
    inner = inner_draws(alpha)
    fits = 1 + inner * sum(test.random for test in tests)

    def rejections(stream: Generator, count: int) -> Floats:
        return p_values(study, study.responses(stream, count), tests, Draws(stream, inner)) <= alpha * (1 + 1e-12)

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
