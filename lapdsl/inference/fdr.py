"""What many P values say together. NaN stands for a test that was not made, and is not counted."""

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats

_AT_ONCE = 1_000_000  # tests, so that a whole genome needs no further copies of its P values


def benjamini_hochberg(p: Floats) -> Floats:
    """The least false discovery rate at which each test is a finding: the least of m p(j) / j over j >= its rank."""
    fdr, least = np.where(np.isnan(p), np.inf, p), np.inf  # NaN would take NumPy's sort off its quick path
    order, untested = np.split(np.argsort(fdr), [np.count_nonzero(~np.isnan(p))])
    fdr[untested] = np.nan
    for rank in range(len(order), 0, -_AT_ONCE):
        tests = order[max(rank - _AT_ONCE, 0) : rank][::-1]
        rates = np.minimum(p[tests] * len(order) / (rank - np.arange(len(tests))), least)
        fdr[tests], least = np.minimum.accumulate(rates), rates.min()
    return fdr


def family_wise(p: Floats, method: str, count: int | None = None) -> Floats:
    """P values adjusted by the `method` of `holm` or `bonferroni`, for `count` tests or else for those made."""
    count = int(np.count_nonzero(~np.isnan(p))) if count is None else count
    if method == "bonferroni":
        return np.minimum(count * p, 1.0)
    order, adjusted = np.argsort(p), np.empty(len(p))  # NaN goes last, where it spreads to no other
    adjusted[order] = np.minimum(np.maximum.accumulate((count - np.arange(len(p))) * p[order]), 1.0)
    return adjusted


def inflation(p: Floats) -> float:
    """The genomic inflation factor: the median P as a χ² on 1 df, over that law's own median."""
    known = p[~np.isnan(p)]
    return (
        float(special.chdtri(1, np.median(known, overwrite_input=True)) / special.chdtri(1, 0.5))
        if len(known)
        else np.nan
    )
