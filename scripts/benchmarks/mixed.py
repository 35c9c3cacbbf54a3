"""`fit` and `drop1` with groups, beside lmerTest; and how they grow with the number of groups.

Usage: python scripts/benchmarks/mixed.py [SCALE]

Both sides start from a table in memory, and their F must agree. Times are by the clock, and the best of several. R has
`calc.derivs = FALSE`, which lme4 advises for speed. InstEval comes from lme4 at each run.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from fitting import against, agree

import lapdsl

Table = dict[str, np.ndarray]

R_TIMING = """
suppressMessages(library(lmerTest)); a <- commandArgs(TRUE); d <- read.csv(a[1], stringsAsFactors = TRUE); t <- Inf
for (i in seq_len(as.integer(a[3]))) {
  used <- system.time(table <- drop1(lmer(as.formula(a[2]), d, control = lmerControl(calc.derivs = FALSE))))
  t <- min(t, used[["elapsed"]])
}
cat(t, sprintf("%.15g", table$`F value`[1]))
"""
R_EXPORT = "write.csv(lme4::InstEval[c('y', 'service', 'dept', 's', 'd')], commandArgs(TRUE), row.names = FALSE)"
INTERCEPTS = "y ~ arm + x + z + (1 | subject)"
SLOPES = "y ~ arm + x + z + (x | subject)"
NESTED = "y ~ arm + x + z + (1 | family) + (1 | subject)"
CROSSED = "y ~ service * factor(dept) + (1 | s) + (1 | d)"  # the model of lme4's own example


def rscript(code: str, *arguments: object) -> str:
    command = ["Rscript", "-e", code.strip(), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def study(subjects: int) -> Table:
    """Five rows for each subject on average, and four subjects in each family."""
    rng, n = np.random.default_rng(1), 5 * subjects
    subject = rng.permutation(np.r_[:subjects, rng.integers(subjects, size=n - subjects)])
    x, z = rng.normal(size=(2, n))
    own, slope, shared = rng.normal(size=(3, subjects))
    y = 0.05 * (subject % 2) + x + own[subject] + 0.3 * slope[subject] * x + 0.5 * shared[subject // 4]
    columns = {"arm": subject % 2, "x": x, "z": z, "subject": subject, "family": subject // 4}
    return {"y": y + rng.laplace(size=n), **columns}


def inst_eval() -> Table:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "InstEval.csv")
        rscript(R_EXPORT, path)
        names, *rows = (line.split(",") for line in path.read_text().replace('"', "").splitlines())
    return dict(zip(names, np.array(rows, float).T, strict=True))


def ours(table: Table, formula: str, law: str = "normal", times: int = 3) -> tuple[float, float]:
    """The least time, and the first term's statistic. Each run has a new session, so that nothing is remembered."""
    seconds = []
    for _ in range(times):
        session, start = lapdsl.Session(table), time.perf_counter()
        statistic = session.run(f"noise {law}; fit {formula}; drop1")[-1].rows[0]["statistic"]
        seconds.append(time.perf_counter() - start)
    return min(seconds), statistic


def theirs(table: Table, formula: str, times: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        np.savetxt(path, np.column_stack(list(table.values())), "%.17g", ",", header=",".join(table), comments="")
        seconds, statistic = map(float, rscript(R_TIMING, path, formula, times).split())
    return seconds, statistic


def beside(table: Table, formula: str, times: int = 2) -> tuple[str, float]:
    """The figure, and lmerTest's time."""
    (seconds, statistic), (peer, expected) = ours(table, formula, times=times + 1), theirs(table, formula, times)
    agree(statistic, expected, 1e-3)
    return against(seconds, peer, "lmerTest"), peer


def peak_memory(table: Table, law: str) -> int:
    tracemalloc.start()
    ours(table, INTERCEPTS, law, times=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(subjects: int, law: str = "normal") -> str:
    few, many = study(subjects), study(10 * subjects)
    longer = ours(many, INTERCEPTS, law)[0] / ours(few, INTERCEPTS, law)[0]
    larger = peak_memory(many, law) / peak_memory(few, law)
    return f"{longer:.1f} times the time and {larger:.1f} times the memory"


def cpu_seconds(table: Table, script: str) -> float:
    """The least of three runs."""
    seconds = []
    for _ in range(3):
        session, start = lapdsl.Session(table), time.process_time()
        session.run(script)
        seconds.append(time.process_time() - start)
    return min(seconds)


def slower(first: tuple[Table, str], second: tuple[Table, str]) -> str:
    before, after = cpu_seconds(*first), cpu_seconds(*second)
    return f"{after / before:.1f} times the time ({before:.2f} s and {after:.2f} s)"


def other_growth() -> Iterator[tuple[str, str]]:
    """With the levels of `spread=`, the size of matched sets, and the df of pairs of means."""
    rng = np.random.default_rng(1)
    x, errors = rng.normal(size=(2, 50_000))
    spreads = [{"y": errors[:4000], "x": x[:4000], "g": np.arange(4000) % levels} for levels in (80, 800)]
    script = "fit y ~ x spread=g; drop1"
    yield "`spread=` on 4,000 rows, from 80 levels to 800", slower(*((table, script) for table in spreads))
    sets = [{"y": 1.0 * (x + errors > 0)[:n], "x": x[:n], "set": np.arange(n) % 10} for n in (5_000, 50_000)]
    script = "noise binomial; fit y ~ x + strata(set); drop1"
    yield "10 matched sets, from 500 rows each to 5,000", slower(*((table, script) for table in sets))
    table = study(400) | {"level": rng.integers(40, size=2000).astype(str)}
    scripts = (f"noise normal; fit y ~ level{groups}; means level pairs=true" for groups in ("", " + (1 | subject)"))
    yield "All pairs of 40 means, with groups against without", slower(*((table, script) for script in scripts))


def measure(scale: float) -> Iterator[tuple[str, str]]:
    subjects = round(20_000 * scale)
    table, size = study(subjects), f"`fit` and `drop1`, {5 * subjects:,} rows in {subjects:,} groups"
    figure, peer = beside(table, INTERCEPTS)
    yield f"{size}, `noise normal`", figure
    yield "The same, `noise laplace`", against(ours(table, INTERCEPTS, "laplace")[0], peer, "lmerTest")
    yield "The same, `noise normal` with correlated slopes", beside(table, SLOPES, 1)[0]
    yield f"The same, `noise normal`, nested in {subjects // 4:,} families", beside(table, NESTED, 1)[0]
    if scale >= 1:
        yield "lme4's InstEval, 73,421 rows in 2,972 × 1,128 crossed groups", beside(inst_eval(), CROSSED, 1)[0]
    for count in (subjects // 10, subjects // 2):
        yield f"From {count:,} groups to {10 * count:,}", growth(count)
        yield "The same, `noise laplace`", growth(count, "laplace")
    yield from other_growth()


if __name__ == "__main__":
    for what, figure in measure(float(sys.argv[1]) if sys.argv[1:] else 1.0):
        print(f"| {what} | {figure} |", flush=True)
