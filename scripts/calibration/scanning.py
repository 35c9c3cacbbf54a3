"""Measure the pooled scan's level and power, and print the tables in docs/calibration.md.

Usage: python -m scripts.calibration.scanning [--sites 200000] [--arrays FOLDER] [level] [power] [arrays]

FOLDER holds betas.csv.gz and samples.csv, as moderated.py describes. The comparisons need R with limma.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import lapdsl
from lapdsl.inference.fdr import benjamini_hochberg
from lapdsl.inference.tests.protocol import Draws
from lapdsl.noise import families
from lapdsl.scan.designs import Models
from lapdsl.scan.engine import Request, Source, scan
from lapdsl.scan.pooled.test import POOLED
from lapdsl.scan.reading.blocks import Block, sites_per_block
from lapdsl.scan.work import Plan

Noise = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]

NULLS: dict[str, Noise] = {
    "normal": lambda rng, size: rng.normal(size=size),
    "skewed (lognormal)": lambda rng, size: rng.lognormal(size=size),
    "heavy-tailed (t on 2 df)": lambda rng, size: rng.standard_t(2, size),
}
UNIT_VARIANCE: dict[str, Noise] = {
    "Laplace": lambda rng, size: rng.laplace(0, 0.5**0.5, size),
    "normal": NULLS["normal"],
}
LIMITS = {0.05: 1.2, 0.001: 1.5, 0.0001: 2.5}  # times nominal
SIZES = (36, 200)

LIMMA = """
suppressMessages(library(limma)); a <- commandArgs(TRUE); n <- as.integer(a[4])
load <- function(path) matrix(readBin(path, "double", file.size(path) / 8), n)
X <- load(a[1]); writeBin(unname(eBayes(lmFit(t(load(a[2])), X))$p.value[, ncol(X)]), a[3])
"""
LIMMA_ON_ARRAYS = """
suppressMessages(library(limma)); a <- commandArgs(TRUE)
s <- read.csv(file.path(a[1], "samples.csv")); s <- s[s$repeat_of == "", ]
b <- as.matrix(read.csv(file.path(a[1], "betas.csv.gz"), row.names = 1, check.names = FALSE))[, s$sample]
X <- model.matrix(as.formula(a[2]), s); cat(sum(p.adjust(eBayes(lmFit(b, X))$p.value[, 2], "BH") <= 0.05))
"""


def design(n: int, adjusted: bool) -> np.ndarray:
    """Two equal groups, in the last column; and perhaps an age that differs between them, a sex and a covariate."""
    rng, group = np.random.default_rng(n), np.arange(n) % 2
    others = [rng.normal(45 + 5 * group, 10), rng.integers(2, size=n), rng.normal(size=n)] if adjusted else []
    return np.column_stack([np.ones(n), *others, group])


def sites(rng: np.random.Generator, x: np.ndarray, noise: Noise, count: int, effect: np.ndarray | float) -> np.ndarray:
    """Each has its own spread, drawn as limma assumes, and its own effects of the other terms."""
    spread = np.sqrt(4 / rng.chisquare(4, (count, 1)))
    others = rng.normal(size=(count, x.shape[1] - 1)) @ (x[:, :-1] / np.abs(x[:, :-1]).max(axis=0)).T
    return others + spread * (effect * x[:, -1] + noise(rng, (count, len(x))))


def p_values(x: np.ndarray, count: int, values: Callable[[int, int], np.ndarray], seed: int) -> np.ndarray:
    """The pooled scan under Laplace's law of `count` sites, which `values(start, stop)` makes as needed."""

    def pieces():
        for start in range(0, count, size := sites_per_block(len(x))):
            stop = min(start + size, count)
            yield Block([f"cg{site}" for site in range(start, stop)], values(start, stop), {})

    plan = Plan(Models(families()["laplace"].build(), x[:, :-1], x, np.array([x.shape[1] - 1])))
    request = Request(Draws(np.random.default_rng(seed), POOLED.usual_draws), more_draws=True)
    return scan(plan, Source(pieces, count), POOLED, request).records["p_value"]


