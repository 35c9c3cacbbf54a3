"""EPIC v2 calls a probe `cg00000029_TC21`, where older arrays, and most lists and manifests, have `cg00000029`."""

import re
from collections.abc import Sequence
from functools import lru_cache

_SUFFIXED = re.compile(r"((?:cg|ch|rs|nv)[\w.-]+)_[TB][CO][12]\d+")


def stem(name: str) -> str:
    """A probe's name without its suffix, which tells apart the probes of one site."""
    return found[1] if "_" in name and (found := _SUFFIXED.fullmatch(name)) else name


def are_listed(names: Sequence[str], listed: frozenset[str]) -> list[bool]:
    """Which names are in a list. A suffix counts only if both sides give one."""
    stems = _stems(listed)
    return [name in listed or name in stems or stem(name) in listed for name in names]


@lru_cache(maxsize=1)
def _stems(names: frozenset[str]) -> frozenset[str]:
    return frozenset(map(stem, names))
