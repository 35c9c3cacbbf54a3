"""Powell's kernel estimate of each row's error density at the fit, which stands in for the slope of a step."""

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.solvers.simplex.sparsity import inner_bandwidth

_ZERO = 1e-9  # a residual or a spread below this share of the typical one is only rounding
_NORMAL_IQR = 1.34  # in standard deviations


def signs(residuals: Floats) -> Floats:
    """The residuals' signs (k, n), with 0 for the rows that the fit passes through."""
    sizes = np.abs(residuals)
    return np.where(sizes > _ZERO * sizes.mean(axis=1, keepdims=True), np.sign(residuals), 0.0)


def densities(residuals: Floats, tau: float = 0.5) -> Floats:
    """Estimate each row's density at the fit as φ(r/h)/h, from residuals (k, n); NaN if they are all equal.

    h = (Φ⁻¹(tau + b) - Φ⁻¹(tau - b)) × min(sd, IQR/1.34), where b is Hall and Sheather's bandwidth.
    """
    n = residuals.shape[1]
    deviation = residuals.std(axis=1, ddof=min(n - 1, 1))
    low, high = np.quantile(residuals, [0.25, 0.75], axis=1)
    iqr = high - low
    spread = np.where(iqr > _ZERO * deviation, np.minimum(deviation, iqr / _NORMAL_IQR), deviation)
    b = inner_bandwidth(tau, n)
    h = (special.ndtri(tau + b) - special.ndtri(tau - b)) * np.where(spread > 0, spread, np.nan)[:, None]
    return np.exp(-0.5 * np.square(residuals / h)) / (h * np.sqrt(2 * np.pi))
