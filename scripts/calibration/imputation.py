"""Bias, coverage and precision after `missing=impute`, beside dropping the rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import lapdsl
from lapdsl.arrays import Floats

from .report import Report, Target
from .studies import ERRORS, stream

RUNS, COPIES, ROWS = 400, 10, 200
_WIDEST = 1.15  # the root mean square error, over that of dropping the rows

Data = dict[str, Floats]


class Study(NamedTuple):
    """The last coefficient of the fit is the one that is judged."""

    law: str
    fit: str
    truth: float
    data: Callable[[Generator, int], Data]
    imputing: str = ""  # further options


def _lost(rng: Generator, values: Floats, chance: Floats | float = 0.3) -> Floats:
    return np.where(rng.uniform(size=len(values)) < chance, np.nan, values)


def _logistic(linear: Floats) -> Floats:
    return 1 / (1 + np.exp(-linear))


def _exposed(rng: Generator, n: int, shape: float = 1e6) -> Data:
    x, time = rng.normal(size=n), rng.lognormal(1, 1, n)
    return {"y": rng.poisson(time * np.exp(0.7 * x) * rng.gamma(shape, 1 / shape, n)), "x": _lost(rng, x), "t": time}


def _product(rng: Generator, n: int) -> Data:
    x, z = rng.normal(size=(2, n))
    return {"y": x * z + rng.normal(size=n) / 2, "x": _lost(rng, x), "z": z}


def _confounded(rng: Generator, n: int, skewed: bool = False) -> Data:
    z = rng.lognormal(0, 0.8, n) if skewed else rng.normal(size=n)
    return {"y": z + rng.normal(size=n) / 3, "x": z + rng.normal(size=n), "z": _lost(rng, z)}


def _confounded_counts(rng: Generator, n: int) -> Data:
    z, time = rng.normal(size=n), rng.lognormal(1, 1, n)
    return {"y": rng.poisson(time * np.exp(z)), "x": z + rng.normal(size=n), "z": _lost(rng, z), "t": time}


def _one_end(rng: Generator, n: int) -> Data:
    x = rng.uniform(0, 6, n)
    y = x + rng.normal(size=n)
    return {"y": np.where(x > 4, np.nan, y), "x": x, "like": y + rng.normal(size=n)}


def _where_high(rng: Generator, n: int, errors: str = "normal") -> Data:
    x = rng.normal(size=n)
    z = 0.5 * x + rng.normal(size=n)
    y = x + 0.5 * z + getattr(rng, errors)(size=n)
    return {"y": y, "x": _lost(rng, x, _logistic(y - 1)), "z": _lost(rng, z, 0.1)}


def _logged(rng: Generator, n: int) -> Data:
    x, weights = rng.lognormal(size=n), rng.lognormal(size=n)
    return {"y": np.log(x) + rng.normal(size=n) / np.sqrt(weights), "x": _lost(rng, x), "w": weights}


def _bent(rng: Generator, n: int) -> Data:
    x = rng.normal(size=n)
    return {"y": x * x + rng.standard_t(3, n) / 2, "x": _lost(rng, x)}


def _levels(rng: Generator, n: int) -> Data:
    g = rng.integers(3, size=n)
    z = g + rng.normal(size=n)
    return {"y": 1.0 * (rng.uniform(size=n) < _logistic(z / 2 + (g == 2) - 1)), "g": _lost(rng, g), "z": z}


def _fanning(rng: Generator, n: int) -> Data:
    x = rng.uniform(0, 3, n)
    return {"y": x + (0.3 + x) * rng.normal(size=n), "x": _lost(rng, x)}


def _reads(rng: Generator, n: int) -> Data:
    x, reads = rng.normal(size=n), rng.integers(5, 60, n)
    share = rng.beta(15 * _logistic(x), 15 * _logistic(-x))
    return {"y": share, "k": rng.binomial(reads, share), "reads": reads, "x": _lost(rng, x)}


_EXPOSED = "y ~ x + offset(log(t))"
STUDIES = {
    "an offset": Study("poisson", _EXPOSED, 0.7, _exposed),
    "a product": Study("auto", "y ~ x * z", 1, _product),
    "a confounded null": Study("auto", "y ~ z + x", 0, _confounded),
    "the same, with a skewed confounder": Study("auto", "y ~ z + x", 0, lambda rng, n: _confounded(rng, n, True)),
    "the same, in counts": Study("poisson", "y ~ z + x + offset(log(t))", 0, _confounded_counts),
    "no response at one end of x": Study("auto", "y ~ x", 1, _one_end),
    "the same, with `using=`": Study("auto", "y ~ x", 1, _one_end, "using=like"),
    "no x where y is high": Study("normal", "y ~ z + x", 1, _where_high),
    "the same, with Laplace errors": Study("laplace", "y ~ z + x", 1, lambda rng, n: _where_high(rng, n, "laplace")),
    "a log, and weights": Study("auto", "y ~ log(x) weights=w", 1, _logged),
    "a square, with t₃ errors": Study("huber", "y ~ x + I(x^2)", 1, _bent),
    "a factor": Study("binomial", "y ~ z + factor(g)", 1, _levels),
    "overdispersed counts": Study("poisson", _EXPOSED, 0.7, lambda rng, n: _exposed(rng, n, 10)),
    "errors that fan out": Study("auto", "y ~ x", 1, _fanning),
    "the same, at a quantile": Study("quantile tau=0.75", "y ~ x", 1.6745, _fanning),
    "reads": Study("betabinomial", "cbind(k, reads - k) ~ x", 1, _reads),
    "proportions": Study("beta", "y ~ x", 1, _reads),
}


def errors_and_cover(name: str, n: int, runs: int) -> Floats:
    """Each run's error, and whether its interval covers: (dropped or imputed, those two, runs)."""
    study, rng, found = STUDIES[name], stream("imputation", name, n), []
    for seed in range(runs):
        imputing = f"missing=impute draws={COPIES} seed={seed} {study.imputing}"
        script = f"noise {study.law}; fit {study.fit}; confint; fit {study.fit} {imputing}; confint"
        rows = [result.rows[-1] for result in lapdsl.run(script, study.data(rng, n)) if result.kind == "confint"]
        found.append([(row["estimate"] - study.truth, row["lower"] < study.truth < row["upper"]) for row in rows])
    return np.transpose(found, (1, 2, 0))


