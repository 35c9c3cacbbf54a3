"""Laws for rows in groups, in matched sets, or with unequal spread. Each module here defines LAWS, a tuple of them."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from lapdsl.errors import LapError
from lapdsl.noise.law import Law
from lapdsl.noise.structured.base import Structured
from lapdsl.solvers.design.structure import Structure


@cache
def _kinds() -> list[type[Structured]]:
    modules = (import_module(f"{__name__}.{found.name}") for found in iter_modules(__path__))
    return [kind for module in modules for kind in getattr(module, "LAWS", ())]


def structured_law(base: Law, structure: Structure) -> Structured:
    """The first kind that suits is taken. Nothing falls back on independent rows."""
    for kind in _kinds():
        if kind.suits(base, structure):
            return kind(base, structure)
    if structure.matched is not None:
        raise LapError(
            "`strata()` in a formula is conditional logistic regression, which takes `noise binomial` and "
            "no other groups; for pairs under another law write `(1 | pair)`"
        )
    if structure.spread is not None and not base.additive:
        raise LapError(f"under the {base.name} law the spread follows from the mean; leave out `spread`")
    what = "groups" if structure.spread is None else "`spread`"
    if structure.groups and structure.spread is not None:
        what = "groups and `spread` together"
    raise LapError(f"the {base.name} law cannot allow for {what}; {base.words.with_groups}")
