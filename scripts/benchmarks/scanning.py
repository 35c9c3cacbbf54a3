"""Scans from file to file through the command line, beside R's quantreg and limma.

Usage: python scripts/benchmarks/scanning.py [SCALE [moderated]]

The model has 6 columns, of which one is tested. Every time is that of a whole process, start-up included, except for
quantreg's, which leaves out R's start-up. R's loops, and the plain install beside them, run on part of the sites and
are scaled up. Our statistics must agree with R's. Matrices are kept in a temporary folder, for the next run.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

SAMPLES = 200
FOLDER = Path(tempfile.gettempdir(), "lapdsl-benchmark-matrices")
MODEL = "~ age + sex + bmi + purity + smoker drop=smoker id=sample"
LAPLACE = "noise laplace trust=true"  # whose statistic is the one that R's loop makes
AMENDED = "noise p=53.41 q=0.0314 trust=true"
KEYS = ("response", "n", "term", "estimate", "se", "lower", "upper", "df", "statistic")
UNSET = ("LAPDSL_FAST", "PYTHONDONTWRITEBYTECODE")  # as in an ordinary install

OURS = """
import atexit, resource, sys
if sys.argv.pop(1) == "plain":
    sys.modules["numba"] = sys.modules["pyarrow"] = None
def peak():
    try:  # on Linux, ru_maxrss would start from the parent's peak
        return 1024 * next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
atexit.register(lambda: print(peak()))
from lapdsl.cli import main
sys.exit(main())
"""
THEIRS = """
a <- commandArgs(TRUE); suppressMessages({library(quantreg); library(data.table)}); options(warn = -1)
cat(system.time({
  s <- read.csv(a[1]); b <- as.matrix(fread(a[2]), rownames = 1)[, s$sample]
  X <- model.matrix(~ age + sex + bmi + purity + smoker, s); X0 <- X[, -6]
  %s
  fwrite(data.frame(response = rownames(b), statistic, p, fdr = p.adjust(p, "BH")), a[3])
})[["elapsed"]])
"""
R_LR = """
loss <- function(X, y) sum(abs(rq.fit.br(X, y)$residuals))
statistic <- apply(b, 1, function(y) 2 * (nrow(X) - 6) * (loss(X0, y) / loss(X, y) - 1))
p <- pf(statistic, 1, nrow(X) - 6, lower.tail = FALSE)
"""
R_RANK = """
tests <- apply(b, 1, function(y) { s$y <- y
  large <- rq(y ~ age + sex + bmi + purity + smoker, data = s); small <- rq(y ~ age + sex + bmi + purity, data = s)
  unlist(anova(large, small, test = "rank", score = "wilcoxon")$table[c("Tn", "pvalue")]) })
statistic <- tests[1, ]; p <- tests[2, ]
"""
LIMMA = """
a <- commandArgs(TRUE); suppressMessages({library(data.table); library(limma)}); setDTthreads(0)
s <- read.csv(a[1]); b <- as.matrix(fread(a[2]), rownames = 1)
if (!identical(colnames(b), s$sample)) b <- b[, s$sample]
fit <- eBayes(lmFit(b, model.matrix(~ age + sex + bmi + purity + smoker, s))[, 6])
fwrite(topTable(fit, 1, number = Inf, sort.by = "none", confint = TRUE), a[3], row.names = TRUE)
"""
ARROW = "import sys, pyarrow.csv; pyarrow.csv.read_csv(sys.argv[1])"


class Run(NamedTuple):
    seconds: float
    statistics: np.ndarray
    peak: float = 0.0
    cpu: float = 0.0


def samples() -> Path:
    rng, path = np.random.default_rng(1), FOLDER / "samples.csv"
    rows = [
        f"S{i},{rng.uniform(20, 80):.1f},{rng.choice(['f', 'm'])},{rng.normal(26, 4):.2f},{rng.uniform(80, 99):.1f},"
        f"{rng.choice(['no', 'yes'])}\n"
        for i in range(SAMPLES)
    ]
    FOLDER.mkdir(exist_ok=True)
    path.write_text("".join(["sample,age,sex,bmi,purity,smoker\n", *rows]))
    return path


def matrix(sites: int) -> Path:
    """Proportions to 5 decimals with Laplace noise of p = 53.41. A smaller matrix is the top of a larger one."""
    path = FOLDER / f"betas-{sites}x{SAMPLES}.csv"
    if path.exists():
        return path
    rng, draft = np.random.default_rng(2), path.with_suffix(".part")
    cells = np.frombuffer("".join(f",0.{i:05}" for i in range(100_000)).encode(), np.uint64)
    with draft.open("wb") as file:
        file.write(",".join(["site", *(f"S{i}" for i in range(SAMPLES))]).encode() + b"\n")
        for start in range(0, sites, 5000):
            values = rng.uniform(0.2, 0.8, (5000, 1)) + rng.laplace(0, 1 / 53.41, (5000, SAMPLES))
            rows = cells[np.clip(values * 1e5, 1, 99_999).astype(int)][: sites - start]
            file.writelines(b"cg%08d%b\n" % (site, row.tobytes()) for site, row in enumerate(rows, start))
    return draft.replace(path)


def statistics_in(path: Path, column: int) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=column, ndmin=1)


def timed(*command: object) -> tuple[float, float, str]:
    """A process's seconds on the clock and of CPU, and what it printed."""
    environment = {key: value for key, value in os.environ.items() if key not in UNSET}
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=True, env=environment
    ).stdout
    return time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, printed


