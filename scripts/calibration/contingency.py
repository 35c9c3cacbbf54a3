"""How often `table` rejects true independence when counts are small, beside Pearson's χ² and the deviance."""

from functools import cache

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.contingency import tested

from .report import Report, Target
from .studies import stream

RUNS = 10_000
TESTS = (None, "chisq", "lr")
LEVELS = (0.05, 0.01)

# The size of each group, and the chances of the outcomes, which are the same in every group.
DESIGNS = {
    "5 and 5; even": ((5, 5), (0.5, 0.5)),
    "25 and 25; even": ((25, 25), (0.5, 0.5)),
    "5 and 95; 5 % events": ((5, 95), (0.05, 0.95)),
    "20 and 500; 1 % events": ((20, 500), (0.01, 0.99)),
    "2,200 and 2,200; even": ((2200, 2200), (0.5, 0.5)),
    "3 groups of 6; 3 even outcomes": ((6, 6, 6), (1 / 3,) * 3),
    "3, 3 and 40; 3 outcomes, two rare": ((3, 3, 40), (0.05, 0.1, 0.85)),
    "3 groups of 24; even": ((24, 24, 24), (0.5, 0.5)),
    "25, 25 and 500; even": ((25, 25, 500), (0.5, 0.5)),
    "4 groups of 50; 4 even outcomes": ((50,) * 4, (0.25,) * 4),
}


def p_values(design: str, runs: int) -> Floats:
    """Each run's P under each of `TESTS`: (runs, tests). A table that has nothing to test counts as P = 1."""
    (sizes, chances), rng = DESIGNS[design], stream("contingency", design)

    @cache
    def of_table(cells: tuple[int, ...]) -> list[float]:
        outcomes = (tested(np.reshape(cells, (len(sizes), -1)), lambda: rng, test) for test in TESTS)
        return [outcome.p_value if outcome else 1.0 for outcome in outcomes]

    tables = rng.multinomial(sizes, chances, size=(runs, len(sizes)))
    return np.array([of_table(tuple(table.ravel().tolist())) for table in tables])


def contingency(report: Report) -> None:
    labels = [f"{f'`{test}`' if test else 'default'} at {100 * level:g} %" for level in LEVELS for test in TESTS]
    report.table("True nulls rejected by `table`: the default should keep each level", "groups", *labels, "met")
    runs = report.runs(RUNS)
    for design in DESIGNS:
        shares = (p_values(design, runs)[None] <= np.reshape(LEVELS, (-1, 1, 1))).mean(axis=1)
        met = all(Target(0, level).met(share, 0, runs) for level, share in zip(LEVELS, shares[:, 0], strict=True))
        report.line(design, *(f"{share:.3f}" for share in shares.ravel()), report.verdict(met))


SECTIONS = {"contingency": contingency}
