"""The t, beta and beta-binomial laws: levels, and whether the note on few rows appears where it should."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.random import Generator

from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.power import Study, p_values
from lapdsl.inference.tests import TESTS, sure_tests, usable_tests
from lapdsl.inference.tests.protocol import Draws
from lapdsl.noise.reference import critical_value

from .report import Report, Target
from .studies import DESIGNS, ERRORS, RESAMPLING_RUNS, RUNS, SIZES, Layout, law, stream

_AT_ONCE = 500  # responses


def studies() -> Iterator[tuple[str, str, Callable[[Layout], Study]]]:
    yield (
        "`t df=4`",
        "t₄",
        partial(Layout.study, fitted=law("t", df=4), errors=lambda rng, size: rng.standard_t(4, size)),
    )
    for errors in ("t₃", "normal"):
        yield "`t`", errors, partial(Layout.study, fitted=law("t"), errors=ERRORS[errors])
    for data, base, phi in (("mean 0.4, φ = 20", -0.4, 20.0), ("mean 0.1, φ = 5", -2.2, 5.0)):
        yield "`beta`", data, partial(Layout.counts, fitted=law("beta"), base=base, dispersion=phi)
    yield "`beta`", "the same in whole percentages", _rounded
    counts = partial(Layout.counts, fitted=law("betabinomial"), base=-0.4, trials=20, dispersion=8.0)
    yield "`betabinomial`", "20 trials, φ = 8", counts


def _rounded(layout: Layout) -> Study:
    """About one value in seven is then 0."""
    study = layout.counts(law("beta"), -2.2, dispersion=5.0)
    return study._replace(responses=lambda rng, count: study.responses(rng, count).round(2))


def _measured(study: Study, rng: Generator, runs: int) -> tuple[float, float, bool]:
    """The share of true nulls that `lr` rejects, that of Wald intervals that cover, and whether a note is due."""
    rejected, covered, row = [], [], study.large.coefficient_rows()[None, -1:]
    for done in range(0, runs, _AT_ONCE):
        fit = Fit.of(study.law, study.large, study.responses(rng, min(_AT_ONCE, runs - done)), central=False)
        rejected.append(TESTS["lr"].run(NestedFits(fit), study.small, study.large).p_value < 0.05)
        margin = critical_value(0.95, None) * fit.covariance.errors(row)
        covered.append(np.abs(fit.solution.coef @ row[0].T) <= margin)
    noted = any(symptom.kind == "scale from few rows" for symptom in fit.symptoms)
    return np.concatenate(rejected).mean(), np.concatenate(covered).mean(), noted


def levels(report: Report) -> None:
    runs, level, coverage = report.runs(RUNS), Target(0, 0.065), Target(0.92)
    title = "Fits by maximum likelihood: level of `lr`; coverage of 95 % Wald intervals. * has the note `small-sample`"
    report.grid(title, "law", "data")
    for name, data, study in studies():
        for design in DESIGNS:
            found = {n: _measured(study(Layout.of(design, n)), stream(name, data, design, n), runs) for n in SIZES}
            cells = (
                f"{rejected:.3f}; {covered:.3f}{'*' if noted else ''}" for rejected, covered, noted in found.values()
            )
            met = all(
                noted or (level.met(rejected, n, runs) and coverage.met(covered, n, runs))
                for n, (rejected, covered, noted) in found.items()
            )
            report.line(name, data, design, *cells, f"{level}; {coverage}, or a note", report.verdict(met))


def advised(report: Report) -> None:
    """Each study gets 19 draws, the fewest with which a test can reject at 5 %."""
    runs, target = report.runs(RESAMPLING_RUNS), Target(0, 0.065)
    report.table("The test that the note advises, at n = 10", "law", "data", "test", *DESIGNS, "target", "met")
    for name, data, build in studies():
        shares = []
        for design in DESIGNS:
            study, rng = build(Layout.of(design, 10)), stream(name, data, design)
            usable = usable_tests(study.law, study.large.structure)
            test = next(TESTS[name] for name in sure_tests(study.large.structure) if name in usable)
            shares.append(np.mean(p_values(study, study.responses(rng, runs), [test], Draws(rng, 19)) <= 0.05))
        met = report.verdict(all(target.met(share, 10, runs) for share in shares))
        report.line(name, data, f"`{test.name}`", *(f"{share:.3f}" for share in shares), target, met)


SECTIONS = {"joint-laws": levels, "joint-advice": advised}
