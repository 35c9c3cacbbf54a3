"""Powell's kernel estimate of each row's error density at the fit, which stands in for the slope of a step."""

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.solvers.sparsity import inner_bandwidth


def signs(residuals: Floats) -> Floats:
    """The residuals' signs, with 0 for the rows that the fit passes through."""
    sizes = np.abs(residuals)
    return np.where(sizes > 1e-9 * sizes.mean(axis=1, keepdims=True), np.sign(residuals), 0.0)


def densities(residuals: Floats, tau: float = 0.5) -> Floats:
    """phi(r/h)/h, where h is the Hall-Sheather bandwidth carried to the residuals' scale; NaN if they are all equal."""
    n = residuals.shape[1]
    deviation = residuals.std(axis=1, ddof=min(n - 1, 1))
    low, high = np.quantile(residuals, [0.25, 0.75], axis=1)
    spread = np.where(high - low > 1e-9 * deviation, np.minimum(deviation, (high - low) / 1.34), deviation)
    share = inner_bandwidth(tau, n)
    h = (special.ndtri(tau + share) - special.ndtri(tau - share)) * np.where(spread > 0, spread, np.nan)[:, None]
    return np.exp(-0.5 * np.square(residuals / h)) / (h * np.sqrt(2 * np.pi))
