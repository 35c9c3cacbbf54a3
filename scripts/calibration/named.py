"""The named laws with no option typed: the level of the first P value, and the coverage of the first interval."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import stats

from lapdsl.inference.fit import Fit
from lapdsl.inference.power import Study
from lapdsl.solvers.design.structure import Structure

from .defaults import UNEQUAL, first_answers, simulated
from .few_groups import faults_of
from .report import Report, Target
from .studies import DESIGNS, ERRORS, LAPLACE, PAPER, RUNS, SIZES, Errors, Layout, P, law, stream

Studies = Iterator[tuple[str, str, Callable[[Layout], Study]]]
LEVEL, COVERAGE = Target(0, 0.075), Target(0.925)


def _additive(name: str, errors: Errors, **parameters: float) -> Callable[[Layout], Study]:
    return partial(Layout.study, fitted=law(name, **parameters), errors=errors)


def _counts(
    name: str, base: float, trials: int | None = None, scale: float = 1.0, **parameters: float | str
) -> Callable[[Layout], Study]:
    return partial(Layout.counts, fitted=law(name, **parameters), base=base, trials=trials, dispersion=scale)


def _times(ratio: float, errors: Errors) -> Errors:
    return lambda rng, size: ratio * errors(rng, size)


def _paper_errors(rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
    return PAPER.errors(rng, P, size)


def medians() -> Studies:
    for name, errors in ERRORS.items():
        yield "`laplace`", name, partial(Layout.study, fitted=LAPLACE, errors=errors)
    for tau in (0.5, 0.9):
        shift = stats.t.ppf(tau, 3)
        errors = lambda rng, size, shift=shift: rng.standard_t(3, size) - shift  # noqa: E731
        yield f"`quantile tau={tau}`", "t₃", _additive("quantile", errors, tau=tau)
    for name in ("normal", "t₃"):
        yield "`huber`", name, _additive("huber", ERRORS[name])


def stated() -> Studies:
    """The law's own errors, stretched."""
    for ratio in (1, 1.5, 3, 20):
        data = f"{ratio:g} times as wide" if ratio > 1 else "its own"
        if ratio < 20:  # beyond which errors would pass the bound
            yield "the paper's", data, partial(Layout.study, fitted=PAPER, errors=_times(ratio, _paper_errors))
        yield "`laplace p=1`", data, _additive("laplace", _times(ratio, ERRORS["Laplace"]), p=1)
        yield "`normal sd=1`", data, _additive("normal", _times(ratio, ERRORS["normal"]), sd=1)
    for ratio in (1.5, 20):
        errors = _times(ratio * 1.25, ERRORS["normal"])
        yield "`laplace p=1`", f"normal, {ratio:g} times as wide", _additive("laplace", errors, p=1)


def counts() -> Studies:
    yield "`binomial`", "0 or 1", _counts("binomial", -0.3)
    yield "`binomial`", "0 or 1, one in six", _counts("binomial", -1.7)
    yield "`binomial`", "20 trials", _counts("binomial", -0.3, 20)
    yield "`poisson`", "a mean of 5", _counts("poisson", 1.5)
    yield "`poisson`", "a mean of 0.5", _counts("poisson", -0.8)
    for times in (1.5, 3, 15):
        yield "`binomial`", f"20 trials, {times:g} times the variance", _counts("binomial", -0.3, 20, times)
        yield "`poisson`", f"{times:g} times the variance", _counts("poisson", 1.5 + (times > 3), None, times)
    yield (
        "`poisson dispersion=estimate`",
        "3 times the variance",
        _counts("poisson", 1.5, None, 3, dispersion="estimate"),
    )
    yield (
        "`binomial dispersion=estimate`",
        "3 times the variance",
        _counts("binomial", -0.3, 20, 3, dispersion="estimate"),
    )


def joint() -> Studies:
    t4: Errors = lambda rng, size: rng.standard_t(4, size)  # noqa: E731
    yield "`t df=4`", "t₄", _additive("t", t4, df=4)
    for name in ("t₃", "normal"):
        yield "`t`", name, _additive("t", ERRORS[name])
    yield "`beta`", "mean 0.4, φ = 20", _counts("beta", -0.4, None, 20)
    yield "`beta`", "mean 0.1, φ = 5", (skewed := _counts("beta", -2.2, None, 5))

    def rounded(layout: Layout) -> Study:
        study = skewed(layout)
        return study._replace(responses=lambda rng, count: study.responses(rng, count).round(2))

    yield "`beta`", "the same in whole percentages", rounded
    yield "`betabinomial`", "20 trials, φ = 8", _counts("betabinomial", -0.4, 20, 8)
    for data, base, theta in (("mean 5, θ = 2", 1.5, 2), ("mean 100, θ = 5", 4.6, 5), ("mean 1, θ = 1", 0, 1)):
        yield "`negbin`", data, _counts("negbin", base, None, theta)
    yield "`negbin`", "mean 20, θ = 0.5", _counts("negbin", 3, None, 0.5)
    yield "`negbin`", "Poisson, mean 5", _counts("negbin", 1.5, None, 1e9)


