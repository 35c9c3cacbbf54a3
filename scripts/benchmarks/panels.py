"""A scan of many outcomes against many exposures, beside loops in R; and how its memory grows.

Usage: python scripts/benchmarks/panels.py [SCALE]

Both sides start from a table in memory, and end with every estimate, P and FDR. Times are of the processor, over all
threads. Under `noise normal` and for the logistic models, the P values must agree. Every outcome depends on a tenth of
the exposures.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from fitting import against, agree
from mixed import Table, rscript

import lapdsl

ROWS = 500
R_LOOPS = """
a <- commandArgs(TRUE); d <- read.csv(a[1])
ys <- grep("^y", names(d), value = TRUE); xs <- grep("^x", names(d), value = TRUE)
if (a[2] == "mlm") d$all <- as.matrix(d[ys])
model <- function(y, x) reformulate(c("age", "sex", x), y)
loops <- list(
  lm = function() sapply(ys, function(y) sapply(xs, function(x) coef(summary(lm(model(y, x), d)))[x, 4])),
  mlm = function() t(sapply(xs, function(x) {
    fit <- lm(model("all", x), d)
    se <- sqrt(chol2inv(fit$qr$qr)[4, 4] * colSums(fit$residuals^2) / fit$df.residual)
    2 * pt(-abs(coef(fit)[x, ] / se), fit$df.residual)
  })),
  rlm = function() sapply(ys, function(y) sapply(xs, function(x) {
    2 * pnorm(-abs(coef(summary(MASS::rlm(model(y, x), d)))[x, 3]))
  })),
  glm = function() {
    small <- deviance(glm(model("case", NULL), binomial, d))
    sapply(xs, function(x) pchisq(small - deviance(glm(model("case", x), binomial, d)), 1, lower.tail = FALSE))
  }
)
used <- system.time({ p <- loops[[a[2]]](); fdr <- p.adjust(p, "BH") })
cat(used[["user.self"]] + used[["sys.self"]], sprintf("%.15g", mean(log(p))))
"""


def study(outcomes: int, exposures: int) -> Table:
    rng, rows = np.random.default_rng(1), ROWS
    x, age, sex = rng.normal(size=(exposures, rows)), rng.uniform(20, 80, rows), 1.0 * rng.integers(2, size=rows)
    y = 0.02 * age + 0.3 * x[::10].sum(axis=0) + rng.laplace(size=(outcomes, rows))
    table = {"age": age, "sex": sex, "case": 1.0 * (x[0] + rng.logistic(size=rows) > 0)}
    return table | {f"y{i}": own for i, own in enumerate(y)} | {f"x{i}": own for i, own in enumerate(x)}


def with_gaps(table: Table, share: float) -> Table:
    rng, measured = np.random.default_rng(2), [name for name in table if name[0] in "xy"]
    return table | {name: np.where(rng.random(ROWS) < share, np.nan, table[name]) for name in measured}


def ours(table: Table, law: str, responses: str = "", times: int = 3) -> tuple[float, float]:
    """The least time of several, and the mean of log P."""
    last = {name[0]: name for name in table}
    script, seconds = f"noise {law}; scan [{responses or 'y0:' + last['y']}] ~ age + sex each=[x0:{last['x']}]", []
    for _ in range(times):
        session, start = lapdsl.Session(table), time.process_time()
        rows = session.run(script)[-1].rows
        seconds.append(time.process_time() - start)
    return min(seconds), float(np.log([row["p_value"] for row in rows]).mean())


def theirs(table: Table, loop: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        np.savetxt(path, np.column_stack(list(table.values())), "%.17g", ",", header=",".join(table), comments="")
        seconds, mean = map(float, rscript(R_LOOPS, path, loop).split())
    return seconds, mean


def peak_megabytes(table: Table) -> float:
    tracemalloc.start()
    ours(table, "normal", times=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(scale: float) -> Iterator[tuple[str, str]]:
    outcomes, exposures = 100, max(round(100 * scale), 10)
    table, size = study(outcomes, exposures), f"{outcomes} outcomes × {exposures} exposures on {ROWS} rows"
    (seconds, found), (by_loop, expected) = ours(table, "normal"), theirs(table, "lm")
    agree(found, expected, 1e-9)
    yield f"{size}, `noise normal`", against(seconds, by_loop, "a loop over `lm`")
    together, expected = theirs(table, "mlm")
    agree(found, expected, 1e-9)
    yield "The same", against(seconds, together, "`lm` of all the outcomes at once, with P by hand")
    gapped = with_gaps(table, 0.02)
    figure = against(ours(gapped, "normal")[0], by_loop, "the loop over `lm` without gaps")
    yield "The same, with 2 % of each outcome and exposure missing", figure
    seconds = ours(table, "auto", times=2)[0]
    yield "The first under the default law", against(seconds, by_loop, "the loop over `lm`")
    robust = theirs(study(outcomes // 10, exposures), "rlm")[0] * 10
    yield "The same", against(seconds, robust, "a loop over `rlm`, scaled up from a tenth")

    table = study(1, 5 * exposures)
    (seconds, found), (peer, expected) = ours(table, "binomial trust=true", "case", 2), theirs(table, "glm")
    agree(found, expected, 1e-6)
    yield f"One binary outcome × {5 * exposures:,} exposures", against(seconds, peer, "a loop over `glm`")

    few, many = (peak_megabytes(study(outcomes, count)) for count in (exposures, 4 * exposures))
    each = 1e6 * (many - few) / (3 * outcomes * exposures)
    yield f"From {exposures} exposures to {4 * exposures}", f"{few:.0f} MB to {many:.0f} MB, or {each:,.0f} bytes a row"


if __name__ == "__main__":
    for what, figure in measure(float(sys.argv[1]) if sys.argv[1:] else 1.0):
        print(f"| {what} | {figure} |", flush=True)
