"""The doubts about a table of estimates whose P values or intervals rest on the model's standard errors.

A median is precise only if many errors lie near zero, and the standard errors of a peaked law take that on trust.
So each finding in such a table is put to the law's second opinion, as those of `compare` are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.pooling import PooledFit, pooled_p_values
from lapdsl.inference.tests import TESTS, run_test
from lapdsl.inference.tests.protocol import Assumes, Test
from lapdsl.inference.wald import coefficient_rows
from lapdsl.models.advice import is_pooled
from lapdsl.models.caveats import shown_under
from lapdsl.models.comparison import LEVEL, QUICK_COLUMNS, QUICK_ROWS
from lapdsl.models.misfit import spread_caveats
from lapdsl.models.model import Model
from lapdsl.result import Note, note
from lapdsl.watch import tick
from lapdsl.wording import some

_MOST_TRIED = 8  # findings, from the weakest up; each costs about two fits
_MOST_TRIED_IF_LARGE = 2
_BEYOND_DOUBT = 6  # standard errors. Even uniform errors make the true ones only twice the Laplace law's
_MOST_NAMED = 3
_ENOUGH_FOR_PEAK = 100  # rows for each coefficient; with fewer, 95 % intervals cover 88 to 93 % under the law itself


class Claims(NamedTuple):
    """A table's t rows, each of which says how far a function of coef lies from its null value."""

    names: Sequence[str]
    gradients: Floats  # (t, rank)
    distances: Floats  # (t,)
    found: Bools  # where the table rules the null value out
    levels: Floats | float  # which an unadjusted, two-sided P must be below to do so too


def coefficient_claims(model: Model, found: Bools, levels: Floats | float) -> Claims:
    """That an intercept is not 0 is no finding, unless it is all that the model has."""
    rows = coefficient_rows(model.fit)
    asked = (model.matrix.assign > 0) | (not model.formula.terms)
    return Claims(model.matrix.names, rows, rows @ model.fit.coef, found & asked, levels)


def claim_notes(model: Model, claims: Claims, assumed: Assumes, cure: str | None = None) -> list[Note]:
    """None for a table that finds nothing. `assumed` is what it rests on; `cure` is for one that takes no `se`."""
    if not claims.found.any():
        return []
    notes = shown_under(spread_caveats(model.fit, model.matrix), assumed)
    return [*notes, *_disagreements(model.fit, claims, cure)] if Assumes.SHAPE in assumed else notes


def interval_notes(model: Model, assumed: Assumes) -> list[Note]:
    """For Wald intervals under a peaked law, whose standard errors for plain rows are those of an endless sample."""
    design = model.fit.design
    trusts_peak = Assumes.SHAPE in assumed and model.law.amendment is not None and design.structure.plain
    if not trusts_peak or design.n >= _ENOUGH_FOR_PEAK * design.rank:
        return []
    cure = "`noise huber`" if is_pooled(model.fit) else "`se=boot`"
    message = (
        f"With fewer than {_ENOUGH_FOR_PEAK} rows for each coefficient, the {model.law.name} law's intervals run "
        "short: one of 95 % holds the truth about 9 times in 10, and 8 if the errors are normal. Report those of "
        f"{cure}."
    )
    return [note("small-sample", message)]


def _disagreements(fit: Fit, claims: Claims, cure: str | None) -> list[Note]:
    """With groups the standard errors are those of generalised least squares, and owe nothing to the law's peak."""
    name, structure = fit.law.second_opinion, fit.design.structure
    if name is None or structure.groups or not fit.df_residual or TESTS[name].refusal(fit.law, structure):
        return []
    levels, tried = np.broadcast_to(claims.levels, len(claims.names)), np.sort(_weakest(fit, claims))
    opinions = {j: _opinion(TESTS[name], fit, claims.gradients[j], claims.distances[j]) for j in tried.tolist()}
    doubted = [j for j, p_value in opinions.items() if p_value >= levels[j]]
    if not doubted:
        return []
    places = [f"`{claims.names[j]}` (P = {opinions[j]:.2g})" for j in doubted[:_MOST_NAMED]]
    adjusted = " at the level that this table asks for" if any(opinions[j] < LEVEL for j in doubted) else ""
    untried = " Only the weakest findings were tried." if len(tried) < np.count_nonzero(claims.found) else ""
    cure = cure or (f"test it with `test={name}` in `compare`" if is_pooled(fit) else "add `se=boot`")
    message = (
        f"The {name} test does not bear out {some(places, len(doubted))}{adjusted}, so that finding rests on the "
        f"noise law.{untried} Before you report it, {cure}."
    )
    return [note("law-dependent", message)]


def _weakest(fit: Fit, claims: Claims) -> Ints:
    """The findings that are worth a second opinion, and that there is time for."""
    found = np.flatnonzero(claims.found)
    strength = np.abs(claims.distances[found]) / fit.covariance.errors(claims.gradients[None, found])[0]
    order = np.argsort(strength, kind="stable")
    if fit.design.n <= QUICK_ROWS and fit.design.rank <= QUICK_COLUMNS:
        return found[order[:_MOST_TRIED]]
    return found[order[strength[order] < _BEYOND_DOUBT][:_MOST_TRIED_IF_LARGE]]


def _opinion(test: Test, fit: Fit, gradient: Floats, distance: float) -> float:
    """The test's P that gradient @ coef is `distance` less than its estimate; pooled over any imputed copies."""
    null = gradient @ fit.coef - distance
    if not isinstance(fit, PooledFit):
        return _p_value(test, fit, gradient, null)
    kept = fit.design.kept
    by_columns = np.linalg.solve(coefficient_rows(fit)[kept].T, gradient)
    p_values = [_p_value(test, copy, by_columns @ coefficient_rows(copy)[kept], null) for copy in fit.copies]
    return pooled_p_values(np.array(p_values), 1).p_value


def _p_value(test: Test, fit: Fit, gradient: Floats, null: float) -> float:
    tick()
    return float(run_test(test, NestedFits(fit), fit.design.restricted(gradient, null), fit.design).p_value[0])
