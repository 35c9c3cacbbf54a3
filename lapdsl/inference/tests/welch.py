"""Welch's test of means that each have a variance of their own, in Johansen's form for any smaller model."""

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.protocol import Test, TestResult, assumed_by
from lapdsl.noise.law import Law
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure


def welch(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """Weigh each level's mean by its precision, and refer their distance from the smaller model to F.

    With h each mean's leverage in that model and q the tested df, A = Σ (1 - h)² / (n - 1) measures the doubt in
    those weights. The statistic is divided by q + 2A - 6A / (q + 2), and its second df are q(q + 2) / 3A.
    """
    assert large.structure.spread is not None
    codes, tested = large.structure.spread[0], large.rank - small.rank
    sizes = np.bincount(codes)
    columns = level_sums(large.q[0], codes) / sizes
    if large.rank != len(sizes) or not np.allclose(columns[:, codes], large.q[0]) or small.offset is not None:
        raise LapError("Welch's test needs one mean for each level of `spread`, and no offset; leave out `test`")
    means = level_sums(fits.y, codes) / sizes
    precisions = sizes * (sizes - 1) / level_sums(np.square(fits.y - means[:, codes]), codes)
    roots = np.sqrt(precisions)
    basis = np.linalg.qr(roots[:, :, None] * (level_sums(small.q[0], codes) / sizes).T).Q
    scaled = (roots * means)[:, :, None]
    distance = np.square(scaled - basis @ (basis.transpose(0, 2, 1) @ scaled)).sum(axis=(1, 2))
    doubt = (np.square(1 - np.square(basis).sum(axis=2)) / (sizes - 1)).sum(axis=1)
    divisor = tested + 2 * doubt - 6 * doubt / (tested + 2)
    return TestResult.of(distance * tested / divisor, tested, tested * (tested + 2) / (3 * doubt))


def _objection(law: Law, structure: Structure) -> str | None:
    only_spread = structure.spread is not None and not structure.groups and structure.weights is None
    if getattr(law, "base", law).least_squares and only_spread and structure.offset is None:
        return None
    return "it is for one `fit` under `noise normal` with `spread=`, and without groups, weights or an offset"


TESTS = (
    Test(
        "welch",
        "Welch",
        welch,
        assumed_by,
        lambda law, estimated: "F",
        "Welch's test weighs each group's mean by its own precision, and measures how far the means lie from the "
        "smaller model, allowing for the doubt in those weights: {value}.",
        objection=_objection,
        structured=True,
        fits_smaller=False,
    ),
)
