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
from scipy import special

import lapdsl
from lapdsl.inference.fdr import benjamini_hochberg
from lapdsl.inference.tests.protocol import Draws
from lapdsl.noise import default_law
from lapdsl.noise.counts.binomial import Binomial
from lapdsl.noise.counts.poisson import Poisson
from lapdsl.scan.designs import Models
from lapdsl.scan.engine import Request, Scanned, Source, scan
from lapdsl.scan.moderated.test import MODERATED
from lapdsl.scan.reading.blocks import Block, in_parts, sites_per_block
from lapdsl.scan.regions import joining
from lapdsl.scan.work import Plan
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.structure import INDEPENDENT, Structure

from . import counts_recipe
from .report import Report
from .scanning import LIMITS, NULLS, UNIT_VARIANCE, Noise, design, limma, sites
from .studies import stream

NOISES = UNIT_VARIANCE | {"t on 3 df": lambda rng, size: rng.standard_t(3, size) / 3**0.5}
GAINS = {"normal": 0.95, "Laplace": 1.25, "t on 3 df": 1.4}  # over limma's power; the last two from n = 36
EFFECTS = {6: 4.5, 12: 2.5, 36: 1.25, 200: 0.53}  # in SDs, by the number of samples
MOST_FALSE = 0.075


def _at_some_sites(rng, size) -> np.ndarray:
    """3 at a tenth of the sites"""
    return np.where(rng.random(size) < 0.1, 3.0, 1.0)


# The two groups' sizes, the first one's SD over the second's, and the samples of each subject.
SPREADS = (
    *((8, 24, ratio, 1) for ratio in (1.0, 1.3, 3.0, 1 / 3, _at_some_sites)),
    (3, 3, 1.0, 1),
    (16, 16, 3.0, 1),
    (20, 60, 3.0, 1),
    *((8, 24, ratio, 3) for ratio in (1.0, 3.0)),
)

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


def plan_for(x, structure=INDEPENDENT, law=None, tested=1) -> Plan:
    columns = np.arange(x.shape[1] - tested, x.shape[1])
    return Plan(Models(law or default_law(), x[:, :-tested], x, columns, structure), checked=True)


def scanned(plan: Plan, source: Source, seed=0, latent=0) -> Scanned:
    """As `scan` does with no `test=`."""
    models = plan.models
    cells = np.unique(models.x_large[:, models.tested], axis=0, return_inverse=True)[1].ravel()
    draws = Draws(np.random.default_rng(seed), MODERATED.usual_draws)
    request = Request(draws, more_draws=True, latent=latent, cells={"group": cells} if cells.max() < 9 else {})
    return scan(plan, source, MODERATED, request)


def source_of(y, weights=None) -> Source:
    block = Block([f"cg{site}" for site in range(len(y))], y, {}, weights=weights)
    return Source(lambda: in_parts([block], sites_per_block(y.shape[1])), len(y))


def ours(x, y, weights=None, seed=0, latent=0, **model) -> np.ndarray:
    """The records of a scan that tests x's last column."""
    return scanned(plan_for(x, **model), source_of(y, weights), seed, latent).records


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


def covered(report: Report, found: np.ndarray, truth, judged: bool = True) -> tuple[str, str]:
    share = np.mean(np.abs(found["estimate"] - truth) <= found["margin"])
    return f"{share:.3f}", report.verdict(0.94 <= share <= 0.96) if judged else ""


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


def _lognormal(sigma: float) -> Noise:
    """With a mean of 0 and a variance of 1, so that wider errors leave the means equal."""
    return lambda rng, size: (rng.lognormal(-(sigma**2) / 2, sigma, size) - 1) / np.sqrt(np.expm1(sigma**2))


