"""How factors become columns: R's four codings, and its rule for when a factor needs all its levels."""

from __future__ import annotations

from collections.abc import Container, Sequence

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.formula.terms import Formula

CODINGS = ("treatment", "sum", "helmert", "poly")
MAX_POLY_LEVELS = 95


def coding(kind: str | None, levels: Sequence[str]) -> tuple[Floats, list[str]]:
    """A matrix with a row for each level, and the suffixes that name its columns. None gives plain indicators."""
    k = len(levels)
    if kind is None or kind == "treatment":
        first = 0 if kind is None else 1
        return np.eye(k, k - first, -first, order="F"), list(levels[first:])
    numbered = [str(j) for j in range(1, k)]
    if kind == "sum":
        return np.vstack([np.eye(k - 1), -np.ones(k - 1)]), numbered
    if kind == "helmert":
        row, column = np.arange(k)[:, None], np.arange(1.0, k)
        return np.where(row == column, column, np.where(row < column, -1.0, 0.0)), numbered
    if k > MAX_POLY_LEVELS:
        raise LapError(f"`contrasts=poly` takes at most {MAX_POLY_LEVELS} levels, and a factor has {k:,}; use `sum`")
    from lapdsl.data.polynomials import orthonormal

    suffixes = [".L", ".Q", ".C", *(f"^{j}" for j in range(4, k))]
    return orthonormal(np.arange(float(k)), k - 1)[0], suffixes[: k - 1]


def fully_coded(formula: Formula, factors: Container[str]) -> list[set[str]]:
    """For each term, the factors that get a column for every level instead of contrasts.

    A factor gets contrasts if the rest of its term is empty or lies within an earlier term. So in `a + a:b`, `b` gets
    contrasts, since `a` came before, and `a` gets every level, since `b` did not. Without an intercept, the first
    factor of all gets every level too.
    """
    bit = {text: 1 << index for index, text in enumerate(formula.variables)}
    earlier = {0}
    full = []
    for term in formula.terms:
        whole = sum(bit[text] for text in term.variables)
        rests = {text: whole ^ bit[text] for text in term.variables if text in factors}
        full.append(
            {text for text, rest in rests.items() if rest not in earlier and all(rest & ~other for other in earlier)}
        )
        earlier.add(whole)
    if not formula.intercept:
        for term, chosen in zip(formula.terms, full, strict=True):
            if first := next((text for text in term.variables if text in factors), None):
                chosen.add(first)
                break
    return full
