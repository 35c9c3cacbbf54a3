"""The moderated test in a scan: which of its forms suits the study, and what that form learns from a pilot."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.moderation import learned
from lapdsl.inference.moderation.components import ComponentsForm, Layout
from lapdsl.inference.moderation.counts import conclude_counts, even_residuals, measure_counts
from lapdsl.inference.moderation.form import MEASURES, Conclusion, Form, Linear, Share
from lapdsl.inference.moderation.latent import latent_factors
from lapdsl.inference.moderation.normal import NormalForm
from lapdsl.inference.moderation.null import shuffled_columns
from lapdsl.scan.designs import Batch, Models
from lapdsl.scan.findings import Findings, Status
from lapdsl.scan.pilot import Pilot
from lapdsl.solvers.gapped import batches

_COMPARED_SITES = 4_000
_UNLIKE = 0.06  # Kolmogorov's distance between two pilots, beyond which what one teaches may not suit the other


class CountsForm(NamedTuple):
    models: Models

    @property
    def shape(self) -> str:
        return self.models.law.name

    def measure(self, y: Floats, weights: Floats | None) -> Floats:
        measures = np.zeros(len(y), MEASURES)
        for batch in self._batches(y, weights):
            own = measure_counts(self.models.law, batch.small, batch.large, batch.effects, batch.of(y))
            if len(batch.terms):
                own["term"] = batch.terms[own["term"]]
            measures[batch.sites] = own
        return measures

    def conclude(self, measures: Floats) -> Conclusion:
        return conclude_counts(self.models.law, measures)

    def residual_sizes(self, y: Floats, weights: Floats | None) -> Floats:
        """Of the sites that have enough counts. A missing value gets its site's mean size."""
        sizes = np.empty(y.shape)
        for batch in self._batches(y, weights):
            own = np.abs(even_residuals(self.models.law, batch.large, batch.of(y)))
            sizes[batch.sites] = own.mean(axis=1, keepdims=True)
            sizes[batch.sites[:, None], np.arange(y.shape[1]) if batch.rows is None else batch.rows] = own
        return sizes[sizes.mean(axis=1) > 0]

    def _batches(self, y: Floats, weights: Floats | None) -> Iterator[Batch]:
        for batch in self.models.batches(np.arange(len(y)), ~np.isnan(y)):
            yield batch if weights is None else batch.weighted(batch.of(weights))


def linear_of(models: Models) -> Linear:
    return Linear.of(models.complete.small, models.complete.large, models.complete.effects)


def settled_form(models: Models, compiled: bool = False) -> Form | None:
    """The form, if it is one that learns nothing from a pilot. An error if the study cannot show its variances."""
    if not models.law.additive:
        return CountsForm(models)
    linear = linear_of(models)
    if not models.structure.plain:
        Layout.of(linear).require_estimable()
        return None
    if models.law.least_squares:
        return NormalForm(linear, compiled=compiled)
    return None if can_shuffle(models) else NormalForm(linear, may_trend=True)


def can_shuffle(models: Models) -> bool:
    """Whether the study is one whose shape is learned, and whose P values come from shuffles."""
    law, small, large = models.law, models.complete.small, models.complete.large
    if not law.additive or law.least_squares or not models.structure.plain:
        return False
    if large.n - large.rank < learned.FEWEST_DF or (large.constant is not None and small.constant is None):
        return False
    return len(shuffled_columns(linear_of(models), np.random.default_rng(0))) >= learned.FEWEST_SHUFFLES


def learned_form(models: Models, pilot: Pilot, compiled: bool, share: Share) -> Form:
    if form := settled_form(models):
        return form
    linear = linear_of(models)
    if not models.structure.plain and len(pilot.keys):
        return ComponentsForm.learn(linear, pilot.values, may_trend=not models.law.least_squares)
    return learned.learn(linear, pilot.values, compiled, share) or NormalForm(linear, may_trend=True)


def traits(models: Models, pilot: Pilot) -> Floats:
    """(3, sites): the levels, the spreads and the tails' weights of a pilot's sites, each in order."""
    linear, parts = linear_of(models), [np.empty((3, 0))]
    for _, basis, values in batches(linear.q, linear.working(pilot.values[:_COMPARED_SITES])):
        measures, _, residuals = linear.least_squares(basis, values)
        size = np.abs(residuals).sum(axis=1) / basis.rows
        parts.append(np.array([measures["mean"], size, np.nan_to_num(measures["variance"]) / (size**2 + 1e-300)]))
    return np.sort(np.concatenate(parts, axis=1))


def alike(first: Floats, second: Floats) -> bool:
    """Whether two pilots have much the same `traits`."""
    return all(
        np.abs(np.searchsorted(a, a, "right") / len(a) - np.searchsorted(b, a, "right") / len(b)).max() < _UNLIKE
        for a, b in zip(first, second, strict=True)
    )


def with_latent(models: Models, pilot: Pilot, count: int | None) -> Models:
    """Both models with the unmeasured factors as further columns. A missing value counts as its fitted value."""
    if not len(pilot.keys):
        return models
    linear, values = linear_of(models), pilot.measurements(models.law)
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
    if linear.row_scale is not None:
        factors /= linear.row_scale.T
    x_small, x_large = (np.hstack([x, factors]) for x in (models.x_small, models.x_large))
    return replace(models, x_small=x_small, x_large=x_large)


def conclude(form: Form, found: Findings) -> Conclusion:
    """Fill in the records of the sites that were measured. Even one with nothing to test informs the prior."""
    sites, records, measures = found.standing, found.records, found.measures
    found.measures = np.empty(0, MEASURES)  # so that they are freed
    with np.errstate(invalid="ignore", divide="ignore"):
        conclusion = form.conclude(measures)
    for key in ("statistic", "p_value", "se", "margin"):
        records[key][sites] = getattr(conclusion, key)
    no_answer = np.isnan(conclusion.p_value)
    found.rule_out(sites[measures["tested"] == 0], Status.ALIASED)
    found.rule_out(sites[no_answer & (measures["df"] == 0)], Status.SPARSE)
    found.rule_out(sites[no_answer & (measures["variance"] == 0)], Status.PERFECT)
    found.rule_out(sites[no_answer], Status.FAILED)
    found.blank_untested()
    return conclusion
