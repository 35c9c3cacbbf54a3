"""The thorough checks of one fit: those that refit simulated data, and those that point at rows."""

import math
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Generator, Ints
from lapdsl.inference.diagnostics.residuals import LEVEL
from lapdsl.inference.diagnostics.shapiro import shapiro
from lapdsl.inference.fit import Fit
from lapdsl.inference.resampling.batches import in_batches
from lapdsl.noise import families
from lapdsl.noise.location import Distribution
from lapdsl.noise.measurements.normal import Normal
from lapdsl.noise.reference import two_sided
from lapdsl.solvers.design.matrix import Design

SHAPIRO_ROWS = 5_000  # beyond which its P value is not known


class Refitted(NamedTuple):
    """What refits of simulated data say. The rival is the normal law, and for that the Laplace."""

    distance: float  # Anderson-Darling
    distance_p: float
    lead: float  # the rival's AIC less the law's, so positive where the law is ahead
    lead_p: float  # the chance under the law of so small a lead
    rival_p: float  # the chance under the rival of so large a lead


class Rows(NamedTuple):
    """The rows that stand out, worst first, and the statistic and P value of the worst of all."""

    rows: Ints
    statistic: float
    p_value: float = math.nan


def rival_of(law: Distribution) -> Distribution:
    """Return the law that this one is set beside: Laplace's for the normal law, and the normal for any other."""
    rival = families()["laplace"].build().density if law.least_squares else Normal()
    assert rival is not None
    return rival


def anderson_darling(law: Distribution, design: Design, residuals: Floats, scale: float) -> Floats:
    """Return Anderson and Darling's A² (k,) between the law and residuals that are brought to its size.

    A² = -n - Σ(2i - 1)[log F(z_i) + log(1 - F(z_(n+1-i)))]/n.
    """
    z = np.sort(law.free_residuals(design, residuals), axis=1)
    n = z.shape[1]
    size = law.tail_point((np.arange(n) + 0.5) / n, scale).mean()
    z = z * (size / (np.abs(z).mean(axis=1, keepdims=True) + 1e-100))
    # No row counts as further out than 1/(10n): one wild value is the outlier check's business.
    beyond = np.maximum(law.tail(np.abs(z), scale) / 2, 0.1 / n)
    below = np.where(z < 0, beyond, 1 - beyond)
    return -n - (np.log(below) + np.log1p(-below[:, ::-1])) @ (2 * np.arange(n) + 1.0) / n


def refit(law: Distribution, fit: Fit, rng: Generator, draws: int) -> Refitted:
    """Find P values for A² and for the lead in AIC by a parametric bootstrap. Draws are rounded as the data were.

    With no draws the P values are NaN.
    """
    design, rival = fit.design, rival_of(law)
    size, step = np.abs(fit.residuals).mean(), rounding_step(fit.y[0])

    def statistics(y: Floats) -> Floats:
        # Both laws get the rows as the fit has weighted them, so that only the law differs.
        own, other = law.estimate(design, y, central=True)[0], rival.estimate(design, y)[0]
        (ours, our_scales), (theirs, their_scales) = law.loglik(design, y, own), rival.loglik(design, y, other)
        lead = np.where(np.isinf(own.deviance), -np.inf, 2 * (ours - our_scales - theirs + their_scales))
        return np.column_stack([anderson_darling(law, design, own.residuals, fit.scale), lead])

    def under(source: Distribution, scale: Floats) -> Floats:
        def work(stream: Generator, count: int) -> Floats:
            y = source.draw(stream, design, fit.linear[None], scale, count)
            # A given scale may be far too narrow, and the data's own step would then flatten every draw.
            fine = step * min(1.0, float(source.tail_point(np.array([0.25]), scale[0])[0]) / (size + 1e-100))
            return statistics(np.round(y / fine) * fine if fine else y)

        return in_batches(work, rng, draws, 4 * design.n * max(design.rank, 1), "refits")

    distance, lead = statistics(fit.y)[0]
    if not draws:
        return Refitted(distance, math.nan, lead, math.nan, math.nan)
    ours, theirs = under(law, fit.dispersion.scale), under(rival, rival.estimate(design, fit.y)[1].scale)

    def chance(misses: Floats) -> float:
        return (1 + int(np.count_nonzero(~misses))) / (draws + 1)

    slack = 1e-9 * (1 + abs(lead))
    return Refitted(
        distance,
        chance(ours[:, 0] < distance * (1 - 1e-9)),
        lead,
        chance(ours[:, 1] > lead + slack),
        chance(theirs[:, 1] < lead - slack),
    )


def rounding_step(y: Floats) -> float:
    """The step to which values were rounded, if that is coarse enough to make ties; else 0."""
    gaps = np.diff(np.sort(y))
    apart = gaps[gaps > 1e-12 * np.abs(y).max()]
    if not 0 < len(apart) < len(gaps):
        return 0.0
    steps = apart / apart.min()
    return float(apart.min()) if np.abs(steps - steps.round()).max() < 1e-3 else 0.0


def shapiro_wilk(fit: Fit, rng: Generator) -> tuple[float, float, bool]:
    """Return W and P for the least-squares residuals, and whether they are clearly not normal with rounding undone."""
    unrounded = fit.y + rounding_step(fit.y[0]) * rng.uniform(-0.5, 0.5, fit.y.shape)
    residuals = Normal().solve(fit.design, np.vstack([fit.y, unrounded]), np.ones(1)).residuals
    tests = [shapiro(row / np.abs(row).max()) for row in residuals]
    return tests[0][0], tests[0][1], all(p_value < LEVEL and w < 0.99 for w, p_value in tests)


