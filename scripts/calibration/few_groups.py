"""The default test and intervals of grouped rows, from 6 subjects, under every law but the normal one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from lapdsl.arrays import Floats, Ints
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import find_test, run_test
from lapdsl.noise.law import Law
from lapdsl.noise.reference import critical_value
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.structure import Structure

from .report import Report, Target
from .studies import ERRORS, law, stream

RUNS = 2_000
LIMIT = Target(0, 0.075)  # of true nulls that are rejected, and of intervals that miss
BETWEEN, WITHIN = 1, 2  # the columns of the model matrix
SD = {"Laplace": 2**0.5, "normal": 1.0, "t₃": 3**0.5, "uniform": 3**-0.5}
THREE = ("Laplace", "normal", "t₃")
COUNTS: dict[str, tuple[str, int, Callable[..., Floats]]] = {  # the law, a row's trials, and its draws
    "yes or no": ("binomial", 1, lambda rng, b: rng.binomial(1, expit(b))),
    "10 trials": ("binomial", 10, lambda rng, b: rng.binomial(10, expit(b - 0.5))),
    "Poisson, mean 5": ("poisson", 1, lambda rng, b: rng.poisson(np.exp(b + 1.36))),
    "10 trials, overdispersed": (
        "binomial",
        10,
        lambda rng, b: rng.binomial(10, rng.beta(4 * expit(b), 4 * expit(-b))),
    ),
    "1.7 times Poisson's variance": ("poisson", 1, lambda rng, b: rng.poisson(rng.gamma(np.exp(b + 1.36) / 0.7, 0.7))),
    "negative binomial": ("poisson", 1, lambda rng, b: rng.poisson(np.exp(b + 2) * rng.gamma(2, 0.5, b.shape))),
}


@dataclass(frozen=True)
class Study:
    """Subjects in two arms, with a time that varies within them. Neither has any effect, and the errors' SD is 1."""

    subjects: int
    rows: tuple[int, ...]  # that the subjects have, in turn
    sd: float = 1.0  # of the subjects' own levels
    slopes: float = 0.0  # the SD of their own slopes, which are fitted if it is not 0
    interaction: bool = False  # whether the model gives each arm a slope
    further: str = ""  # "nested" halves, "crossed" visits, or a "spread" of 3 to 1 between the arms
    second_arm: int = 0  # its subjects, if they are not half
    wider: tuple[float, float] = (1.0, 1.0)  # how many times as wide that arm's own effects are, and its errors

    def __str__(self) -> str:
        rows = f"{min(self.rows)} to {max(self.rows)}" if len(self.rows) > 1 else self.rows[0]
        parts = f"{self.subjects} × {rows}", f"SD {self.sd:g}", self.slopes and f"slopes {self.slopes:g}"
        arm = self.second_arm and "{} with effects × {:.2g} and errors × {:.2g}".format(self.second_arm, *self.wider)
        return ", ".join(filter(None, [*parts, self.interaction and "arm × time", self.further, arm]))

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """Each row's subject and visit."""
        sizes = np.resize(self.rows, self.subjects)
        return np.repeat(np.arange(self.subjects), sizes), np.concatenate([np.arange(size) for size in sizes])

    @cached_property
    def x(self) -> Floats:
        subject, visit = self._places
        arm = subject >= (self.subjects - self.second_arm if self.second_arm else self.subjects // 2)
        time = 2 * visit / (np.bincount(subject) - 1)[subject] - 1
        return np.column_stack([np.ones(len(time)), arm, time, *([(arm - 0.5) * time] if self.interaction else [])])

    @cached_property
    def structure(self) -> Structure:
        subject, visit = self._places
        groups = [Grouping.of("subject", subject)]
        if self.slopes:
            groups = [Grouping("subject", subject, self.x[:, [0, WITHIN]], ("(Intercept)", "time"))]
        if self.further in ("nested", "crossed"):
            groups.append(Grouping.of(self.further, 2 * subject + visit % 2 if self.further == "nested" else visit))
        spread = self.x[None, :, BETWEEN].astype(int) if self.further == "spread" else None
        return Structure(groups=tuple(sorted(groups, key=lambda grouping: -grouping.levels)), spread=spread)

    def effects(self, rng: np.random.Generator, runs: int) -> Floats:
        wider = self.wider[0] ** self.x[:, BETWEEN]
        return sum(
            (rng.normal(size=(runs, one.levels, 2)) * [self.sd, self.slopes])[:, one.codes, j]
            * column
            * (wider if one.name == "subject" else 1.0)
            for one in self.structure.groups
            for j, column in enumerate(one.z.T)
        )

    def measurements(self, errors: str, runs: int) -> Floats:
        rng, spread = stream(str(self), errors), self.structure.spread
        own = ERRORS[errors](rng, (runs, len(self.x))) / SD[errors] * self.wider[1] ** self.x[:, BETWEEN]
        return self.effects(rng, runs) + own * (1.0 if spread is None else 3.0**spread)

    def counts(self, kind: str, runs: int) -> tuple[Law, Floats, int]:
        (name, trials, draw), rng = COUNTS[kind], stream(str(self), kind)
        return law(name), draw(rng, self.effects(rng, runs)) / trials, trials

    def faults(self, fitted: Law, y: Floats, trials: Floats | int = 1) -> Floats:
        """Between subjects and within (rows): the share of tests that reject, and of intervals that miss (columns)."""
        weights = None if np.all(trials == 1) else np.full((1, len(self.x)), trials, float)
        fit = Fit.of(fitted, fitted.prepare(self.x, replace(self.structure, weights=weights)), y)
        return np.array([faults_of(fit, self.x, column) for column in (BETWEEN, -1 if self.second_arm else WITHIN)])


def faults_of(fit: Fit, x: Floats, column: int) -> tuple[float, float]:
    """The level of the default test of one column, and the share of its intervals that miss 0. No answer is a fault."""
    small, test = fit.design.with_columns(np.delete(x, column, axis=1)), find_test(None, fit.law, fit.design.structure)
    p_values = run_test(test, NestedFits(fit), small, fit.design).p_value
    row = fit.design.coefficient_rows()[None, [column]]
    margin = critical_value(0.95, fit.denominator_df(row)) * fit.covariance.errors(row)
    return float(np.mean(~(p_values > 0.05))), float(np.mean(~(np.abs(fit.solution.coef @ row[0].T) <= margin)))


def faults_table(report: Report, title: str, *labels: str) -> None:
    measures = "level between", "within", "coverage between", "within"
    report.table(f"{title} (level ≤ .075, coverage ≥ .925)", *labels, *measures, "met")


def faults_line(report: Report, labels: Sequence[object], faults: Iterable[Floats]) -> None:
    """The worst of these."""
    worst = np.max(list(faults), axis=0)
    shares = (f"{share:.3f}" for share in (*worst[:, 0], *(1 - worst[:, 1])))
    report.line(*labels, *shares, report.verdict(LIMIT.met(worst.max(), 0, report.runs(RUNS))))


def _measurements(report: Report, title: str, names: Sequence[str], studies: Sequence[Study]) -> None:
    faults_table(report, f"{title}: the worst of Laplace, normal and t₃ errors", "law", "study")
    for name in names:
        for study in studies:
            responses = (study.measurements(errors, report.runs(RUNS)) for errors in THREE)
            faults_line(report, [f"`{name}`", study], (study.faults(law(name), y) for y in responses))


def intercepts(report: Report) -> None:
    sizes = (6, (2,)), (6, (4,)), (6, (2, 10, 4)), (12, (2,)), (12, (10,)), (20, (4,)), (40, (3,))
    studies = [Study(*size, sd) for size in sizes for sd in (1.0, 0.5)]
    _measurements(report, "One `(1 | subject)`", ("auto", "laplace"), studies)


def uneven(report: Report) -> None:
    """One arm is more variable, and nothing tells the model so. With arm × time, that is the column within subjects."""
    wider = (3.0, 3.0), (3.0, 1.0), (1.0, 3.0), (1.5, 1.5), (1 / 3, 1 / 3)
    studies = [
        *(Study(24, (4,), interaction=True, second_arm=6, wider=own) for own in wider),
        *(
            Study(*size, interaction=True, second_arm=arm, wider=wider[0])
            for *size, arm in ((12, (4,), 3), (24, (2, 10, 4), 6), (24, (4,), 12), (80, (3,), 20))
        ),
        Study(24, (6,), slopes=0.7, interaction=True, second_arm=6, wider=wider[0]),
        *(
            Study(24, (6,), interaction=True, further=further, second_arm=6, wider=wider[0])
            for further in ("nested", "crossed")
        ),
    ]
    _measurements(report, "Arms of unequal spread", ("auto",), studies)


def richer(report: Report) -> None:
    """The Laplace-type laws and Huber's fit these as `auto` does."""
    studies = [
        Study(6, (6,), slopes=0.7),
        Study(6, (6,), 3.0, 2.0),
        Study(6, (3, 10, 5), slopes=0.7),
        Study(6, (6,), slopes=0.7, interaction=True),
        Study(12, (4,), slopes=0.7),
        *(Study(6, (6,), 0.7, further=further) for further in ("nested", "crossed", "spread")),
        Study(30, (4,), 0.7, further="nested"),
    ]
    _measurements(report, "Slopes, several groupings, and `spread=`", ["auto"], studies)


def powers(report: Report) -> None:
    names, runs = ("normal", "auto", "laplace"), report.runs(RUNS)
    title = "Power with `(1 | subject)`, for arms 1.2 apart and a slope of 0.3 within subjects: between; within"
    report.table(title, "study", "errors", *(f"`{name}`" for name in names))
    for study in (Study(6, (4,), 0.5), Study(20, (4,))):
        for errors in THREE:
            y = study.measurements(errors, runs) + study.x[:, 1:] @ [1.2, 0.3]
            found = (study.faults(law(name), y)[:, 0] for name in names)
            report.line(study, errors, *(f"{between:.2f}; {within:.2f}" for between, within in found))


def narrow(report: Report) -> None:
    faults_table(report, "A stated scale that is right, or 1.5, 3 or 20 times too narrow: the worst", "law", "study")
    laws = {
        "normal": lambda times: law("normal", sd=1 / times),
        "Laplace": lambda times: law("laplace", p=times * 2**0.5),
    }
    for errors, stated in laws.items():
        for study in (Study(6, (2,)), Study(6, (4,)), Study(6, (2, 10, 4), 0.5), Study(20, (4,), 0.5)):
            y = study.measurements(errors, report.runs(RUNS))
            faults_line(
                report, [f"`{stated(1).name}`", study], (study.faults(stated(times), y) for times in (1, 1.5, 3, 20))
            )


def counts(report: Report) -> None:
    faults_table(report, "Counts in groups", "counts", "study")
    for kind in COUNTS:
        for size in ((6, (4,)), (6, (2, 10, 4)), (12, (4,)), (40, (4,))):
            study = Study(*size, 0.7)
            faults_line(report, [kind, study], [study.faults(*study.counts(kind, report.runs(RUNS)))])


def quantiles(report: Report) -> None:
    faults_table(
        report, "The quantile law in groups: the worst of normal and exponential errors and effects", "tau", "study"
    )
    for tau in (0.5, 0.75):
        for study in (Study(6, (4,)), Study(6, (4,), 3.0), Study(12, (4,)), Study(24, (4,))):
            runs, subject = report.runs(RUNS), study.structure.groups[0].codes
            draws = (getattr(stream(str(study), name), name) for name in ("normal", "exponential"))
            ys = (
                draw(size=(runs, len(subject))) + study.sd * draw(size=(runs, study.subjects))[:, subject]
                for draw in draws
            )
            faults_line(report, [tau, study], (study.faults(law("quantile", tau=tau), y) for y in ys))


def matched(report: Report) -> None:
    report.table("Matched sets (level ≤ .075, coverage ≥ .925)", "sets", "cases : controls", "level", "coverage", "met")
    runs, binomial = report.runs(RUNS), law("binomial")
    for sets in (6, 12, 40):
        for cases, controls in ((1, 1), (1, 3), (3, 3)):
            rng, size = stream(sets, cases, controls), cases + controls
            x = rng.normal(size=(sets, size))
            x = (x - x.mean(axis=1, keepdims=True)).reshape(-1, 1)
            y = rng.permuted(np.tile(np.arange(size) < cases, (runs, sets, 1)), axis=2).reshape(runs, -1)
            fit = Fit.of(binomial, binomial.prepare(x, Structure(matched=np.arange(len(x))[None] // size)), y)
            level, missed = faults_of(fit, x, 0)
            met = report.verdict(LIMIT.met(max(level, missed), 0, runs))
            report.line(sets, f"{cases} : {controls}", f"{level:.3f}", f"{1 - missed:.3f}", met)


def drawn(report: Report) -> None:
    """`power` draws from a fit, so its figure is right on average only if the fit's error SD is."""
    labels = "law", "study", "fitted SD over the true", "true power", "power of the fits' draws", "met"
    report.table("Data that are drawn from a fit to Laplace errors, with time's effect at 0.3", *labels)
    runs = report.runs(RUNS // 4)
    for name in ("laplace", "auto"):
        for study in (Study(20, (6,), slopes=0.3), Study(20, (6,), further="spread")):
            design, rng = law(name).prepare(study.x, study.structure), stream("drawn", name, str(study))
            effect, spread = 0.3 * study.x[:, WITHIN], study.structure.spread
            y = study.measurements("Laplace", runs) + effect
            fit = Fit.of(law(name), design, y)
            ratio = np.sqrt(np.mean(fit.law.residual_sd(fit.dispersion) ** 2) / (1 if spread is None else 5))
            own = (Fit.of(law(name), design, one) for one in y[: runs // 10])
            again = np.vstack([one.law.draw(rng, design, effect[None], one.dispersion.scale, 10) for one in own])
            powers = (faults_of(one, study.x, WITHIN)[0] for one in (fit, Fit.of(law(name), design, again)))
            shares = (f"{share:.3f}" for share in (ratio, *powers))
            report.line(f"`{name}`", study, *shares, report.verdict(abs(ratio - 1) < 0.03))


SECTIONS = {
    "groups": intercepts,
    "groups-uneven": uneven,
    "groups-richer": richer,
    "groups-power": powers,
    "groups-narrow": narrow,
    "groups-counts": counts,
    "groups-quantile": quantiles,
    "groups-drawn": drawn,
    "matched": matched,
}
