"""Comparisons with a control, and Wald tests with other standard errors, run as a user types them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

import lapdsl

from .report import Report, Target
from .studies import stream

RUNS = 2_000
SIZES = (5, 10, 40)  # rows in each of four groups
NOMINAL = Target(0.035, 0.065)


def null_study(rng: Generator, size: int, errors: str) -> dict[str, Any]:
    """Four groups with one centre, and a covariate in which they differ."""
    group = np.arange(4 * size) % 4
    y = rng.laplace(size=len(group)) if errors == "Laplace" else rng.normal(size=len(group))
    return {"y": y, "g": [f"g{i}" for i in group], "x": group / 2 + rng.normal(size=len(group))}


def any_rejected(script: str, data: dict[str, Any]) -> bool:
    rows = lapdsl.run(script, data)[-1].rows
    return any(row["p_value"] is not None and row["p_value"] < 0.05 for row in rows)


def families(report: Report) -> None:
    title, runs = "Studies with no effect in which any P is below 0.05", report.runs(RUNS)
    report.table(title, "law", "errors", "statement", *(f"{n} a group" for n in SIZES), "target", "met")
    for law, errors, statement, target in (
        ("normal", "normal", "means g versus=g0", NOMINAL),
        ("laplace", "Laplace", "means g versus=g0", None),
        ("laplace", "normal", "means g versus=g0", None),
        ("laplace", "normal", "means g versus=g0 se=boot draws=199", Target(0, 0.065)),
        ("huber", "Laplace", "means g versus=g0", NOMINAL),
        ("normal", "normal", "compare ~ x test=wald se=sandwich", None),
        ("normal", "normal", "compare ~ x test=wald se=jackknife", None),
    ):
        script, shares = f"noise {law}; fit y ~ g + x; {statement}", []
        for size in SIZES:
            rng = stream(script, errors, size)
            studies = (null_study(rng, size, errors) for _ in range(runs))
            shares.append(float(np.mean([any_rejected(script, data) for data in studies])))
        met = report.verdict(all(target.met(share, 0, runs) for share in shares)) if target else ""
        report.line(law, errors, f"`{statement}`", *(f"{share:.3f}" for share in shares), target or "", met)


SECTIONS = {"families": families}
