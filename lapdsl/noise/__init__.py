"""The noise laws. A new law is one module here that defines FAMILIES, and its name in this list."""

from functools import cache
from importlib import import_module

from lapdsl.noise.family import Family
from lapdsl.noise.law import Law

_MODULES = (
    "measurements.auto",
    "measurements.laplace",
    "measurements.normal",
    "measurements.huber",
    "measurements.student",
    "counts.beta",
    "measurements.quantile",
    "counts.binomial",
    "counts.betabinomial",
    "counts.poisson",
    "counts.negbin",
)


@cache
def families() -> dict[str, Family]:
    """Return every law that `noise` can name, by that name."""
    return {family.name: family for name in _MODULES for family in import_module(f"{__name__}.{name}").FAMILIES}


@cache
def default_law() -> Law:
    """The law before any `noise` statement."""
    return families()["auto"].build()
