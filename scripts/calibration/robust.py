"""The robust test, and the other laws' own tests and intervals under unequal spread."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Floats
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.power import SIMULATED
from lapdsl.inference.tests import run_test
from lapdsl.noise.law import Law
from lapdsl.noise.reference import critical_value
from lapdsl.solvers.design.structure import INDEPENDENT, Structure

from .few_groups import BETWEEN, THREE, WITHIN, Study
from .report import Report, Target
from .studies import ERRORS, LAPLACE, RUNS, Errors, Layout, law, stream

MIXED_RUNS = 2_000
SIX: dict[str, Errors] = {**ERRORS, "exponential": lambda rng, size: rng.exponential(size=size)}
SD = {"Laplace": 2**0.5, "normal": 1.0, "t₃": 3**0.5, "uniform": 3**-0.5, "rounded": 1.42, "exponential": 1.0}
NORMAL, HUBER = law("normal"), law("huber")


class Case(NamedTuple):
    """The last `tested` columns of x are tested."""

    x: Floats
    structure: Structure = INDEPENDENT
    tested: int = 1

    def rejections(self, fitted: Law, y: Floats, tests: Sequence[str]) -> Floats:
        """Where each test rejects at 5 %: (tests, runs)."""
        small, large = (fitted.prepare(x, self.structure) for x in (self.x[:, : -self.tested], self.x))
        fits = NestedFits.of(fitted, large, y)
        return np.array([run_test(SIMULATED[name], fits, small, large).p_value <= 0.05 for name in tests])

    def coverage(self, fitted: Law, y: Floats) -> float:
        """Of the last coefficient, which is 0, by its 95 % interval."""
        fit = Fit.of(fitted, fitted.prepare(self.x, self.structure), y, central=False)
        row = fit.design.coefficient_rows()[-1:]
        margin = critical_value(0.95, fit.denominator_df(row[None])) * fit.covariance.errors(row[None])
        return float(np.mean(np.abs(fit.solution.coef @ row.T) <= margin))


def errors(name: str, rng: Generator, runs: int, n: int) -> Floats:
    """With an SD of 1."""
    return SIX[name](rng, (runs, n)) / SD[name]


def row(report: Report, labels: Sequence[str], shares: Sequence[float], target: Target | None, runs: int) -> None:
    met = report.verdict(all(target.met(share, 0, runs) for share in shares)) if target else ""
    report.line(*labels, *(f"{share:.3f}" for share in shares), target or "", met)


def plain_cases(n: int) -> list[Case]:
    """Two groups; two factors and a covariate; a quarter against the rest; three groups; a skewed covariate."""
    one, place = np.ones(n), np.arange(n)
    return [
        *(Case(Layout.of(design, n).x) for design in ("two groups", "two factors")),
        Case(np.column_stack([one, place % 4 == 0])),
        Case(np.column_stack([one, place % 3 == 1, place % 3 == 2]), tested=2),
        Case(np.column_stack([one, stream("skewed", n).exponential(size=n)])),
    ]


def independent(report: Report) -> None:
    sizes, runs = (12, 20, 40, 200), report.runs(RUNS)
    title = "True nulls that `robust` rejects at 5 %, in the worst of five designs"
    report.table(title, "errors", *(f"n = {n}" for n in sizes), "target", "met")
    for name in SIX:
        shares = []
        for n in sizes:
            y = errors(name, stream("robust", name, n), runs, n)
            shares.append(max(case.rejections(LAPLACE, y, ["robust"]).mean() for case in plain_cases(n)))
        row(report, [name], shares, Target(0, 0.06), runs)
    report.table("Power at n = 40, for two groups 0.65 SD apart", "errors", "`F`", "`robust`", "ratio", "target", "met")
    case = plain_cases(40)[0]
    for name in SIX:
        y = errors(name, stream("robust power", name), runs, 40) + 0.65 * case.x[:, -1]
        classical, ours = case.rejections(LAPLACE, y, ["F", "robust"])
        ratio, least = ours.mean() / classical.mean(), {"normal": 0.9, "Laplace": 1.2}.get(name)
        se = np.std(ours - ratio * classical) / classical.mean() / runs**0.5
        judged = (f"≥ {least}", report.verdict(ratio + 2 * se >= least)) if least else ("", "")
        report.line(name, f"{classical.mean():.3f}", f"{ours.mean():.3f}", f"{ratio:.2f}", *judged)


def unequal(report: Report) -> None:
    small, runs = (np.arange(40) < 10) * 1, report.runs(RUNS)
    case = Case(np.column_stack([np.ones(40), small]), Structure(spread=small[None]))
    tests = (
        ("`robust`", LAPLACE, "robust", Target(0, 0.06)),
        ("`laplace`: `lr`", LAPLACE, "lr", Target(0, 0.06)),
        ("`huber`: `lr`", HUBER, "lr", Target(0, 0.06)),
        ("`quantile`: `score`", law("quantile"), "score", Target(0, 0.06)),
    )
    names, ratios = [name for name in SIX if name != "exponential"], (3, 1, 1 / 3)  # a skewed law has no one centre
    title = "True nulls rejected with `spread=`, for 10 rows against 30: the worst of SD ratios 3, 1 and 1/3"
    report.table(title, "test", *names, "target", "met")

    def responses(name: str) -> list[Floats]:
        return [errors(name, stream("spread", name, ratio), runs, 40) * ratio**small for ratio in ratios]

    for label, fitted, test, target in tests:
        shares = [max(case.rejections(fitted, y, [test]).mean() for y in responses(name)) for name in names]
        row(report, [label], shares, target, runs)
    report.table("Power with `spread=` where it is not needed, for 0.75 SD", "test", *names)
    for label, fitted, test in (("Welch's", NORMAL, "lr"), ("`robust`", NORMAL, "robust"), ("D_gen", LAPLACE, "lr")):
        shifted = (responses(name)[1] + 0.75 * small for name in names)
        report.line(label, *(f"{case.rejections(fitted, y, [test]).mean():.3f}" for y in shifted))
    report.table("Coverage of 95 % intervals with `spread=`, at worst", "law", *names, "target", "met")
    for fitted in (LAPLACE, HUBER):
        shares = [min(case.coverage(fitted, y) for y in responses(name)) for name in names]
        row(report, [f"`{fitted.name}`"], shares, Target(0.92), runs)


def grouped(report: Report) -> None:
    runs = report.runs(MIXED_RUNS)
    report.table("True nulls that `robust` rejects in groups", "study", "effect", *THREE, "target", "met")
    plain = Study(6, (2,)), Study(6, (4,)), Study(8, tuple(range(2, 10))), Study(12, (10,)), Study(40, (3,))
    richer = (Study(12, (6,), 0.7, further=further) for further in ("nested", "crossed", "spread"))
    for study in (*plain, Study(12, (6,), 0.7, 0.7, interaction=True), *richer):
        for effect, column in (("between", BETWEEN), ("within", WITHIN)):
            case = Case(np.column_stack([np.delete(study.x, column, axis=1), study.x[:, column]]), study.structure)
            shares = [case.rejections(LAPLACE, study.measurements(name, runs), ["robust"]).mean() for name in THREE]
            row(report, [str(study), effect], shares, Target(0, 0.075), runs)


SECTIONS = {"robust": independent, "spread": unequal, "groups-robust": grouped}
