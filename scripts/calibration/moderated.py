"""Measure the moderated scan's power, level, false findings and intervals, beside limma and sva.

Usage: python -m scripts.calibration.moderated [--share 0.2] [--arrays FOLDER] [PART ...]

It needs R with limma and sva. The exit status is 1 if a target is missed.

The real arrays are 5,000 sites of GSE110554 (Salas et al. 2018, doi:10.1186/s13059-018-1448-7), as prepared for The
Carpentries' lesson high-dimensional-stats-r (CC BY 4.0), with M values turned into proportions. They do not come with
lapdsl. FOLDER holds betas.csv.gz, and samples.csv with the columns sample, sex, age, smoker, cell_inferred and
repeat_of. The last two, the cell type and a mark on one repeated array that is left out, are model-labelled from
clustering and sample names.
"""

import argparse
import csv
import gzip
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lapdsl
from lapdsl.inference.fdr import benjamini_hochberg
from lapdsl.inference.moderation.null import DRAWS
from lapdsl.inference.tests.moderated import MODERATED
from lapdsl.inference.tests.protocol import Draws
from lapdsl.noise import default_law
from lapdsl.noise.binomial import Binomial
from lapdsl.noise.poisson import Poisson
from lapdsl.scan import regions
from lapdsl.scan.designs import Models
from lapdsl.scan.reading.blocks import Block, in_parts, sites_per_block
from lapdsl.scan.run import Source, scan
from lapdsl.scan.work import Plan
from lapdsl.solvers.groups import Grouping
from lapdsl.solvers.structure import INDEPENDENT, Structure

from .report import Report
from .scanning import LIMITS, NULLS, UNIT_VARIANCE, design, limma, sites
from .studies import stream

NOISES = UNIT_VARIANCE | {"t on 3 df": lambda rng, size: rng.standard_t(3, size) / 3**0.5}
GAINS = {"normal": 0.95, "Laplace": 1.25, "t on 3 df": 1.4}  # over limma's power; the last two from n = 36
EFFECTS = {6: 4.5, 12: 2.5, 36: 1.25, 200: 0.53}  # in SDs, by the number of samples
MOST_FALSE = 0.075

SVA = """
suppressMessages({library(limma); library(sva)}); a <- commandArgs(TRUE); n <- as.integer(a[4]); set.seed(1)
load <- function(path) matrix(readBin(path, "double", file.size(path) / 8), n)
X <- load(a[1]); y <- t(load(a[2])); found <- sva(y, X, X[, -ncol(X), drop = FALSE])
writeBin(unname(eBayes(lmFit(y, cbind(X, if (found$n.sv) found$sv)))$p.value[, ncol(X)]), a[3])
"""


class Score(NamedTuple):
    power: float
    false: float

    @classmethod
    def of(cls, p: np.ndarray, true: np.ndarray) -> "Score":
        found = benjamini_hochberg(p) <= 0.05
        return cls(found[true].mean(), found[~true].sum() / max(found.sum(), 1))

    @classmethod
    def mean(cls, scores: list["Score"]) -> "Score":
        return cls(*np.mean(scores, axis=0))

    def __str__(self) -> str:
        return f"{self.power:.3f} ({self.false:.3f})"


def plan_for(x, structure=INDEPENDENT, law=None, seed=0, **options) -> Plan:
    models = Models(law or default_law(), x[:, :-1], x, np.array([x.shape[1] - 1]), structure)
    draws = Draws(np.random.default_rng(seed), DRAWS)
    return Plan(models, MODERATED, checked=True, draws=draws, more_draws=True, **options)


def source_of(y, weights=None) -> Source:
    block = Block([f"cg{site}" for site in range(len(y))], y, {}, weights=weights)
    return Source(lambda: in_parts([block], sites_per_block(y.shape[1])), len(y))


def ours(x, y, weights=None, **options) -> np.ndarray:
    """The records of a scan that tests x's last column."""
    return scan(plan_for(x, **options), source_of(y, weights)).found.records


def planted(count: int) -> np.ndarray:
    return np.arange(count) % 20 == 0


