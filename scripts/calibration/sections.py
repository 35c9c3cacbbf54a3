"""What is measured. Each section prints its tables."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

import lapdsl
from lapdsl.arrays import Floats, Ints
from lapdsl.inference.diagnostics import residuals
from lapdsl.inference.fit import Fit
from lapdsl.inference.power import SIMULATED, Study, power
from lapdsl.inference.profile import profile_intervals
from lapdsl.inference.resampling.intervals import bootstrap_intervals
from lapdsl.noise.law import Law

from .report import Report, Target
from .studies import DESIGNS, ERRORS, LAPLACE, OWN_ERRORS, PAPER, RESAMPLING_RUNS, RUNS, Errors, Layout, law, stream


def with_errors(fitted: Law, errors: Errors) -> Callable[[Layout], Study]:
    return lambda layout: layout.study(fitted, errors)


def levels(report: Report) -> None:
    """The tests that must be asked for."""
    report.grid("True nulls rejected at 5 % when the law is right", "test", "law")
    for name in ("`laplace`", "the paper's"):
        report.level((name,), "exact", with_errors(*OWN_ERRORS[name]), Target(0.04, 0.06))
    report.grid("True nulls rejected at 5 % under `noise laplace`, whatever the errors", "test", "errors")
    for test, target in (("rank", Target(0, 0.065, 20)), ("permutation", Target(0, 0.06, 20))):
        for name, errors in ERRORS.items():
            report.level((name,), test, with_errors(LAPLACE, errors), target)
    report.grid("True nulls rejected at 5 % with `trust=true`", "test", "law", "errors")
    report.level(("the paper's", "its own"), "lr", with_errors(PAPER.trusting(), OWN_ERRORS["the paper's"][1]), None)
    for name in ("Laplace", "normal"):
        report.level(("`laplace`", name), "lr", with_errors(LAPLACE.trusting(), ERRORS[name]), None)


def powers(report: Report) -> None:
    tests, runs = ("F", "rank", "lr", "exact", "permutation"), report.runs(RESAMPLING_RUNS)
    title = "Power at n = 40 under Laplace errors, for an effect of 0.9/p"
    report.table(title, "design", *(f"`{test}`" for test in tests), "target", "met")
    for design in DESIGNS:
        study = Layout.of(design, 40).study(LAPLACE, ERRORS["Laplace"], 0.9)
        found = power(study, [SIMULATED[name] for name in tests], 0.05, runs, stream("power", design), "")
        met = report.verdict(min(found[-2:]) > found[0])
        report.line(design, *(f"{share:.3f}" for share in found), "the last two above `F`", met)


def noted(layout: Layout, study: Study, y: Floats) -> tuple[Floats, Floats]:
    """For each response, whether the quick check of a stated scale fails; and whether any of the three does."""
    fit, density = Fit.of(study.law, study.large, y), study.law.density
    assert density is not None
    parts = study.large, fit.solution.residuals
    found = residuals.scale(density, *parts, fit.dispersion), residuals.shape(density, *parts, fit.dispersion)
    spread = residuals.spread(*parts, layout.cells)
    failed = [np.zeros(len(y), bool) if one is None else one.failed for one in (*found, spread)]
    return failed[0], np.any(failed, axis=0)


def notes(report: Report) -> None:
    def share(fitted: Law, errors: Errors, what: str) -> Callable[[Layout, Generator, int], float]:
        def measure(layout: Layout, rng: Generator, runs: int) -> float:
            study = layout.study(fitted, errors)
            return noted(layout, study, study.responses(rng, runs))[what == "any"].mean()

        return measure

    report.grid("`scale` fails when the law is given 3 times too narrow", "law")
    for name, narrow in (("`laplace p=3`", law("laplace", p=3)), ("`normal sd=1/3`", law("normal", sd=1 / 3))):
        errors = ERRORS["normal" if narrow.name == "normal" else "Laplace"]
        report.rows((name,), RUNS, Target(0.95, 1, 20), share(narrow, errors, "scale"))
    report.grid("`scale`, `shape` or `spread` fails when the law is right", "law")
    for name, (fitted, errors) in {**OWN_ERRORS, "`laplace`, rounded": (LAPLACE, ERRORS["rounded"])}.items():
        report.rows((name,), RUNS, Target(0, 0.05), share(fitted, errors, "any"))


def intervals(report: Report) -> None:
    def ends(method: str, study: Study, y: Floats, rng: Generator) -> tuple[float, float]:
        fit, last = Fit.of(study.law, study.large, y), study.large.rank - 1
        if method == "profile":
            found = profile_intervals(fit, 0.95, [last])
        else:
            found = bootstrap_intervals(fit, "bca", 0.95, rng, 999)
        return found.lower[last], found.upper[last]

    target = Target(0.92)
    report.table("Coverage of 95 % intervals at n = 40 under Laplace errors", "method", *DESIGNS, "target", "met")
    for method, runs in (("profile", report.runs(RUNS)), ("bca", report.runs(RESAMPLING_RUNS))):
        shares = []
        for design in DESIGNS:
            study, rng = Layout.of(design, 40).study(LAPLACE, ERRORS["Laplace"], 1.0), stream(method, design)
            lower, upper = np.transpose([ends(method, study, y, rng) for y in study.responses(rng, runs)])
            shares.append(np.mean((lower <= 1) & (upper >= 1)))
        met = report.verdict(all(target.met(share, 40, runs) for share in shares))
        report.line(f"`{method}`", *(f"{share:.3f}" for share in shares), target, met)


def facts(report: Report) -> None:
    report.table("Fixed answers", "what", "found", "target", "met")
    h19 = "data h19; noise p=75.53 q=0.4999; fit CpG13 ~ parity; compare CpG13 ~ 1"
    plain, shuffled = lapdsl.run(h19)[-1], lapdsl.run(f"{h19} test=permutation draws=99999")[-1].rows[-1]
    d_gen, scale = plain.rows[-1]["statistic"], any(entry["code"] == "scale" for entry in plain.notes)
    met = report.verdict(round(d_gen, 3) == 201.479 and scale)
    report.line("H19 CpG13: D_gen", f"{d_gen:.3f}" + ", with `scale`" * scale, "201.479, with `scale`", met)
    met = report.verdict(abs(shuffled["p_value"] - 0.045) < 0.005)
    report.line("H19 CpG13: permutation P", f"{shuffled['p_value']:.4f}", "within 0.005 of 0.045", met)

    rng, layout = stream("ranks"), Layout.of("two factors", 40)

    def rank_p(y: Floats, order: Ints) -> float:
        data = dict(zip("ybxa", np.column_stack([y, layout.x[:, 1:]])[order].T, strict=True))
        return lapdsl.run("noise laplace; fit y ~ b + x + a; compare y ~ b + x test=rank", data)[-1].rows[-1]["p_value"]

    y = rng.laplace(size=40)
    moved = np.ptp([rank_p(np.round(y), rng.permutation(40)) for _ in range(50)])
    report.line(
        "`rank` with ties: range of P over 50 row orders", f"{moved:.1g}", "< 1e-9", report.verdict(moved < 1e-9)
    )
    if shutil.which("Rscript"):
        script = (
            "library(quantreg); d <- read.table('stdin', col.names = c('y', 'b', 'x', 'a'));"
            "cat(format(anova(rq(y ~ b + x + a, data = d), rq(y ~ b + x, data = d), test = 'rank',"
            "score = 'wilcoxon')$table$pvalue, digits = 15))"
        )
        text = "".join(" ".join(map(repr, row)) + "\n" for row in np.column_stack([y, layout.x[:, 1:]]).tolist())
        theirs = subprocess.run(["Rscript", "-e", script], input=text, capture_output=True, text=True, check=True)
        gap = abs(rank_p(y, np.arange(40)) - float(theirs.stdout))
        report.line("`rank` without ties: P less quantreg's", f"{gap:.1g}", "< 1e-6", report.verdict(gap < 1e-6))


SECTIONS = {run.__name__: run for run in (levels, powers, notes, intervals, facts)}
