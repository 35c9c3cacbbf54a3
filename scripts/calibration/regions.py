"""Whether `regions` holds its FDR where noise runs along the genome, and how much it finds, beside DSS's `callDMR`.

A genome has clusters of 40 sites. Each sample's noise is autoregressive along it, and the sites differ in level and
in spread. Regions of 12 sites are planted in some clusters. A region that is found is false if it overlaps none.
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal, special

import lapdsl
from lapdsl.arrays import Floats, Ints

from .report import Report
from .studies import stream

CLUSTER, WIDTH = 40, 12  # sites
MOST_FALSE, LEAST_POWER = 0.1, 0.8

_DSS = """
suppressMessages(library(DSS))
read <- function(name) as.matrix(read.csv(name, row.names = 1))
hits <- read("values.csv"); reads <- read("reads.csv"); groups <- read.csv("samples.csv")
place <- do.call(rbind, strsplit(rownames(hits), ":"))
one <- function(s) data.frame(chr = place[, 1], pos = as.integer(place[, 2]), N = reads[, s], X = hits[, s])
study <- makeBSseqData(lapply(groups$sample, one), groups$sample)
sides <- split(groups$sample, groups$group)
for (smoothing in c(FALSE, TRUE)) {
  capture.output(tested <- DMLtest(study, sides[[1]], sides[[2]], smoothing = smoothing, ncores = 1))
  for (p in c(1e-5, 0.01)) {
    capture.output(found <- suppressWarnings(callDMR(tested, p.threshold = p)))
    cat("found", smoothing, p, paste(found$start, found$end), "\\n")
  }
}
"""


class Design(NamedTuple):
    """A study, on the scale of M values or of log odds. `effect` is in the SDs of a typical site's noise."""

    samples: Mapping[str, list[Any]]
    model: str = "~ group"
    effect: float = 3.0
    correlation: float = 0.6  # of neighbouring sites' noise
    reads: float | Floats | None = None  # each sample's mean coverage; None for measurements
    wider: float | Floats = 1.0  # each sample's noise, as a multiple
    shared: tuple[tuple[str, float], ...] = ()  # the samples at a level of these columns share noise of this SD
    slopes: tuple[tuple[str, float], ...] = ()  # these numbers have an effect of this SD, which runs along the genome
    shape: Callable[[Generator, Floats], Floats] = lambda rng, noise: noise
    missing: float = 0.0
    offsets: float = 0.0  # the SD of a shift that each sample has at all its sites
    hidden: float = 0.0  # the SD of the effect of a number that nobody recorded, such as the share of a cell type


def groups(*sizes: int, **others: list[Any]) -> dict[str, list[Any]]:
    return {"group": [label for label, size in zip("abc", sizes, strict=False) for _ in range(size)], **others}


