"""Start-up, single fits, the permutation test and the jackknife, beside quantreg, MASS and statsmodels.

Both sides get the same numbers, and their losses must agree. Each timing is the best of several.
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import lapdsl
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.simplex.exact import solve
from lapdsl.solvers.simplex.quantile import fit_quantile
from lapdsl.solvers.simplex.vertex import Problem

Figures = list[tuple[str, str]]

R_START = """
suppressMessages(library(quantreg)); d <- read.csv(commandArgs(TRUE)[1])
loss <- sapply(c(y ~ 1, y ~ treatment), function(f) sum(abs(resid(suppressWarnings(rq(f, data = d))))))
D <- 2 * 53.41 * (loss[1] - loss[2]); cat(D, pchisq(D, 1, lower.tail = FALSE))
"""
R_PRELUDE = """
suppressMessages(library(quantreg)); options(warn = -1); a <- commandArgs(TRUE)
load <- function(path, n) matrix(readBin(path, "double", file.size(path) / 8), n)
X <- load(a[1], as.integer(a[3])); Y <- load(a[2], nrow(X))
best <- function(f, times) { t <- Inf; for (i in 1:times) t <- min(t, system.time(v <- f())[["elapsed"]]); cat(t, sprintf("%.15g", v)) }
"""  # noqa: E501
R_FITS = "best(function() { s <- 0; for (i in 1:ncol(Y)) s <- s + sum(abs(rq.fit.br(X, Y[, i])$residuals)); s }, 5)"
R_LARGE = 'best(function() sum(abs(Y - X %*% rq.fit(X, Y[, 1], method = "pfn")$coefficients)), 3)'
R_ROBUST = """
suppressMessages({library(MASS); library(sandwich)}); y <- Y[, 1]; Z <- X[, -1]
best(function() { fit <- rlm(y ~ Z); sqrt(diag(vcovHC(fit, type = "HC0")))[ncol(X)] }, 1)
"""
R_FACTOR = """
g <- as.integer(X[, 1]); x <- X[, 2]; y <- Y[, 1]; n <- length(y); m <- max(g) + 1L
sparse <- function() new("matrix.csr", ra = c(rbind(1, x)), ja = c(rbind(g, m)), ia = 2L * 0:n + 1L, dimension = c(n, m))
best(function() { for (i in 1:20) r <- rq.fit.sfn(sparse(), y)$residuals; sum(abs(r)) }, 5)
"""  # noqa: E501
R_SHUFFLES = """
y <- Y[, 1]; m <- ncol(X); z <- resid(lm.fit(X[, -m], X[, m])); loss <- function(X) sum(abs(rq.fit.br(X, y)$residuals))
best(function() { seen <- loss(X); hits <- 0
  for (i in 1:9999) { X[, m] <- sample(z); hits <- hits + (loss(X) <= seen) }; (1 + hits) / 10000 }, 3)
