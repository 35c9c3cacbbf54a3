"""Profile intervals: the values of a coefficient that D_gen does not reject.

Under an amended shape with several optima, D_gen can cross its cut-off more than once on a side. One is reported.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.noise.reference import critical_value
from lapdsl.solvers.design.matrix import combine
from lapdsl.watch import tick

_CELLS = 2_000_000  # of the responses that are fitted at once
_FAR = 1e3  # an end is infinite if the linear predictor can move this many times the size of anything in the fit


class Profile:
    """D_gen between a fit and the same model with `inner @ coef` held, at the fit's own scale."""

    def __init__(self, fit: Fit, inner: Floats) -> None:
        if why := fit.law.lacks.get("lr"):
            raise LapError(f"this model has no D_gen to profile: {why}. Use `method=wald`")
        reference = fit.calibration.reference(inner[None, None])
        if not np.isfinite(reference.factor[0]):
            raise LapError("this fit has no D_gen to profile, as with too many ties; use `method=percentile`")
        design, size = fit.design, math.hypot(*inner)
        along = inner / size
        rest = np.linalg.svd(along[None])[2][1:]
        constant = design.constant
        if constant is not None:
            constant = rest @ constant if abs(along @ constant) <= 1e-12 * math.hypot(*constant) else None
        self._held = replace(
            design, q=rest @ design.q, r=np.eye(len(rest)), kept=np.arange(len(rest)), constant=constant
        )
        shift = combine(design.q, along[None] / size)
        self._shift = shift if design.row_scale is None else shift / design.row_scale
        self._fit, self._linear = fit, fit.linear
        self.estimate = float(inner @ fit.coef)
        # Where a fit runs off to infinity its standard error is vast, and the second of these is the better guide.
        self._reference, df = reference, reference.df
        self.df = float(df[0]) if isinstance(df, np.ndarray) else df
        widening = 1.0 if fit.calibration.widening is None else fit.calibration.widening[0]
        self._unit = size * math.sqrt(
            np.fmin(abs(along @ fit.covariance.matrix[0] @ along), 25 * fit.dispersion.variance[0] * widening)
        )
        sizes = (np.abs(self._linear).max(), np.abs(fit.y).max(), self._unit * np.abs(self._shift).max())
        with np.errstate(over="ignore"):
            self._far = _FAR * max(sizes) / np.abs(self._shift).max()

    def d_gen(self, values: Floats) -> Floats:
        """Return D_gen at each value: infinite where the law's bound allows no fit, and NaN where none was found."""
        return self._at(np.asarray(values, dtype=float) - self.estimate)

    def _at(self, steps: Floats) -> Floats:
        fit, size = self._fit, max(_CELLS // self._fit.design.n, 1)
        deviance = np.empty(len(steps))
        for start in range(0, len(steps), size):
            tick()
            part = steps[start : start + size, None]
            held = self._held.with_structure(offset=self._linear + part * self._shift)
            y = np.repeat(fit.y, len(part), axis=0)
            deviance[start : start + size] = fit.law.solve(held, y, fit.dispersion.scale).deviance
        with np.errstate(over="ignore"):  # far beyond an end, and as good as infinite
            return self._reference.statistic(np.maximum(deviance - fit.deviance, 0.0))

    def ends(self, level: float) -> tuple[Floats, Bools]:
        """The lower and upper end, and whether each is where the law's bound stops the fit rather than D_gen.

        An end is infinite if D_gen never reaches the cut-off, and NaN if the fits on the way there failed.
        """
        z, sides = critical_value(level, self.df), np.array([-1.0, 1.0])
        searches = [_crossing(z, z * self._unit, self._far, 2 * abs(self.estimate)) for _ in sides]
        distances, walls, live = np.array([next(search) for search in searches]), np.zeros(2, bool), [0, 1]
        while live:
            for side, root in zip(list(live), np.sqrt(self._at((sides * distances)[live])).tolist(), strict=True):
                try:
                    distances[side] = searches[side].send(root)
                except StopIteration as stop:
                    distances[side], walls[side] = stop.value
                    live.remove(side)
        return self.estimate + sides * distances, walls


def _crossing(z: float, guess: float, far: float, past: float) -> Generator[float, float, tuple[float, bool]]:
    """Find the distance at which √D_gen, which is nearly straight, reaches z: by secants, or halving where they stall.

    It yields distances and is sent √D_gen there, so that the searches for both ends can share each batch of fits.
    There is no crossing if none comes by `far`, or if D_gen is still 0 beyond `past` and the next fit overflows.
    """
    inside, outside, beyond = 0.0, math.inf, math.nan
    before, miss_before, x = 0.0, -z, guess
    steps = [math.inf, math.inf]
    for _ in range(300):
        miss = (yield x) - z
        if abs(miss) <= 1e-10 * z:
            return x, False
        if math.isnan(miss) and math.isinf(outside) and inside > past and miss_before < 1e-3 - z:
            return math.inf, False
        if miss < 0:
            inside = x
        else:
            outside, beyond = x, miss
        secant = x - miss * (x - before) / (miss - miss_before) if miss != miss_before else math.nan
        if math.isinf(outside):
            if x > far:
                return math.inf, False
            new = secant if x < secant < 4 * x else 4 * x
        elif outside - inside <= 1e-11 * max(outside, guess):
            break
        else:
            quick = inside < secant < outside and abs(secant - x) < steps[-2] / 2
            new = secant if quick else (inside + outside) / 2
        steps.append(abs(new - x))
        before, miss_before, x = x, miss, new
    return (math.nan if math.isnan(beyond) else inside), math.isinf(beyond)


class Profiled(NamedTuple):
    """The ends of a profile interval for each column of the model matrix; NaN for an aliased one."""

    lower: Floats
    upper: Floats
    walled: Bools  # whether the law's bound sets an end


def profile_intervals(fit: Fit, level: float, columns: list[int] | None = None) -> Profiled:
    """The profile interval of every coefficient, or only of `columns`."""
    rows = fit.design.coefficient_rows()
    found, walled = np.full((2, len(rows)), np.nan), np.zeros(len(rows), bool)
    wanted = [j for j in fit.design.kept if columns is None or j in columns]
    for done, j in enumerate(wanted):
        tick("profiles", done, len(wanted))
        found[:, j], walls = Profile(fit, rows[j]).ends(level)
        walled[j] = walls.any()
    return Profiled(found[0], found[1], walled)


class Curve(NamedTuple):
    """D_gen over a range of values of one coefficient, with its estimate and its interval."""

    values: Floats
    d_gen: Floats  # infinite where the law's bound allows no fit
    cutoff: float  # the interval is where D_gen lies below this
    estimate: float
    lower: float
    upper: float


def profile_curve(fit: Fit, column: int, level: float = 0.95, points: int = 81) -> Curve:
    """D_gen over values of one coefficient, which must not be aliased, to a little past both ends of its interval."""
    profile = Profile(fit, fit.design.coefficient_rows()[column])
    ends = profile.ends(level)[0]
    reach = np.abs(ends - profile.estimate)
    known = np.isfinite(reach) & (reach > 0)
    reach = 1.5 * np.where(known, reach, reach[known].max() if known.any() else abs(profile.estimate) or 1.0)
    grid = np.linspace(profile.estimate - reach[0], profile.estimate + reach[1], points)
    values = np.union1d(grid, [profile.estimate, *ends[known]])
    cutoff = critical_value(level, profile.df) ** 2
    return Curve(values, profile.d_gen(values), cutoff, profile.estimate, float(ends[0]), float(ends[1]))
