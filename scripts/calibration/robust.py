"""The robust test, and the other laws' own tests and intervals under groups and unequal spread."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Floats
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS, run_test
from lapdsl.noise.law import Law
from lapdsl.noise.reference import critical_value
from lapdsl.solvers.groups import Grouping
from lapdsl.solvers.structure import INDEPENDENT, Structure

from .report import Report, Target
from .studies import ERRORS, LAPLACE, RUNS, Errors, Layout, law, stream

MIXED_RUNS = 2_000
SIX: dict[str, Errors] = {**ERRORS, "exponential": lambda rng, size: rng.exponential(size=size)}
SD = {"Laplace": 2**0.5, "normal": 1.0, "t₃": 3**0.5, "uniform": 3**-0.5, "rounded": 1.42, "exponential": 1.0}
THREE = ("Laplace", "normal", "t₃")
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
        return np.array([run_test(TESTS[name], fits, small, large).p_value <= 0.05 for name in tests])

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


def subjects(count: int, rows: int, where: str) -> Case:
    subject, visit = np.divmod(np.arange(count * rows), rows)
    columns = [np.ones(len(visit)), visit % 2, subject % 2]
    return Case(np.column_stack(columns if where == "between" else columns[::2] + columns[1:2]), by(subject))


def by(*codes: Floats) -> Structure:
    return Structure(groups=tuple(Grouping.of(f"g{j}", own) for j, own in enumerate(codes)))


def with_groups(case: Case, name: str, runs: int, sd: float) -> Floats:
    """Errors with an SD of 1, times 3 at the second level of any spread, and group effects with this SD."""
    structure, n = case.structure, len(case.x)
    rng = stream("groups", name, n, sd, *(grouping.levels for grouping in structure.groups))
    y = errors(name, rng, runs, n) * (1.0 if structure.spread is None else 3.0**structure.spread)
    for grouping in structure.groups:
        effects = sd * rng.normal(size=(runs, grouping.levels, grouping.z.shape[1]))
        y += (effects[:, grouping.codes] * grouping.z).sum(axis=2)
    return y


def grouped(report: Report) -> None:
    sizes, runs = ((6, 2), (6, 4), (12, 2), (12, 10), (20, 4), (40, 3)), report.runs(MIXED_RUNS)
    title = "True nulls rejected with `(1 | subject)`, at worst, with half or a fifth of the variance between them"
    report.table(title, "test", "effect", "errors", *(f"{g} × {r}" for g, r in sizes), "target", "met")
    for where, most in (("between", 0.065), ("within", 0.075)):
        for name in THREE:
            shares = np.zeros((3, len(sizes)))
            for j, size in enumerate(sizes):
                case = subjects(*size, where)
                for sd in (1.0, 0.5):
                    y = with_groups(case, name, runs, sd)
                    found = [*case.rejections(LAPLACE, y, ["robust", "lr"]), *case.rejections(HUBER, y, ["lr"])]
                    shares[:, j] = np.maximum(shares[:, j], np.mean(found, axis=1))
            row(report, ["`robust`", where, name], shares[0], Target(0, most), runs)
            row(report, ["`laplace`: `lr`", where, name], shares[1], None, runs)
            row(report, ["`huber`: `lr`", where, name], shares[2], None, runs)
    report.table("Power within 20 subjects × 4 rows, for 0.45 SD", "errors", "`normal`", "`robust`", "`laplace`: `lr`")
    case = subjects(20, 4, "within")
    for name in THREE:
        y = with_groups(case, name, runs, 1.0) + 0.45 * case.x[:, -1]
        found = [*case.rejections(NORMAL, y, ["lr"]), *case.rejections(LAPLACE, y, ["robust", "lr"])]
        report.line(name, *(f"{share:.3f}" for share in np.mean(found, axis=1)))


def unbalanced(report: Report) -> None:
    runs = report.runs(MIXED_RUNS)
    title = "True nulls that `robust` rejects in 8 subjects with 1 to 8 rows, and half the variance between them"
    report.table(title, "effect", *SIX, "target", "met")
    subject = np.repeat(np.arange(8), np.arange(1, 9))
    for where, column, most in (("between", subject % 2, 0.065), ("within", np.arange(36) % 2, 0.075)):
        case = Case(np.column_stack([np.ones(36), column]), by(subject))
        shares = [case.rejections(HUBER, with_groups(case, name, runs, 1.0), ["robust"]).mean() for name in SIX]
        row(report, [where], shares, Target(0, most), runs)


def covered(report: Report) -> None:
    sizes, runs = ((12, 2), (12, 4), (12, 10), (40, 3)), report.runs(MIXED_RUNS)
    title = "Coverage of 95 % intervals with `(1 | subject)`: the worst of Laplace, normal and t₃ errors"
    report.table(title, "law", "effect", *(f"{g} × {r}" for g, r in sizes), "target", "met")
    for fitted in (LAPLACE, HUBER):
        for where in ("between", "within"):
            cases = [subjects(*size, where) for size in sizes]
            shares = [min(c.coverage(fitted, with_groups(c, name, runs, 1.0)) for name in THREE) for c in cases]
            row(report, [f"`{fitted.name}`", where], shares, Target(0.92), runs)


def richer(report: Report) -> None:
    subject, visit = np.divmod(np.arange(72), 6)
    between, time = (np.column_stack([np.ones(72), column]) for column in (subject % 2, visit / 2.5 - 1))
    within = np.column_stack([np.ones(72), visit < 2])
    slopes = Structure(groups=(Grouping("subject", subject, time, ("(Intercept)", "time")),))
    cases = {
        "slopes": (Case(time, slopes), 0.065),
        "nested": (Case(between, by(subject, np.arange(72) // 3)), 0.065),
        "crossed": (Case(between, by(subject, visit)), 0.065),
        "`spread`, between": (Case(between, Structure(groups=by(subject).groups, spread=subject[None] % 2)), 0.065),
        "`spread`, within": (Case(within, Structure(groups=by(subject).groups, spread=1 * (visit[None] < 2))), 0.075),
    }
    runs = report.runs(MIXED_RUNS)
    report.table("Other groups under `noise laplace`, 12 subjects × 6 rows", "groups", "what", *THREE, "target", "met")
    for label, (case, most) in cases.items():
        responses = [with_groups(case, name, runs, 0.7) for name in THREE]
        shares = [case.rejections(LAPLACE, y, ["robust"]).mean() for y in responses]
        row(report, [label, "`robust` rejects"], shares, Target(0, most), runs)
        row(report, [label, "coverage"], [case.coverage(LAPLACE, y) for y in responses], Target(0.92), runs)


SECTIONS = {
    "robust": independent,
    "spread": unequal,
    "groups": grouped,
    "groups-unbalanced": unbalanced,
    "groups-coverage": covered,
    "groups-richer": richer,
}
