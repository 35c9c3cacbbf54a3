"""The stretches of neighbouring sites whose z is high: the maximal-scoring runs of z - 1.5.

A run is maximal if no part of it scores as much, and no longer run that is so holds it (Ruzzo and Tompa 1999). So its
ends fall where the evidence does, with no window to choose. Each z is kept as a whole number of sixteenths, in one
byte, which also makes every sum exact.
"""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints

STEPS = 16  # in a z of 1
THRESHOLD = 1.5  # a site adds to a run what its z has beyond this

_COST = int(THRESHOLD * STEPS)
_WIDEST_LOSS = 5 * _COST  # no run crosses a stretch that loses more than five sites with z = 0 would


class Runs(NamedTuple):
    """Each runs from site `first` to site `last`, with both included."""

    first: Ints
    last: Ints
    score: Ints  # in STEPS


def in_steps(z: Floats) -> Ints:
    """One byte for each z. Beyond about 8, a single site adds no more to its run."""
    return np.clip(np.rint(z * STEPS), -127, 127).astype(np.int8)


def maximal_runs(steps: Ints, clusters: Ints, signed: bool) -> Runs:
    """The runs of sites (k,) that stay within one of the `clusters`, which are numbered in order.

    If z is `signed`, the runs of -z follow those of z.
    """
    sums, found = np.cumsum(steps, dtype=np.int64), []
    for sign in (1, -1) if signed else (1,):
        # A run starts and ends at a site that gains, and only one in fifteen does. The rest enter through the sums.
        gaining = np.flatnonzero(steps > _COST if sign > 0 else steps < -_COST)
        after = sign * sums[gaining] - _COST * (gaining + 1)
        before = after - (sign * steps[gaining].astype(np.int64) - _COST)
        apart = np.diff(clusters[gaining], prepend=-1) != 0
        apart[1:] |= after[:-1] - before[1:] > _WIDEST_LOSS
        found += [Runs(gaining[a], gaining[b], after[b] - before[a]) for a, b in _climbs(before, after, apart)]
    return Runs(*np.concatenate([np.empty((3, 0), np.int64), *found], axis=1))


def _climbs(before: Ints, after: Ints, apart: Ints) -> list[tuple[Ints, Ints]]:
    """The first and last places of the maximal runs, given the running total before and after each gain.

    A run starts where the total is at a new low, or is `apart` from what came before, and ends at the highest point
    before the next such start. What lies between that end and the next start is then searched in the same way.
    """
    places, parts, found = np.arange(len(before)), np.cumsum(apart), []
    reach = int(after.max(initial=0) - before.min(initial=0)) + 1
    while len(places):
        lowered = before[places] - reach * parts  # so that each part starts at a new low
        starts = lowered == np.minimum.accumulate(lowered)
        heads, own, heights = np.flatnonzero(starts), np.cumsum(starts) - 1, after[places]
        tops = np.flatnonzero(heights == np.maximum.reduceat(heights, heads)[own])
        tops = tops[np.diff(own[tops], prepend=-1) != 0]
        found.append((places[heads], places[tops]))
        rest = np.arange(len(places)) > tops[own]
        places, parts = places[rest], own[rest]
    return found
