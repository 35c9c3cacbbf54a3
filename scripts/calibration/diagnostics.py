"""How often `check` fails a right model on curvature, influence or collinearity, and how often it finds a bend."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import lapdsl
from lapdsl.arrays import Floats
from lapdsl.models.diagnostics import every_check
from lapdsl.models.model import Model
from lapdsl.result import subject_of

from .report import Report, Target
from .studies import stream

RUNS = 1_000
GROUPED_RUNS = 200
SIZES = (20, 40, 100)
ROWS_EACH = 4  # subject
RARELY = Target(0, 0.05)  # for each check
BEND = 0.5  # times x², beside noise of size 1


class Case(NamedTuple):
    law: str
    errors: str
    formula: str = "y ~ g + x"

    @property
    def grouped(self) -> bool:
        return "|" in self.formula

    def data(self, rng: Generator, n: int, bend: float) -> dict[str, Floats]:
        x, subject = rng.normal(size=n), np.arange(n) // ROWS_EACH
        g, h = subject % 2, np.arange(n) % ROWS_EACH
        mean = 0.5 * (g + (x if "x" in self.formula else h / 2)) + bend * x**2
        mean += rng.normal(size=n)[subject] * self.grouped
        draw = {
            "normal": lambda: mean + rng.normal(size=n),
            "Laplace": lambda: mean + rng.laplace(size=n),
            "rounded Laplace": lambda: np.round(mean + rng.laplace(size=n)),
            "t(3)": lambda: mean + rng.standard_t(3, size=n),
            "Poisson": lambda: rng.poisson(np.exp(1 + mean / 2)),
            "overdispersed": lambda: rng.poisson(np.exp(1 + mean / 2) * rng.gamma(4, 1 / 4, size=n)),
            "0 or 1": lambda: rng.random(n) < 1 / (1 + np.exp(0.25 - mean)),
        }[self.errors]
        return {"y": draw().astype(float), "x": x, "g": g, "h": h, "subject": subject}


CASES = (
    Case("normal", "normal"),
    Case("normal", "Laplace"),
    Case("laplace", "Laplace"),
    Case("laplace", "normal"),
    Case("laplace", "t(3)"),
    Case("laplace", "rounded Laplace", "y ~ g + factor(h)"),
    Case("huber", "t(3)"),
    Case("quantile tau=0.75", "Laplace"),
    Case("poisson", "Poisson"),
    Case("poisson", "overdispersed"),
    Case("binomial", "0 or 1"),
    Case("normal", "normal", "y ~ g + x + (1 | subject)"),
    Case("laplace", "Laplace", "y ~ g + x + (1 | subject)"),
    Case("poisson", "Poisson", "y ~ g + x + (1 | subject)"),
)


def failures(case: Case, n: int, runs: int, bend: float = 0.0) -> Floats:
    """The share of fits that fail each check; with a bend, only `curvature`."""
    rng, failed = stream(*case, n, bend), []
    checks = ("curvature",) if bend else ("curvature", "influence", "collinearity")
    for _ in range(runs):
        try:
            result = lapdsl.run(f"noise {case.law}; fit {case.formula}", case.data(rng, n, bend))[-1]
        except lapdsl.LapError:
            continue
        model = subject_of(result, Model)
        assert model is not None
        failed.append([bool(model.fails(check)) for check in checks])
    return np.mean(failed, axis=0)


def diagnostics(report: Report) -> None:
    every_check()  # so that `Model.fails` knows those which only `check` makes
    labels = ("law", "errors", "model", "n", "`curvature`", "`influence`", "`collinearity`", "target", "met")
    report.table("Right models that fail a row of `check`", *labels, f"finds {BEND:g} x²")
    for case in CASES:
        runs = report.runs(GROUPED_RUNS if case.grouped else RUNS)
        for n in SIZES[case.grouped :]:
            shares = failures(case, n, runs)
            met = report.verdict(all(RARELY.met(share, n, runs) for share in shares))
            found = f"{failures(case, n, max(runs // 5, 10), BEND)[0]:.2f}" if "x" in case.formula else ""
            formula = "`" + case.formula.replace("|", "\\|") + "`"
            figures = (f"{share:.3f}" for share in shares)
            report.line(f"`{case.law}`", case.errors, formula, n, *figures, RARELY, met, found)


SECTIONS = {"diagnostics": diagnostics}
