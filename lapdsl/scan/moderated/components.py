"""The moderated test for samples that share a subject, or whose groups differ in spread. Errors are taken as normal.

A site's samples have the covariance V = diag(σ²(level of the sample)) + τ² Z Z'. Its variances come from
*mean squares*: one for each level of `spread`, from the residuals within subjects, and one between subjects
(Henderson's third method). Where whole subjects lie within the levels, each level has a τ² of its own too. Each mean
square is moderated across sites under a prior of its own. The test is the F of generalized least squares at that V,
with Satterthwaite's df from the moderated mean squares.

So with two groups it is a moderated Welch test. In a balanced study it is limma's test on the subjects' means, for an
effect between subjects, and limma's with a term for the subjects, for an effect within them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference.diagnostics.alike import sums_by
from lapdsl.scan.linear import MEASURES, Linear, record_largest
from lapdsl.scan.moderated.form import Conclusion, f_tail, t_point
from lapdsl.scan.moderated.prior import Prior
from lapdsl.solvers.least_squares.gapped import Basis, batches, inverse_roots, row_products

_BALANCING_TURNS = 3
_NO_DF = 1e-6  # fewer are rounding
_WIDEST_RATIO = 1e6  # of two variances of one site, so that no sample's weight is lost in rounding
_FEWEST_SUBJECT_DF = 0.9  # between the subjects of a set that has a τ² of its own
_MOST_DF = 1e6  # of a prior, so that Satterthwaite's sums stay finite


class Subjects(NamedTuple):
    """The columns Z of a term (1 | subject), on the scale of the basis."""

    codes: Ints  # (n,)
    z: Floats  # (n,): each sample's one entry
    sets: Floats  # (subjects, sets of them that share a τ²), 1 or 0
    level_sets: Floats  # (levels of the spread, those sets)

    @classmethod
    def of(cls, codes: Ints, z: Floats, levels: Floats, apart: bool) -> Subjects:
        """Two levels are in one set if some subject has samples in both; or always, unless they may be `apart`."""
        has = sums_by(codes, levels.T).T > 0
        linked = has.T @ has if apart else np.ones((levels.shape[1],) * 2, bool)
        level_sets = np.unique(np.linalg.matrix_power(linked, len(linked)), axis=1)
        return cls(codes, z, (has @ level_sets) * 1.0, level_sets * 1.0)

    def sums(self, values: Floats) -> Floats:
        """Z' values, along the last axis."""
        order = np.argsort(self.codes, kind="stable")
        starts = np.flatnonzero(np.diff(self.codes[order], prepend=-1))
        return np.add.reduceat(values.take(order, axis=-1) * self.z[order], starts, axis=-1)

    def spread_out(self, effects: Floats) -> Floats:
        """Z effects, along the last axis."""
        return effects.take(self.codes, axis=-1) * self.z


class MeanSquares(NamedTuple):
    """Of k sites: one for each level of the spread, and then one between the subjects of each set, if any."""

    values: Floats  # (k, c)
    df: Floats  # (1 or k, c)
    expected: Floats | None  # (1 or k, c): the means of those last ones, as multiples of their σ² and their τ²


