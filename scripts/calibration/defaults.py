"""The starting law with no option typed: its level, coverage and power, under equal and unequal spread."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.pairs import family_tail
from lapdsl.inference.tests import find_test, run_test
from lapdsl.noise.law import Law
from lapdsl.noise.reference import critical_value, two_sided
from lapdsl.solvers.design.matrix import Design

from .report import Report, Target
from .studies import ERRORS, RUNS, Errors, law, stream

AUTO = law("auto")
EVERY_ERROR: dict[str, Errors] = {
    **{name: ERRORS[name] for name in ("normal", "Laplace", "t₃", "uniform")},
    "exponential": lambda rng, size: rng.exponential(size=size),
    "rounded": ERRORS["rounded"],
}
_CELLS = 400_000  # of the responses that are fitted at once


class Plan(NamedTuple):
    """A model matrix whose last columns are tested, and each row's SD."""

    x: Floats
    tested: int = 1
    sd: Floats | float = 1.0


def one_way(*sizes: int, sd: tuple[float, ...] | None = None) -> Plan:
    group = np.repeat(np.arange(len(sizes)), sizes)
    x = np.eye(len(sizes))[group]
    x[:, 0] = 1
    return Plan(x, len(sizes) - 1, 1.0 if sd is None else np.array(sd)[group])


def blocks(count: int, size: int) -> Plan:
    return Plan(np.column_stack([one_way(*[size] * count).x, np.tile(np.eye(size), (count, 1))[:, 1:]]), size - 1)


def slope(x: Floats, sd: Floats | float = 1.0) -> Plan:
    return Plan(np.column_stack([np.ones(len(x)), x]), 1, sd)


def adjusted(plan: Plan, covariates: Floats) -> Plan:
    return plan._replace(x=np.insert(plan.x, [1], covariates, axis=1))


_Z = special.ndtri((np.arange(40) + 0.5) / 40)
_COVARIATES = stream("six covariates").normal(size=(60, 6))
# Each with the least power that it must have under normal errors, as a share of the F test's.
EQUAL = {
    "3 against 3": (one_way(3, 3), None),
    "5 against 5": (one_way(5, 5), None),
    "10 against 10": (one_way(10, 10), 0.95),
    "20 against 20": (one_way(20, 20), 0.95),
    "100 against 100": (one_way(100, 100), 0.95),
    "3 against 30": (one_way(30, 3), None),
    "4 groups of 3": (one_way(*[3] * 4), None),
    "6 groups of 5": (one_way(*[5] * 6), None),
    "10 pairs": (blocks(10, 2), 0.9),
    "8 blocks of 3": (blocks(8, 3), 0.9),
    "15 against 15, six covariates": (adjusted(one_way(15, 15), _COVARIATES[:30]), 0.8),
    "a lognormal covariate": (slope(np.exp(_Z)), 0.8),
}
UNEQUAL = {
    "10 against 30, the 10 wider": one_way(30, 10, sd=(1, 3)),
    "10 against 30, the 30 wider": one_way(30, 10, sd=(3, 1)),
    "10 against 10": one_way(10, 10, sd=(1, 3)),
    "5 against 15, the 5 wider": one_way(15, 5, sd=(1, 3)),
    "groups of 5, 10, 15 and 20, the 5 wider": one_way(20, 15, 10, 5, sd=(1, 1, 1, 3)),
    "groups of 8 to 24, wider as they shrink": one_way(24, 16, 12, 8, sd=(1, 1.5, 2, 3)),
    "20 against 40, the 20 wider, six covariates": adjusted(one_way(40, 20, sd=(1, 3)), _COVARIATES),
    "a slope, with an SD of abs(x)": slope(_Z, np.abs(_Z) + 0.05),
    "a slope, with an SD of exp(0.75 x)": slope(_Z, np.exp(0.75 * _Z)),
    "a skewed x, with an SD of x": slope(np.exp(0.6 * _Z), np.exp(0.6 * _Z)),
    "a lognormal x, with an SD of √x": slope(np.exp(_Z), np.exp(_Z / 2)),
}


