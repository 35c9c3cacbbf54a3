"""How well `noise from` recovers a known law."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl.noise.measurements.law_estimate import estimate_law
from lapdsl.noise.measurements.law_likelihood import Sample
from lapdsl.noise.measurements.shapes import gauss_legendre

from .report import Report
from .studies import P, Q, law, stream

RUNS = 200


class Case(NamedTuple):
    p: float
    q: float
    n: int
    pairs: bool = False
    q_given: bool = False

    def sample(self, rng: Generator) -> Sample:
        p, q, n = self[:3]
        if n <= 10**6:
            true = law("hermite", p=p, q=q)
            return Sample.of(true.errors(rng, p, (n,)) - (true.errors(rng, p, (n,)) if self.pairs else 0))
        # Too many to draw one by one. Counts at quadrature points give a smooth statistic the same mean and variance.
        u, weights = (part.ravel() for part in gauss_legendre(np.linspace(0, 1, 51), 8))
        chances = weights * np.exp(-p * u) * (1 + q * (u**3 - 3 * u))
        return Sample(u, rng.multinomial(n, chances[::-1] / chances.sum())[::-1].astype(float))


CASES = [
    *(Case(P, Q, 5_000, pairs, q_given) for q_given in (True, False) for pairs in (False, True)),
    Case(P, Q, 10**8),
    Case(P, Q, 10**13),
    Case(2.0, 0.4, 50_000),
]


def recovery(report: Report) -> None:
    """A parameter is recovered if it is missed by under half its size, and its SE is within a fifth of that miss."""
    labels = ("sample", "parameter", "truth", "mean", "miss", "SE", "on an edge", "met")
    report.table("`noise from` on simulated data", *labels)
    for case in CASES:
        rng, runs, held = stream(*case), report.runs(RUNS), case.q if case.q_given else None
        found = [estimate_law(case.sample(rng), q=held, convolved=case.pairs) for _ in range(runs)]
        size = f"{case.n:,}" if case.n <= 10**6 else f"1e{math.log10(case.n):.0f}"
        sample = f"{size} {'pairs' if case.pairs else 'errors'}" + ", q given" * case.q_given
        for name, truth in (("p", case.p), ("q", case.q))[: 2 - case.q_given]:
            values, errors, _, edges = np.array([getattr(one, name) for one in found], dtype=float).T
            known = errors[np.isfinite(errors)]
            miss, se = math.sqrt(np.mean((values - truth) ** 2)), math.sqrt(np.mean(known**2)) if len(known) else 0.0
            met = report.verdict(miss < truth / 2 and abs(se / miss - 1) <= 0.2 + math.sqrt(2 / runs))
            figures = (f"{truth:g}", f"{values.mean():.4g}", f"{miss:.3g}", f"{se:.3g}", f"{edges.mean():.2f}")
            report.line(sample, name, *figures, met)


SECTIONS = {"recovery": recovery}
