"""Fox and Monette's generalized variance inflation factors."""

from collections.abc import Sequence

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.inference.fit import Fit


def information(fit: Fit) -> Floats:
    """The inverse of the covariance of the coefficients that are not aliased, up to a factor and their units."""
    design = fit.design
    r = design.r[:, design.kept]
    r = r / np.abs(r).max(axis=0)
    if fit.law.additive and design.structure.plain:  # X'X, whatever the scale
        return r.T @ r
    return r.T @ np.linalg.pinv(np.nan_to_num(fit.own_calibration.covariance[0]), hermitian=True) @ r


def inflation(information: Floats, terms: Sequence[Ints], intercept: bool) -> Floats:
    """Return each term's GVIF, det(P₁₁) det(P₂₂) / det(P), where 1 is the term's columns and 2 the other terms'.

    P is the information of just these terms, less what the intercept in column 0 explains. As det(P₂₂) / det(P) is
    det((P⁻¹)₁₁), one inverse serves for all.
    """
    if intercept:
        information = information - np.outer(information[0], information[0]) / information[0, 0]
    columns = np.concatenate(terms)
    own = information[np.ix_(columns, columns)]
    size = np.sqrt(np.maximum(own.diagonal(), 1e-300))
    own = own / size / size[:, None]
    values, vectors = np.linalg.eigh(own)
    inverse = vectors / np.maximum(values, 1e-16) @ vectors.T
    ends = np.cumsum([len(term) for term in terms])
    blocks = [slice(end - len(term), end) for term, end in zip(terms, ends, strict=True)]
    logs = [sum(np.linalg.slogdet(matrix[block, block])[1] for matrix in (own, inverse)) for block in blocks]
    return np.exp(np.clip(logs, 0, 700))
