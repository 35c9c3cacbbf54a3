"""What a scan can find in a pilot and allow for by itself: unequal spread, subjects' own effects and latent factors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference.diagnostics.alike import Likeness, shared_slope, sums_by
from lapdsl.models.diagnostics.grouped import FEWEST_LEVELS
from lapdsl.scan.designs import Models
from lapdsl.scan.engine import Request
from lapdsl.scan.moderated.components import ComponentsForm, Layout
from lapdsl.scan.moderated.counts import CountsForm
from lapdsl.scan.moderated.latent import latent_factors
from lapdsl.scan.moderated.residuals import pilot_residuals, shared_by_labels, spread_matters
from lapdsl.scan.pilot import Pilot
from lapdsl.scan.question import within_strata
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.least_squares.gapped import batches

FEWEST_SITES = 20  # with fewer, `fit` and `check` at each say more
LOOKED_AT = 1_500  # sites of a pilot

_FEWEST_DF = 0.9  # of the residuals in a level that has a spread of its own


class Allowances(NamedTuple):
    models: Models  # with all of them
    adjusted: Models  # with the latent factors alone
    spread: str | None = None  # the terms whose levels were found to differ in spread
    slopes: str | None = None  # the variable whose effect was found to differ between subjects
    subjects: str = ""
    latent: int = 0

    @classmethod
    def of(cls, models: Models, pilot: Pilot, request: Request) -> Allowances:
        """Under a trusted law only the latent factors, which were asked for."""
        allowed = cls(models, models)
        if not models.law.trusted:
            subjects = request.subjects
            slopes = varying_effect(models, pilot, request) if models.law.additive else None
            if subjects and slopes and (sloped := _with_slopes(models, subjects, slopes, request.slopes[slopes])):
                allowed = allowed._replace(models=sloped, slopes=slopes, subjects=subjects.name)
            if spread := unequal_spread(allowed.models, pilot, request.cells):
                allowed = allowed._replace(spread=spread[0], models=spread[1])
        if not (request.latent and len(pilot.keys)):
            return allowed
        factors = _latent_factors(allowed.models, pilot, None if request.latent == "auto" else request.latent)
        whole, adjusted = (
            replace(own, x_small=np.hstack([own.x_small, factors]), x_large=np.hstack([own.x_large, factors]))
            for own in (allowed.models, models)
        )
        return allowed._replace(models=whole, adjusted=adjusted, latent=factors.shape[1])

    @property
    def lines(self) -> Iterator[str]:
        if self.spread:
            what = "scale" if self.models.law.additive else "dispersion"
            yield f"Spread: found to differ by {self.spread}, so each level has a {what} of its own"
        if self.slopes:
            yield f"Slopes: the effect of {self.slopes} was found to differ by {self.subjects}, so each has its own"


def unequal_spread(models: Models, pilot: Pilot, cells: Mapping[str, Ints]) -> tuple[str, Models] | None:
    """The tested terms whose levels differ in spread enough to matter, and the models that allow for it."""
    terms, law, pilot = list[str](), models.law, pilot.take(slice(LOOKED_AT))
    if len(pilot.keys) < FEWEST_SITES or not (law.additive or law.discrete) or models.structure.matched is not None:
        return None
    for term, codes in cells.items():
        if (finer := _with_spread(models, codes)) is None:
            continue
        assert finer.structure.spread is not None
        levels = finer.structure.spread[0]
        if law.additive:
            differs = spread_matters(models.linear, pilot.values, levels)
        else:
            differs = CountsForm.differs_between(law, models.linear, pilot.values, pilot.weights, levels)
        if differs:
            terms, models = [*terms, term], finer
    return (":".join(terms), models) if terms else None


def _with_spread(models: Models, codes: Ints) -> Models | None:
    """With a spread for each of these cells (n,) within each level that has one. None if that is no finer.

    A cell with too few samples to show a spread joins the largest.
    """
    before = np.zeros(len(codes), np.intp) if models.structure.spread is None else models.structure.spread[0]
    codes = np.unique(before * (codes.max() + 1) + codes, return_inverse=True)[1]
    free = np.bincount(codes, 1 - np.square(models.linear.q).sum(axis=0))
    codes = np.unique(np.where(free[codes] < _FEWEST_DF, free.argmax(), codes), return_inverse=True)[1]
    if codes.max() <= before.max():
        return None
    return _if_estimable(replace(models, structure=replace(models.structure, spread=codes[None])))


def _if_estimable(models: Models) -> Models | None:
    try:
        Layout.of(models.linear).require_estimable()
    except LapError:
        return None
    return models


def varying_effect(models: Models, pilot: Pilot, request: Request) -> str | None:
    """The first variable of the tested terms that clearly has a slope for each subject, and samples to show it."""
    subjects, linear = request.subjects, models.linear
    if subjects is None or subjects.levels < FEWEST_LEVELS or len(pilot.keys) < FEWEST_SITES:
        return None
    residuals = pilot_residuals(linear, pilot.take(slice(LOOKED_AT)).measurements(models.law))
    residuals = residuals if linear.row_scale is None else residuals / linear.row_scale
    # The levels of any strata are not counted, since the test takes those out itself.
    rank = len(linear.q) - (0 if models.structure.groups else subjects.levels - 1)
    for label, columns in request.slopes.items():
        likenesses = (partial(_slope_likeness, column, max(rank, 2)) for column in columns)
        if len(columns) + 1 < subjects.sizes.mean() and any(
            shared_by_labels(likeness, subjects.codes, residuals) for likeness in likenesses
        ):
            return label
    return None


def _slope_likeness(column: Floats, rank: int, codes: Ints, residuals: Floats) -> Likeness | None:
    return shared_slope(column, rank, residuals, codes)


def _with_slopes(models: Models, subjects: Grouping, label: str, columns: Floats) -> Models | None:
    """With a fixed level for each subject, and a random effect of these columns (t, n) in each.

    None if some of what is tested does not vary within the subjects.
    """
    if len(columns) == 1:
        centred = columns - (sums_by(subjects.codes, columns) / subjects.sizes)[:, subjects.codes]
        grouping = Grouping(subjects.name, subjects.codes, centred.T / np.abs(centred).max(), (label,))
    else:  # a factor, each of whose levels has an effect in each subject
        cells = np.unique(np.vstack([subjects.codes, columns]), axis=1, return_inverse=True)[1]
        grouping = Grouping.of(subjects.name, cells.ravel())
    try:
        models = within_strata(models, subjects.codes, as_terms=True)
    except LapError:
        return None
    return _if_estimable(replace(models, structure=replace(models.structure, groups=(grouping,))))


def _latent_factors(models: Models, pilot: Pilot, count: int | None) -> Floats:
    """The unmeasured factors, as columns (n, count). A missing value counts as its fitted value."""
    linear, values = models.linear, pilot.measurements(models.law)
    whitening = np.eye(linear.q.shape[1])
    if not models.structure.plain:  # or subjects, and the wider group's samples, would pass for factors
        form = ComponentsForm.learn(linear, values, may_trend=False)
        linear, whitening = form.layout.linear, form.typical_whitening()
    y = linear.working(values).copy()
    for sites, basis, known in batches(linear.q, y):
        if basis.present is not None:
            y[sites] = known + (1 - basis.present) * (basis.coef(basis.coordinates(known)) @ linear.q)
    q = np.linalg.qr((linear.q @ whitening).T)[0].T
    factors = np.linalg.solve(whitening.T, latent_factors(q, linear.kept, y @ whitening, count).T)
    return factors if linear.row_scale is None else factors / linear.row_scale.T
