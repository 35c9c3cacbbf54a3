"""Welch's test of means that each have a variance of their own, in Johansen's form for any smaller model."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.protocol import Test, TestResult, assumed_by
from lapdsl.noise.law import Law
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure


def of_means(sizes: Ints, means: Floats, variances: Floats, smaller: Floats) -> TestResult:
    """Weigh the levels' means (k, levels) by their precisions, and refer their distance from a smaller model to F.

    `smaller` has that model's columns (levels, m). With h each mean's leverage in it and q the tested df,
    A = Σ (1 - h)² / (n - 1) measures the doubt in those weights. The statistic is divided by q + 2A - 6A / (q + 2),
    and its second df are q(q + 2) / 3A.
    """
    roots, tested = np.sqrt(sizes / variances), len(sizes) - smaller.shape[1]
    basis = np.linalg.qr(roots[:, :, None] * smaller).Q
    scaled = (roots * means)[:, :, None]
    distance = np.square(scaled - basis @ (basis.transpose(0, 2, 1) @ scaled)).sum(axis=(1, 2))
    doubt = (np.square(1 - np.square(basis).sum(axis=2)) / np.maximum(sizes - 1, 1)).sum(axis=1)
    divisor = tested + 2 * doubt - 6 * doubt / (tested + 2)
    return TestResult.of(distance * tested / divisor, tested, tested * (tested + 2) / (3 * doubt))


def level_moments(y: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """The mean and the variance (k, levels) of each level's responses (k, n). A single row has a variance of 0."""
    sizes = np.bincount(codes)
    means = level_sums(y, codes) / sizes
    return means, level_sums(np.square(y - means[:, codes]), codes) / np.maximum(sizes - 1, 1)


def welch(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """Test a smaller model against the one that has a mean for each level of `spread`."""
    assert large.structure.spread is not None
    codes = large.structure.spread[0]
    sizes = np.bincount(codes)
    columns = level_sums(large.q[0], codes) / sizes
    if large.rank != len(sizes) or not np.allclose(columns[:, codes], large.q[0]) or small.offset is not None:
        raise LapError("Welch's test needs one mean for each level of `spread`, and no offset; leave out `test`")
    return of_means(sizes, *level_moments(fits.y, codes), (level_sums(small.q[0], codes) / sizes).T)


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