class Layout(NamedTuple):
    linear: Linear
    levels: Floats  # (n, levels of the spread), 1 or 0
    subjects: Subjects | None

    @classmethod
    def of(cls, linear: Linear) -> Layout:
        structure, n = linear.structure, linear.q.shape[1]
        codes = np.zeros(n, np.intp) if structure.spread is None else structure.spread[0]
        z = np.ones(n) if linear.row_scale is None else linear.row_scale[0]
        levels = (codes[:, None] == np.unique(codes)).astype(float)
        if not structure.groups:
            return cls(linear, levels, None)
        subjects, z = structure.groups[0].codes, z * structure.groups[0].z[:, 0]
        layout = cls(linear, levels, Subjects.of(subjects, z, levels, apart=True))
        if layout.complete.df[0, levels.shape[1] :].min() > _FEWEST_SUBJECT_DF:
            return layout
        return cls(linear, levels, Subjects.of(subjects, z, levels, apart=False))

    @property
    def complete(self) -> MeanSquares:
        """The df and the expected values of a site with every sample."""
        return self.mean_squares(Basis(self.linear.q), np.zeros((1, self.linear.q.shape[1])))

    def mean_squares(self, basis: Basis, residuals: Floats) -> MeanSquares:
        """From least-squares residuals (k, n). A level's df are Σ(1 - leverage) over its samples."""
        stack = basis.stack()
        present = np.ones((1, stack.shape[2])) if basis.present is None else basis.present
        free = present - np.square(stack).sum(axis=1)
        if self.subjects is None:
            return _mean_squares(np.square(residuals) @ self.levels, free @ self.levels, None)

        subjects = self.subjects
        sizes = subjects.sums(present * subjects.z)
        shares = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        sums = subjects.sums(stack)
        within = stack - subjects.spread_out(sums * shares[:, None]) * present[:, None]
        within = inverse_roots(within @ within.transpose(0, 2, 1), 1.0) @ within
        rest = residuals - subjects.spread_out(subjects.sums(residuals) * shares) * present
        rest -= ((within @ rest[:, :, None]).transpose(0, 2, 1) @ within)[:, 0]
        free_within = present * (1 - subjects.spread_out(shares) * subjects.z) - np.square(within).sum(axis=1)

        between_df = (free - free_within) @ self.levels
        total_df = between_df @ subjects.level_sets
        tau_parts = (sizes - np.square(sums).sum(axis=1)) @ subjects.sets  # tr Z'(I - H)Z
        between = np.square(residuals - rest) @ self.levels @ subjects.level_sets
        divisor = np.where(total_df > _NO_DF, total_df, np.nan)
        expected = np.hstack([between_df / divisor[:, subjects.level_sets.argmax(axis=1)], tau_parts / divisor])
        squares = np.hstack([np.square(rest) @ self.levels, between])
        return _mean_squares(squares, np.hstack([free_within @ self.levels, total_df]), expected)

    def consistent(self, squares: MeanSquares) -> tuple[Floats, Floats]:
        """The mean squares, with none far below the largest and none that makes a τ² negative; and the variances.

        Those are each level's σ², and then each set's τ².
        """
        values = np.maximum(squares.values, squares.values.max(axis=1, keepdims=True) / _WIDEST_RATIO)
        if self.subjects is None or squares.expected is None:
            return values, values
        c = self.levels.shape[1]
        within = (values[:, :c] * squares.expected[:, :c]) @ self.subjects.level_sets
        values[:, c:] = np.maximum(values[:, c:], within)
        return values, np.hstack([values[:, :c], (values[:, c:] - within) / squares.expected[:, c:]])

    def priors(self, pilot: Floats, may_trend: bool) -> tuple[Prior, ...]:
        linear, parts = self.linear, []
        for _, basis, values in batches(linear.q, linear.working(pilot), stacked=True):
            measures, _, residuals = linear.least_squares(basis, values)
            squares = self.mean_squares(basis, residuals * (measures["variance"] > 0)[:, None])
            parts.append(np.broadcast_arrays(squares.values, squares.df, measures["mean"][:, None]))
        values, df, means = np.concatenate(parts, axis=1).transpose(0, 2, 1)
        return tuple(
            Prior.fit(own, own_df, means[0] if may_trend else None, _MOST_DF)
            for own, own_df in zip(values, df, strict=True)
        )

    def require_estimable(self) -> None:
        """Refuse a study in which even a complete site says nothing of some variance."""
        groups, lacking, c = self.linear.structure.groups, self.complete.df[0] == 0, self.levels.shape[1]
        if groups and lacking[-1]:
            name = groups[0].name
            raise LapError(f"the other terms already tell every `{name}` apart; leave out `(1 | {name})`")
        if groups and lacking[:c].all():
            name = groups[0].name
            raise LapError(f"too few samples share a `{name}` to show how alike such are; leave out `(1 | {name})`")
        if lacking.any():
            raise LapError("a level of `spread` has too few samples to show a spread of its own; merge it with another")


