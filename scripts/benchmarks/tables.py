"""`join`, `stack` and `average` on a million rows, beside base R and data.table.

Each side loads the same files in a process of its own, and gives the CPU time of the one step on a single thread: the
best of three, or one run for base R. R's keys are made factors beforehand, as ours are when a file is read. All must
agree on the number of rows and on a sum. Memory is the peak that our step allocates.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

OURS = """
import sys, time, tracemalloc
from lapdsl.interpreter import Interpreter
file, step, total = sys.argv[1:]
session = Interpreter()
def run(text):
    start = time.process_time()
    session.execute(text, lambda *_: None)
    return time.process_time() - start
times = []
for _ in range(3):
    run(f'data "{file}"')
    times.append(run(step))
table = session.state.table
run(f'data "{file}"')
tracemalloc.start()
run(step)
print(len(table), table.columns[total].values.sum(), min(times), tracemalloc.get_traced_memory()[1])
"""
THEIRS = """
library(data.table); setDTthreads(1)
read <- function(file) fread(file, stringsAsFactors = TRUE)
cpu <- function(step) sum(system.time(step)[1:2])
dt <- read("{case.file}"); d <- as.data.frame(dt); cpgs <- paste0("CpG", 1:10)
base <- cpu(a <- {case.base})
fast <- min(replicate(3, {{ dt <- read("{case.file}"); cpu(b <<- {case.fast}) }}))
stopifnot(nrow(a) == nrow(b), all.equal(sum(a${case.total}), sum(b${case.total})))
cat(nrow(a), format(sum(a${case.total}), digits = 15), base, fast)
"""


class Case(NamedTuple):
    name: str
    file: str
    ours: str
    base: str
    fast: str
    total: str  # the column whose sum is compared


def joining(name: str, sheet: str, key: str) -> Case:
    """The sheet's loading is timed on every side, since `join` includes it."""
    base = f'merge(d, as.data.frame(read("{sheet}")), by = "{key}", all.x = TRUE, sort = FALSE)'
    fast = f'dt[read("{sheet}"), mass := i.mass, on = "{key}"]'
    return Case(name, "long.csv", f'join "{sheet}" by={key}', base, fast, "mass")


CASES = (
    joining("`join`, 20 rows to each text key", "birds.csv", "bird"),
    joining("`join`, one row to each numeric key", "wells.csv", "well"),
    Case(
        "`stack` of 10 columns",
        "wide.csv",
        "stack CpG1:CpG10 names=cpg values=meth",
        'reshape(d, varying = cpgs, v.names = "meth", timevar = "cpg", times = cpgs, direction = "long")',
        'melt(dt, measure.vars = cpgs, variable.name = "cpg", value.name = "meth")',
        "meth",
    ),
    Case(
        "`average` of duplicates by two keys",
        "long.csv",
        "average meth by=[bird, cpg]",
        'aggregate(d["meth"], d[c("bird", "cpg")], mean)',
        "dt[, .(meth = mean(meth)), by = .(bird, cpg)]",
        "meth",
    ),
)


def write_files(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(1)

    def write(name: str, **columns: list) -> None:
        lines = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
        (folder / name).write_text("\n".join([",".join(columns), *lines, ""]))

    def values(count: int) -> list[str]:
        return [f"{x:.3f}" for x in rng.random(count).tolist()]

    wells = rng.permutation(rows).tolist()
    birds, cpgs = [f"B{i // 20}" for i in wells], [f"CpG{i % 10}" for i in wells]
    write("long.csv", well=wells, bird=birds, cpg=cpgs, meth=values(rows))
    write("birds.csv", bird=[f"B{i}" for i in rng.permutation(rows // 20)], mass=values(rows // 20))
    write("wells.csv", well=rng.permutation(rows).tolist(), mass=values(rows))
    wide = {f"CpG{j}": values(rows // 10) for j in range(1, 11)}
    write("wide.csv", bird=[f"B{i}" for i in range(rows // 10)], mass=values(rows // 10), **wide)


def figures(command: list[str], folder: Path) -> list[float]:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return list(map(float, done.stdout.split()))


def measure(scale: float = 1.0) -> list[tuple[str, str]]:
    rows, measured = 80 * max(100, round(12_500 * scale)), []
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        whole, quarter = Path(first), Path(second)
        write_files(whole, rows)
        write_files(quarter, rows // 4)
        for case in CASES:
            command = [sys.executable, "-c", OURS, case.file, case.ours, case.total]
            *answer, ours, peak = figures(command, whole)
            *expected, base, fast = figures(["Rscript", "-e", THEIRS.format(case=case)], whole)
            if not np.allclose(answer, expected, rtol=1e-10):
                raise RuntimeError(f"{case.name}: we found {answer}, and R {expected}")
            small_peak = figures(command, quarter)[-1]
            measured.append(
                (
                    f"{case.name}, {rows:,} rows",
                    f"{ours:.3f} s against `{case.base.partition('(')[0]}`'s {base:.2f} s ({base / ours:.1f} times as "
                    f"fast) and data.table's {fast:.3f} s ({fast / ours:.2f} times as fast); {peak / rows:.0f} bytes a "
                    f"row, and {4 * small_peak / rows:.0f} at a quarter of the size",
                )
            )
    return measured


if __name__ == "__main__":
    for what, figure in measure(float(sys.argv[1]) if sys.argv[1:] else 1.0):
        print(f"| {what} | {figure} |")
