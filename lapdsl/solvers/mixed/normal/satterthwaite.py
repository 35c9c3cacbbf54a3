"""Satterthwaite's denominator df, as lmerTest has them."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.solvers.mixed.normal.fitting import Fitted
from lapdsl.solvers.newton import FLAT

MOST_DF = 1e9  # stands for a variance that is known: t is then the normal law to eight digits
_SAME_DF = 1e-6  # directions whose df differ by less than this share are taken to agree


def denominator_df(fitted: Fitted, contrasts: Floats, scale_df: int | None) -> Floats:
    """(k, h), for h hypotheses `contrasts` (h, q, p) @ coef = 0. `scale_df` is ν of σ², or None if that is known.

    An estimate whose variance v has been estimated gets 2/Var(log v) df. With σ profiled out of the deviance, that is

        1/df = 1/ν + g'H⁻¹g,

    where g is the gradient of log v in θ and H is the deviance's Hessian. A variance at 0 has no part in g. A
    hypothesis of several rows is first turned into uncorrelated directions, by its covariance's eigenvectors.
    """
    known = np.isfinite(fitted.variance)
    rows = uncorrelated(contrasts, fitted.unscaled)
    variances = (rows @ fitted.unscaled * rows).sum(axis=2)
    gradients = (rows[:, None] @ fitted.slopes * rows[:, None]).sum(axis=3) / np.maximum(variances, 1e-300)[:, None]
    values, vectors = np.linalg.eigh(fitted.curvature)
    weights = np.divide(1.0, values, out=np.zeros_like(values), where=values > FLAT)
    inverse = np.einsum("kt,ktr->kr", weights, np.square(vectors.swapaxes(1, 2) @ gradients))
    df = 1 / np.maximum(inverse + (1 / scale_df if scale_df else 0.0), 1 / MOST_DF)
    return np.where(known[:, None], joint_df(df.reshape(len(known), *contrasts.shape[:2])), np.nan)


def uncorrelated(contrasts: Floats, covariance: Floats) -> Floats:
    """The rows (k, h × q, p) of h hypotheses (h, q, p), each turned by the eigenvectors of its covariance."""
    rows = np.broadcast_to(contrasts, (len(covariance), *contrasts.shape))
    if contrasts.shape[1] > 1:
        rows = np.linalg.eigh(np.nan_to_num(rows @ covariance[:, None] @ rows.swapaxes(2, 3)))[1].swapaxes(2, 3) @ rows
    rows = rows.reshape(len(covariance), contrasts.shape[0] * contrasts.shape[1], contrasts.shape[2])
    return rows / np.abs(rows).max(axis=2, keepdims=True, initial=1e-300)


def joint_df(df: Floats) -> Floats:
    """The df of the F whose mean is that of the mean of q squared t's, with df (..., q); 2 if one has no mean.

    Equating ν/(ν - 2) to the mean of νᵢ/(νᵢ - 2) makes ν - 2 the harmonic mean of the νᵢ - 2.
    """
    matched = 2 + 1 / np.mean(1 / np.maximum(df - 2, 1e-300), axis=-1)
    return np.where(np.ptp(df, axis=-1) <= _SAME_DF * df.min(axis=-1), df.mean(axis=-1), matched)