def power(report: Report) -> None:
    """No test can gain much where limma already finds most, so each study is also run with smaller effects."""
    true = planted(report.runs(40_000))
    title = f"Share of effects found at 5 % FDR (and of findings that are false), at {len(true):,} sites"
    report.table(title, "noise", "n", "effect, in SDs", "moderated", "limma", "ratio", "target", "met")
    for name, gain in GAINS.items():
        for n, effect in ((n, share * effect) for n, effect in EFFECTS.items() for share in (1.0, 0.85)):
            x = design(n, False)
            y = sites(stream("power", name, n), x, NOISES[name], len(true), effect * true[:, None])
            own, theirs = Score.of(ours(x, y)["p_value"], true), Score.of(limma(x, y), true)
            ratio, judged = own.power / theirs.power, name == "normal" or n >= 36
            verdict = (f"≥ {gain}", report.verdict(ratio >= gain)) if judged and gain * theirs.power < 1 else ("", "")
            if judged and not verdict[0]:
                verdict = (f"≥ {gain}", "would take a power above 1")
            report.line(name, n, f"{effect:.2f}", own, theirs, f"{ratio:.2f}", *verdict)


def level(report: Report) -> None:
    count = report.runs(200_000)
    title = f"P values below each level, as a multiple of it, and the intervals' coverage, at {count:,} null sites"
    report.table(title, "noise", "n", "model", ".05", ".001", ".0001", "within 1.2, 1.5, 2.5", "coverage", ".94 to .96")
    for name, noise in NULLS.items():
        for n in (12, 36, 200):
            for model in ("two groups", "adjusted", "adjusted, 5 % missing")[: 3 if n == 36 else 2]:
                x, rng = design(n, model != "two groups"), stream("level", name, n, model)
                y = sites(rng, x, noise, count, 0.0)
                if "missing" in model:
                    y[rng.random(y.shape) < 0.05] = np.nan
                found = ours(x, y)
                ratios = {alpha: np.mean(found["p_value"] < alpha) / alpha for alpha in LIMITS}
                held = report.verdict(all(ratios[alpha] <= limit for alpha, limit in LIMITS.items()))
                report.line(
                    name, n, model, *(f"{ratio:.2f}" for ratio in ratios.values()), held, *covered(report, found, 0.0)
                )


def covered(report: Report, found: np.ndarray, truth) -> tuple[str, str]:
    share = np.mean(np.abs(found["estimate"] - truth) <= found["margin"])
    return f"{share:.3f}", report.verdict(0.94 <= share <= 0.96)


def structures(report: Report) -> None:
    true = planted(report.runs(40_000))
    title = f"Samples that are not exchangeable: power (and false share), at {len(true):,} sites"
    report.table(title, "study", "noise", "moderated", "plain limma", f"false ≤ {MOST_FALSE}", "coverage", ".94 to .96")

    def study(label, column, effect, errors, structure) -> None:
        x = np.column_stack([np.ones(len(column)), column])
        for name, noise in NOISES.items():
            rng = stream(label, name)
            spread = np.sqrt(4 / rng.chisquare(4, len(true)))
            y = spread[:, None] * (effect * true[:, None] * column + errors(lambda k: noise(rng, (len(true), k)), rng))  # noqa: B023
            found = ours(x, y, structure=structure)
            own, theirs = Score.of(found["p_value"], true), Score.of(limma(x, y), true)
            met = report.verdict(own.false <= MOST_FALSE)
            report.line(label, name, own, theirs, met, *covered(report, found, spread * effect * true))

    group = np.repeat([1, 0], [20, 60])
    widths, spread = np.where(group, 3.0, 1.0), Structure(spread=group[None])
    study("`spread=`: 20 against 60, SD ratio 3", group, 3.0, lambda draw, _: draw(80) * widths, spread)
    study("`spread=` where it is not needed", group, 1.1, lambda draw, _: draw(80), spread)
    subject = np.repeat(np.arange(20), [1, 2, 3, 4, 5] * 4)
    subjects = Structure(groups=(Grouping.of("subject", subject),))

    def repeated(draw, rng):
        return draw(20)[:, subject] * rng.uniform(0, 1.5, (len(true), 1)) + draw(60)

    study("`(1 \\| subject)`: between 20 subjects of 1 to 5 samples", subject % 2, 2.2, repeated, subjects)
    study("`(1 \\| subject)`: within them", np.arange(60) % 2, 1.2, repeated, subjects)


