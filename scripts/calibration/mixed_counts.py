"""The default test and intervals of counts and proportions with nested, crossed and slope terms, from 6 subjects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import expit

from lapdsl.arrays import Floats

from .few_groups import RUNS, Study, faults_line, faults_table
from .report import Report
from .studies import law, stream

READS = 20


def _proportions(rng: np.random.Generator, b: Floats, phi: float) -> Floats:
    return np.clip(rng.beta(phi * expit(b - 0.5), phi * expit(0.5 - b)), 1e-12, 1 - 1e-12)


def _beta_binomial(rng: np.random.Generator, b: Floats) -> Floats:
    return rng.binomial(READS, _proportions(rng, b, 8))


def _negative_binomial(rng: np.random.Generator, b: Floats) -> Floats:
    return rng.poisson(np.exp(b + 2) * rng.gamma(3, 1 / 3, b.shape))


Data = tuple[str, str, int, Callable[[np.random.Generator, Floats], Floats]]  # the law, the data, trials, and draws
OWN: tuple[Data, ...] = (
    ("binomial", f"{READS} reads", READS, lambda rng, b: rng.binomial(READS, expit(b - 0.5))),
    ("poisson", "mean 5", 1, lambda rng, b: rng.poisson(np.exp(b + 1.36))),
    ("beta", "φ = 20", 1, partial(_proportions, phi=20)),
    ("betabinomial", f"{READS} reads, φ = 8", READS, _beta_binomial),
    ("negbin", "mean 10, θ = 3", 1, _negative_binomial),
)
HARDER: tuple[Data, ...] = (
    ("binomial", "yes or no", 1, lambda rng, b: rng.binomial(1, expit(b))),
    ("binomial", "beta-binomial, φ = 8", READS, _beta_binomial),
    ("poisson", "negative binomial, θ = 3", 1, _negative_binomial),
)
STUDIES = (
    Study(6, (4,), 0.7),
    Study(6, (6,), 0.5, further="nested"),
    Study(6, (6,), 0.5, further="crossed"),
    Study(6, (6,), 0.7, 0.5),
    Study(12, (3, 8, 4), 0.7, 0.5),
)


def _section(title: str, kinds: Sequence[Data], report: Report) -> None:
    faults_table(report, title, "law", "data", "study")
    for name, data, trials, draw in kinds:
        for study in STUDIES:
            rng = stream(str(study), name, data)
            y = draw(rng, study.effects(rng, report.runs(RUNS))) / trials
            faults_line(report, [f"`{name}`", data, study], [study.faults(law(name), y, trials)])


SECTIONS = {
    "mixed-counts": partial(_section, "Counts and proportions with any group terms", OWN),
    "mixed-counts-harder": partial(_section, "The same with single trials, or more variance than the law's", HARDER),
}
