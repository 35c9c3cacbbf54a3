"""The interval and the test of a monotone function of one linear combination, such as an odds ratio."""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.covariance import Covariance
from lapdsl.inference.wald import Targets

_PROBES = 4  # directions in which the gradient is tried
_NEAR = 0.05  # in standard errors: far enough for a gradient to turn, and near enough for it to be defined
_ROUNDING = 1e-10
_POINTS = 129  # along the interval, at which the function must be defined and keep its direction
_FARTHEST = 1e6  # standard errors, within which a null value is looked for
_HALVINGS = 60


class Curve(NamedTuple):
    """A target f(l) of one linear combination l, as a function of t: how many standard errors l is from its estimate.

    It rises at t = 0.
    """

    targets: Targets
    which: int
    coef: Floats
    step: Floats  # what adds 1 to t

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        """Return the function's values and slopes at these t."""
        with np.errstate(all="ignore"):
            values, gradients = self.targets(self.coef + np.outer(t, self.step))
            return values[:, self.which], gradients[:, self.which] @ self.step

    def ends(self, multiple: float) -> Floats | None:
        """Return f at t = ±multiple: None if f is a straight line, and NaN unless it is monotone between the two."""
        values, slopes = self.at(np.linspace(-multiple, multiple, _POINTS))
        if np.allclose(slopes, slopes[_POINTS // 2], rtol=_ROUNDING, atol=0):
            return None
        monotone = np.all(slopes >= 0) and np.all(values[1:] >= values[:-1])
        return values[[0, -1]] if monotone else np.full(2, np.nan)

    def statistic(self, null: float) -> float:
        """Return Wald's statistic, minus the t at which f crosses `null`; NaN if f ends, turns or levels off first."""
        estimate = self.at(np.zeros(1))[0][0]
        if estimate == null:
            return 0.0
        side = np.sign(null - estimate)
        t = side * np.append(0.0, np.geomspace(_NEAR, _FARTHEST, 4 * _POINTS))
        gaps = side * (self.at(t)[0] - null)
        stop = int(np.argmin((gaps[1:] <= 0) & (gaps[1:] >= gaps[:-1])))
        near, far = t[stop], t[stop + 1]
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            gap = side * (self.at(np.array([middle]))[0][0] - null)
            near, far = (middle, far) if gaps[stop] <= gap <= 0 else (near, middle)
        return -far if side * (self.at(np.array([far]))[0][0] - null) > 0 else np.nan


def curve_of(targets: Targets, which: int, coef: Floats, covariance: Covariance) -> Curve | None:
    """Return one target as a function of one linear combination, or None if it depends on more than one."""
    matrix = covariance.matrix[0]

    def step(along: Floats) -> Floats:
        """What moves `along @ coef` by one standard error, and the rest as little as it can."""
        return matrix @ along / np.sqrt(along @ matrix @ along)

    with np.errstate(all="ignore"):
        gradient = targets(coef[None])[1][0, which]
        size = np.abs(gradient).max()
        own = gradient / size
        probes = np.cos(np.arange(1.0, _PROBES * len(coef) + 1) ** 1.5).reshape(_PROBES, -1)
        nearby = targets(coef + _NEAR * np.array([step(probe) for probe in probes]))[1][:, which] / size
        aside = nearby - np.outer(nearby @ own / (own @ own), own)
        return None if np.any(np.abs(aside) > _ROUNDING) else Curve(targets, which, coef, step(own))
