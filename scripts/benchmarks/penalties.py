"""Lasso paths beside glmnet, and whole penalised fits.

Usage: python scripts/benchmarks/penalties.py [SCALE]

Both sides start from a matrix in memory, standardise it, and fit the same 100 lambdas. glmnet has its default
precision, and our objective must be no worse than its at the last lambda. Times are the best of three.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from fitting import against
from mixed import rscript

import lapdsl
from lapdsl.inference.penalty import Shrinkage
from lapdsl.noise.counts.binomial import Binomial
from lapdsl.noise.counts.poisson import Poisson
from lapdsl.noise.measurements.normal import Normal

R_TIMING = """
suppressMessages(library(glmnet)); a <- commandArgs(TRUE); n <- as.integer(a[2]); t <- Inf
d <- matrix(readBin(a[1], "double", file.size(a[1]) / 8), n); x <- d[, -1]; y <- d[, 1]
for (i in 1:3) t <- min(t, system.time(fit <- glmnet(x, y, a[3]))[["elapsed"]])
last <- length(fit$lambda); cat(t, last, sprintf("%.17g", coef(fit)[, last]))
"""
LAWS = {"gaussian": Normal(), "binomial": Binomial(), "poisson": Poisson()}


def study(n: int, p: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Twenty columns matter. The first of x is the intercept's."""
    rng = np.random.default_rng(1)
    x = np.asfortranarray(np.column_stack([np.ones(n), rng.normal(size=(n, p))]))
    eta = 0.3 * x[:, 1:21].sum(axis=1)
    responses = eta + rng.normal(size=n), 1.0 * (rng.logistic(size=n) < eta), 1.0 * rng.poisson(np.exp(eta / 2))
    return x, dict(zip(LAWS, responses, strict=True))


def least_time(work: Callable[[], object], times: int = 3) -> float:
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def beside(x: np.ndarray, y: np.ndarray, family: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([y, x.T[1:]]).tofile(file := Path(folder, "columns"))
        peer, count, *theirs = map(float, rscript(R_TIMING, file, len(y), family).split())
    fresh = partial(Shrinkage, LAWS[family], "lasso", x, y, np.ones(len(y)), np.zeros(len(y)))
    seconds, problem, last = least_time(lambda: fresh().path()), fresh(), int(count) - 1
    path = problem.path()
    both = np.array([path.beta[last], theirs])
    ours, wanted = problem.mean_deviance(both) / 2 + path.lambdas[last] * np.abs(both) @ problem.sds
    if not wanted * 0.99 < ours <= wanted * (1 + 1e-7):
        raise RuntimeError(f"the objectives differ: {ours!r} and {wanted!r}")
    return against(seconds, peer, "glmnet")


def measure(scale: float) -> Iterator[tuple[str, str]]:
    n, p = max(round(500 * scale), 50), max(round(5_000 * scale), 500)
    x, responses = study(n, p)
    for family, y in responses.items():
        yield f"A lasso path on {n:,} × {p:,}, `noise {LAWS[family].name}`", beside(x, y, family)
    session = lapdsl.Session({"y": responses["gaussian"], **{f"x{j}": x[:, j] for j in range(1, p + 1)}})
    for law in ("auto", "normal", "laplace"):
        for options in ("penalty=lasso lambda=0.1", "penalty=lasso", "penalty=ridge"):
            seconds = least_time(partial(session.run, f"noise {law}; fit y ~ . {options}"), 1)
            yield f"The same table, `noise {law}; fit y ~ . {options}`", f"{seconds:.3g} s"


if __name__ == "__main__":
    for what, figure in measure(float(sys.argv[1]) if sys.argv[1:] else 1.0):
        print(f"| {what} | {figure} |", flush=True)