"""


def best(work: Callable[[], float], times: int = 5) -> tuple[float, float]:
    """The least time that `work` takes, and what it returns."""
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), value


def in_r(code: str, x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("x", "y", "run.R")]
        x.T.tofile(paths[0])
        y.tofile(paths[1])
        paths[2].write_text(R_PRELUDE + code)
        seconds, value = map(float, output(["Rscript", paths[2], *paths[:2], str(len(x))]).split())
    return seconds, value


def output(command: list) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@contextmanager
def install(kind: str) -> Iterator[None]:
    os.environ["LAPDSL_FAST"] = "1" if kind == "fast" else "0"
    try:
        yield
    finally:
        del os.environ["LAPDSL_FAST"]


def against(ours: float, theirs: float, peer: str) -> str:
    def shown(seconds: float) -> str:
        return f"{seconds * 1e6:.3g} µs" if seconds < 1e-3 else f"{seconds:.3g} s"

    ratio = f"{theirs / ours:.1f}" if theirs >= ours else f"{theirs / ours:.2g}"
    return f"{shown(ours)} against {shown(theirs)} for {peer}: {ratio} times as fast"


def agree(ours: float, theirs: float, tolerance: float = 1e-9) -> None:
    if abs(ours / theirs - 1) > tolerance:
        raise RuntimeError(f"the answers differ: {ours!r} and {theirs!r}")


def problem(n: int, m: int, responses: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(1)
    x = np.asfortranarray(np.column_stack([np.ones(n), rng.normal(size=(n, m - 1))]))
    return x, x[:, :-1].sum(axis=1) + 0.1 * x[:, -1] + rng.laplace(size=(responses, n))


def start_up() -> Figures:
    package = Path(lapdsl.__file__).parent
    compileall.compile_dir(package, quiet=1)  # as an install does
    data = package / "data" / "sets" / "sim1.csv"
    ours = [Path(sys.executable).with_name("lapdsl"), "-d", data, "-e"]
    script = "noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1"
    seconds, _ = best(lambda: len(output([*ours, script])), 11)
    theirs, d_gen = best(lambda: float(output(["Rscript", "-e", R_START.strip(), data]).split()[0]), 11)
    plain = output([*ours, script.replace("0.0314", "0"), "--format", "json"]).splitlines()[-1]
    agree(json.loads(plain)["rows"][-1]["statistic"], d_gen, 1e-6)
    return [("The README's command, start to exit", against(seconds, theirs, "Rscript with quantreg"))]


def small_fits() -> Figures:
    from statsmodels.regression.quantile_regression import QuantReg

    x, y = problem(200, 6, 2000)
    theirs, loss = in_r(R_FITS, x, y)
    design = Design.of(x)
    rows = [Problem.quantile(design.q, row[None]) for row in y]
    ways = {
        "fast, one call a fit": lambda: sum(solve(row).loss[0] for row in rows),
        "fast, in batches": lambda: fit_quantile(design, y).deviance.sum(),
        "fast, preparing each design": lambda: sum(fit_quantile(Design.of(x), row[None]).deviance[0] for row in y),
        "plain, in batches": lambda: fit_quantile(design, y).deviance.sum(),
    }
    figures, times = [], {}
    for way, work in ways.items():
        with install(way.partition(",")[0]):
            times[way], total = best(work)
        agree(total, loss)
        figures.append((f"One Laplace fit, 200 × 6: {way}", against(times[way] / 2000, theirs / 2000, "rq.fit.br")))
    with warnings.catch_warnings(action="ignore"):
        seconds, total = best(lambda: sum(np.abs(QuantReg(row, x).fit().resid).sum() for row in y[:100]), 2)
    agree(total, fit_quantile(design, y[:100]).deviance.sum(), 1e-5)  # it reweights, and stops short
    ours = times["fast, one call a fit"] / 2000
    return [*figures, ("The same, fast, one call a fit", against(ours, seconds / 100, "statsmodels' QuantReg"))]


def session_of(x: np.ndarray, y: np.ndarray) -> lapdsl.Session:
    return lapdsl.Session({"y": y[0], **{f"x{j}": x[:, j] for j in range(1, x.shape[1])}})


def permutation() -> Figures:
    x, y = problem(200, 6, 1)
    theirs, p_value = in_r(R_SHUFFLES, x, y)
    session, figures = session_of(x, y), []
    script = "noise laplace; fit y ~ .; compare . ~ . - x5 test=permutation draws=9999"
    for kind in ("fast", "plain"):
        with install(kind):
            seconds, ours = best(lambda: session.run(script)[-1].rows[-1]["p_value"])
        agree(ours, p_value, 6 / np.sqrt(9999 * p_value))
        figures.append((f"Permutation test, 9,999 draws, 200 × 6: {kind}", against(seconds, theirs, "an R loop")))
    return figures


def large_fit(n: int) -> Figures:
    x, y = problem(n, 10, 1)
    theirs, loss = in_r(R_LARGE, x, y)
    session, figures = session_of(x, y), []
    for kind in ("fast", "plain"):
        with install(kind):
            seconds, ours = best(
                lambda: session.run("noise laplace p=0.5 trust=true; fit y ~ .")[-1].info["deviance"], 3
            )
        agree(ours, loss, 1e-7)
        figures.append((f"The `fit` statement, {n:,} × 10: {kind}", against(seconds, theirs, "quantreg's pfn")))
    return figures


def starting_law(n: int) -> Figures:
    """Huber's loss is not ours, so the standard errors agree only roughly. HC0 is sandwich's quickest."""
    x, y = problem(n, 10, 1)
    theirs, se = in_r(R_ROBUST, x, y)
    session = session_of(x, y)
    with install("plain"):
        seconds, ours = best(lambda: session.run("fit y ~ .")[-1].rows[-1]["se"], 3)
    agree(ours, se, 0.2)
    return [(f"`fit` under `noise auto`, {n:,} × 10: plain", against(seconds, theirs, "rlm with vcovHC"))]


def factor_loss(group: np.ndarray, x: np.ndarray, y: np.ndarray) -> float:
    """The least Σ|r| by HiGHS, from the dual: the greatest y'a with |a| <= 1 that is orthogonal to the design."""
    from scipy import optimize, sparse

    rows = sparse.vstack([sparse.coo_array((np.ones(len(y)), (group, np.arange(len(y))))), sparse.coo_array(x[None])])
    return -optimize.linprog(-y, A_eq=rows, b_eq=np.zeros(rows.shape[0]), bounds=(-1, 1)).fun