def null_p_values(x: np.ndarray, noise: Noise, count: int, seed: int) -> np.ndarray:
    return p_values(x, count, lambda a, b: sites(np.random.default_rng([seed, a]), x, noise, b - a, 0.0), seed)


def level(count: int) -> None:
    print(f"\nShare of P values below each level, as a multiple of it, at {count:,} null sites\n")
    print("| noise | samples | model | .05 | .001 | .0001 | within 1.2, 1.5, 2.5 |\n|---|---|---|---|---|---|---|")
    cases = [(name, n, adjusted) for name in NULLS for n in SIZES for adjusted in (False, True)]
    for seed, (name, n, adjusted) in enumerate(cases):
        p = null_p_values(design(n, adjusted), NULLS[name], count, seed)
        ratios = {alpha: np.mean(p < alpha) / alpha for alpha in LIMITS}
        held = "yes" if all(ratios[alpha] <= limit for alpha, limit in LIMITS.items()) else "**no**"
        cells = [name, n, "adjusted" if adjusted else "two groups", *(f"{r:.2f}" for r in ratios.values()), held]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def r(code: str, *arguments: object) -> str:
    command = ["Rscript", "-e", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def limma(x: np.ndarray, y: np.ndarray, code: str = LIMMA) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in "xyp"]
        x.T.tofile(paths[0])
        y.tofile(paths[1])
        r(code, *paths, len(x))
        return np.fromfile(paths[2])


def power(count: int) -> None:
    print(f"\nShare of true effects found at 5 % FDR (and of findings that are false), at {count:,} sites\n")
    print("| noise | samples | effect, in SDs | scan | limma |\n|---|---|---|---|---|")
    true = np.arange(count) % 20 == 0
    for seed, (name, n) in enumerate((name, n) for name in UNIT_VARIANCE for n in SIZES):
        x, effect = design(n, False), 7.5 / np.sqrt(n)
        y = sites(np.random.default_rng([1, seed]), x, UNIT_VARIANCE[name], count, effect * true[:, None])
        found = [
            benjamini_hochberg(p) <= 0.05 for p in (p_values(x, count, lambda a, b, y=y: y[a:b], seed), limma(x, y))
        ]
        cells = [f"{hits[true].mean():.2f} ({hits[~true].sum() / max(hits.sum(), 1):.3f})" for hits in found]
        print(f"| {name} | {n} | {effect:.2f} | {' | '.join(cells)} |", flush=True)


def arrays(folder: Path, seeds: int = 20) -> None:
    print("\nSites found at 5 % FDR on the real arrays\n")
    print(f"| tested | adjusted for | scan | over {seeds} seeds | `test=lr` | limma |\n|---|---|---|---|---|---|")
    for term, others in (("sex", []), ("sex", ["cell_inferred", "age", "smoker"]), ("smoker", [])):
        formula = "~ " + " + ".join([term, *others])
        statement = f'scan "{folder / "betas.csv.gz"}" {formula} drop={term} id=sample'
        options = ["", "test=lr", *(f"seed={seed}" for seed in range(seeds))]
        default, lr, *seeded = (
            lapdsl.run(f"noise laplace; where is.na(repeat_of); {statement} {option}", folder / "samples.csv")[-1].info[
                "significant"
            ]
            for option in options
        )
        cells = [term, ", ".join(others) or "nothing", default, f"{min(seeded)} to {max(seeded)}", lr]
        print("|", " | ".join(map(str, cells)), "|", r(LIMMA_ON_ARRAYS, folder, formula), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="level, power or arrays; all that can run if none is named")
    parser.add_argument("--sites", type=int, default=200_000, help="for the level; power uses a fifth as many")
    parser.add_argument("--arrays", type=Path, metavar="FOLDER")
    given = parser.parse_args()
    parts = given.parts or ["level", "power", *["arrays"] * bool(given.arrays)]
    if set(parts) - {"level", "power", "arrays"} or ("arrays" in parts and not given.arrays):
        parser.error("the parts are level, power and arrays, and the last needs --arrays FOLDER")
    if "level" in parts:
        level(given.sites)
    if "power" in parts:
        power(given.sites // 5)
    if "arrays" in parts:
        arrays(given.arrays)
