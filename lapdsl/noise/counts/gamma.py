"""The derivatives of log Γ, and its differences, for the laws that mix a count's mean over a beta or gamma law."""

import numpy as np

from lapdsl.arrays import Floats

_SHIFT = 8  # from which Stirling's series has 11 digits


def trigamma(x: Floats) -> Floats:
    """ψ′(x) = Σ 1/(x + j)² over j < 8, plus ψ′(x + 8) by its asymptotic series. It has 11 digits, and SciPy's slower
    `polygamma` would take most of a fit's time.
    """
    u = 1 / (x + _SHIFT)
    v = u * u
    total = u + v / 2 + u * v * (1 / 6 - v * (1 / 30 - v * (1 / 42 - v * (1 / 30 - v * 5 / 66))))
    for j in range(_SHIFT):
        total += 1 / np.square(x + j)
    return total


def log_rising(x: Floats, count: Floats) -> tuple[Floats, Floats, Floats]:
    """Return log Γ(x + count) - log Γ(x), and its first two derivatives in x.

    The large terms of Stirling's series are subtracted by hand. So no digits are lost where x is vast, as it is when
    counts vary no more than the binomial or Poisson law allows.
    """
    start, end = x + _SHIFT, x + count + _SHIFT
    growth = np.log1p(count / start)
    log, slope, bend = (above - below for above, below in zip(_remainders(x + count), _remainders(x), strict=True))
    return log + (end - 0.5) * growth + count * (np.log(start) - 1), slope + growth, bend - count / (start * end)


def _remainders(x: Floats) -> tuple[Floats, Floats, Floats]:
    """What log Γ, ψ and ψ′ at x have beyond (z - ½) log z - z + ½ log 2π, log z and 1/z, where z = x + 8.

    The steps of the recurrence from x to z are paired, since (x + j)(x + 7 - j) = x(x + 7) + j(7 - j).
    """
    u, base, middle = 1 / (x + _SHIFT), x * (x + 7), 2 * x + 7
    a, b, c, d = 1 / base, 1 / (base + 6), 1 / (base + 10), 1 / (base + 12)
    v, total = u * u, a + b + c + d
    return (
        np.log(a * b * c * d) + u * (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v * (1 / 1680 - v / 1188)))),
        -middle * total - u / 2 - v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v / 132)))),
        middle * middle * (a * a + b * b + c * c + d * d)
        - 2 * total
        + v * (1 / 2 + u * (1 / 6 - v * (1 / 30 - v * (1 / 42 - v * (1 / 30 - v * 5 / 66))))),
    )
