"""Which rows, or which subjects, steer a model's estimates."""

from collections.abc import Iterator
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
from lapdsl.models.diagnostics.protocol import NO_RESIDUALS, Case, Check, Shown
from lapdsl.models.model import Model
from lapdsl.noise.finding import Finding
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import shown, some

_MOST_NAMED = 4


class Subjects(NamedTuple):
    """The units that are left out together when influence is measured, and the name of their term."""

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
    """Return Cook's distances for a model's rows or subjects, or else the reason why there are none."""
    fit, subjects = model.fit, subjects_of(model)
    if Case(model).is_perfect or not fit.df_residual:
        return NO_RESIDUALS
    if not fit.design.rank:
        return "the model has no coefficients"
    if not (np.isfinite(fit.covariance.matrix).all() and fit.covariance.matrix.any()):
        return "the coefficients have no standard errors"
    found = cooks_distances(fit, subjects and subjects.labels.codes)
    return found if np.isfinite(found.values).any() else "the model cannot be fitted to fewer rows"


def _look(case: Case) -> Iterator[Finding]:
    model = case.model
    found, subjects = distances_of(model), subjects_of(model)
    if isinstance(found, str):
        yield Finding("influence", left_out=found)
        return
    words = "largest Cook's distance" + (f", by {subjects.name}" if subjects else "")
    if len(found.tried) < len(found.values):
        words += f", of {len(found.tried):,} suspects"
    statistic = float(np.nanmax(found.values))
    if not len(found.influential):
        if statistic > LIMIT:
            words += "; the scale is too narrow" if statistic <= found.limit else "; only a median's jumps"
        yield Finding("influence", False, {}, words, statistic)
        return
    rows, named = (
        _of_subjects(model, subjects, found) if subjects else (found.influential, case.places(found.influential))
    )
    one = len(found.influential) == 1
    facts = {"places": named if one else f"any one of {named}", "them": "it" if one else "them"}
    yield Finding("influence", True, facts, words, statistic, rows=model.rows[rows].tolist())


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
                names.append(f"{Case(model).places(own)} in {name}")
            else:
                names.append(f"{name} ({cite(model.setting.table, model.rows[own])})")
        rows.append(own)
    return np.concatenate(rows), some(names, len(found.influential))


CHECKS = (
    Check(
        "influence",
        code="influence",
        sentence="The estimates change much without {places}. Look for a mistake there, and see `plot influence`. If "
        "the data "
        "are right, keep them, and report the result without {them} as well.",
        look=_look,
        shown=Shown.ON_REQUEST,
    ),
)
