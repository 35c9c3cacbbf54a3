"""A sequenced study from its packed Bismark files to a file of every site, beside DSS and edgeR.

Usage: python scripts/benchmarks/sequencing.py [SCALE [genome]]

The study has 3 million sites times SCALE, and 12 samples, each of which lacks a twentieth of the sites. Every time is
that of a whole process, reading and writing included. DSS runs on a twentieth of the sites and edgeR, which is far
slower, on a 500th; what they take beyond their time for 1,000 sites is scaled up. `genome` scans 28 million sites times
SCALE and a tenth of them, and goes on to find and draw the regions, for the memory. Its temporary files take 11 GB.
"""

import gzip
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scanning import OURS, timed

from lapdsl.scan.output.lines import lines

SAMPLES = 12
SCAN = 'scan "{sample}.cov.gz" ~ age + group drop=group to="sites.csv"'
REGIONS = 'plot to="scan.png"\nregions\nsave "regions.bed"\nplot region=1 to="region.png"\ntake top=1'
MOST_ON_CHROMOSOME = 1_000_000
FEWEST, SHARES = 1_000, {"DSS": 20, "edgeR": 500}

# In place of the command line, so that one process tells its seconds, CPU and peak at the end of each of some scripts.
IN_STAGES = OURS.replace(
    "sys.exit(main())",
    """
import os, time
from lapdsl.session import Session
os.chdir(sys.argv[1]); session = Session("samples.csv")
for script in sys.argv[3:]:
    session.run(script)
    print(time.time() - float(sys.argv[2]), time.process_time(), peak())
""",
)
ARROW = """
import sys, pyarrow.csv as csv
for path in sys.argv[1:]:
    csv.read_csv(path, csv.ReadOptions(autogenerate_column_names=True), csv.ParseOptions(delimiter="\\t"))
"""
# data.table reads and joins the files far sooner than bsseq's read.bismark or edgeR's readBismark2DGE.
READ_IN_R = """
setwd(commandArgs(TRUE)); suppressMessages({library(data.table); library(%s)})
s <- read.csv("samples.csv")
rows <- rbindlist(lapply(paste0(s$sample, ".cov.gz"), function(f) fread(cmd = paste("gzip -dc", f))), idcol = "sample")
rows[, site := .GRP, by = .(V1, V2)]; sites <- unique(rows, by = "site")
M <- U <- matrix(0, nrow(sites), nrow(s)); at <- cbind(rows$site, rows$sample); M[at] <- rows$V5; U[at] <- rows$V6
"""
PEERS = {
    "DSS": """
bs <- BSseq(chr = sites$V1, pos = sites$V2, M = M, Cov = M + U, sampleNames = s$sample)
invisible(capture.output(fit <- DMLfit.multiFactor(bs, s, ~ age + group)))
fwrite(as.data.frame(DMLtest.multiFactor(fit, coef = 3)), "theirs.csv")
""",
    "edgeR": """
y <- DGEList(cbind(M, U)[, rep(seq_len(nrow(s)), each = 2) + c(0, nrow(s))], lib.size = rep(colSums(M + U), each = 2))
design <- modelMatrixMeth(model.matrix(~ age + group, s))
fit <- glmFit(estimateDisp(y, design, trend.method = "none"), design)
fwrite(topTags(glmLRT(fit), Inf, sort.by = "none")$table, "theirs.csv")
""",
}


class Run(NamedTuple):
    seconds: float
    cpu: float
    peak: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu:.1f} s of CPU), {self.peak / 1e6:,.0f} MB"


def make_study(folder: Path, sites: int) -> None:
    """Beta-binomial reads, about 20 to a site. The groups differ in one run of 20 sites in every 2,000.

    Only one chromosome is drawn. Each of the others has the same reads, dealt out afresh within each group, so that
    making a genome's files takes little more than packing them.
    """
    rng, group = np.random.default_rng(1), np.arange(SAMPLES) % 2
    folder.mkdir(exist_ok=True)
    sheet = [f"S{i},{rng.integers(20, 80)},{'ab'[group[i]]}\n" for i in range(SAMPLES)]
    (folder / "samples.csv").write_text("".join(["sample,age,group\n", *sheet]))
    size = sites // (chromosomes := -(-sites // MOST_ON_CHROMOSOME))
    bases = np.cumsum(1 + rng.geometric(0.01, size))
    level = np.where(
        rng.random(size) < 0.5, rng.normal(0, 1.2, size), rng.choice((-3, 2.5), size) + rng.normal(size=size)
    )
    precision, effect = (
        1 / rng.lognormal(np.log(0.03), 0.7, size).clip(max=0.7) - 1,
        2.0 * (np.arange(size) % 2000 < 20),
    )
    texts = []
    for own in group:
        mean, reads = 1 / (1 + np.exp(-level - effect * (own - 0.5))), 1 + rng.negative_binomial(6, 0.24, size)
        hits, kept = rng.binomial(reads, rng.beta(mean * precision, (1 - mean) * precision)), rng.random(size) > 0.05
        columns = np.full(size, "CHR", object), bases, bases, 100 * hits / reads, hits, reads - hits
        texts.append(lines("\t", [column[kept] for column in columns]))

    def append(sample: int, source: int, number: int) -> None:
        with (folder / f"S{sample}.cov.gz").open("ab") as file:
            file.write(gzip.compress(texts[source].replace(b"CHR", b"chr%d" % number), 1))

    with ThreadPoolExecutor(4) as threads:
        for number in range(1, chromosomes + 1):
            dealt = np.column_stack([rng.permutation(np.flatnonzero(group == own)) for own in (0, 1)]).ravel()
            list(threads.map(append, range(SAMPLES), dealt, [number] * SAMPLES))


