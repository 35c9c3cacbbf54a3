"""How often `table1` rejects for a column of numbers whose groups are alike, by default and under `noise normal`."""

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Floats
from lapdsl.data.table import Numeric
from lapdsl.data.tidying.by_key import Groups
from lapdsl.manuscript.characteristics import Characteristic, difference_in, is_skewed

from .report import Report, Target
from .studies import stream

RUNS, DRAWS = 1_000, 99  # a permutation test keeps its level with any number of draws
LEVEL = Target(0, 0.06)

SIZES = {
    "5 and 5": (5, 5),
    "5 groups of 5": (5,) * 5,
    "10 groups of 5": (5,) * 10,
    "10 and 100": (10, 100),
    "5 groups of 40": (40,) * 5,
    "40, 40 and 400": (40, 40, 400),
}
VALUES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "lognormal": lambda rng, size: rng.lognormal(size=size),
    "60 % zeros": lambda rng, size: rng.lognormal(size=size) * (rng.random(size) > 0.6),
    "scores 1 to 5": lambda rng, size: rng.integers(1, 6, size).astype(float),
}


def rejected(columns: Floats, sizes: tuple[int, ...], rng: Generator, normal: bool = False) -> float:
    """The share of the columns (runs, n) whose P is at most 0.05."""
    groups, count = Groups(np.repeat(np.arange(len(sizes)), sizes), len(sizes)), 0
    for values in columns:
        by_ranks = not normal and is_skewed(values, groups)
        one = Characteristic("y", "y", Numeric(values), "median" if by_ranks else "mean")
        count += (difference_in(one, groups, lambda: rng, normal, DRAWS)["p_value"] or 1) <= 0.05
    return count / len(columns)


def table1(report: Report) -> None:
    unequal, stated = "normal, the first group's SD tripled", "scores under `noise normal`"
    report.table("True nulls rejected at 5 % by `table1`", "groups", *VALUES, unequal, "target", "met", stated)
    runs = report.runs(RUNS)
    for design, sizes in SIZES.items():
        rng, size = stream("table1", design), (runs, sum(sizes))
        columns = {name: draw(rng, size) for name, draw in VALUES.items()}
        columns[unequal] = rng.normal(size=size) * np.where(np.arange(sum(sizes)) < sizes[0], 3, 1)
        shares = [rejected(own, sizes, rng) for own in columns.values()]
        met = report.verdict(all(LEVEL.met(share, 0, runs) for share in shares))
        by_f = rejected(columns["scores 1 to 5"], sizes, rng, normal=True)
        report.line(design, *(f"{share:.3f}" for share in shares), LEVEL, met, f"{by_f:.3f}")


SECTIONS = {"table1": table1}
