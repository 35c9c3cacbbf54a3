"""Coverage and level after `missing=impute`, beside dropping the rows, and beside mice where R has it."""

import shutil
import subprocess
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

import lapdsl
from lapdsl.arrays import Floats

from .report import Report, Target
from .studies import ERRORS, stream

RUNS, COPIES = 500, 10
_MICE = """
suppressMessages(library(mice))
d <- read.table("stdin", col.names = c("run", "y", "x", "z", "a", "b"), na.strings = "nan")
cat(mean(sapply(split(d[-1], d$run), function(one) {
  ends <- summary(pool(with(mice(one, m = 10, printFlag = FALSE), lm(y ~ x + z + a + b))), conf.int = TRUE)[2, 7:8]
  ends[1] < 1 && 1 < ends[2]
})))
"""


def studies(rng: Generator, n: int, errors: str, runs: int) -> Iterator[dict[str, Floats]]:
    """y = x + z/2 + error, whatever a and b. A third of x goes missing, mostly where y is high; a tenth of z too."""
    for _ in range(runs):
        x, g = rng.normal(size=n), np.arange(n) % 3
        z = 0.5 * x + rng.normal(size=n)
        y = x + 0.5 * z + ERRORS[errors](rng, (1, n))[0]
        x[rng.uniform(size=n) < 1 / (1 + np.exp(1 - y))] = np.nan
        z[rng.uniform(size=n) < 0.1] = np.nan
        yield {"y": y, "x": x, "z": z, "a": 1.0 * (g == 1), "b": 1.0 * (g == 2)}


def _covers(result: lapdsl.Result) -> bool:
    return bool(result.rows[1]["lower"] < 1 < result.rows[1]["upper"])


def _mice_covers(data: list[dict[str, Floats]]) -> str:
    rows = (np.column_stack([np.full(len(one["y"]), run), *one.values()]) for run, one in enumerate(data))
    text = "".join(" ".join(map(repr, row)) + "\n" for table in rows for row in table.tolist())
    theirs = subprocess.run(["Rscript", "-e", _MICE], input=text, capture_output=True, text=True, check=True)
    return f"{float(theirs.stdout):.3f}"


def imputation(report: Report) -> None:
    labels = ("law", "n", "covered: rows dropped", "imputed", "by mice", "level on 2 df", "met")
    report.table("Imputation: 95 % intervals should cover at least 0.93", *labels)
    runs = report.runs(RUNS)
    for law, errors, n in (("normal", "normal", 50), ("normal", "normal", 300), ("laplace", "Laplace", 300)):
        data, found = list(studies(stream("imputation", law, n), n, errors, runs)), []
        fit = "fit y ~ x + z + a + b"
        for seed, one in enumerate(data):
            imputing = f"{fit} missing=impute draws={COPIES} seed={seed}"
            script = f"noise {law}; {fit}; confint; {imputing}; confint; compare ~ x + z"
            *_, dropped, _, imputed, tested = lapdsl.run(script, one)
            found.append((_covers(dropped), _covers(imputed), tested.rows[-1]["p_value"] < 0.05))
        dropping, covered, level = np.mean(found, axis=0)
        theirs = _mice_covers(data) if law == "normal" and shutil.which("Rscript") else ""
        met = report.verdict(Target(low=0.93).met(covered, n, runs))
        report.line(f"`{law}`", n, f"{dropping:.3f}", f"{covered:.3f}", theirs, f"{level:.3f}", met)


SECTIONS = {"imputation": imputation}
