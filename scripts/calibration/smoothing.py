"""The bias of `smooth y ~ x`, and how often its band covers the true curve, whether x is even or skewed."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

import lapdsl
from lapdsl.arrays import Floats

from .report import Report, Target
from .studies import stream

RUNS, ROWS, NOISE = 300, 200, 0.3
_QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)  # of x, at which the curve is judged

COVARIATES: dict[str, Callable[[Generator, int], Floats]] = {
    "uniform": lambda rng, n: rng.uniform(0, 6, n),
    "exponential": lambda rng, n: rng.exponential(2, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1.5, n),
}
CURVES: dict[str, Callable[[Floats], Floats]] = {
    "log x": np.log,
    "2x/(0.3 + x)": lambda x: 2 * x / (0.3 + x),
    "sin x": np.sin,
    "x": lambda x: x,
}


def errors_and_cover(covariate: str, curve: str, runs: int) -> Floats:
    """Each run's error at each quantile of x, and whether its interval covers: (those two, runs, quantiles)."""
    rng, found = stream("smoothing", covariate, curve), []
    at = np.quantile(COVARIATES[covariate](rng, 100_000), _QUANTILES).round(3)
    for _ in range(runs):
        x = COVARIATES[covariate](rng, ROWS)
        data = {"x": x, "y": CURVES[curve](x) + NOISE * rng.normal(size=ROWS)}
        rows = lapdsl.run(f"smooth y ~ x at={at.tolist()}", data)[-1].rows
        estimate, lower, upper = np.array([[row[key] for row in rows] for key in ("estimate", "lower", "upper")], float)
        truth = CURVES[curve](at)
        found.append((estimate - truth, (lower < truth) & (truth < upper)))
    return np.transpose(found, (1, 0, 2))


def smoothing(report: Report) -> None:
    labels = ("x", "curve", "largest bias", "root mean square error", "mean coverage", "least", "met")
    report.table(f"`smooth`, with noise of SD {NOISE}: the band should cover at least 0.93 on average", *labels)
    runs = report.runs(RUNS)
    for covariate in COVARIATES:
        for curve in CURVES:
            errors, covered = errors_and_cover(covariate, curve, runs)
            bias, size = np.abs(np.nanmean(errors, axis=0)).max(), np.sqrt(np.nanmean(np.square(errors)))
            figures = (f"{figure:.3f}" for figure in (bias, size, covered.mean(), covered.mean(axis=0).min()))
            report.line(covariate, curve, *figures, report.verdict(Target(low=0.93).met(covered.mean(), ROWS, runs)))


SECTIONS = {"smoothing": smoothing}
