"""EPIC v2 calls a probe `cg00000029_TC21`, where older arrays, and most lists and manifests, have `cg00000029`."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from lapdsl.arrays import Bools, Ints
from lapdsl.scan.reading.positions import Positions, checksums

_SUFFIXED = re.compile(r"((?:cg|ch|rs|nv)[\w.-]+)_[TB][CO][12]\d+")


def stem(name: str) -> str:
    """A probe's name without its suffix, which tells apart the probes of one site."""
    return found[1] if "_" in name and (found := _SUFFIXED.fullmatch(name)) else name


def are_listed(names: Sequence[str], listed: frozenset[str]) -> Bools:
    """Which names are in a list. A suffix counts only if both sides give one."""
    if isinstance(names, Positions):  # of which only those with a listed checksum need be spelled out
        known, own = _checksums(listed), checksums(names)
        found = known.take(np.searchsorted(known, own), mode="clip") == own
        found[found] = [name in listed for name in names[found]]
        return found
    stems = _stems(listed)
    return np.array([name in listed or name in stems or stem(name) in listed for name in names], bool)


@lru_cache(maxsize=1)
def _checksums(names: frozenset[str]) -> Ints:
    return np.sort(checksums(list(names)))


@lru_cache(maxsize=1)
def _stems(names: frozenset[str]) -> frozenset[str]:
    return frozenset(map(stem, names))
