"""The default test and intervals of counts and proportions with nested, crossed and slope terms, from 6 subjects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lapdsl.arrays import Floats, Ints

from .few_groups import RUNS, Study, faults_line, faults_table
from .report import Report
from .studies import law, stream


def _reads(rows: int) -> Ints:
    """Each row's coverage, from 5 to 80."""
    return stream("reads").permutation(np.geomspace(5, 80, rows)).round().astype(int)


def _proportions(rng: np.random.Generator, b: Floats, phi: float) -> Floats:
    return np.clip(rng.beta(phi * expit(b - 0.5), phi * expit(0.5 - b)), 1e-12, 1 - 1e-12)


def _beta_binomial(rng: np.random.Generator, b: Floats) -> Floats:
    return rng.binomial(_reads(b.shape[1]), _proportions(rng, b, 8))


def _negative_binomial(rng: np.random.Generator, b: Floats) -> Floats:
    return rng.poisson(np.exp(b + 2) * rng.gamma(3, 1 / 3, b.shape))


class Data(NamedTuple):
    law: str  # that is fitted
    words: str
    draw: Callable[[np.random.Generator, Floats], Floats]  # given what the groups add to each row
    of_reads: bool = False


OWN = (
    Data("binomial", "5 to 80 reads", lambda rng, b: rng.binomial(_reads(b.shape[1]), expit(b - 0.5)), True),
    Data("poisson", "mean 5", lambda rng, b: rng.poisson(np.exp(b + 1.36))),
    Data("beta", "φ = 20", partial(_proportions, phi=20)),
    Data("betabinomial", "5 to 80 reads, φ = 8", _beta_binomial, True),
    Data("negbin", "mean 10, θ = 3", _negative_binomial),
)
HARDER = (
    Data("binomial", "yes or no", lambda rng, b: rng.binomial(1, expit(b))),
    Data("poisson", "mean 0.6", lambda rng, b: rng.poisson(np.exp(b - 0.7))),
    Data("binomial", "beta-binomial, φ = 8", _beta_binomial, True),
    Data("poisson", "negative binomial, θ = 3", _negative_binomial),
)
STUDIES = (
    Study(6, (4,), 0.7),
    Study(12, (2,), 1.0),
    Study(6, (6,), 0.5, further="nested"),
    Study(6, (6,), 0.5, further="crossed"),
    Study(6, (6,), 0.7, 0.5),
    Study(12, (3, 8, 4), 0.7, 0.5),
)


UNEVEN = tuple(Study(24, (4,), sd, second_arm=6, wider=(wider, 1.0)) for sd, wider in ((0.4, 3.0), (0.7, 1.0)))


def _section(title: str, kinds: Sequence[Data], studies: Sequence[Study], report: Report) -> None:
    faults_table(report, title, "law", "data", "study")
    for name, data, draw, of_reads in kinds:
        for study in studies:
            rng, trials = stream(str(study), name, data), _reads(len(study.x)) if of_reads else 1
            y = draw(rng, study.effects(rng, report.runs(RUNS))) / trials
            faults_line(report, [f"`{name}`", data, study], [study.faults(law(name), y, trials)])


SECTIONS = {
    "mixed-counts": partial(_section, "Counts and proportions with any group terms", OWN, STUDIES),
    "mixed-counts-harder": partial(
        _section, "The same with few events, or more variance than the law's", HARDER, STUDIES
    ),
    "mixed-counts-uneven": partial(_section, "The same with a small arm", (*OWN, *HARDER), UNEVEN),
}
