"""The tests. A new test is one module here that defines TESTS, and its name in this list."""

from collections import ChainMap
from collections.abc import Collection, Mapping
from copy import deepcopy
from importlib import import_module
from typing import Any

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.hypotheses import hypothesis
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.protocol import Draws, Test, TestResult, one_sided, tested_column
from lapdsl.noise.law import Law
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure
from lapdsl.watch import tick
from lapdsl.wording import listing

_MODULES = ("asymptotic", "robust", "montecarlo", "welch")

TESTS: dict[str, Test] = {test.name: test for name in _MODULES for test in import_module(f"{__name__}.{name}").TESTS}


def offered(*further: str) -> Collection[str]:
    """The choices of a statement's `test=`: every test in the registry, and then any further words."""
    return ChainMap[str, Any](dict.fromkeys(further), TESTS)


def usable_tests(law: Law, structure: Structure) -> list[str]:
    """List the names of the tests that suit a model with this law and this structure of rows."""
    return [name for name, test in TESTS.items() if not test.refusal(law.under(structure), structure)]


def find_test(name: str | None, law: Law, structure: Structure, among: Mapping[str, Test] = TESTS) -> Test:
    """The test of this name, or else the law's own; an error if it does not suit the model."""
    law = law.under(structure)
    test = among[name] if name else TESTS[law.default_test].as_default
    if why := test.refusal(law, structure):
        others = listing(usable_tests(law, structure), "or")
        which = f"the {law.name} law" if structure.plain else f"under the {law.name} law, this model"
        raise LapError(f"{which} has no `{test.name}` test: {why}. Use {others}")
    return test


def run_test(
    test: Test, fits: NestedFits, small: Design, large: Design, draws: Draws | None = None, side: str = "two.sided"
) -> TestResult:
    """Test `large` against `small` for each response. One that lacks either fit gets no random test, but NaN.

    `side` is one of ALTERNATIVES, and speaks of the tested coefficient.
    """
    fits.signed = side != "two.sided"
    side = _along_tested_column(side, small, large) if fits.signed else side
    if not test.random:
        outcome = test.run(fits, small, large)
        if not fits.signed:
            return outcome
        sign = fits.sign(small, large, tested_column(small, large)) if outcome.sign is None else outcome.sign
        return outcome._replace(p_value=one_sided(outcome.p_value, sign, side))
    assert draws is not None
    draws = draws._replace(side=side)
    statistic, p_value = np.full((2, len(fits.y)), np.nan)
    before, after = fits.settled(small, large)
    for i in np.flatnonzero(np.isfinite(before.deviance + after.deviance + fits.dispersion.scale))[:, None]:
        tick()
        inner, outer = small.members(i), large.members(i)
        one = fits if len(fits.y) == 1 and outer is large else NestedFits(Fit.of(fits.law, outer, fits.y[i]))
        one.signed = fits.signed
        one.settled(inner, outer)
        statistic[i], p_value[i] = test.run(one, inner, outer, deepcopy(draws) if draws.restart else draws)[:2]
    return TestResult(statistic, p_value, draws=draws.number)


def _along_tested_column(side: str, small: Design, large: Design) -> str:
    if (df := large.rank - small.rank) != 1:
        raise LapError(f"`alternative` is for a test on 1 degree of freedom, and this has {df}; `compare` one term")
    row, r = hypothesis(small, large, large)[0], large.r[:, large.kept]
    parts = np.abs(row @ r) / np.linalg.norm(r, axis=0)
    if side != "doubled" and np.count_nonzero(parts > 1e-6 * parts.max()) > 1:
        raise LapError(
            "`alternative` speaks of one coefficient, and these models differ by a combination of several; write the "
            "larger as the smaller plus one term, as `y ~ g` is `y ~ 1` plus `g`"
        )
    agrees = row @ large.beyond(small)[0] > 0
    return side if agrees else {"less": "greater", "greater": "less"}.get(side, side)
