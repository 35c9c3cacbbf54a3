"""The reference for a test of means when the errors are skewed, and the groups differ in size or spread.

A small group that happens to lack the long tail then has both a low mean and a low variance, and F's far tail is much
too short. Shuffles cannot show that, since the groups are not exchangeable. So each site of a pilot is drawn again from
its own residuals, at its own variances, and those draws make one null for all the sites.

Only estimates that point away from the long tail are affected. They get a null of their own, so that the rest keep
their power.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.scan.moderated.components import ComponentsForm
from lapdsl.scan.moderated.form import Conclusion, Share
from lapdsl.scan.moderated.residuals import pilot_residuals
from lapdsl.scan.null import Null, z_of
from lapdsl.scan.records import LEVEL
from lapdsl.solvers.least_squares.gapped import batches
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

_SKEWED = 0.1  # an estimate this skewed has P < .001 about 1.5 times as often as it should
_FEWEST_SITES, _GATE_SITES = 20, 2_000
_FEWEST_DRAWS, _MOST_DRAWS, _DRAWN_CELLS = 40_000, 200_000, 16_000_000
_DRAWS_A_TASK = 2_500


def estimates_are_skewed(form: ComponentsForm, pilot: Floats) -> bool:
    """Whether the errors of a pilot (k, n) skew the estimates enough to spoil F's tail.

    An estimate h'y has the skewness γ Σh³, where the sum is over subjects if the effect lies between them. A site's own
    γ is noisy and may have either sign, so γ² is taken as the mean product of those of two halves of its samples.
    """
    linear, subjects = form.layout.linear, form.layout.subjects
    residuals = pilot_residuals(linear, pilot[:_GATE_SITES])
    if len(residuals) < _FEWEST_SITES:
        return False
    units = np.arange(residuals.shape[1]) if subjects is None else subjects.codes
    halves = (residuals[:, units % 2 == parity] for parity in (0, 1))
    first, second = (np.mean(_standard(half) ** 3, axis=1) for half in halves)
    products, lopsided = first * second, np.abs((linear.tested**3).sum(axis=1)).max()
    if subjects is not None:
        between = subjects.sums(linear.tested) / np.sqrt(np.maximum(subjects.sums(subjects.z), 1e-300).mean())
        lopsided = max(lopsided, np.abs((between**3).sum(axis=1)).max())
    return bool((products.mean() - 2 * products.std() / np.sqrt(len(products))) * lopsided**2 > _SKEWED**2)


class SkewedForm(NamedTuple):
    form: ComponentsForm
    nulls: tuple[Null, Null]  # for the estimates that point away from the long tail, and for those towards it
    widening: float  # of the intervals

    @classmethod
    def resampled(cls, form: ComponentsForm, pilot: Floats, seed: int, share: Share) -> SkewedForm:
        draws = np.clip(_DRAWN_CELLS // pilot.shape[1], _FEWEST_DRAWS, _MOST_DRAWS)
        parts = np.array_split(np.arange(draws) % len(pilot), draws // _DRAWS_A_TASK)
        drawn = []
        for part in share(_drawn, form, ((pilot[sites], [seed, number]) for number, sites in enumerate(parts))):
            drawn.append(part)
            tick("batches of resamples", len(drawn), len(parts))
        scores, sizes, towards = np.concatenate(drawn, axis=1)
        away, along = (Null.fit(scores[towards == side], sizes[towards == side]) for side in (0, 1))
        return cls(form, (away, along), float(np.quantile(sizes, LEVEL)))

    @property
    def shape(self) -> str:
        return "skewed"

    @property
    def draws(self) -> int:
        return sum(len(null.scores) for null in self.nulls)

    def measure(self, y: Floats, weights: Floats | None) -> Floats:
        return self.form.measure(y, weights)

    def conclude(self, measures: Floats) -> Conclusion:
        plain = self.form.conclude(measures)
        p, scores = np.empty(len(measures)), z_of(plain.p_value)
        for side, null in enumerate(self.nulls):
            own = measures["towards_tail"] == side
            p[own] = null.p_values(scores[own])
        return plain._replace(p_value=p, se=plain.se * self.widening, margin=plain.margin * self.widening)


def _drawn(form: ComponentsForm, task: tuple[Floats, list[int]]) -> Floats:
    """(3, draws): each resample's normal score, its estimate over its margin, and whether that is towards the tail."""
    (y, seed), layout, parts = task, form.layout, [np.empty((3, 0))]
    rng, linear = np.random.default_rng(seed), layout.linear
    with np.errstate(invalid="ignore", divide="ignore"):
        for _, basis, values in batches(linear.q, linear.working(y), stacked=True):
            own, _, residuals = linear.least_squares(basis, values)
            present = np.ones_like(values) if basis.present is None else basis.present
            variances = form.variances(basis, residuals, own["mean"])
            errors = _resampled_errors(rng, form, residuals, present, variances)
            errors = errors if linear.row_scale is None else errors / linear.row_scale
            again = np.where(present > 0, errors + own["mean"][:, None] * linear.has_level, np.nan)
            again += 0.0 if linear.structure.offset is None else linear.structure.offset
            measures = form.measure(again[(own["variance"] > 0) & np.isfinite(errors.sum(axis=1))])
            _, p, _, margin, _ = form.conclude(measures)
            parts.append(np.array([z_of(p), np.abs(measures["estimate"]) / margin, measures["towards_tail"]]))
    drawn = np.concatenate(parts, axis=1)
    return drawn[:, np.isfinite(drawn).all(axis=0)]