def _unequal_groups(rng, noise: Noise, true: np.ndarray, first: int, second: int, ratio, repeats: int):
    """The power, the false share, the coverage, and whether the scan found unequal spread, in one study."""
    subject = np.arange((first + second) * repeats) // repeats
    group = (subject < first).astype(float)
    structure = Structure(groups=(Grouping.of("subject", subject),)) if repeats > 1 else INDEPENDENT
    ratios = ratio(rng, (len(true), 1)) if callable(ratio) else np.full((len(true), 1), ratio)
    errors = noise(rng, (len(true), len(group)))
    if repeats > 1:
        errors = (errors + noise(rng, (len(true), first + second))[:, subject]) / np.sqrt(1 + 1 / repeats)
    scale = np.sqrt(4 / rng.chisquare(4, (len(true), 1)))
    signs = (true * rng.choice((-1, 1), len(true)))[:, None]
    effects = 4.5 * signs * scale * np.sqrt(ratios**2 / first + 1 / second)
    plan = plan_for(np.column_stack([np.ones(len(group)), group]), structure)
    done = scanned(plan, source_of(effects * group + scale * errors * ratios**group))
    coverage = np.mean(np.abs(done.records["estimate"] - effects[:, 0]) <= done.records["margin"])
    return *Score.of(done.records["p_value"], true), coverage, "spread" in done.account.info


def spread(report: Report) -> None:
    """Nothing tells the scan that the groups differ in spread. Effects are 4.5 standard errors, at a tenth of sites."""
    true, studies = np.arange(20_000) % 10 == 0, max(round(3 * report.share), 1)
    title = f"Unequal spread, with no option typed: power (and false share), over {studies} studies of 20,000 sites"
    labels = "groups", "SD ratio", "noise", "spread found", "default", f"false ≤ {MOST_FALSE}", "coverage"
    report.table(title, *labels)
    noises = {name: NOISES[name] for name in ("normal", "t on 3 df")} | {"lognormal": _lognormal(1.0)}
    for first, second, ratio, repeats in SPREADS:
        groups = f"{first} against {second}" + f" subjects of {repeats} samples" * (repeats > 1)
        wider = ratio.__doc__ if callable(ratio) else f"{ratio:.3g}"
        for name, noise in noises.items():
            rngs = (stream("spread", groups, wider, name, study) for study in range(studies))
            outcomes = [_unequal_groups(rng, noise, true, first, second, ratio, repeats) for rng in rngs]
            power, false, coverage, found = np.mean(outcomes, axis=0)
            met = report.verdict(false <= MOST_FALSE)
            report.line(groups, wider, name, f"{found:.0%}", Score(power, false), met, f"{coverage:.3f}")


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
            joined = joining.Regions([f"r{i}" for i in range(len(true))], np.arange(len(codes)), codes)
            found = scanned(plan := plan_for(x), joining.averaged(plan, source_of(y), joined, None)).records
            own = Score.of(found["p_value"], true)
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


def _reads(rng, eta: np.ndarray, phi: np.ndarray, depth: float = 28) -> tuple[np.ndarray, np.ndarray]:
    """Beta-binomial successes and their trials."""
    mean, size = special.expit(eta), 1 / phi - 1
    trials = 1 + rng.negative_binomial(6, 6 / (5 + depth), eta.shape)
    return rng.binomial(trials, rng.beta(mean * size, (1 - mean) * size)), trials


def _methylation(rng, count: int, levels: str = "mixed") -> tuple[np.ndarray, np.ndarray]:
    """Each site's log odds, and its dispersion φ: about .03, within a factor of 4. In a genome, most sites are nearly
    all or nothing.
    """
    middling = rng.normal(0, 1.2, (count, 1))
    extreme = rng.choice((-3.0, 2.5), (count, 1)) + rng.normal(size=(count, 1))
    level = np.where(rng.random((count, 1)) < (0.5 if levels == "mixed" else 1), middling, extreme)
    return level, np.minimum(rng.lognormal(np.log(0.03), 0.7, (count, 1)), 0.7)


def counts(report: Report) -> None:
    true, studies = np.arange(20_000) % 10 == 0, max(round(3 * report.share), 1)
    title = f"Reads of {len(true):,} beta-binomial sites: power (and false share), the mean of {studies} studies"
    labels = "levels", "samples a group", "default", "the recipe", "ratio", f"≥ 0.9, false ≤ {MOST_FALSE}", "coverage"
    report.table(title, *labels)
    for levels in ("mixed", "middling"):
        for each, effect in ((2, 2.8), (3, 2.2), (6, 1.6)):
            x, scores, coverage = design(2 * each, False), [], []
            for study in range(studies):
                rng = stream("counts", levels, each, study)
                level, phi = _methylation(rng, len(true), levels)
                effects = effect * true * rng.choice((-1, 1), len(true))
                hits, trials = _reads(rng, level + effects[:, None] * (x[:, 1] - 0.5), phi)
                found = ours(x, hits / trials, 1.0 * trials, law=Binomial())
                by_recipe = counts_recipe.p_values(hits, trials, x[:, 1])
                scores.append([Score.of(p, true) for p in (found["p_value"], by_recipe)])
                coverage.append(np.mean((np.abs(found["estimate"] - effects) <= found["margin"])[found["status"] == 0]))
            own, recipe = (Score.mean(list(column)) for column in zip(*scores, strict=True))
            met = report.verdict(own.power >= 0.9 * recipe.power and own.false <= MOST_FALSE)
            report.line(levels, each, own, recipe, f"{own.power / recipe.power:.2f}", met, f"{np.mean(coverage):.3f}")