def by_region(report: Report) -> None:
    true = planted(report.runs(20_000))
    title = f"{len(true):,} regions of 1 to 12 sites, 36 samples: power (and false share)"
    report.table(title, "noise", "correlation of neighbours", "by region", f"false ≤ {MOST_FALSE}")
    x = design(36, False)
    for name in ("normal", "t on 3 df"):
        for correlation in (0.0, 0.6):
            rng, noise = stream("regions", name, correlation), NOISES[name]
            codes = np.repeat(np.arange(len(true)), rng.integers(1, 13, len(true)))
            errors = correlation**0.5 * noise(rng, (len(true), 36))[codes] + (1 - correlation) ** 0.5 * noise(
                rng, (len(codes), 36)
            )
            y = rng.normal(size=(len(codes), 1)) + np.sqrt(4 / rng.chisquare(4, (len(codes), 1))) * (
                errors + true[codes, None] * x[:, 1]
            )
            y[rng.random(y.shape) < 0.02] = np.nan
            joined = regions.Regions([f"r{i}" for i in range(len(true))], np.arange(len(codes)), codes)
            found = scan(plan := plan_for(x), regions.averaged(plan, source_of(y), joined, None)).found
            own = Score.of(found.records["p_value"], true)
            report.line(name, correlation, own, report.verdict(own.false <= MOST_FALSE))


def latent(report: Report) -> None:
    true, studies = np.arange(3000) % 10 == 0, max(round(10 * report.share), 1)
    title = f"A hidden batch: power (and false share), the mean of {studies} studies of {len(true):,} sites"
    report.table(
        title,
        "n",
        "batches",
        "correlation with the groups",
        "`latent=auto`",
        "sva and limma",
        "limma, told the batch",
        "no worse",
    )
    for n, factors, correlation in (
        (20, 1, 0.5),
        (40, 1, 0.3),
        (40, 1, 0.7),
        (40, 3, 0.4),
    ):
        x, scores = design(n, False), []
        for study in range(studies):
            rng = stream("latent", n, factors, correlation, study)
            batch = correlation * (2 * x[:, 1] - 1) + np.sqrt(1 - correlation**2) * rng.normal(size=(factors, n))
            loadings = rng.normal(size=(len(true), factors)) * (rng.random((len(true), factors)) < 0.5)
            effects = 9 / np.sqrt(n) * (true * rng.choice((-1, 1), len(true)))[:, None]
            y = sites(rng, x, lambda rng, size: rng.normal(size=size) + loadings @ batch, len(true), effects)  # noqa: B023
            p_values = ours(x, y, latent="auto")["p_value"], limma(x, y, SVA), limma(np.hstack([batch.T, x]), y)
            scores.append([Score.of(p, true) for p in p_values])
        own, sva, told = (Score.mean(list(column)) for column in zip(*scores, strict=True))
        met = own.power >= sva.power - 0.01 and own.false <= max(sva.false + 0.005, 0.05)  # within the runs' noise
        report.line(n, factors, correlation, own, sva, told, report.verdict(met))


def counts(report: Report) -> None:
    true = planted(report.runs(20_000))
    report.table(
        f"Overdispersed counts at {len(true):,} sites: power (and false share)", "counts", "n", "moderated", "coverage"
    )
    for n in (6, 12, 36):
        x, rng = design(n, False), stream("counts", n)
        effects, size = 5 / np.sqrt(n) * true, rng.gamma(4, 5, (len(true), 1))
        mean = np.exp(rng.uniform(0, 6, (len(true), 1)) + 0.7 * effects[:, None] * x[:, 1])
        found = ours(x, rng.poisson(mean * rng.gamma(size, 1 / size, mean.shape)).astype(float), law=Poisson())
        share = np.mean(np.abs(found["estimate"] - 0.7 * effects) <= found["margin"])
        report.line("negative binomial", n, Score.of(found["p_value"], true), f"{share:.3f}")
        mean = 1 / (1 + np.exp(-rng.normal(0, 1.5, (len(true), 1)) - 1.3 * effects[:, None] * (x[:, 1] - 0.5)))
        trials = 1.0 + rng.negative_binomial(5, 0.2, mean.shape)
        y = rng.binomial(trials.astype(int), rng.beta(mean * size + 1e-9, (1 - mean) * size + 1e-9)) / trials
        found = ours(x, y, trials, law=Binomial())
        share = np.mean(np.abs(found["estimate"] - 1.3 * effects) <= found["margin"])
        report.line("beta-binomial", n, Score.of(found["p_value"], true), f"{share:.3f}")