def _resampled_errors(
    rng: Generator, form: ComponentsForm, residuals: Floats, present: Floats, variances: Floats
) -> Floats:
    """Errors (k, n) with each site's variances. Subjects' means, and what is left within them, keep their shapes."""
    layout, levels = form.layout, form.layout.levels.shape[1]
    sd = np.sqrt(variances[:, :levels] @ layout.levels.T)
    free = np.sqrt(np.maximum(1 - np.square(layout.linear.q).sum(axis=0), 0.05))
    if (subjects := layout.subjects) is None:
        return sd * _redrawn(rng, residuals / (sd * free), present)
    sizes = subjects.sums(present * subjects.z)
    seen = sizes > 0
    shares, tau2 = seen / np.maximum(sizes, 1e-300), variances[:, levels:] @ subjects.sets.T

    def means_of(values: Floats) -> Floats:
        return subjects.sums(values * present) * shares

    mean_sd = np.sqrt(tau2 + means_of(subjects.z * sd**2) * shares)
    repeated = present * (subjects.spread_out(shares) * subjects.z < 0.99)
    within = sd * _redrawn(rng, (residuals - subjects.spread_out(means_of(residuals))) / sd, repeated)
    means = mean_sd * _redrawn(rng, np.where(seen, means_of(residuals) / mean_sd, 0.0), seen * 1.0)
    return within + subjects.spread_out(means - means_of(within))


def _redrawn(rng: Generator, values: Floats, usable: Floats) -> Floats:
    """Draws (k, n) with replacement from each row's `usable` values, once those have a mean of 0 and an SD of 1."""
    counts = usable.sum(axis=1, keepdims=True)
    values = (values - (values * usable).sum(axis=1, keepdims=True) / counts) * usable
    values /= np.sqrt(np.square(values).sum(axis=1, keepdims=True) / counts)
    places = np.take_along_axis(np.argsort(-usable, axis=1), (rng.random(values.shape) * counts).astype(np.intp), 1)
    return np.take_along_axis(values, places, axis=1)


def _standard(values: Floats) -> Floats:
    values = values - values.mean(axis=1, keepdims=True)
    return values / np.maximum(values.std(axis=1, keepdims=True), 1e-300)