def ours(folder: Path) -> Run:
    """A scan from the command line."""
    (folder / "study.lap").write_text(f'data "samples.csv"\n{SCAN}\n')
    seconds, cpu, printed = timed(sys.executable, "-c", OURS, "fast", folder / "study.lap")
    return Run(seconds, cpu, float(printed.split()[-1]))


def in_stages(folder: Path, *scripts: str) -> list[Run]:
    """From the start of one process to the end of each script."""
    printed = timed(sys.executable, "-c", IN_STAGES, "fast", folder, time.time(), *scripts)[2]
    return [Run(*map(float, line.split())) for line in printed.splitlines()[: len(scripts)]]


def compile_kernel(folder: Path) -> None:
    """The first large scan after an install fills Numba's cache."""
    make_study(folder, 200_000)
    ours(folder)


def theirs(folder: Path, peer: str, sites: int) -> tuple[float, float]:
    """The seconds on the clock and of CPU for so many sites, on the line through those of two smaller studies."""
    sizes, times = (FEWEST, max(sites // SHARES[peer], 3 * FEWEST)), []
    (folder / "peer.R").write_text(READ_IN_R % peer + PEERS[peer])
    for size in sizes:
        make_study(own := folder / f"{peer}-{size}", size)
        times.append(np.array(timed("Rscript", folder / "peer.R", own)[:2]))
    return tuple(times[0] + (times[1] - times[0]) * (sites - sizes[0]) / (sizes[1] - sizes[0]))


def measure(scale: float = 1.0) -> list[tuple[str, str]]:
    sites = max(round(3_000_000 * scale), 20_000)
    with tempfile.TemporaryDirectory() as temporary:
        compile_kernel(Path(temporary, "first"))
        make_study(whole := Path(temporary, "whole"), sites)
        run = ours(whole)
        arrow, arrow_cpu, _ = timed(sys.executable, "-c", ARROW, *whole.glob("*.cov.gz"))
        peers = {peer: theirs(Path(temporary), peer, sites) for peer in PEERS}
    seconds, cpu = min(peers.values())
    theirs_in_words = " and ".join(f"{peer}'s {own[0]:,.0f} s ({own[1]:,.0f} s of CPU)" for peer, own in peers.items())
    figure = (
        f"{run}; {seconds / run.seconds:.1f} times as fast ({cpu / run.cpu:.1f} in CPU) as the faster of "
        f"{theirs_in_words}, both scaled up; {run.seconds / arrow:.1f} times the {arrow:.1f} s ({arrow_cpu:.1f} s of "
        "CPU) of pyarrow's reading alone"
    )
    return [(f"`scan`, {sites:,} sites × {SAMPLES} packed Bismark files, to a file of every site", figure)]


def genome(scale: float = 1.0) -> list[tuple[str, str]]:
    sites = round(28_000_000 * scale)
    with tempfile.TemporaryDirectory() as temporary:
        tenth, whole = Path(temporary, "tenth"), Path(temporary, "whole")
        compile_kernel(Path(temporary, "first"))
        make_study(tenth, sites // 10)
        [small] = in_stages(tenth, SCAN)
        make_study(whole, sites)
        large, further = in_stages(whole, SCAN, REGIONS)
    return [
        (
            f"`scan`, {sites:,} sites × {SAMPLES}",
            f"{large}; {large.seconds / small.seconds:.1f} times a tenth's {small}",
        ),
        ("The same, with `plot`, `regions`, a region's plot and `take`", str(further)),
    ]


if __name__ == "__main__":
    for what, figure in (genome if "genome" in sys.argv else measure)(*map(float, sys.argv[1:2])):
        print(f"{what}: {figure}")