def batches(y: Floats) -> Iterator[Floats]:
    size = max(_CELLS // y.shape[1], 1)
    return (y[start : start + size] for start in range(0, len(y), size))


def first_answers(fitted: Law, small: Design, large: Design, y: Floats, truth: float = 0.0) -> tuple[Floats, Floats]:
    """For each response, the P that `compare` prints, and whether the last coefficient's 95 % interval has the truth.

    A fit that is refused has a P of NaN, and counts as covering nothing.
    """
    row, p_values, covered = large.coefficient_rows()[-1], [], []
    for part in batches(y):
        fit = Fit.of(fitted, large, part)
        p_values.append(run_test(find_test(None, fitted, large.structure), NestedFits(fit), small, large).p_value)
        df = fit.covariance.df(row[None, None])
        margin = critical_value(0.95, df) * fit.covariance.errors(row[None, None])
        covered.append(np.abs(fit.solution.coef @ row - truth) <= margin[:, 0])
    return np.concatenate(p_values), np.concatenate(covered)


def simulated(
    plan: Plan, errors: Errors, rng: Generator, runs: int, effect: float = 0.0, fitted: Law = AUTO
) -> tuple[Floats, Floats]:
    """`first_answers` for an effect of the last column that is this many of least squares' standard errors."""
    small, large = fitted.prepare(plan.x[:, : -plan.tested]), fitted.prepare(plan.x)
    truth = effect * float(np.linalg.norm(large.coefficient_rows()[-1]))
    y = truth * plan.x[:, -1] + plan.sd * errors(rng, (runs, len(plan.x)))
    return first_answers(fitted, small, large, y, truth)


def _levels(report: Report, title: str, plans: dict[str, Plan], errors: list[str], most: float) -> None:
    """Under unequal spread, the level at 0.005 is judged too."""
    runs, far = report.runs(RUNS), plans is UNEQUAL
    report.table(f"{title}: level{', level at 0.005' * far}; coverage", "design", *errors, "met")
    for design, plan in plans.items():
        cells, met = [], True
        for name in errors:
            p, covered = simulated(plan, EVERY_ERROR[name], stream(title, design, name), runs)
            level, tail, coverage = np.mean(p < 0.05), np.mean(p < 0.005), covered.mean()
            cells.append(f"{level:.3f}{f', {tail:.3f}' * far}; {coverage:.3f}")
            met &= Target(0, 0.07 if name == "uniform" else most).met(level, 0, runs)
            met &= Target(0.93).met(coverage, 0, runs) and (not far or Target(0, 0.015).met(tail, 0, runs))
        report.line(design, *cells, report.verdict(met))


def equal_spread(report: Report) -> None:
    _levels(report, "`auto`", {name: plan for name, (plan, _) in EQUAL.items()}, list(EVERY_ERROR), 0.06)


def unequal_spread(report: Report) -> None:
    _levels(report, "`auto` under unequal spread", UNEQUAL, ["normal", "Laplace", "t₃"], 0.07)


def _wild(rng: Generator, size: tuple[int, int]) -> Floats:
    return rng.normal(size=size) + 10 * rng.choice((-1, 0, 1), size, p=(0.025, 0.95, 0.025))


def _wide(rng: Generator, size: tuple[int, int]) -> Floats:
    return rng.normal(size=size) * np.where(rng.random(size) < 0.05, 10, 1)


def powers(report: Report) -> None:
    runs, twenty = report.runs(RUNS), one_way(20, 20)
    report.table("The power of `auto` and of the F test", "design", "errors", "`auto`", "F", "ratio", "target", "met")
    cases = [
        *(
            (name, plan, "normal", ERRORS["normal"], 2.3 if plan.tested == 1 else 3.0, least)
            for name, (plan, least) in EQUAL.items()
        ),
        ("20 against 20", twenty, "Laplace", ERRORS["Laplace"], 2.3 * 2**0.5, 1.15),
        ("20 against 20", twenty, "5 % lie 10 SD out", _wild, 3.0, 1.8),
        ("20 against 20", twenty, "5 % have 10 times the SD", _wide, 2.5, 1.8),
    ]
    for design, plan, name, errors, effect, least in cases:
        ours, theirs = (
            np.mean(simulated(plan, errors, stream("power", design, name), runs, effect, fitted)[0] < 0.05)
            for fitted in (AUTO, law("normal"))
        )
        met = report.verdict(Target(min(least * theirs, 1.0)).met(ours, 0, runs)) if least else ""
        report.line(design, name, f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}", least or "", met)


def family_error(plan: Plan, y: Floats, method: str) -> float:
    """The share of one-way studies in which `means` finds any difference, by Tukey's method or Dunnett's.

    An adjusted P lies between the unadjusted one and Bonferroni's, so only the studies between those are worked out.
    """
    design, levels = AUTO.prepare(plan.x), np.unique(plan.x, axis=0)
    pairs = [b - a for a, b in combinations(levels, 2)][: None if method == "tukey" else len(levels) - 1]
    rows, found = design.functional(np.array(pairs))[0], 0
    for part in batches(y):
        fit = Fit.of(AUTO, design, part)
        se, df = fit.covariance.errors(rows[None]), fit.covariance.df(rows[:, None])
        df = np.broadcast_to(1e9 if df is None else df, se.shape)
        values = fit.solution.coef @ rows.T
        p = two_sided(values / se, df)
        found += np.count_nonzero(p.min(axis=1) * len(rows) < 0.05)
        for i in np.flatnonzero((p.min(axis=1) * len(rows) >= 0.05) & (p.min(axis=1) * len(rows) < 0.15)):
            scaled = rows / se[i, :, None]
            correlation = partial(np.asarray, scaled @ fit.covariance.matrix[i] @ scaled.T)
            tail = family_tail(method, len(rows), correlation, separate=True)[0]
            near = np.flatnonzero(p[i] * len(rows) < 0.15)
            found += any(tail(abs(values[i, j]) / se[i, j], df[i, j]) < 0.05 for j in near)
    return found / len(y)


def families(report: Report) -> None:
    runs, target = report.runs(RUNS), Target(0, 0.065)
    report.table("`auto`: studies with any false finding; Tukey, Dunnett", "design", *EVERY_ERROR, "met")
    for design, plan in {f"{k} groups of {n}": one_way(*[n] * k) for k, n in ((4, 3), (6, 5), (4, 20))}.items():
        ys = (errors(stream("families", design, name), (runs, len(plan.x))) for name, errors in EVERY_ERROR.items())
        shares = [[family_error(plan, y, method) for method in ("tukey", "dunnett")] for y in ys]
        met = report.verdict(target.met(float(np.max(shares)), 0, runs))
        report.line(design, *(f"{tukey:.3f}, {dunnett:.3f}" for tukey, dunnett in shares), met)


SECTIONS = {"auto": equal_spread, "auto-spread": unequal_spread, "auto-power": powers, "auto-families": families}
