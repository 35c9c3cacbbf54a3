"""The cures that a note may offer: only those that this fit's law, structure and imputed copies allow."""

from dataclasses import replace
from typing import Any

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.imputation.rubin import PooledFit
from lapdsl.inference.tests import TESTS, usable_tests
from lapdsl.solvers.design.grouping import Grouping


def is_pooled(fit: Fit) -> bool:
    """Imputed copies cannot be resampled or shuffled, and take neither groups nor `spread`."""
    return isinstance(fit, PooledFit)


def tests_that_run(fit: Fit) -> list[str]:
    usable = usable_tests(fit.law, fit.design.structure)
    return [name for name in usable if not (is_pooled(fit) and TESTS[name].random)]


def free_errors(fit: Fit) -> str | None:
    """The `se=` that rests on neither the law nor one spread for all rows."""
    structure = fit.design.structure
    if is_pooled(fit) or (structure.plain and fit.law.smooth):
        return "sandwich"
    return None if structure.crossed else "boot"


def groups_obstacle(fit: Fit, added: Grouping) -> str | None:
    """What keeps a further group term out of this model, with the way round it."""
    groups = sorted([*fit.design.structure.groups, added], key=lambda grouping: -grouping.levels)
    return _obstacle(fit, groups=tuple(groups))


def despite(advice: str, obstacle: str | None) -> str:
    """Advice, and what must change before it can be followed."""
    return f"{advice} As it stands, {obstacle}." if obstacle else advice


def spread_obstacle(fit: Fit) -> str | None:
    """Likewise for `spread=`."""
    return _obstacle(fit, spread=np.arange(fit.design.n)[None] % 2)


def _obstacle(fit: Fit, **changes: Any) -> str | None:
    if is_pooled(fit):
        return "imputation cannot allow for that, so leave out `missing=impute`"
    try:
        fit.law.under(replace(fit.design.structure, **changes))
    except LapError as error:
        return error.message
    return None