def imputation(report: Report) -> None:
    labels = ("study", "law", "covered: rows dropped", "imputed", "bias, in SDs", "error over dropping's", "met")
    report.table("Imputation: 95 % intervals should cover at least 0.93", *labels)
    runs = report.runs(RUNS)
    for name, study in STUDIES.items():
        (dropped, covered_by_dropping), (errors, covered) = errors_and_cover(name, ROWS, runs)
        ratio = np.sqrt(np.square(errors).sum() / np.square(dropped).sum())
        met = report.verdict(Target(low=0.93).met(covered.mean(), ROWS, runs) and ratio < _WIDEST)
        shares = (f"{share.mean():.3f}" for share in (covered_by_dropping, covered))
        report.line(name, f"`{study.law}`", *shares, f"{errors.mean() / errors.std():.2f}", f"{ratio:.2f}", met)


def _null_groups(rng: Generator, sizes: tuple[int, ...], widest: float, errors: str) -> Data:
    """The first group's errors are `widest` times the others'. Groups differ in x, and in nothing else."""
    g = np.repeat(np.arange(len(sizes)), sizes)
    x = g / 2 + rng.normal(size=len(g))
    return {"y": x + ERRORS[errors](rng, (1, len(g)))[0] * np.where(g == 0, widest, 1), "x": _lost(rng, x), "g": g}


NULLS = (
    ("auto", (15, 15), 1, "normal"),
    ("auto", (10, 20, 30), 3, "normal"),
    ("auto", (10,) * 5, 1, "t₃"),
    ("laplace", (20, 20, 20), 1, "normal"),
)


def pooled_tests(report: Report) -> None:
    labels = ("law", "groups", "first group's SD", "errors", "level", "met")
    report.table(
        "Combined tests of groups, with 30 % of a covariate imputed: the level should be at most 0.07", *labels
    )
    runs = report.runs(RUNS)
    for law, sizes, widest, errors in NULLS:
        rng = stream("pooled tests", law, sizes)
        script = f"noise {law}; fit y ~ x + factor(g) missing=impute draws={COPIES} seed={{}}; compare ~ x"
        tables = (lapdsl.run(script.format(seed), _null_groups(rng, sizes, widest, errors))[-1] for seed in range(runs))
        level = np.mean([table.rows[-1]["p_value"] < 0.05 for table in tables])
        met = report.verdict(Target(high=0.07).met(level, sum(sizes), runs))
        report.line(f"`{law}`", ", ".join(map(str, sizes)), widest, errors, f"{level:.3f}", met)


SECTIONS = {"imputation": imputation, "pooled-tests": pooled_tests}