def _mean_squares(squares: Floats, df: Floats, expected: Floats | None) -> MeanSquares:
    df = np.where(df > _NO_DF, df.round(9), 0.0)
    return MeanSquares(squares / np.where(df > 0, df, np.nan), df, expected)


class Whitening(NamedTuple):
    """W with W'W = V⁻¹, for k sites: divide by each sample's σ, then take off part of its subject's mean."""

    inverse_sd: Floats  # (k, 1, n), 0 where missing
    subjects: Subjects | None
    taken: Floats  # (k, 1, subjects): (1 - 1/√(1 + τ²N))/N, where N = Σ z²/σ² over the subject

    @classmethod
    def of(cls, layout: Layout, variances: Floats, present: Floats | None) -> Whitening:
        """`variances` (k, c) are each level's σ², and then each set's τ²."""
        inverse_sd = (variances[:, : layout.levels.shape[1]] ** -0.5 @ layout.levels.T)[:, None]
        if present is not None:
            inverse_sd *= present[:, None]
        if layout.subjects is None:
            return cls(inverse_sd, None, np.empty(0))
        tau2 = (variances[:, layout.levels.shape[1] :] @ layout.subjects.sets.T)[:, None]
        root = np.sqrt(1 + tau2 * layout.subjects.sums(inverse_sd**2 * layout.subjects.z))
        return cls(inverse_sd, layout.subjects, tau2 / (root * (root + 1)))

    def apply(self, values: Floats) -> Floats:
        """W values, for values (1 or k, any, n)."""
        return self._centred(values * self.inverse_sd)

    def transposed(self, values: Floats) -> Floats:
        return self._centred(values) * self.inverse_sd

    def _centred(self, values: Floats) -> Floats:
        if self.subjects is None:
            return values
        effects = self.subjects.sums(values * self.inverse_sd) * self.taken
        return values - self.subjects.spread_out(effects) * self.inverse_sd


