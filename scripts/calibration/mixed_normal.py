"""Levels and coverage under `noise normal` with groups, and with unequal spread."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Floats
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS, run_test
from lapdsl.noise.measurements.normal import Normal
from lapdsl.noise.reference import critical_value
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.structure import Structure

from .report import Report, Target
from .studies import ERRORS, RESAMPLING_RUNS, RUNS, stream

SUBJECTS = (6, 12, 20, 40)
BETWEEN, WITHIN = 1, 2  # the columns of the model matrix


class Study(NamedTuple):
    """Subjects in two arms, with a covariate that varies within them. Neither has any effect."""

    rows: tuple[int, ...]  # that the subjects have, in turn
    share: float  # of the variance, between subjects
    slopes: float = 0.0  # the SD of the subjects' own slopes; they are fitted if it is not 0
    errors: str = "normal"
    interaction: bool = False  # whether the model gives each arm a slope

    def __str__(self) -> str:
        rows = f"{min(self.rows)} to {max(self.rows)}" if len(self.rows) > 1 else self.rows[0]
        parts = [f"{rows} rows", f"share {self.share:g}"]
        if self.slopes:
            parts.append("slopes")
        if self.interaction:
            parts.append("arm × time")
        if self.errors != "normal":
            parts.append(f"{self.errors} errors")
        return ", ".join(parts)

    def fit(self, subjects: int, rng: Generator, runs: int) -> tuple[Floats, Fit]:
        sizes = np.resize(self.rows, subjects)
        subject = np.repeat(np.arange(subjects), sizes)
        time = np.concatenate([np.linspace(-1, 1, size) for size in sizes])
        x = np.column_stack([np.ones(len(time)), subject >= subjects // 2, time])
        if self.interaction:
            x = np.column_stack([x, (x[:, BETWEEN] - 0.5) * time])
        grouping = Grouping.of("subject", subject)
        if self.slopes:
            grouping = Grouping("subject", subject, x[:, [0, WITHIN]], ("(Intercept)", "time"))
        errors = ERRORS[self.errors](rng, (runs, len(time)))
        effects = rng.normal(size=(2, runs, subjects))[:, :, subject]
        y = np.sqrt(self.share) * effects[0] + self.slopes * effects[1] * time
        y += np.sqrt(1 - self.share) * errors / errors.std()
        return x, Fit.of(Normal(), Normal().prepare(x, Structure(groups=(grouping,))), y)


STUDIES = (
    Study((2,), 0.5),
    Study((4,), 0.1),
    Study((4,), 0.5),
    Study((10,), 0.9),
    Study((2, 10, 4), 0.1),
    Study((2, 10, 4), 0.5),
    Study((4,), 0.5, errors="Laplace"),
    Study((6,), 0.5, slopes=0.5),
    Study((3, 10, 5), 0.5, slopes=0.5),
    Study((6,), 0.5, slopes=0.5, interaction=True),
    Study((3, 10, 5), 0.5, slopes=0.5, interaction=True),
)


def rejected(x: Floats, fit: Fit, column: int) -> float:
    """The share of the batch in which `drop1` gives this column a P below 0.05."""
    small = fit.design.with_columns(np.delete(x, column, axis=1))
    p_values = run_test(TESTS["lr"], NestedFits(fit), small, fit.design).p_value
    return float(np.mean(~(p_values >= 0.05)))  # a fit that failed counts against us


def covered(x: Floats, fit: Fit, column: int) -> float:
    """The share in which the 95 % interval holds the true coefficient, 0."""
    row = fit.design.coefficient_rows()[None, [column]]
    margin = critical_value(0.95, fit.denominator_df(row)) * fit.covariance.errors(row)
    return float(np.mean(np.abs(fit.solution.coef @ row[0].T) <= margin))


def groups(report: Report) -> None:
    runs = report.runs(RESAMPLING_RUNS)
    measures: list[tuple[str, Callable[[Floats, Fit, int], float], int, Target]] = [
        ("level between", rejected, BETWEEN, Target(0, 0.065)),
        ("level within", rejected, WITHIN, Target(0, 0.075)),
        ("coverage between", covered, BETWEEN, Target(0.92, 1, 12)),
        ("coverage within", covered, WITHIN, Target(0.92, 1, 12)),
    ]
    title = "Groups under `noise normal`: true nulls rejected at 5 %, and 95 % intervals that cover"
    report.table(title, "study", "measure", *(f"{count} subjects" for count in SUBJECTS), "target", "met")
    for study in STUDIES:
        fits = {count: study.fit(count, stream("mixed normal", str(study), count), runs) for count in SUBJECTS}
        for name, measure, column, target in measures:
            shares = {count: measure(*fits[count], column) for count in SUBJECTS}
            noted = {count for count in SUBJECTS if column == BETWEEN and _noted(fits[count][1])}
            met = report.verdict(all(target.met(shares[count], count, runs) for count in shares))
            cells = (f"{share:.3f}" + (", with a note" if count in noted else "") for count, share in shares.items())
            report.line(study, name, *cells, target, met)


def _noted(fit: Fit) -> bool:
    return any(finding.check == "correlation guessed" for finding in fit.findings)


def _spread_levels(errors: str, runs: int) -> Iterator[float]:
    level = np.repeat([0, 1], [10, 30])
    x = np.column_stack([np.ones(len(level)), level])
    design = Normal().prepare(x, Structure(spread=level[None]))
    for sds in ((3, 1), (1, 1), (1, 3)):
        y = ERRORS[errors](stream("spread normal", errors, sds), (runs, len(level))) * np.array(sds)[level]
        yield rejected(x, Fit.of(Normal(), design, y), BETWEEN)


def spread(report: Report) -> None:
    runs, target = report.runs(RUNS), Target(0, 0.06)
    title = "`spread=` under `noise normal`: true nulls rejected at 5 %, for 10 rows against 30"
    report.table(title, "errors", "SDs 3 and 1", "1 and 1", "1 and 3", "target", "met")
    for errors in ("normal", "Laplace", "uniform"):
        shares = list(_spread_levels(errors, runs))
        met = report.verdict(all(target.met(share, 40, runs) for share in shares))
        report.line(errors, *(f"{share:.3f}" for share in shares), target, met)


SECTIONS = {"groups-normal": groups, "spread-normal": spread}
