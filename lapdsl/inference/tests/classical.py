"""The F test of least squares, whatever the law: what `power` measures the other tests against."""

import numpy as np

from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes, Test, TestResult, tested_column
from lapdsl.noise.law import Law
from lapdsl.noise.measurements.normal import Normal
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure


def classical(fits: NestedFits, small: Design, large: Design) -> TestResult:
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
    "F",
    "Classical F",
    classical,
    lambda law: Assumes.EXCHANGEABLE,
    objection=_objection,
    structured=True,
    only_in="power",
)
TESTS = (CLASSICAL,)