class ComponentsForm(NamedTuple):
    layout: Layout
    priors: tuple[Prior, ...]  # of each mean square

    @classmethod
    def learn(cls, linear: Linear, pilot: Floats, may_trend: bool) -> ComponentsForm:
        """The levels are first brought to one typical spread, so that a wide one leaks little into the residuals of
        a narrow one.
        """
        layout = Layout.of(linear)
        levels = layout.levels.shape[1]
        for _ in range(_BALANCING_TURNS if levels > 1 else 0):
            typical = np.array([prior.variances[0] for prior in layout.priors(pilot[:2000], False)[:levels]])
            if typical.min() * _WIDEST_RATIO > typical.max():
                layout = Layout.of(layout.linear.rescaled(layout.levels @ np.sqrt(typical.mean() / typical)))
        return cls(layout, layout.priors(pilot, may_trend))

    @property
    def shape(self) -> str:
        return "normal"

    def measure(self, y: Floats, weights: Floats | None = None) -> Floats:
        linear, measures = self.layout.linear, np.empty(len(y), MEASURES)
        for sites, basis, values in batches(linear.q, linear.working(y), stacked=True):
            own, coef, residuals = linear.least_squares(basis, values)
            squares = self._moderated(basis, residuals * (own["variance"] > 0)[:, None], own["mean"])
            self._test(basis, coef, residuals, squares, own)
            measures[sites] = own
        return measures

    def conclude(self, measures: Floats) -> Conclusion:
        """`drop` is Wald's statistic, and `df` its reference's. `variance` holds the df of the estimate alone."""
        f, se = measures["drop"] / np.maximum(measures["tested"], 1), measures["unit_error"]
        margin = se * t_point(measures["variance"].round(2))
        return Conclusion(f, f_tail(f, measures["tested"], measures["df"]), se, margin, None)

    def typical_whitening(self) -> Floats:
        """W (n, n) for a typical site, applied from the right to working values."""
        typical = np.array([[np.median(prior.variances) for prior in self.priors]])
        squares = self.layout.complete._replace(values=typical if typical.all() else np.ones_like(typical))
        whitening = Whitening.of(self.layout, self.layout.consistent(squares)[1], None)
        return whitening.apply(np.eye(len(self.layout.levels))[None])[0]

    def variances(self, basis: Basis, residuals: Floats, means: Floats) -> Floats:
        """Each site's moderated σ² and τ²: (k, c)."""
        return self.layout.consistent(self._moderated(basis, residuals, means))[1]

    def _moderated(self, basis: Basis, residuals: Floats, means: Floats) -> MeanSquares:
        values, df, expected = self.layout.mean_squares(basis, residuals)
        if expected is not None and np.isnan(expected).any():  # without df of its own, it is like a complete site's
            expected = np.where(np.isnan(expected), self.layout.complete.expected, expected)  # type: ignore[arg-type]
        moderated = [prior.moderated(values[:, c], df[:, c], means) for c, prior in enumerate(self.priors)]
        return MeanSquares(np.column_stack(moderated), df + [prior.df for prior in self.priors], expected)

    def _test(self, basis: Basis, coef: Floats, residuals: Floats, squares: MeanSquares, measures: Floats) -> None:
        """Generalized least squares, as a correction to the plain fit. It fills in `measures`."""
        linear = self.layout.linear
        known = np.isfinite(squares.values.sum(axis=1))
        squares = squares._replace(values=np.where(known[:, None], squares.values, 1.0))
        whitening = Whitening.of(self.layout, self.layout.consistent(squares)[1], basis.present)
        columns = whitening.apply(basis.stack())
        gram = columns @ columns.transpose(0, 2, 1)
        roots = inverse_roots(gram, gram.diagonal(0, 1, 2).max(axis=1))
        own = roots if basis.roots is None else roots @ basis.roots  # from q to the whitened orthonormal basis
        columns = roots @ columns
        coordinates = row_products(columns, whitening.apply((basis.fitted(coef) + residuals)[:, None]))

        effects = linear.effects @ own.transpose(0, 2, 1)
        errors = np.where(np.isnan(basis.unit_errors(linear.effects)), np.nan, np.linalg.norm(effects, axis=2))
        record_largest(measures, row_products(effects, coordinates[:, None]), errors)
        chosen = effects[np.arange(len(effects)), measures["term"]]
        directions = np.concatenate([chosen[:, None] @ columns, columns[:, linear.kept :]], axis=1)
        df = self._satterthwaite(whitening.transposed(directions), squares)
        errors = residuals * whitening.inverse_sd[:, 0]
        skew = row_products(errors * errors, errors) * row_products(np.square(directions[:, 0]), directions[:, 0])
        measures["towards_tail"] = skew * measures["estimate"] > 0
        measures["drop"] = np.where(known, np.square(coordinates[:, linear.kept :]).sum(axis=1), np.nan)
        measures["variance"], measures["df"] = df[:, 0], _combined(df[:, 1:])

    def _satterthwaite(self, h: Floats, squares: MeanSquares) -> Floats:
        """The df (k, t) of estimates h'y, h (k, t, n): (Σa)²/Σ(a²/df), where a is each mean square's part of h'Vh."""
        multiples = np.square(h) @ self.layout.levels
        if (subjects := self.layout.subjects) is not None and squares.expected is not None:
            of_sigma, of_tau = np.split(squares.expected[:, None], [multiples.shape[2]], axis=2)
            between = np.square(subjects.sums(h)) @ subjects.sets / of_tau
            multiples = np.concatenate([multiples - between @ subjects.level_sets.T * of_sigma, between], axis=2)
        parts = multiples * self.layout.consistent(squares)[0][:, None]
        with np.errstate(invalid="ignore", divide="ignore"):  # a lost direction has no df
            parts /= np.abs(parts).max(axis=2, keepdims=True)
            return parts.sum(axis=2) ** 2 / (np.square(parts) / squares.df[:, None]).sum(axis=2)


def _combined(df: Floats) -> Floats:
    """The df of an F whose directions have these (k, t), NaN where lost: that which gives it the same mean."""
    least = np.fmin.reduce(df, axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = np.nansum(1 / (df - 2), axis=1) / np.isfinite(df).sum(axis=1)
        return np.where(least > 2, 2 + 1 / excess, least)
