"""The interval of a monotone function of one linear combination, such as an odds ratio."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.bootstrap import Targets
from lapdsl.inference.covariance import Covariance

_PROBES = 4  # directions in which the gradient is tried
_NEAR = 0.05  # in standard errors: far enough for a gradient to turn, and near enough for it to be defined
_ROUNDING = 1e-10
_POINTS = 129  # along the interval, at which the function must be defined and keep its direction


def transformed_interval(
    targets: Targets, index: int, coef: Floats, covariance: Covariance, margin: float
) -> Floats | None:
    """The ends f(l ± c se(l)), if the target is f(l) for a linear l. `margin` is the delta method's, c se(l) |f′|.

    A function depends on one combination alone if its gradient keeps its direction wherever coef moves. The answer is
    None for any other function and for a linear one, and NaN if f is not monotone all over the interval.
    """
    matrix = covariance.matrix[0]

    def at(points: Floats) -> tuple[Floats, Floats]:
        values, gradients = targets(points)
        return values[:, index], gradients[:, index]

    def step(along: Floats) -> Floats:
        """What moves `along @ coef` by one standard error, and the rest as little as it can."""
        return matrix @ along / np.sqrt(along @ matrix @ along)

    with np.errstate(all="ignore"):
        gradient = at(coef[None])[1][0]
        size = np.abs(gradient).max()
        own = gradient / size
        probes = np.cos(np.arange(1.0, _PROBES * len(coef) + 1) ** 1.5).reshape(_PROBES, -1)
        nearby = at(coef + _NEAR * np.array([step(probe) for probe in probes]))[1] / size
        aside = nearby - np.outer(nearby @ own / (own @ own), own)
        if np.any(np.abs(aside) > _ROUNDING):
            return None
        reach = margin / (size * np.sqrt(own @ matrix @ own))
        values, gradients = at(coef + np.outer(np.linspace(-reach, reach, _POINTS), step(own)))
        slopes = gradients @ own / (size * (own @ own))
    if np.allclose(slopes, 1, rtol=_ROUNDING, atol=0):
        return None
    monotone = np.all(slopes >= 0) and np.all(values[1:] >= values[:-1])
    return values[[0, -1]] if monotone else np.full(2, np.nan)
