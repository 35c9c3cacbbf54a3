"""Which rows, or which subjects, steer a model's estimates."""

import math
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.lineage import cite
from lapdsl.data.table import Factor
from lapdsl.formula.group_terms import levels_of
from lapdsl.inference.diagnostics.influence import (
    LIMIT,
    Distances,
    cooks_distances,
    distance,
    shifts_without,
    suspicion,
)
from lapdsl.models.diagnostics.finding import NO_RESIDUALS, Finding, is_perfect, judged, places
from lapdsl.models.model import Model
from lapdsl.result import note
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import shown, some

_MOST_NAMED = 4


class Subjects(NamedTuple):
    name: str
    labels: Factor  # in the fitted rows


def subjects_of(model: Model) -> Subjects | None:
    """The matched sets, or the smallest groups that hold more than a row; None if the model has neither."""
    formula, table = model.formula, model.setting.table
    variables = [term.bar.factors for term in formula.groups]
    if formula.matched:
        variables = [tuple(node for strata in formula.matched for node in strata.arguments)]
    found = [
        Subjects(":".join(deparse(node).strip("`") for node in nodes), levels_of(nodes, table, model.rows))
        for nodes in variables
    ]
    repeated = [each for each in found if len(each.labels.levels) < len(model.rows)]
    return max(repeated, key=lambda each: len(each.labels.levels), default=None)


def distances_of(model: Model) -> Distances | str:
    """Or why there are none."""
    fit, subjects = model.fit, subjects_of(model)
    if is_perfect(model) or not fit.df_residual:
        return NO_RESIDUALS
    if not fit.design.rank:
        return "the model has no coefficients"
    if not (np.isfinite(fit.covariance.matrix).all() and fit.covariance.matrix.any()):
        return "the coefficients have no standard errors"
    found = cooks_distances(fit, subjects and subjects.labels.codes)
    return found if np.isfinite(found.values).any() else "the model cannot be fitted to fewer rows"


def influence(model: Model) -> Finding | str:
    found, subjects = distances_of(model), subjects_of(model)
    if isinstance(found, str):
        return found
    words = "largest Cook's distance" + (f", by {subjects.name}" if subjects else "")
    if len(found.tried) < len(found.values):
        words += f", of {len(found.tried):,} suspects"
    statistic = float(np.nanmax(found.values))
    if not len(found.influential):
        if statistic > LIMIT:
            words += "; the scale is too narrow" if statistic <= found.limit else "; only a median's jumps"
        return judged(statistic, math.nan, words, None)
    rows, named = found.influential, ""
    if subjects:
        rows, named = _of_subjects(model, subjects, found)
    one = len(found.influential) == 1
    message = (
        f"The estimates change much without {'' if one else 'any one of '}{named or places(model, rows)}. Look for a "
        f"mistake there, and see `plot influence`. If the data are right, keep them, and report the result without "
        f"{'it' if one else 'them'} as well."
    )
    return judged(statistic, math.nan, words, note("influence", message), model.rows[rows].tolist())


def _of_subjects(model: Model, subjects: Subjects, found: Distances) -> tuple[Ints, str]:
    """The influential subjects' rows, and their names. Where one row does as much by itself, it stands for all."""
    names: list[str] = []
    rows, suspect = [], suspicion(model.fit)
    for unit in found.influential.tolist():
        own = np.flatnonzero(found.units == unit)
        if len(names) < _MOST_NAMED:
            worst = own[[suspect[own].argmax()]]
            name = f"{subjects.name} {shown(subjects.labels.levels[unit])}"
            if distance(model.fit, shifts_without(model.fit, np.arange(len(suspect)), worst))[0] > found.limit:
                own = worst
                names.append(f"{places(model, own)} in {name}")
            else:
                names.append(f"{name} ({cite(model.setting.table, model.rows[own])})")
        rows.append(own)
    return np.concatenate(rows), some(names, len(found.influential))
