"""A whole test in one file, to show what adding one takes: the F test of the signs of the smaller model's residuals."""

import numpy as np

from lapdsl.inference.tests import protocol
from lapdsl.inference.tests.asymptotic import explained


def signs(fits, small, large):
    scores = np.sign(fits.solution(small).residuals)
    return protocol.TestResult.of(explained(small, large, scores, None), large.rank - small.rank, large.df_residual)


TESTS = (
    protocol.Test(
        "toy",
        "Residual signs",
        signs,
        lambda law: protocol.Assumes.EXCHANGEABLE | protocol.Assumes.LARGE_N,
        lambda law, estimated: "F",
        "The toy test asks how well the tested columns predict which side of the fit a row is on: {value}.",
        objection=lambda law, structure: None if law.additive else "a count's residuals have uneven signs",
    ),
)
