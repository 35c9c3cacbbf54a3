"""Grouped rows under the laws of counts and the quantile law, and matched sets."""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Bools, Floats
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS
from lapdsl.noise.binomial import Binomial
from lapdsl.noise.law import Law
from lapdsl.noise.poisson import Poisson
from lapdsl.noise.quantile import Quantile
from lapdsl.noise.reference import critical_value, deviance_tail
from lapdsl.solvers.design import Design
from lapdsl.solvers.groups import Grouping
from lapdsl.solvers.solution import Solution
from lapdsl.solvers.structure import Structure

from .report import Report, Target
from .studies import stream

RUNS = 2_000
DRAWS = 19  # the fewest with which a bootstrap can reject at 5 %
ROWS = 4  # for each subject
SD = 0.7  # between subjects, on the link's scale
LIMITS = {"between": Target(0, 0.065), "within": Target(0, 0.075)}
COUNTS: dict[str, tuple[Law, int, float]] = {  # the law, the trials in a row, and the intercept
    "yes or no": (Binomial(), 1, 0.0),
    "10 trials": (Binomial(), 10, -0.5),
    "Poisson, mean 5": (Poisson(), 1, 1.36),
}


def designs(law: Law, subjects: int, effect: str, trials: int = 1) -> tuple[Design, Design]:
    """Without and with a factor of two levels, which differs between subjects or within each."""
    rows = np.arange(subjects * ROWS)
    x = np.column_stack([np.ones(len(rows)), (rows // ROWS if effect == "between" else rows) % 2])
    weights = None if trials == 1 else np.full((1, len(rows)), float(trials))
    large = law.prepare(x, Structure(weights, groups=(Grouping.of("subject", rows // ROWS),)))
    return large.with_columns(x[:, :1]), large


def null_counts(name: str, subjects: int, effect: str, runs: int) -> tuple[Law, Design, Design, Floats]:
    (law, trials, intercept), rng = COUNTS[name], stream(name, subjects, effect)
    small, large = designs(law, subjects, effect, trials)
    linear = intercept + SD * rng.normal(size=(runs, subjects)).repeat(ROWS, axis=1)
    return law, small, large, law.draw(rng, large, linear, np.ones(1), runs)


def likelihood_ratio(report: Report) -> None:
    sizes = (6, 12, 24, 40)
    report.table("Counts in groups: true nulls rejected by `lr`", "counts", "effect", *(f"{n} subjects" for n in sizes))
    for name, effect in product(COUNTS, LIMITS):
        shares = []
        for subjects in sizes:
            law, small, large, y = null_counts(name, subjects, effect, report.runs(RUNS))
            shares.append(np.mean(TESTS["lr"].run(NestedFits.of(law, large, y), small, large).p_value <= 0.05))
        report.line(name, effect, *(f"{share:.3f}" for share in shares))


def bootstrap_rejects(law: Law, small: Design, large: Design, y: Floats, rng: Generator) -> Bools:
    """`test=bootstrap` with 19 draws. It rejects if none reaches the data, so a run ends at the first that does."""
    observed, one = NestedFits.of(law, large, y).d_gen(small, large), np.ones(1)
    null = Fit.of(law, small, y)
    variances, live = null.dispersion.components, np.arange(len(y))
    assert variances is not None
    for _ in range(DRAWS):
        drawn = []
        for i in live[:, None]:
            own = null.dispersion._replace(components=variances._replace(groups=(variances.groups[0][i],)))
            solution = Solution(null.solution.coef[i], null.solution.residuals[i], null.solution.deviance[i])
            drawn.append(null.law.holding(own).resample(rng, small, solution, one, 1))
        live = live[NestedFits.of(law, large, np.vstack(drawn)).d_gen(small, large) < observed[live] - 1e-8]
        if not len(live):
            break
    return np.isin(np.arange(len(y)), live)


def bootstrap(report: Report) -> None:
    sizes, runs, target = (6, 12), report.runs(RUNS), LIMITS["between"]
    title = "Counts in groups: true nulls between subjects rejected by `bootstrap`"
    report.table(title, "counts", *(f"{n} subjects" for n in sizes), "target", "met")
    for name in COUNTS:
        shares = [bootstrap_rejects(*null_counts(name, n, "between", runs), stream(name, n)).mean() for n in sizes]
        met = report.verdict(all(target.met(share, 0, runs) for share in shares))
        report.line(name, *(f"{share:.3f}" for share in shares), target, met)


def matched(report: Report) -> None:
    report.table("Matched sets: true nulls rejected", "sets", "cases : controls", "`lr`", "`wald`", "`score`")
    for sets, (cases, controls) in product((12, 40), ((1, 1), (1, 3), (3, 3))):
        rng, size, law = stream(sets, cases, controls), cases + controls, Binomial()
        x = rng.normal(size=(sets, size))
        x = (x - x.mean(axis=1, keepdims=True)).reshape(-1, 1)
        large = law.prepare(x, Structure(matched=np.arange(len(x))[None] // size))
        y = rng.permuted(np.tile(np.arange(size) < cases, (report.runs(RUNS), sets, 1)), axis=2).reshape(-1, len(x))
        fits, small = NestedFits.of(law, large, y), large.with_columns(x[:, :0])
        p_values = [TESTS[name].run(fits, small, large).p_value for name in ("lr", "wald")]
        p_values.append(score_p_values(fits, small, large))
        report.line(sets, f"{cases} : {controls}", *(f"{np.mean(p <= 0.05):.3f}" for p in p_values))


def score_p_values(fits: NestedFits, small: Design, large: Design) -> Floats:
    chisq, df, _ = fits.law.score_test(small, large, fits.y, fits.solution(small), fits.dispersion)
    return deviance_tail(chisq, 1, df)


def quantile(report: Report) -> None:
    sizes, runs = (6, 12, 24), report.runs(RUNS)
    title = "The quantile law in groups, half the variance between them: level of `score`; coverage of 95 % intervals"
    verdicts = "level met where there is no note", "coverage met"
    report.table(title, "tau", "errors", "effect", *(f"{n} subjects" for n in sizes), *verdicts)
    for tau, errors, effect in product((0.5, 0.75), ("normal", "exponential"), LIMITS):
        levels, covered, noted = {}, {}, set()
        for n in sizes:
            law, draw = Quantile(tau), getattr(stream(tau, errors, effect, n), errors)
            small, large = designs(law, n, effect)
            fit = Fit.of(law, large, draw(size=(runs, large.n)) + draw(size=(runs, n)).repeat(ROWS, axis=1))
            levels[n] = np.mean(score_p_values(NestedFits(fit), small, large) <= 0.05)
            noted |= {n for symptom in fit.symptoms if symptom.kind == "few clusters"}
            row = large.coefficient_rows()[None, 1:]
            margin = critical_value(0.95, fit.denominator_df(row)) * fit.covariance.errors(row)
            covered[n] = np.mean(np.abs(fit.solution.coef @ row[0].T) <= margin)
        report.line(
            tau,
            errors,
            effect,
            *(f"{levels[n]:.3f}; {covered[n]:.3f}" + (", with a note" if n in noted else "") for n in sizes),
            report.verdict(all(LIMITS[effect].met(levels[n], n, runs) for n in sizes if n not in noted)),
            report.verdict(all(Target(0.92, 1, 12).met(covered[n], n, runs) for n in sizes)),
        )


SECTIONS = {"counts-lr": likelihood_ratio, "counts-bootstrap": bootstrap, "matched": matched, "clustered": quantile}
