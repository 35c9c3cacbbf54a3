"""The cures that a note may offer: only those that this fit's law, structure and imputed copies allow."""

from dataclasses import replace
from typing import Any

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.noise.law import Law
from lapdsl.solvers.design.grouping import Grouping


def instead(law: Law) -> str:
    """What to type for a result that does not take a law at its word."""
    return "Leave out `trust=true`" if law.trusted else "Leave out `test=`"


def groups_obstacle(fit: Fit, added: Grouping) -> str | None:
    """Say what keeps a further group term out of this model, and the way round it; None if nothing does."""
    groups = sorted([*fit.design.structure.groups, added], key=lambda grouping: -grouping.levels)
    return _obstacle(fit, groups=tuple(groups))


def as_it_stands(obstacle: str | None) -> str:
    """The sentence on what must change before some advice can be followed, if anything must."""
    return f" As it stands, {obstacle}." if obstacle else ""


def spread_obstacle(fit: Fit) -> str | None:
    """Say what keeps this model from taking `spread=`, and the way round it; None if nothing does."""
    return _obstacle(fit, spread=np.arange(fit.design.n)[None] % 2)


def _obstacle(fit: Fit, **changes: Any) -> str | None:
    if fit.imputed:
        return "imputation cannot allow for that, so leave out `missing=impute`"
    try:
        fit.law.under(replace(fit.design.structure, **changes))
    except LapError as error:
        return error.message
    return None