def real_arrays(folder: Path) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """M values, and the samples' columns."""
    with (folder / "samples.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if not row["repeat_of"]]
    with gzip.open(folder / "betas.csv.gz", "rt") as file:
        header, *lines = csv.reader(file)
    betas = np.array([[line[header.index(row["sample"])] for row in rows] for line in lines], float)
    return np.log2(betas / (1 - betas)), {key: np.array([row[key] for row in rows]) for key in rows[0]}


def arrays(report: Report, folder: Path) -> None:
    values, samples = real_arrays(folder)
    cells = (samples["cell_inferred"][:, None] == np.unique(samples["cell_inferred"])).astype(float)
    n, studies = len(cells), report.runs(40)
    title = (
        f"Effects planted in the real arrays, between random groups: power (and false share), over {studies} studies"
    )
    report.table(title, "adjusted for", "moderated", "limma", "ratio", "target", "met")
    for label, others, target in (("nothing", np.ones((n, 1)), 0.97), ("cell type", cells, 1.05)):
        residuals = values - values @ others @ np.linalg.pinv(others)
        sd, scores = np.sqrt(np.square(residuals).sum(axis=1) / (n - others.shape[1])), []
        for study in range(studies):
            rng = stream("planted", label, study)
            x, true = np.column_stack([others, rng.permutation(n) % 2]), rng.permutation(planted(len(values)))
            y = values + (1.25 * sd * true * rng.choice((-1, 1), len(true)))[:, None] * x[:, -1]
            scores.append([Score.of(p, true) for p in (ours(x, y, seed=study)["p_value"], limma(x, y))])
        own, theirs = (Score.mean(list(column)) for column in zip(*scores, strict=True))
        ratio = own.power / theirs.power
        report.line(label, own, theirs, f"{ratio:.2f}", f"≥ {target}", report.verdict(ratio >= target))

    seeds = report.runs(20)
    report.table(
        "Sites found in the real arrays, on M values",
        "tested",
        f"moderated, over {seeds} seeds",
        "limma",
        "target",
        "met",
    )
    male, age = samples["sex"] == "M", samples["age"].astype(float)
    for label, model, x, least in (
        ("sex", "~ sex", np.column_stack([np.ones(n), male]), 52),
        (
            "age, given cell type and sex",
            "~ cell_inferred + sex + age drop=age",
            np.column_stack([cells, male, age]),
            300,
        ),
    ):
        matrix = f'"{folder / "betas.csv.gz"}"'
        script = f"where is.na(repeat_of); scan {matrix} {model} id=sample transform=mvalue test=moderated"
        found = [
            lapdsl.run(f"{script} seed={seed}", folder / "samples.csv")[-1].info["significant"] for seed in range(seeds)
        ]
        theirs = np.count_nonzero(benjamini_hochberg(limma(x, values)) <= 0.05)
        met = report.verdict(min(found) >= least and max(found) <= 1.1 * min(found))
        report.line(label, f"{min(found)} to {max(found)}", theirs, f"≥ {least}, within 10 %", met)


PARTS = {
    "power": power,
    "level": level,
    "structures": structures,
    "regions": by_region,
    "latent": latent,
    "counts": counts,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(PARTS)} or arrays; all that can run if none is named")
    parser.add_argument("--share", type=float, default=1.0, help="of the full number of sites or studies")
    parser.add_argument("--arrays", type=Path, metavar="FOLDER")
    given = parser.parse_args()
    parts = PARTS | ({"arrays": lambda report: arrays(report, given.arrays)} if given.arrays else {})
    if set(given.parts) - set(parts):
        parser.error(f"the parts are {', '.join(PARTS)} and arrays, and the last needs --arrays FOLDER")
    report = Report(given.share)
    for name in given.parts or parts:
        parts[name](report)
    return int(report.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