def ours(sites: int, test: str, law: str = LAPLACE, install: str = "fast", times: int = 1) -> Run:
    """The best of some runs."""
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "sites.csv")
        script = f'{law}; scan "{matrix(sites)}" {MODEL} test={test} to="{output}"'
        for _ in range(times):
            seconds, cpu, printed = timed(sys.executable, "-c", OURS, install, "-d", samples(), "-e", script)
            runs.append((seconds, cpu, float(printed.split()[-1])))
        statistics = statistics_in(output, KEYS.index("statistic"))
    if len(statistics) != sites:
        raise RuntimeError(f"the scan wrote {len(statistics)} sites of {sites}")
    return Run(min(runs)[0], statistics, max(run[2] for run in runs), min(run[1] for run in runs))


def theirs(sites: int, code: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        script, output = Path(folder, "scan.R"), Path(folder, "sites.csv")
        script.write_text(THEIRS % code)
        command = ["Rscript", script, samples(), matrix(sites), output]
        seconds = float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
        return Run(seconds, statistics_in(output, 1))


def check(what: str, first: Run, second: Run, tolerance: float) -> None:
    count = min(len(first.statistics), len(second.statistics))
    gap = np.abs(first.statistics[:count] - second.statistics[:count]) / (1 + second.statistics[:count])
    if not gap.max() <= tolerance:
        raise RuntimeError(f"{what} differ by up to {gap.max():.2g}")


def beside_limma(sites: int, times: int = 3) -> list[tuple[str, str]]:
    """limma's user reads and writes with data.table, on every core."""
    size, path = f"{sites:,} sites × {SAMPLES} samples", matrix(sites)
    learned, normal = (ours(sites, "moderated", law, times=times) for law in ("noise auto", "noise normal"))
    plain = ours(sites, "moderated", "noise auto", "plain")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "sites.csv")
        limma, limma_cpu, _ = min(timed("Rscript", "-e", LIMMA, samples(), path, output) for _ in range(times))
        check("our moderated F and limma's", normal, Run(limma, statistics_in(output, 5) ** 2), 1e-6)
    check("the two installs' moderated statistics", plain, learned, 1e-3)
    arrow, arrow_cpu, _ = min(timed(sys.executable, "-c", ARROW, path) for _ in range(times))

    def against(run: Run) -> str:
        return f"{run.seconds:.2f} s ({run.cpu:.1f} s of CPU), {limma / run.seconds:.2f} times as fast as limma"

    figure = (
        f"{against(learned)}; peak memory "
        f"{learned.peak / 1e6:.0f} MB; {learned.seconds / arrow:.2f} "
        f"times the {arrow:.2f} s ({arrow_cpu:.1f} s of CPU) of pyarrow's reading alone"
    )
    return [
        (f"R's `fread`, limma and `fwrite`, {size}", f"{limma:.2f} s ({limma_cpu:.1f} s of CPU)"),
        (f"`scan`, {size}, file to file", figure),
        ("The same under `noise normal`, which is limma's test", against(normal)),
        ("The same under the default law, in a plain install", f"{against(plain)}; {plain.peak / 1e6:.0f} MB"),
    ]


