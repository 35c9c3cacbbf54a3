"""The pilot: a sample of the sites, small enough to hold, from which a scan learns what they have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.noise.law import Law
from lapdsl.scan.reading.positions import checksums

SITES = 10_000
EVERY_KEY = 2**32

_FEWEST_SITES = 2_000  # however many samples there are
_CELLS = 4_000_000
_EDGE = 0.001  # that a measured proportion is kept from 0 and 1, so that its log odds are finite


def keys_of(names: Sequence[str]) -> Ints:
    """The checksums of names that count upwards are too regular, so they are stirred."""
    return checksums(names) * np.uint32(0x9E3779B1)


class Pilot(NamedTuple):
    """A site's key follows from its name alone, so those with the least keys are a sample of any file's."""

    keys: Ints
    values: Floats  # (k, n), NaN where missing
    weights: Floats | None = None

    @classmethod
    def drawn(cls, names: Sequence[str], sites: Ints, y: Floats, weights: Floats | None, below: int) -> Pilot:
        """Those of a block's `sites` whose keys are below a limit."""
        keys = keys_of(names)[sites]
        chosen = keys.astype(np.int64) < below
        return cls(keys[chosen], y[sites[chosen]], None if weights is None else weights[sites[chosen]])

    def take(self, which: Ints | slice) -> Pilot:
        return Pilot(self.keys[which], self.values[which], None if self.weights is None else self.weights[which])

    def measurements(self, law: Law) -> Floats:
        """The values on the scale of the linear predictor. Half a count is added to keep 0 finite."""
        if law.additive:
            return self.values
        if not law.discrete:
            return law.link.linear(np.clip(self.values, _EDGE, 1 - _EDGE))
        weights = 1.0 if self.weights is None else self.weights
        return law.link.linear((weights * self.values + 0.5) / (weights + (law.link.highest == 1)))


class Sampler:
    """Keeps the sites with the least keys as blocks go by; or, as a `head`, the first sites that come."""

    def __init__(self, samples: int, most: int, head: bool = False) -> None:
        self.size, self.head = min(max(_CELLS // samples, _FEWEST_SITES), most), head
        self.below, self.seen = EVERY_KEY, 0
        self._parts = [Pilot(np.empty(0, np.uint32), np.empty((0, samples)))]

    @property
    def done(self) -> bool:
        return self.head and self.seen > self.size

    def add(self, part: Pilot) -> None:
        self._parts.append(part)
        self.seen += len(part.keys)
        if not self.head and sum(len(part.keys) for part in self._parts) > 1.5 * self.size:
            self._parts = [self.pilot()]
            self.below = int(self._parts[0].keys[-1])

    def pilot(self) -> Pilot:
        """In the order of their keys."""
        keys = np.concatenate([part.keys for part in self._parts])
        order = np.argsort(keys[: self.size] if self.head else keys, kind="stable")[: self.size]
        places = np.full(len(keys), -1)
        places[order] = np.arange(len(order))
        values = np.empty((len(order), self._parts[0].values.shape[1]))
        weights = np.ones_like(values) if any(part.weights is not None for part in self._parts) else None
        for part in self._parts:  # not joined first, which would take twice the memory
            own, places = places[: len(part.keys)], places[len(part.keys) :]
            values[own[own >= 0]] = part.values[own >= 0]
            if weights is not None and part.weights is not None:
                weights[own[own >= 0]] = part.weights[own >= 0]
        return Pilot(keys[order], values, weights)
