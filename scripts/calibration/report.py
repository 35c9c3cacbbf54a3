"""Markdown tables of shares, each judged against its target."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from numpy.random import Generator

from lapdsl.inference.power import SIMULATED, Study, power

from .studies import DESIGNS, RESAMPLING_RUNS, RUNS, SIZES, Layout, stream


class Target(NamedTuple):
    low: float = 0.0
    high: float = 1.0
    from_n: int = 0

    def __str__(self) -> str:
        both = f"{self.low:g} to {self.high:g}"
        limits = f"≤ {self.high:g}" if not self.low else f"≥ {self.low:g}" if self.high == 1 else both
        return limits + f" from n = {self.from_n}" * bool(self.from_n)

    def met(self, share: float, n: int, runs: int) -> bool:
        low, high = (2 * math.sqrt(limit * (1 - limit) / runs) for limit in (self.low, self.high))
        return n < self.from_n or self.low - low <= share <= self.high + high


class Report:
    def __init__(self, share: float) -> None:
        self.share, self.missed = share, 0

    def runs(self, count: int) -> int:
        return max(round(count * self.share), 10)

    def line(self, *cells: object) -> None:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)

    def table(self, title: str, *labels: str) -> None:
        print(f"\n### {title}\n")
        self.line(*labels)
        self.line(*["---"] * len(labels))

    def verdict(self, met: bool) -> str:
        self.missed += not met
        return "yes" if met else "**no**"

    def grid(self, title: str, *labels: str) -> None:
        self.table(title, *labels, "design", *(f"n = {n}" for n in SIZES), "target", "met")

    def rows(
        self,
        labels: tuple[str, ...],
        runs: int,
        target: Target | None,
        measure: Callable[[Layout, Generator, int], float],
    ) -> None:
        """One row of a grid for each design."""
        runs = self.runs(runs)
        for design in DESIGNS:
            shares = {n: measure(Layout.of(design, n), stream(labels, design, n), runs) for n in SIZES}
            met = self.verdict(all(target.met(shares[n], n, runs) for n in SIZES)) if target else ""
            self.line(*labels, design, *(f"{share:.3f}" for share in shares.values()), target or "", met)

    def level(
        self, labels: tuple[str, ...], test: str, study: Callable[[Layout], Study], target: Target | None
    ) -> None:
        runs = RESAMPLING_RUNS if test in ("exact", "permutation", "bootstrap") else RUNS
        self.rows(
            (f"`{test}`", *labels),
            runs,
            target,
            lambda lay, rng, k: power(study(lay), [SIMULATED[test]], 0.05, k, rng, "")[0],
        )