def outliers(fit: Fit) -> Rows:
    """Find the rows that lie further out than the largest of n errors should, whatever the scale.

    A law with no tails of its own, having no density or a bound, is held to Laplace's as well.
    """
    law, design, residuals = fit.law, fit.design, fit.residuals
    references = [(law.density, fit.scale)] if law.density else []
    if not references:
        residuals = residuals - np.median(residuals)
    if not references or math.isfinite(law.bound):
        references.append((rival_of(Normal()), 1.0))
    distance = np.abs(residuals)
    if law.smooth:
        distance = distance / np.sqrt(np.maximum(1 - design.leverage, 1e-6))
    ordered = np.sort(distance)[0 if law.smooth else design.rank :]
    # Rounding can move a row out by half a step.
    least = np.maximum(distance - rounding_step(fit.y[0]) / 2 * (design.row_scale is None), 0)
    p_values = np.max([_chance_of_so_far(*reference, least, ordered) for reference in references], axis=0)
    if (
        law.least_squares and design.structure.plain
    ):  # an outlier drags least squares along, which only leaving it out undoes
        df = fit.df_residual - 1
        t = least / np.sqrt(np.maximum(fit.deviance - least**2, 1e-15 * fit.deviance) / df)
        p_values = np.minimum(p_values, design.n * two_sided(t, df))
    typical = np.median(ordered[ordered > 1e-9 * ordered[-1]])
    return Rows(_worst_first(p_values <= LEVEL, distance), distance.max() / typical, p_values.min())


def _chance_of_so_far(law: Distribution, scale: float, distance: Floats, ordered: Floats) -> Floats:
    """For each distance, the chance that the largest of as many errors goes beyond it (Šidák).

    The errors' size comes from the smaller nine tenths of `ordered`, so that outliers cannot hide one another. Minus
    the log of a tail is exponential, and over an estimated size it is F(2, 2 df). For Laplace df is the count that
    the size rests on; a tail that falls faster feels that size more, and the power below suits the normal law.
    """
    count = len(ordered)
    kept = count - math.ceil(count / 10)
    cap = max(kept - 1, min(int(np.searchsorted(ordered, 1e-9 * ordered[-1], "right")), count - 1))
    expected = law.tail_point(1 - (np.arange(count) + 0.5) / count, scale)
    size = np.minimum(ordered, ordered[cap]).mean() / np.minimum(expected, expected[cap]).mean()
    near, far, end = law.tail_point(np.array([1e-2, 1e-4, 1e-280]), scale)
    tail = np.maximum(law.tail(np.minimum(distance / size, end), scale), 1e-280)
    df = kept * float(np.clip(np.log2(far / near), 0.1, 1)) ** 1.7
    single = (1 - np.log(tail) / df) ** -df
    return -np.expm1(len(distance) * np.log1p(-np.minimum(single, 1 - 1e-16)))


def refit_counts(fit: Fit, rng: Generator, draws: int) -> tuple[float, Rows]:
    """Return the P value of Pearson's χ², and the outliers, for counts or proportions by a parametric bootstrap.

    A residual is measured by the root mean square of all but the largest, so overdispersion makes no outliers.
    """
    law, design = fit.law, fit.design

    def measured(residuals: Floats) -> tuple[Floats, Floats]:
        squares = np.square(np.clip(residuals, -1e100, 1e100))
        total = squares.sum(axis=1, keepdims=True)
        rest = (total - squares.max(axis=1, keepdims=True)) / max(fit.df_residual - 1, 1)
        return total[:, 0], np.sqrt(squares / np.maximum(rest, fit.dispersion.variance[0]))

    def work(stream: Generator, count: int) -> Floats:
        y = law.draw(stream, design, fit.linear[None], fit.dispersion.scale, count)
        totals, sizes = measured(law.solve(design, y, fit.dispersion.scale).residuals)
        return np.column_stack([totals, sizes.max(axis=1)])

    drawn = np.sort(in_batches(work, rng, draws, 4 * design.n * max(design.rank, 1), "refits"), axis=0)
    total, (sizes,) = measured(fit.solution.residuals)

    def chance(column: int, observed: Floats) -> Floats:
        return (draws + 1 - np.searchsorted(drawn[:, column], observed * (1 - 1e-7))) / (draws + 1)

    p_values = chance(1, sizes)
    return float(chance(0, total)[0]), Rows(_worst_first(p_values <= LEVEL, sizes), sizes.max(), p_values.min())


def _worst_first(marked: Bools, sizes: Floats) -> Ints:
    rows = np.flatnonzero(marked)
    return rows[np.argsort(-sizes[rows], kind="stable")]


def hat_values(fit: Fit) -> Floats:
    """Return each row's leverage (n,). For counts the rows have their working weights, as in R's `glm`."""
    design = fit.design
    if not fit.law.additive and design.structure.plain:
        weights = fit.law.scores(design, fit.y, fit.solution, fit.dispersion)[1]
        if weights is not None:
            return Design.of(design.q[0].T, row_scale=np.sqrt(weights)).leverage
    return design.leverage


def leverage(fit: Fit) -> Rows:
    """Find the rows with over three times the mean leverage and over 0.2, and any that a coefficient fits alone."""
    design, values = fit.design, hat_values(fit)
    high = values > min(max(3 * design.rank / design.n, 0.2), 0.99) + 1e-9
    return Rows(_worst_first(high, values.round(9)), values.max(initial=0.0))
