"""The axes of a reference grid: which factors vary together, and the weight of each of their combinations."""

import math
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import identities
from lapdsl.data.table import Column
from lapdsl.formula.matrix import ModelMatrix


class Axis(NamedTuple):
    """Columns that vary together, and each of their combinations' weight. Most axes are one factor's levels."""

    columns: dict[str, Column]
    weights: Floats


def nesting(matrix: ModelMatrix, codes: dict[str, Ints]) -> dict[str, list[str]]:
    """A factor lies within another if each of its levels meets only one of the other's, or the formula says so."""
    terms = {name: {term for term in matrix.formula.terms if name in term.columns} for name in codes}
    sizes = {name: int(code.max()) + 1 for name, code in codes.items()}

    def within(inner: str, outer: str) -> bool:
        if sizes[inner] > sizes[outer] and _determines(codes[inner], codes[outer]):
            return True
        return set() < terms[inner] < terms[outer] and not _determines(codes[outer], codes[inner])

    found = {inner: [outer for outer in codes if outer != inner and within(inner, outer)] for inner in codes}
    return {inner: outers for inner, outers in found.items() if outers}


def _determines(inner: Ints, outer: Ints) -> bool:
    parent = np.zeros(inner.max() + 1, dtype=outer.dtype)
    parent[inner] = outer
    return np.array_equal(parent[inner], outer)


def families_of(names: list[str], nested: dict[str, list[str]]) -> list[list[str]]:
    """The names, grouped so that factors which nesting connects are together."""
    families = [[name] for name in names]
    for inner, outers in nested.items():
        joined = [family for family in families if not {inner, *outers}.isdisjoint(family)]
        families = [*(family for family in families if family not in joined), [n for family in joined for n in family]]
    return families


def axis_of(columns: dict[str, Column], nested: dict[str, list[str]]) -> Axis:
    """The combinations that occur. Each factor shares its weight equally among its levels within those above it."""
    first = np.unique(combined(list(columns.values())), return_index=True)[1]
    axis = Axis({name: column.take(first) for name, column in columns.items()}, np.ones(len(first)))
    for name, column in axis.columns.items():
        outers = [axis.columns[outer] for outer in nested.get(name, ())]
        above = cells_of(outers, axis)
        distinct = np.unique(combined([*outers, column]), return_index=True)[1]
        axis.weights[:] /= np.bincount(above[distinct])[above]
    return axis


def cells_of(columns: list[Column], axis: Axis) -> Ints:
    """Each of an axis's rows, numbered by its combination of these columns; all 0 if there are none."""
    return combined(columns) if columns else np.zeros(len(axis.weights), dtype=int)


def combined(columns: list[Column]) -> Ints:
    """Each row's number among the distinct combinations of the columns' values."""
    numbers = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes = np.unique(identities(column), return_inverse=True)[1]
        numbers = np.unique(numbers * len(codes) + codes, return_inverse=True)[1]
    return numbers


def every_combination(sizes: list[int]) -> list[Ints]:
    """Every combination of indices below `sizes`, as one array for each."""
    rest, indices = np.arange(math.prod(sizes)), []
    for size in sizes:
        rest, index = np.divmod(rest, size)
        indices.append(index)
    return indices