def with_gaps(sites: int, n: int = 1000, covariates: int = 30) -> list[tuple[str, str]]:
    rng, names = np.random.default_rng(3), [f"S{i}" for i in range(n)]
    columns = np.column_stack([rng.normal(size=(n, covariates)).round(3), np.arange(n) % 2])
    cells = np.frombuffer(("".join(f",0.{i:05}" for i in range(100_000)) + ",NA     ").encode(), np.uint64)
    values = np.clip(1e5 * (rng.uniform(0.2, 0.8, (sites, 1)) + rng.laplace(0, 0.02, (sites, n))), 1, 99_999).astype(
        int
    )
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        sheet, path = Path(folder, "samples.csv"), Path(folder, "betas.csv")
        header = ",".join(["sample", *(f"x{j}" for j in range(covariates)), "group"])
        sheet.write_text(
            "\n".join([header, *(",".join(map(str, [name, *row])) for name, row in zip(names, columns, strict=True))])
        )
        script = f'scan "{path}" ~ . drop=group id=sample to="{Path(folder, "sites.csv")}"'
        for missing in (0.0, 0.05):
            rows = cells[np.where(rng.random(values.shape) < missing, -1, values)]
            lines = (b"cg%d%b\n" % (site, row.tobytes().replace(b" ", b"")) for site, row in enumerate(rows))
            path.write_bytes(",".join(["site", *names]).encode() + b"\n" + b"".join(lines))
            runs[missing] = min(timed(sys.executable, "-c", OURS, "fast", "-d", sheet, "-e", script) for _ in range(2))
    (whole, whole_cpu, _), (gapped, gapped_cpu, _) = runs.values()
    figure = (
        f"{gapped:.1f} s ({gapped_cpu:.1f} s of CPU), {gapped / whole:.2f} times the {whole:.1f} s "
        f"({whole_cpu:.1f} s of CPU) with none missing"
    )
    return [(f"`scan`, {sites:,} sites × {n:,} samples, {covariates} covariates, 5 % missing", figure)]


def moderated(scale: float = 1.0) -> list[tuple[str, str]]:
    return [*beside_limma(max(round(450_000 * scale), 1000)), *with_gaps(max(round(50_000 * scale), 1000))]


def measure(scale: float = 1.0) -> list[tuple[str, str]]:
    sites = max(round(100_000 * scale), 1000)
    tenth, size = sites // 10, f"{sites:,} sites × {SAMPLES} samples"
    samples()
    cases = {"lr": ("lr",), "pooled": ("pooled",), "amended": ("lr", AMENDED), "rank": ("rank",)}
    for case in cases.values():  # fills Numba's cache
        ours(max(tenth, 5000), *case)
    fast = {name: ours(sites, *case, times=3) for name, case in cases.items()}
    plain = {name: ours(tenth, *case, install="plain") for name, case in cases.items()}
    start_up = ours(10, "lr", install="plain", times=3).seconds
    plain_seconds = {name: start_up + 10 * (run.seconds - start_up) for name, run in plain.items()}
    if tenth < 30_000:  # few sites are shuffled several times each, which would not scale
        plain_seconds["pooled"] = start_up + (ours(3 * tenth, "pooled", install="plain").seconds - start_up) * 10 / 3
    for name in cases:
        check(f"the two installs' statistics for {name}", plain[name], fast[name], 1e-6)

    measured = moderated(scale)

    def against_r(name: str, code: str, peer: str, tolerance: float) -> None:
        r = theirs(tenth, code)
        check(f"our {name} statistics and R's", fast[name], r, tolerance)
        seconds, ratio = 10 * r.seconds, 10 * r.seconds / fast[name].seconds
        figure = (
            f"{fast[name].seconds:.2f} s against {seconds:.0f} s for {peer} (on a tenth, scaled): "
            f"{ratio:.1f} times as fast; plain install "
            f"{plain_seconds[name]:.1f} s (on a tenth, scaled), {seconds / plain_seconds[name]:.1f} times as fast"
        )
        measured.append((f"`scan test={name}`, {size}, file to file", figure))

    def against_lr(name: str, what: str, share: str) -> None:
        ratio = fast[name].seconds / fast["lr"].seconds
        figure = (
            f"{fast[name].seconds:.2f} s, {ratio:.2f} times the `lr` scan; "
            f"plain install {plain_seconds[name]:.1f} s (on {share}, scaled), "
            f"{plain_seconds[name] / plain_seconds['lr']:.2f} times its own"
        )
        measured.append((what, figure))

    against_r("lr", R_LR, "R's `fread` and `rq.fit.br` twice a site", 1e-6)
    against_lr("pooled", "The same with `test=pooled`", "three tenths")
    against_lr("amended", "The same with `test=lr` and p = 53.41, q = 0.0314", "a tenth")
    against_r("rank", R_RANK, 'R\'s `rq` and `anova(test="rank")`', 1e-2)  # with ties, R goes by row order

    many = round(4.5 * sites)
    small, large = ours(many // 10, "pooled", times=2), ours(many, "pooled", times=2)
    ratio = large.seconds / small.seconds
    figure = (
        f"peak memory {large.peak / 1e6:.0f} MB, against "
        f"{small.peak / 1e6:.0f} MB for a tenth of the sites; {large.seconds:.1f} s, {ratio:.1f} times their "
        f"{small.seconds:.2f} s"
    )
    return [*measured, (f"`scan test=pooled`, {many:,} sites × {SAMPLES} samples", figure)]


if __name__ == "__main__":
    for what, figure in (moderated if "moderated" in sys.argv else measure)(*map(float, sys.argv[1:2])):
        print(f"{what}: {figure}")
