"""A whole check in one file, to show what adding one takes: whether neighbouring rows have like residuals."""

import numpy as np

from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.protocol import Check, Shown
from lapdsl.noise.finding import Finding


def drift(case):
    residuals = case.model.fit.residuals
    correlation = np.corrcoef(residuals[1:], residuals[:-1])[0, 1]
    yield Finding("drift", correlation > 0.5, {"r": correlation}, "correlation with the row before", correlation)


CHECKS = (
    Check(
        "drift",
        code="drift",
        sentence="Each residual is like the one before (r = {r:.2f}), so the instrument may have drifted.",
        threatens=Assumes.INDEPENDENCE,
        look=drift,
        shown=Shown.WITH_TESTS,
    ),
)