def _wild_stretches(rng: Generator, noise: Floats) -> Floats:
    """In each cluster, each sample's noise has a scale of its own, which gives it the tails of t on 3 df."""
    scales = rng.chisquare(3, (len(noise) // CLUSTER, noise.shape[1])) ** -0.5
    return noise * np.repeat(scales, CLUSTER, axis=0)


def _variable_stretches(rng: Generator, noise: Floats) -> Floats:
    """In a tenth of the clusters, the second half of the samples are three times as variable."""
    odd = np.repeat(rng.random(len(noise) // CLUSTER) < 0.1, CLUSTER)[:, None]
    return noise * np.where(odd & (np.arange(noise.shape[1]) >= noise.shape[1] / 2), 3.0, 1.0)


def _skewed(rng: Generator, noise: Floats) -> Floats:
    return (np.exp(0.7 * noise - 0.245) - 1) / np.sqrt(np.exp(0.49) - 1)


THREE = Design(groups(3, 3))
COUNTS = THREE._replace(reads=28.0, effect=4.0)
_AGES = [31, 45, 38, 52, 60, 44, 58, 66, 49, 71]
_AGED = Design(groups(5, 5, age=_AGES), "~ age + group drop=group", slopes=(("age", 2.0),))
_FEW_AGED = _AGED._replace(samples=groups(3, 3, age=[31, 45, 58, 52, 66, 40]), slopes=(("age", 1.0),))
_SUBJECTS = [f"p{i // 2}" for i in range(16)]
_PAIRS = [f"p{i % 6}" for i in range(12)]
DESIGNS = {
    "3 against 3": THREE,
    "3 against 3, a smaller effect": THREE._replace(effect=2.0),
    "4 against 4": Design(groups(4, 4)),
    "2 against 2": Design(groups(2, 2), effect=4.0),
    "3 against 3, neighbours correlated 0.9": THREE._replace(correlation=0.9, effect=4.0),
    "3 against 3, a fifth of the values missing": THREE._replace(missing=0.2),
    "3 against 3, wild stretches in single samples": THREE._replace(shape=_wild_stretches),
    "3 against 3, one group more variable in places": THREE._replace(shape=_variable_stretches),
    "3 against 3, samples shifted at all sites": THREE._replace(offsets=0.3),
    "3 against 3, an unrecorded factor": THREE._replace(hidden=0.5),
    "12 against 12, wild stretches": Design(groups(12, 12), effect=1.2, shape=_wild_stretches),
    "4 against 12, the 4 three times as wide": Design(groups(4, 12), effect=6.0, wider=np.repeat([3.0, 1.0], [4, 12])),
    "3 against 9, skewed": Design(groups(3, 9), effect=2.5, shape=_skewed),
    "three groups of 3": Design(groups(3, 3, 3)),
    "5 against 5, confounded with age": _AGED,
    "6 pairs": Design(groups(6, 6, pair=_PAIRS), "~ group strata=pair", 2.0, shared=(("pair", 2.0),)),
    "6 subjects, before and after": Design(groups(6, 6, id=_PAIRS), "~ group + (1 | id)", 2.0, shared=(("id", 2.0),)),
    "4 subjects against 4, twice each": Design(groups(8, 8, id=_SUBJECTS), "~ group + (1 | id)", shared=(("id", 1.0),)),
    "counts, 3 against 3": COUNTS,
    "counts, 3 against 3, 5 reads": COUNTS._replace(reads=5.0, effect=6.0),
    "counts, 3 of 8 reads against 3 of 50": COUNTS._replace(reads=np.repeat([8.0, 50.0], 3), effect=5.0),
    "counts, 3 against 3, with age": _FEW_AGED._replace(reads=28.0, effect=4.0),
    "counts, 5 against 5, confounded with age": _AGED._replace(reads=28.0, effect=4.0),
    "counts, 6 pairs": Design(groups(6, 6, pair=_PAIRS), "~ group strata=pair", reads=28.0, shared=(("pair", 2.0),)),
}  # fmt: skip
TARGETS = ("3 against 3", "4 against 4", "counts, 3 against 3")  # whose power is judged


class Genome(NamedTuple):
    position: Ints
    values: Floats  # (sites, samples): M values, or methylated reads
    reads: Floats | None
    planted: Ints  # the first site of each region

    @classmethod
    def simulated(cls, design: Design, rng: Generator, sites: int, regions: int) -> Genome:
        n, clusters = len(design.samples["group"]), sites // CLUSTER

        def along(count: int, correlation: float = design.correlation) -> Floats:
            shocks = rng.standard_normal((sites + 100, count)) * np.sqrt(1 - correlation**2)
            return signal.lfilter([1.0], [1.0, -correlation], shocks, axis=0)[100:]

        noise = design.shape(rng, along(n)) * design.wider + design.offsets * rng.standard_normal(n)
        noise += design.hidden * along(1, 0.9) * rng.standard_normal(n)
        for name, size in design.shared:
            codes = np.unique(design.samples[name], return_inverse=True)[1]
            noise += size * along(codes.max() + 1)[:, codes]
        for name, size in design.slopes:
            column = np.array(design.samples[name], float)
            noise += size * along(1) * (column - column.mean()) / column.std()
        level, spread = 1.5 * along(1, 0.9), np.exp(0.3 * along(1))
        planted = CLUSTER * rng.choice(clusters, regions, replace=False) + rng.integers(CLUSTER - WIDTH, size=regions)
        effects = np.zeros((sites, 1))
        for first in planted:  # towards the middle, where a proportion has room to move
            effects[first : first + WIDTH] = -design.effect * np.sign(level[first : first + WIDTH].mean())
        values = level + 0.3 * (spread * noise + effects * (np.array(design.samples["group"]) == "b"))
        steps = rng.integers(10, 90, sites) + 5_000 * (np.arange(sites) % CLUSTER == 0)
        if design.reads is None:
            return cls(
                np.cumsum(steps), np.where(rng.random(values.shape) < design.missing, np.nan, values), None, planted
            )
        reads = rng.poisson(design.reads * rng.gamma(5, 1 / 5, values.shape))
        return cls(np.cumsum(steps), rng.binomial(reads, special.expit(values)), reads, planted)

    def write(self, design: Design, folder: Path) -> str:
        """Write the study's files, and give the script that scans them."""
        ids = [f"S{i}" for i in range(self.values.shape[1])]
        sheet = [["sample", *design.samples], *zip(ids, *design.samples.values(), strict=True)]
        (folder / "samples.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in sheet))
        line = "chr1:%d" + ",%.5g" * len(ids) + "\n"
        for name, matrix in (("values.csv", self.values), ("reads.csv", self.reads)):
            if matrix is not None:
                cells = np.column_stack([self.position, matrix]).ravel().tolist()
                text = ",".join(["site", *ids]) + "\n" + (line * len(matrix)) % tuple(cells)
                (folder / name).write_text(text.replace("nan", "NA"))
        trials = "" if self.reads is None else f' trials="{folder / "reads.csv"}"'
        return f'data "{folder / "samples.csv"}"\nscan "{folder / "values.csv"}" {design.model} id=sample{trials}\n'

    def judged(self, spans: list[tuple[int, int]]) -> tuple[float, float]:
        """The share of these (start, end) that overlap no planted region, and the share of those that are found."""
        start, end = np.array(spans).reshape(-1, 2).T[:, :, None]
        overlaps = (start <= self.position[self.planted + WIDTH - 1]) & (self.position[self.planted] <= end)
        return (~overlaps.any(axis=1)).sum() / max(len(spans), 1), overlaps.any(axis=0).sum() / max(
            len(self.planted), 1
        )


def found(design: Design, genome: Genome, before: str = "") -> list[dict[str, Any]]:
    """The rows of `regions`."""
    with tempfile.TemporaryDirectory() as folder:
        return lapdsl.run(f"{before}\n{genome.write(design, Path(folder))}regions")[-1].rows


def measured(design: Design, rng: Generator, runs: int, sites: int, planted: int) -> tuple[float, float, float]:
    """The mean false share and power over some studies, and the median number of sites in a region that is found."""
    shares, widths = [], []
    for _ in range(runs):
        genome = Genome.simulated(design, rng, sites, planted)
        rows = found(design, genome)
        shares.append(genome.judged([(row["start"], row["end"]) for row in rows]))
        widths += [row["sites"] for row in rows]
    false, power = np.mean(shares, axis=0)
    return false, power, float(np.median(widths or [np.nan]))


def regions(report: Report) -> None:
    runs = report.runs(10)
    title = f"`regions` at 5 % FDR, in {runs} studies of 20,000 sites with 50 regions of {WIDTH}"
    report.table(title, "design", "effect in SDs", "false share", "power", "sites in a region", "met")
    for name, design in DESIGNS.items():
        false, power, width = measured(design, stream("regions", name), runs, 20_000, 50)
        met = report.verdict(false <= MOST_FALSE and (name not in TARGETS or power >= LEAST_POWER))
        report.line(name, f"{design.effect:g}", f"{false:.3f}", f"{power:.2f}", f"{width:g}", met)


def regions_null(report: Report) -> None:
    runs = report.runs(100)
    report.table(f"Studies of 4,000 sites in which nothing differs, of {runs}", "design", "`regions` finds any", "met")
    for name in (*TARGETS, "2 against 2", "3 against 3, samples shifted at all sites", "counts, 3 against 3, with age"):
        share = measured(DESIGNS[name], stream("no regions", name), runs, 4_000, 0)[0]
        report.line(name, f"{share:.3f}", report.verdict(share <= MOST_FALSE + 2 * (MOST_FALSE / runs) ** 0.5))


def regions_dss(report: Report) -> None:
    """It needs R with DSS."""
    if not shutil.which("Rscript"):
        return
    runs, shares = report.runs(10), dict[str, list[tuple[float, float]]]()
    rng = stream("regions beside DSS")
    for _ in range(runs):
        genome = Genome.simulated(COUNTS, rng, 20_000, 50)
        spans = {"`regions`": [(row["start"], row["end"]) for row in found(COUNTS, genome)]}
        with tempfile.TemporaryDirectory() as folder:
            genome.write(COUNTS, Path(folder))
            (Path(folder) / "dss.R").write_text(_DSS)
            output = subprocess.run(["Rscript", "dss.R"], cwd=folder, capture_output=True, text=True, check=True).stdout
        for _, smoothing, p, *ends in (line.split() for line in output.splitlines() if line.startswith("found")):
            name = f"`callDMR`, {'smoothed' if smoothing == 'TRUE' else 'unsmoothed'}, P < {float(p):g}"
            spans[name] = list(zip(map(float, ends[::2]), map(float, ends[1::2]), strict=True))
        for name, own in spans.items():
            shares.setdefault(name, []).append(genome.judged(own))
    report.table(f"Counts, 3 against 3, beside DSS, in {runs} such studies", "method", "false share", "power")
    for name, own in shares.items():
        report.line(name, *(f"{share:.3f}" for share in np.mean(own, axis=0)))


SECTIONS = {run.__name__: run for run in (regions, regions_null, regions_dss)}
