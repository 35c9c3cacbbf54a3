"""Bootstrap confidence intervals, as R's `boot.ci` defines them.

`percentile` takes the replicates' own quantiles, `bca` moves those for bias and skewness, and `basic` reflects them
about the estimate. `normal` is the estimate less its bias, ± z times the replicates' standard deviation. `student` uses
the quantiles of (replicate - estimate) over the replicate's own standard error. A replicate with an infinite
coefficient stays in, as an extreme value.

Two choices keep BCa sound for medians. Its acceleration comes from each row's empirical influence, and not from the
jackknife. And replicates that equal the estimate, as a median's often do, count half below it and half above.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.inference.fit import Fit
from lapdsl.inference.resampling.bootstrap import Replicates, replicates
from lapdsl.inference.resampling.refits import empirical_influence
from lapdsl.inference.wald import Targets, linear_targets

_TIE = 1e-9  # of the replicates' standard deviation
_LEAST_NORMAL_P = 1e-15  # a level any nearer to 1 rounds to it
_HALVINGS = 40


class Bootstrapped(NamedTuple):
    """The bootstrap standard error and interval of each target; NaN for one that the data cannot estimate."""

    se: Floats
    lower: Floats
    upper: Floats
    undefined: Ints  # fitted resamples in which the target, or the standard error that it needs, has no value
    extreme: Bools  # whether an end is the most extreme replicate, and so would move out with more draws
    drawn: Replicates
    p_value: Floats  # NaN unless `nulls` were given


def bootstrap_intervals(
    fit: Fit,
    method: str,
    level: float,
    rng: Generator,
    draws: int,
    resample: str = "pairs",
    se: str = "model",
    targets: Targets | None = None,
    nulls: Floats | None = None,
) -> Bootstrapped:
    """Intervals for the coefficients, or for `targets`. `se` is the standard error that `student` divides by."""
    targets = targets or linear_targets(fit.design.coefficient_rows())
    drawn = replicates(fit, targets, rng, draws, resample, se if method == "student" else None)
    (estimates,), gradients = targets(fit.solution.coef)
    own_se, accelerations = np.ones(len(estimates)), np.zeros(len(estimates))
    if method == "student":
        own_se = fit.covariance_by(se).errors(gradients)[0]
    elif method == "bca":
        accelerations = acceleration(gradients[0] @ empirical_influence(fit))
    found = np.full((4, len(estimates)), np.nan)
    undefined, extreme = np.zeros(len(estimates), int), np.zeros(len(estimates), bool)
    for j in np.flatnonzero(np.isfinite(estimates)):
        values = drawn.values[:, j]
        errors = np.ones(len(values)) if drawn.se is None else drawn.se[:, j]
        usable = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
        undefined[j] = np.count_nonzero(~usable)
        if np.count_nonzero(usable) >= max(len(values) / 2, 2):
            values, errors = values[usable], errors[usable]
            found[0, j] = _deviation(values)
            rest = estimates[j], values, accelerations[j], own_se[j], errors
            found[1:3, j], extreme[j] = ends(method, level, *rest)
            if nulls is not None:
                least = _LEAST_NORMAL_P if method == "normal" else 2 / (len(values) + 1)
                found[3, j] = _inverted(lambda p, rest=rest: ends(method, 1 - p, *rest)[0], nulls[j], least)  # type: ignore[misc]
    return Bootstrapped(found[0], found[1], found[2], undefined, extreme, drawn, found[3])


def _inverted(interval: Callable[[float], Floats], null: float, least: float) -> float:
    """The least P, down to `least`, at which the interval of level 1 - P leaves out the null value."""
    inside, outside = least, 1.0
    for _ in range(_HALVINGS):
        middle = math.sqrt(inside * outside)
        lower, upper = interval(middle)
        inside, outside = (middle, outside) if lower <= null <= upper else (inside, middle)
    return outside


def acceleration(influence: Floats) -> Floats:
    """BCa's a = Σ L³ / 6(Σ L²)^1.5, from each target's empirical influence values L (t, n); 0 where there are none."""
    with np.errstate(all="ignore"):
        scaled = influence / np.abs(influence).max(axis=1, keepdims=True)
        return np.nan_to_num((scaled**3).sum(axis=1) / (6 * (scaled**2).sum(axis=1) ** 1.5))


def ends(
    method: str,
    level: float,
    estimate: float,
    values: Floats,
    a: float = 0.0,
    se: float = 1.0,
    errors: Floats | float = 1.0,
) -> tuple[Floats, bool]:
    """One interval from one target's replicates, and whether it ran into the most extreme of them.

    `bca` needs the acceleration `a`; `student` needs the estimate's `se` and the replicates' `errors`.
    """
    z = special.ndtri((1 - level) / 2) * np.array([1.0, -1.0])
    if method == "normal":
        return 2 * estimate - values.mean() + z * _deviation(values), False
    if method in ("basic", "student"):
        pivots, extreme = _quantiles((values - estimate) / errors, -z)
        return estimate - se * pivots, extreme
    if method == "bca":
        # A median's replicates often equal the estimate. Counting those on one side would look like bias.
        rounding = _TIE * _deviation(values) + 1e-14 * abs(estimate)
        below = np.mean(values < estimate - rounding) + np.mean(np.abs(values - estimate) <= rounding) / 2
        bias = special.ndtri(np.clip(below, 0.5 / len(values), 1 - 0.5 / len(values)))
        z = bias + (bias + z) / np.maximum(1 - a * (bias + z), 1e-9)
    return _quantiles(values, z)


def _quantiles(values: Floats, z: Floats) -> tuple[Floats, bool]:
    """The quantiles at normal scores z: the k-th of R values stands at k/(R + 1), with straight lines in z between."""
    count = len(values)
    ranks = special.ndtr(z) * (count + 1)
    near = np.unique(np.clip(np.floor(ranks)[:, None] + [0, 1], 1, count)).astype(int)
    found = np.interp(z, special.ndtri(near / (count + 1)), np.sort(values)[near - 1])
    return found, bool(ranks.min() < 1 + 1e-9 or ranks.max() > count - 1e-9)


def _deviation(values: Floats) -> float:
    unit = max(np.abs(values).max(), 1e-300)
    return float(unit * np.std(values / unit, ddof=1))