def joint_stated() -> Studies:
    t4: Errors = lambda rng, size: rng.standard_t(4, size)  # noqa: E731
    for ratio in (1, 1.5, 3, 20):
        data = f"{ratio:g} times as wide" if ratio > 1 else "its own"
        yield "`t df=4 scale=1`", data, _additive("t", _times(ratio, t4), df=4, scale=1)
        phi = 20 * ratio**2
        yield f"`beta phi={phi:g}`", "φ = 20", _counts("beta", -0.4, None, 20, phi=phi)
    for phi in (8, 1000):
        yield f"`betabinomial phi={phi}`", "φ = 8", _counts("betabinomial", -0.4, 20, 8, phi=phi)
    for theta in (2, 4, 1000):
        yield f"`negbin theta={theta}`", "mean 5, θ = 2", _counts("negbin", 1.5, None, 2, theta=theta)


def measured(study: Study, rng: np.random.Generator, runs: int) -> tuple[float, float]:
    """The level, and the coverage among the fits that are not refused."""
    p, covered = first_answers(study.law, study.small, study.large, study.responses(rng, runs))
    return float(np.mean(p < 0.05)), float(covered[np.isfinite(p)].mean())


def _section(title: str, studies: Callable[[], Studies], report: Report) -> None:
    runs = report.runs(RUNS)
    report.grid(f"{title}: level; coverage", "law", "data")
    for name, data, study in studies():
        for design in DESIGNS:
            found = [measured(study(Layout.of(design, n)), stream(name, data, design, n), runs) for n in SIZES]
            met = all(LEVEL.met(level, 0, runs) and COVERAGE.met(coverage, 0, runs) for level, coverage in found)
            cells = (f"{level:.3f}; {coverage:.3f}" for level, coverage in found)
            report.line(name, data, design, *cells, f"{LEVEL}; {COVERAGE}", report.verdict(met))


def unequal(report: Report) -> None:
    """Nothing tells a named law of the unequal spread. The errors are normal."""
    runs, names = report.runs(RUNS), ("laplace", "huber", "t")
    report.table("Named laws under unequal spread: level; coverage", "design", *(f"`{name}`" for name in names))
    for design, plan in UNEQUAL.items():
        found = (simulated(plan, ERRORS["normal"], stream(design, name), runs, fitted=law(name)) for name in names)
        report.line(design, *(f"{np.mean(p < 0.05):.3f}; {covered.mean():.3f}" for p, covered in found))


DISPERSED = ("5 to 200 reads", "a small group that is more dispersed", "negative binomial, with a strong covariate")


def dispersed_faults(design: str, n: int, runs: int) -> tuple[float, float]:
    """The level, and the share of intervals that miss, for overdispersed counts under the binomial or Poisson law."""
    rng, (by_reads, by_group, _) = stream(design, n), DISPERSED
    group = np.arange(n) % (4 if design == by_group else 2) == 0
    if design in (by_reads, by_group):
        reads = rng.permutation(np.geomspace(5, 200, n)).round() if design == by_reads else np.full(n, 30.0)
        phi = np.where(group, 4, 40) if design == by_group else 8
        y = rng.binomial(reads.astype(int), rng.beta(0.4 * phi, 0.6 * phi, (runs, n))) / reads
        fitted, x, rows = law("binomial"), np.column_stack([np.ones(n), group]), Structure(weights=reads[None])
    else:
        covariate = rng.normal(size=n)
        y = rng.poisson(np.exp(2 + 0.8 * covariate) * rng.gamma(2, 0.5, (runs, n)))
        fitted, x, rows = law("poisson"), np.column_stack([np.ones(n), covariate, group]), Structure()
    return faults_of(Fit.of(fitted, fitted.prepare(x, rows), y), x, -1)


def dispersed(report: Report) -> None:
    sizes = 12, 24, 60, 200
    report.table("Overdispersion that differs between rows: level; coverage", "design", *(f"n = {n}" for n in sizes))
    for design in DISPERSED:
        found = (dispersed_faults(design, n, report.runs(RUNS)) for n in sizes)
        report.line(design, *(f"{level:.3f}; {1 - missed:.3f}" for level, missed in found))


SECTIONS = {
    "counts-unequal": dispersed,
    "named-unequal": unequal,
    "medians": partial(_section, "Medians, quantiles and Huber's estimate", medians),
    "stated": partial(_section, "A stated scale", stated),
    "counts": partial(_section, "Counts", counts),
    "joint": partial(_section, "Laws fitted by maximum likelihood", joint),
    "joint-stated": partial(_section, "The same with a stated scale", joint_stated),
}