def count_designs(report: Report) -> None:
    true = np.arange(report.runs(20_000)) % 10 == 0
    title = f"Counts in other designs: power (and false share), at {len(true):,} sites"
    report.table(title, "study", "reads out of trials", "negative binomial counts", f"false ≤ {MOST_FALSE}")
    three, few, (pair, side) = np.eye(3)[np.arange(9) % 3], np.arange(32) < 8, np.divmod(np.arange(20), 2)
    for label, x, tested, effect, wider, missing in (
        ("2 against 2", design(4, False), 1, 2.8, 1, 0),
        ("6 against 6, three covariates", design(12, True), 1, 1.8, 1, 0),
        ("3 against 3, 15 % missing", design(6, False), 1, 2.4, 1, 0.15),
        ("three groups of 3", np.column_stack([np.ones(9), three[:, 1:]]), 2, 2.0, 1, 0),
        ("4 pairs", np.column_stack([np.eye(4)[pair[:8]], side[:8]]), 1, 2.0, 1, 0),
        ("10 pairs", np.column_stack([np.eye(10)[pair], side]), 1, 1.2, 1, 0),
        ("a slope, 10 samples", np.column_stack([np.ones(10), np.linspace(-1, 1, 10)]), 1, 1.4, 1, 0),
        ("8 against 24, 5 times as dispersed", np.column_stack([np.ones(32), few]), 1, 1.8, np.where(few, 5, 1), 0),
        ("50 against 50", design(100, False), 1, 0.5, 1, 0),
    ):
        rng = stream("count designs", label)
        level, phi = _methylation(rng, len(true))
        others = rng.normal(0, 0.3, (len(true), x.shape[1] - tested)) @ (x / np.abs(x).max(axis=0))[:, :-tested].T
        eta = others + (effect * true * rng.choice((-1, 1), len(true)))[:, None] * (x[:, -1] - x[:, -1].mean())
        phi, gaps = np.minimum(phi * wider, 0.7), np.where(rng.random(eta.shape) < missing, np.nan, 1.0)
        hits, trials = _reads(rng, level + eta, phi)
        mean = np.exp(rng.uniform(0, 7, (len(true), 1)) + eta / 2)
        events = rng.poisson(mean * rng.gamma(0.5 / phi, 2 * phi, eta.shape))
        scores = [
            Score.of(ours(x, y * gaps, weights, law=law, tested=tested)["p_value"], true)
            for y, weights, law in ((hits / trials, 1.0 * trials, Binomial()), (events, None, Poisson()))
        ]
        report.line(label, *scores, report.verdict(all(score.false <= MOST_FALSE for score in scores)))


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
        "under `trust=true`, with one spread",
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
        script = f"where is.na(repeat_of); scan {matrix} {model} id=sample transform=mvalue"
        found = [
            lapdsl.run(f"{script} seed={seed}", folder / "samples.csv")[-1].info["significant"] for seed in range(seeds)
        ]
        trusting = lapdsl.run(f"noise auto trust=true; {script}", folder / "samples.csv")[-1].info["significant"]
        theirs = np.count_nonzero(benjamini_hochberg(limma(x, values)) <= 0.05)
        met = report.verdict(min(found) >= least and max(found) <= 1.1 * min(found))
        report.line(label, f"{min(found)} to {max(found)}", trusting, theirs, f"≥ {least}, within 10 %", met)


PARTS = {
    "power": power,
    "level": level,
    "structures": structures,
    "spread": spread,
    "regions": by_region,
    "latent": latent,
    "counts": counts,
    "count-designs": count_designs,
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