def large_factor(even: bool, levels: int = 1_000, n: int = 3_000) -> Figures:
    """Levels of unequal sizes have many optimal fits, of which `fit` goes on to find the central one."""
    rng = np.random.default_rng(1)
    group = rng.permutation(np.arange(n) % levels if even else np.r_[:levels, rng.integers(levels, size=n - levels)])
    x = rng.normal(size=n)
    y = rng.normal(size=levels)[group] + x + rng.laplace(size=n)
    theirs, loss = in_r(R_FACTOR, np.column_stack([group + 1.0, x]), y)
    exact = factor_loss(group, x, y)
    agree(loss, exact, 1e-6)  # an interior-point method stops short
    session = lapdsl.Session({"y": y, "x": x, "g": [f"g{level}" for level in group]})
    design = Design.of(np.column_stack([np.ones(n), group[:, None] == np.arange(1, levels), x]))
    ways = {
        "the `fit` statement": lambda: session.run("noise laplace p=0.5 trust=true; fit y ~ g + x")[-1].info[
            "deviance"
        ],
        "the solve alone": lambda: fit_quantile(design, y[None]).deviance[0],
    }
    figures, sizes = [], "equal" if even else "unequal"
    for way, work in ways.items():
        with install("plain"):
            seconds, ours = best(work)
        agree(ours, exact)
        what = f"A factor of {levels:,} {sizes} levels and a covariate, {n:,} rows, plain: {way}"
        figures.append((what, against(seconds, theirs / 20, "quantreg's sfn")))
    return figures


def jackknife(n: int = 10_000) -> Figures:
    """Checked against the closed form: leaving out row i moves beta by -(X'X)⁻¹ x_i r_i / (1 - h_i)."""
    times = []
    for rows in (n, 10 * n):
        x, y = problem(rows, 6, 1)
        session = session_of(x, y)
        session.run("noise normal; fit y ~ .")
        seconds, se = best(lambda session=session: session.run("summary se=jackknife")[-1].rows[-1]["se"], 3)
        inverse = np.linalg.pinv(x)
        moves = inverse[-1] * (y[0] - x @ (inverse @ y[0])) / (1 - np.einsum("ij,ji->i", x, inverse))
        agree(se, np.sqrt((rows - 1) * moves.var()))
        times.append(seconds)
    growth = times[1] / times[0]
    figure = f"{times[1]:.3g} s, {growth:.1f} times the {times[0]:.3g} s of {n:,} rows"
    return [(f"`summary se=jackknife` under `noise normal`, {10 * n:,} × 6", figure)]


def measure(scale: float = 1.0) -> Figures:
    many = max(30_000, round(1_000_000 * scale))
    figures = [*start_up(), *small_fits(), *permutation(), *starting_law(many), *large_fit(many)]
    return [*figures, *large_factor(even=True), *large_factor(even=False), *jackknife()]


if __name__ == "__main__":
    for what, figure in measure(*map(float, sys.argv[1:2])):
        print(f"{what}: {figure}")
