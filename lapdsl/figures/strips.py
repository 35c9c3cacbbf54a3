"""Where a group's rows and its summary stand, around the group's place on the x axis."""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.tidying.by_key import GroupedValues, Groups

QUARTILES = "median and quartiles"


class Slot(NamedTuple):
    """The `place`-th of `total` series that share the room around each x."""

    place: int
    total: int

    def shifted(self, x: Floats, by: float | Floats) -> Floats:
        """`by` is in slots, from this one's middle."""
        return x + 0.8 / self.total * (self.place - (self.total - 1) / 2 + by)

    def scattered(self, x: Floats, y: Floats) -> Floats:
        """For rows: a strip on the left of the slot."""
        return self.shifted(x, 0.17 * _jitter(x, y) - 0.1)

    def spread(self, x: Floats, y: Floats) -> Floats:
        """For rows that lie behind their summary: most of the slot."""
        return self.shifted(x, 0.3 * _jitter(x, y))

    def beside(self, x: Floats) -> Floats:
        """For an estimate: on the right of the strip."""
        return self.shifted(x, 0.22)


def quartiles(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The distinct x, and at each the median of y, its lower quartile and its upper."""
    at, codes = np.unique(x, return_inverse=True)
    within = GroupedValues(y, Groups(codes, len(at)))
    return at, within.median(), within.quantile(0.25), within.quantile(0.75)


def _jitter(x: Floats, y: Floats) -> Floats:
    offsets, order = np.empty(len(x)), np.argsort(x, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(x[order])) + 1):
        offsets[rows] = _offsets(y[rows])
    return offsets


def _offsets(values: Floats) -> Floats:
    """From -1 to 1, so as to keep neighbouring values apart: steps of the golden ratio, in order of size."""
    if len(values) > 50:  # so many would show a lattice
        return np.random.default_rng(0).uniform(-1, 1, len(values))
    offsets = np.empty(len(values))
    offsets[np.argsort(values, kind="stable")] = 2 * ((0.5 + 0.618033988749895 * np.arange(len(values))) % 1) - 1
    return offsets
